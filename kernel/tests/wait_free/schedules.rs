//! Runs participants as coroutines that pause before each shared access, and chooses who goes next.

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, Yielder};
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use udegi::wait_free::raw::Event;

/// Far above any bound. A call that takes more is waiting for someone.
const ENDLESS: usize = 10_000;

thread_local! {
    static RUNNING: Cell<*const Yielder<(), ()>> = const { Cell::new(std::ptr::null()) };
    static CLOCK: Cell<u64> = const { Cell::new(0) };
    static STACKS: RefCell<Vec<DefaultStack>> = const { RefCell::new(Vec::new()) };
}

/// Lets the schedule choose again. Outside a participant it does nothing.
pub fn pause() {
    let me = RUNNING.replace(std::ptr::null());
    // SAFETY: it is set only while the coroutine that the yielder belongs to is running.
    if let Some(yielder) = unsafe { me.as_ref() } {
        yielder.suspend(());
        RUNNING.set(me);
    }
}

/// What one call did. Its times are those of its first and last access, which is the strictest view.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    pub began: u64,
    pub ended: u64,
    pub steps: usize,
    pub substeps: usize,
    pub borrowed: bool,
}

pub fn measured<R>(call: impl FnOnce(&dyn Fn(Event)) -> R) -> (R, Cost) {
    let total = Cell::new(Cost::default());
    let result = call(&|event| {
        let mut cost = total.get();
        match event {
            Event::Step => cost.steps += 1,
            Event::Substep => cost.substeps += 1,
            Event::Borrow => return total.set(Cost { borrowed: true, ..cost }),
        }
        assert!(cost.steps + cost.substeps < ENDLESS, "a call does not end");
        pause();
        CLOCK.set(CLOCK.get() + 1);
        cost.ended = CLOCK.get();
        if cost.began == 0 {
            cost.began = cost.ended;
        }
        total.set(cost);
    });
    (result, total.get())
}

pub trait Schedule {
    /// One of `ready`, which is not empty.
    fn choose(&mut self, ready: &[usize]) -> usize;
}

/// Runs every participant to its end, and returns their results in their order.
pub fn run<R: 'static>(
    schedule: &mut dyn Schedule,
    participants: impl IntoIterator<Item = impl FnOnce() -> R + 'static>,
) -> Vec<R> {
    let start = |body: Box<dyn FnOnce() -> R>| {
        let result = Rc::new(Cell::new(None));
        let place = result.clone();
        let stack = STACKS.with_borrow_mut(Vec::pop).unwrap_or_default();
        let mut coroutine = Coroutine::with_stack(stack, move |yielder: &Yielder<(), ()>, ()| {
            RUNNING.set(yielder);
            place.set(Some(body()));
            RUNNING.set(std::ptr::null());
        });
        coroutine.resume(());
        (coroutine, result)
    };
    let mut all: Vec<_> = participants.into_iter().map(|body| start(Box::new(body))).collect();
    let mut ready: Vec<_> = (0..all.len()).filter(|&who| !all[who].0.done()).collect();
    while !ready.is_empty() {
        let next = schedule.choose(&ready);
        if all[next].0.resume(()).as_return().is_some() {
            ready.retain(|&who| who != next);
        }
    }
    let finish = all.into_iter().map(|(coroutine, result)| {
        STACKS.with_borrow_mut(|stacks| stacks.push(coroutine.into_stack()));
        result.take().unwrap()
    });
    finish.collect()
}

/// A depth-first walk over the schedules.
#[derive(Default)]
struct Walk {
    /// The option taken at each choice, and how many there were.
    path: Vec<(usize, usize)>,
    depth: usize,
    last: Option<usize>,
    preemptions_left: usize,
}

impl Schedule for Walk {
    fn choose(&mut self, ready: &[usize]) -> usize {
        let running = self.last.filter(|last| ready.contains(last));
        if let (Some(running), 0) = (running, self.preemptions_left) {
            return running;
        }
        if self.depth == self.path.len() {
            self.path.push((0, ready.len()));
        }
        let next = ready[self.path[self.depth].0];
        self.depth += 1;
        self.preemptions_left -= usize::from(running.is_some_and(|running| running != next));
        self.last = Some(next);
        next
    }
}

pub const ANY_NUMBER: usize = usize::MAX;

/// Tries every schedule that switches away from an unfinished participant at most `preemptions`
/// times. Among them are those where it gets no further step until the others have finished.
pub fn exhaustively(preemptions: usize, mut trial: impl FnMut(&mut dyn Schedule)) {
    let mut path = Vec::new();
    for tried in 1_u64.. {
        let mut walk = Walk { path, preemptions_left: preemptions, ..Walk::default() };
        trial(&mut walk);
        path = walk.path;
        while path.pop_if(|&mut (taken, options)| taken + 1 == options).is_some() {}
        let Some((taken, _)) = path.last_mut() else { return println!("{tried} schedules") };
        *taken += 1;
    }
}

/// Bursts of random length, by participants of very different speeds. Some stop in mid-call, for
/// ever as far as the others can tell: they go on only when all the others have finished.
pub struct Random {
    pub rng: fastrand::Rng,
    seed: u64,
    longest_bursts: Vec<usize>,
    steps_until_stop: Vec<usize>,
    running: usize,
    burst: usize,
}

impl Random {
    /// `steps` is about how many accesses one participant makes.
    pub fn new(seed: u64, n: usize, steps: usize) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (scales, stoppers) = (rng.u32(1..=steps.ilog2() + 1), rng.usize(..n));
        let longest_bursts = (0..n).map(|_| 1 << rng.u32(..scales)).collect();
        let mut steps_until_stop: Vec<_> = (0..n)
            .map(|who| if who < stoppers { rng.usize(..steps) } else { usize::MAX })
            .collect();
        rng.shuffle(&mut steps_until_stop);
        Self { rng, seed, longest_bursts, steps_until_stop, running: 0, burst: 0 }
    }
}

impl Schedule for Random {
    fn choose(&mut self, ready: &[usize]) -> usize {
        let alive = |who: &usize| self.steps_until_stop[*who] > 0;
        if self.burst == 0 || !alive(&self.running) || !ready.contains(&self.running) {
            let Some(next) =
                self.rng.choice(ready.iter().copied().filter(alive).collect::<Vec<_>>())
            else {
                self.steps_until_stop.fill(usize::MAX);
                return self.choose(ready);
            };
            (self.running, self.burst) = (next, self.rng.usize(1..=self.longest_bursts[next]));
        }
        self.burst -= 1;
        self.steps_until_stop[self.running] -= 1;
        self.running
    }
}

impl Drop for Random {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("with seed {} and n = {}", self.seed, self.longest_bursts.len());
        }
    }
}
