//! `udegi completions`: prints a shell's completion script.

use crate::status::Outcome;
use crate::values;
use clap::{CommandFactory, ValueEnum};
use clap_complete::Shell;
use std::io::Write;

/// Print the completion script for a shell
#[derive(clap::Args)]
pub struct Arguments {
    /// bash, zsh, fish, elvish or powershell, by name or by path
    #[arg(value_parser = values::typed(shell))]
    shell: Shell,
}

fn shell(text: &str) -> Result<Shell, String> {
    let named = Shell::from_str(text, true).ok().or_else(|| Shell::from_shell_path(text));
    named.ok_or_else(|| {
        let known: Vec<_> = Shell::value_variants().iter().map(Shell::to_string).collect();
        format!("it must be one of {}", known.join(", "))
    })
}

pub fn run<Line: CommandFactory>(arguments: &Arguments, out: &mut impl Write) -> Outcome {
    // The generator panics if its writer fails.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut Line::command(), "udegi", &mut script);
    Ok(out.write_all(&script)?)
}
