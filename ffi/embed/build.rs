//! Tells the build scripts of dependent crates where `udegi.h` is, as `DEP_UDEGI_INCLUDE`.

fn main() {
    let here = std::env::var("CARGO_MANIFEST_DIR").expect("cargo sets it");
    println!("cargo::metadata=include={here}/../../include");
    println!("cargo::rerun-if-changed=build.rs");
}
