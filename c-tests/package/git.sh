# From a git URL, a program can depend on the crate, and cargo installs the command.
. c-tests/harness/package.sh

publish_by_git
new_program "udegi = { git = '$url' }"
cp "$tree/kernel/examples/ring.rs" src/main.rs
cargo run --release

cargo install --locked --root "$scratch/root" --git "$url"
"$scratch/root/bin/udegi" --version | grep -qx "udegi $VERSION" || fail "the installed command does not run"
