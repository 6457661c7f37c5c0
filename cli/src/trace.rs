//! `udegi trace`: runs threads through a software mutex, and prints what happened.

use crate::status::{Outcome, Status};
use crate::values::{self, count};
use clap::builder::TypedValueParser;
use clap::error::ErrorKind;
use std::ffi::OsStr;
use std::io::{self, Write};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::thread;
use std::time::{Duration, Instant};
use udegi::{Algorithm, Participant, SoftMutex};

/// Long enough for the other threads to arrive and wait, even on one processor.
const TIME_INSIDE: Duration = Duration::from_micros(200);

/// Run threads through a software mutex and print who waits, enters and leaves
#[derive(clap::Args)]
pub struct Arguments {
    /// The mutual exclusion algorithm
    #[arg(long, default_value = "peterson", value_parser = AlgorithmName)]
    algorithm: Algorithm,
    /// How many threads take part, up to 64
    #[arg(long, default_value_t = 2, value_parser = values::whole(1..=64))]
    threads: u32,
    /// How many times each thread enters, up to 10000
    #[arg(long, default_value_t = 3, value_parser = values::whole(1..=10_000))]
    rounds: u32,
}

/// Parses as the library does, and lists the names in the help.
#[derive(Clone)]
struct AlgorithmName;

impl TypedValueParser for AlgorithmName {
    type Value = Algorithm;

    fn parse_ref(
        &self,
        _: &clap::Command,
        _: Option<&clap::Arg>,
        name: &OsStr,
    ) -> Result<Algorithm, clap::Error> {
        let parsed = name.to_string_lossy().parse();
        parsed.map_err(|error| {
            clap::Error::raw(ErrorKind::InvalidValue, format!("--algorithm: {error}\n"))
        })
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = clap::builder::PossibleValue>>> {
        Some(Box::new(Algorithm::ALL.iter().map(|algorithm| algorithm.name().into())))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Action {
    Waits,
    Enters,
    Leaves,
}

struct Event {
    time: Instant,
    thread: usize,
    action: Action,
}

pub fn run(arguments: &Arguments, out: &mut impl Write) -> Outcome {
    let &Arguments { algorithm, threads, rounds } = arguments;
    let (threads, rounds) = (threads as usize, rounds as usize);
    let events = record(algorithm, threads, rounds)?;
    let size = (count(threads, "thread", "threads"), count(rounds, "round", "rounds"));
    writeln!(out, "{algorithm}: {}, {} each\n", size.0, size.1)?;
    print_timeline(&events, threads, out)?;
    writeln!(out)?;
    let tallies = tally(&events, threads).map_err(|breach| Status::Failed.because(breach))?;
    Ok(print_summary(&tallies, out)?)
}

/// Entering and leaving are noted from inside the section, so the notes are in their true order.
fn record(algorithm: Algorithm, threads: usize, rounds: usize) -> Outcome<Vec<Event>> {
    let mutex = SoftMutex::new(algorithm, threads, ())?;
    let events = Mutex::new(Vec::new());
    let all_started = OnceLock::new();
    let take_part = |thread, mut me: Participant<()>| {
        let note = |action| {
            let mut events = events.lock().unwrap_or_else(PoisonError::into_inner);
            events.push(Event { time: Instant::now(), thread, action });
        };
        // Under alternation, a thread that could not start would block the rest.
        if !all_started.wait() {
            return;
        }
        for _ in 0..rounds {
            let _inside = me.enter_with(|| note(Action::Waits));
            note(Action::Enters);
            thread::sleep(TIME_INSIDE);
            note(Action::Leaves);
        }
    };
    thread::scope(|scope| {
        let started: Outcome = (0..threads).try_for_each(|thread| {
            let me = mutex.participant(thread)?;
            let spawned = thread::Builder::new().spawn_scoped(scope, move || take_part(thread, me));
            spawned.map_err(|error| {
                Status::Failed.because(format_args!("cannot start thread {thread}: {error}"))
            })?;
            Ok(())
        });
        all_started.get_or_init(|| started.is_ok());
        started
    })?;
    Ok(events.into_inner().unwrap_or_else(PoisonError::into_inner))
}

/// One row an event and one column a thread.
fn print_timeline(events: &[Event], threads: usize, out: &mut impl Write) -> io::Result<()> {
    let mut row = |time: &str, cells: &[&str]| {
        let cells: String = cells.iter().map(|cell| format!("  {cell:9}")).collect();
        writeln!(out, "{time:>9}{}", cells.trim_end())
    };
    let names: Vec<_> = (0..threads).map(|thread| format!("thread {thread}")).collect();
    row("time (us)", &names.iter().map(String::as_str).collect::<Vec<_>>())?;

    let mut cells = vec![""; threads];
    for event in events {
        let (now, afterwards) = match event.action {
            Action::Waits => ("waits", "."),
            Action::Enters => ("enters", "#"),
            Action::Leaves => ("leaves", ""),
        };
        cells[event.thread] = now;
        row(&(event.time - events[0].time).as_micros().to_string(), &cells)?;
        cells[event.thread] = afterwards;
    }
    Ok(())
}

#[derive(Clone, Default, PartialEq, Debug)]
struct Tally {
    entries: u32,
    waits: u32,
    overtakes: u32,
    most_in_one_wait: u32,
    /// The overtakes of the present wait, if the thread is waiting.
    in_this_wait: Option<u32>,
}

/// Counts each thread's overtakes, and fails if two threads were ever inside.
fn tally(events: &[Event], threads: usize) -> Result<Vec<Tally>, String> {
    let mut tallies = vec![Tally::default(); threads];
    let mut inside = None;
    for &Event { thread, action, .. } in events {
        match action {
            Action::Waits => {
                tallies[thread].waits += 1;
                tallies[thread].in_this_wait = Some(0);
            }
            Action::Enters => {
                if let Some(other) = inside.replace(thread) {
                    return Err(format!("threads {other} and {thread} were inside together"));
                }
                tallies[thread].entries += 1;
                tallies[thread].in_this_wait = None;
                tallies.iter_mut().for_each(Tally::see_another_enter);
            }
            Action::Leaves => inside = None,
        }
    }
    Ok(tallies)
}

impl Tally {
    fn see_another_enter(&mut self) {
        if let Some(in_this_wait) = &mut self.in_this_wait {
            *in_this_wait += 1;
            self.overtakes += 1;
            self.most_in_one_wait = self.most_in_one_wait.max(*in_this_wait);
        }
    }
}

fn print_summary(tallies: &[Tally], out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "thread  entries  waits  overtakes  most in one wait")?;
    for (thread, tally) in tallies.iter().enumerate() {
        let Tally { entries, waits, overtakes, most_in_one_wait: most, .. } = tally;
        writeln!(out, "{thread:6}  {entries:7}  {waits:5}  {overtakes:9}  {most:16}")?;
    }
    writeln!(out, "\n. is waiting, # is inside. An overtake is another's entry during a wait.")?;
    writeln!(out, "No two threads were inside together.")
}

#[cfg(test)]
mod tests {
    use super::Action::{Enters, Leaves, Waits};
    use super::*;

    fn events(steps: &[(usize, Action)]) -> Vec<Event> {
        let time = Instant::now();
        steps.iter().map(|&(thread, action)| Event { time, thread, action }).collect()
    }

    #[test]
    fn only_entries_during_a_wait_are_overtakes() {
        let visit = |thread| [(thread, Enters), (thread, Leaves)];
        let wait = [(1, Waits)];
        let steps =
            [&visit(0)[..], &wait, &visit(0), &visit(0), &visit(1), &wait, &visit(0), &visit(1)];
        let tallies = tally(&events(&steps.concat()), 2).unwrap();
        assert_eq!(tallies[0], Tally { entries: 4, ..Tally::default() });
        let overtaken =
            Tally { entries: 2, waits: 2, overtakes: 3, most_in_one_wait: 2, in_this_wait: None };
        assert_eq!(tallies[1], overtaken);
    }

    #[test]
    fn two_threads_inside_is_a_failure() {
        let failure = tally(&events(&[(0, Enters), (1, Enters)]), 2).unwrap_err();
        assert_eq!(failure, "threads 0 and 1 were inside together");
    }
}
