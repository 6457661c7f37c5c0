//! Steps, times and memory of the wait-free objects for 2 to 64 participants, as Markdown tables. The
//! snapshot runs beside a mutex-guarded array and a retrying double collect.

mod arrays;
mod memory;
mod steps;
mod times;

use udegi::wait_free::Lattice;

const SIZES: [usize; 6] = [2, 4, 8, 16, 32, 64];

#[derive(Clone)]
struct Bits(u64);

impl Lattice for Bits {
    fn join(&mut self, other: &Self) {
        self.0 |= other.0;
    }
}

/// Prints the start of a table. `columns` are divided by `|`.
fn heading(caption: &str, columns: &str) {
    println!("\n{caption}\n\n| {columns} |\n|{}", "--:|".repeat(columns.split('|').count()));
}

fn main() {
    let processors = std::thread::available_parallelism().map_or(1, usize::from);
    println!("Wait-free objects on {processors} processors.");
    steps::report();
    times::report_alone();
    times::report_under_updates("a processor for each thread", processors.max(2) - 1);
    times::report_under_updates("a thread for each participant", usize::MAX);
    memory::report();
}
