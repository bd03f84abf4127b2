//! A seal in format 1 or 2. Nothing here may change.
//!
//! Format 1 is a [`Body`] alone. Format 2 has that in its section `seal`, and more sections beside it.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::Deserialize;

use super::newest::{Gap, Periods};
use crate::error::Result;
use crate::query::Shape;
use crate::seal::contents::bound::Chooser;
use crate::seal::contents::fallback::{self, FallbackQuery};
use crate::seal::contents::{stored as working, timeline};
use crate::sections::Sections;
use crate::stored::form::Form;
use crate::stored::older::{Extras, PlainQuery, QueryAdditions, Record};
use crate::stored::provenance::{self, Provenance};
use crate::stored::synopsis::{Scheme, Wide};
use crate::synopsis::{self, Hidden};

pub(super) fn format_1(body: Body) -> Result<working::Body> {
    body.restore(&mut Sections::default())
}

pub(super) fn format_2(mut sections: Sections) -> Result<(working::Body, Option<fallback::Fallback>)> {
    let body = sections.require::<Body>("seal")?.restore(&mut sections)?;
    let fallback = sections.take::<Fallback>("twin")?.map(|fallback| fallback.restore(&body.shapes));
    sections.finish()?;
    Ok((body, fallback))
}

#[derive(Deserialize)]
pub(super) struct Body {
    settings: Settings,
    queries: Vec<PlainQuery>,
    timeline: Timeline,
    provenance: Provenance,
}

impl Body {
    fn restore(self, sections: &mut Sections) -> Result<working::Body> {
        let mut shapes = self.queries.restore();
        let additions: Vec<QueryAdditions> = sections.take("queries")?.unwrap_or_default();
        for (shape, additions) in shapes.iter_mut().zip(additions) {
            additions.add_to(shape)?;
        }

        let mut timeline = self.timeline.restore();
        // They stand by period and query, and then by aggregate and repetition.
        let wide = Vec::<Vec<Vec<Wide>>>::take(sections, "wide")?.unwrap_or_default();
        for (record, wide) in timeline.stretches_mut().flat_map(|stretch| &mut stretch.records).zip(wide) {
            record.base.wide = wide;
        }

        sections.put("provenance", Some(&self.provenance))?;
        let provenance = provenance::take(sections)?;
        Ok(working::Body { settings: self.settings.restore(), shapes, timeline, provenance })
    }
}

#[derive(Deserialize)]
pub(crate) struct Settings {
    scheme: Scheme,
    repetitions: u32,
    extras: Extras,
    periods: Option<Periods>,
    time: Option<String>,
}

impl Settings {
    pub fn restore(self) -> working::Settings {
        working::Settings {
            scheme: self.scheme.restore(),
            repetitions: self.repetitions,
            repetitions_by: Chooser::Unknown,
            extras: self.extras.restore(),
            periods: self.periods.restore(),
            time: self.time,
        }
    }
}

#[derive(Deserialize)]
struct Timeline {
    periods: BTreeMap<i128, Stretch>,
    rest: Stretch,
    open: Range<i128>,
    gaps: Vec<Gap>,
    is_live: bool,
}

impl Timeline {
    fn restore(self) -> timeline::Timeline {
        timeline::Timeline {
            periods: self.periods.into_iter().map(|(period, stretch)| (period, stretch.restore())).collect(),
            rest: self.rest.restore(),
            open: self.open,
            gaps: self.gaps.restore(),
            is_live: self.is_live,
        }
    }
}

#[derive(Deserialize)]
struct Stretch {
    rows: u64,
    lost: u64,
    records: Vec<Record>,
}

impl Stretch {
    /// These formats have no hidden sums, so they are lacking wherever a query has rows.
    fn restore(self) -> timeline::Stretch {
        let records = Vec::from_iter(self.records.into_iter().map(Record::restore));
        let hidden_of =
            |record: &synopsis::Record| if record.base.tuples > 0 { Hidden::lacking() } else { Hidden::default() };
        timeline::Stretch { rows: self.rows, lost: self.lost, hidden: records.iter().map(hidden_of).collect(), records }
    }
}

/// The section `twin`.
#[derive(Deserialize)]
struct Fallback {
    reads: Vec<Read>,
    queries: Vec<PlainQuery>,
    null_keys: Vec<Vec<bool>>,
    timeline: Timeline,
}

#[derive(Deserialize)]
struct Read {
    name: String,
    kind: crate::stored::ColumnType,
    is_all_null: bool,
}

/// Whether a base may divide a number or spell one. This format does not say which columns it does that with.
fn may_depend_on_types(shape: &Shape) -> bool {
    let sql = shape.server_sql().to_lowercase();
    ["/", "div", "||", "concat", "text", "char", "string"].iter().any(|sign| sql.contains(sign))
}

impl Fallback {
    /// `own` are the queries of its seal.
    fn restore(self, own: &[Shape]) -> fallback::Fallback {
        let is_bound_to_type = own.iter().any(may_depend_on_types);
        let read = |Read { name, kind, is_all_null }| fallback::Read {
            name,
            kind: kind.restore(),
            is_all_null,
            is_bound_to_type,
        };
        let shapes = self.queries.restore();
        let queries = shapes.iter().zip(self.null_keys).map(|(shape, null_keys)| FallbackQuery::of(shape, null_keys));
        fallback::Fallback {
            reads: self.reads.into_iter().map(read).collect(),
            queries: queries.collect(),
            timeline: self.timeline.restore(),
        }
    }
}
