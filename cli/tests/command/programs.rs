//! The command beside programs that use the library. A process has one kernel, so each program is
//! this test binary run again.

use crate::support::{Job, Site, until};
use serde_json::json;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use udegi::{KeyOptions, Mode, Queue, Resource, ResourceScope, shared};

const AGAIN: &str = "UDEGI_TEST_PROGRAM";

/// Starts `test` again as a member of the site's default kernel.
fn again(site: &Site, test: &str) -> Job {
    let mut command = site.command(std::env::current_exe().unwrap());
    command.args(["--exact", "--nocapture", &format!("programs::{test}")]);
    Job::start(command.env(AGAIN, &site.path).env("UDEGI_KERNEL", "default"))
}

fn as_program(test: &str, body: fn(&Site)) {
    match std::env::var_os(AGAIN) {
        Some(path) => body(&Site::at(path)),
        None => assert!(again(&Site::new(), test).finish().succeeded().contains("1 passed")),
    }
}

fn resource(rname: &str) -> Resource {
    Resource::new("Q", rname, ResourceScope::System).unwrap()
}

#[test]
fn an_ecb_is_the_first_word_of_any_area() {
    as_program("an_ecb_is_the_first_word_of_any_area", |site| {
        site.run("post plain 6").succeeded();
        assert_eq!(shared::ecb("plain").unwrap().take(), Some(6));

        let words = shared::words("block", 2).unwrap();
        let word =
            |ecb: u32| u64::from_ne_bytes([ecb.to_ne_bytes(), [7; 4]].concat().try_into().unwrap());
        words[0].store(word(0), SeqCst);
        let waiter = site.queued(site.start("wait block"));
        site.run("post block 9").succeeded();
        assert_eq!(waiter.finish().succeeded(), "9\n");
        assert_eq!(words[0].load(SeqCst), word(0x4000_0009));

        udegi::raw::common(b"tiny", 2, &[]).unwrap();
        site.run("post tiny").failed(1, "has a size of 2 bytes");
    });
}

#[test]
fn only_the_root_of_a_chain_is_marked() {
    as_program("only_the_root_of_a_chain_is_marked", |site| {
        let key = shared::key("ledger", KeyOptions::new()).unwrap();
        let slots = shared::semaphore("slots", Queue::Fifo, 0).unwrap();
        let root = thread::spawn(move || {
            udegi::set_name("root").unwrap();
            let _held = key.lock().unwrap();
            slots.p().unwrap();
        });
        until(|| slots.waiters() == 1);
        let middle = thread::spawn(move || {
            udegi::set_name("middle").unwrap();
            let _held = (resource("R").enq(Mode::Exclusive).unwrap(), key.lock().unwrap());
        });
        until(|| key.waiters() == 1);
        let last = site.queued(site.start("enq Q R -- true"));

        let report = site.json();
        let seen = [0, 1, 2].map(|index| {
            let (task, wait) = (&report["tasks"][index], &report["tasks"][index]["waits"][0]);
            json!([
                task["name"],
                task["root"],
                task["blocks"],
                wait["object"]["kind"],
                wait["step"]
            ])
        });
        let expected = [
            json!(["root", true, 2, "semaphore", { "delta": -1, "bound": 0 }]),
            json!(["middle", false, 1, "key", null]),
            json!(["true", false, 0, "resource", null]),
        ];
        assert_eq!(seen, expected);
        let dot = site.run("show --dot").succeeded();
        assert_eq!(
            [dot.matches("shape=box").count(), dot.matches(" -> ").count()],
            [3, 5],
            "{dot}"
        );

        slots.v().unwrap();
        [root, middle].into_iter().for_each(|task| task.join().unwrap());
        last.finish().succeeded();
        assert!(site.run("show").succeeded().contains("PAST WAITS"));
        assert_eq!(site.json()["contention"][0]["waits"], 1);
    });
}

#[test]
fn a_program_stopped_at_any_point_holds_up_no_report() {
    if std::env::var_os(AGAIN).is_some() {
        let _held = resource("kept").enq(Mode::Exclusive).unwrap();
        println!("under way");
        loop {
            drop(resource("busy").enq(Mode::Shared).unwrap());
        }
    }
    let site = Site::new();
    let program = again(&site, "a_program_stopped_at_any_point_holds_up_no_report").running();
    for _ in 0..10 {
        site.run("show --dot").succeeded();
        program.stop();
        assert!(site.run("show").succeeded().contains(r#"resource "Q" "kept""#));
        assert_eq!(site.run("list").succeeded(), "default\tin use\n");
        program.resume();
    }
}
