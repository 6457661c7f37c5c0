//! Reads the command line so that an RNAME may look like an option, as in `udegi enq -n Q -n`.
//!
//! clap takes a word for an option wherever it can. So if the RNAME starts with a hyphen, the main
//! parser is told to accept any words, and they are parsed here with a stand-in for the RNAME.

use super::options::Options;
use clap::{Arg, ArgMatches, Args, Command, FromArgMatches, value_parser};
use std::ffi::OsString;

/// The only options that can stand between QNAME and RNAME. Any other word there is the RNAME, so
/// a new option never changes the meaning of a line.
const SHORT_BETWEEN_NAMES: &str = "sth";
const LONG_BETWEEN_NAMES: [&str; 4] = ["shared", "timeout", "kernel", "help"];

const SHORT_WITH_VALUE: [char; 3] = ['t', 'w', 'E'];
const LONG_WITH_VALUE: [&str; 4] = ["timeout", "wait", "conflict-exit-code", "kernel"];

pub struct Arguments {
    pub options: Options,
    /// A `--kernel` that the main parser may not have seen.
    pub kernel: Option<OsString>,
}

fn is_option(word: &str) -> bool {
    word.starts_with('-') && !matches!(word, "-" | "--")
}

fn is_option_between_names(word: &str) -> bool {
    is_option(word)
        && match word.strip_prefix("--") {
            Some(long) => LONG_BETWEEN_NAMES.contains(&long.split('=').next().unwrap_or(long)),
            None => word[1..].chars().all(|short| SHORT_BETWEEN_NAMES.contains(short)),
        }
}

fn takes_next_word(option: &str) -> bool {
    match option.strip_prefix("--") {
        Some(long) => LONG_WITH_VALUE.contains(&long),
        None => option.find(SHORT_WITH_VALUE) == Some(option.len() - 1),
    }
}

/// The words from `enq` on, and which of them is the RNAME, if that starts with a hyphen.
fn line_with_hyphen_rname() -> Option<(Vec<OsString>, usize)> {
    let mut words: Vec<_> = std::env::args_os().collect();
    let skip_options = |mut index: usize, is_option: fn(&str) -> bool| loop {
        let word = words.get(index)?.to_string_lossy();
        if !is_option(&word) {
            return (word != "--").then_some(index);
        }
        index += 1 + usize::from(takes_next_word(&word));
    };
    let enq = skip_options(1, is_option).filter(|&index| words[index] == "enq")?;
    let qname = skip_options(enq + 1, is_option)?;
    let rname = skip_options(qname + 1, is_option_between_names)?;
    is_option(&words[rname].to_string_lossy()).then(|| (words.split_off(enq), rname - enq))
}

impl Args for Arguments {
    fn augment_args(command: Command) -> Command {
        if line_with_hyphen_rname().is_none() {
            return Options::augment_args(command);
        }
        let words = Arg::new("words").num_args(1..).allow_hyphen_values(true);
        command.disable_help_flag(true).arg(words.value_parser(value_parser!(OsString)))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Arguments {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let Some((mut words, index)) = line_with_hyphen_rname() else {
            return Ok(Self { options: Options::from_arg_matches(matches)?, kernel: None });
        };
        let rname = std::mem::replace(&mut words[index], "RNAME".into());
        let kernel = Arg::new("kernel").long("kernel").value_parser(value_parser!(OsString));
        let command = Options::augment_args(Command::new("enq").bin_name("udegi enq"));
        let mut matches = command.arg(kernel.value_name("NAME")).try_get_matches_from(words)?;
        let mut options = Options::from_arg_matches(&matches)?;
        options.rname = rname;
        Ok(Self { options, kernel: matches.remove_one("kernel") })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|arguments| *self = arguments)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_options_that_take_a_value_are_known() {
        let options = Options::augment_args(Command::new("enq"));
        for option in options.get_arguments() {
            let short = option.get_short().map(|short| format!("-{short}"));
            for word in short.into_iter().chain(option.get_long().map(|long| format!("--{long}"))) {
                assert_eq!(takes_next_word(&word), option.get_action().takes_values(), "{word}");
            }
        }
    }
}
