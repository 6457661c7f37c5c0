# cargo package makes a crate with the licences and the README in it, and a program can depend on it.
. c-tests/harness/package.sh

cd "$tree"
cargo package --locked -p udegi
mkdir "$scratch/unpacked"
tar -xmzf "$CARGO_TARGET_DIR/package/udegi-$VERSION.crate" -C "$scratch/unpacked"
crate=$scratch/unpacked/udegi-$VERSION
for file in LICENSE-APACHE LICENSE-MIT README.md; do
  cmp $file "$crate/$file" || fail "the crate lacks $file"
done

new_program "udegi = { path = '$crate' }"
cp "$crate/examples/ring.rs" src/main.rs
cargo run --release
