//! A finished seal: what it holds, and its sums over ranges of time.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::bound::Chooser;
use super::dyadic::Dyadic;
use super::fallback::Fallback;
use super::timeline::{Periods, Span, Stretch, Timeline};
use super::witness::hidden_columns;
use crate::column::TimeRange;
use crate::error::{Error, ErrorKind, Result, counted, quoted};
use crate::query::{Shape, witness_sql};
use crate::store::{Feed, Key, LogOrigin, Provenance, RateReader, Stored, StoredFile, overlaps};
use crate::synopsis::{Extras, HiddenId, Layout, MOST_KEYS, Scheme, Synopsis};

/// The options that decide a seal's values.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Settings {
    pub scheme: Scheme,
    pub repetitions: u32,
    pub extras: Extras,
    pub periods: Option<Periods>,
    /// What the periods go by.
    pub time: Option<String>,
    pub repetitions_by: Chooser,
}

impl Settings {
    pub fn layout(&self, key: &Key, shape: &Shape) -> Layout {
        Layout {
            seed: key.seed("query", &shape.identity),
            scheme: self.scheme,
            repetitions: self.repetitions as usize,
            keys: shape.keys().map(|output| output.kind).collect(),
            aggregates: shape.aggregates().count(),
            extras: self.extras.clone(),
            wide: shape.wide.clone(),
            counted: shape.counted_aggregates(),
            banded: shape.floats.iter().map(|float| float.aggregate).collect(),
            most_keys: MOST_KEYS,
        }
    }
}

#[derive(Clone)]
pub(crate) struct Body {
    pub settings: Settings,
    pub shapes: Vec<Shape>,
    pub timeline: Timeline,
    pub provenance: Provenance,
}

/// Some or all of a seal's time.
pub(crate) struct Sealed {
    pub stretch: Stretch,
    pub time: Option<TimeRange>,
    is_interrupted: bool,
    lost_records: bool,
    /// A sampling rate that was guessed in this time, and whose it is.
    pub guessed_rate: Option<String>,
    /// The queries that read the rate, if one was guessed in this time or an older part may have misread one.
    pub rate_doubters: Vec<RateReader>,
    /// Whether a running port may yet learn that it has missed some of this time's datagrams.
    pub is_unconfirmed: bool,
    pub doubt: Option<InputDoubt>,
}

/// Something about the input that could explain a difference.
pub(crate) enum InputDoubt {
    /// What was assumed of it.
    Assumed(String),
    /// The log takes out rows that it never put in, though perhaps in other periods than these.
    Overdrawn,
    StillChanging,
}

/// The words follow "but".
impl fmt::Display for InputDoubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Assumed(words) => words,
            Self::Overdrawn => OVERDRAWN,
            Self::StillChanging => "its table is still changing; check a replica with `verify`, which allows for that",
        })
    }
}

pub(crate) const OVERDRAWN: &str = "the change log takes out rows that it never put in; if it starts after its table did, seal \
                         a snapshot and give that with --base, and otherwise check that it has each change once, with \
                         all old values (REPLICA IDENTITY FULL)";

impl Sealed {
    /// The doubt that a pass must name, since it could also be why a wrong result passes.
    pub fn caveat(&self) -> Option<String> {
        if let Some(InputDoubt::Assumed(words)) = &self.doubt { Some(words.clone()) } else { None }
    }

    /// Nobody is accused of a difference that an assumption about the input could explain.
    pub fn require_no_doubt(&self) -> Result<()> {
        let Some(doubt) = &self.doubt else { return Ok(()) };
        Err(Error::new(ErrorKind::Undecided, format!("undecided: the result differs from the seal, but {doubt}")))
    }

    /// Nobody is accused over a time in which the capture itself missed packets.
    pub fn require_decided(&self, has_passed: bool) -> Result<()> {
        if has_passed {
            return Ok(());
        }
        self.require_no_doubt()?;
        let Some(missed) = self.shortfall() else { return Ok(()) };
        let advice = "verify periods without losses, which `flowseal inspect` lists";
        let message =
            format!("undecided: the result differs from the seal, but the capture {missed} in this time; {advice}");
        Err(Error::new(ErrorKind::Undecided, message))
    }

    /// What a live capture missed, to follow "the capture".
    pub fn shortfall(&self) -> Option<String> {
        let (verb, noun) = if self.lost_records { ("lost", "record") } else { ("dropped", "packet") };
        let dropped = format!("{verb} {}", counted(self.stretch.lost, noun));
        match (self.stretch.lost > 0, self.is_interrupted) {
            (true, true) => Some(format!("{dropped} and has a gap")),
            (true, false) => Some(dropped),
            (false, true) => Some("has a gap".into()),
            (false, false) => None,
        }
    }
}

/// The secret synopsis of a stream, for one or more queries.
#[derive(Clone)]
pub struct Seal {
    pub(crate) key: Key,
    pub(crate) body: Body,
    pub(crate) layouts: Vec<Layout>,
    dyadic: OnceLock<Dyadic>,
    /// For each query, the hidden sums that its witness has.
    pub(crate) hidden_columns: Vec<Vec<HiddenId>>,
    pub(in crate::seal) fallback: Option<Fallback>,
    pub(crate) notes: Vec<String>,
    /// The file that it was read from, in which a run that follows a log may have saved it again since.
    pub(crate) path: Option<PathBuf>,
}

impl Seal {
    /// Checks what a stored or merged body must satisfy.
    pub(crate) fn new(key: &Key, body: Body) -> Result<Self> {
        let layouts: Vec<_> = body.shapes.iter().map(|shape| body.settings.layout(key, shape)).collect();
        let sound =
            body.shapes.iter().all(Shape::is_sound) && body.settings.periods.is_none_or(|periods| periods.every > 0);
        if layouts.is_empty() || !sound || !body.timeline.stretches().all(|stretch| stretch.fits(&layouts)) {
            return Err(unsound());
        }
        let hidden_columns =
            (0..layouts.len()).map(|query| hidden_columns(&body.timeline, &body.shapes[query], query)).collect();
        let seal = Self {
            key: key.clone(),
            body,
            layouts,
            dyadic: OnceLock::new(),
            hidden_columns,
            fallback: None,
            notes: Vec::new(),
            path: None,
        };
        for (query, shape) in seal.body.shapes.iter().enumerate() {
            if let Some(aggregate) = seal.base(query).overflow() {
                return Err(too_large(shape, aggregate));
            }
        }
        Ok(seal)
    }

    /// Checks a stored fallback, and keeps it.
    pub(in crate::seal) fn with_fallback(self, fallback: Option<Fallback>) -> Result<Self> {
        if let Some(fallback) = &fallback {
            self.falling_back_on(fallback)?;
        }
        Ok(Self { fallback, ..self })
    }

    /// The seal with a fallback's synopsis in place of its own.
    pub(super) fn falling_back_on(&self, fallback: &Fallback) -> Result<Self> {
        let Body { settings, shapes, provenance, .. } = &self.body;
        let mut shapes = shapes.clone();
        if fallback.queries.len() != shapes.len() {
            return Err(unsound());
        }
        for (shape, query) in shapes.iter_mut().zip(&fallback.queries) {
            if !query.fits(shape) {
                return Err(unsound());
            }
            query.apply_to(shape);
        }
        let timeline = fallback.timeline.clone();
        Self::new(&self.key, Body { settings: settings.clone(), shapes, timeline, provenance: provenance.clone() })
    }

    /// Writes the file whole, or leaves it as it was. It refuses to replace a file from a live source.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        StoredFile::save(self, path.as_ref(), false)
    }

    /// As [`save`](Self::save), but it replaces a file from a live source too, once nothing writes that.
    pub fn save_forced(&self, path: impl AsRef<Path>) -> Result<()> {
        StoredFile::save(self, path.as_ref(), true)
    }

    /// Makes it one new part, so that it need not keep the names of thousands.
    #[doc(hidden)]
    pub fn rename(&mut self) -> Result<()> {
        self.body.provenance.rename()
    }

    /// Remarks from the run or the merge that made it. They are not stored.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The base synopsis of one query over the whole stream.
    pub(crate) fn base(&self, query: usize) -> Synopsis {
        let mut sum = Synopsis::empty(&self.layouts[query]);
        for stretch in self.body.timeline.stretches() {
            sum.add(&stretch.records[query].base, self.body.settings.scheme);
        }
        sum
    }

    /// What a user is to have the server run for a query's witness.
    pub(crate) fn witness_sql(&self, query: usize) -> String {
        let shape = &self.body.shapes[query];
        // Without its hidden columns, a witness leaves a verdict undecided at worst.
        let sql = witness_sql(shape, &self.hidden_columns[query]).unwrap_or_else(|_| shape.server_sql().into());
        // The user of any other engine must write the join in its own way.
        shape.dialect.without_longest_match(&sql).unwrap_or(sql)
    }

    /// The weakest bound of any query, for a result as large as the stream.
    pub(in crate::seal) fn whole_bound(&self) -> f64 {
        let bound = |(query, layout): (usize, &Layout)| {
            let base = self.base(query);
            layout.collision_chance(&base, &base).powi(layout.repetitions as i32)
        };
        self.layouts.iter().enumerate().map(bound).fold(0.0, f64::max)
    }

    /// The seal without the fingerprints that `other` lacks, and recovering no more of a text than that does. Each
    /// repetition has its own secrets, so the rest stand.
    pub(crate) fn reduced_like(&self, other: &Self) -> Result<Cow<'_, Self>> {
        let ours = &self.body.settings;
        let theirs = &other.body.settings;
        let shared = ours.repetitions.min(theirs.repetitions);
        let recovers_more = theirs.extras.can_list() && ours.extras.recovery > theirs.extras.recovery;
        if ours.repetitions == shared && !recovers_more {
            return Ok(Cow::Borrowed(self));
        }
        let mut body = self.body.clone();
        if ours.repetitions > shared {
            body.settings.repetitions = shared;
            body.settings.repetitions_by = theirs.repetitions_by;
            body.timeline.keep_repetitions(shared as usize);
        }
        if recovers_more {
            body.settings.extras.recovery = theirs.extras.recovery;
            body.timeline.shorten_texts(theirs.extras.recovery);
        }
        let mut seal = Self::new(&self.key, body)?;
        seal.notes.clone_from(&self.notes);
        seal.fallback.clone_from(&self.fallback);
        if let Some(fallback) = &mut seal.fallback {
            fallback.timeline.keep_repetitions(shared as usize);
        }
        Ok(Cow::Owned(seal))
    }

    fn sum_of_periods(&self, range: Range<i128>, layouts: &[Layout]) -> Stretch {
        /// So many periods are not worth an index of them all, which an audit would make anew for each save.
        const FEW: i128 = 512;
        let timeline = &self.body.timeline;
        if range.end - range.start > FEW {
            return self.dyadic.get_or_init(|| Dyadic::new(timeline, layouts)).sum(timeline, range, layouts);
        }
        let mut sum = Stretch::empty(layouts);
        for (_, stretch) in timeline.periods.range(range) {
            sum.add(stretch, layouts);
        }
        sum
    }

    /// What was sealed in a range of time, or in all of it.
    pub(crate) fn window(&self, span: Option<Span>) -> Result<Sealed> {
        let Body { timeline, settings, provenance: Provenance { tally, .. }, .. } = &self.body;
        // A sum that is not stored may keep more keys than one period does.
        let layouts = Vec::from_iter(self.layouts.iter().map(|own| Layout { most_keys: usize::MAX, ..own.clone() }));
        let Some(span) = span else {
            let mut all = timeline.rest.clone();
            for stretch in timeline.periods.values() {
                all.add(stretch, &layouts);
            }
            return self.sealed(all, tally.span.map(TimeRange::of_rows), None);
        };
        let periods = settings.periods.ok_or_else(|| {
            Error::usage("the seal has no periods, so it can only be checked whole; seal with --every to check a range")
        })?;
        let range = timeline.resolve(periods, span)?;
        let time = TimeRange::of_periods(range.clone(), periods.every);
        let nanos = range.start * periods.every..range.end * periods.every;
        self.sealed(self.sum_of_periods(range, &layouts), Some(time), Some(nanos))
    }

    /// Adds to the sum of a range of time, or of all of it, what is in doubt there.
    fn sealed(&self, stretch: Stretch, time: Option<TimeRange>, nanos: Option<Range<i128>>) -> Result<Sealed> {
        let doubt = self.doubt_of_input(&stretch, nanos.is_none())?;
        let Provenance { position, feeds, guessed_rates, lost_records, .. } = &self.body.provenance;
        let mut is_interrupted = self.body.timeline.is_interrupted(nanos.clone());
        if let Some(nanos) = &nanos {
            let is_open = position.as_ref().is_some_and(|own| own.is_behind && own.closed < nanos.end);
            is_interrupted |= is_open || overlaps(&feeds.unwatched(), nanos);
        }
        let end = nanos.as_ref().map_or(i128::MAX, |nanos| nanos.end);
        let awaits_exporter = |feed: &&Feed| feed.is_running && feed.unconfirmed_from.is_some_and(|from| from < end);
        let guessed_rate = guessed_rates.first_in(nanos.as_ref()).map(|guess| guess.rate.clone());
        let doubts_rates = guessed_rate.is_some() || guessed_rates.is_older_in(nanos.as_ref());
        Ok(Sealed {
            doubt,
            stretch,
            time,
            is_interrupted,
            lost_records: *lost_records,
            guessed_rate,
            rate_doubters: if doubts_rates { guessed_rates.readers.clone() } else { Vec::new() },
            is_unconfirmed: feeds.newest().iter().any(awaits_exporter),
        })
    }

    /// Refuses rows that are no table, since a change log took out others than it put in. Where that is known only of
    /// the whole, some of its periods may still be sound.
    fn doubt_of_input(&self, stretch: &Stretch, is_whole: bool) -> Result<Option<InputDoubt>> {
        let provenance = &self.body.provenance;
        let is_overdrawn = provenance.log.as_ref().is_some_and(LogOrigin::is_overdrawn);
        let assumption = provenance.first_doubt();
        if (is_whole && is_overdrawn) || (provenance.log.is_some() && stretch.is_overdrawn(&self.layouts)) {
            let also = assumption.map(|words| format!(". Also, {words}")).unwrap_or_default();
            return Err(Error::new(ErrorKind::Undecided, format!("undecided: {OVERDRAWN}{also}")));
        }
        Ok(match assumption {
            Some(words) => Some(InputDoubt::Assumed(words.clone())),
            None if is_overdrawn => Some(InputDoubt::Overdrawn),
            None if provenance.recent.as_ref().is_some_and(|own| own.is_running) => Some(InputDoubt::StillChanging),
            None => None,
        })
    }

    /// Says so if no result can be judged by the whole seal as it stands, or none can be called wrong.
    pub(in crate::seal) fn note_on_log(&self) -> Option<String> {
        let provenance = &self.body.provenance;
        let has_overdrawn_base =
            || (0..self.layouts.len()).any(|at| self.base(at).is_overdrawn(self.body.settings.scheme));
        if provenance.log.as_ref().is_some_and(|log| log.is_overdrawn() || has_overdrawn_base()) {
            return Some(OVERDRAWN.into());
        }
        provenance.first_doubt().map(|doubt| format!("a result that differs will be undecided: {doubt}"))
    }
}

/// Whether the two are seals of the same totals, by the fingerprints that both have.
impl PartialEq for Seal {
    fn eq(&self, other: &Self) -> bool {
        let (Ok(ours), Ok(theirs)) = (self.reduced_like(other), other.reduced_like(self)) else {
            return false;
        };
        ours.require_alike(&theirs).is_ok() && ours.body.timeline == theirs.body.timeline
    }
}

pub(in crate::seal) fn unsound() -> Error {
    Error::new(ErrorKind::Damaged, "its parts do not fit together; seal the stream again")
}

pub(crate) fn too_large(shape: &Shape, aggregate: usize) -> Error {
    let name = quoted(shape.aggregates().nth(aggregate).map_or("", |output| output.as_written()));
    let rest = if shape.wide.contains(&aggregate) {
        "more than 38 digits; seal shorter stretches, or sum a coarser unit"
    } else {
        "2^60 or more, past which a verdict needs a second modulus; seal every part with --wide"
    };
    Error::limit(format!("the absolute values of {name} add up to {rest}"))
}
