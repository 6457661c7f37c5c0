# The ABI is the pinned one: the SONAME, the exported functions and their types, the layout of every
# struct, and every constant. `make abi` pins what is new, and never unpins anything.
. c-tests/harness/script.sh

need readelf "the ABI is not checked"
library=$BUILD/lib/libudegi.so
pinned=c-tests/fixtures/abi.txt

$CC -E -dD -P include/udegi.h | awk -f c-tests/harness/abi.awk >"$scratch/describe.c"
$CC -Iinclude "$scratch/describe.c" -o "$scratch/describe"
"$scratch/describe" >"$scratch/abi"
readelf -d "$library" | sed -n 's/.*SONAME.*\[\(.*\)\]/soname \1/p' >>"$scratch/abi"
sort -o "$scratch/abi" "$scratch/abi"

nm -D --defined-only "$library" | awk '{ print $3 }' | sort >"$scratch/exported"
sed -n 's/^function [^(]*\(udg_[a-z0-9_]*\)(.*/\1/p' "$scratch/abi" | sort >"$scratch/declared"
diff "$scratch/declared" "$scratch/exported" || fail "udegi.h (<) and the library (>) differ"

if ! $CC -E -dM include/udegi.h | grep -q __LP64__; then
  echo "the pinned layouts are those of 64-bit Linux, so they are not checked"
  exit 77
fi

lost=$(sort "$pinned" | comm -23 - "$scratch/abi")
[ -z "$lost" ] || fail "programs that are already built rely on these lines of $pinned:
$lost"

[ -z "${UDEGI_BLESS-}" ] || cp "$scratch/abi" "$pinned"
diff "$pinned" "$scratch/abi" || fail "these (>) are not pinned; if they are to stay for good, run make abi"
