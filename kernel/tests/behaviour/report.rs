//! The structured report. Other tests' tasks are in it too, so these find their own by name.

use crate::support::{until, watched};
use std::thread::{self, Scope};
use std::time::Instant;
use udegi::report::{Contention, Name, ObjectKind, Report, TaskReport, Want};
use udegi::{Ecb, Key, KeyOptions, Mode, Queue, Semaphore, SemaphoreOptions};

fn is(name: &Option<Name>, expected: &str) -> bool {
    name.as_ref().is_some_and(|name| name.as_bytes() == expected.as_bytes())
}

fn find(name: &str) -> Option<TaskReport> {
    Report::now().unwrap().tasks.into_iter().find(|task| is(&task.name, name))
}

fn contention(name: &str) -> Option<Contention> {
    let all = Report::now().unwrap().contention;
    all.into_iter().find(|object| object.name.as_bytes() == name.as_bytes())
}

/// Starts a task, and returns its report once it waits.
fn waiting<'s>(
    scope: &'s Scope<'s, '_>,
    name: &'static str,
    body: impl FnOnce() + Send + 's,
) -> TaskReport {
    scope.spawn(move || {
        udegi::set_name(name).unwrap();
        body();
    });
    until(|| find(name).is_some_and(|task| task.waited.is_some()));
    find(name).unwrap()
}

#[test]
fn it_gives_holders_places_in_the_queue_and_wait_times() {
    watched(|| {
        udegi::set_name("clerk").unwrap();
        let key = Key::with(KeyOptions::new().queue(Queue::Fifo).name("counter"));
        let began = Instant::now();
        let first_waited = thread::scope(|scope| {
            let _held = key.lock().unwrap();
            assert!(find("clerk").unwrap().holds.is_empty());
            let first = waiting(scope, "first in line", || drop(key.lock().unwrap()));
            let second = waiting(scope, "second in line", || drop(key.lock_shared().unwrap()));
            let (clerk, wait) = (find("clerk").unwrap(), &second.waits[0]);
            assert!(is(&wait.object.name, "counter") && clerk.waited.is_none());
            assert_eq!(
                (&clerk.holds[0].object, clerk.holds[0].mode),
                (&wait.object, Mode::Exclusive)
            );
            assert_eq!((wait.want, &wait.holders[..]), (Want::Hold(Mode::Shared), &[clerk.id][..]));
            assert_eq!((wait.position, wait.behind), (1, Some(first.id)));
            find("first in line").unwrap().waited.unwrap()
        });
        let counter = contention("counter").unwrap();
        assert_eq!(counter.waits, 2);
        assert!((first_waited..began.elapsed()).contains(&counter.longest_wait));
        assert!(counter.total_wait > counter.longest_wait);
        drop(key);
        assert!(contention("counter").is_none());
    });
}

#[test]
fn it_lists_waits_for_semaphores_and_ecbs() {
    watched(|| {
        let spools = Semaphore::with(SemaphoreOptions::new().name("spools"), 0);
        let ecbs = [(); 3].map(|()| Ecb::new());
        let (on_spools, on_ecbs) = thread::scope(|scope| {
            let on_spools = waiting(scope, "on spools", || spools.p().unwrap());
            let on_ecbs =
                waiting(scope, "on ECBs", || Ecb::wait_list(&ecbs.each_ref(), 2).unwrap());
            spools.v().unwrap();
            ecbs.iter().for_each(|ecb| ecb.post(0).unwrap());
            (on_spools.waits, on_ecbs.waits)
        });
        assert!(is(&on_spools[0].object.name, "spools"));
        assert_eq!(on_spools[0].want, Want::Step { delta: -1, bound: 0 });
        assert_eq!(on_ecbs.len(), 3);
        assert_eq!(on_ecbs[2].object.kind, ObjectKind::Ecb);
        assert_eq!(on_ecbs[2].want, Want::Posts { needed: 2, of: 3 });
    });
}

#[test]
fn a_priority_is_inherited_along_a_chain_and_given_back() {
    watched(|| {
        udegi::set_name("end of chain").unwrap();
        let [near, far] = [(); 2].map(|()| Key::with(KeyOptions::new().queue(Queue::Priority)));
        let priority = || find("end of chain").unwrap().effective_priority;
        thread::scope(|scope| {
            let held = far.lock().unwrap();
            waiting(scope, "link", || drop((near.lock().unwrap(), far.lock().unwrap())));
            assert_eq!(priority(), 0);
            waiting(scope, "urgent", || {
                udegi::set_priority(9).unwrap();
                drop(near.lock().unwrap());
            });
            assert_eq!(priority(), 9);
            drop(held);
            assert_eq!(priority(), 0);
        });
    });
}

#[test]
fn names_are_kept_as_given_and_printed_as_text() {
    const NAME: &str = "a\"\n\u{1b}[2J\u{202e}{task}";
    watched(|| {
        let key = Key::with(KeyOptions::new().name(NAME));
        let report = thread::scope(|scope| {
            let _held = key.lock().unwrap();
            waiting(scope, NAME, || drop(key.lock().unwrap()));
            Report::now().unwrap()
        });
        for text in [report.to_string(), format!("{report:?}")] {
            assert_eq!(text.matches(r#""a\"\n\u{1b}[2J\u{202e}{task}""#).count(), 4, "{text}");
            assert!(!text.contains(['\u{1b}', '\u{202e}']));
        }
    });
}
