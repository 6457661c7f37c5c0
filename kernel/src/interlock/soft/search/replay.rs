//! Stepping the shipped code one load or store at a time.
//!
//! A participant's local state is the call that it is in and what that call has read so far. To
//! find its next step, run the call from the start on those answers and stop at the first access
//! that has none. What a finished attempt of `until` read is forgotten, so the states are finite.

use crate::interlock::soft::Protocol;
use crate::interlock::soft::registers::{Hardware, Registers, Waiter};
use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Call {
    Enter,
    Leave,
    Evict,
}

#[derive(Clone, Copy, Debug)]
pub enum Access {
    Load(usize),
    Store(usize, u64),
    TestAndSet(usize, u64),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Past {
    /// An access, and what it found. A store finds 0.
    Found(u64),
    /// A whole `until`, nested this deep.
    Passed(usize),
}

/// The registers and the waiter that a call is replayed on.
#[derive(Default)]
pub struct Replay {
    past: RefCell<Vec<Past>>,
    cursor: Cell<usize>,
    depth: Cell<usize>,
    reached_a_wait: Cell<bool>,
}

impl Replay {
    fn next(&self) -> Option<Past> {
        self.past.borrow().get(self.cursor.replace(self.cursor.get() + 1)).copied()
    }

    fn access(&self, access: Access) -> u64 {
        match self.next() {
            Some(Past::Found(value)) => value,
            Some(Past::Passed(_)) => panic!("the call went another way on the same answers"),
            None => resume_unwind(Box::new(access)),
        }
    }

    fn forget_from(&self, start: usize) {
        self.past.borrow_mut().truncate(start);
        self.cursor.set(start);
    }
}

impl Registers for Replay {
    fn load(&self, register: usize) -> u64 {
        self.access(Access::Load(register))
    }

    fn store(&self, register: usize, value: u64) {
        self.access(Access::Store(register, value));
    }
}

impl Hardware for Replay {
    fn test_and_set(&self, register: usize, value: u64) -> bool {
        self.access(Access::TestAndSet(register, value)) == 0
    }
}

impl Waiter for Replay {
    fn until(&self, attempt: impl Fn() -> bool) {
        self.reached_a_wait.set(true);
        let (start, depth) = (self.cursor.get(), self.depth.get());
        if self.next() == Some(Past::Passed(depth)) {
            return;
        }
        self.cursor.set(start);
        self.depth.set(depth + 1);
        while !attempt() {
            self.forget_from(start);
        }
        self.depth.set(depth);
        self.forget_from(start);
        self.past.borrow_mut().push(Past::Passed(depth));
        self.cursor.set(start + 1);
    }
}

/// Where a participant stands in its round.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Phase {
    /// It may stay here for ever, as it may nowhere else.
    Idle,
    /// In the steps that come before the first wait, which announce it to the others.
    Doorway,
    Waiting,
    Inside,
    /// In `leave` or `evict`.
    Going,
}

/// The number of a local state. A participant starts in 0.
pub type Local = u16;

/// The local states of one participant, found as they are needed.
pub struct Automaton {
    run: fn(Call, &Replay, usize, usize),
    n: usize,
    me: usize,
    states: Vec<(Call, Vec<Past>, Phase, Access)>,
    numbers: HashMap<(Call, Vec<Past>, Phase), Local>,
    steps: HashMap<(Local, u64), Local>,
    pub just_killed: Local,
}

impl Automaton {
    pub fn new<P: Protocol<Replay>>(n: usize, me: usize) -> Self {
        let run = |call, replay: &Replay, n, me| match call {
            Call::Enter => P::enter(replay, n, me, replay),
            Call::Leave => P::leave(replay, n, me),
            Call::Evict => P::evict(replay, n, me),
        };
        let (states, numbers, steps) = Default::default();
        let mut automaton = Self { run, n, me, states, numbers, steps, just_killed: 0 };
        automaton.settle(Call::Enter, Vec::new());
        automaton.just_killed = automaton.settle(Call::Evict, Vec::new());
        automaton
    }

    pub fn phase(&self, local: Local) -> Phase {
        self.states[usize::from(local)].2
    }

    pub fn access(&self, local: Local) -> Access {
        self.states[usize::from(local)].3
    }

    /// The state that follows `local` if its access finds `found`.
    pub fn step(&mut self, local: Local, found: u64) -> Local {
        if let Some(&next) = self.steps.get(&(local, found)) {
            return next;
        }
        let (call, past, ..) = &self.states[usize::from(local)];
        let next = self.settle(*call, [past, &[Past::Found(found)][..]].concat());
        self.steps.insert((local, found), next);
        next
    }

    /// Replays `call` up to its next access, or on into the next call if it returns.
    fn settle(&mut self, call: Call, past: Vec<Past>) -> Local {
        let just_begun = past.is_empty();
        let replay = Replay { past: RefCell::new(past), ..Replay::default() };
        let run = || (self.run)(call, &replay, self.n, self.me);
        let Err(stop) = catch_unwind(AssertUnwindSafe(run)) else {
            let next = if call == Call::Enter { Call::Leave } else { Call::Enter };
            return self.settle(next, Vec::new());
        };
        let access = *stop.downcast::<Access>().unwrap_or_else(|panic| resume_unwind(panic));
        let phase = match call {
            Call::Enter if just_begun => Phase::Idle,
            Call::Enter if replay.reached_a_wait.get() => Phase::Waiting,
            Call::Enter => Phase::Doorway,
            Call::Leave if just_begun => Phase::Inside,
            Call::Leave | Call::Evict => Phase::Going,
        };
        let past = replay.past.into_inner();
        *self.numbers.entry((call, past.clone(), phase)).or_insert_with(|| {
            self.states.push((call, past, phase, access));
            Local::try_from(self.states.len() - 1).unwrap()
        })
    }
}
