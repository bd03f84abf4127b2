//! The device as one more worker.
//!
//! Under `--device gpu` it is given every batch that it can take, and the workers wait for it. Under `auto` it is
//! opened in the background, and given a batch only if it has a buffer free.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Instant;

use super::pace::{Moment, Pace, Phase};
use crate::column::{FixedArray, FixedTaker, Slot, Tuples};
use crate::cpu_time::note_end_of_thread;
use crate::error::Result;
use crate::gpu::{Gpu, Hardware, Session, Source, Task, open_any, open_hardware, open_in_background, start_checked};
use crate::pipeline::Workers;
use crate::source::Replay;
use crate::synopsis::{Record, Scheme, Synopsis};
use crate::verify::base::claim::Assistant;
use crate::verify::base::digests::Digests;
use crate::verify::base::reader::ResultReader;
use crate::verify::verifier::Device;

pub(super) enum Choice {
    /// For all rows.
    Always(Arc<Gpu>),
    /// Where it pays. It may be open already.
    Auto(Option<Arc<Gpu>>),
}

impl Choice {
    /// `None` if the CPU is to work alone.
    pub fn of(device: Device) -> Result<Option<Self>> {
        Ok(match device {
            Device::Cpu => None,
            Device::Gpu => Some(Self::Always(open_any()?)),
            Device::Auto => match Hardware::known() {
                Hardware::Absent => None,
                Hardware::Unopened => Some(Self::Auto(None)),
                Hardware::Open(gpu) => Some(Self::Auto(Some(gpu))),
            },
        })
    }
}

/// What a device has done for a claim.
pub(super) enum Help {
    /// Nothing, and the reason if it was tried.
    None(Option<String>),
    Given(Share),
}

pub(super) struct Share {
    pub adapter: String,
    /// Whether some of the claim's fingerprints and totals are the device's.
    pub has_base: bool,
    /// Whether the claim has all of the query's buckets and cells.
    pub has_variants: bool,
    /// Whether only the device says that the parts of groups are too small to wrap.
    pub may_wrap: bool,
}

/// What other threads tell the assistant.
#[derive(Default)]
struct News {
    /// `None` if there is no hardware.
    session: OnceLock<Result<Option<Session>>>,
    bytes_read: AtomicU64,
    /// 0 if that is not known.
    bytes_in_all: AtomicU64,
}

pub(super) struct GpuAssistant<'a> {
    choice: &'a Choice,
    reader: &'a ResultReader<'a>,
    task: Task<'a>,
    computes_base: bool,
    /// Whether it has anything to do.
    is_of_use: bool,
    /// Whether the host need not see the rows, if their values pass the screen.
    takes_fixed: bool,
    news: Arc<News>,

    pace: Mutex<Pace>,
    started: Instant,
    rows_in_all: Option<u64>,
    rows_seen: AtomicU64,
    rows_taken: AtomicU64,
    is_sharing: AtomicBool,

    /// The digests that the device has no room for.
    spilled: Mutex<Option<Digests>>,
    /// For each aggregate, no less than the absolute values that were taken add up to. It is kept where keys may
    /// repeat.
    ceilings: Mutex<Vec<u128>>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A thread that a worker starts is pinned to that worker's core, and so would be the driver's threads.
fn unpin() {
    #[cfg(target_os = "linux")]
    if let Ok(cpus) = rustix::thread::sched_getaffinity(Some(rustix::process::getpid())) {
        _ = rustix::thread::sched_setaffinity(None, &cpus);
    }
}

impl<'a> GpuAssistant<'a> {
    pub fn new(choice: &'a Choice, reader: &'a ResultReader, table: &Replay, hopes_sorted: bool) -> Result<Self> {
        let workers = reader.workers.count()?;
        let keeps_digests = !hopes_sorted && !reader.additive;
        let follows_order = hopes_sorted && !reader.additive;
        let rows_in_all = table.rows_in_memory();
        let takes_fixed = !follows_order && reader.job.is_none() && !reader.screen.needs_rows();
        // A wrong result is read again to confirm a device's base. Under `fraction` the CPU computes that from decoded
        // rows in less time than it hands them over, so `auto` spares itself the risk.
        let is_cheap = reader.layout.scheme == Scheme::Fraction && reader.layout.wide.is_empty();
        let skips_decoding = takes_fixed && rows_in_all.is_some();
        let computes_base = matches!(choice, Choice::Always(_)) || !is_cheap || skips_decoding;
        let only_searches = !computes_base && keeps_digests;
        Ok(Self {
            choice,
            reader,
            task: Task { layout: reader.layout, backend: reader.backend, keeps_digests, workers },
            computes_base,
            is_of_use: computes_base || keeps_digests || !reader.layout.extras.is_empty(),
            takes_fixed: takes_fixed && computes_base,
            news: Arc::default(),
            pace: Mutex::new(Pace::new(workers, matches!(choice, Choice::Auto(Some(_))), only_searches)),
            started: Instant::now(),
            rows_in_all,
            rows_seen: AtomicU64::new(0),
            rows_taken: AtomicU64::new(0),
            is_sharing: AtomicBool::new(matches!(choice, Choice::Always(_))),
            spilled: Mutex::default(),
            ceilings: Mutex::new(vec![0; reader.layout.aggregates]),
        })
    }

    /// `claimed` is the synopsis of all rows, the CPU's among them.
    pub fn into_help(self, claimed: &Synopsis) -> Help {
        let has_rows = self.rows_taken.load(Relaxed) > 0;
        let adapter = match (self.news.session.get(), self.choice) {
            (Some(Err(error)), _) => return Help::None(Some(error.to_string())),
            (_, Choice::Always(gpu)) => &gpu.name,
            (Some(Ok(Some(session))), _) if has_rows => session.adapter(),
            _ => return Help::None(None),
        };
        let has_base = has_rows && self.computes_base;
        let ceilings = locked(&self.ceilings);
        let most = |aggregate: usize| ceilings[aggregate].saturating_add(claimed.totals[aggregate].absolute);
        let is_high = |aggregate| most(aggregate) >= self.reader.layout.limit(aggregate);
        Help::Given(Share {
            adapter: adapter.into(),
            has_base,
            has_variants: !has_rows || self.session().is_some_and(Session::has_variants),
            may_wrap: has_base && self.reader.additive && (0..ceilings.len()).any(is_high),
        })
    }

    /// The session, if it has been started.
    fn session(&self) -> Option<&Session> {
        self.news.session.get()?.as_ref().ok()?.as_ref()
    }

    /// Under `--device gpu` it is started by the first worker that needs it.
    fn session_on_demand(&self) -> Option<&Session> {
        if let Choice::Always(gpu) = self.choice {
            self.news.session.get_or_init(|| start_checked(gpu, self.task).map(Some));
        }
        self.session()
    }

    fn start_in_background(&self, open: Option<Arc<Gpu>>) {
        let layout = self.reader.layout.clone();
        let Task { backend, keeps_digests, workers, .. } = self.task;
        let start = move || {
            let Some(gpu) = open.map_or_else(open_hardware, |gpu| Ok(Some(gpu)))? else { return Ok(None) };
            let session = start_checked(&gpu, Task { layout: &layout, backend, keeps_digests, workers })?;
            session.warm_up()?;
            Ok(Some(session))
        };
        let news = self.news.clone();
        open_in_background(move || {
            unpin();
            news.session.get_or_init(start);
            note_end_of_thread();
        });
    }

    fn now(&self, rows: u64) -> Moment {
        let share = |done: u64, all: u64| if done > 0 && all > 0 { Some(done as f64 / all as f64) } else { None };
        let share_done = match self.rows_in_all {
            Some(all) => share(rows, all),
            None => share(self.news.bytes_read.load(Relaxed), self.news.bytes_in_all.load(Relaxed)),
        };
        Moment { elapsed: self.started.elapsed(), rows, share_done }
    }

    fn spill(&self, digests: &[u64]) -> Result<()> {
        let mut spilled = locked(&self.spilled);
        spilled.get_or_insert_with(|| Digests::new(self.reader.memory)).add(digests.iter().copied())
    }

    /// `greatest` gives a bound on the magnitudes of one aggregate.
    fn offer(&self, rows: usize, columns: &[Source], greatest: impl Fn(usize) -> u128) -> Result<bool> {
        let Some(session) = self.session_on_demand() else { return Ok(false) };
        let waits = matches!(self.choice, Choice::Always(_));
        if !session.offer(rows, columns, waits, &|digests| self.spill(digests))? {
            return Ok(false);
        }
        self.rows_taken.fetch_add(rows as u64, Relaxed);
        if self.reader.additive {
            let most = Vec::from_iter((0..self.reader.layout.aggregates).map(greatest));
            for (ceiling, most) in locked(&self.ceilings).iter_mut().zip(most) {
                *ceiling = ceiling.saturating_add(most.saturating_mul(rows as u128));
            }
        }
        Ok(true)
    }
}

impl FixedTaker for GpuAssistant<'_> {
    fn is_ready(&self) -> bool {
        self.takes_fixed && self.wants_rows()
    }

    fn take_fixed(&self, arrays: &[FixedArray]) -> Result<bool> {
        let array = |&(Slot::Input(request) | Slot::Computed(request)): &Slot| arrays[request];
        let mut columns = Vec::from_iter(self.reader.keys.iter().map(array).map(Source::Fixed));
        let mut greatest = Vec::new();
        for (aggregate, weights) in self.reader.weights.iter().enumerate() {
            let Some(weights) = weights.as_ref().map(array) else {
                columns.push(Source::Ones);
                greatest.push(1);
                continue;
            };
            match weights.extent(self.reader.backend) {
                Some(extent) if self.reader.screen.passes(aggregate, extent) => {
                    columns.push(Source::Fixed(weights));
                    greatest.push(extent.least.unsigned_abs().max(extent.greatest.unsigned_abs()));
                }
                _ => return Ok(false),
            }
        }

        let Some(rows) = arrays.first().map(FixedArray::rows) else { return Ok(false) };
        let is_taken = self.offer(rows, &columns, |aggregate| greatest[aggregate])?;
        if is_taken {
            self.advance(rows)?;
        }
        Ok(is_taken)
    }
}

impl Assistant for GpuAssistant<'_> {
    fn workers(&self) -> Workers {
        let news = self.news.clone();
        let users = self.reader.workers.progress.clone();
        let progress = move |read: u64, in_all: Option<u64>| {
            news.bytes_read.fetch_max(read, Relaxed);
            news.bytes_in_all.store(in_all.unwrap_or(0), Relaxed);
            if let Some(progress) = &users {
                progress(read, in_all);
            }
        };
        Workers { progress: Some(Arc::new(progress)), ..self.reader.workers.clone() }
    }

    fn advance(&self, rows: usize) -> Result<()> {
        let seen = self.rows_seen.fetch_add(rows as u64, Relaxed) + rows as u64;
        let Choice::Auto(open) = self.choice else { return Ok(()) };
        if !self.is_of_use {
            return Ok(());
        }
        let Ok(mut pace) = self.pace.try_lock() else { return Ok(()) };
        let before = pace.phase;
        let phase = pace.next(self.now(seen), self.session().map(Session::latency));
        self.is_sharing.store(phase == Phase::Sharing, Relaxed);
        drop(pace);
        match (phase, self.session()) {
            _ if phase == before => {}
            (Phase::Opening, _) => self.start_in_background(open.clone()),
            (Phase::Resting | Phase::Closing, Some(session)) => session.flush(&|digests| self.spill(digests))?,
            _ => {}
        }
        Ok(())
    }

    fn wants_rows(&self) -> bool {
        self.is_sharing.load(Relaxed)
    }

    fn take(&self, tuples: &Tuples) -> Result<bool> {
        let weights = || (0..tuples.weights.len()).map(|aggregate| tuples.weight(aggregate));
        let mut columns = Vec::from_iter(tuples.key_columns().map(Source::Planes));
        columns.extend(weights().map(|weights| weights.map_or(Source::Ones, Source::Planes)));
        let greatest = |aggregate| {
            let bits = tuples.weight(aggregate).map_or(0, |weights| weights.bits());
            1_u128.checked_shl(bits).unwrap_or(u128::MAX)
        };
        self.offer(tuples.len, &columns, greatest)
    }

    fn computes_base(&self) -> bool {
        self.computes_base
    }

    fn finish(&self) -> Result<Record> {
        let Some(session) = self.session() else { return Ok(Record::empty(self.reader.layout)) };
        let mut record = session.finish(&|digests| self.spill(digests))?;
        if !self.computes_base {
            record.base = Synopsis::empty(self.reader.layout);
        }
        Ok(record)
    }

    fn repeated(&self, mut digests: Digests) -> Result<HashSet<u64>> {
        let most = self.reader.layout.extras.most_suspects();
        let taken = self.rows_taken.load(Relaxed);
        let Some(session) = self.session_on_demand() else { return digests.repeated(most) };
        if let Some(spilled) = locked(&self.spilled).take() {
            digests.merge(spilled);
        }
        // Whichever has taken more of the rows is the faster, and has more of the digests at hand.
        let is_faster = 2 * taken >= self.rows_seen.load(Relaxed);
        if (is_faster || matches!(self.choice, Choice::Always(_)))
            && let Some(repeated) = session.search(&digests)?
        {
            return Ok(repeated.into_iter().take(most).collect());
        }

        session.hand_back(&|digests| self.spill(digests))?;
        if let Some(spilled) = locked(&self.spilled).take() {
            digests.merge(spilled);
        }
        digests.repeated(most)
    }
}
