//! One wait for ECBs and descriptors.

use crate::boundary::{array, call, deadline};
use crate::ecb::{ecbs_at, udg_ecb};
use crate::tsan::{self, Clock};
use kernel::raw::servers::{self, pollfd};
use std::ffi::c_int;

/// Returns once any ECB is posted or any descriptor is ready; fills revents as poll does. Null
/// entries and negative descriptors are skipped. After a wait or a timeout, the ECBs that are not
/// posted are 0 again. With nothing to wait for and no timeout it is EDEADLK.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_wait_poll(
    list: *const *mut udg_ecb,
    n: usize,
    fds: *mut pollfd,
    nfds: usize,
    timeout: i64,
) -> c_int {
    // SAFETY: the caller passes `n` entries, and `nfds` that only this call uses.
    call(|| unsafe {
        let descriptors = match array(fds, nfds)?.len() {
            0 => &mut [],
            length => std::slice::from_raw_parts_mut(fds, length),
        };
        let (list, deadline) = (ecbs_at(list, n)?, deadline(timeout)?);
        tsan::awaiting(list.clone().map(Clock::of), || {
            servers::wait_poll(list, descriptors, deadline)
        })
    })
}
