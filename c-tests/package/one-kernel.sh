# With udegi-embed, the Rust and the C of one program share a kernel. Without it they do not.
. c-tests/harness/package.sh

publish_by_git
new_program "udegi = { git = '$url' }" "udegi-embed = { git = '$url', optional = true }" \
  '[features]' 'embed = ["dep:udegi-embed"]'
cp "$tree/c-tests/fixtures/mixed/build.rs" "$tree/c-tests/fixtures/mixed/part.c" .
cp "$tree/c-tests/fixtures/mixed/main.rs" src

# prints CODES WHEN CARGO-OPTION...
prints() {
  expected=$1 when=$2
  shift 2
  codes=$(cargo run --release "$@")
  [ "$codes" = "$expected" ] || fail "$when, C's codes are $codes and not $expected"
}

prints '8 4 0' "with the C linked in" --features embed
(export CARGO_PROFILE_RELEASE_LTO=fat && prints '8 4 0' "with link-time optimization" --features embed)

# A C library that was built against libudegi.so, and still loads it.
lib=$(cd "$checkout" && realpath "$BUILD/lib")
$CC -shared -fPIC -I"$tree/include" part.c -o libpart.so -L"$lib" -ludegi
export PART_DIR="$PWD" LD_LIBRARY_PATH="$PWD:$lib"
prints '8 4 0' "with the C in a shared library" --features embed
# A library that dlopen brings in later may call any of the functions.
exports() { nm -D --defined-only "$1" | grep -o 'udg_.*' | sort; }
exports "$lib/libudegi.so" >all
exports "$CARGO_TARGET_DIR/release/program" | diff all - || fail "the program does not export these"
prints '0 0 0' "without udegi-embed"

# The other way round: main is in C, and the Rust part is a library that stands in for libudegi.
rm build.rs src/main.rs
cp "$tree/c-tests/fixtures/mixed/lib.rs" src
printf '%s\n' '[lib]' 'crate-type = ["staticlib", "cdylib"]' >>Cargo.toml
cargo build --release --features embed
export LD_LIBRARY_PATH="$CARGO_TARGET_DIR/release"
for library in libprogram.a libprogram.so; do
  $CC -pthread -I"$tree/include" "$tree/c-tests/fixtures/mixed/main.c" part.c -o main \
    -L"$CARGO_TARGET_DIR/release" -l:$library -ldl -lm
  ./main || fail "C's main and $library have two kernels"
done
