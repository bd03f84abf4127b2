//! `poll`.

mod close;
mod files;
mod members;
mod open;
mod relay;
mod sensor;

use clap::Subcommand;

use crate::outcome::Outcome;

#[derive(Subcommand)]
pub enum PollCommand {
    /// Make a registry, and the keys of N sensors
    Enroll(members::Enroll),
    /// Make one sensor's or relay's own key, and print its public half
    Identity(members::NewIdentity),
    /// Add a public key to a registry
    Add(members::Add),
    /// Reject a member's signature from now on
    Revoke(members::Revoke),
    /// Sign a request
    Open(open::Open),
    /// Sign one sensor's answer
    Answer(sensor::Answer),
    /// Fold parts into one, in any order
    Combine(relay::Combine),
    /// Check the answers and print the result; exit 1 on tampering
    Close(close::Close),
    /// Answer every request that comes over NATS
    Serve(sensor::Serve),
    /// Combine, sign and forward parts over NATS
    Relay(relay::RelayCommand),
}

impl PollCommand {
    pub fn run(self) -> Outcome {
        match self {
            Self::Close(command) => return command.run(),
            Self::Enroll(command) => command.run(),
            Self::Identity(command) => command.run(),
            Self::Add(command) => command.run(),
            Self::Revoke(command) => command.run(),
            Self::Open(command) => command.run(),
            Self::Answer(command) => command.run(),
            Self::Combine(command) => command.run(),
            Self::Serve(command) => command.run(),
            Self::Relay(command) => command.run(),
        }
        .map(|()| true)
    }
}
