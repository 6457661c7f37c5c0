# The shared library has its SONAME, and exports the functions of udegi.h and nothing else.
. c-tests/harness/script.sh

need readelf "the exports are not checked"
library=$BUILD/lib/libudegi.so
readelf -d "$library" | grep -q 'SONAME.*\[libudegi\.so\.0\]' || fail "the SONAME is not libudegi.so.0"

nm -D --defined-only "$library" | awk '{ print $3 }' | sort >"$scratch/exported"
if grep -v '^udg_' "$scratch/exported"; then fail "these exports do not begin with udg_"; fi

$CC -E -P include/udegi.h | grep -o 'udg_[a-z0-9_]*(' | tr -d '(' | sort -u >"$scratch/declared"
grep -qx udg_post "$scratch/declared" || fail "found no declarations in udegi.h"
diff "$scratch/declared" "$scratch/exported" || fail "udegi.h (<) and the library (>) differ"
