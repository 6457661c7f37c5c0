# run.sh TEST... -- TEST... runs programs and scripts, JOBS at a time, and counts the results.
# Those before the -- run once, and the rest under each of INTERLOCKS. mk/test.mk calls it.
set -u
RESULTS=$(mktemp)
export RESULTS
trap 'rm -f "$RESULTS"' EXIT

under=native
for test in "$@"; do
  case $test in
    --) under=$INTERLOCKS ;;
    *) for interlock in $under; do printf '%s\0%s\0' "$test" "$interlock"; done ;;
  esac
done | xargs -0 -r -n 2 -P "$JOBS" sh "$(dirname "$0")/run-one.sh" || exit 1

count() { grep -cx "$1" "$RESULTS"; }
passed=$(count ok) failed=$(count FAILED) skipped=$(count skipped)
summary="$passed passed, $failed failed"
[ "$skipped" -eq 0 ] || summary="$summary, $skipped skipped"
echo "$summary"
[ "$failed" -eq 0 ] && [ "$passed" -gt 0 ]
