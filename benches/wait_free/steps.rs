//! Counts register steps.

use crate::{Bits, SIZES, heading};
use std::cell::{Cell, RefCell};
use udegi::wait_free::raw::{self, Event};
use udegi::wait_free::{agreement, renaming, snapshot};

/// The steps of a call. `before_step` is told how many have been counted.
fn count(before_step: impl Fn(usize), call: impl FnOnce(&dyn Fn(Event))) -> usize {
    let steps = Cell::new(0);
    call(&|event| {
        if event == Event::Step {
            steps.set(steps.get() + 1);
            before_step(steps.get());
        }
    });
    steps.get()
}

/// The most steps that any participant takes, when they call in turn.
fn most<H>(handles: Vec<H>, call: impl Fn(H, &dyn Fn(Event))) -> usize {
    handles.into_iter().map(|me| count(|_| (), |probe| call(me, probe))).max().unwrap()
}

/// The longest scan when all the others update after every so many of its steps, for any spacing.
fn overtaken_scan(n: usize) -> usize {
    let mut others = snapshot(n, 0).unwrap();
    let mut scanner = others.remove(0);
    let others = RefCell::new(others);
    let scan = |spacing| {
        let disturb = |steps| {
            if steps % spacing == 0 {
                for other in others.borrow_mut().iter_mut() {
                    other.update(steps);
                    other.update(steps);
                }
            }
        };
        scanner.scan();
        count(disturb, |probe| _ = raw::scan(&mut scanner, probe))
    };
    (1..8 * n + 16).map(scan).max().unwrap()
}

pub fn report() {
    heading(
        "Register steps: the most seen in one call, and in brackets the bound.",
        "n | agree | rename | scan, in turn | scan, overtaken",
    );
    for n in SIZES {
        let roll_call = 6 * (n - 1) - 3 * n.ilog2() as usize;
        let (one_shot, scan_bound) = (roll_call + n + 1, 2 * roll_call + 6 * n + 11);
        let agree = most(agreement(n).unwrap(), |me, probe| _ = raw::agree(me, Bits(1), probe));
        let rename = most(renaming(n).unwrap(), |me, probe| _ = raw::rename(me, 0, probe));
        let scan = most(snapshot(n, 0).unwrap(), |mut me, probe| _ = raw::scan(&mut me, probe));
        println!(
            "| {n} | {agree} ({one_shot}) | {rename} ({}) | {scan} | {} ({scan_bound}) |",
            2 * one_shot,
            overtaken_scan(n),
        );
    }
}
