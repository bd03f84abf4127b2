//! `poll`.

mod close;
mod members;

use std::cmp::Reverse;
use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, Subcommand};
use flowseal::poll::{Identity, Kind, Number, Part, Poll, Registry, Relay, Request, Sensor};

use crate::nats::Nats;
use crate::options::{Given, KeyOption, output, refuse_replacing};
use crate::terminal::{counted, tell};
use crate::{Failure, Outcome};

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
    Open(Open),
    /// Sign one sensor's answer
    Answer(Answer),
    /// Fold parts into one, in any order
    Combine(Combine),
    /// Check the answers and print the result; exit 1 on tampering
    Close(close::Close),
    /// Answer every request that comes over NATS
    Serve(Serve),
    /// Combine, sign and forward parts over NATS
    Relay(RelayCommand),
}

fn parse_population(text: &str) -> Result<RangeInclusive<u64>, String> {
    let (least, most) = text.split_once("..").unwrap_or((text, text));
    least
        .parse()
        .and_then(|least| Ok(least..=most.parse()?))
        .map_err(|_| "write a number, or a range such as 950..1000".into())
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Open {
    /// count (how many say yes), sample (a uniform sample of the values) or order (their quantiles)
    #[arg(long)]
    kind: Kind,
    /// The fleet
    #[arg(long, value_name = "FILE")]
    registry: PathBuf,
    /// Where to write the request
    #[arg(short, long, value_name = "REQUEST")]
    output: PathBuf,
    /// What is asked, in words that the sensors understand
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    question: String,
    /// For a count: a sensor says yes only if its value is this or more
    #[arg(long, value_name = "V")]
    at_least: Option<Number>,
    /// For a count: a sensor says yes only if its value is this or less
    #[arg(long, value_name = "V")]
    at_most: Option<Number>,
    /// How many sensors are up, such as 950..1000 [default: all that are registered]
    #[arg(long, value_name = "RANGE", value_parser = parse_population)]
    population: Option<RangeInclusive<u64>>,
    /// The number of sketches [default: 512], or the expected size of a sample [default: 2048]
    #[arg(long, visible_alias = "sketches", value_name = "N")]
    size: Option<u32>,
    /// The share of the population that may seem to be missing [default: for under 1% false alarms]
    #[arg(long, value_name = "E")]
    epsilon: Option<f64>,
    /// The chance that an answer's bounds fail [default: 0.01]
    #[arg(long, value_name = "CHANCE")]
    delta: Option<f64>,
    /// For how long sensors will answer [default: 24h]
    #[arg(long, value_name = "DURATION", value_parser = flowseal::duration)]
    lifetime: Option<Duration>,
    #[command(flatten)]
    key: KeyOption,
}

impl Open {
    fn run(self) -> Outcome<()> {
        let request = Poll::new(self.kind)
            .question(self.question)
            .given(self.at_least, Poll::at_least)
            .given(self.at_most, Poll::at_most)
            .given(self.population, Poll::population)
            .given(self.size, Poll::size)
            .given(self.epsilon, Poll::epsilon)
            .given(self.delta, Poll::delta)
            .given(self.lifetime, Poll::lifetime)
            .open(&Identity::querier(&self.key.load()?), &Registry::load(&self.registry)?)?;
        write(&self.output, &request.to_bytes(), &[&self.registry])?;
        tell("opened", &format!("the {} poll {}", request.kind(), request.id()));
        Ok(())
    }
}

fn write(path: &Path, bytes: &[u8], needed: &[&PathBuf]) -> Outcome<()> {
    refuse_replacing(path, needed)?;
    Ok(output(path, None).write(bytes)?)
}

#[derive(Args)]
pub struct Signer {
    /// The sensor's key
    #[arg(long, value_name = "KEY")]
    identity: PathBuf,
    /// Where it notes what it has answered [default: KEY.answered]
    #[arg(long, value_name = "FILE")]
    ledger: Option<PathBuf>,
}

impl Signer {
    fn ledger(&self) -> PathBuf {
        self.ledger.clone().unwrap_or(self.identity.with_added_extension("answered"))
    }

    fn sensor(&self) -> Outcome<Sensor> {
        Ok(Sensor::new(Identity::load(&self.identity)?, self.ledger()))
    }
}

#[derive(Args)]
pub struct Answer {
    /// The querier's request
    request: PathBuf,
    /// An integer or a float; for a count, yes or no
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    value: Number,
    /// Where to write the answer
    #[arg(short, long, value_name = "PART")]
    output: PathBuf,
    #[command(flatten)]
    signer: Signer,
}

impl Answer {
    fn run(self) -> Outcome<()> {
        let (part, given) = self.signer.sensor()?.answer(&Request::load(&self.request)?, || Ok(self.value))?;
        if given != self.value {
            return Err(Failure::Other(format!(
                "this sensor has answered the request with {given}, and a request is single-use; open a new one"
            )));
        }
        write(&self.output, &part.to_bytes(), &[&self.request, &self.signer.ledger()])
    }
}

/// A folder stands for its files.
fn files_of(paths: &[PathBuf]) -> Outcome<Vec<PathBuf>> {
    let list = |path: &PathBuf| -> std::io::Result<Vec<_>> {
        let entries = path
            .read_dir()?
            .filter(|entry| !entry.as_ref().is_ok_and(|entry| entry.file_name().as_encoded_bytes().starts_with(b".")));
        entries.map(|entry| Ok(entry?.path())).collect()
    };
    let failed = |path: &PathBuf, cause| Failure::Other(format!("cannot list {}: {cause}", path.display()));
    let lists = paths.iter().map(|path| {
        if path.is_dir() { list(path).map_err(|cause| failed(path, cause)) } else { Ok(vec![path.clone()]) }
    });
    Ok(lists.collect::<Outcome<Vec<_>>>()?.concat())
}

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

impl Combine {
    fn run(self) -> Outcome<()> {
        let (registry, files) = (self.registry.as_ref().map(Registry::load).transpose()?, files_of(&self.parts)?);
        let (mut relay, mut dropped) = (None, 0);
        let mut parts = Vec::from_iter(files.iter().map(|path| (path, Part::load(path))));
        // The first part decides the poll, so it must not be a stray one.
        let poll_of = |part: &flowseal::Result<Part>| part.as_ref().ok().map(|part| part.request().id());
        let mut answers = HashMap::new();
        parts.iter().for_each(|(_, part)| *answers.entry(poll_of(part)).or_insert(0) += 1);
        parts.sort_by_cached_key(|(_, part)| Reverse(answers[&poll_of(part)]));
        for (path, part) in parts {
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
        let relay =
            relay.filter(|_| dropped < files.len()).ok_or(Failure::Other("there is no part to combine".into()))?;
        let part = self.identity.as_ref().map_or(Ok(relay.part()), |path| relay.sign(&Identity::load(path)?))?;
        self.keep.iter().try_for_each(|folder| relay.keep_inputs(folder))?;
        write(&self.output, &part.to_bytes(), &Vec::from_iter(&self.registry))?;
        tell("combined", &format!("{}, and left out {dropped}", counted((files.len() - dropped) as u64, "part")));
        Ok(())
    }
}

#[derive(Args)]
pub struct Serve {
    /// What it answers
    #[arg(long, value_name = "V", allow_hyphen_values = true, required_unless_present = "value_file")]
    value: Option<Number>,
    /// Read the value from this file for each request instead
    #[arg(long, value_name = "FILE", conflicts_with = "value")]
    value_file: Option<PathBuf>,
    /// Send through these relays [default: straight to the querier]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    via: Vec<String>,
    #[command(flatten)]
    signer: Signer,
    #[command(flatten)]
    nats: Nats,
}

impl Serve {
    fn run(self) -> Outcome<()> {
        let value = || self.value.map_or_else(|| Number::load(self.value_file.clone().unwrap_or_default()), Ok);
        Ok(flowseal::poll::network::serve(
            &self.nats.broker("answering".into())?,
            &self.signer.sensor()?,
            &self.via,
            value,
        )?)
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
    fn run(self) -> Outcome<()> {
        let (identity, registry) = (Identity::load(&self.identity)?, Registry::load(&self.registry)?);
        Ok(flowseal::poll::network::relay(
            &self.nats.broker(format!("relaying as {}", self.name))?,
            &identity,
            &registry,
            &self.name,
            &self.via,
        )?)
    }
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
