//! A seal in format 3. The rules at the top of `stored/mod.rs` hold for these structs.

use std::ops::Range;

use crate::error::Result;
use crate::seal::contents::stored::{self as working, Body};
use crate::seal::contents::{bound, fallback, timeline};
use crate::sections::Sections;
use crate::stored::form::{Form, Map, mirror};
use crate::stored::query::Query;
use crate::stored::synopsis::{Extras, Hidden, Record, Scheme};
use crate::stored::{ColumnType, provenance};

pub(super) fn store(body: &Body, fallback: Option<&fallback::Fallback>) -> Result<Sections> {
    let mut sections = Sections::default();
    Settings::put(&mut sections, "settings", &body.settings)?;
    Vec::<Query>::put(&mut sections, "queries", &body.shapes)?;
    Timeline::put(&mut sections, "timeline", &body.timeline)?;
    sections.put("fallback", fallback.map(Fallback::of).as_ref())?;
    provenance::put(&mut sections, &body.provenance)?;
    Ok(sections)
}

pub(super) fn restore(mut sections: Sections) -> Result<(Body, Option<fallback::Fallback>)> {
    let body = Body {
        settings: Settings::require(&mut sections, "settings")?,
        shapes: Vec::<Query>::require(&mut sections, "queries")?,
        timeline: Timeline::require(&mut sections, "timeline")?,
        provenance: provenance::take(&mut sections)?,
    };
    let fallback = Fallback::take(&mut sections, "fallback")?;
    sections.finish()?;
    Ok((body, fallback))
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
    struct Read for fallback::Read { name: String, kind: ColumnType, is_all_null: bool }
}

mirror! {
    struct FallbackQuery for fallback::FallbackQuery { identity: String, kinds: Vec<ColumnType>, null_keys: Vec<bool> }
}
