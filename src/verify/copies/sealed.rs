//! Comparing two copies row by row, where one or both are known only by a seal of `SELECT *`.

use super::outcome::{TableDiff, Uneven, classify};
use super::summary::of_list;
use crate::column::Value;
use crate::error::{Error, Result};
use crate::query::{Derivation, Shape};
use crate::seal::Seal;
use crate::source::Input;
use crate::synopsis::{Cut, Recovery};
use crate::verify::order_by::UNCHECKED_ORDER;
use crate::verify::verifier::Verifier;

impl Verifier<'_> {
    /// The query, if it lists the stream's rows.
    fn listing_query(&self) -> Result<usize> {
        let query = self.required_query()?;
        if !self.shape(query).derivation.as_ref().is_some_and(Derivation::lists_rows) {
            return Err(Error::usage(
                "the seal has totals, and not rows; check a result with `verify`, or seal 'SELECT * FROM …' with \
                 --repair N",
            ));
        }
        Ok(query)
    }

    /// Whether the seal was made to be compared row by row.
    #[doc(hidden)]
    pub fn has_identifiers(&self) -> bool {
        self.listing_query().is_ok_and(|query| !self.shape(query).identifiers.is_empty())
    }

    /// Compares a sealed stream, as the first copy, with a table or a server's.
    pub fn compare_rows<'a>(&self, second: impl Into<Input<'a>>) -> Result<TableDiff> {
        let query = self.listing_query()?;
        let mut verdict = self.clone().query(query).any_order(true).verify(second)?;
        // Copies are the same in any order, so nothing less was asked for.
        verdict.caveats.retain(|caveat| caveat != UNCHECKED_ORDER);
        let cuts = verdict.groups.iter().flat_map(|group| &group.cuts);
        verdict.notes.extend(cut_note(cuts, self.seal.body.settings.extras.recovery));

        let mut uneven = Vec::new();
        for group in verdict.groups {
            let copies = |totals: &Option<Vec<Value>>| integer(totals.iter().flatten().next()).max(0) as u64;
            uneven.push(Uneven::new(group.key, &group.cuts, [copies(&group.actual), copies(&group.claimed)]));
        }
        let second_rows = match verdict.totals.first() {
            Some(gap) => integer(Some(&gap.claimed)).max(0) as u64,
            None if verdict.rows == 0 => 0,
            None => verdict.tuples,
        };
        Ok(TableDiff {
            same: verdict.exact,
            rows: [verdict.tuples, second_rows],
            is_complete: verdict.groups_complete,
            count: verdict.wrong_count,
            bound: verdict.bound,
            caveats: verdict.caveats,
            notes: verdict.notes,
            ..listed(self.shape(query), uneven)
        })
    }

    /// Compares two sealed streams. Neither seal knows the rows that both have, so a doubled row is called extra.
    pub fn diff_rows(&self, other: &Seal) -> Result<TableDiff> {
        let query = self.listing_query()?;
        let mut diff = self.diff(other)?;
        let recovery = self.seal.body.settings.extras.recovery.min(other.body.settings.extras.recovery);
        diff.notes.extend(cut_note(diff.groups.iter().flat_map(|group| &group.cuts), recovery));

        let mut uneven = Vec::new();
        for group in diff.groups {
            let more = integer(group.deltas.first());
            uneven.push(Uneven::new(group.key, &group.cuts, [(-more).max(0) as u64, more.max(0) as u64]));
        }
        let first_rows = self.sealed()?.stretch.records[query].base.tuples;
        let second_rows = i128::from(first_rows) + integer(diff.totals.first().map(|gap| &gap.difference));
        Ok(TableDiff {
            same: diff.same,
            rows: [first_rows, second_rows as u64],
            is_complete: diff.groups_complete,
            count: diff.count,
            bound: diff.bound,
            caveats: diff.caveats,
            notes: diff.notes,
            ..listed(self.shape(query), uneven)
        })
    }
}

/// A count of rows, which is 0 where there is none.
fn integer(value: Option<&Value>) -> i128 {
    if let Some(&Value::Integer(number)) = value { number } else { 0 }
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
        "texts of up to {longest} bytes are cut to the {} that the seal recovers, which --repair-text sets; \
         {comparison}",
        recovery.bytes()
    ))
}

fn listed(shape: &Shape, rows: Vec<Uneven>) -> TableDiff {
    let columns = shape.keys().map(|key| key.name().into()).collect();
    let identifiers = shape.identifiers.clone();
    let differences = classify(rows, &identifiers);
    TableDiff {
        columns,
        by_column: of_list(&differences),
        differences,
        identifiers,
        bound: 1.0,
        ..TableDiff::default()
    }
}
