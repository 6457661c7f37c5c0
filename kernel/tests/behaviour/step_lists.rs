//! Calls that wait on several semaphores at once, against a model that looks at every waiter.

use crate::support::{QUEUES, for_all, semaphore, until};
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::sample::select;
use std::thread;
use udegi::{Queue, Semaphore};

const SEMAPHORES: usize = 3;

/// For each of some semaphores, a delta. A step down has the floor 0, and one up the ceiling 4.
type List = Vec<(usize, i64)>;

fn bound(delta: i64) -> i64 {
    if delta < 0 { 0 } else { 4 }
}

fn passes(list: &List, values: [i64; SEMAPHORES]) -> bool {
    list.iter().all(|&(which, delta)| (0..=4).contains(&(values[which] + delta)))
}

/// Whether `earlier` keeps `later` back in a FIFO queue.
fn holds_back(earlier: &List, later: &List, queues: [Queue; SEMAPHORES]) -> bool {
    let is_alike = |which: usize, delta: i64| {
        earlier.iter().any(|&(same, other)| same == which && bound(other) == bound(delta))
    };
    later.iter().any(|&(which, delta)| queues[which] == Queue::Fifo && is_alike(which, delta))
}

/// Queues, and calls with priorities. The calls are drawn from a few lists, so that some are twins.
fn case() -> impl Strategy<Value = ([Queue; SEMAPHORES], Vec<(List, i32)>)> {
    let delta = select(&[-2i64, -1, 1, 2][..]);
    let list = btree_map(0..SEMAPHORES, delta, 1..=SEMAPHORES).prop_map(Vec::from_iter);
    let calls = vec(list, 3..9).prop_flat_map(|lists| vec((select(lists), 0..3i32), 4..28));
    (proptest::array::uniform(select(&QUEUES[..])), calls)
}

#[test]
fn no_list_is_left_waiting_that_could_pass_and_none_passes_in_part() {
    for_all(150, case, |(queues, calls)| {
        let semaphores = &queues.map(|queue| semaphore(queue, 2));
        let apply = |list: &List| {
            let step = |&(which, delta): &(usize, i64)| semaphores[which].step(delta, bound(delta));
            Semaphore::apply(&list.iter().map(step).collect::<Vec<_>>()).unwrap();
        };
        let mut verdict = Ok(());
        thread::scope(|scope| {
            let mut threads = Vec::new();
            for (list, priority) in &calls {
                threads.push(scope.spawn(move || {
                    udegi::set_priority(*priority).unwrap();
                    apply(list);
                }));
                let (mut passed, mut waiting) = (Vec::new(), Vec::new());
                // Read in this order, the counts agree only when no call can move.
                until(|| {
                    (passed, waiting) = (0..threads.len()).partition(|&n| threads[n].is_finished());
                    let steps: usize = waiting.iter().map(|&call| calls[call].0.len()).sum();
                    semaphores.iter().map(Semaphore::waiters).sum::<usize>() == steps
                });
                let mut values = [2; SEMAPHORES];
                let applied = passed.iter().flat_map(|&call: &usize| &calls[call].0);
                applied.for_each(|&(which, delta)| values[which] += delta);
                let could_pass = |&&call: &&usize| {
                    let mut earlier = waiting.iter().take_while(|&&other| other < call);
                    passes(&calls[call].0, values)
                        && !earlier
                            .any(|&other| holds_back(&calls[other].0, &calls[call].0, queues))
                };
                let (found, left) =
                    (semaphores.each_ref().map(Semaphore::value), waiting.iter().find(could_pass));
                if verdict.is_ok() && (found != values || left.is_some()) {
                    verdict = Err(format!("{found:?} for {values:?}, and {left:?} could pass"));
                }
            }
            free_all(semaphores, || threads.iter().all(|thread| thread.is_finished()));
        });
        verdict.unwrap();
    });
}

/// Swings each value far up or down, in every combination, until `done`.
fn free_all(semaphores: &[Semaphore; SEMAPHORES], done: impl Fn() -> bool) {
    for ups in (0..1 << SEMAPHORES).cycle().take_while(|_| !done()) {
        for (which, semaphore) in semaphores.iter().enumerate() {
            let step = match if ups >> which & 1 == 1 { 1000 } else { -1000 } - semaphore.value() {
                0 => continue,
                up @ 1.. => semaphore.step(up, Semaphore::NO_CEILING),
                down => semaphore.step(down, Semaphore::NO_FLOOR),
            };
            Semaphore::apply(&[step]).unwrap();
        }
        thread::yield_now();
    }
}
