//! Timers, and waiting for them beside descriptors.

use crate::support::{until, watched};
use std::io::Write;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};
use udegi::{Ecb, ErrorKind, PollFd, Timer};

const SOON: Duration = Duration::from_millis(2);

#[test]
fn a_dropped_timer_lets_go_of_its_ecb() {
    watched(|| {
        let tick = Arc::new(Ecb::new());
        let timer = Timer::every(Duration::from_micros(10), Arc::clone(&tick), 3).unwrap();
        assert_eq!(tick.wait().unwrap(), 3);
        drop(timer);
        tick.take();
        Timer::after(SOON, Ecb::new(), 0).unwrap().ecb().wait().unwrap();
        assert_eq!((tick.code(), Arc::strong_count(&tick)), (None, 1));
        assert_eq!(Timer::every(Duration::ZERO, tick, 0).unwrap_err().kind(), ErrorKind::Invalid);
    });
}

#[test]
fn a_leaked_timer_keeps_its_ecb_alive() {
    watched(|| {
        let ecb = Arc::new(Ecb::new());
        let weak = Arc::downgrade(&ecb);
        std::mem::forget(Timer::after(SOON, ecb, 4).unwrap());
        assert_eq!(weak.upgrade().unwrap().wait().unwrap(), 4);
    });
}

#[test]
fn one_wait_serves_a_timer_and_a_socket() {
    watched(|| {
        let ((mut client, socket), began) = (UnixStream::pair().unwrap(), Instant::now());
        let mut sockets = [PollFd::readable(&socket)];
        let never = Timer::after(Duration::MAX, Ecb::new(), 0).unwrap();
        let soon = Timer::after(SOON, Ecb::new(), 0).unwrap();
        Ecb::wait_poll(&[never.ecb(), soon.ecb()], &mut sockets).unwrap();
        assert!(began.elapsed() >= SOON && soon.ecb().code().is_some() && !sockets[0].is_ready());

        let late = Ecb::wait_poll_timeout(&[never.ecb()], &mut sockets, SOON).unwrap_err();
        assert_eq!(late.kind(), ErrorKind::TimedOut);

        thread::scope(|scope| {
            scope.spawn(|| {
                until(|| never.ecb().has_waiter());
                client.write_all(b"x").unwrap();
            });
            Ecb::wait_poll(&[never.ecb()], &mut sockets).unwrap();
        });
        assert!(sockets[0].is_ready() && !sockets[0].has_ended() && !never.ecb().has_waiter());
        drop(client);
        Ecb::wait_poll(&[], &mut sockets).unwrap();
        assert!(sockets[0].has_ended());
    });
}
