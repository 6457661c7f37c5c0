# What every test script starts with: strict mode, a scratch folder, and ways to end.
set -eu
export LC_ALL=C
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
STRICT="-pedantic -Wall -Wextra -Werror -Wshadow -Wcast-qual -Wconversion -Wundef"

fail() { printf '%s\n' "$*" >&2; exit 1; }

# need COMMAND WHY skips the script when the command is missing.
need() { command -v "${1%% *}" >/dev/null || { echo "$1 is not installed, so $2"; exit 77; }; }

# Runs make as a user would, with none of the settings of the make that runs the tests.
user_make() {
  env -u MAKEFLAGS -u MAKELEVEL -u PREFIX -u LIBDIR -u DESTDIR -u FILES make -s BUILD="$BUILD" "$@"
}
