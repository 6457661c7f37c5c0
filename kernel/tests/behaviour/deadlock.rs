//! Cycles of waits, and the order check.

use crate::support::{QUEUES, scaled, watched};
use std::process::Command;
use std::sync::Barrier;
use std::thread;
use udegi::{ErrorKind, Key, KeyOptions, Queue, RwLock};

/// Every task holds its own key, in shared mode if `reads`, and then all ask for the next at once.
fn race_into_a_cycle(length: usize, queue: Queue, reads: fn(usize) -> bool) {
    let named = |index| Key::with(KeyOptions::new().queue(queue).name(format!("k{index}").leak()));
    let (keys, holding) = (&(0..length).map(named).collect::<Vec<_>>(), &Barrier::new(length));
    let task = move |index: usize| {
        udegi::set_name(&format!("t{index}")).unwrap();
        udegi::set_priority(index as i32 % 3).unwrap();
        let own = &keys[index];
        let _held = if reads(index) { own.lock_shared() } else { own.lock() }.unwrap();
        holding.wait();
        let error = keys[(index + 1) % length].lock().err()?;
        assert_eq!(error.kind(), ErrorKind::Deadlock);
        assert_eq!(own.waiters(), 1, "it keeps its key");
        Some(error.to_string())
    };
    let errors: Vec<String> = thread::scope(|scope| {
        let tasks: Vec<_> = (0..length).map(|index| scope.spawn(move || task(index))).collect();
        tasks.into_iter().filter_map(|task| task.join().unwrap()).collect()
    });
    let [error] = &errors[..] else { panic!("not exactly one failure: {errors:?}") };
    for index in 0..length {
        let step = format!(r#"waits for the key "k{index}", held by task "t{index}""#);
        assert!(error.contains(&step), "{error}");
    }
}

#[test]
fn of_tasks_that_race_into_a_cycle_exactly_one_is_told() {
    watched(|| {
        for queue in QUEUES {
            for round in 0..scaled(60) {
                race_into_a_cycle(2 + round % 6, queue, |_| false);
                race_into_a_cycle(2 + round % 6, queue, |index| index % 2 == 0);
            }
        }
        race_into_a_cycle(scaled(200), Queue::Any, |index| index % 3 == 0);
    });
}

/// Tasks take keys in any order and mode, with no timeout, so a cycle that is missed is a hang.
#[test]
fn tasks_that_keep_no_order_never_hang() {
    watched(|| {
        let queues = [QUEUES, [Queue::Priority; 4]];
        for locks in
            queues.map(|all| all.map(|queue| RwLock::with(KeyOptions::new().queue(queue), ())))
        {
            thread::scope(|scope| {
                for task in 0..6 {
                    let (locks, mut bits) = (&locks, task as u64);
                    scope.spawn(move || {
                        udegi::set_priority(task).unwrap();
                        for _ in 0..scaled(1500) {
                            bits = bits.wrapping_mul(6364136223846793005).wrapping_add(1);
                            nest(locks, bits >> 55 | 1 << 9);
                        }
                    });
                }
            });
        }
    });
}

/// Each three bits below the highest choose a lock and a mode.
fn nest(locks: &[RwLock<()>; 4], bits: u64) {
    if bits == 1 {
        return thread::yield_now();
    }
    let lock = &locks[bits as usize % 4];
    let result = match bits & 4 {
        0 => lock.read().map(|_held| nest(locks, bits >> 3)).map_err(|error| error.kind()),
        _ => lock.write().map(|_held| nest(locks, bits >> 3)).map_err(|error| error.kind()),
    };
    assert!(matches!(result, Ok(()) | Err(ErrorKind::Deadlock)), "{result:?}");
}

/// The check is chosen as a kernel starts, so the test runs itself again in a process that has it.
#[test]
fn the_order_check_reports_an_inversion_once_and_forgets_dropped_keys() {
    if std::env::var_os("UDEGI_CHECK").is_some() {
        let named = |name| Key::with(KeyOptions::new().name(name));
        let nest = |outer: &Key, inner: &Key| drop((outer.lock().unwrap(), inner.lock().unwrap()));
        let (f, mut g) = (named("f"), named("dropped"));
        nest(&g, &f);
        g = named("g");
        let (h, between) = (named("h"), Box::new(named("between")));
        nest(&f, &between);
        nest(&between, &h);
        drop(between);
        nest(&h, &f);
        for _ in 0..3 {
            nest(&f, &g);
            nest(&g, &f);
        }
        return;
    }
    let this_test = thread::current().name().unwrap().to_owned();
    let mut again = Command::new(std::env::current_exe().unwrap());
    let output = again.args(["--exact", &this_test]).env("UDEGI_CHECK", "order").output().unwrap();
    let reports = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{reports}");
    assert_eq!(reports.matches("lock order inversion").count(), 1, "{reports}");
    assert!(reports.contains(r#"holds the key "g" and asks for the key "f""#), "{reports}");
    assert!(reports.contains(r#"held the key "f" and asked for the key "g""#), "{reports}");
}
