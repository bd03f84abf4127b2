//! A site's rows: read and added up by key on the pipeline's workers, then handed to the site's own thread.

use std::path::PathBuf;
use std::sync::mpsc::SyncSender;
use std::time::{Duration, Instant};

use super::message::Keying;
use crate::column::nanos_of;
use crate::column::{Column, ColumnType, Rows, Selection, Tuples};
use crate::error::{Error, ErrorKind, Result};
use crate::field::Fp;
use crate::field::Seed;
use crate::nats::Arrival;
use crate::pipeline::{Reporting, Shard, Stream};
use crate::query::{Catalog, Evaluator};
use crate::sketch::Sketcher;
use crate::source::{Input, Interface};
use crate::summary::Folded;
use crate::summary::{Amounts, Folder, Groups};
use std::time::SystemTime;

pub enum Source {
    Interface(Box<Interface>),
    /// Its rows count as they come.
    StandardInput,
    /// Replayed at the pace of their own times, if they have any. With whether captures stand for their flow records.
    Files(Vec<PathBuf>, bool),
}

/// One key's weight at about one time.
pub(super) struct Row {
    pub form: Fp,
    pub amount: u64,
    pub time: Option<i128>,
}

pub(super) enum Fed {
    /// No rows come until the site says so.
    Opened(Keying, SyncSender<()>),
    /// With the key of each.
    Rows(Vec<Row>, Vec<Column>),
    Ended(Result<Vec<String>>),
}

#[derive(Clone)]
struct Feeder {
    site: SyncSender<Arrival<Fed>>,
    evaluator: Evaluator,
    keys: usize,
    /// Where the rows' times are.
    time: Option<usize>,
    is_paced: bool,
    /// The first time since the last leap, and when it was replayed.
    origin: Option<(i128, Instant)>,
    previous: Option<i128>,
    folder: Folder,
    groups: Groups,
    selection: Selection,
    signed: Vec<i64>,
}

fn gone<T>(_: T) -> Error {
    Error::new(ErrorKind::BrokenPipe, "the site has stopped")
}

impl Shard for Feeder {
    fn take(&mut self, rows: Rows) -> Result<()> {
        /// Rows within so many nanoseconds count as of one time.
        const STEP: i128 = 10_000_000;
        /// A longer step in time is not waited out: it may come from a wrong clock, and be years.
        const LEAP: i128 = 3600 * 1_000_000_000;
        let (all, mut start) = (self.evaluator.run(rows)?, 0);
        let times = self.time.map(|column| all.column(all.keys[column]));

        let time_of = |row| times.filter(|times| !times.is_null(row)).map(|times| times.number(row));
        while start < all.len {
            let time = time_of(start);
            let run = times.map_or(all.len, |times| {
                times.run_within(start, times.number(start) - STEP..times.number(start) + STEP)
            });
            if let (Some(time), true) = (time, self.is_paced) {
                let has_leapt = self.previous.replace(time).is_some_and(|previous| (time - previous).abs() > LEAP);
                self.origin.take_if(|_| has_leapt);
                let (first, began) = *self.origin.get_or_insert((time, Instant::now()));
                std::thread::sleep(
                    Duration::from_nanos((time - first).clamp(0, u64::MAX.into()) as u64)
                        .saturating_sub(began.elapsed()),
                );
            }
            // Rows whose times are scattered are not worth adding up.
            let is_scattered = !self.is_paced && run < all.len.min(start + 64);
            let end = if is_scattered { all.len } else { run.max(start + 1) };
            let tuples = self
                .selection
                .gather(&Tuples { keys: &all.keys[..self.keys], ..all }, &Vec::from_iter(start as u32..end as u32));
            let amounts = Amounts::of(tuples.weight(0), &mut self.signed);
            if (0..tuples.len).any(|row| !(0..1 << 40).contains(&amounts.at(row))) {
                return Err(Error::input("a weight is negative, or past 2^40; filter such rows with --where")
                    .at(rows.origin.file));
            }
            // A row from the future would empty the window, so it counts as of now.
            let (present, mut sent) = (nanos_of(SystemTime::now()), Ok(()));
            let mut send = |keys: &Folded, tuples: &Tuples, amounts: Amounts| {
                let time = |row| if is_scattered { time_of(start + row) } else { time }.map(|time| time.min(present));
                let rows = (0..tuples.len).map(|row| Row {
                    form: keys.form(row),
                    amount: amounts.at(row) as u64,
                    time: time(row),
                });
                sent = self
                    .site
                    .send(Arrival::Local(Fed::Rows(rows.collect(), tuples.key_columns().cloned().collect())))
                    .map_err(gone);
            };
            let keys = self.folder.fold(&tuples);
            if is_scattered {
                send(&keys, &tuples, amounts);
            } else {
                self.groups.add(&keys, &tuples, amounts);
                self.groups.release(|_, keys, tuples, amounts| send(keys, tuples, amounts));
            }
            sent?;
            start = end;
        }
        Ok(())
    }

    fn merge(&mut self, _: Self) -> Result<()> {
        Ok(())
    }
}

impl Reporting for Feeder {
    type Report = ();

    fn report(&mut self) {}
}

/// Gives what was missing from the input. `keys` names the columns, as for a sketch.
pub(super) fn feed(
    source: Source,
    mut keys: Sketcher,
    seed: &Seed,
    site: &SyncSender<Arrival<Fed>>,
) -> Result<Vec<String>> {
    let words = keys.words().0;
    let stream = match &source {
        Source::Interface(interface) => Stream::live(interface, None, words, None)?,
        Source::StandardInput => Stream::open(vec![Input::stdin().prompt()], words, false, None)?,
        Source::Files(paths, has_flows) => {
            Stream::open(paths.iter().map(|path| Input::path(path).flows(*has_flows)).collect(), words, false, None)?
        }
    };
    let mut catalog = Catalog::new(&stream.fields, Vec::new());
    let timed = keys.clone().time("ts");
    if !keys.has_time() && timed.blueprint(&mut Catalog::new(&stream.fields, Vec::new())).is_ok() {
        keys = timed;
    }
    let (blueprint, requests) = (keys.blueprint(&mut catalog)?, catalog.requests);
    let settings = &blueprint.settings;
    if !settings.weight().kind.stored_like(ColumnType::Integer) {
        return Err(Error::usage("a monitor's --weight must be whole numbers; scale it, and CAST it to BIGINT"));
    }
    let columns = settings.key_columns().iter().map(|column| (column.name().into(), column.kind)).collect();
    let (go, wait) = std::sync::mpsc::sync_channel(1);
    site.send(Arrival::Local(Fed::Opened(Keying { columns, is_weighted: settings.is_weighted() }, go)))
        .map_err(gone)?;
    wait.recv().map_err(gone)?;
    let feeder = Feeder {
        site: site.clone(),
        evaluator: Evaluator::new(&blueprint.plan, keys.workers.backend()?),
        keys: settings.keys,
        time: settings.time,
        is_paced: matches!(source, Source::Files(..)),
        origin: None,
        previous: None,
        folder: Folder::new(&seed.child("form", ""), &settings.kinds(), keys.workers.backend()?),
        groups: Groups::default(),
        selection: Selection::default(),
        signed: Vec::new(),
    };
    if let Source::Interface(interface) = &source {
        // The reports serve only to tell of drops.
        stream.watch(
            (interface, Some(10_000_000_000), None),
            &keys.workers,
            &requests,
            vec![feeder; keys.workers.count()?],
            |_| Ok(()),
        )?;
        return Ok(Vec::new());
    }
    Ok(stream.run(&keys.workers.in_order_if(true), &requests, || feeder.clone())?.1.warnings)
}
