//! Sealing a live interface, for as long as it takes.

use super::contents::timeline::{Gap, Periods, Timeline};
use super::feed::FeedKeeper;
use super::growing::{GrowingSeal, empty_log};
use super::run::Job;
use super::shard::net::NetShard;
use super::shard::{Blueprint, Report, SealShard};
use super::takeover::{Saved, Succession};
use super::{Seal, Sealer};
use crate::column::{NANOS_PER_DAY, Tally, now};
use crate::error::{Error, ErrorKind, Result};
use crate::pipeline::{
    Checkpoint, EarlierRuns, LiveFile, LiveFileOptions, OnFailure, Pairing, Stream, Written, note_mark,
};
use crate::sketch::{Sketch, SketchKeeper, Sketcher};
use crate::source::{Account, CaptureEvent, Interface, LogFormat, Mark};
use crate::store::{Stored, destination, made_otherwise};

/// A week of minutes. Neither the memory nor the file may grow for ever.
const USUAL_KEEP: u64 = 10_080;

/// Adds up what the workers report, and saves it at each mark.
struct SealKeeper<'a> {
    blueprint: &'a Blueprint,
    seal: GrowingSeal<'a>,
    feed: FeedKeeper<'a>,
    succession: Succession,
    /// The periods that the wall clock has not closed yet. They are not saved until it has.
    filling: Timeline,
    tally: Tally,
    has_started: bool,
    has_frames: bool,
    /// Whether the seal has rows from before its source's first event.
    has_base: bool,
    /// Its `latest` seal has no periods until the last mark.
    file: LiveFile<'a, Seal>,
}

/// The time that a source which goes by the wall clock has missed, if the save at this mark is its last. Its last gap
/// begins where the seal stops being complete, and is the last of all the gaps in `sealed` too.
fn missing_after(mark: &Mark, periods: Periods, sealed: &Timeline) -> Timeline {
    let watched = &mark.watched;
    let mut missing = Timeline::empty(&[]);
    for time in mark.account.doubts.iter().filter(|time| time.start < watched.end) {
        missing.add_gap(Gap { time: time.start..time.end.min(watched.end), is_inside: true });
    }
    let start = mark.account.open_from.map_or(watched.end, |open_from| open_from.min(watched.end));

    // A sender whose clock is ahead has begun periods that the wall clock has yet to reach.
    let current = now().max(watched.end).div_euclid(periods.every);
    let ahead = sealed.periods.range(current..=current + NANOS_PER_DAY / periods.every).next_back();
    let end_of_period = (ahead.map_or(current, |(&period, _)| period) + 1) * periods.every;
    let end = sealed.gaps.last().map_or(end_of_period, |gap| gap.time.end.max(end_of_period));
    // Unless the mark is the last, the capture was killed.
    missing.add_gap(Gap { time: start..end, is_inside: !mark.is_last });
    missing
}

/// A change that went unseen may have been to a row of any period.
fn doubt_of_missed_changes(account: &Account, has_base: bool) -> Option<String> {
    let cause = if !account.gaps.is_empty() || account.lost() > 0 {
        "some events of the change log were lost or skipped"
    } else if !account.edges.is_empty() && !has_base {
        "the topic no longer had the first events of the change log"
    } else {
        return None;
    };
    Some(format!("{cause}; seal a snapshot, and give that with --base to the log that follows it"))
}

impl<'a> SealKeeper<'a> {
    fn new(
        blueprint: &'a Blueprint,
        mut file: LiveFile<'a, Seal>,
        interface: &'a Interface,
        succession: Succession,
    ) -> Result<Self> {
        Ok(Self {
            blueprint,
            seal: GrowingSeal::resuming(&mut file.latest, blueprint)?,
            feed: FeedKeeper::new(interface, &file.latest.body.provenance),
            filling: Timeline::empty(&blueprint.layouts),
            tally: file.latest.body.provenance.tally,
            succession,
            has_started: false,
            has_frames: interface.traits().has_frames,
            has_base: file.latest.body.provenance.parts.len() > 1,
            file,
        })
    }

    /// The rows and the losses that the seal does not have yet.
    fn gather(&mut self, reports: Vec<Report>, mark: &Mark) -> Timeline {
        let Blueprint { settings, layouts, .. } = self.blueprint;
        let mut part = std::mem::replace(&mut self.filling, Timeline::empty(layouts));
        self.seal.follow_log(&mark.account.log);
        for report in reports {
            self.tally.add(&report.tally);
            part.take_all(self.seal.admit(report), layouts);
        }
        let account = &mark.account;
        part.account_for(account, settings.periods, layouts);
        self.tally.add(&account.tally);

        let provenance = self.seal.provenance();
        provenance.tally = self.tally;
        provenance.lost_records |= !self.has_frames && !account.losses.is_empty();
        self.blueprint.note_guessed_rates(account, provenance);
        if self.blueprint.has_changes {
            provenance.doubt(doubt_of_missed_changes(account, self.has_base).as_slice());
        }
        provenance.warn_once(account.warnings.clone());
        // Only a seal with periods is ever resumed.
        provenance.exporters = settings.periods.and(account.memory.clone());
        part
    }

    /// For a source that goes by the wall clock. Takes the periods that are still filling out of `part`.
    fn cut_at_mark(&mut self, part: &mut Timeline, periods: Periods, mark: &Mark) {
        let layouts = &self.blueprint.layouts;
        let watched = &mark.watched;
        let period = |instant: i128| instant.div_euclid(periods.every);
        // A period without packets can be verified too.
        if !std::mem::replace(&mut self.has_started, true) {
            self.seal.start_watching(watched.start);
            part.stretch(Some(period(watched.start)), layouts);
        }
        part.stretch(Some(period(watched.end - 1)), layouts);
        if mark.is_last {
            return;
        }
        let filling = period(watched.end)..=period(now());
        self.filling.periods.extend(part.periods.extract_if(.., |number, _| filling.contains(number)));
        let span = &mut self.seal.provenance().tally.span;
        *span = span.map(|(first, last)| (first, last.min(watched.end - 1))).filter(|(first, last)| first <= last);
    }

    /// Adds what the workers have reported, and saves the seal.
    fn update(&mut self, reports: Vec<Report>, mark: &Mark, forwarded: Written) -> Result<()> {
        let mut part = self.gather(reports, mark);
        let by_wall_clock = if mark.position.is_none() { self.blueprint.settings.periods } else { None };
        if let Some(periods) = by_wall_clock {
            self.cut_at_mark(&mut part, periods, mark);
        }
        self.seal.add(part);
        let missing = match by_wall_clock {
            Some(periods) => missing_after(mark, periods, self.seal.timeline()),
            None => Timeline::empty(&[]),
        };
        note_mark(self.seal.provenance(), mark, forwarded);
        let closed = missing.gaps.last().map_or(mark.watched.end, |gap| gap.time.start);
        if self.blueprint.settings.periods.is_some() {
            self.seal.provenance().feeds = self.feed.at(mark, closed);
        }

        if mark.is_last {
            self.file.latest = self.seal.finish(&missing)?;
            self.file.latest.notes.extend(self.file.latest.note_on_log());
            return self.file.save(mark, forwarded, |file| file.write(&self.file.latest));
        }
        self.seal.check()?;
        let mut is_saved = false;
        self.file.save(mark, forwarded, |file| {
            self.seal.save(file, missing)?;
            is_saved = file.is_locked();
            Ok(())
        })?;
        if is_saved && let Some(periods) = self.blueprint.settings.periods {
            self.succession.after_save(&self.saved_at(mark, closed, periods.every));
        }
        Ok(())
    }

    /// A source that goes by the wall clock has all rows before `closed`.
    fn saved_at(&self, mark: &Mark, closed: i128, every: i128) -> Saved {
        // A topic that has no time yet stands at the least number.
        let until = mark.position.as_ref().map_or(closed, |position| position.closed).max(0);
        let last = until.div_euclid(every) - 1;
        let has_seen_it = match &mark.position {
            // A busy topic may always have a few more records.
            Some(position) => last >= 0 && (!position.is_behind || now() - until < every),
            None => last * every >= mark.watched.start,
        };
        let whole_from = if has_seen_it && self.seal.is_whole(last, every) { Some(last * every) } else { None };
        Saved { until, whole_from }
    }
}

impl Sealer<'_> {
    /// A seal that is resumed, or put on a base, keeps its periods, its number of fingerprints and its length of text, unless the user
    /// names others. A file that cannot be read is refused later, when it is locked.
    fn adopt_settings(&mut self) {
        let existing = self.output.as_deref().filter(|path| path.is_file()).or(self.base.as_deref());
        let Some(Ok(seal)) = existing.map(|path| Seal::load(path, &self.key)) else { return };
        if self.log.changes.is_some() {
            self.adopt_sums(&seal);
        }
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

    fn note_waiting_copy(&self, interface: &Interface) {
        let copy_waits = self.forward.as_ref().is_some_and(|output| !output.is_text());
        if copy_waits && interface.traits().is_resumable && self.output.is_some() {
            let note = "Parquet and Arrow are written when the run ends, so the seal is saved only then; CSV and JSON \
                        Lines grow with it";
            interface.tell(CaptureEvent::Note(note.into()));
        }
    }

    fn begin_succession(&self, interface: &Interface) -> Result<Succession> {
        let own_seal = self.every.and(self.output.as_deref());
        let old_seal = self.predecessor.as_deref();
        if old_seal.is_some_and(|old| own_seal.is_none_or(|own| destination(own) == destination(old))) {
            return Err(Error::usage("--take-over needs --every, and a new file for -o; the old one stays as it is"));
        }
        Succession::begin(interface, own_seal, old_seal)
    }

    /// Starts the seal of a change log, on its base if it has one. A resumed seal has that already.
    fn begin_log(&self, file: &mut LiveFile<Seal>, blueprint: &Blueprint) -> Result<()> {
        let seal = &mut file.latest;
        if file.is_resumed {
            if seal.body.provenance.log.is_some() != blueprint.has_changes {
                return Err(made_otherwise());
            }
            let knows_repeats = !self.unique.is_empty() || matches!(self.log.format(), Some(LogFormat::Events { .. }));
            let provenance = &mut seal.body.provenance;
            if knows_repeats && provenance.repeats.is_none() {
                let doubt = "the seal went on from a file that did not say which events it had, as a merged one does \
                             not, so some may count twice; let each part go on by itself, and merge them afterwards";
                provenance.doubt(&[doubt.into()]);
            }
            return Ok(());
        }
        if blueprint.has_changes {
            seal.body.provenance.log = Some(empty_log(blueprint));
        }
        if let Some(base) = self.load_base()? {
            let empty = seal.clone();
            seal.body.provenance.repeats.clone_from(&base.body.provenance.repeats);
            seal.put_on(base)?;
            seal.require_alike(&empty).map_err(|error| error.at("cannot add the log to its --base"))?;
        }
        Ok(())
    }

    /// Adds the way to a new file to the refusal of one that has another key, query or option.
    fn naming_take_over(&self, error: Error) -> Error {
        match &self.output {
            Some(path) if self.every.is_some() && matches!(error.kind(), ErrorKind::Key | ErrorKind::Incompatible) => {
                let way = format!("or else name a new file, and give --take-over {} while that runs", path.display());
                Error::new(error.kind(), format!("{error}; {way}"))
            }
            _ => error,
        }
    }

    /// Settles the options that depend on the kind of source, or on a seal that is resumed.
    fn prepare_to_watch(&mut self, interface: &Interface, sketchers: &[Sketcher]) -> Result<()> {
        if !self.unique.is_empty() && !sketchers.is_empty() {
            return Err(Error::usage("a live --sketch cannot go with --unique; run `sketch` beside the seal"));
        }
        self.most_periods = USUAL_KEEP;
        self.may_have_fallback = false;
        if interface.traits().has_slot {
            self.prepare_for_slot()?;
        }
        if self.every.is_some() || interface.traits().is_resumable {
            self.adopt_settings();
        }
        Ok(())
    }

    /// Seals a live source until it ends, and fills any sketches in the same pass.
    ///
    /// With [`every`](Self::every), the files of `save_to` are written as each period ends, and are
    /// added to if they exist. The time in between is marked as a gap. A topic always goes on from
    /// the offsets in the file. A text file of [`forward`](Self::forward) grows with the seal.
    pub fn watch(mut self, interface: &Interface, sketchers: &[Sketcher]) -> Result<(Seal, Vec<Sketch>)> {
        self.prepare_to_watch(interface, sketchers)?;
        let (words, every_column) = self.check(&[], sketchers)?;
        let succession = self.begin_succession(interface)?;
        let mut interface = succession.interface();
        interface.watch.log = self.log_options();
        interface.watch.reads_every_column = every_column;
        let mut journal = self.journal_keeper(&mut interface)?;
        let interface = &interface;
        let saved = LiveFile::<Seal>::saved_position(self.output.as_deref(), &self.key, interface)
            .map_err(|error| self.naming_take_over(error))?;
        self.note_waiting_copy(interface);
        let mut stream = Stream::live(interface, saved.as_ref(), words, self.forward.take())?;
        let Job { blueprint, sketched, requests, workers, unique } =
            stream.fit(|stream| self.job(stream, sketchers))?;
        stream.unique = unique;
        if let Some(hint) = stream.hint_of_log() {
            interface.tell(CaptureEvent::Note(hint));
        }
        let every = blueprint.settings.periods.map(|periods| periods.every);
        let empty = SealShard::new(&blueprint).finish(&self.key, Vec::new())?;
        let keeping = LiveFileOptions { path: self.output.as_deref(), goes_on: every.is_some(), force: self.force };
        let mut file = LiveFile::open(empty, keeping, interface).map_err(|error| self.naming_take_over(error))?;
        file.require_position(&saved)?;
        self.begin_log(&mut file, &blueprint)?;
        stream.repeats.clone_from(&file.latest.body.provenance.repeats);
        stream.pair_forwarded(self.pairing(interface, &file));
        for sketcher in sketchers {
            sketcher.catch_up(interface, saved.as_ref())?;
        }
        if let Some(ended) = file.latest.body.timeline.watched_until() {
            stream.resume(ended, file.latest.body.provenance.exporters.clone());
        }
        let mut keeper = SealKeeper::new(&blueprint, file, interface, succession)?;
        let open =
            |(sketcher, blueprint)| SketchKeeper::open(sketcher, blueprint, (interface, &saved), every.is_some());
        let mut sketches = sketchers.iter().zip(&sketched).map(open).collect::<Result<Vec<_>>>()?;

        let seal_shard = NetShard::maker(&blueprint);
        let shard = |worker| {
            let journals = Vec::from_iter(journal.as_ref().and_then(|journal| journal.shard(&blueprint)));
            ((seal_shard(), journals), Vec::from_iter(sketches.iter().map(|kept| kept.shard(worker))))
        };
        let shards = (0..workers.count()?).map(shard).collect();
        let clock = blueprint.clock.as_ref();
        stream.watch(every, clock, &workers, &requests, shards, |Checkpoint { reports, mark, forwarded }| {
            let ((reports, commits), mut copies): ((_, Vec<Vec<_>>), Vec<Vec<_>>) = reports.into_iter().unzip();
            if let Some(journal) = &mut journal {
                journal.update(keeper.seal.provenance(), commits.into_iter().flatten().collect(), &mark);
            }
            keeper.update(reports, &mark, forwarded)?;
            for sketch in sketches.iter_mut().rev() {
                sketch.update(copies.iter_mut().filter_map(Vec::pop).collect(), &mark, forwarded)?;
            }
            Ok(())
        })?;
        Ok((keeper.file.latest, sketches.into_iter().map(|sketch| sketch.file.latest).collect()))
    }
}
