//! A worker's part: turning bundles of records into rows, and accounting for records that are missing or bad.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crossbeam_queue::ArrayQueue;

use super::framing::Payload;
use super::payloads::Payloads;
use super::sample::Envelope;
use super::times::{Cause, Run, Times};
use crate::column::{Batch, ColumnType, Datum, Origin, Request, now, same_name};
use crate::error::{Error, ErrorKind, Result};
use crate::query::{Evaluator, Plan};
use crate::source::live::Watch;
use crate::source::reader::{Account, Demand, Reader, Step, Take};
use crate::store::Layout;

pub(super) const BUNDLE_RECORDS: usize = 2048;
const BUNDLE_BYTES: usize = 512 << 10;
/// While bundles keep coming, a worker naps between them. Spinning would take the CPU from the client's threads.
const NAP: Duration = Duration::from_millis(2);
const MOST_NAPS: u32 = 10;

pub(super) struct Record {
    pub offset: i64,
    pub millis: Option<i64>,
    /// Where they lie in the bundle's bytes.
    pub key: Option<Range<u32>>,
    pub payload: Option<Range<u32>>,
    pub schema_header: Option<Range<u32>>,
}

impl Record {
    /// When it was written, in nanoseconds.
    fn time(&self) -> Option<i128> {
        self.millis.map(|millis| i128::from(millis) * 1_000_000)
    }
}

/// Offsets before a bundle that could not be read.
#[derive(Clone, Copy)]
pub(super) struct Missed {
    pub cause: Cause,
    /// They follow rows of this time.
    pub since: i128,
}

/// Consecutive records of one partition.
#[derive(Default)]
pub(super) struct Bundle {
    pub partition: i32,
    pub records: Vec<Record>,
    pub bytes: Vec<u8>,
    pub missed: Option<Missed>,
}

impl Bundle {
    /// Copies a key or a payload, and gives where it lies.
    pub fn keep(&mut self, part: &[u8]) -> Range<u32> {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(part);
        start as u32..self.bytes.len() as u32
    }

    pub fn is_full(&self) -> bool {
        self.records.len() >= BUNDLE_RECORDS || self.bytes.len() >= BUNDLE_BYTES
    }

    fn envelope(&self, record: &Record, part: Envelope, kind: ColumnType) -> Datum<'_> {
        match part {
            Envelope::Key if kind == ColumnType::Text => self.part(&record.key).map_or(Datum::Null, Datum::Bytes),
            Envelope::Key => self.part(&record.key).map_or(Datum::Null, Datum::Text),
            Envelope::Partition => Datum::integer(self.partition),
            Envelope::Offset => Datum::integer(record.offset),
            Envelope::Timestamp => record.time().map_or(Datum::Null, |time| Datum::Number(time, ColumnType::Timestamp)),
        }
    }

    fn payload(&self, record: &Record) -> Option<Payload<'_>> {
        Some(Payload { header: self.part(&record.schema_header), bytes: self.part(&record.payload)? })
    }

    fn part(&self, place: &Option<Range<u32>>) -> Option<&[u8]> {
        place.as_ref().map(|place| &self.bytes[place.start as usize..place.end as usize])
    }
}

pub(super) struct Shared<'a> {
    pub watch: &'a Watch,
    pub demand: &'a Demand<'a>,
    pub full: ArrayQueue<Bundle>,
    /// Bundles that have been read, whose memory is used again.
    empty: ArrayQueue<Bundle>,
    rows: AtomicU64,
    times: Mutex<Times>,
}

impl<'a> Shared<'a> {
    pub fn new(watch: &'a Watch, demand: &'a Demand<'a>, workers: usize, times: Times) -> Self {
        Self {
            watch,
            demand,
            full: ArrayQueue::new(8 * workers),
            empty: ArrayQueue::new(16 * workers),
            rows: 0.into(),
            times: times.into(),
        }
    }

    pub fn times(&self) -> MutexGuard<'_, Times> {
        self.times.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes a bundle, and leaves an empty one in its place.
    pub fn exchange(&self, bundle: &mut Bundle) -> Bundle {
        std::mem::replace(bundle, self.empty.pop().unwrap_or_default())
    }
}

pub(super) struct Worker<'a> {
    shared: &'a Shared<'a>,
    payloads: Payloads,
    /// The columns that are not the payload's, and their values.
    envelope_requests: Vec<(Envelope, Request)>,
    envelopes: Batch,
    /// For each request, its position among the payload's columns followed by the envelope's.
    projection: Vec<usize>,
    /// It computes a row's time, where the query says how.
    clock: Option<Evaluator>,
    account: Account,
    naps_left: u32,
}

/// What a bundle's records have shown so far.
struct Progress {
    partition: i32,
    latest: Option<i128>,
    lateness: i128,
    missed: Option<Missed>,
    skipped: u64,
    /// Whether each batch is now of one record.
    is_cut_at_commits: bool,
}

/// A requested column's name as the payloads spell it.
fn name_in(layout: &Layout, request: &Request) -> String {
    let names = || layout.columns.iter().map(|(name, ..)| &name[..]);
    let exact = names().find(|name| *name == request.name());
    let alike = || names().find(|name| same_name(name, request.name()));
    exact.or_else(alike).unwrap_or(request.name()).into()
}

impl<'a> Worker<'a> {
    pub fn new(shared: &'a Shared<'a>, layout: &Layout, clock: Option<&Plan>) -> Result<Self> {
        let demand = shared.demand;
        let part_of = |request: &Request| Envelope::named(request.name(), layout);
        let payload_width = demand.requests.iter().filter(|request| part_of(request).is_none()).count();
        let mut payload_requests = Vec::new();
        let mut envelope_requests = Vec::new();
        let mut projection = Vec::new();
        for request in demand.requests {
            if let Some(part) = part_of(request) {
                projection.push(payload_width + envelope_requests.len());
                envelope_requests.push((part, request.clone()));
            } else {
                projection.push(payload_requests.len());
                payload_requests.push(request.clone());
            }
        }

        // To be skipped, a bad value must be found while its record is still known.
        let narrowed = Demand {
            is_for_evaluator: demand.is_for_evaluator && !shared.watch.subscription.skips_bad,
            ..demand.narrowed(&payload_requests, &demand.in_order[..payload_width])
        };
        let names = payload_requests.iter().map(|request| name_in(layout, request)).collect();
        Ok(Self {
            shared,
            payloads: Payloads::new(layout.format, shared.watch, &narrowed, names)?,
            envelopes: Batch::new(envelope_requests.iter().map(|(_, request)| request.kind)),
            envelope_requests,
            projection,
            clock: clock.map(|plan| Evaluator::new(plan, demand.backend)),
            account: Account::default(),
            naps_left: 0,
        })
    }

    fn decode(&mut self, bundle: &Bundle, records: &[Record]) -> Result<()> {
        self.payloads.decode(records.iter().map(|record| bundle.payload(record)))?;
        let key = self.payloads.owners.iter().find_map(|&owner| bundle.part(&records[owner as usize].key));
        self.payloads.place_events(bundle.partition, key);
        let Payloads { batch, owners, .. } = &mut self.payloads;
        let record_of_each_row = || owners.iter().map(|&owner| &records[owner as usize]);
        batch.lines.clear();
        batch.lines.extend(record_of_each_row().map(|record| (record.offset - records[0].offset) as u32));

        self.envelopes.reset(batch.len);
        for ((part, request), column) in self.envelope_requests.iter().zip(&mut self.envelopes.columns) {
            for (row, record) in record_of_each_row().enumerate() {
                request.set(column, row, bundle.envelope(record, *part, request.kind));
            }
            if let Some((_, cause)) = column.failures.first() {
                return Err(Error::input(format!("column {}: {cause}", request.name())));
            }
        }
        Ok(())
    }

    /// Records that fail together are halved until the bad one is alone. `name` is the partition's.
    fn read(
        &mut self,
        bundle: &Bundle,
        name: &str,
        records: &[Record],
        progress: &mut Progress,
        take: &mut Take,
    ) -> Result<()> {
        let error = match self.decode(bundle, records) {
            Ok(()) => return self.hand_on(name, records, progress, take),
            Err(error) if error.kind() == ErrorKind::Input => error,
            Err(error) => return Err(error),
        };
        let [record] = records else {
            for half in records.chunks(records.len().div_ceil(2)) {
                self.read(bundle, name, half, progress, take)?;
            }
            return Ok(());
        };

        let message = format!("{name} offset {}: {error}", record.offset);
        if !self.shared.watch.subscription.skips_bad {
            return Err(Error::input(message + "; --skip-bad counts such records as lost, and goes on"));
        }
        if self.account.warnings.is_empty() {
            self.account.warnings.push(format!("records were skipped, such as {message}"));
        }
        progress.skipped += 1;
        Ok(())
    }

    /// How many of the first records are read together, since no replica will be held to a state among them.
    fn count_old(&self, records: &[Record]) -> usize {
        const MARGIN: Duration = Duration::from_secs(60);
        let Some(lag) = self.shared.watch.subscription.cuts_at_commits else { return records.len() };
        let since = now() - lag.saturating_add(MARGIN).as_nanos() as i128;
        records.iter().take_while(|record| record.time().is_some_and(|time| time < since)).count()
    }

    /// Gives `take` the rows that these records have just been decoded to.
    fn hand_on(&mut self, name: &str, records: &[Record], progress: &mut Progress, take: &mut Take) -> Result<()> {
        let batch = &self.payloads.batch;
        if batch.len == 0 {
            return Ok(());
        }
        let ordinal = self.shared.rows.fetch_add(batch.len as u64, Relaxed);
        let offset = records[0].offset as u64;
        let mut origin = Origin { file: name, ordinal, line: offset, has_offsets: true, ..Origin::default() };
        if progress.is_cut_at_commits {
            origin = origin.in_commit(progress.partition, offset, records[0].time().unwrap_or(i128::MAX).min(now()));
        }
        let rows = batch.view(&[], origin).beside(&self.envelopes.columns, &self.projection);
        let run = match &mut self.clock {
            Some(clock) => {
                let tuples = clock.run(rows)?;
                let times = tuples.column(tuples.keys[0]);
                Run::of(
                    (0..times.len()).filter(|&row| !times.is_null(row)).map(|row| times.number(row)),
                    progress.latest,
                )
            }
            None => Run::of(records.iter().filter_map(Record::time), progress.latest),
        };
        take(rows)?;
        if let Some(run) = run {
            self.account_for(progress, run.first);
            progress.latest = progress.latest.max(Some(run.latest));
            progress.lateness = progress.lateness.max(run.lateness);
        }
        Ok(())
    }

    /// Accounts for what was missed or skipped before a row of this time.
    fn account_for(&mut self, progress: &mut Progress, time: i128) {
        if let Some(Missed { cause, since }) = progress.missed.take() {
            self.shared.times().add_hole(progress.partition, cause, since, time);
        }
        let skipped = std::mem::take(&mut progress.skipped);
        if skipped > 0 {
            let before = progress.latest.unwrap_or(time);
            self.shared.watch.meters.dropped.fetch_add(skipped, Relaxed);
            self.account.lose(skipped, before.min(time)..before.max(time), self.shared.demand.period);
            self.shared.times().add_hole(progress.partition, Cause::Skipped, before, time);
        }
    }

    /// Reads a bundle. Gives false if none is waiting.
    fn take_bundle(&mut self, take: &mut Take) -> Result<bool> {
        let shared = self.shared;
        let started = Instant::now();
        // While this is held, no later bundle can move the time on, and make this one's rows seem late.
        let times = shared.times();
        let Some(mut bundle) = shared.full.pop() else { return Ok(false) };
        let partition = bundle.partition;
        let latest = times.latest.get(&partition).copied();
        drop(times);

        let name = format!("{} partition {partition}", shared.watch.shown());
        let mut progress = Progress {
            partition,
            latest,
            lateness: 0,
            missed: bundle.missed.take(),
            skipped: 0,
            is_cut_at_commits: false,
        };
        let (old, recent) = bundle.records.split_at(self.count_old(&bundle.records));
        if !old.is_empty() {
            self.read(&bundle, &name, old, &mut progress, take)?;
        }
        // A replica may stand after any record.
        progress.is_cut_at_commits = true;
        for record in recent.chunks(1) {
            self.read(&bundle, &name, record, &mut progress, take)?;
        }
        if let Some(latest) = progress.latest {
            shared.times().advance(partition, latest, progress.lateness);
        }

        // No row follows what was skipped last. Its time is no later than the record's own, as a rule.
        let written = bundle.records.last().and_then(Record::time).unwrap_or_else(now);
        let until = progress.latest.map_or(written, |latest| latest.max(written));
        self.account_for(&mut progress, until);

        let meters = &shared.watch.meters;
        meters.packets.fetch_add(bundle.records.len() as u64, Relaxed);
        meters.bytes.fetch_add(bundle.bytes.len() as u64, Relaxed);
        meters.time_batch(started.elapsed());
        bundle.records.clear();
        bundle.bytes.clear();
        shared.empty.force_push(bundle);
        Ok(true)
    }
}

impl Reader for Worker<'_> {
    fn step(&mut self, take: &mut Take) -> Result<Step> {
        if self.take_bundle(take)? {
            self.naps_left = MOST_NAPS;
        } else if self.naps_left > 0 {
            self.naps_left -= 1;
            std::thread::sleep(NAP);
        } else {
            return Ok(Step::Idle);
        }
        Ok(Step::Worked)
    }

    fn catch_up(&mut self, _: bool, take: &mut Take) -> Result<Account> {
        while self.take_bundle(take)? {}
        self.shared.times().tell(&mut self.account);
        Ok(std::mem::take(&mut self.account))
    }
}
