# A set-user-ID or set-group-ID program takes no setting from its caller's environment.
. c-tests/harness/script.sh

lib=$(cd "$BUILD/lib" && pwd)
$CC -Wall -Wextra -Werror -pthread -Iinclude c-tests/fixtures/privileged.c -o "$scratch/privileged" \
  -L"$lib" -ludegi -Wl,-rpath,"$lib"
UDEGI_INTERLOCK=dekker UDEGI_SEED=x UDEGI_CHECK=x UDEGI_GROUP='no such group' \
  UDEGI_KERNEL=planted UDEGI_DIR="$scratch" "$scratch/privileged"
[ ! -e "$scratch/planted" ] || fail "the program attached to its caller's kernel"
