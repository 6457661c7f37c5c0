# The source archive builds and installs, and without git it makes an archive of the same files.
. c-tests/harness/package.sh

tar -tzf "$BUILD/udegi-$VERSION.tar.gz" >"$scratch/first"
cd "$tree"
BUILD=build
user_make install PREFIX="$scratch/prefix"
cmp "$checkout/Cargo.lock" Cargo.lock || fail "the archive's Cargo.lock is out of date"
"$scratch/prefix/bin/udegi" --version | grep -qx "udegi $VERSION" || fail "bin/udegi does not run"
$CC -pthread c-examples/tellers.c -o "$scratch/tellers" -I"$scratch/prefix/include" -L"$scratch/prefix/lib" -ludegi
LD_LIBRARY_PATH=$scratch/prefix/lib "$scratch/tellers"

# As under sudo, where cargo is seldom on the path.
user_make install CARGO=no-cargo-here PREFIX="$scratch/again"
diff -r -x udegi.pc "$scratch/prefix" "$scratch/again" || fail "without cargo, make install differs"

mkdir -p target benches/target
touch target/built benches/target/built
user_make dist
tar -tzf "build/udegi-$VERSION.tar.gz" | diff "$scratch/first" - || fail "without git (>), make dist differs"
