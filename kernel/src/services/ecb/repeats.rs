//! Finding the ECBs that a list has more than once, in O(n log n) and without the allocator.

use super::{List, RawEcb};
use crate::error::{Error, Result};
use crate::system::pool::ShortList;

/// A bit that no ECB's address has.
const VISITED: usize = 1;

/// Visits the list in its order, but each ECB only once. Returns the most times that one is in it.
pub fn each_once<'e>(
    list: &impl List<'e>,
    mut visit: impl FnMut(&'e RawEcb) -> Result<()>,
) -> Result<usize> {
    let address = |ecb: &RawEcb| std::ptr::from_ref(ecb).addr();
    if list.clone().map(address).is_sorted_by(|one, next| one < next) {
        return list.clone().try_for_each(visit).map(|()| 1);
    }
    let mut sorted = ShortList::<usize, 256>::new();
    sorted
        .extend(list.clone().map(address))
        .map_err(|_| Error::out_of_memory("cannot sort the list of ECBs"))?;
    sorted.sort_unstable();
    let repeats = sorted.chunk_by(usize::eq).map(<[usize]>::len).max().unwrap_or(1);
    for ecb in list.clone() {
        let first = sorted.partition_point(|&entry| entry < address(ecb));
        if let Some(entry) = sorted.get_mut(first).filter(|entry| **entry & VISITED == 0) {
            *entry |= VISITED;
            visit(ecb)?;
        }
    }
    Ok(repeats)
}
