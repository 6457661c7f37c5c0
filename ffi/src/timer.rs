//! Timers that post ECBs.

use crate::boundary::{call, invalid};
use crate::ecb::{ecb_at, udg_ecb};
use crate::tsan::Clock;
use kernel::raw::servers;
use std::ffi::c_int;

/// A timer's number. None is used twice, and 0 is no timer.
pub type udg_timer = u64;

/// Posts the ECB with `code` after `delay` nanoseconds, and then every `period` unless that is 0.
/// The ECB must stay until the timer is cancelled or has posted for the last time. `out` is
/// written before the first POST. It may be null; a timer that posts once needs no cancelling.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udg_timer_start(
    ecb: *mut udg_ecb,
    code: u32,
    delay: i64,
    period: i64,
    out: *mut udg_timer,
) -> c_int {
    call(|| {
        let (Ok(delay), Ok(period)) = (delay.try_into(), period.try_into()) else {
            return Err(invalid("the timer's delay or period is negative"));
        };
        if !out.is_aligned() {
            return Err(invalid("the place for the timer is misaligned"));
        }
        // SAFETY: the caller passes null or an ECB that stays, and null or a place for the timer.
        unsafe {
            let ecb = ecb_at(ecb)?;
            servers::start_timer(ecb, code, delay, period, |timer| {
                out.as_mut().into_iter().for_each(|out| *out = timer);
                Clock::of(ecb).release();
            })
        }
    })
}

/// Once it returns, the timer never touches its ECB again. The result is 0 for a timer that has
/// posted or been cancelled already, and for the number 0.
#[unsafe(no_mangle)]
pub extern "C" fn udg_timer_cancel(timer: udg_timer) -> c_int {
    call(|| servers::cancel_timer(timer))
}
