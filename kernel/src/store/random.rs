//! Hashing, and the draws of the random queues.

use crate::store::records::Header;
use crate::system::atomic::Relaxed;

const STRIDE: u64 = 0x9e37_79b9_7f4a_7c15;

/// Spreads every bit of `value` over the result (the finalizer of SplitMix64).
#[inline]
pub fn mix(mut value: u64) -> u64 {
    value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

/// Advances a generator's state, and draws evenly from `0..count`.
pub fn draw(state: &mut u64, count: usize) -> usize {
    *state = state.wrapping_add(STRIDE);
    ((u128::from(mix(*state)) * count as u128) >> 64) as usize
}

impl Header {
    /// Draws evenly from `0..count`. A choice of one uses up no draw, so that uncontested releases
    /// do not shift what a seed gives.
    pub fn draw(&self, count: usize) -> usize {
        if count < 2 {
            return 0;
        }
        draw(&mut self.draws.word().fetch_add(STRIDE, Relaxed), count)
    }
}
