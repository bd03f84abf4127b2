//! A worker's part: bundles of records to rows.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use crossbeam_queue::ArrayQueue;

use super::payloads::Payloads;
use super::sample::Envelope;
use crate::column::{Batch, ColumnType, Datum, Origin, Request, now, same_name};
use crate::error::{Error, ErrorKind, Result};
use crate::query::{Evaluator, Plan};
use crate::source::live::Watch;
use crate::source::reader::{Account, Demand, Reader, Step, Take};
use crate::store::Layout;

/// While bundles keep coming, a worker naps between them. Spinning would take the CPU from the client's threads.
const NAP: Duration = Duration::from_millis(2);
const MOST_NAPS: u32 = 10;

pub(super) struct Record {
    pub offset: i64,
    pub millis: Option<i64>,
    /// Where they lie in the bundle's bytes.
    pub key: Option<Range<u32>>,
    pub payload: Option<Range<u32>>,
}

/// Offsets before a bundle that could not be read.
#[derive(Clone, Copy)]
pub(super) enum Missed {
    /// They were gone before the first run began.
    AtStart,
    /// With the time of the rows before them.
    Since(i128),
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
    fn part(&self, place: &Option<Range<u32>>) -> Option<&[u8]> {
        place.as_ref().map(|place| &self.bytes[place.start as usize..place.end as usize])
    }
}

pub(super) struct Shared<'a> {
    pub watch: &'a Watch,
    pub demand: &'a Demand<'a>,
    pub full: ArrayQueue<Bundle>,
    pub empty: ArrayQueue<Bundle>,
    pub rows: AtomicU64,
    /// The latest time in each partition's rows.
    pub times: Mutex<BTreeMap<i32, i128>>,
}

pub(super) struct Worker<'a> {
    shared: &'a Shared<'a>,
    payloads: Payloads,
    /// The columns that are not the payload's.
    envelope: (Vec<(Envelope, Request)>, Batch),
    projection: Vec<usize>,
    clock: Option<Evaluator>,
    account: Account,
    naps_left: u32,
}

/// What a bundle's records have shown so far.
#[derive(Default)]
struct Progress {
    latest: Option<i128>,
    missed: Option<Missed>,
    skipped: u64,
}

impl<'a> Worker<'a> {
    pub fn new(shared: &'a Shared<'a>, layout: &Layout, clock: Option<&Plan>) -> Result<Self> {
        let (demand, subscription) = (shared.demand, &shared.watch.subscription);
        let part = |request: &Request| Envelope::named(request.name(), layout);
        let own = Vec::from_iter(demand.requests.iter().filter(|request| part(request).is_none()).cloned());
        let others =
            Vec::from_iter(demand.requests.iter().filter_map(|request| Some((part(request)?, request.clone()))));
        let mut next = [0, own.len()];
        let projection = demand
            .requests
            .iter()
            .map(|request| {
                let next = &mut next[usize::from(part(request).is_some())];
                *next += 1;
                *next - 1
            })
            .collect();
        let spelt = |request: &Request| {
            layout
                .columns
                .iter()
                .map(|column| &column.0[..])
                .find(|name| *name == request.name())
                .or(layout.columns.iter().map(|column| &column.0[..]).find(|name| same_name(name, request.name())))
                .unwrap_or(request.name())
                .to_owned()
        };
        // To be skipped, a bad value must be found while its record is still known.
        let narrowed = Demand {
            is_for_evaluator: demand.is_for_evaluator && !subscription.skips_bad,
            ..demand.narrowed(&own, &demand.in_order[..own.len()])
        };
        let (payloads, batch) = (
            Payloads::new(layout.format, shared.watch, &narrowed, own.iter().map(spelt).collect())?,
            Batch::new(others.iter().map(|own| own.1.kind)),
        );
        Ok(Self {
            shared,
            payloads,
            envelope: (others, batch),
            projection,
            clock: clock.map(|plan| Evaluator::new(plan, demand.backend)),
            account: Account::default(),
            naps_left: 0,
        })
    }

    fn decode(&mut self, bundle: &Bundle, records: &[Record]) -> Result<()> {
        self.payloads.decode(records.iter().map(|record| bundle.part(&record.payload)))?;
        let (Payloads { batch, owners, .. }, (parts, more)) = (&mut self.payloads, &mut self.envelope);
        batch.lines.clear();
        batch.lines.extend(owners.iter().map(|&owner| (records[owner as usize].offset - records[0].offset) as u32));
        more.reset(batch.len);
        for ((part, request), column) in parts.iter().zip(&mut more.columns) {
            for (row, record) in owners.iter().map(|&owner| &records[owner as usize]).enumerate() {
                request.set(
                    column,
                    row,
                    match part {
                        Envelope::Key if request.kind == ColumnType::Text => {
                            bundle.part(&record.key).map_or(Datum::Null, Datum::Bytes)
                        }
                        Envelope::Key => bundle.part(&record.key).map_or(Datum::Null, Datum::Text),
                        Envelope::Partition => Datum::integer(bundle.partition),
                        Envelope::Offset => Datum::integer(record.offset),
                        Envelope::Timestamp => record.millis.map_or(Datum::Null, |millis| {
                            Datum::Number(i128::from(millis) * 1_000_000, ColumnType::Timestamp)
                        }),
                    },
                );
            }
            if let Some((_, cause)) = column.failures.first() {
                return Err(Error::input(format!("column {}: {cause}", request.name())));
            }
        }
        Ok(())
    }

    /// Records that fail together are halved until the bad one is alone.
    fn read(
        &mut self,
        (bundle, name): (&Bundle, &str),
        records: &[Record],
        progress: &mut Progress,
        take: &mut Take,
    ) -> Result<()> {
        match (self.decode(bundle, records), records) {
            (Ok(()), _) => {}
            (Err(error), _) if error.kind() != ErrorKind::Input => return Err(error),
            (Err(error), [record]) => {
                let message = format!("{name} offset {}: {error}", record.offset);
                if !self.shared.watch.subscription.skips_bad {
                    return Err(Error::input(message + "; --skip-bad counts such records as lost, and goes on"));
                }
                self.account.warnings.extend(
                    self.account.warnings.is_empty().then(|| format!("records were skipped, such as {message}")),
                );
                progress.skipped += 1;
                return Ok(());
            }
            _ => {
                return records
                    .chunks(records.len().div_ceil(2))
                    .try_for_each(|half| self.read((bundle, name), half, progress, take));
            }
        }
        let (batch, line) = (&self.payloads.batch, records[0].offset as u64);
        if batch.len == 0 {
            return Ok(());
        }
        let origin = Origin {
            file: name,
            ordinal: self.shared.rows.fetch_add(batch.len as u64, Relaxed),
            row: 0,
            line,
            has_offsets: true,
        };
        let rows = batch.view(&[], origin).beside(&self.envelope.1.columns, &self.projection);
        let span = match &mut self.clock {
            Some(clock) => clock.run(rows).map(|tuples| tuples.column(tuples.keys[0]).span())?,
            None => records[0]
                .millis
                .zip(records[records.len() - 1].millis)
                .map(|(first, last)| (i128::from(first) * 1_000_000, i128::from(last) * 1_000_000)),
        };
        take(rows)?;
        span.into_iter().for_each(|span| self.account_for(progress, span));
        Ok(())
    }

    /// What was missed or skipped lay between the rows before it and the first of these.
    fn account_for(&mut self, progress: &mut Progress, (first, last): (i128, i128)) {
        match progress.missed.take() {
            Some(Missed::AtStart) => self.account.edges.push(first.min(0)..first + 1),
            Some(Missed::Since(before)) => self.account.gaps.push(before.min(first)..before.max(first) + 1),
            None => {}
        }
        let (before, skipped) = (progress.latest.unwrap_or(first), std::mem::take(&mut progress.skipped));
        self.shared.watch.meters.dropped.fetch_add(skipped, Relaxed);
        self.account.lose(skipped, before.min(first)..before.max(first), self.shared.demand.period);
        progress.latest = Some(last);
    }

    /// False if none is waiting.
    fn take_bundle(&mut self, take: &mut Take) -> Result<bool> {
        let (shared, started) = (self.shared, Instant::now());
        let Some(mut bundle) = shared.full.pop() else { return Ok(false) };
        let times = || shared.times.lock().unwrap_or_else(PoisonError::into_inner);
        let name = format!("{} partition {}", shared.watch.shown(), bundle.partition);
        let mut progress =
            Progress { latest: times().get(&bundle.partition).copied(), missed: bundle.missed.take(), skipped: 0 };
        self.read((&bundle, &name), &bundle.records, &mut progress, take)?;
        progress.latest.into_iter().for_each(|latest| {
            _ = times().entry(bundle.partition).and_modify(|own| *own = latest.max(*own)).or_insert(latest)
        });
        // No row follows what was skipped last. Its time is no later than the record's own, as a rule.
        let written = bundle
            .records
            .last()
            .and_then(|last| last.millis)
            .map_or_else(now, |millis| i128::from(millis) * 1_000_000);
        let until = progress.latest.map_or(written, |latest| latest.max(written));
        self.account_for(&mut progress, (until, until));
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
        match (self.take_bundle(take)?, self.naps_left) {
            (true, _) => self.naps_left = MOST_NAPS,
            (false, 0) => return Ok(Step::Idle),
            (false, _) => {
                self.naps_left -= 1;
                std::thread::sleep(NAP);
            }
        }
        Ok(Step::Worked)
    }

    fn catch_up(&mut self, _: bool, take: &mut Take) -> Result<Account> {
        while self.take_bundle(take)? {}
        Ok(std::mem::take(&mut self.account))
    }
}
