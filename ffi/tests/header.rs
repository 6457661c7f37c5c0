//! The committed header is the one that cbindgen makes of the source.

use std::path::Path;

#[test]
fn the_committed_header_is_current() {
    let here = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut generated = Vec::new();
    cbindgen::Builder::new()
        .with_config(cbindgen::Config::from_file(here.join("cbindgen.toml")).unwrap())
        .with_src(here.join("src/lib.rs"))
        .generate()
        .unwrap()
        .write(&mut generated);
    // C89 has no `//` comments.
    let generated = String::from_utf8(generated).unwrap();
    let generated = generated.replace("// __cplusplus", "").replace("// extern \"C\"", "");
    let generated: Vec<u8> =
        generated.lines().flat_map(|line| [line.trim_end(), "\n"]).flat_map(str::bytes).collect();
    let header = here.join("../include/udegi.h");
    if std::env::var_os("UDEGI_BLESS").is_some() {
        std::fs::write(&header, &generated).unwrap();
    }
    assert!(
        std::fs::read(header).unwrap() == generated,
        "include/udegi.h is stale: run `make header`"
    );
}
