//! `poll open`.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use flowseal::poll::{Identity, Kind, Number, Poll, Registry};

use super::files::write;
use crate::arguments::options::{Given, KeyOption};
use crate::outcome::Outcome;
use crate::printing::terminal::tell;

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
    pub fn run(self) -> Outcome<()> {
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
