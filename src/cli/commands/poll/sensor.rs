//! A sensor's commands: `poll answer` and `poll serve`.

use std::path::PathBuf;

use clap::Args;
use flowseal::poll::{Identity, Number, Request, Sensor};

use super::files::write;
use crate::arguments::nats::Nats;
use crate::outcome::{Failure, Outcome};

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
    pub fn run(self) -> Outcome<()> {
        let (part, given) = self.signer.sensor()?.answer(&Request::load(&self.request)?, || Ok(self.value))?;
        if given != self.value {
            return Err(Failure::Other(format!(
                "this sensor has answered the request with {given}, and a request is single-use; open a new one"
            )));
        }
        write(&self.output, &part.to_bytes(), &[&self.request, &self.signer.ledger()])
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
    pub fn run(self) -> Outcome<()> {
        let value = || match self.value {
            Some(value) => Ok(value),
            None => Number::load(self.value_file.clone().unwrap_or_default()),
        };
        let broker = self.nats.broker("answering".into())?;
        Ok(flowseal::poll::network::serve(&broker, &self.signer.sensor()?, &self.via, value)?)
    }
}
