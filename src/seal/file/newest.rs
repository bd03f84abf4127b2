//! A seal in format 3. The rules at the top of `stored/mod.rs` hold for these structs.
//!
//! A save is one piece or more. Each has some periods, and the last has all the other sections too. A file is one save,
//! or a chain of them. A later save replaces the periods that it has, drops those outside its `open` range, and
//! replaces every other section, but for `commits`: those add up, and the ones before its oldest state are dropped.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::{Error, ErrorKind, Result};
use crate::seal::contents::stored::{self as working, Body};
use crate::seal::contents::{bound, fallback, timeline};
use crate::sections::Sections;
use crate::store::Recent;
use crate::stored::form::{Form, Map, mirror};
use crate::stored::logs::CommitRun;
use crate::stored::query::Query;
use crate::stored::synopsis::{Extras, Hidden, Record, Scheme};
use crate::stored::{ColumnType, provenance};
use crate::synopsis::Layout;

/// About the most bytes of periods in one piece. Writing and reading take only a few times that beside the seal.
const PIECE_BYTES: f64 = (4 << 20) as f64;

/// A seal that is to be written.
pub(in crate::seal) struct Save<'s> {
    /// Records past those of its queries are left out.
    pub body: &'s Body,
    pub layouts: &'s [Layout],
    pub fallback: Option<&'s fallback::Fallback>,
    /// Losses and gaps that are written as if the body had them.
    pub missing: &'s timeline::Timeline,
    /// The number of the first commit of a followed log that the file lacks.
    pub commits_from: u64,
}

impl Save<'_> {
    /// The pieces of a save that has these periods, as far as they have not expired.
    pub fn pieces(&self, periods: impl Iterator<Item = i128>) -> impl ExactSizeIterator<Item = Result<Sections>> {
        let kept = &self.body.timeline.periods;
        let periods = Vec::from_iter(periods.filter_map(|period| Some((period, kept.get(&period)?))));
        let period_bytes: f64 = self.layouts.iter().map(Layout::period_bytes).sum();
        let in_each = (PIECE_BYTES / period_bytes).max(1.0) as usize;
        let count = periods.len().div_ceil(in_each).max(1);
        (0..count).map(move |piece| {
            let mut sections = Sections::default();
            self.put_periods(&mut sections, periods.chunks(in_each).nth(piece).unwrap_or_default())?;
            if piece + 1 == count {
                self.put_others(&mut sections)?;
            }
            Ok(sections)
        })
    }

    fn stretch(&self, own: &timeline::Stretch, also_lost: u64) -> Stretch {
        let queries = self.body.shapes.len();
        Stretch {
            rows: own.rows,
            lost: own.lost.saturating_add(also_lost),
            records: own.records[..queries].iter().map(Record::of).collect(),
            hidden: own.hidden[..queries].iter().map(Hidden::of).collect(),
        }
    }

    fn put_periods(&self, sections: &mut Sections, periods: &[(i128, &timeline::Stretch)]) -> Result<()> {
        if periods.is_empty() {
            return Ok(());
        }
        let lost_in = |period| self.missing.periods.get(&period).map_or(0, |missing| missing.lost);
        let stored = periods.iter().map(|&(period, own)| (period, self.stretch(own, lost_in(period))));
        sections.put("periods", Some(&Map(stored.collect())))
    }

    fn put_others(&self, sections: &mut Sections) -> Result<()> {
        let Body { settings, shapes, timeline, provenance } = self.body;
        let expired = self.missing.periods.iter().filter(|(period, _)| !timeline.open.contains(period));
        let lost = expired.fold(self.missing.rest.lost, |lost, (_, missing)| lost.saturating_add(missing.lost));
        let stored = TimelineWithoutPeriods {
            rest: self.stretch(&timeline.rest, lost),
            open: timeline.open.clone(),
            gaps: Form::of(&timeline.gaps_with(&self.missing.gaps)),
            is_live: timeline.is_live,
        };
        Settings::put(sections, "settings", settings)?;
        Vec::<Query>::put(sections, "queries", shapes)?;
        sections.put("timeline", Some(&stored))?;
        sections.put("fallback", self.fallback.map(Fallback::of).as_ref())?;
        let runs =
            provenance.recent.iter().flat_map(|recent| &recent.runs).filter(|run| run.first >= self.commits_from);
        let runs = Vec::from_iter(runs.map(|run| CommitRun::of(run)));
        sections.put("commits", if runs.is_empty() { None } else { Some(&runs) })?;
        provenance::put(sections, provenance)
    }
}

/// A seal whose pieces are being read.
#[derive(Default)]
pub(super) struct Reading {
    periods: BTreeMap<i128, timeline::Stretch>,
    /// All but the periods, as of the last save.
    body: Option<Body>,
    fallback: Option<fallback::Fallback>,
}

impl Reading {
    /// For the pieces that follow those which gave this.
    pub fn after(mut body: Body, fallback: Option<fallback::Fallback>) -> Self {
        Self { periods: std::mem::take(&mut body.timeline.periods), body: Some(body), fallback }
    }

    pub fn take(&mut self, mut sections: Sections) -> Result<()> {
        self.periods.extend(Map::<i128, Stretch>::take(&mut sections, "periods")?.unwrap_or_default());
        if let Some(settings) = Settings::take(&mut sections, "settings")? {
            self.take_others(settings, &mut sections)?;
        }
        sections.finish()
    }

    fn take_others(&mut self, settings: working::Settings, sections: &mut Sections) -> Result<()> {
        let TimelineWithoutPeriods { rest, open, gaps, is_live } = sections.require("timeline")?;
        timeline::drop_outside(&mut self.periods, &open, drop);
        let periods = BTreeMap::new();
        let mut provenance = provenance::take(sections)?;
        if let Some(recent) = &mut provenance.recent {
            self.take_commits(recent, sections)?;
        }
        self.body = Some(Body {
            settings,
            shapes: Vec::<Query>::require(sections, "queries")?,
            timeline: timeline::Timeline { periods, rest: rest.restore(), open, gaps: gaps.restore(), is_live },
            provenance,
        });
        self.fallback = Fallback::take(sections, "fallback")?;
        Ok(())
    }

    fn take_commits(&mut self, recent: &mut Recent, sections: &mut Sections) -> Result<()> {
        let earlier = self.body.take().and_then(|body| body.provenance.recent).unwrap_or_default();
        recent.runs = earlier.runs;
        recent.runs.retain(|run| run.first >= recent.oldest.number);
        recent.runs.extend(Vec::<CommitRun>::take(sections, "commits")?.into_iter().flatten().map(Arc::new));
        if recent.is_sound() { Ok(()) } else { Err(working::unsound()) }
    }

    pub fn finish(self) -> Result<(Body, Option<fallback::Fallback>)> {
        let lacking = "has no section settings; open it with the flowseal that wrote it";
        let mut body = self.body.ok_or_else(|| Error::new(ErrorKind::Damaged, lacking))?;
        body.timeline.periods = self.periods;
        Ok((body, self.fallback))
    }
}

/// The section `timeline`.
#[derive(Serialize, Deserialize)]
struct TimelineWithoutPeriods {
    rest: Stretch,
    open: Range<i128>,
    gaps: Vec<Gap>,
    is_live: bool,
}

mirror! {
    struct Settings for working::Settings {
        scheme: Scheme,
        repetitions: u32,
        repetitions_by: Chooser,
        extras: Extras,
        periods: Option<Periods>,
        time: Option<String>,
    }
}

mirror! {
    enum Chooser for bound::Chooser { Unknown, User, Flowseal }
}

mirror! {
    struct Periods for timeline::Periods { every: i128, keep: u64 }
}

mirror! {
    struct Timeline for timeline::Timeline {
        periods: Map<i128, Stretch>,
        rest: Stretch,
        open: Range<i128>,
        gaps: Vec<Gap>,
        is_live: bool,
    }
}

mirror! {
    struct Stretch for timeline::Stretch { rows: u64, lost: u64, records: Vec<Record>, hidden: Vec<Hidden> }
}

mirror! {
    struct Gap for timeline::Gap { time: Range<i128>, is_inside: bool }
}

mirror! {
    struct Fallback for fallback::Fallback { reads: Vec<Read>, queries: Vec<FallbackQuery>, timeline: Timeline }
}

mirror! {
    struct Read for fallback::Read { name: String, kind: ColumnType, is_all_null: bool, is_bound_to_type: bool }
}

mirror! {
    struct FallbackQuery for fallback::FallbackQuery { identity: String, kinds: Vec<ColumnType>, null_keys: Vec<bool> }
}
