//! Comparing the seals of two streams.

use super::judge::{compare, values, within_reach};
use super::{TotalGap, Verdict, Verifier};
use crate::column::{Cell, TimeRange, Value};
use crate::error::{Error, ErrorKind, Result};
use crate::seal::{Seal, Span, require_same_query};
use crate::synopsis::{Count, Difference, Synopsis, TOTAL_LIMIT};

/// A group in which two streams differ.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GroupDelta {
    /// Its key.
    pub key: Vec<Value>,
    /// False if it has text longer than 64 bytes, of which `key` has the first 64.
    pub key_is_whole: bool,
    /// Each aggregate in the second stream less that in the first: negative where rows were lost.
    pub deltas: Vec<Value>,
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

impl Verifier<'_> {
    /// Compares the seal with that of another stream. Groups are named if both were sealed with `repair`.
    pub fn diff(&self, other: &Seal) -> Result<Diff> {
        let ours = &*self.seal.with_repetitions_of(other)?;
        let other = &*other.with_repetitions_of(ours)?;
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

        let (totals, reasons) = compare(shape, &a.base, &b.base, ("the first", "the second"));
        let same = reasons.is_empty();
        let mut notes = [&ours.body.provenance.warnings[..], &other.body.provenance.warnings].concat();
        let listing =
            within_reach(b.list(a, layout).unwrap_or_default(), layout, [&b.base, &a.base], false, &mut notes);
        for (which, sealed) in [("first", &first), ("second", &second)] {
            notes.extend(sealed.shortfall().map(|missed| format!("the {which} capture itself {missed}")));
        }
        if !same && !listing.complete {
            let remedy = if layout.extras.can_list() { "a larger --repair" } else { "--repair N" };
            notes.push(format!("to list every group that differs, seal both streams with {remedy}"));
        }
        let alarm = a.alarm(b, layout);
        let count = (same || listing.complete).then(|| Count::exactly(listing.groups.len() as u64));
        let mut differences = listing.groups;
        differences.sort_by(|a, b| a.key.cmp(&b.key));
        let delta = |difference: Difference| {
            let deltas: Vec<_> = difference.deltas.iter().map(|&delta| Cell::Number(delta.signed().into())).collect();
            GroupDelta {
                key: values(&difference.key, shape.keys()),
                key_is_whole: difference.key_is_whole,
                deltas: values(&deltas, shape.aggregates()),
            }
        };
        let bound = layout.collision_chance(&a.base, &b.base).powi(layout.repetitions as i32);
        let mut caveats = Vec::new();
        if same {
            caveats.extend(ours.body.settings.repetitions_by.accept(bound)?);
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
