//! `poll close`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use flowseal::object;
use flowseal::poll::{Blame, Findings, Kind, Number, Part, Reading, Registry, Request};
use flowseal::report::Report;

use super::files::files_of;
use crate::arguments::nats::Nats;
use crate::arguments::options::parse_share;
use crate::outcome::Outcome;
use crate::printing::answer::spell_confidence;
use crate::printing::report::{Entry, Format, Sheet, facts};
use crate::printing::terminal::{counted, print, tell};

fn parse_range(text: &str) -> Result<(Number, Number), String> {
    let ends = text.split_once("..").and_then(|(least, most)| least.parse().ok().zip(most.parse().ok()));
    ends.filter(|(least, most)| least <= most).ok_or("write a range such as 10..99.5, the lower end first".into())
}

#[derive(Args)]
pub struct Close {
    /// The request
    request: PathBuf,
    /// What has arrived: parts, or folders of them. With --nats, the request is sent and they are gathered
    #[arg(value_name = "PART", required_unless_present = "nats", conflicts_with = "nats")]
    parts: Vec<PathBuf>,
    /// The fleet
    #[arg(long, value_name = "FILE")]
    registry: PathBuf,
    /// The inputs that relays kept, to trace a failure with
    #[arg(long, value_name = "DIR", conflicts_with = "nats")]
    evidence: Vec<PathBuf>,
    /// How to print the result
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    questions: Questions,
    #[command(flatten)]
    nats: Nats,
    /// How long to gather answers
    #[arg(long, value_name = "DURATION", default_value = "3s", value_parser = flowseal::duration)]
    wait: Duration,
}

#[derive(Args)]
#[command(next_help_heading = "Questions for sample and order [default: the median]")]
struct Questions {
    /// Quantiles, such as 0.5 or 99%
    #[arg(long, value_name = "Q", value_delimiter = ',', value_parser = parse_share)]
    quantile: Vec<f64>,
    /// How many sensors have a value below V
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    rank: Vec<Number>,
    /// How many have one from A to B, both included
    #[arg(long, value_name = "A..B", allow_hyphen_values = true, value_parser = parse_range)]
    count: Vec<(Number, Number)>,
    /// The median distance from the median
    #[arg(long)]
    mad: bool,
    /// The mean without this share of the sensors at each end
    #[arg(long, value_name = "SHARE", value_parser = parse_share)]
    trimmed_mean: Option<f64>,
    /// The values that this share of the sensors have
    #[arg(long, value_name = "SHARE", value_parser = parse_share)]
    frequent: Option<f64>,
    /// List the sample itself instead
    #[arg(long, conflicts_with_all = ["quantile", "rank", "count", "mad", "trimmed_mean", "frequent"])]
    list: bool,
}

impl Questions {
    fn rows(&self, kind: Kind, findings: &Findings) -> flowseal::Result<Vec<(String, Reading)>> {
        let mut rows =
            Vec::from_iter(self.quantile.iter().map(|&share| (format!("quantile {share}"), findings.quantile(share))));
        rows.extend(self.rank.iter().map(|&value| (format!("rank of {value}"), findings.count(..value))));
        rows.extend(
            self.count.iter().map(|&(least, most)| (format!("count of {least}..{most}"), findings.count(least..=most))),
        );
        if self.mad {
            rows.push(("mad".into(), findings.mad()));
        }
        if let Some(share) = self.trimmed_mean {
            rows.push((format!("trimmed mean {share}"), findings.trimmed_mean(share)));
        }
        match self.frequent {
            Some(share) => rows.extend(
                findings.frequent(share)?.into_iter().map(|(value, count)| (format!("count of {value}"), Ok(count))),
            ),
            None if rows.is_empty() && kind == Kind::Count => rows.push(("yes".into(), findings.yes())),
            None if rows.is_empty() => rows.push(("quantile 0.5".into(), findings.quantile(0.5))),
            None => {}
        }
        rows.into_iter().map(|(name, reading)| Ok((name, reading?))).collect()
    }

    fn answer(&self, kind: Kind, findings: &Findings) -> flowseal::Result<(Sheet, Vec<Report>)> {
        if self.list {
            let sample = findings.sample()?;
            let sheet = Sheet::new(
                ["sensor", "value"],
                sample.iter().map(|(sensor, value)| vec![Entry::word(sensor), Entry::word(value)]),
            );
            return Ok((
                sheet,
                sample.iter().map(|(sensor, value)| object! { "sensor": sensor.to_string(), "value": value }).collect(),
            ));
        }
        let rows = self.rows(kind, findings)?;
        let line = |(name, reading): &(String, Reading)| {
            let numbers = [Some(reading.estimate), reading.lower, reading.upper]
                .map(|number| number.map_or(Entry::Blank, Entry::word));
            [Entry::word(name)].into_iter().chain(numbers).collect()
        };
        let object = |(name, reading): &(String, Reading)| {
            object! {
                "key": object! { "statistic": name },
                "estimate": reading.estimate,
                "lower": reading.lower,
                "upper": reading.upper,
            }
        };
        Ok((
            Sheet::new(["statistic", "estimate", "lower", "upper"], rows.iter().map(line)),
            rows.iter().map(object).collect(),
        ))
    }
}

fn load(paths: &[PathBuf]) -> Outcome<Vec<Part>> {
    Ok(files_of(paths)?.iter().map(Part::load).collect::<Result<_, _>>()?)
}

impl Close {
    fn examine(&self, request: &Request, registry: &Registry) -> Outcome<(Findings, Vec<Blame>)> {
        if self.parts.is_empty() {
            return Ok(flowseal::poll::network::ask(
                &self.nats.broker("asking".into())?,
                request,
                registry,
                self.wait,
            )?);
        }
        let parts = load(&self.parts)?;
        let findings = request.close(registry, &parts)?;
        let blames = if findings.ok { Vec::new() } else { request.trace(registry, &parts, &load(&self.evidence)?) };
        Ok((findings, blames))
    }

    pub fn run(self) -> Outcome {
        let request = Request::load(&self.request)?;
        let (findings, blames) = self.examine(&request, &Registry::load(&self.registry)?)?;
        let complaints = findings.reasons.iter().map(|reason| ("reason", reason.clone()));
        let complaints = Vec::from_iter(complaints.chain(blames.iter().map(|blame| ("traced", blame.account.clone()))));
        let (sheet, rows) = if findings.ok {
            self.questions.answer(request.kind(), &findings)?
        } else {
            let lines = complaints.iter().map(|(label, line)| vec![Entry::word(label), Entry::word(line)]);
            (Sheet::new(["finding", "account"], lines), Vec::new())
        };

        let blame = |blame: &Blame| {
            object! {
                "relay": blame.relay.to_string(),
                "offence": blame.offence.to_string(),
                "account": blame.account,
            }
        };
        let json = || {
            object! {
                "ok": findings.ok,
                "request": request.id(),
                "kind": request.kind().to_string(),
                "question": request.question(),
                "rows": rows,
                "confidence": findings.confidence,
                "sensors": findings.sensors,
                "witnesses": findings.witnesses,
                "signatures": findings.signatures,
                "reasons": findings.reasons,
                "traced": Report::array(blames.iter().map(blame)),
            }
        };
        print(match self.format {
            Format::Table if !findings.ok => {
                facts("FAILED: the answers were tampered with, or too many are missing", complaints)
            }
            format => format.choose(&sheet, json),
        })?;
        if findings.ok {
            let signatures = counted(findings.signatures as u64, "signature");
            let sensors = counted(findings.sensors, "sensor");
            let confidence = spell_confidence(findings.confidence);
            tell("verified", &format!("{signatures}, standing for {sensors}; {confidence}"));
        }
        Ok(findings.ok)
    }
}
