//! A site's rows: read and added up by key on the pipeline's workers, then handed to the site's own thread.

use std::path::PathBuf;
use std::sync::mpsc::SyncSender;
use std::time::{Duration, Instant, SystemTime};

use super::message::Keying;
use crate::column::{Column, ColumnType, Rows, Selection, Tuples, nanos_of};
use crate::error::{Error, ErrorKind, Result};
use crate::field::{Fp, Seed};
use crate::nats::Arrival;
use crate::pipeline::{Reporting, Shard, Stream};
use crate::query::{Catalog, Evaluator};
use crate::sketch::Sketcher;
use crate::source::{Input, Interface};
use crate::summary::{Amounts, Folded, Folder, Groups};

/// Where a site's rows come from.
pub enum Source {
    Interface(Box<Interface>),
    /// Its rows count as they come.
    StandardInput,
    /// They are replayed at the pace of their own times, if they have any. With `has_flows`, a capture stands for the
    /// flow records in it.
    Files {
        paths: Vec<PathBuf>,
        has_flows: bool,
    },
}

/// One key's weight at about one time.
pub(super) struct Row {
    pub form: Fp,
    pub amount: u64,
    pub time: Option<i128>,
}

/// What the reader says to the site's thread.
pub(super) enum Fed {
    /// No rows come until the site sends on `start`.
    Opened { keying: Keying, start: SyncSender<()> },
    /// `keys` has the columns of the rows' keys.
    Rows { rows: Vec<Row>, keys: Vec<Column> },
    /// The input has ended, with these warnings.
    Ended(Result<Vec<String>>),
}

/// Replays rows at the pace of their own times.
#[derive(Clone, Default)]
struct Pacer {
    /// The first time since the last leap, and when it was replayed.
    origin: Option<(i128, Instant)>,
    previous: Option<i128>,
}

impl Pacer {
    fn wait_for(&mut self, time: i128) {
        /// A longer step in time is not waited out: it may come from a wrong clock, and be years.
        const LEAP: i128 = 3600 * 1_000_000_000;
        if self.previous.is_some_and(|previous| (time - previous).abs() > LEAP) {
            self.origin = None;
        }
        self.previous = Some(time);
        let (first, began) = *self.origin.get_or_insert((time, Instant::now()));
        let due = Duration::from_nanos((time - first).clamp(0, u64::MAX.into()) as u64);
        std::thread::sleep(due.saturating_sub(began.elapsed()));
    }
}

#[derive(Clone)]
struct Feeder {
    site: SyncSender<Arrival<Fed>>,
    evaluator: Evaluator,
    /// How many of the evaluator's key columns make up the key.
    keys: usize,
    /// Which of those columns has the rows' times.
    time: Option<usize>,
    pacer: Option<Pacer>,
    folder: Folder,
    groups: Groups,
    selection: Selection,
    signed: Vec<i64>,
}

fn site_is_gone<T>(_: T) -> Error {
    Error::new(ErrorKind::BrokenPipe, "the site has stopped")
}

fn send_rows(
    site: &SyncSender<Arrival<Fed>>,
    forms: &Folded,
    tuples: &Tuples,
    amounts: Amounts,
    time_of: impl Fn(usize) -> Option<i128>,
) -> Result<()> {
    // A row from the future would empty the window, so it counts as of now.
    let present = nanos_of(SystemTime::now());
    let rows = (0..tuples.len).map(|row| Row {
        form: forms.form(row),
        amount: amounts.at(row) as u64,
        time: time_of(row).map(|time| time.min(present)),
    });
    let fed = Fed::Rows { rows: rows.collect(), keys: tuples.key_columns().cloned().collect() };
    site.send(Arrival::Local(fed)).map_err(site_is_gone)
}

impl Shard for Feeder {
    /// Cuts the batch into runs of about one time, and sends each run added up by key.
    fn take(&mut self, rows: Rows) -> Result<()> {
        /// Rows within so many nanoseconds count as of one time.
        const STEP: i128 = 10_000_000;
        /// A shorter run is not worth adding up.
        const SHORTEST_RUN: usize = 64;
        let all = self.evaluator.run(rows)?;
        let times = self.time.map(|column| all.column(all.keys[column]));
        let time_of = |row| times.filter(|times| !times.is_null(row)).map(|times| times.number(row));

        let mut start = 0;
        while start < all.len {
            let time = time_of(start);
            if let (Some(time), Some(pacer)) = (time, &mut self.pacer) {
                pacer.wait_for(time);
            }
            let run_end = match times {
                Some(times) => times.run_within(start, times.number(start) - STEP..times.number(start) + STEP),
                None => all.len,
            };
            let is_scattered = self.pacer.is_none() && run_end < all.len.min(start + SHORTEST_RUN);
            let end = if is_scattered { all.len } else { run_end.max(start + 1) };

            let chosen = Vec::from_iter(start as u32..end as u32);
            let tuples = self.selection.gather(&Tuples { keys: &all.keys[..self.keys], ..all }, &chosen);
            let amounts = Amounts::of(tuples.weight(0), &mut self.signed);
            if (0..tuples.len).any(|row| !(0..1 << 40).contains(&amounts.at(row))) {
                let error = Error::input("a weight is negative, or past 2^40; filter such rows with --where");
                return Err(error.at(rows.origin.file));
            }

            let forms = self.folder.fold(&tuples);
            if is_scattered {
                send_rows(&self.site, &forms, &tuples, amounts, |row| time_of(start + row))?;
            } else {
                self.groups.add(&forms, &tuples, amounts);
                let mut sent = Ok(());
                self.groups.release(|_, forms, tuples, amounts| {
                    sent = send_rows(&self.site, forms, tuples, amounts, |_| time);
                });
                sent?;
            }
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

/// Tells the site how the rows are keyed, and waits until it is ready to count them.
fn wait_for_start(site: &SyncSender<Arrival<Fed>>, keying: Keying) -> Result<()> {
    let (start, started) = std::sync::mpsc::sync_channel(1);
    site.send(Arrival::Local(Fed::Opened { keying, start })).map_err(site_is_gone)?;
    started.recv().map_err(site_is_gone)
}

/// Reads the source to its end, and returns warnings of what was missing from it. `keys` names the columns, as for a
/// sketch.
pub(super) fn feed(
    source: Source,
    mut keys: Sketcher,
    seed: &Seed,
    site: &SyncSender<Arrival<Fed>>,
) -> Result<Vec<String>> {
    let words = keys.words().0;
    let mut stream = match &source {
        Source::Interface(interface) => Stream::live(interface, None, words, None)?,
        Source::StandardInput => Stream::open(vec![Input::stdin().prompt()], words, false, None)?,
        Source::Files { paths, has_flows } => {
            let inputs = paths.iter().map(|path| Input::path(path).flows(*has_flows)).collect();
            Stream::open(inputs, words, false, None)?
        }
    };

    if stream.has_frames {
        stream.fit(|stream| Catalog::with(&stream.fields, |catalog| keys.blueprint(catalog)))?;
    }

    // Rows go by their column `ts`, unless the user has named another.
    let timed = keys.clone().time("ts");
    if !keys.has_time() && timed.blueprint(&mut Catalog::new(&stream.fields, Vec::new())).is_ok() {
        keys = timed;
    }
    let mut catalog = Catalog::new(&stream.fields, Vec::new());
    let blueprint = keys.blueprint(&mut catalog)?;
    let requests = catalog.requests;
    let settings = &blueprint.settings;
    if !settings.weight().kind.stored_like(ColumnType::Integer) {
        return Err(Error::usage("a monitor's --weight must be whole numbers; scale it, and CAST it to BIGINT"));
    }
    let columns = settings.key_columns().iter().map(|column| (column.name().into(), column.kind)).collect();
    wait_for_start(site, Keying { columns, is_weighted: settings.is_weighted() })?;

    let pacer = if let Source::Files { .. } = source { Some(Pacer::default()) } else { None };
    let feeder = Feeder {
        site: site.clone(),
        evaluator: Evaluator::new(&blueprint.plan, keys.workers.backend()?),
        keys: settings.keys,
        time: settings.time,
        pacer,
        folder: Folder::new(&seed.child("form", ""), &settings.kinds(), keys.workers.backend()?),
        groups: Groups::default(),
        selection: Selection::default(),
        signed: Vec::new(),
    };
    if matches!(source, Source::Interface(_)) {
        // The reports serve only to tell of drops.
        let feeders = vec![feeder; keys.workers.count()?];
        stream.watch(Some(10_000_000_000), None, &keys.workers, &requests, feeders, |_| Ok(()))?;
        return Ok(Vec::new());
    }
    let (_, account, _) = stream.run(&keys.workers.in_order_if(true), &requests, || feeder.clone())?;
    Ok(account.warnings)
}
