//! Software mutexes: exclusion among participants `0..n` from loads, stores and fences alone.
//!
//! A mutex is a run of words, all zero at first. It holds no pointer, and no call allocates or
//! takes a lock, so the words may lie in a shared file and a signal handler may be a participant.

mod algorithm;
mod backoff;
mod control;
mod registers;
mod tournament;

mod alternation;
mod bakery;
mod dekker;
mod dijkstra;
mod eisenberg_mcguire;
mod knuth;
mod peterson;
mod saito;
mod test_and_set;

pub use algorithm::Algorithm;
pub use backoff::Backoff;

use crate::system::atomic::Word;
use registers::{Calling, Impatient, Waiter};

/// One algorithm over registers of type `R`, for participant `me` of `n`.
trait Protocol<R: ?Sized> {
    /// How many registers `n` participants need.
    fn registers(n: usize) -> usize;

    fn enter(shared: &R, n: usize, me: usize, wait: &impl Waiter);

    fn leave(shared: &R, n: usize, me: usize);

    /// Makes `me` idle, at whatever step of `enter`, `leave` or `evict` it has stopped for good.
    fn evict(shared: &R, n: usize, me: usize);
}

/// Evaluates `$body` with `$protocol` as the type that implements `$algorithm`.
macro_rules! with_protocol {
    ($algorithm:expr, $protocol:ident => $body:expr) => {
        with_protocol!($algorithm, $protocol => $body;
            Alternation: alternation::Alternation,
            Dekker: tournament::Tournament<dekker::Dekker>,
            Peterson: tournament::Tournament<peterson::Peterson>,
            Dijkstra: dijkstra::Dijkstra,
            Knuth: knuth::Knuth,
            EisenbergMcGuire: eisenberg_mcguire::EisenbergMcGuire,
            Bakery: bakery::Bakery,
            Saito: saito::Saito,
            TestAndSet: test_and_set::TestAndSet)
    };
    ($algorithm:expr, $protocol:ident => $body:expr; $($name:ident: $type:ty),*) => {
        match $algorithm {
            $(Algorithm::$name => {
                type $protocol = $type;
                $body
            })*
        }
    };
}

#[cfg(all(test, not(loom)))]
mod search;

/// How many words a mutex of `n` participants takes: at most `3 * n`. `n` is at least 1.
pub fn words(algorithm: Algorithm, n: usize) -> usize {
    with_protocol!(algorithm, P => <P as Protocol<[Word]>>::registers(n))
}

/// Returns once `me`, which is idle, is inside. Calls `wait` each time that it finds it must wait.
pub fn enter(algorithm: Algorithm, words: &[Word], n: usize, me: usize, wait: &mut impl FnMut()) {
    with_protocol!(algorithm, P => P::enter(words, n, me, &Calling::new(wait)));
}

/// As `enter`, but `me` is idle again and the result false as soon as `goes_on` is.
pub fn try_enter(
    algorithm: Algorithm,
    words: &[Word],
    n: usize,
    me: usize,
    goes_on: impl FnMut() -> bool,
) -> bool {
    let attempt = Impatient::new(words, goes_on);
    with_protocol!(algorithm, P => P::enter(&attempt, n, me, &attempt));
    if attempt.has_given_up() {
        evict(algorithm, words, n, me);
    }
    !attempt.has_given_up()
}

/// Makes `me`, which is inside, idle. It never waits.
pub fn leave(algorithm: Algorithm, words: &[Word], n: usize, me: usize) {
    with_protocol!(algorithm, P => P::leave(words, n, me));
}

/// Makes `me` idle on behalf of a participant that was killed at any instruction of `enter`, its
/// section, `leave` or an earlier eviction, or while idle. It never waits.
///
/// The caller stands in for `me`: until it returns or dies, nobody else may evict `me` or enter as
/// `me`.
pub fn evict(algorithm: Algorithm, words: &[Word], n: usize, me: usize) {
    with_protocol!(algorithm, P => P::evict(words, n, me));
}
