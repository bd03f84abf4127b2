//! In which columns two copies differ, with counts and a few examples.

use std::collections::{BTreeMap, BTreeSet};

use super::outcome::{ColumnDifference, EXAMPLES, RowDifference, TableDiff};
use super::rows::hashes::Hashing;
use super::rows::join::{Join, Joined};
use super::rows::sides::Sides;
use super::rows::table::{Taken, Visitor};
use crate::error::Result;
use crate::field::Fp;

fn most_rows_first(mut columns: Vec<ColumnDifference>) -> Vec<ColumnDifference> {
    columns.sort_by_key(|own| std::cmp::Reverse(own.rows));
    columns
}

/// From all the differences.
pub(super) fn of_list(differences: &[RowDifference]) -> Vec<ColumnDifference> {
    let mut columns = BTreeMap::new();
    for row in differences {
        for &column in &row.changed {
            let own = columns.entry(column).or_insert(ColumnDifference { column, rows: None, examples: Vec::new() });
            *own.rows.get_or_insert(0) += row.count;
            if own.examples.len() < EXAMPLES {
                own.examples.push(row.clone());
            }
        }
    }
    most_rows_first(columns.into_values().collect())
}

/// Fetches the examples that a join has found.
pub(super) fn of_join(sides: &Sides, joined: &Joined) -> Result<Vec<ColumnDifference>> {
    let fetch = |side: usize| -> Result<BTreeMap<_, _>> {
        let examples = joined.by_column.iter().flat_map(|changes| &changes.examples);
        let numbers = Vec::from_iter(BTreeSet::from_iter(examples.map(|numbers| numbers[side])));
        Ok(numbers.iter().copied().zip(sides.fetch(side, &numbers)?).collect())
    };
    let rows = [fetch(0)?, fetch(1)?];
    let example =
        |[first, second]: &[u64; 2]| RowDifference::changed_from(rows[0][first].clone(), rows[1][second].clone());
    let mut columns = Vec::new();
    for (column, changes) in joined.by_column.iter().enumerate().filter(|(_, changes)| changes.rows > 0) {
        let examples = changes.examples.iter().map(example).collect();
        columns.push(ColumnDifference { column, rows: Some(changes.rows), examples });
    }
    Ok(most_rows_first(columns))
}

/// For each column, the product of its values' hashes, which their order does not change.
struct ColumnProducts {
    hashing: Hashing,
    hashes: Vec<u64>,
    products: Vec<Fp>,
}

impl Visitor for ColumnProducts {
    fn visit(&mut self, rows: &Taken) -> Result<()> {
        for (column, product) in self.products.iter_mut().enumerate() {
            self.hashing.hash(rows, [column], &mut self.hashes);
            *product = self.hashes.iter().fold(*product, |all, &hash| all * Fp::new(hash));
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) {
        for (ours, theirs) in self.products.iter_mut().zip(other.products) {
            *ours *= theirs;
        }
    }
}

/// The columns that have the same values on both sides, as often, in any order.
fn agreeing_columns(sides: &Sides) -> Result<Vec<usize>> {
    let visitor = |hashing| ColumnProducts { hashing, hashes: Vec::new(), products: vec![Fp::ONE; sides.pairs.len()] };
    let ours = sides.read_again(0, None, visitor)?.products;
    let theirs = sides.read_again(1, None, visitor)?.products;
    Ok((0..ours.len()).filter(|&column| ours[column] == theirs[column]).collect())
}

fn add_from_sample(sides: &Sides, key: &[usize], diff: &mut TableDiff) -> Result<()> {
    let join = Join::of_sample(sides, key);
    diff.by_column = of_join(sides, &join.run()?)?;
    scale_up(diff, f64::from(join.thinning).exp2());
    Ok(())
}

/// Makes the counts by column those of a whole, of which they were a sample.
pub(super) fn scale_up(diff: &mut TableDiff, scale: f64) {
    let most = diff.rows[0].min(diff.rows[1]);
    diff.is_sampled |= scale > 1.0;
    for rows in diff.by_column.iter_mut().filter_map(|own| own.rows.as_mut()) {
        *rows = ((*rows as f64 * scale) as u64).min(most);
    }
}

/// Reads the copies again to find the columns. Without identifiers, those that agree must tell which row is which.
pub(super) fn add_to(diff: &mut TableDiff, sides: &Sides) -> Result<()> {
    if !diff.identifiers.is_empty() {
        return add_from_sample(sides, &diff.identifiers.clone(), diff);
    }
    let agreeing = if diff.rows[0] == diff.rows[1] { agreeing_columns(sides)? } else { Vec::new() };
    let differing = Vec::from_iter((0..diff.columns.len()).filter(|column| !agreeing.contains(column)));
    if agreeing.is_empty() || differing.is_empty() {
        diff.notes.push("give --id to learn in which columns the rows differ".into());
        return Ok(());
    }

    add_from_sample(sides, &agreeing, diff)?;
    // Rows that share their agreeing columns have not been paired, so a count may be too low.
    let paired: u64 = diff.by_column.iter().filter_map(|own| own.rows).sum();
    let is_most = diff.count.is_some_and(|count| 4 * paired >= count.lower);
    for column in differing {
        if diff.by_column.iter().all(|own| own.column != column) {
            diff.by_column.push(ColumnDifference { column, rows: None, examples: Vec::new() });
        }
    }
    if !is_most {
        diff.by_column.iter_mut().for_each(|own| own.rows = None);
        diff.notes.push("give --id to learn in how many rows each column differs".into());
    }
    Ok(())
}
