//! The processes of a shared kernel, each of which has a number.

use crate::error::Result;
use crate::store::records::Owner;
use crate::supervisor::task::kernel::Kernel;
use crate::system::atomic::Relaxed;
use crate::system::file::{self, Byte, KernelFile, OUTSIDER};
use crate::system::identity::{self, LIFE};

const NUMBERS: u64 = (u32::MAX - OUTSIDER) as u64;

impl Kernel {
    /// Gives this process a number unless it has one, which tells its own objects from the others'.
    fn take_number(&self) {
        while let Some(file) = self.arena.file().filter(|file| file.member() == OUTSIDER) {
            let issued = self.arena.header().members_issued.word().fetch_add(1, Relaxed);
            let number = (issued % NUMBERS) as u32 + OUTSIDER + 1;
            if issued < NUMBERS || !self.is_taken(number) {
                file::uncancellable(|| file.join_as(number));
            }
        }
    }

    fn is_taken(&self, number: u32) -> bool {
        self.arena.unburied().any(|(_, life)| life.member.get() == number)
            || self.descriptor().is_some_and(|file| file::is_locked(&file, Byte::Member(number)))
    }

    /// Lets the calling thread take locks, and clears up after earlier ones. Signals are masked, and no
    /// other thread of the process is joining.
    pub fn join(&'static self) -> Result<()> {
        if self.has_joined() {
            return Ok(());
        }
        // What earlier members left may be from another boot, or another file.
        let is_first = self.member() == OUTSIDER
            && !self.has_forked.load(Relaxed)
            && self.descriptor().is_some_and(|file| !file::is_locked(&file, Byte::All));
        self.take_number();
        self.making_room(|| self.begin_life())?;
        if is_first {
            self.reap_all()
        } else {
            self.reap_if_due(true)
        }
        Ok(())
    }

    /// For the child of a fork, which is not the member that its parent is.
    pub fn leave(&self) {
        identity::set::<LIFE>(Owner::NONE.0);
        self.process_life.store(Owner::NONE.0, Relaxed);
        self.has_forked.store(true, Relaxed);
        self.has_lifeline.store(false, Relaxed);
        self.arena.file().into_iter().for_each(KernelFile::leave);
    }
}
