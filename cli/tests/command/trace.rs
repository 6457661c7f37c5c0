//! `udegi trace`, run as a user runs it.

use std::process::Command;
use udegi::Algorithm;

fn trace(arguments: &[&str]) -> Command {
    let mut command = Command::new("timeout");
    command.args(["60", env!("CARGO_BIN_EXE_udegi"), "trace"]).args(arguments);
    command
}

#[test]
fn every_algorithm_shows_each_entry_and_exit() {
    for algorithm in Algorithm::ALL {
        let arguments = ["--algorithm", algorithm.name(), "--threads", "3", "--rounds", "4"];
        let output = trace(&arguments).output().unwrap();
        assert!(output.status.success(), "{algorithm}: {output:?}");
        let text = String::from_utf8(output.stdout).unwrap();
        assert!(text.starts_with(&format!("{algorithm}: 3 threads, 4 rounds each")), "{text}");
        let moves: Vec<_> =
            text.split_whitespace().filter(|word| ["enters", "leaves"].contains(word)).collect();
        assert_eq!(moves, ["enters", "leaves"].repeat(12), "{text}");
        assert!(text.contains("overtakes"), "{text}");
    }
}

#[test]
fn bad_arguments_are_refused_with_their_cause() {
    for (arguments, cause) in [
        (["--algorithm", "petersen"], "dekker, peterson, dijkstra"),
        (["--algorithm", "\x1b[2J"], r#""\u{1b}[2J""#),
        (["--threads", "0"], "from 1 to 64"),
        (["--threads", "65"], "from 1 to 64"),
        (["--rounds", "10001"], "from 1 to 10000"),
    ] {
        let output = trace(&arguments).output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{output:?}");
        assert!(String::from_utf8_lossy(&output.stderr).contains(cause), "{output:?}");
        assert!(output.stdout.is_empty());
    }
}
