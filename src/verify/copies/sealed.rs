//! The same differences, where one copy or both are known only by a seal of `SELECT *`.
use super::outcome::{TableDiff, classify};
use crate::column::Value;
use crate::error::{Error, Result};
use crate::query::Shape;
use crate::seal::Seal;
use crate::source::Input;
use crate::verify::diff::Diff;
use crate::verify::verdict::Verdict;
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
        notes.extend(groups.iter().any(|group| !group.key_is_whole).then(|| CUT.into()));
        let differences =
            groups.into_iter().map(|group| (group.key, [count(&group.actual), count(&group.claimed)])).collect();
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
        notes.extend(groups.iter().any(|group| !group.key_is_whole).then(|| CUT.into()));
        let differences = groups
            .into_iter()
            .map(|group| (group.key, [-1, 1].map(|sign| (sign * number(group.deltas.first())).max(0) as u64)))
            .collect();
        let rows = [first, (i128::from(first) + number(totals.first().map(|gap| &gap.difference))) as u64];
        Ok(TableDiff { same, rows, is_complete: groups_complete, count, bound, notes, ..listed(shape, differences) })
    }
}

const CUT: &str = "a seal recovers only the first 64 bytes of a text, so a longer one is cut short, and may look changed when it is not";

fn listed(shape: &Shape, rows: Vec<(Vec<Value>, [u64; 2])>) -> TableDiff {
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
