//! A software mutex whose callers say which participant they are, as C's do.

use crate::api::soft_mutex::Core;
use crate::error::{ErrorKind, Result};
use crate::interlock::soft::Algorithm;
use crate::system::atomic::{AtomicU32, Relaxed};

const IDLE: u32 = 0;
const WAITING: u32 = 1;
const INSIDE: u32 = 2;

/// What one participant is doing, on a cache line of its own. It serves only to report misuse, by
/// plain loads and stores like the rest, so it can miss two threads that call at the same instant.
#[repr(align(64))]
struct Phase(AtomicU32);

pub struct RawSoftMutex {
    core: Core,
    phases: Box<[Phase]>,
}

impl RawSoftMutex {
    pub fn new(algorithm: &[u8], participants: usize) -> Result<Self> {
        let core = Core::new(Algorithm::from_name(algorithm)?, participants)?;
        Ok(Self { core, phases: (0..participants).map(|_| Phase(AtomicU32::new(IDLE))).collect() })
    }

    fn phase(&self, number: usize) -> Result<&AtomicU32> {
        self.core.check(number).map(|()| &self.phases[number].0)
    }

    pub fn enter(&self, number: usize) -> Result<()> {
        let phase = self.phase(number)?;
        match phase.load(Relaxed) {
            IDLE => phase.store(WAITING, Relaxed),
            WAITING => {
                return Err(self.core.refusal(ErrorKind::Busy, number, "is already waiting"));
            }
            _ => return Err(self.core.refusal(ErrorKind::Deadlock, number, "is already inside")),
        }
        self.core.enter(number, || ());
        phase.store(INSIDE, Relaxed);
        Ok(())
    }

    pub fn leave(&self, number: usize) -> Result<()> {
        let phase = self.phase(number)?;
        if phase.load(Relaxed) != INSIDE {
            return Err(self.core.refusal(ErrorKind::NotHolder, number, "is not inside"));
        }
        self.core.leave(number);
        phase.store(IDLE, Relaxed);
        Ok(())
    }
}
