//! The files of a seal and its sketches, where they are made from files or from a pipe.

use super::arrivals::{ArrivalShard, Arrivals, SharedArrivals};
use crate::column::{Tally, now};
use crate::error::Result;
use crate::pipeline::Saver;
use crate::seal::contents::timeline::{Gap, Timeline};
use crate::seal::shard::{Blueprint, SealShard, finish};
use crate::seal::{Seal, Sealer};
use crate::sketch::{SketchFile, SketchShard, Sketcher};
use crate::source::{Account, CaptureEvent, Listener};
use crate::store::{Key, StoredFile, random_bytes};

/// All that one worker computes.
pub(super) type Shards = (SealShard, (Vec<SketchShard>, Option<ArrivalShard>));

pub(super) struct SealFiles {
    key: Key,
    seal: Option<StoredFile>,
    /// Every save is the same part, so that `merge` refuses two of them.
    part: [u8; 16],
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
        Ok(Self { key: sealer.key.clone(), seal, part: random_bytes()?, sketches: sketches.collect::<Result<_>>()? })
    }

    /// Whether the seal can be saved before its stream ends.
    pub fn is_locked(&self) -> bool {
        self.seal.as_ref().is_some_and(StoredFile::is_locked)
    }

    /// Makes the seal of `timeline`, with a gap for the rest of a stream that was cut.
    pub fn finish(
        &self,
        blueprint: &Blueprint,
        mut timeline: Timeline,
        mut tally: Tally,
        account: &Account,
        stream: Circumstances,
    ) -> Result<Seal> {
        let periods = blueprint.settings.periods;
        tally.add(&account.tally);
        timeline.account_for(account, periods, &blueprint.layouts);
        if account.is_cut {
            let last = tally.span.map_or_else(now, |(_, last)| last);
            let time = match periods {
                Some(periods) => stream.arrivals.unseen(periods.every, stream.is_one_input),
                None => last..now().max(last + 1),
            };
            timeline.add_gap(Gap { time, is_inside: true });
        }
        let mut seal = finish(&self.key, blueprint, timeline, tally, account.warnings.clone())?;
        let provenance = &mut seal.body.provenance;
        provenance.parts = [self.part].into();
        provenance.is_live = account.is_cut;
        provenance.lost_records = !stream.has_frames && !account.losses.is_empty();
        Ok(seal)
    }

    pub fn save(&self, seal: &Seal) -> Result<()> {
        self.seal.as_ref().map_or(Ok(()), |file| file.write(seal))
    }
}

/// One worker's rows so far.
pub(super) struct Snapshot {
    timeline: Timeline,
    tally: Tally,
    sketches: Vec<SketchShard>,
}

/// Saves a pipe's seal and sketches as each period closes. If that save is the last, the stream was cut there.
pub(super) struct SealSaver<'s> {
    pub files: &'s SealFiles,
    pub blueprint: &'s Blueprint,
    pub arrivals: SharedArrivals,
    /// As of the last copy.
    pub stream: Circumstances,
    pub listener: Option<Listener>,
}

impl SealSaver<'_> {
    fn save_all(&self, copies: Vec<Snapshot>, mut missing: Account) -> Result<()> {
        let mut timeline = Timeline::empty(&self.blueprint.layouts);
        let mut tally = Tally::default();
        let mut sketches = vec![Vec::new(); self.files.sketches.len()];
        for copy in copies {
            timeline.add(&copy.timeline, &self.blueprint.layouts);
            tally.add(&copy.tally);
            for (all, own) in sketches.iter_mut().zip(copy.sketches) {
                all.push(own);
            }
        }
        missing.is_cut = true;
        missing.gaps.append(&mut missing.doubts);
        self.files.save(&self.files.finish(self.blueprint, timeline, tally, &missing, self.stream)?)?;
        self.files.sketches.iter().zip(sketches).try_for_each(|(file, copies)| file.save_so_far(copies))
    }
}

impl Saver<Shards> for SealSaver<'_> {
    type Copy = Snapshot;

    fn is_due(&self) -> bool {
        self.arrivals.lock().has_closed_a_period
    }

    fn copy(&mut self, (shard, (sketches, _)): &mut Shards) -> Snapshot {
        let mut arrivals = self.arrivals.lock();
        arrivals.has_closed_a_period = false;
        self.stream.arrivals = *arrivals;
        Snapshot { timeline: shard.settled().clone(), tally: shard.tally, sketches: sketches.clone() }
    }

    fn save(&mut self, copies: Vec<Snapshot>, missing: Account) {
        if let Err(error) = self.save_all(copies, missing)
            && let Some(listener) = &self.listener
        {
            listener(CaptureEvent::NotSaved(error));
        }
    }
}
