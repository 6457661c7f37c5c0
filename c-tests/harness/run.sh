# Runs the programs and scripts named as arguments, and counts the results. `make test-c` calls it.
# Exit status 0 is a pass and 77 a skip. Output is shown only for what did not pass.
# A program runs once for each of INTERLOCKS, and a script once.
set -u
log=$(mktemp)
trap 'rm -f "$log"' EXIT
passed=0 failed=0 skipped=0

run() {
  name=$1
  shift
  timeout --foreground -k 5 300 "$@" </dev/null >"$log" 2>&1
  status=$?
  case $status in
    0) passed=$((passed + 1)); echo "ok      $name"; return ;;
    77) skipped=$((skipped + 1)); echo "skipped $name" ;;
    *) failed=$((failed + 1)); echo "FAILED  $name (exit status $status)" ;;
  esac
  sed 's/^/        /' "$log"
}

for test in "$@"; do
  case $test in
    *.sh) run "$test" sh "$test" ;;
    *)
      for interlock in $INTERLOCKS; do
        run "${test#"$BUILD"/} ($interlock)" env UDEGI_INTERLOCK="$interlock" $RUN_UNDER "$test"
      done
      ;;
  esac
done

summary="$passed passed, $failed failed"
[ "$skipped" -eq 0 ] || summary="$summary, $skipped skipped"
echo "$summary"
[ "$failed" -eq 0 ] && [ "$passed" -gt 0 ]
