//! A relay's commands: `poll combine` and `poll relay`.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::path::PathBuf;

use clap::Args;
use flowseal::poll::{Identity, Part, Registry, Relay};

use super::files::{files_of, write};
use crate::arguments::nats::Nats;
use crate::outcome::{Failure, Outcome};
use crate::printing::terminal::{counted, tell};

#[derive(Args)]
pub struct Combine {
    /// Answers, combined parts, or folders of them
    #[arg(value_name = "PART", required = true)]
    parts: Vec<PathBuf>,
    /// Where to write the combined part
    #[arg(short, long, value_name = "PART")]
    output: PathBuf,
    /// Check the parts, and leave out those that fail
    #[arg(long, value_name = "FILE")]
    registry: Option<PathBuf>,
    /// Sign the combined part with this key, so that a failed poll can be traced
    #[arg(long, value_name = "KEY", requires = "registry")]
    identity: Option<PathBuf>,
    /// Keep other relays' signed parts in this folder, as evidence
    #[arg(long, value_name = "DIR", requires = "identity")]
    keep: Option<PathBuf>,
}

/// Loads the parts, those of the commonest poll first. The first part decides the poll, so it must be no stray one.
fn load_commonest_first(files: &[PathBuf]) -> Vec<(&PathBuf, flowseal::Result<Part>)> {
    let mut parts = Vec::from_iter(files.iter().map(|path| (path, Part::load(path))));
    let poll_of = |part: &flowseal::Result<Part>| part.as_ref().ok().map(|part| part.request().id());
    let mut answers = HashMap::new();
    for (_, part) in &parts {
        *answers.entry(poll_of(part)).or_insert(0) += 1;
    }
    parts.sort_by_cached_key(|(_, part)| Reverse(answers[&poll_of(part)]));
    parts
}

impl Combine {
    pub fn run(self) -> Outcome<()> {
        let registry = self.registry.as_ref().map(Registry::load).transpose()?;
        let files = files_of(&self.parts)?;
        let mut relay = None;
        let mut dropped = 0;
        for (path, part) in load_commonest_first(&files) {
            let added = part.map_err(|error| error.to_string()).and_then(|part| {
                let mut add = || match (&mut relay, &registry) {
                    (Some(relay), _) => Relay::add(relay, &part),
                    (None, Some(registry)) => relay.insert(Relay::checking(part.request(), registry)?).add(&part),
                    (None, None) => relay.insert(Relay::new(part.request())).add(&part),
                };
                add().map_err(|error| format!("{}: {error}", path.display()))
            });
            match added {
                Ok(_) => {}
                Err(why) if registry.is_some() && path.exists() => {
                    tell("warning", &format!("left out {why}"));
                    dropped += 1;
                }
                Err(why) => return Err(Failure::Other(why)),
            }
        }

        let relay = match relay {
            Some(relay) if dropped < files.len() => relay,
            _ => return Err(Failure::other("there is no part to combine")),
        };
        let part = match &self.identity {
            Some(path) => relay.sign(&Identity::load(path)?)?,
            None => relay.part(),
        };
        if let Some(folder) = &self.keep {
            relay.keep_inputs(folder)?;
        }
        write(&self.output, &part.to_bytes(), &Vec::from_iter(&self.registry))?;
        tell("combined", &format!("{}, and left out {dropped}", counted((files.len() - dropped) as u64, "part")));
        Ok(())
    }
}

#[derive(Args)]
pub struct RelayCommand {
    /// What sensors and other relays call it in their --via
    #[arg(long)]
    name: String,
    /// The relay's key
    #[arg(long, value_name = "KEY")]
    identity: PathBuf,
    /// The fleet; restart the relay when that changes
    #[arg(long, value_name = "FILE")]
    registry: PathBuf,
    /// Send on through these relays [default: straight to the querier]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    via: Vec<String>,
    #[command(flatten)]
    nats: Nats,
}

impl RelayCommand {
    pub fn run(self) -> Outcome<()> {
        let identity = Identity::load(&self.identity)?;
        let registry = Registry::load(&self.registry)?;
        Ok(flowseal::poll::network::relay(
            &self.nats.broker(format!("relaying as {}", self.name))?,
            &identity,
            &registry,
            &self.name,
            &self.via,
        )?)
    }
}
