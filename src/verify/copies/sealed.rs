//! The same differences, where one copy or both are known only by a seal of `SELECT *`.
use super::outcome::{TableDiff, Uneven, classify};
use crate::column::Value;
use crate::error::{Error, Result};
use crate::query::Shape;
use crate::seal::Seal;
use crate::source::Input;
use crate::synopsis::{Cut, Recovery};
use crate::verify::diff::{Diff, GroupDelta};
use crate::verify::verdict::{Verdict, WrongGroup};
use crate::verify::verifier::Verifier;

impl Verifier<'_> {
    /// The query, if it lists the stream's rows.
    fn listing_query(&self) -> Result<(usize, &Shape)> {
        let query = self.named_query()?.ok_or_else(|| {
            Error::usage(format!("the seal has several queries; give --query 1 to {}", self.seal.body.shapes.len()))
        })?;
        let shape = &self.seal.body.shapes[query];
        let lists_rows =
            shape.beyond.derivation.as_ref().is_some_and(|own| own.keeps_rows() && own.stages[0].repeats.is_some());
        lists_rows.then_some((query, shape)).ok_or_else(|| Error::usage("the seal has totals, and not rows; check a result with `verify`, or seal 'SELECT * FROM …' with --repair N"))
    }

    /// Whether the seal was made to be compared row by row.
    #[doc(hidden)]
    pub fn has_identifiers(&self) -> bool {
        self.listing_query().is_ok_and(|(_, shape)| !shape.beyond.identifiers.is_empty())
    }

    /// Compares a sealed stream, as the first copy, with a table or a server's.
    pub fn compare_rows<'a>(&self, second: impl Into<Input<'a>>) -> Result<TableDiff> {
        let (query, shape) = self.listing_query()?;
        let Verdict { exact, tuples, rows, groups, groups_complete, wrong_count, bound, mut notes, totals, .. } =
            self.clone().query(query).any_order(true).verify(second)?;
        let count = |values: &Option<Vec<Value>>| {
            if let Some([Value::Integer(count)]) = values.as_deref() { (*count).max(0) as u64 } else { 0 }
        };
        let claimed =
            totals.first().map_or(if rows == 0 { 0 } else { tuples }, |gap| count(&Some(vec![gap.claimed.clone()])));
        let recovery = self.seal.body.settings.extras.recovery;
        notes.extend(cut_note(groups.iter().flat_map(|group| &group.cuts), recovery));
        let uneven =
            |group: WrongGroup| Uneven::new(group.key, &group.cuts, [count(&group.actual), count(&group.claimed)]);
        let differences = groups.into_iter().map(uneven).collect();
        Ok(TableDiff {
            same: exact,
            rows: [tuples, claimed],
            is_complete: groups_complete,
            count: wrong_count,
            bound,
            notes,
            ..listed(shape, differences)
        })
    }

    /// Compares two sealed streams. Neither seal knows the rows that both have, so a doubled row is called extra.
    pub fn diff_rows(&self, other: &Seal) -> Result<TableDiff> {
        let (query, shape) = self.listing_query()?;
        let Diff { same, groups, groups_complete, count, bound, mut notes, totals, .. } = self.diff(other)?;
        let number = |value: Option<&Value>| if let Some(&Value::Integer(number)) = value { number } else { 0 };
        let first = self.seal.window(self.span()?)?.stretch.records[query].base.tuples;
        let recovery = self.seal.body.settings.extras.recovery.min(other.body.settings.extras.recovery);
        notes.extend(cut_note(groups.iter().flat_map(|group| &group.cuts), recovery));
        let uneven = |group: GroupDelta| {
            let counts = [-1, 1].map(|sign| (sign * number(group.deltas.first())).max(0) as u64);
            Uneven::new(group.key, &group.cuts, counts)
        };
        let differences = groups.into_iter().map(uneven).collect();
        let rows = [first, (i128::from(first) + number(totals.first().map(|gap| &gap.difference))) as u64];
        Ok(TableDiff { same, rows, is_complete: groups_complete, count, bound, notes, ..listed(shape, differences) })
    }
}

fn cut_note<'c>(cuts: impl Iterator<Item = &'c Cut>, recovery: Recovery) -> Option<String> {
    let longest = cuts.map(|cut| cut.length).max()?;
    let comparison = match recovery {
        Recovery::Heads => {
            "an older seal compares all the long texts of a row as one, so an equal one may look changed"
        }
        Recovery::Bytes(_) => "they are compared whole, by their digests",
    };
    Some(format!(
        "texts of up to {longest} bytes are cut to the {} that the seal recovers, which --repair-text sets; {comparison}",
        recovery.bytes()
    ))
}

fn listed(shape: &Shape, rows: Vec<Uneven>) -> TableDiff {
    let (columns, identifiers) =
        (shape.keys().map(|key| key.name().into()).collect(), shape.beyond.identifiers.clone());
    TableDiff {
        same: false,
        columns,
        differences: classify(rows, &identifiers),
        identifiers,
        rows: [0; 2],
        is_complete: false,
        count: None,
        bound: 1.0,
        notes: Vec::new(),
    }
}
