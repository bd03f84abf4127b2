//! What may be told about a seal. Nothing here depends on its fingerprints.

use std::fmt;
use std::time::Duration;

use super::bases::BaseIn;
use super::stored::{Body, Seal, Settings};
use super::timeline::Stretch;
use crate::column::{Cell, ColumnType, HEAD_BYTES, TimeRange, Value, spell_duration};
use crate::query::hidden_name;
use crate::store::{Positions, Provenance, RateGuess, Stored};
use crate::synopsis::{Scheme, Tolerance};

/// What a seal may tell: everything but its fingerprints.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SealInfo {
    /// The [`Key::id`](crate::Key::id) of its key.
    pub key_id: String,
    /// Its base synopsis.
    pub scheme: Scheme,
    /// How many independent copies of that it has.
    pub repetitions: u32,
    /// The further options that it was made with, as they are written on the command line.
    pub options: Vec<String>,
    /// The rows or IP packets read, before any `WHERE`.
    pub rows: u64,
    /// Frames that had no IP header.
    pub skipped_frames: u64,
    /// Whether [`lost_packets`](Self::lost_packets) counts the records of flow exports or of a topic.
    pub loses_records: bool,
    /// Packets that a live capture dropped.
    pub lost_packets: u64,
    /// From the earliest row to the latest, where rows have a time.
    pub time: Option<TimeRange>,
    /// The runs that were merged into it.
    pub parts: usize,
    /// Its queries.
    pub queries: Vec<QueryInfo>,
    /// The length of its periods, if it has any.
    pub every: Option<Duration>,
    /// The periods that hold rows and have not expired.
    pub periods: Vec<PeriodInfo>,
    /// Times in which a live capture was not running, or lost packets that it could not place.
    pub gaps: Vec<TimeRange>,
    /// Times in which flow records got a guess for their sampling rate, each with the first such rate and whose it is.
    pub guessed_rates: Vec<(TimeRange, String)>,
    /// What was missing from the input.
    pub warnings: Vec<String>,
    /// How far it has followed a log, written as [`Verdict::as_of`](crate::Verdict::as_of) is.
    pub position: Option<String>,
    /// Whether the run that follows that log had not ended at the last save.
    pub is_following: bool,
}

/// One query of a seal.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct QueryInfo {
    /// As it was given.
    pub sql: String,
    /// The query to give the server. It is the same, unless the answer is derived from a base of sums by key, or
    /// the stream had so many groups with zeros or NULLs that only a witness can show them.
    /// For several [`bases`](Self::bases), it has a statement for each, with `;` and a line break between.
    pub server_sql: String,
    /// The name and the type of each column of that. This and the next two are of the first base of the stream.
    pub columns: Vec<(String, ColumnType)>,
    /// The rows that passed its `WHERE`.
    pub tuples: u64,
    /// Each aggregate's name and grand total.
    pub totals: Vec<(String, Value)>,
    /// The most wrong groups that pass and the fewest that fail, under a tolerance.
    pub band: Option<(u64, u64)>,
    /// Each table that it joins: its name, its rows, and a digest of the columns that were read.
    pub tables: Vec<(String, u64, String)>,
    /// The tables of counts and sums that it is verified through, in the order in which their witnesses are given.
    pub bases: Vec<BaseInfo>,
    /// How the answer follows from those: a line for each step, with its inputs indented under it. It is empty for a
    /// query that needs no witness.
    pub plan: Vec<String>,
}

/// One base of a query.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BaseInfo {
    /// The position by which [`Verifier::query`](crate::Verifier::query) chooses it for a repair or a diff. A base of
    /// trusted tables alone has none.
    pub position: Option<usize>,
    /// The query to give the server for its witness.
    pub server_sql: String,
    /// The rows that it stands for.
    pub tuples: u64,
}

/// One period of a seal.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PeriodInfo {
    /// Its start and its end.
    pub time: TimeRange,
    /// The rows in it.
    pub rows: u64,
    /// Packets that a live capture dropped in it.
    pub lost_packets: u64,
    /// Whether a live capture missed part of it.
    pub interrupted: bool,
    /// Whether some of its flow records got a guess for their sampling rate.
    pub guessed_rate: bool,
    /// Whether it lies far from the others with few rows, as a wrong clock would put it.
    pub stray: bool,
}

impl Seal {
    /// The options that it was made with, as they are written on the command line.
    pub(crate) fn options(&self) -> Vec<String> {
        let Settings { extras, periods, time, .. } = &self.body.settings;
        let shapes = &self.body.shapes;
        let mut options = Vec::new();
        if let Some(shape) = shapes.iter().find(|shape| shape.dialect.traits().is_engine) {
            options.push(format!("--dialect {}", shape.dialect));
        }
        if let Some(name) = &shapes[0].collation {
            options.push(format!("--collation {name}"));
        }
        if shapes.iter().any(|shape| !shape.wide.is_empty()) {
            options.push("--wide".into());
        }
        if let Some(tolerance) = extras.tolerance {
            let name = if let Tolerance::Exact(_) = tolerance { "tolerate" } else { "tolerate-about" };
            let grid = tolerance.grid();
            options.push(format!("--{name} {} --delta {:e} --layers {}", grid.groups, extras.delta, grid.layers));
        }
        if extras.estimate {
            options.push("--estimate-errors".into());
        }
        if let Some(grid) = extras.peeling {
            options.push(format!("--repair {}", grid.groups));
        }
        if let Some(grid) = extras.locating {
            options.push(format!("--locate {} --layers {}", grid.groups, grid.layers));
        }
        if extras.recovery.bytes() > HEAD_BYTES {
            options.push(format!("--repair-text {}", extras.recovery.bytes()));
        }
        if let Some(periods) = periods {
            options.push(format!("--every {}", spell_duration(periods.every)));
        }
        if let Some(time) = time {
            options.push(format!("--time {time}"));
        }
        options
    }

    fn query_info(&self, query: usize) -> QueryInfo {
        let shape = &self.body.shapes[query];
        let extras = &self.body.settings.extras;
        let base = self.base(query);
        let own = shape.outputs.iter().map(|output| (output.name().into(), output.kind));
        let hidden = self.hidden_columns[query].iter().map(|&id| (hidden_name(id), ColumnType::Integer));
        let tables = shape.tables.iter().map(|table| (table.name.clone(), table.rows, hex::encode(table.digest)));
        let mut totals = Vec::new();
        for (output, total) in shape.aggregates().zip(&base.totals) {
            totals.push((output.name().into(), Value::from_cell(&Cell::Number(total.sum), output.kind)));
        }
        let band = extras.tolerance.map(|tolerance| tolerance.band(extras.delta));
        let base_info = |own: BaseIn| BaseInfo {
            position: if own.table.is_none() { Some(own.base) } else { None },
            server_sql: own.witness_sql(),
            tuples: own.seal.base(own.base).tuples,
        };
        let bases = Vec::from_iter(self.bases_of(query).into_iter().flatten().map(base_info));
        let composition = shape.composition.as_ref();
        let derivation = composition.map(|own| &own.derivation).or(shape.derivation.as_ref());
        let name_of = |at: usize| if bases.len() == 1 { "the witness".into() } else { format!("witness {}", at + 1) };
        QueryInfo {
            sql: composition.map_or(&shape.sql, |own| &own.sql).clone(),
            server_sql: Vec::from_iter(bases.iter().map(|base| &base.server_sql[..])).join(";\n"),
            plan: derivation.filter(|own| !own.lists_rows()).map_or(Vec::new(), |own| own.steps(&name_of)),
            bases,
            tables: tables.collect(),
            columns: own.chain(hidden).collect(),
            tuples: base.tuples,
            totals,
            band: band.map(|(passes, fails, _)| (passes, fails)),
        }
    }

    /// Describes the seal without giving anything secret away.
    pub fn info(&self) -> SealInfo {
        let Body { settings, timeline, provenance: Provenance { tally, guessed_rates, .. }, .. } = &self.body;
        let credible = settings.periods.and_then(|periods| timeline.credible(periods)).unwrap_or(0..0);
        let every = settings.periods.map_or(0, |periods| periods.every);
        let period = |(&period, stretch): (&i128, &Stretch)| PeriodInfo {
            time: TimeRange::of_periods(period..period + 1, every),
            rows: stretch.rows,
            lost_packets: stretch.lost,
            interrupted: timeline.is_interrupted(Some(period * every..(period + 1) * every)),
            guessed_rate: guessed_rates.first_in(Some(&(period * every..(period + 1) * every))).is_some(),
            stray: !credible.contains(&period),
        };
        let guess = |guess: &RateGuess| (TimeRange::of_periods(guess.time.clone(), 1), guess.rate.clone());
        let recent = self.body.provenance.recent.as_ref();
        SealInfo {
            key_id: self.key.id(),
            scheme: settings.scheme,
            repetitions: settings.repetitions,
            options: self.options(),
            rows: self.rows(),
            skipped_frames: tally.skipped,
            loses_records: self.body.provenance.lost_records,
            lost_packets: timeline.stretches().map(|stretch| stretch.lost).fold(0, u64::saturating_add),
            time: tally.span.map(TimeRange::of_rows),
            parts: self.body.provenance.parts.len(),
            queries: (0..self.query_count()).map(|query| self.query_info(query)).collect(),
            every: settings.periods.map(|periods| Duration::from_nanos(periods.every as u64)),
            periods: timeline.periods.iter().map(period).collect(),
            gaps: timeline
                .gaps
                .iter()
                .filter(|gap| gap.is_inside)
                .map(|gap| TimeRange::of_periods(gap.time.clone(), 1))
                .collect(),
            guessed_rates: guessed_rates.guesses.iter().map(guess).collect(),
            warnings: self.body.provenance.warnings.clone(),
            position: recent.and(self.body.provenance.position.as_ref()).map(|own| Positions::of(own).to_string()),
            is_following: recent.is_some_and(|recent| recent.is_running),
        }
    }
}

impl fmt::Debug for Seal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Seal").field(&self.info()).finish()
    }
}
