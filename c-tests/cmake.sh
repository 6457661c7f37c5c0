# CMake finds an installed copy that has been moved, checks its version, and links it both ways.
. c-tests/harness/script.sh

need cmake "find_package(udegi) is not checked"
unset MAKEFLAGS MAKELEVEL LD_LIBRARY_PATH
root="$scratch/moved here"
user_make install DESTDIR="$scratch/stage" PREFIX=/usr
mv "$scratch/stage" "$root"
ln -s usr/lib "$root/lib"
cp -r c-tests/fixtures/cmake "$scratch/project"
cp c-examples/tellers.c "$scratch/project"

major=${VERSION%%.*}
next=$((major + 1))
# The second prefix reaches the files through a link, as / does on most systems.
for prefix in "$root/usr" "$root"; do
  cmake -S "$scratch/project" -B "$scratch/out" -U udegi_DIR -DCMAKE_PREFIX_PATH="$prefix" \
    -DCMAKE_FIND_USE_CMAKE_SYSTEM_PATH=OFF -DCMAKE_FIND_USE_SYSTEM_ENVIRONMENT_PATH=OFF \
    -DCMAKE_MAKE_PROGRAM="$(command -v make)" -G 'Unix Makefiles' \
    -DSERVED="$major;${VERSION%.*};$VERSION EXACT;0...$VERSION;$VERSION...<$next" \
    -DREFUSED="$next;$major.999;0.0 EXACT;0...<$VERSION;$next...$next.9"
  cmake --build "$scratch/out"
  "$scratch/out/shared"
done
readelf -d "$scratch/out/shared" | grep -q 'NEEDED.*\[libudegi\.so\.0\]' || fail "udegi::udegi is not shared"

rm -r "$root"
"$scratch/out/static"
