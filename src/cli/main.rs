//! The command line: arguments and printing. Everything else is the library's.

mod answer;
mod ask;
mod audit;
mod bench;
mod capture;
mod demo;
mod diff;
mod failure;
mod help;
mod http;
mod inspect;
mod manual;
mod metrics;
mod monitor;
mod named;
mod nats;
mod options;
mod page;
mod poll;
mod report;
mod seal;
mod sketch;
mod sketch_page;
mod tables;
mod terminal;
mod verify;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use flowseal::ErrorKind;

/// Seal a stream of packets or rows, then verify another system's answer to a query.
#[derive(Parser)]
#[command(name = "flowseal", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

impl Cli {
    fn with_help() -> clap::Command {
        help::arranged(Self::command())
    }
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "a process has one")]
enum Command {
    /// Show the whole story in seconds, with no set-up
    Demo(demo::Demo),
    /// Read a stream once and keep its seal
    Seal(Box<seal::SealCommand>),
    /// Say whether a query's result is right
    Verify(verify::Verify),
    /// Write a result again with its wrong groups mended
    Repair(verify::Repair),
    /// List where two tables, or two sealed streams, differ
    Diff(diff::Diff),
    /// Check each period of a growing seal against a server
    Audit(Box<audit::Audit>),
    /// Describe a seal or a sketch, without its secrets
    Inspect(inspect::Inspect),
    /// Add up the seals or the sketches of the parts of a stream
    Merge(seal::Merge),
    /// Read a stream once and keep a sketch of its keys
    Sketch(Box<sketch::SketchCommand>),
    /// Ask a sketch a question
    Ask(ask::Ask),
    /// Write a capture or any other input as a table
    Export(tables::Export),
    /// Write a seeded synthetic capture
    Generate(tables::Generate),
    /// Make a secret key
    Keygen(seal::Keygen),
    /// Measure the rate and the latency of sealing
    Bench(Box<bench::Bench>),
    /// Watch heavy keys or the self-join size across many sites, with little traffic
    #[command(subcommand)]
    Monitor(Box<monitor::Monitor>),
    /// Ask a fleet of sensors through relays that cannot bend the answer
    #[command(subcommand)]
    Poll(Box<poll::PollCommand>),
    /// Print a shell's completions
    Completions(manual::Completions),
    /// Print the man page, or write one for every command
    Man(manual::Man),
}

/// Why a command could not do or decide its job.
enum Failure {
    Library(flowseal::Error),
    Other(String),
}

impl From<flowseal::Error> for Failure {
    fn from(error: flowseal::Error) -> Self {
        Self::Library(error)
    }
}

/// `Ok(false)` means that a result is wrong.
type Outcome<T = bool> = Result<T, Failure>;

fn run(command: Command) -> Outcome {
    match command {
        Command::Demo(command) => command.run(),
        Command::Keygen(command) => command.run(),
        Command::Seal(command) => command.run(),
        Command::Verify(command) => command.run(),
        Command::Repair(command) => command.run(),
        Command::Diff(command) => command.run(),
        Command::Audit(command) => command.run(),
        Command::Sketch(command) => command.run(),
        Command::Ask(command) => command.run(),
        Command::Merge(command) => command.run(),
        Command::Inspect(command) => command.run(),
        Command::Export(command) => command.run(),
        Command::Generate(command) => command.run(),
        Command::Bench(command) => command.run(),
        Command::Monitor(command) => command.run(),
        Command::Poll(command) => command.run(),
        Command::Completions(command) => command.run(),
        Command::Man(command) => command.run(),
    }
}

fn main() -> ExitCode {
    let parsed = Cli::with_help().try_get_matches().and_then(|matches| Cli::from_arg_matches(&matches));
    let command = parsed.unwrap_or_else(|error| failure::exit_unparsed(&error)).command;
    // A panic in a worker or a dependency comes back as an error, which says it better.
    if std::env::var_os("RUST_BACKTRACE").is_none() {
        std::panic::set_hook(Box::new(|_| {}));
    }
    let only_writes = matches!(command, Command::Export(_) | Command::Generate(_) | Command::Monitor(_));
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| run(command)));
    match outcome {
        Ok(Ok(right)) => ExitCode::from(u8::from(!right)),
        Ok(Err(Failure::Library(error))) if error.kind() == ErrorKind::BrokenPipe && only_writes => ExitCode::SUCCESS,
        Ok(Err(Failure::Library(error))) => failure::fail(Some(error.kind()), &error.to_string()),
        Ok(Err(Failure::Other(message))) => failure::fail(None, &message),
        Err(_) => failure::fail(
            Some(ErrorKind::Internal),
            "an internal check failed; please report this, with the output under RUST_BACKTRACE=1",
        ),
    }
}
