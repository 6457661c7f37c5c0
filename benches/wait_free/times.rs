//! Times calls, alone and under constant updates. The contenders take turns within each row.

use crate::arrays::{Array, CONTENDERS, Handles};
use crate::{Bits, SIZES, heading};
use std::hint::black_box;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use udegi::wait_free::{agreement, renaming};

const TURNS_ALONE: usize = 7;
/// A multiple of every size.
const CALLS_ALONE: usize = 8192;
const TURNS_UNDER_UPDATES: u32 = 2;
const TURN_UNDER_UPDATES: Duration = Duration::from_millis(150);

fn nanoseconds_each(calls: impl FnOnce()) -> f64 {
    let start = Instant::now();
    calls();
    start.elapsed().as_secs_f64() * 1e9 / CALLS_ALONE as f64
}

/// Makes the objects first. The last call on each pays for freeing it.
fn one_shot<H, R>(n: usize, make: fn(usize) -> udegi::Result<Vec<H>>, call: fn(H) -> R) -> f64 {
    let handles: Vec<_> = (0..CALLS_ALONE / n).flat_map(|_| make(n).unwrap()).collect();
    nanoseconds_each(|| handles.into_iter().for_each(|me| _ = black_box(call(me))))
}

fn in_turn(handles: &mut Handles, call: impl Fn(&mut dyn Array, u64)) -> f64 {
    nanoseconds_each(|| {
        for lap in 0..CALLS_ALONE / handles.len() {
            handles.iter_mut().for_each(|me| call(&mut **me, lap as u64));
        }
    })
}

pub fn report_alone() {
    heading(
        "Nanoseconds a call, with one thread acting as each participant in turn. Medians.",
        "n | agree | rename | snapshot scan | snapshot update | mutex scan | mutex update \
         | double collect scan | double collect update | snapshot scan ÷ mutex scan",
    );
    for n in SIZES {
        let mut arrays = CONTENDERS.map(|contender| (contender.make)(n));
        let turn = |_| {
            let mut row = vec![
                one_shot(n, agreement, |me| me.agree(Bits(1))),
                one_shot(n, renaming, |me| me.rename(0)),
            ];
            for handles in &mut arrays {
                row.push(in_turn(handles, |me, _| me.scan()));
                row.push(in_turn(handles, |me, value| me.update(value)));
            }
            row
        };
        let mut turns: Vec<_> = (0..TURNS_ALONE).map(turn).collect();
        let median = |column: usize| {
            turns.sort_by(|a, b| a[column].total_cmp(&b[column]));
            turns[TURNS_ALONE / 2][column]
        };
        let row: Vec<_> = (0..2 + 2 * CONTENDERS.len()).map(median).collect();
        let cells: String = row.iter().map(|time| format!(" {time:.0} |")).collect();
        println!("| {n} |{cells} {:.1} |", row[2] / row[4]);
    }
}

#[derive(Default)]
struct Record {
    /// Nanoseconds, of which one reading of the clock is part.
    scans: Vec<u32>,
    updates: u64,
    /// Longer than was asked for when threads outnumber processors.
    elapsed: Duration,
}

/// One participant scans. The others are shared among at most `threads`, which update without rest.
fn race(mut handles: Handles, threads: usize, record: &mut Record) {
    let mut scanner = handles.remove(0);
    let share = handles.len().div_ceil(threads);
    let shares = handles.chunks_mut(share);
    let (ready, over) = (&Barrier::new(shares.len() + 2), &AtomicBool::new(false));
    let update = |mine: &mut [Box<dyn Array>]| {
        let mut updates = 0;
        ready.wait();
        while !over.load(Relaxed) {
            for me in mine.iter_mut() {
                updates += 1;
                me.update(updates);
            }
        }
        updates
    };
    std::thread::scope(|scope| {
        let updaters: Vec<_> = shares.map(|mine| scope.spawn(move || update(mine))).collect();
        scope.spawn(|| {
            ready.wait();
            loop {
                let start = Instant::now();
                scanner.scan();
                record.scans.push(start.elapsed().as_nanos().try_into().unwrap_or(u32::MAX));
                if over.load(Relaxed) {
                    break;
                }
            }
        });
        let start = Instant::now();
        ready.wait();
        std::thread::sleep(TURN_UNDER_UPDATES);
        over.store(true, Relaxed);
        record.elapsed += start.elapsed();
        record.updates += updaters.into_iter().map(|thread| thread.join().unwrap()).sum::<u64>();
    });
}

pub fn report_under_updates(setting: &str, threads: usize) {
    let caption = format!(
        "Scans under constant updates, with {setting}. Microseconds, including any time for which \
         the scanner was preempted. The updates stop after about {} ms, which ends a starved scan.",
        TURN_UNDER_UPDATES.as_millis(),
    );
    heading(&caption, "n | array | median | 99.9% | worst | scans a ms | updates a ms");
    for n in SIZES {
        let mut records = CONTENDERS.map(|_| Record::default());
        for _ in 0..TURNS_UNDER_UPDATES {
            for (contender, record) in CONTENDERS.iter().zip(&mut records) {
                race((contender.make)(n), threads, record);
            }
        }
        for (contender, record) in CONTENDERS.iter().zip(records) {
            let Record { mut scans, updates, elapsed } = record;
            let milliseconds = elapsed.as_secs_f64() * 1e3;
            scans.sort_unstable();
            let [median, tail, worst] = [500, 999, 1000]
                .map(|per_mille| f64::from(scans[(scans.len() - 1) * per_mille / 1000]) / 1e3);
            println!(
                "| {n} | {} | {median:.2} | {tail:.1} | {worst:.0} | {:.1} | {:.0} |",
                contender.name,
                scans.len() as f64 / milliseconds,
                updates as f64 / milliseconds,
            );
        }
    }
}
