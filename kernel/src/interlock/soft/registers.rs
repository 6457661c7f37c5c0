//! All that an algorithm may do: load, store and wait. The real registers are words; the search of
//! interleavings supplies its own.

use crate::system::atomic::{Acquire, Relaxed, Release, SeqCst, Word, fence, racing_store};
use std::cell::{Cell, RefCell};

/// Numbered registers whose loads and stores take effect in program order, as the papers assume.
pub trait Registers {
    fn load(&self, register: usize) -> u64;
    fn store(&self, register: usize, value: u64);
}

/// What the software mutexes do without.
pub trait Hardware: Registers {
    /// Indivisibly stores `value` if the register is 0, and says whether it was.
    fn test_and_set(&self, register: usize, value: u64) -> bool;
}

impl Registers for [Word] {
    /// Acquires the Release in `store`, which orders one section before the next. Being SeqCst, it
    /// also keeps two readers from seeing two writers' stores in opposite orders.
    #[inline]
    fn load(&self, register: usize) -> u64 {
        self[register].load(SeqCst)
    }

    /// Every algorithm announces itself and then looks at the others. The fence keeps the look from
    /// passing the announcement, as it otherwise would even on x86.
    #[inline]
    fn store(&self, register: usize, value: u64) {
        racing_store(&self[register], value, Release);
        fence(SeqCst);
    }
}

impl Hardware for [Word] {
    /// Acquire pairs with the Release in `store`.
    #[inline]
    fn test_and_set(&self, register: usize, value: u64) -> bool {
        self[register].compare_exchange(0, value, Acquire, Relaxed).is_ok()
    }
}

/// The only loop that may run without bound.
pub trait Waiter {
    /// Repeats `attempt` until it is true. An `Fn` remembers nothing from one attempt to the next,
    /// which is what makes the search of interleavings finite.
    fn until(&self, attempt: impl Fn() -> bool);
}

/// A waiter that calls a function after each failed attempt.
pub struct Calling<F>(RefCell<F>);

impl<F> Calling<F> {
    pub fn new(wait: F) -> Self {
        Self(RefCell::new(wait))
    }
}

impl<F: FnMut()> Waiter for Calling<F> {
    #[inline]
    fn until(&self, attempt: impl Fn() -> bool) {
        while !attempt() {
            (self.0.borrow_mut())();
        }
    }
}

/// The registers and the waiter of a participant that may give up. From then on it neither waits nor
/// writes, so to the others it is as if it had been killed there.
pub struct Impatient<'w, F> {
    words: &'w [Word],
    goes_on: RefCell<F>,
    has_given_up: Cell<bool>,
}

impl<'w, F> Impatient<'w, F> {
    pub fn new(words: &'w [Word], goes_on: F) -> Self {
        Self { words, goes_on: RefCell::new(goes_on), has_given_up: Cell::new(false) }
    }

    pub fn has_given_up(&self) -> bool {
        self.has_given_up.get()
    }
}

impl<F> Registers for Impatient<'_, F> {
    #[inline]
    fn load(&self, register: usize) -> u64 {
        self.words.load(register)
    }

    #[inline]
    fn store(&self, register: usize, value: u64) {
        if !self.has_given_up() {
            self.words.store(register, value);
        }
    }
}

impl<F> Hardware for Impatient<'_, F> {
    #[inline]
    fn test_and_set(&self, register: usize, value: u64) -> bool {
        !self.has_given_up() && self.words.test_and_set(register, value)
    }
}

impl<F: FnMut() -> bool> Waiter for Impatient<'_, F> {
    #[inline]
    fn until(&self, attempt: impl Fn() -> bool) {
        while !self.has_given_up() && !attempt() {
            self.has_given_up.set(!(self.goes_on.borrow_mut())());
        }
    }
}
