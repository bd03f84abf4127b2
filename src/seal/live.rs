//! Sealing a live interface, for as long as it takes.

use super::contents::timeline::{Gap, Periods, Timeline};
use super::run::Job;
use super::shard::{Blueprint, SealShard, finish};
use super::{Seal, Sealer};
use crate::column::{Tally, now};
use crate::error::Result;
use crate::pipeline::{
    Checkpoint, EarlierRuns, LiveFile, LiveFileOptions, OnFailure, Pairing, Reporting, Stream, Written,
};
use crate::sketch::{Sketch, SketchKeeper, Sketcher};
use crate::source::{CaptureEvent, Interface, Mark};

/// A week of minutes. The file is written whole as each period ends, so it must not grow for ever.
const USUAL_KEEP: u64 = 10_080;

impl Reporting for SealShard {
    type Report = (Timeline, Tally);

    fn report(&mut self) -> Self::Report {
        (self.drain(), std::mem::take(&mut self.tally))
    }
}

/// Everything that the workers have reported, and the seal that was last made of it.
struct SealKeeper<'a> {
    blueprint: &'a Blueprint,
    timeline: Timeline,
    tally: Tally,
    has_started: bool,
    has_frames: bool,
    file: LiveFile<'a, Seal>,
}

impl SealKeeper<'_> {
    /// What is saved of a source that goes by the wall clock: the periods that are still filling are left out, and the
    /// time that may be missing is marked.
    fn cut_at_mark(&mut self, periods: Periods, mark: &Mark) -> (Timeline, Tally) {
        let layouts = &self.blueprint.layouts;
        let watched = &mark.watched;
        let period = |instant: i128| instant.div_euclid(periods.every);
        // A period without packets can be verified too.
        self.timeline.stretch(Some(period(watched.start)), layouts);
        self.timeline.stretch(Some(period(watched.end - 1)), layouts);
        self.timeline.expire(periods, layouts);

        let mut timeline = self.timeline.clone();
        let mut tally = self.tally;
        if !mark.is_last {
            timeline.periods.retain(|&number, _| !(period(watched.end)..=period(now())).contains(&number));
            tally.span = tally.span.map(|(first, last)| (first, last.min(watched.end - 1))).filter(|(a, b)| a <= b);
        }
        for time in &mark.account.doubts {
            timeline.add_gap(Gap { time: time.start..time.end.min(watched.end), is_inside: true });
        }
        // If this file is the last, the capture was killed.
        let time = watched.end..(period(now()).max(period(watched.end)) + 1) * periods.every;
        timeline.add_gap(Gap { time, is_inside: !mark.is_last });
        (timeline, tally)
    }

    /// Adds what the workers have reported, and saves the seal.
    fn update(&mut self, reports: Vec<(Timeline, Tally)>, mark: &Mark, forwarded: Written) -> Result<()> {
        let Blueprint { settings, layouts, .. } = self.blueprint;
        let by_wall_clock = if mark.position.is_none() { settings.periods } else { None };
        if !self.has_started
            && let Some(periods) = by_wall_clock
        {
            self.timeline.start_watching(mark.watched.start, periods);
        }
        self.has_started = true;
        for (timeline, tally) in &reports {
            self.timeline.add(timeline, layouts);
            self.tally.add(tally);
        }

        let mut account = mark.account.clone();
        if mark.is_last && mark.position.is_none() {
            for time in &mut account.gaps {
                time.end = time.end.min(mark.watched.end);
            }
        }
        self.timeline.account_for(&account, settings.periods, layouts);
        self.tally.add(&account.tally);
        self.file.latest.body.provenance.warn_once(account.warnings);
        if let Some(periods) = settings.periods {
            self.timeline.expire(periods, layouts);
        }

        let (timeline, tally) = match by_wall_clock {
            Some(periods) => self.cut_at_mark(periods, mark),
            None => (self.timeline.clone(), self.tally),
        };
        let latest = &self.file.latest;
        let mut next = finish(&latest.key, self.blueprint, timeline, tally, latest.body.provenance.warnings.clone())?;
        next.body.provenance.lost_records =
            latest.body.provenance.lost_records || (!self.has_frames && !account.losses.is_empty());
        for (shape, earlier) in next.body.shapes.iter_mut().zip(&latest.body.shapes) {
            shape.add_findings(earlier)?;
        }
        self.file.keep(next, mark, forwarded)
    }
}

impl Sealer<'_> {
    /// A seal that is resumed keeps its periods, its number of fingerprints and its length of text, unless the user
    /// names others. A file that cannot be read is refused later, when it is locked.
    fn adopt_settings(&mut self) {
        let existing = self.output.as_deref().filter(|path| path.is_file());
        let Some(Ok(seal)) = existing.map(|path| Seal::load(path, &self.key)) else { return };
        let settings = &seal.body.settings;
        self.resumed_periods = settings.periods.map_or(0, |own| own.keep.min(seal.body.timeline.periods.len() as u64));
        if self.repetitions.is_none() {
            self.repetitions = Some(settings.repetitions);
            self.repetitions_by = settings.repetitions_by;
        }
        let recovery = settings.extras.recovery;
        let wants_no_other = self.recovery.is_none_or(|own| own.bytes() == recovery.bytes());
        if self.can_list() && settings.extras.can_list() && wants_no_other {
            self.recovery = Some(recovery);
        }
    }

    /// A topic can be read again, so its run stops where the forwarded rows do, and the two stay in step. Any other
    /// source is sealed to its end.
    fn pairing(&self, interface: &Interface, seal: &LiveFile<Seal>) -> Pairing {
        let is_topic = interface.traits().is_resumable;
        let extent = seal.latest.body.provenance.forwarded;
        let earlier = EarlierRuns { extent, is_repeated: is_topic, force: self.force };
        Pairing {
            on_failure: if is_topic { OnFailure::Stop } else { self.on_forward_failure() },
            grows_beside: if is_topic || self.every.is_some() { self.output.clone() } else { None },
            earlier: if seal.is_resumed { Some(earlier) } else { None },
        }
    }

    /// Seals a live source until it ends, and fills any sketches in the same pass.
    ///
    /// With [`every`](Self::every), the files of `save_to` are written as each period ends, and are
    /// added to if they exist. The time in between is marked as a gap. A topic always goes on from
    /// the offsets in the file. A text file of [`forward`](Self::forward) grows with the seal.
    pub fn watch(mut self, interface: &Interface, sketchers: &[Sketcher]) -> Result<(Seal, Vec<Sketch>)> {
        self.most_periods = USUAL_KEEP;
        self.may_have_fallback = false;
        self.hands_periods_over = !interface.traits().is_resumable;
        if self.every.is_some() || interface.traits().is_resumable {
            self.adopt_settings();
        }
        let (words, _) = self.check(&[], sketchers)?;
        let saved = LiveFile::<Seal>::saved_position(self.output.as_deref(), &self.key, interface)?;
        let copy_waits = self.forward.as_ref().is_some_and(|output| !output.is_text());
        if copy_waits && interface.traits().is_resumable && self.output.is_some() {
            let note = "Parquet and Arrow are written when the run ends, so the seal is saved only then; CSV and JSON \
                        Lines grow with it";
            interface.tell(CaptureEvent::Note(note.into()));
        }
        let mut stream = Stream::live(interface, saved.as_ref(), words, self.forward.take())?;
        let Job { blueprint, sketched, requests, workers } = self.job(&stream, sketchers)?;
        let every = blueprint.settings.periods.map(|periods| periods.every);
        let empty = SealShard::new(&blueprint).finish(&self.key, Vec::new())?;
        let keeping = LiveFileOptions { path: self.output.as_deref(), goes_on: every.is_some(), force: self.force };
        let file = LiveFile::open(empty, keeping, interface)?;
        file.require_position(&saved)?;
        stream.pair_forwarded(self.pairing(interface, &file));
        for sketcher in sketchers {
            sketcher.catch_up(interface, saved.as_ref())?;
        }
        let mut keeper = SealKeeper {
            blueprint: &blueprint,
            timeline: file.latest.timeline_for(&blueprint.layouts).into_owned(),
            tally: file.latest.body.provenance.tally,
            has_started: false,
            has_frames: stream.has_frames,
            file,
        };
        let open =
            |(sketcher, blueprint)| SketchKeeper::open(sketcher, blueprint, (interface, &saved), every.is_some());
        let mut sketches = sketchers.iter().zip(&sketched).map(open).collect::<Result<Vec<_>>>()?;

        let shard =
            |worker| (SealShard::new(&blueprint), Vec::from_iter(sketches.iter().map(|kept| kept.shard(worker))));
        let shards = (0..workers.count()?).map(shard).collect();
        stream.watch(
            every,
            blueprint.clock.as_ref(),
            &workers,
            &requests,
            shards,
            |Checkpoint { reports, mark, forwarded }| {
                let (timelines, mut copies): (_, Vec<Vec<_>>) = reports.into_iter().unzip();
                keeper.update(timelines, &mark, forwarded)?;
                for sketch in sketches.iter_mut().rev() {
                    sketch.update(copies.iter_mut().filter_map(Vec::pop).collect(), &mark, forwarded)?;
                }
                Ok(())
            },
        )?;
        Ok((keeper.file.latest, sketches.into_iter().map(|sketch| sketch.file.latest).collect()))
    }
}
