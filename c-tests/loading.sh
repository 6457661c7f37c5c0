# The library survives dlclose, by itself and inside a plugin, and works in the constructors and
# destructors of a plugin and of a statically linked program.
. c-tests/harness/script.sh

lib=$(cd "$BUILD/lib" && pwd)
compile() { $CC -Wall -Wextra -Werror -pthread -Iinclude "$@"; }
compile c-tests/fixtures/plugin-host.c -o "$scratch/host" -ldl
compile -fPIC -c c-tests/fixtures/plugin.c -o "$scratch/plugin.o"
compile -shared "$scratch/plugin.o" -o "$scratch/dynamic.so" -L"$lib" -ludegi -Wl,-rpath,"$lib"
compile -shared "$scratch/plugin.o" -o "$scratch/static.so" "$lib/libudegi.a" -Wl,--gc-sections,-S -ldl -lm
for object in "$lib/libudegi.so" "$scratch/dynamic.so" "$scratch/static.so"; do
  "$scratch/host" "$object" || fail "the host did not survive ${object##*/}"
done

compile c-tests/lifetime.c -o "$scratch/lifetime" "$lib/libudegi.a" -Wl,--gc-sections,-S -ldl -lm
"$scratch/lifetime"
