//! From a sealed record and a result's claim to a verdict.

use std::collections::HashMap;

use super::claim::{Claim, EXAMPLES, Reading};
use super::collect::{Finder, Found};
use super::digests::digest;
use super::{Fault, TotalGap, Verdict, WrongGroup};
use crate::column::{Cell, ColumnType, Key, Value, render};
use crate::error::{Result, counted, quoted};
use crate::field::Fp;
use crate::query::{Nulls, Output, Shape};
use crate::synopsis::{Count, Difference, Layout, Listing, Record, Recorder, Synopsis, TOTAL_LIMIT, Tolerance};

/// A wrong group, as the repair needs it.
pub(super) struct Mend {
    pub key: Key,
    pub group: WrongGroup,
    pub digest: u64,
    pub actual: Option<Vec<Cell<'static>>>,
}

pub(super) fn values<'a>(cells: &[Cell], outputs: impl Iterator<Item = &'a Output>) -> Vec<Value> {
    cells.iter().zip(outputs).map(|(cell, output)| Value::from_cell(cell, output.kind)).collect()
}

fn spell_key(shape: &Shape, key: &Key) -> String {
    let parts: Vec<_> = key.iter().zip(shape.keys()).map(|(cell, output)| render(cell, output.kind)).collect();
    format!("({})", parts.join(", "))
}

/// What the exact totals and the fingerprints say. `ours` and `theirs` name the two sides.
pub(super) fn compare(
    shape: &Shape,
    sealed: &Synopsis,
    claimed: &Synopsis,
    (ours, theirs): (&str, &str),
) -> (Vec<TotalGap>, Vec<String>) {
    let (mut gaps, mut reasons) = (Vec::new(), Vec::new());
    for (aggregate, output) in shape.aggregates().enumerate() {
        let (name, truth, claim) = (quoted(output.name()), sealed.totals[aggregate].sum, claimed.totals[aggregate].sum);
        let value = |number| Value::from_cell(&Cell::Number(number), output.kind);
        if truth != claim {
            let (difference, way) = (claim.saturating_sub(truth), if claim > truth { "more" } else { "less" });
            let (sealed, claimed) = (value(truth), value(claim));
            reasons.push(format!(
                "{name} adds up to {claimed} in {theirs} and {sealed} in {ours}: {} {way}",
                value(difference.saturating_abs())
            ));
            gaps.push(TotalGap { aggregate: output.name().into(), sealed, claimed, difference: value(difference) });
        } else if sealed.differs(claimed, aggregate) {
            reasons.push(format!(
                "{name} has the same grand total in {theirs} and {ours}, but spread differently over the groups"
            ));
        }
    }
    (gaps, reasons)
}

fn notes_on_split_groups(shape: &Shape) -> impl Iterator<Item = String> {
    let by_value = shape.keys().find(|key| matches!(key.kind, ColumnType::Address | ColumnType::Protocol));
    let spellings = by_value.map(|key| {
        format!(
            "all spellings of a value of {} are one key; to keep them apart, seal its CAST to TEXT",
            quoted(key.name())
        )
    });
    ["the repeated rows add up to the right values; if the result is made of parts on purpose, use --additive".into()]
        .into_iter()
        .chain(spellings)
}

/// What this verdict does not cover.
fn blind_spots(reading: &Reading, sealed: &Synopsis, invisible: u64) -> impl Iterator<Item = String> {
    let rows = (invisible > 0).then(|| {
        let rows = counted(invisible, "row");
        format!("{rows} with only zeros or NULLs: without COUNT(*), the seal cannot tell whether such a group exists")
    });
    let sums = reading.shape.aggregates().zip(&sealed.totals);
    let sums = sums.filter(|(output, total)| output.nulls == Nulls::OfNothing && total.nulls > 0 && !reading.additive);
    rows.into_iter().chain(sums.map(|(output, _)| {
        format!(
            "{} met NULLs, so a total of 0 passes for NULL and NULL for 0; a COUNT of the same values tells them apart",
            quoted(output.name())
        )
    }))
}

/// Fills in `verdict`, and returns the groups to mend.
pub(super) fn judge(
    reading: &Reading,
    find: &Finder,
    sealed: &Record,
    mut claim: Claim,
    verdict: &mut Verdict,
) -> Result<Vec<Mend>> {
    let (shape, layout) = (reading.shape, reading.layout);
    let mut repeated = if claim.suspects.is_empty() { Default::default() } else { find(&claim.suspects)? };
    repeated.retain(|_, found| found.rows > 1);
    let mut hopeless = repeated.len() >= layout.extras.most_suspects();

    let mut first: Vec<_> = repeated.iter().collect();
    first.sort_by_key(|(_, found)| found.places[1].0);
    for (key, Found { places, .. }) in first.into_iter().take(EXAMPLES) {
        verdict.reasons.push(format!(
            "the key {} is repeated, in {} and in {}",
            spell_key(shape, key),
            places[0].1,
            places[1].1
        ));
    }
    if repeated.len() > EXAMPLES {
        verdict.reasons.push(format!(
            "{}{} repeated in all",
            if hopeless { "at least " } else { "" },
            counted(repeated.len() as u64, "key")
        ));
    }
    verdict.reasons.extend(claim.examples.drain(..).map(|(_, example)| example));
    if claim.flagged > EXAMPLES as u64 {
        verdict.reasons.push(format!("{} with such values in all", counted(claim.flagged, "row")));
    }
    let (gaps, differences) = compare(shape, &sealed.base, &claim.record.base, ("the stream", "the result"));
    let mut adds_up = differences.is_empty() && claim.flagged == 0;
    verdict.totals = gaps;
    verdict.reasons.extend(differences);
    for (at, ((output, truth), claimed)) in
        shape.aggregates().zip(&sealed.base.totals).zip(&claim.record.base.totals).enumerate()
    {
        // Equal residues prove equal values only while neither side can have wrapped.
        if claimed.absolute > if reading.additive { layout.limit(at) - 1 } else { truth.absolute } {
            if adds_up && repeated.is_empty() {
                verdict.reasons.push(format!(
                    "the absolute values of {} add up to more than the stream's can",
                    quoted(output.name())
                ));
            }
            (hopeless, adds_up) = (hopeless || reading.additive, adds_up && !repeated.is_empty());
        }
    }
    let is_blank = |(cell, kind): (&Cell, &ColumnType)| {
        *kind == ColumnType::Text && (*cell == Cell::Null || *cell == Cell::Text(b""[..].into()))
    };
    if repeated.keys().any(|key| key.iter().zip(&layout.keys).any(is_blank)) {
        verdict.notes.push("many clients write NULL and the empty string alike, which repeats a key; if this one does, export JSON or Parquet".into());
    }
    if adds_up && !repeated.is_empty() {
        verdict.notes.extend(notes_on_split_groups(shape));
    }
    // A lone NULL in a CSV file is a blank line.
    let may_be_blank = shape.outputs.len() == 1 && reading.screen.allows_null(0) && claim.account.has_blank_line;
    match claim.record.base.tuples {
        _ if shape.is_grouped || reading.additive || !verdict.reasons.is_empty() => {}
        0 if may_be_blank => {}
        1 => {}
        rows => verdict
            .reasons
            .push(format!("the result has {}, but a query without GROUP BY gives one", counted(rows, "row"))),
    }
    verdict.notes.extend(blind_spots(reading, &sealed.base, claim.invisible));

    let chance = layout.collision_chance(&sealed.base, &claim.record.base);
    verdict.bound = chance.powi(layout.repetitions as i32);
    verdict.exact = verdict.reasons.is_empty();
    (verdict.ok, verdict.groups_complete) = (verdict.exact, verdict.exact);
    let band = layout.extras.tolerance.map(|tolerance| tolerance.band(layout.extras.delta));
    verdict.band = band.map(|(passes, fails, _)| (passes, fails));
    if verdict.exact {
        verdict.wrong_count = Some(Count::exactly(0));
        return Ok(Vec::new());
    }
    verdict.notes.extend_from_slice(&shape.cautions);
    let Some(mut recorder) = Recorder::new(layout, reading.backend, false) else { return Ok(Vec::new()) };
    reading.with_keys(repeated.keys(), |tuples| recorder.absorb(tuples, &vec![1; tuples.len], &mut claim.record));
    recorder.flush(&mut claim.record);

    let alarm = sealed.alarm(&claim.record, layout);
    if let (Some(tolerance), Some((_, fails, miss))) = (layout.extras.tolerance, band) {
        verdict.ok = !alarm.raised && !hopeless;
        // Any wrong bucket may also collide, and a key's place may equal another's.
        let pairs = (fails as f64).powi(2) + sealed.base.tuples as f64 + claim.record.base.tuples as f64;
        verdict.bound = (miss + tolerance.grid().layers as f64 * pairs / crate::field::P as f64).min(1.0);
        verdict.wrong_count = Some(match tolerance {
            Tolerance::Exact(_) if verdict.ok => Count::exactly(alarm.fewest),
            _ => alarm.count,
        });
    }
    let listing = within_reach(
        sealed.list(&claim.record, layout).unwrap_or_default(),
        layout,
        [&sealed.base, &claim.record.base],
        claim.flagged > 0,
        &mut verdict.notes,
    );
    let Listing { complete, estimate, .. } = listing;
    verdict.groups_complete = complete && !hopeless;
    if verdict.groups_complete {
        verdict.wrong_count = Some(Count::exactly(listing.groups.len() as u64));
    } else if !(verdict.ok && matches!(layout.extras.tolerance, Some(Tolerance::Exact(_)))) {
        verdict.wrong_count = alarm.estimate.or(estimate).or(verdict.wrong_count);
    }
    if hopeless {
        verdict.wrong_count =
            Some(Count::at_least(verdict.wrong_count.map_or(0, |count| count.lower).max(repeated.len() as u64).max(1)));
    }
    if layout.extras.can_list() && !verdict.groups_complete {
        verdict.notes.push("more groups are wrong than the seal can list; seal with a larger --repair".into());
    }
    let mends = if listing.groups.is_empty() { Vec::new() } else { identify(reading, find, listing.groups)? };
    if reading.screen.counts_invisible && mends.iter().any(|mend| mend.actual.is_none()) {
        verdict.notes.push("without COUNT(*), a group whose true sums are all 0 is listed as invented".into());
    }
    verdict.groups = mends.iter().map(|mend| mend.group.clone()).collect();
    Ok(mends)
}

/// A list has each difference modulo p, so it stands only if those add up to the differences of the wide totals.
pub(super) fn within_reach(
    listing: Listing,
    layout: &Layout,
    [ours, theirs]: [&Synopsis; 2],
    is_flagged: bool,
    notes: &mut Vec<String>,
) -> Listing {
    let adds_up = |&at: &usize| {
        let listed: i128 = listing.groups.iter().map(|group| i128::from(group.deltas[at].signed())).sum();
        ours.totals[at].sum.checked_sub(theirs.totals[at].sum) == Some(listed)
            && (!ours.differs(theirs, at) || !listing.groups.is_empty())
    };
    if !listing.complete
        || (is_flagged && layout.wide.iter().all(|&at| ours.totals[at].absolute < TOTAL_LIMIT))
        || layout.wide.iter().all(adds_up)
    {
        return listing;
    }
    notes.push("a group is off by 2^60 or more, and the seal cannot tell by how much".into());
    Listing::default()
}

/// A sum of values that are counted as none is NULL.
fn with_nulls(shape: &Shape, totals: &[Cell<'static>]) -> Vec<Cell<'static>> {
    let value = |(output, total): (&Output, &Cell<'static>)| match output.nulls {
        Nulls::CountedBy(count) if totals[count] == Cell::Number(0) => Cell::Null,
        _ => total.clone(),
    };
    shape.aggregates().zip(totals).map(value).collect()
}

/// Looks the differences up in the result, to learn what it claims and so what is true.
fn identify(reading: &Reading, find: &Finder, differences: Vec<Difference>) -> Result<Vec<Mend>> {
    let shape = reading.shape;
    let wanted = differences.iter().map(|difference| digest(difference.place.get())).collect();
    let mut rows: HashMap<_, _> = find(&wanted)?.into_iter().map(|(key, found)| (found.digest, (key, found))).collect();
    let mend = |difference: Difference| {
        let digest = digest(difference.place.get());
        let (key, found) = rows.remove(&digest).map_or((difference.key, None), |(key, found)| (key, Some(found)));
        // A wide total is the claim and a small difference. A flagged claim was left out, so the difference is all of it.
        let truth = difference.deltas.iter().enumerate().map(|(aggregate, &delta)| {
            Cell::Number(match found.as_ref().map(|found| (&found.claimed[aggregate], found.absorbed[aggregate])) {
                Some((&Cell::Number(claimed), absorbed))
                    if reading.layout.wide.contains(&aggregate) && absorbed != Fp::ZERO =>
                {
                    claimed.saturating_add(delta.signed().into())
                }
                known => (known.map_or(Fp::ZERO, |known| known.1) + delta).signed().into(),
            })
        });
        let actual = Some(truth.collect::<Vec<_>>())
            .filter(|truth| key.is_empty() || truth.iter().any(|value| *value != Cell::Number(0)))
            .map(|truth| with_nulls(shape, &truth));
        let fault = match &found {
            None => Fault::Missing,
            Some(_) if actual.is_none() => Fault::Invented,
            Some(found) if found.rows > 1 && !reading.additive => Fault::Repeated,
            Some(_) => Fault::Changed,
        };
        let group = WrongGroup {
            fault,
            key: values(&key, shape.keys()),
            key_is_whole: difference.key_is_whole || found.is_some(),
            claimed: found.map(|found| values(&found.claimed, shape.aggregates())),
            actual: actual.as_ref().map(|actual| values(actual, shape.aggregates())),
        };
        Mend { key, group, digest, actual }
    };
    let mut mends: Vec<_> = differences.into_iter().map(mend).collect();
    mends.sort_by(|a, b| a.key.cmp(&b.key));
    Ok(mends)
}
