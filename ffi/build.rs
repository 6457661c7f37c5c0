//! Gives libudegi.so its SONAME, and keeps it loaded: threads that outlive a `dlclose` still run
//! its code when they exit.

fn main() {
    println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libudegi.so.0");
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
    println!("cargo::rerun-if-changed=build.rs");
}
