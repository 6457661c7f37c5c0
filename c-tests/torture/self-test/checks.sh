# Each check of the torture test can fail: with a fault put into udegi, the test says what it should,
# gives its seed and ends with status 1.
. c-tests/harness/script.sh

torture=$BUILD/c-tests/torture
$CC -O1 -Wall -Wextra -Werror -Iinclude -shared -fPIC c-tests/torture/self-test/faults.c -o "$scratch/faults.so" -ldl
features=$("$torture" --help | sed -n 's/^The features are //p')

# finds FAULT KIND FEATURES SENTENCE runs rounds of that kind, with no other features.
finds() {
  without=
  for feature in $features; do
    case " $3 " in *" $feature "*) ;; *) without="$without --without $feature" ;; esac
  done
  status=0
  TORTURE_FAULT=$1 LD_PRELOAD=$scratch/faults.so "$torture" --rounds 1000 --patience 1 --only "$2" $without \
    2>"$scratch/log" || status=$?
  [ $status -eq 1 ] && grep -q "^FAILED: .*$4" "$scratch/log" && grep -q '^Seed [0-9]* failed' "$scratch/log" ||
    fail "the fault $1 gave status $status, and should give '$4': $(cat "$scratch/log")"
}

dumps() { grep -q '^udegi: [0-9]* tasks' "$scratch/log" || fail "there is no dump: $(cat "$scratch/log")"; }

finds writer-shares ordered '' 'exclusion is lost'
dumps
finds writer-shares shared '' 'exclusion is lost'
finds enq-shares ordered resources 'exclusion is lost'
finds false-cycle ordered '' 'EDEADLK, though every task waits in ascending order'
finds false-cycle-on-return ordered conditions 'wait_for_signal: EDEADLK, though'
finds try-in-cycle disorderly tries 'EDEADLK from a call that does not wait'
finds death-told-twice ordered exits 'EOWNERDEAD outnumbers the deaths'
finds death-told-twice shared kills 'EOWNERDEAD outnumbers the deaths'
finds untold-death ordered exits 'nobody was told that a holder'
finds untold-death shared kills 'nobody was told that a holder'
finds early-timeout ordered timeouts 'a timeout of [0-9]* ns passed after'
finds early-timer ordered ecbs 'a timer posted early'
finds timer-code ordered ecbs "a timer's post has vanished"
finds lost-post ordered ecbs 'a post has vanished'
finds post-code ordered ecbs 'an ECB held'
finds short-count ordered ecbs 'a wait for [0-9] ECBs ended with'
finds no-floor ordered semaphores 'more units are in use than the pool has'
finds pool-loses-unit ordered '' 'the pool ends with 2 units'
finds pump-loses-unit ordered '' 'the source and the sink end with 2 units'
finds enq-code ordered resources 'ENQ gave the code 8'
finds chng-code ordered resources 'CHNG gave the code 8'
finds task-code ordered tasks 'a forked task ended with'
finds stranger-unlocks ordered '' 'let_go(thing) gave 0'
finds crash ordered '' 'member [0-9] ended with status 0x9'
finds crash-in-child ordered forks 'the child ended with status 0x9'
finds missed-cycle disorderly '' 'no task makes progress'
dumps
finds livelock disorderly '' 'no task makes progress'
finds lost-broadcast ordered conditions 'no task makes progress'
finds task-never-starts ordered tasks 'no task makes progress'
