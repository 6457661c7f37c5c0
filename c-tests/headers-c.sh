# The headers work as C89 and C17 without a warning, and refuse ECBs of the wrong size.
. c-tests/harness/script.sh
. c-tests/harness/headers.sh

check_headers $CC -x c -std=c89
check_headers $CC -x c -std=c17 -Wstrict-prototypes
