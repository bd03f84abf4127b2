//! The command line: arguments and printing. Everything else is the library's.
//!
//! `program` lists the commands, which are in `commands`. What several of them share is in `arguments` and `printing`.

mod arguments;
mod commands;
mod failure;
mod help;
mod outcome;
mod printing;
mod program;
mod signals;

use std::io::Write;
use std::process::ExitCode;

use clap::FromArgMatches;
use flowseal::{Device, ErrorKind};

use crate::outcome::Failure;
use crate::program::{Cli, Command, run};

fn main() -> ExitCode {
    let status = run_program();
    if Device::is_opening() {
        // The exit handlers of a driver that is half loaded could hang or crash, and so lose the status.
        _ = std::io::stdout().flush();
        signal_hook::low_level::exit(status.into());
    }
    ExitCode::from(status)
}

/// Gives the exit status.
fn run_program() -> u8 {
    let program = Cli::with_help();
    let words = match arguments::config::with_settings(&program, std::env::args_os().collect()) {
        Ok(words) => words,
        Err(message) => return failure::fail(Some(ErrorKind::Usage), &message),
    };
    let parsed = program.try_get_matches_from(words).and_then(|matches| Cli::from_arg_matches(&matches));
    let command = parsed.unwrap_or_else(|error| failure::exit_unparsed(&error)).command;
    // A panic in a worker or a dependency comes back as an error, which says it better.
    if std::env::var_os("RUST_BACKTRACE").is_none() {
        std::panic::set_hook(Box::new(|_| {}));
    }
    let only_writes = matches!(command, Command::Export(_) | Command::Generate(_) | Command::Monitor(_));
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| run(command)));
    match outcome {
        Ok(Ok(right)) => u8::from(!right),
        Ok(Err(Failure::Library(error))) if error.kind() == ErrorKind::BrokenPipe && only_writes => 0,
        Ok(Err(Failure::Library(error))) => failure::fail(Some(error.kind()), &error.to_string()),
        Ok(Err(Failure::Other(message))) => failure::fail(None, &message),
        Ok(Err(Failure::Reported)) => 2,
        Err(_) => failure::fail(
            Some(ErrorKind::Internal),
            "an internal check failed; please report this, with the output under RUST_BACKTRACE=1",
        ),
    }
}
