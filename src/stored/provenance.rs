//! Where the rows of a seal or a sketch came from, in every format so far.

use serde::{Deserialize, Serialize};

use super::changes::{LogOrigin, Repeats};
use super::columns::{Offer, Quirk, Typing};
use super::form::{Form, Map, mirror};
use super::logs::{Recent, SlotPosition};
use super::rates::GuessedRates;
use crate::column::{self, Tally};
use crate::error::Result;
use crate::sections::Sections;
use crate::store;

/// The sections that a file may lack. To store another field of the provenance, add a line here.
fn further_sections(exchange: &mut Exchange, provenance: &mut store::Provenance) -> Result<()> {
    exchange.if_some::<Position>("position", &mut provenance.position)?;
    if let Some(position) = &mut provenance.position {
        exchange.unless_default::<i128>("lateness", &mut position.lateness)?;
        exchange.unless_default::<Vec<TopicColumn>>("items", &mut position.layout.items)?;
        exchange.if_some::<SlotPosition>("slot", &mut position.slot)?;
    }
    exchange.if_some::<Recent>("recent", &mut provenance.recent)?;
    exchange.unless_default::<bool>("lost records", &mut provenance.lost_records)?;
    exchange.unless_default::<u64>("untimed", &mut provenance.tally.untimed)?;
    exchange.if_some::<Vec<u8>>("exporters", &mut provenance.exporters)?;
    exchange.unless_default::<GuessedRates>("guessed rates", &mut provenance.guessed_rates)?;
    exchange.unless_default::<TotalsRows>("totals rows", &mut provenance.totals_rows)?;
    exchange.unless_default::<Vec<Feed>>("feeds", &mut provenance.feeds.all)?;
    exchange.if_some::<LogOrigin>("log", &mut provenance.log)?;
    exchange.unless_default::<Vec<String>>("doubts", &mut provenance.doubts)?;
    exchange.if_some::<Repeats>("repeats", &mut provenance.repeats)?;
    exchange.if_some::<Extent>("forwarded", &mut provenance.forwarded)?;
    Ok(())
}

pub(crate) fn put(sections: &mut Sections, provenance: &store::Provenance) -> Result<()> {
    Provenance::put(sections, "provenance", provenance)?;
    further_sections(&mut Exchange::Put(sections), &mut provenance.clone())
}

pub(crate) fn take(sections: &mut Sections) -> Result<store::Provenance> {
    let mut provenance = Provenance::require(sections, "provenance")?;
    further_sections(&mut Exchange::Take(sections), &mut provenance)?;
    Ok(provenance)
}

/// Moves values into their sections or out of them, so that one list serves for writing and for reading.
enum Exchange<'s> {
    Put(&'s mut Sections),
    Take(&'s mut Sections),
}

impl Exchange<'_> {
    fn if_some<F: Form>(&mut self, tag: &str, value: &mut Option<F::Working>) -> Result<()> {
        match self {
            Self::Put(sections) => sections.put(tag, value.as_ref().map(F::of).as_ref())?,
            Self::Take(sections) => *value = F::take(sections, tag)?,
        }
        Ok(())
    }

    fn unless_default<F: Form>(&mut self, tag: &str, value: &mut F::Working) -> Result<()>
    where
        F::Working: Default + PartialEq,
    {
        match self {
            Self::Put(_) if *value == F::Working::default() => {}
            Self::Put(sections) => F::put(sections, tag, value)?,
            Self::Take(sections) => *value = F::take(sections, tag)?.unwrap_or_default(),
        }
        Ok(())
    }
}

/// What every file has.
#[derive(Serialize, Deserialize)]
pub(crate) struct Provenance {
    parts: Vec<[u8; 16]>,
    skipped: u64,
    span: Option<(i128, i128)>,
    warnings: Vec<String>,
}

impl Form for Provenance {
    type Working = store::Provenance;

    fn of(working: &store::Provenance) -> Self {
        Self {
            parts: working.parts.iter().copied().collect(),
            skipped: working.tally.skipped,
            span: working.tally.span,
            warnings: working.warnings.clone(),
        }
    }

    fn restore(self) -> store::Provenance {
        store::Provenance {
            parts: self.parts.into_iter().collect(),
            tally: Tally { skipped: self.skipped, span: self.span, untimed: 0 },
            warnings: self.warnings,
            ..store::Provenance::default()
        }
    }
}

mirror! {
    struct Feed for store::Feed {
        name: String,
        source: String,
        watched: std::ops::Range<i128>,
        saved: i128,
        read_until: i128,
        unconfirmed_from: Option<i128>,
        last_input: i128,
        is_running: bool,
        is_handed_over: bool,
        is_resumable: bool,
        saves_by_clock: bool,
        holds_late_rows: bool,
    }
}

mirror! {
    struct TotalsRows for store::TotalsRows { count: u64, first: String }
}

mirror! {
    struct Extent for store::Extent { length: u64, digest: [u8; 32] }
}

#[derive(Serialize, Deserialize)]
struct Position {
    topics: Map<String, Map<i32, Stand>>,
    closed: i128,
    is_behind: bool,
    layout: Layout,
}

impl Form for Position {
    type Working = store::Position;

    fn of(working: &store::Position) -> Self {
        Self {
            topics: Map::of(&working.topics),
            closed: working.closed,
            is_behind: working.is_behind,
            layout: Layout::of(&working.layout),
        }
    }

    fn restore(self) -> store::Position {
        store::Position {
            topics: self.topics.restore(),
            closed: self.closed,
            is_behind: self.is_behind,
            layout: self.layout.restore(),
            ..store::Position::default()
        }
    }
}

mirror! {
    struct Stand for store::Stand { offsets: std::ops::Range<i64>, time: Option<i128> }
}

#[derive(Serialize, Deserialize)]
struct Layout {
    format: PayloadFormat,
    columns: Vec<TopicColumn>,
}

impl Form for Layout {
    type Working = store::Layout;

    fn of(working: &store::Layout) -> Self {
        Self { format: Form::of(&working.format), columns: Form::of(&working.columns) }
    }

    fn restore(self) -> store::Layout {
        store::Layout { format: self.format.restore(), columns: self.columns.restore(), items: Vec::new() }
    }
}

mirror! {
    enum PayloadFormat for store::PayloadFormat { Json, Avro, Protobuf { is_prefixed: bool } }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct TopicColumn {
    name: String,
    offer: Offer,
    quirk: Option<Quirk>,
    typing: Typing,
    reach: f64,
}

impl Form for TopicColumn {
    type Working = (String, column::Offer, Option<column::Quirk>, column::Typing, f64);

    fn of((name, offer, quirk, typing, reach): &Self::Working) -> Self {
        Self {
            name: name.clone(),
            offer: Offer::of(offer),
            quirk: Form::of(quirk),
            typing: Typing::of(typing),
            reach: *reach,
        }
    }

    fn restore(self) -> Self::Working {
        (self.name, self.offer.restore(), self.quirk.restore(), self.typing.restore(), self.reach)
    }
}
