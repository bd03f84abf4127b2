//! The list of commands.

use clap::{CommandFactory, Parser, Subcommand};

use crate::commands::{ask, audit, bench, demo, diff, inspect, manual, monitor, poll, seal, sketch, tables, verify};
use crate::help;
use crate::outcome::Outcome;

/// Seal a stream of packets or rows, then verify another system's answer to a query.
#[derive(Parser)]
#[command(name = "flowseal", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

impl Cli {
    pub fn with_help() -> clap::Command {
        help::arranged(Self::command())
    }
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "a process has one")]
pub enum Command {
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
    /// Drop the slot that a seal of PostgreSQL's log has made
    DropSlot(seal::DropSlot),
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
    /// Measure the rate and the latency of sealing, or the rate of verifying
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

pub fn run(command: Command) -> Outcome {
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
        Command::DropSlot(command) => command.run(),
        Command::Inspect(command) => command.run(),
        Command::Export(command) => command.run(),
        Command::Generate(command) => command.run(),
        Command::Bench(command) => command.run(),
        Command::Monitor(command) => command.run(),
        Command::Poll(command) => command.run(),
        Command::Completions(command) => command.run(Cli::with_help()),
        Command::Man(command) => command.run(Cli::with_help()),
    }
}
