//! The files of a seal and its sketches, where they are made from files or from a pipe.

use super::arrivals::{ArrivalShard, Arrivals, SharedArrivals};
use crate::column::{Tally, now};
use crate::error::Result;
use crate::pipeline::{Reporting, Saver};
use crate::seal::contents::timeline::{Gap, Timeline};
use crate::seal::feed;
use crate::seal::growing::{GrowingSeal, empty_log};
use crate::seal::shard::net::NetShard;
use crate::seal::shard::{Blueprint, Report};
use crate::seal::{Seal, Sealer};
use crate::sketch::{Sketch, SketchFile, SketchShard, Sketcher};
use crate::source::changes::lacks_old_values;
use crate::source::{Account, CaptureEvent, Listener};
use crate::store::{Key, Provenance, StoredFile, TotalsRows};

/// All that one worker computes.
pub(super) type Shards = (NetShard, (Vec<SketchShard>, Option<ArrivalShard>));

pub(super) struct SealFiles {
    seal: Option<StoredFile>,
    pub sketches: Vec<SketchFile>,
}

/// What a seal must know of its stream, beside the rows.
#[derive(Clone, Copy)]
pub(super) struct Circumstances {
    pub has_frames: bool,
    pub is_one_input: bool,
    pub arrivals: Arrivals,
}

impl SealFiles {
    /// Fails now if a file could not be saved later. Those of a pipe are locked until it ends.
    pub fn reserve(sealer: &Sealer, sketchers: &[Sketcher], is_piped: bool) -> Result<Self> {
        let mut seal = None;
        if let Some(path) = &sealer.output {
            let file = StoredFile::replacing::<Seal>(path, &sealer.key, sealer.force)?;
            seal = Some(if is_piped { file.locked()? } else { file });
        }
        let sketches = sketchers.iter().map(|sketcher| sketcher.reserve_file(is_piped));
        Ok(Self { seal, sketches: sketches.collect::<Result<_>>()? })
    }

    /// Whether the seal can be saved before its stream ends.
    pub fn is_locked(&self) -> bool {
        self.seal.as_ref().is_some_and(StoredFile::is_locked)
    }

    pub fn save(&self, seal: &Seal, sketches: &[Sketch]) -> Result<()> {
        if let Some(file) = &self.seal {
            file.write(seal)?;
        }
        self.sketches.iter().zip(sketches).try_for_each(|(file, sketch)| file.save(sketch))
    }
}

/// The seal of files or of a pipe, as far as the workers have reported.
pub(super) struct InputSeal<'b> {
    blueprint: &'b Blueprint,
    /// Every save is the same part, so that `merge` refuses two of them.
    seal: GrowingSeal<'b>,
    tally: Tally,
}

impl<'b> InputSeal<'b> {
    pub fn new(key: &Key, blueprint: &'b Blueprint) -> Result<Self> {
        let mut provenance = Provenance::new(Tally::default(), Vec::new())?;
        if blueprint.has_changes {
            provenance.log = Some(empty_log(blueprint));
        }
        Ok(Self { blueprint, seal: GrowingSeal::new(key, blueprint, provenance), tally: Tally::default() })
    }

    fn add(&mut self, report: Report) {
        self.tally.add(&report.tally);
        let rows = self.seal.admit(report);
        self.seal.add(rows);
    }

    /// Takes an account of the whole stream so far in place of any earlier one. Gives what is missing by it, with a gap
    /// for the rest of a stream that was cut.
    fn account_for(&mut self, account: &Account, stream: Circumstances) -> Timeline {
        let provenance = self.seal.provenance();
        provenance.tally = self.tally;
        provenance.tally.add(&account.tally);
        provenance.warnings.clone_from(&account.warnings);
        provenance.totals_rows = TotalsRows::of(&account.totals_rows);
        provenance.warn(account.totals_rows.iter().map(|row| format!("{row}, and is sealed as data")));
        provenance.is_live = account.is_cut;
        provenance.feeds.all.clear();
        provenance.lost_records = !stream.has_frames && !account.losses.is_empty();
        self.blueprint.note_guessed_rates(account, provenance);

        let periods = self.blueprint.settings.periods;
        let mut missing = Timeline::empty(&[]);
        missing.account_for(account, periods, &[]);
        if account.is_cut {
            let last = provenance.tally.span.map_or_else(now, |(_, last)| last);
            let time = match periods {
                Some(periods) => stream.arrivals.unseen(periods.every, stream.is_one_input),
                None => last..now().max(last + 1),
            };
            if let (Some(_), Some((first, _))) = (periods, provenance.tally.span) {
                provenance.feeds = feed::of_pipe(first..time.start);
            }
            missing.add_gap(Gap { time, is_inside: true });
        }
        missing
    }

    /// `shard` is the sum of all workers' shards.
    pub fn finish(mut self, mut shard: NetShard, account: &Account, stream: Circumstances) -> Result<Seal> {
        self.seal.follow_log(&account.log);
        self.add(shard.report());
        // The filter cannot forget the rows from before a truncation.
        if let (Some(log), Some(filter)) = (&mut self.seal.provenance().log, &self.blueprint.row_filter) {
            log.has_unknown_row = !log.is_truncated && filter.has_unknown_row();
            if let Some(column) = &account.log.unfilled_column
                && log.is_overdrawn()
            {
                return Err(lacks_old_values(column));
            }
        }
        let missing = self.account_for(account, stream);
        for feed in &mut self.seal.provenance().feeds.all {
            feed.is_running = false;
        }
        self.seal.finish(&missing)
    }
}

/// One worker's rows since the last save, and its sketches so far.
pub(super) struct Snapshot {
    report: Report,
    sketches: Vec<SketchShard>,
}

/// Saves a pipe's seal and sketches as each period closes. If that save is the last, the stream was cut there.
pub(super) struct SealSaver<'s, 'b> {
    pub files: &'s SealFiles,
    pub input: &'s mut InputSeal<'b>,
    pub arrivals: SharedArrivals,
    /// As of the last copy.
    pub stream: Circumstances,
    pub listener: Option<Listener>,
}

impl SealSaver<'_, '_> {
    fn save_all(&mut self, copies: Vec<Snapshot>, mut account: Account) -> Result<()> {
        let mut sketches = vec![Vec::new(); self.files.sketches.len()];
        for copy in copies {
            self.input.add(copy.report);
            for (all, own) in sketches.iter_mut().zip(copy.sketches) {
                all.push(own);
            }
        }
        account.is_cut = true;
        account.gaps.append(&mut account.doubts);
        let missing = self.input.account_for(&account, self.stream);
        self.input.seal.check()?;
        if let Some(file) = &self.files.seal {
            self.input.seal.save(file, missing)?;
        }
        self.files.sketches.iter().zip(sketches).try_for_each(|(file, copies)| file.save_so_far(copies))
    }
}

impl Saver<Shards> for SealSaver<'_, '_> {
    type Copy = Snapshot;

    fn is_due(&self) -> bool {
        self.arrivals.lock().has_closed_a_period
    }

    fn copy(&mut self, (shard, (sketches, _)): &mut Shards) -> Snapshot {
        let mut arrivals = self.arrivals.lock();
        arrivals.has_closed_a_period = false;
        self.stream.arrivals = *arrivals;
        Snapshot { report: shard.report(), sketches: sketches.clone() }
    }

    fn save(&mut self, copies: Vec<Snapshot>, missing: Account) {
        if let Err(error) = self.save_all(copies, missing)
            && let Some(listener) = &self.listener
        {
            listener(CaptureEvent::NotSaved(error));
        }
    }
}
