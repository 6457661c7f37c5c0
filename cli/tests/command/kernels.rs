//! Choosing, listing and removing kernels.

use crate::support::{Site, run};
use std::fs;

#[test]
fn the_option_goes_before_the_variable_and_that_before_the_default() {
    for (arguments, variable, chosen) in [
        (&["--kernel", "one", "post", "x"][..], "two", "one"),
        (&["post", "x", "--kernel= One "], "no/name", "One"),
        (&["post", "x"], "\u{feff}two\u{a0}\r", "two"),
        (&["post", "--kernel", "", "x"], "two", "two"),
        (&["post", "x"], " ''", "default"),
    ] {
        let site = Site::new();
        run(site.udegi(arguments).env("UDEGI_KERNEL", variable)).succeeded();
        assert_eq!(site.run("list").succeeded(), format!("{chosen}\tidle\n"));
    }
}

#[test]
fn a_bad_name_is_refused_with_its_source() {
    let site = Site::new();
    site.run("--kernel ../up post x").failed(2, r#"--kernel is "../up""#);
    run(site.udegi(&["show"]).env("UDEGI_KERNEL", ".x")).failed(2, r#"UDEGI_KERNEL is ".x""#);
}

#[test]
fn a_kernel_in_use_is_not_removed() {
    let site = Site::new();
    site.run("post --kernel idle x").succeeded();
    let holder = site.hold(&["Q", "R"]);
    assert_eq!(site.run("list").succeeded(), "default\tin use\nidle\tidle\n");
    site.run("remove").failed(4, "is in use");
    assert!(site.is_held("Q R"));
    holder.finish().succeeded();
    site.run("remove default").succeeded();
    site.run("remove --kernel idle").succeeded();
    site.run("remove idle").failed(3, r#"no kernel "idle""#);
    assert_eq!(fs::read_dir(&site.path).unwrap().count(), 0);
}

#[test]
fn remove_takes_nothing_that_was_not_clearly_meant() {
    let site = Site::new();
    site.run("post x").succeeded();
    fs::write(site.path.join("notes"), "not a kernel").unwrap();
    site.run("remove notes").failed(1, "is not a udegi kernel");
    site.run("remove default --kernel other").failed(2, "different kernels");
    site.run("remove --kernel=").failed(2, r#"--kernel is """#);
    run(&mut site.udegi(&["remove", ""])).failed(2, r#"NAME is """#);
    assert_eq!(site.run("list").succeeded(), "default\tidle\n");
    assert!(site.path.join("notes").exists());
}
