//! Taking several keys, all or none.
//!
//! At first a task waits for one key while it holds none, and only tries for the others, so it
//! keeps nothing idle. That could go on for ever among busy keys, so after a few rounds it keeps
//! what it gets and goes on in one order that all tasks share. A list that starts with a FIFO key
//! does so at once, since putting that key back would cost the task its turn.
//!
//! If keeping keys closes a cycle, the task yields: it puts them back, and waits for the same key
//! again with empty hands. A cycle that is still there then is a deadlock.

use super::{Acquired, RawKey};
use crate::error::{Error, ErrorKind, Result};
use crate::store::records::{Mode, Queue, VictimRank};
use crate::supervisor::task::kernel::Caller;
use crate::system::clock::Deadline;
use crate::system::pool::ShortList;

const MOST_KEYS: usize = 1024;
/// The waits made with empty hands.
const POLITE_ROUNDS: u32 = 2;

/// A list of keys, some of which the task may have taken. Up to 32 do without the pool.
pub struct Gather<'a> {
    keys: ShortList<(&'a RawKey, Option<Acquired>), 32>,
    /// The key that the task was last told to wait for.
    awaited: usize,
    rounds: u32,
    has_yielded: bool,
    /// The rank in which a task without a thread stands in that key's queue.
    queued: Option<VictimRank>,
}

impl<'a> Gather<'a> {
    pub fn new(me: Caller<'_>, list: impl Iterator<Item = &'a RawKey>) -> Result<Self> {
        let mut keys = ShortList::new();
        keys.extend(list.take(MOST_KEYS + 1).map(|key| (key, None)))?;
        if keys.len() > MOST_KEYS {
            return Err(Error::limit("a list can have at most 1,024 keys"));
        }
        keys.sort_unstable_by_key(|(key, _)| (key.attributes().level(), me.kernel.place(*key)));
        if let Some(twice) = keys.windows(2).find(|pair| std::ptr::eq(pair[0].0, pair[1].0)) {
            return Err(twice[0].0.failure(
                ErrorKind::Invalid,
                &"the key {object} is in the list twice",
                None,
            ));
        }
        keys.iter().try_for_each(|(key, _)| key.check(me.kernel))?;
        Ok(Self { keys, awaited: 0, rounds: 0, has_yielded: false, queued: None })
    }

    /// Takes what needs no wait. Returns the key to wait for next and the rank to wait in, or
    /// none if the task has them all. Hand the result of that wait to `waited`.
    fn advance(&mut self, me: Caller<'_>) -> Result<Option<(&'a RawKey, VictimRank)>> {
        if std::mem::take(&mut self.has_yielded) {
            return Ok(Some((self.keys[self.awaited].0, VictimRank::Ordinary)));
        }
        for index in 0..self.keys.len() {
            let (key, None) = self.keys[index] else { continue };
            match key.take(me, Mode::Exclusive, Deadline::Now, VictimRank::Ordinary) {
                Ok(acquired) => self.keys[index].1 = Some(acquired),
                Err(error) if error.kind() == ErrorKind::TimedOut => {
                    let has_turn = self.keys[0].0.attributes().queue() == Queue::Fifo;
                    let kept = if has_turn || self.rounds >= POLITE_ROUNDS { index } else { 0 };
                    self.put_back(me, kept);
                    (self.awaited, self.rounds) = (index, self.rounds + 1);
                    return Ok(Some((
                        key,
                        if kept == 0 { VictimRank::Ordinary } else { VictimRank::Yielding },
                    )));
                }
                Err(error) => {
                    return self.waited(me, VictimRank::Ordinary, Err(error)).map(|()| None);
                }
            }
        }
        Ok(None)
    }

    /// After an error the task holds none of the keys.
    fn waited(&mut self, me: Caller<'_>, rank: VictimRank, result: Result<Acquired>) -> Result<()> {
        match result {
            Ok(acquired) => self.keys[self.awaited].1 = Some(acquired),
            Err(error) => {
                self.put_back(me, 0);
                self.rounds = 0;
                self.has_yielded =
                    rank == VictimRank::Yielding && error.kind() == ErrorKind::Deadlock;
                if !self.has_yielded {
                    return Err(error);
                }
            }
        }
        Ok(())
    }

    /// Leaves the keys from `first` on as they were found.
    pub fn put_back(&mut self, me: Caller<'_>, first: usize) {
        for (key, acquired) in &mut self.keys[first..] {
            match acquired.take() {
                Some(Acquired::Inherited(deceased)) => key.abandon(me, deceased),
                Some(Acquired::Clean) => drop(key.release(me)),
                None => {}
            }
        }
    }

    /// For a task that has them all: fails if any was inherited.
    pub fn reported(&self) -> Result<()> {
        self.keys.iter().try_for_each(|&(key, acquired)| {
            acquired.map_or(Ok(()), |acquired| key.reported(acquired))
        })
    }

    /// Waits until the task has them all.
    pub fn lock(&mut self, me: Caller<'_>, deadline: Deadline) -> Result<()> {
        for (key, _) in self.keys.iter() {
            key.check_request(me, Mode::Exclusive, deadline)?;
        }
        while let Some((key, rank)) = self.advance(me)? {
            let deadline =
                if self.rounds > 1 && deadline.has_passed() { Deadline::Now } else { deadline };
            self.waited(me, rank, key.take(me, Mode::Exclusive, deadline, rank))?;
        }
        Ok(())
    }

    /// As `lock`, for a task without a thread, which holds no other key. False means that it is in
    /// a queue: call again whenever it has news.
    pub fn pursue(&mut self, me: Caller<'_>) -> Result<bool> {
        loop {
            let (result, rank) = match self.queued.take() {
                Some(rank) => (self.keys[self.awaited].0.review(me), rank),
                None => match self.advance(me)? {
                    Some((key, rank)) => (key.ask(me, rank), rank),
                    None => return Ok(true),
                },
            };
            let Some(result) = result else {
                self.queued = Some(rank);
                return Ok(false);
            };
            self.waited(me, rank, result)?;
        }
    }

    /// Releases them all, or none if the task does not hold them all.
    pub fn unlock(&self, me: Caller<'_>) -> Result<()> {
        if let Some((key, _)) = self.keys.iter().find(|(key, _)| key.held(me).is_none()) {
            return Err(key.not_holder(me));
        }
        self.keys.iter().rev().try_for_each(|(key, _)| key.release(me))
    }
}
