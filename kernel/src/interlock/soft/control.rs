//! What Knuth's algorithm shares with its two descendants: `control[i]`, which only participant `i`
//! writes, the shared `k`, and the claim that gives exclusion. They differ in whose turn it is.

use super::registers::Registers;

pub const IDLE: u64 = 0;
pub const WANTING: u64 = 1;
pub const CLAIMING: u64 = 2;

/// The register that holds `k`.
pub const K: usize = 0;

/// The register that holds `control[i]`.
pub const fn control(i: usize) -> usize {
    1 + i
}

pub const fn registers(n: usize) -> usize {
    1 + n
}

#[inline]
pub fn is_idle(shared: &(impl Registers + ?Sized), j: usize) -> bool {
    shared.load(control(j)) == IDLE
}

/// Claims the section. The claim stands if nobody else is claiming and then `confirm` agrees;
/// otherwise `me` is wanting again.
#[inline]
pub fn claim(
    shared: &(impl Registers + ?Sized),
    n: usize,
    me: usize,
    confirm: impl Fn() -> bool,
) -> bool {
    shared.store(control(me), CLAIMING);
    let unopposed = (0..me).chain(me + 1..n).all(|j| shared.load(control(j)) != CLAIMING);
    let stands = unopposed && confirm();
    if !stands {
        shared.store(control(me), WANTING);
    }
    stands
}
