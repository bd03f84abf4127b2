//! Comparing the seals of two streams.

use std::collections::BTreeSet;

use super::judge::compare;
use super::wrong_groups::{HiddenPair, list_hidden, values, within_reach};
use super::{TotalGap, Verdict, Verifier};
use crate::column::{Cell, TimeRange, Value};
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::query::{Derivation, Shape};
use crate::seal::{Seal, Span, require_same_query, shows_every_group};
use crate::synopsis::{Count, Cut, Difference, Hidden, HiddenId, HiddenKind, Layout, Record, Synopsis, TOTAL_LIMIT};

/// A group in which two streams differ.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GroupDelta {
    /// Its key.
    pub key: Vec<Value>,
    /// False if it has a longer text than the seals recover, of which `key` has only the start.
    pub key_is_whole: bool,
    pub(crate) cuts: Vec<Cut>,
    /// Each aggregate in the second stream less that in the first: negative where rows were lost.
    pub deltas: Vec<Value>,
}

impl GroupDelta {
    /// The positions in `key` of the texts that are cut short.
    pub fn cut_texts(&self) -> Vec<usize> {
        self.cuts.iter().map(|cut| cut.column).collect()
    }
}

/// How two streams differ under one query.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Diff {
    /// Whether every group has the same values in both.
    pub same: bool,
    /// The query's position in the seals, from 0.
    pub query: usize,
    /// The query.
    pub sql: String,
    /// The names of its keys.
    pub keys: Vec<String>,
    /// The names of its aggregates.
    pub aggregates: Vec<String>,
    /// The time that was compared, in the first seal.
    pub time: Option<TimeRange>,
    /// The most that the chance can be of different streams being called the same.
    pub bound: f64,
    /// How they differ, in sentences.
    pub reasons: Vec<String>,
    /// The grand totals that differ; `sealed` is the first stream's, and `claimed` the second's.
    pub totals: Vec<TotalGap>,
    /// How many groups differ, as far as the seals can tell.
    pub count: Option<Count>,
    /// The groups that the seals could name, in the order of their keys.
    pub groups: Vec<GroupDelta>,
    /// Whether `groups` lists every one.
    pub groups_complete: bool,
    /// Why `same` proves less than it says, as in [`Verdict::caveats`].
    pub caveats: Vec<String>,
    /// What limits the comparison.
    pub notes: Vec<String>,
}

/// The hidden sums in which two streams differ, of those that could change the query's result.
fn differing_hidden(shape: &Shape, layout: &Layout, sides: [&Hidden; 2]) -> Vec<HiddenPair> {
    let in_use = BTreeSet::from_iter(sides.iter().flat_map(|side| side.in_use().map(|(id, _)| id)));
    let totals_show_every_group = shows_every_group(shape, |id| !in_use.contains(&id));
    let matters = |id: &&HiddenId| {
        let has_nulls = in_use.contains(&HiddenId { kind: HiddenKind::Null, ..**id });
        !id.is_count() || has_nulls || !totals_show_every_group
    };
    in_use.iter().filter(matters).filter_map(|&id| HiddenPair::differing(id, sides, layout)).collect()
}

fn hidden_reason(shape: &Shape, pair: &HiddenPair) -> String {
    let name = quoted(shape.aggregates().nth(pair.id.aggregate).map_or("", |output| output.name()));
    let rows = match pair.id.kind {
        HiddenKind::NotPositive => format!("the rows that add zero or less to {name}"),
        HiddenKind::Null => format!("the rows that have nothing to add to {name}"),
        HiddenKind::Band(_) => format!("the finer digits of the floats behind {name}"),
    };
    format!("the totals agree, but the streams differ in {rows}")
}

/// What two seals that agree cannot vouch for.
fn blind_spots(shape: &Shape, sides: [&Synopsis; 2], have_hidden_sums: bool) -> Vec<String> {
    let counted = shape.counted_aggregates();
    let has_nulls = |&aggregate: &usize| sides.iter().any(|side| side.totals[aggregate].nulls > 0);
    let mut caveats = Vec::new();
    if !have_hidden_sums && (!shows_every_group(shape, |_| false) || counted.iter().any(has_nulls)) {
        caveats.push("an older seal cannot tell a total of 0 from NULL, or from a group that is not there".into());
    }
    let sums_floats = shape.beyond.derivation.as_ref().is_some_and(Derivation::sums_floats);
    if sums_floats && (!have_hidden_sums || shape.details.floats.is_empty()) {
        caveats.push("their floats were compared at one scale for all groups".into());
    }
    caveats
}

impl Verifier<'_> {
    /// Compares the seal with that of another stream. Groups are named if both were sealed with `repair`.
    pub fn diff(&self, other: &Seal) -> Result<Diff> {
        let ours = &*self.seal.reduced_like(other)?;
        let other = &*other.reduced_like(ours)?;
        let query = self.named_query()?.ok_or_else(|| {
            Error::usage(format!("the seal has several queries; give --query 1 to {}", ours.body.shapes.len()))
        })?;
        let (shape, layout) = (&ours.body.shapes[query], &ours.layouts[query]);
        ours.require_same_secrets(other)?;
        let their_query = other
            .body
            .shapes
            .iter()
            .position(|theirs| theirs.identity == shape.identity)
            .unwrap_or(query.min(other.body.shapes.len() - 1));
        require_same_query(shape, &other.body.shapes[their_query])?;
        let first = ours.window(self.span()?)?;
        let time = first.time.clone();
        // The second seal's newest period may be another, so it is asked for the very same range.
        let same_range = match &time {
            &Some(TimeRange { start: Value::Timestamp(start), end: Value::Timestamp(end), end_included: false }) => {
                Some(Span::Between(Some(start), Some(end)))
            }
            _ => None,
        };
        let second = other.window(same_range).map_err(|error| error.at("the second seal"))?;
        let (a, b) = (&first.stretch.records[query], &second.stretch.records[their_query]);
        let is_unmatched = |[ours, theirs]: [&Synopsis; 2]| {
            (0..ours.totals.len())
                .any(|at| ours.totals[at].absolute >= TOTAL_LIMIT && theirs.wide.get(at).is_none_or(Vec::is_empty))
        };
        if is_unmatched([&a.base, &b.base]) || is_unmatched([&b.base, &a.base]) {
            return Err(Error::new(
                ErrorKind::Incompatible,
                "only one seal has a second modulus, and its totals need it; seal both with --wide",
            ));
        }

        let (totals, mut reasons) = compare(shape, &a.base, &b.base, ("the first", "the second"));
        let sides = [&second.stretch.hidden[their_query], &first.stretch.hidden[query]];
        let their_layout = &other.layouts[their_query];
        let are_comparable = sides.iter().all(|side| !side.is_lacking)
            && (&layout.counted, &layout.banded) == (&their_layout.counted, &their_layout.banded);
        let hidden = if are_comparable { differing_hidden(shape, layout, sides) } else { Vec::new() };
        if let (Some(pair), true) = (hidden.first(), reasons.is_empty()) {
            reasons.push(hidden_reason(shape, pair));
        }
        let same = reasons.is_empty();
        let mut notes = [&ours.body.provenance.warnings[..], &other.body.provenance.warnings].concat();
        let mut listing =
            within_reach(b.list(a, layout).unwrap_or_default(), layout, [&b.base, &a.base], false, &mut notes);
        list_hidden(&mut listing, &hidden, layout);
        for (which, sealed) in [("first", &first), ("second", &second)] {
            notes.extend(sealed.shortfall().map(|missed| format!("the {which} capture itself {missed}")));
        }
        if !same && !listing.complete {
            let remedy = if layout.extras.can_list() { "a larger --repair" } else { "--repair N" };
            notes.push(format!("to list every group that differs, seal both streams with {remedy}"));
        }
        let pairs =
            hidden.iter().filter(|pair| pair.has_variants()).map(|pair| [&pair.ours.record, &pair.theirs.record]);
        let alarm = Record::alarm(pairs.chain([[a, b]]), layout);
        let count = (same || listing.complete).then(|| Count::exactly(listing.groups.len() as u64));
        let mut differences = listing.groups;
        differences.sort_by(|a, b| a.key.cmp(&b.key));
        let delta = |difference: Difference| {
            let deltas: Vec<_> = difference.deltas.iter().map(|&delta| Cell::Number(delta.signed().into())).collect();
            GroupDelta {
                key: values(&difference.key, shape.keys()),
                key_is_whole: difference.cuts.is_empty(),
                cuts: difference.cuts,
                deltas: values(&deltas, shape.aggregates()),
            }
        };
        let bound = layout.bound(&a.base, &b.base, sides[1]);
        let mut caveats = Vec::new();
        if same {
            caveats.extend(ours.body.settings.repetitions_by.accept(bound)?);
            caveats.extend(blind_spots(shape, [&a.base, &b.base], are_comparable));
        }
        let Verdict { sql, keys, aggregates, .. } = Verdict::blank(query, shape);
        Ok(Diff {
            same,
            query,
            sql,
            keys,
            aggregates,
            time,
            bound,
            caveats,
            reasons,
            totals,
            count: count.or(alarm.estimate).or(listing.estimate).or(layout.extras.tolerance.map(|_| alarm.count)),
            groups: differences.into_iter().map(delta).collect(),
            groups_complete: same || listing.complete,
            notes,
        })
    }
}
