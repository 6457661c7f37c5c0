# run-one.sh TEST INTERLOCK runs one test for run.sh, and adds its verdict to the file RESULTS.
# Exit status 0 is a pass and 77 a skip. Output is shown only for what did not pass.
set -u
log=$(mktemp) || exit 1
# A SYSTEM resource must not meet those of other tests, or the user's.
UDEGI_DIR=$(mktemp -d -p /dev/shm udegi-test-XXXXXX 2>/dev/null || mktemp -d) || exit 1
export UDEGI_DIR
trap 'rm -rf "$log" "$UDEGI_DIR"' EXIT

case $1 in
  *.sh) name=$1 && set -- sh "$1" ;;
  *) name="${1##*/} ($2)" && set -- env UDEGI_INTERLOCK="$2" $RUN_UNDER "$1" ${ARGUMENTS-} ;;
esac
began=$(date +%s%3N)
timeout --foreground -k 5 300 "$@" </dev/null >"$log" 2>&1
status=$?
name="$name, $(($(date +%s%3N) - began)) ms"

case $status in
  0) verdict=ok && : >"$log" ;;
  77) verdict=skipped ;;
  *) verdict=FAILED name="$name, exit status $status" ;;
esac
# In one piece, so that the reports of two tests do not mix.
printf '%s\n' "$(printf '%-7s %s\n' $verdict "$name" && sed 's/^/        /' "$log")"
echo $verdict >>"$RESULTS"
