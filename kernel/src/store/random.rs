//! Hashing, and the draws of the random queues.

use crate::supervisor::queue::section::Section;

/// Spreads every bit of `value` over the result (the finalizer of SplitMix64).
pub fn mix(mut value: u64) -> u64 {
    value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

/// Advances a generator's state, and draws evenly from `0..count`.
pub fn draw(state: &mut u64, count: usize) -> usize {
    *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
    ((u128::from(mix(*state)) * count as u128) >> 64) as usize
}

impl Section<'_> {
    /// Draws evenly from `0..count`. A choice of one uses up no draw, so that uncontested releases
    /// do not shift what a seed gives.
    pub fn draw(&self, count: usize) -> usize {
        if count < 2 {
            return 0;
        }
        let mut state = self.header().draws.get();
        let drawn = draw(&mut state, count);
        self.header().draws.store_relaxed(state);
        drawn
    }
}
