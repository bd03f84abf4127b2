//! Options for verifying, and the order of the steps.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::Verdict;
use super::claim::{Claim, Offload, Reading};
use super::collect::collect;
use super::derive::Deriver;
use super::header::{header, hidden_columns_in};
use super::hidden::{HiddenPlan, HiddenValues, ZeroRules};
use super::hints::hints;
use super::judge::{SealedQuery, judge};
use super::screen::Screen;
use super::wrong_groups::Mend;
use crate::column::{Collation, ColumnType, NANOS_PER_SECOND, Request, Value, nanos_of};
use crate::error::{Error, ErrorKind, Result, choose, printable};
use crate::pipeline::Workers;
use crate::query::{Dialect, Shape, Statement, base_sql};
use crate::seal::{Body, Seal, Sealed, Span, Stretch};
use crate::simd::Kernel;
use crate::source::{Account, Encoding, Input, Replay, TsvDialect, match_names};
use crate::synopsis::{Accumulator, HiddenId, Synopsis};

/// Where a result's synopsis is computed. The verdict is the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Device {
    /// A hardware GPU where it can pay, and otherwise the CPU.
    #[default]
    Auto,
    /// The CPU.
    Cpu,
    /// Any adapter, even one that runs in software.
    Gpu,
}

impl FromStr for Device {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("device", name, &[("auto", Self::Auto), ("cpu", Self::Cpu), ("gpu", Self::Gpu)])
    }
}

/// Checks results against a [`Seal`]. Made by [`Seal::verifier`].
#[derive(Clone)]
pub struct Verifier<'s> {
    pub(super) seal: &'s Seal,
    pub(super) query: Option<usize>,
    pub(super) additive: bool,
    pub(super) any_order: bool,
    collation: Option<Collation>,
    device: Device,
    pub(super) workers: Workers,
    pub(super) memory: usize,
    from: Option<i128>,
    to: Option<i128>,
    last: Option<Duration>,
}

/// A verdict, and what a repair needs beside it.
pub(super) struct Findings<'s> {
    pub verdict: Verdict,
    pub mends: Vec<Mend>,
    pub reading: Reading<'s>,
    pub account: Account,
    pub deriver: Option<Deriver>,
    /// Whether the result may have a group of zeros or a NULL wrong, in a way that only a witness would show.
    pub needs_witness: bool,
    /// Whether a witness lacks hidden bands that its floats need.
    pub has_coarse_floats: bool,
}

impl<'s> Verifier<'s> {
    fn new(seal: &'s Seal) -> Self {
        let workers = Workers::default();
        Self {
            seal,
            query: None,
            additive: false,
            any_order: false,
            collation: None,
            device: Device::Auto,
            workers,
            memory: 128 << 20,
            from: None,
            to: None,
            last: None,
        }
    }

    setters! {
        /// Which of the seal's queries, from 0. By default the result's header tells.
        query(index: usize) => query = Some(index);
        /// Accepts a group that is split over several rows, as deltas and unmerged parts are.
        additive(accepted: bool) => additive = accepted;
        /// Accepts the rows in any order, whatever the query's `ORDER BY` asks.
        any_order(accepted: bool) => any_order = accepted;
        /// The order in which the server puts text. By default it is the seal's, or else any common one.
        collation(collation: Collation) => collation = Some(collation);
        /// Where to compute.
        device(device: Device) => device = device;
        /// The CPU's instruction set.
        kernel(kernel: Kernel) => workers.kernel = kernel;
        /// The number of workers; by default one for each CPU.
        threads(count: usize) => workers.threads = Some(count);
        /// Is told the bytes read so far, and in all where that is known, from any thread.
        progress(report: impl Fn(u64, Option<u64>) + Send + Sync + 'static) => workers.progress = Some(Arc::new(report));
        /// The bytes of digests held for an unsorted result before they spill to disk; 128 MiB by default.
        spill_after(bytes: usize) => memory = bytes;
        /// Checks only the periods from this instant on.
        from(start: SystemTime) => from = Some(nanos_of(start));
        /// Checks only the periods before this instant.
        to(end: SystemTime) => to = Some(nanos_of(end));
        /// Checks only this much time, up to the end of the seal's newest period.
        last(length: Duration) => last = Some(length);
    }

    /// The periods that are checked, unless that is the whole stream.
    pub(super) fn range(&self) -> Result<Option<Range<i128>>> {
        let ends = self.span()?.map(|span| self.seal.window(Some(span))).transpose()?.and_then(|sealed| sealed.time);
        Ok(ends.and_then(|time| {
            if let (Value::Timestamp(start), Value::Timestamp(end)) = (time.start, time.end) {
                Some(start..end)
            } else {
                None
            }
        }))
    }

    /// A server is asked for the base. Its reply goes to a temporary file, since a wrong one is read again.
    pub(super) fn fetched<'a>(&self, input: Input<'a>) -> Result<Replay<'a>> {
        let Some(server) = input.as_server() else { return input.replayable() };
        let Body { shapes, settings, timeline, provenance } = &self.seal.body;
        let query = self
            .named_query()?
            .ok_or_else(|| Error::usage(format!("the seal has several queries; give --query 1 to {}", shapes.len())))?;
        let shape = &shapes[query];
        let hidden = if self.additive { &[] } else { &self.seal.hidden_columns[query][..] };
        let range = self.range()?;
        let periods = settings
            .periods
            .and_then(|own| {
                Some(
                    timeline.periods.first_key_value()?.0 * own.every
                        ..(timeline.periods.last_key_value()?.0 + 1) * own.every,
                )
            })
            .filter(|_| !timeline.has_expired());
        let whole = range.clone().or(periods).or(provenance.tally.span.map(|(first, last)| {
            first - first.rem_euclid(NANOS_PER_SECOND)..last - last.rem_euclid(NANOS_PER_SECOND) + NANOS_PER_SECOND
        }));
        let reply = server.ask(shape.beyond.dialect, &|dialect, _| match (&input.settings.server_query, &whole) {
            (None, _) => base_sql(shape, hidden, settings.time.as_deref().zip(range.as_ref()), server.table(), dialect),
            (Some(sql), Some(ends)) => {
                Ok([("{from}", ends.start), ("{to}", ends.end)].iter().fold(sql.clone(), |sql, (mark, end)| {
                    sql.replace(&format!("'{mark}'"), mark).replace(mark, &dialect.literal(&Value::Timestamp(*end)))
                }))
            }
            (Some(sql), None) if sql.contains("{from}") || sql.contains("{to}") => Err(Error::usage(
                "--server-query has {from} or {to}, but the seal has no times; seal with --every, or leave them out",
            )),
            (Some(sql), None) => Ok(sql.clone()),
        })?;
        let engine = Some(reply.engine);
        input.replied(reply).replayable().map(|mut replay| {
            replay.engine = engine;
            replay
        })
    }

    pub(super) fn between(self, time: Range<i128>) -> Self {
        Self { from: Some(time.start), to: Some(time.end), last: None, ..self }
    }

    pub(super) fn span(&self) -> Result<Option<Span>> {
        match (self.from, self.to, self.last) {
            (None, None, last) => Ok(last.map(|length| Span::Last(length.as_nanos() as i128))),
            (from, to, None) => Ok(Some(Span::Between(from, to))),
            _ => Err(Error::usage("give --last, or --from and --to, not both")),
        }
    }

    /// The query that was named, or the only one.
    pub(super) fn named_query(&self) -> Result<Option<usize>> {
        match (self.query, self.seal.body.shapes.len()) {
            (Some(index), count) if index >= count => Err(Error::usage(format!(
                "the seal has no query {}; give --query 1 to {count}",
                index.saturating_add(1)
            ))),
            (named, count) => Ok(named.or((count == 1).then_some(0))),
        }
    }

    pub(super) fn choose_query(&self, result: &Replay) -> Result<usize> {
        let shapes = &self.seal.body.shapes;
        if let Some(index) = self.named_query()? {
            return Ok(index);
        }
        let mut fitting = Vec::new();
        for (index, requests) in shapes.iter().map(Shape::requests).enumerate() {
            let names = header(result, &requests)?;
            let derivation =
                shapes[index].rewritten.as_ref().map(|_| Statement::derivation(&shapes[index])).transpose()?;
            let answer = derivation.map(|own| {
                Vec::from_iter(
                    own.columns.into_iter().map(|column| Request { names: column.names, ..requests[0].clone() }),
                )
            });
            let hidden = hidden_columns_in(result, &shapes[index], &self.seal.hidden_columns[index])?.len();
            let fits = |requests: &Vec<Request>| {
                names.len() == requests.len() + hidden && match_names(&names, requests).iter().all(Option::is_some)
            };
            if fits(&requests) || answer.as_ref().is_some_and(fits) {
                fitting.push(index);
            }
        }
        match fitting[..] {
            [index] => Ok(index),
            _ => Err(Error::usage(format!(
                "the header of {} does not tell which query it answers; give --query 1 to {}",
                result.name,
                shapes.len()
            ))),
        }
    }

    /// The server's collation, if the user has named it now or when sealing.
    pub(super) fn known_collation(&self, query: usize) -> Result<Option<Collation>> {
        let sealed = self.seal.body.shapes[query].details.collation.as_deref().map(str::parse).transpose()?;
        match (sealed, self.collation) {
            (Some(sealed), Some(given)) if sealed != given => {
                Err(Error::usage(format!("the seal was made with --collation {sealed}; leave the option out")))
            }
            _ => Ok(sealed.or(self.collation)),
        }
    }

    /// The hidden sums that a result has as columns.
    pub(super) fn hidden_columns_of(&self, query: usize, result: &Replay) -> Result<Vec<HiddenId>> {
        hidden_columns_in(result, &self.seal.body.shapes[query], &self.seal.hidden_columns[query])
    }

    /// For a result with these hidden columns, from an engine with this dialect as far as that is known.
    pub(super) fn reading(
        &self,
        query: usize,
        window: &Stretch,
        columns: &[HiddenId],
        engine: Dialect,
    ) -> Result<Reading<'s>> {
        let shape = &self.seal.body.shapes[query];
        let layout = &self.seal.layouts[query];
        let sealed = &window.records[query].base;
        let mut plan = HiddenPlan::unused();
        let mut zeros = None;
        if !self.additive {
            plan = HiddenPlan::new(shape, layout, sealed, &window.hidden[query], columns);
            zeros = Some(ZeroRules::new(shape, layout, sealed, &plan, engine)?);
        }
        let hidden = HiddenValues::new(plan, layout, self.workers.backend()?);
        Reading::new(
            shape,
            layout,
            Screen::new(shape, layout, sealed, hidden, zeros),
            self.workers.clone(),
            self.memory,
        )
    }

    pub(super) fn blank(&self, query: usize, sealed: &Sealed) -> Verdict {
        let warning = sealed.shortfall().map(|missed| format!("the capture {missed} in this time"));
        let (provenance, timeline) = (&self.seal.body.provenance, &self.seal.body.timeline);
        let skipped = provenance.tally.skipped;
        let misread = (skipped > timeline.stretches().fold(0, |rows, own| own.rows.saturating_add(rows))).then(|| {
            format!("most frames ({skipped}) had no IP header and were not sealed; check the capture's link type")
        });
        Verdict {
            time: sealed.time.clone(),
            lost_packets: sealed.stretch.lost,
            warnings: provenance.warnings.iter().cloned().chain(warning).chain(misread).collect(),
            ..Verdict::blank(query, &self.seal.body.shapes[query])
        }
    }

    /// Checks a base, and refuses to pass it while only a witness could settle it. `prepare` may change how it is read.
    pub(super) fn examine(
        &self,
        query: usize,
        result: &Replay,
        prepare: &dyn Fn(&mut Reading),
    ) -> Result<Findings<'s>> {
        let findings = self.examine_in_part(query, result, prepare)?;
        if findings.verdict.ok && findings.needs_witness {
            return Err(self.undecided_without_witness(query, &result.name));
        }
        Ok(findings)
    }

    pub(super) fn undecided_without_witness(&self, query: usize, result: &str) -> Error {
        let message = format!(
            "undecided: so many groups have a value that is zero, negative or NULL that {result} cannot show whether \
             its zeros and NULLs are right, and whether it has every group; have the server run this, and give its \
             result with --witness: {}",
            printable(&self.seal.witness_sql(query))
        );
        Error::new(ErrorKind::Undecided, message)
    }

    /// The same, but the caller must look at [`Findings::needs_witness`].
    pub(super) fn examine_in_part(
        &self,
        query: usize,
        result: &Replay,
        prepare: &dyn Fn(&mut Reading),
    ) -> Result<Findings<'s>> {
        let sealed = self.seal.window(self.span()?)?;
        let weigh = |result: &Replay| self.weigh(result, &sealed.stretch, self.blank(query, &sealed), prepare);
        let mut findings = weigh(result)?;
        if !findings.verdict.ok {
            let is_right = |other: &Replay| weigh(other).is_ok_and(|findings| findings.verdict.exact);
            refuse_other_tsv_dialect(&findings, result, is_right)?;
            let hints = hints(&findings.reading, result, &findings.verdict, is_right)?;
            findings.verdict.notes.extend(hints);
        }
        self.conclude_over(&sealed, &mut findings.verdict)?;
        Ok(findings)
    }

    /// Lets a verdict stand only if no assumption could explain a difference, and the bound of a match is strong.
    pub(super) fn conclude_over(&self, sealed: &Sealed, verdict: &mut Verdict) -> Result<()> {
        sealed.require_decided(verdict.ok)?;
        let shape = &self.seal.body.shapes[verdict.query];
        if !verdict.ok && shape.details.hangs_on_collation && self.collation != Some(Collation::BYTES) {
            let message = "undecided: the result differs from the seal, but the query compared texts whose order \
                           depends on the server's collation, and the seal ordered their bytes; if the server does too, \
                           add --collation bytes, and otherwise seal with its --collation";
            return Err(Error::new(ErrorKind::Undecided, message));
        }
        // A tolerance has the bound that `--delta` chose.
        if verdict.exact {
            verdict.caveats.extend(self.seal.body.settings.repetitions_by.accept(verdict.bound)?);
        }
        if verdict.ok && self.additive {
            verdict
                .caveats
                .push("only once its rows are added up by key, with 0 for NULL or no row (--additive)".into());
        }
        Ok(())
    }

    fn weigh(
        &self,
        result: &Replay,
        window: &Stretch,
        mut verdict: Verdict,
        prepare: &dyn Fn(&mut Reading),
    ) -> Result<Findings<'s>> {
        let query = verdict.query;
        let sealed = SealedQuery { record: &window.records[query], hidden: &window.hidden[query] };
        let engine = result.engine.map_or(Dialect::Neutral, |engine| engine.dialect);
        let mut reading = self.reading(query, window, &self.hidden_columns_of(query, result)?, engine)?;
        prepare(&mut reading);
        let mut claim = self.read(&reading, result, &sealed.record.base, &mut verdict)?;
        let account = claim.account.clone();
        if account.encoding.is_none() && sealed.record.base.tuples > 0 {
            let name = &result.name;
            return Err(Error::input(format!(
                "{name} is empty, without even a header; the export may have failed, so run it again"
            )));
        }
        verdict.tuples = sealed.record.base.tuples;
        verdict.rows = account.rows;
        verdict.notes.extend_from_slice(&account.notes);
        let deriver = claim.deriver.take();
        let has_coarse_floats = claim.has_coarse_floats;
        let judgement = judge(&reading, &|wanted| collect(&reading, result, wanted), sealed, claim, &mut verdict)?;
        let needs_witness = judgement.needs_witness;
        Ok(Findings { verdict, mends: judgement.mends, reading, account, deriver, needs_witness, has_coarse_floats })
    }

    /// A match on the GPU speaks for itself. Any other outcome could be the GPU's fault, so the CPU decides.
    #[cfg(feature = "gpu")]
    fn read(&self, reading: &Reading<'s>, result: &Replay, sealed: &Synopsis, verdict: &mut Verdict) -> Result<Claim> {
        use crate::gpu::{Gpu, GpuAccumulator};
        let size = result.inputs().iter().filter_map(Input::size).sum();
        let gpu = match self.device {
            Device::Gpu => Gpu::open_any(reading.layout).map(Some),
            Device::Auto if crate::gpu::can_pay(reading.layout, size) => Gpu::open_hardware(reading.layout),
            _ => Ok(None),
        };
        let attempt = |gpu: Arc<Gpu>| {
            Ok((reading.read(result, &|| Box::new(GpuAccumulator::new(&gpu, reading.backend)))?, gpu.name.clone()))
        };
        let doubtful = match gpu.and_then(|gpu| gpu.map(attempt).transpose()) {
            Ok(Some((claim, name))) if claim.record.base.fingerprints == sealed.fingerprints => {
                verdict.device = name;
                return Ok(claim);
            }
            Ok(doubtful) => doubtful,
            Err(error) if error.kind() == ErrorKind::Device && self.device == Device::Auto => {
                verdict.notes.push(format!("going on with the CPU: {error}"));
                None
            }
            Err(error) => return Err(error),
        };
        let claim = on_cpu(reading, result)?;
        match doubtful {
            Some((theirs, name)) if theirs.record.base == claim.record.base => {
                verdict.device = format!("{name}, confirmed on the CPU")
            }
            Some((_, name)) => verdict
                .notes
                .push(format!("{name} computed a wrong value, so the verdict is the CPU's; use --device cpu")),
            None => {}
        }
        Ok(claim)
    }

    #[cfg(not(feature = "gpu"))]
    fn read(&self, reading: &Reading<'s>, result: &Replay, _: &Synopsis, _: &mut Verdict) -> Result<Claim> {
        match self.device {
            Device::Gpu => Err(Error::new(
                ErrorKind::Device,
                "this flowseal was built without its `gpu` feature; use --device cpu",
            )),
            _ => on_cpu(reading, result),
        }
    }
}

/// A failed result whose way of writing TSV was guessed may be right when it is read in the other way.
fn refuse_other_tsv_dialect(findings: &Findings, result: &Replay, is_right: impl Fn(&Replay) -> bool) -> Result<()> {
    let Some(Encoding::Delimited { dialect, .. }) = findings.account.encoding else { return Ok(()) };
    if !findings.account.dialect_guessed || !findings.reading.layout.keys.contains(&ColumnType::Text) {
        return Ok(());
    }
    let (other, name) = if dialect.escaped { (TsvDialect::Quoted, "quoted") } else { (TsvDialect::Escaped, "escaped") };
    if is_right(&result.with(|input| input.tsv(other))) {
        return Err(Error::input(format!(
            "{} can be read in two ways, and is right in only one; if that is how it was written, add --tsv {name}",
            result.name
        )));
    }
    Ok(())
}

pub(super) fn on_cpu(reading: &Reading, result: &Replay) -> Result<Claim> {
    reading.read(result, &|| Box::new(Accumulator::new(reading.layout, reading.backend)) as Box<dyn Offload>)
}

#[cfg(feature = "gpu")]
impl Offload for crate::gpu::GpuAccumulator {
    fn absorb(&mut self, tuples: &crate::column::Tuples) -> Result<()> {
        Self::absorb(self, tuples)
    }

    fn drain_into(&mut self, synopsis: &mut Synopsis) -> Result<()> {
        Self::drain_into(self, synopsis)
    }
}

impl fmt::Debug for Verifier<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verifier").field("query", &self.query).field("additive", &self.additive).finish_non_exhaustive()
    }
}

impl Seal {
    /// Options for verifying, repairing and comparing.
    pub fn verifier(&self) -> Verifier<'_> {
        Verifier::new(self)
    }
}
