//! Comparing the seals of two streams.

use std::collections::BTreeSet;

use super::base::{HiddenPair, SealedQuery, compare_totals, list_hidden, require_same_forms, values, within_reach};
use super::doubts::Unequal;
use super::rates::RateDoubt;
use super::verdict::{TotalGap, Verdict};
use super::verifier::Verifier;
use crate::column::{Cell, TimeRange, Value};
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::query::{Derivation, Shape};
use crate::seal::{Seal, Sealed, Span, require_same_query, shows_every_group};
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
    let sums_floats = shape.derivation.as_ref().is_some_and(Derivation::sums_floats);
    if sums_floats && (!have_hidden_sums || shape.floats.is_empty()) {
        caveats.push("their floats were compared at one scale for all groups".into());
    }
    caveats
}

/// One of the two streams, under the query that is compared.
struct Side<'s> {
    sealed: Sealed,
    query: usize,
    layout: &'s Layout,
}

impl Side<'_> {
    fn stream(&self) -> SealedQuery<'_> {
        SealedQuery::of(&self.sealed, self.query)
    }

    fn totals(&self) -> &Synopsis {
        &self.stream().record.base
    }

    /// Whether it has a total that only a wide fingerprint can tell from another, and the other side has none.
    fn outgrows(&self, other: &Self) -> bool {
        let lacks_wide = |at: usize| other.totals().wide.get(at).is_none_or(Vec::is_empty);
        (0..self.layout.aggregates).any(|at| self.totals().gross_absolute(at) >= TOTAL_LIMIT && lacks_wide(at))
    }

    fn has_same_hidden_sums(&self, other: &Self) -> bool {
        let is_lacking = self.stream().hidden.is_lacking || other.stream().hidden.is_lacking;
        !is_lacking && self.layout.counted == other.layout.counted && self.layout.banded == other.layout.banded
    }
}

/// The other seal's side for the same query, and for the very same time, though its newest period may be another.
fn second_side<'s>(other: &'s Seal, shape: &Shape, first: &Side) -> Result<Side<'s>> {
    let shapes = &other.body.shapes;
    let query = shapes.iter().position(|theirs| theirs.identity == shape.identity);
    let query = query.unwrap_or(first.query.min(shapes.len() - 1));
    require_same_query(shape, &shapes[query])?;
    let same_range = match first.sealed.time {
        Some(TimeRange { start: Value::Timestamp(start), end: Value::Timestamp(end), end_included: false }) => {
            Some(Span::Between(Some(start), Some(end)))
        }
        _ => None,
    };
    let sealed = other.window(same_range).map_err(|error| error.at("the second seal"))?;
    let second = Side { sealed, query, layout: &other.layouts[query] };
    if first.outgrows(&second) || second.outgrows(first) {
        let message = "only one seal has a second modulus, and its totals need it; seal both with --wide";
        return Err(Error::new(ErrorKind::Incompatible, message));
    }
    Ok(second)
}

impl GroupDelta {
    fn of(difference: Difference, shape: &Shape) -> Self {
        let deltas = Vec::from_iter(difference.deltas.iter().map(|&delta| Cell::Number(delta.signed().into())));
        Self {
            key: values(&difference.key, shape.keys()),
            key_is_whole: difference.cuts.is_empty(),
            cuts: difference.cuts,
            deltas: values(&deltas, shape.aggregates()),
        }
    }
}

impl Diff {
    /// Lists and counts the groups that differ, as far as the seals' cells and buckets can.
    fn find_groups(&mut self, shape: &Shape, [first, second]: [&Side; 2], hidden: &[HiddenPair]) {
        let layout = first.layout;
        let records = [first.stream().record, second.stream().record];
        let listing = second.stream().record.list(first.stream().record, layout).unwrap_or_default();
        let mut listing = within_reach(listing, layout, [second.totals(), first.totals()], false, &mut self.notes);
        list_hidden(&mut listing, hidden, layout);
        self.groups_complete = self.same || listing.complete;

        let countable = hidden.iter().filter(|pair| pair.has_variants());
        let pairs = countable.map(|pair| [&pair.ours.record, &pair.theirs.record]);
        let alarm = Record::alarm(pairs.chain([records]), layout);
        self.count = if self.groups_complete {
            Some(Count::exactly(listing.groups.len() as u64))
        } else {
            alarm.estimate.or(listing.estimate).or(layout.extras.tolerance.map(|_| alarm.count))
        };
        listing.groups.sort_by(|a, b| a.key.cmp(&b.key));
        self.groups = listing.groups.into_iter().map(|difference| GroupDelta::of(difference, shape)).collect();
    }

    /// Lets it stand only as far as no sampling rate could explain it.
    fn weigh_rates(&mut self, shape: &Shape, sides: [&Side; 2], mut unequal: Vec<Unequal>) -> Result<()> {
        for doubt in sides.iter().filter_map(|side| RateDoubt::of(&side.sealed, side.query)) {
            if self.same {
                self.caveats.push(doubt.accept_match()?);
                self.caveats.dedup();
                continue;
            }
            self.notes.push(doubt.keep_proofs(shape, &mut unequal, &mut self.totals)?);
            self.notes.dedup();
            self.groups.clear();
            self.groups_complete = false;
            self.count = Some(Count::at_least(1));
        }
        Ok(())
    }

    fn note_limits(&mut self, [first, second]: [&Side; 2]) {
        for (which, side) in [("first", first), ("second", second)] {
            if let Some(missed) = side.sealed.shortfall() {
                self.notes.push(format!("the {which} capture itself {missed}"));
            }
        }
        if !self.groups_complete {
            let remedy = if first.layout.extras.can_list() { "a larger --repair" } else { "--repair N" };
            self.notes.push(format!("to list every group that differs, seal both streams with {remedy}"));
        }
    }
}

impl Verifier<'_> {
    /// Compares the seal with that of another stream. Groups are named if both were sealed with `repair`.
    pub fn diff(&self, other: &Seal) -> Result<Diff> {
        let ours = &*self.seal.reduced_like(other)?;
        let other = &*other.reduced_like(ours)?;
        let query = self.required_query()?;
        let shape = &ours.body.shapes[query];
        ours.require_same_secrets(other)?;
        let first = Side { sealed: ours.window(self.span()?)?, query, layout: &ours.layouts[query] };
        let second = second_side(other, shape, &first)?;

        let mut comparison = compare_totals(shape, first.totals(), second.totals(), ["the first", "the second"]);
        let have_hidden_sums = first.has_same_hidden_sums(&second);
        let mut hidden = Vec::new();
        if have_hidden_sums {
            hidden = differing_hidden(shape, first.layout, [second.stream().hidden, first.stream().hidden]);
        }
        if comparison.reasons.is_empty() {
            comparison.reasons.extend(hidden.first().map(|pair| hidden_reason(shape, pair)));
        }

        let Verdict { sql, keys, aggregates, .. } = Verdict::blank(query, shape);
        let mut diff = Diff {
            same: comparison.reasons.is_empty(),
            query,
            sql,
            keys,
            aggregates,
            time: first.sealed.time.clone(),
            bound: first.layout.bound(first.totals(), second.totals(), first.stream().hidden),
            reasons: comparison.reasons,
            totals: comparison.gaps,
            count: None,
            groups: Vec::new(),
            groups_complete: false,
            caveats: Vec::new(),
            notes: [&ours.body.provenance.warnings[..], &other.body.provenance.warnings].concat(),
        };
        if !diff.same {
            first.sealed.require_no_doubt()?;
            second.sealed.require_no_doubt()?;
            require_same_forms([(ours, first.query), (other, second.query)])?;
        }
        diff.find_groups(shape, [&first, &second], &hidden);
        diff.note_limits([&first, &second]);
        diff.weigh_rates(shape, [&first, &second], comparison.unequal)?;
        if diff.same {
            diff.caveats.extend(ours.body.settings.repetitions_by.accept(diff.bound)?);
            diff.caveats.extend(first.sealed.caveat().or(second.sealed.caveat()));
            diff.caveats.extend(blind_spots(shape, [first.totals(), second.totals()], have_hidden_sums));
        }
        Ok(diff)
    }
}
