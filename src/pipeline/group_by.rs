//! The exact answer to a query, by a plain hash table.

use std::collections::HashMap;

use super::shard::Shard;
use super::stream::Stream;
use super::workers::Workers;
use crate::column::{Cell, Key, Rows, Table};
use crate::error::{Error, Result};
use crate::query::{Catalog, Evaluator, Function, Role, Statement};
use crate::simd::Backend;
use crate::source::Input;

/// Each group's aggregates. `None` is a sum over nothing but NULLs.
type Groups = HashMap<Key, Vec<Option<i128>>>;

fn add(groups: &mut Groups, key: Key, values: impl ExactSizeIterator<Item = Option<i128>>) -> Result<()> {
    let sums = groups.entry(key).or_insert_with(|| vec![None; values.len()]);
    for (sum, value) in sums.iter_mut().zip(values) {
        let Some(value) = value else { continue };
        let Some(total) = sum.unwrap_or(0).checked_add(value) else {
            return Err(Error::limit("a sum has more than 38 digits; sum a coarser unit"));
        };
        *sum = Some(total);
    }
    Ok(())
}

struct Grouper {
    evaluator: Evaluator,
    groups: Groups,
}

impl Shard for Grouper {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let tuples = self.evaluator.run(rows)?;
        for row in 0..tuples.len {
            let value = |aggregate| match tuples.weight(aggregate) {
                None => Some(1),
                Some(column) if column.is_null(row) => None,
                Some(column) => Some(column.number(row)),
            };
            add(&mut self.groups, tuples.key(row), (0..tuples.weights.len()).map(value))?;
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        for (key, sums) in other.groups {
            add(&mut self.groups, key, sums.into_iter())?;
        }
        Ok(())
    }
}

/// The exact answer to a query, sorted by key. It holds every group in memory, which is the cost that
/// a seal avoids: it is meant for demonstrations and tests.
pub fn group_by<'a, I: Into<Input<'a>>>(sql: &str, inputs: impl IntoIterator<Item = I>) -> Result<Table> {
    let statement = Statement::parse(sql)?;
    let mut stream = Stream::open(inputs.into_iter().map(Into::into).collect(), statement.words(), false, None)?;
    let ((shape, plan), requests) =
        stream.fit(|stream| Catalog::with(&stream.fields, |catalog| statement.compile(catalog)))?;
    let grouper = || Grouper { evaluator: Evaluator::new(&plan, Backend::best()), groups: Groups::new() };
    let (Grouper { mut groups, .. }, ..) = stream.run(&Workers::default(), &requests, grouper)?;

    // A query without keys has one row even for an empty input, in which a count is 0 and a sum is NULL.
    if groups.is_empty() && shape.keys().next().is_none() {
        let of_nothing = |role| if role == Role::Aggregate(Function::Sum) { None } else { Some(0) };
        groups.insert(Vec::new(), shape.aggregates().map(|output| of_nothing(output.role)).collect());
    }
    let mut groups = Vec::from_iter(groups);
    groups.sort_unstable();

    let mut table = Table::new(shape.outputs.iter().map(|output| (output.name(), output.kind)));
    for (key, sums) in groups {
        let mut key = key.into_iter();
        let mut sums = sums.into_iter().map(|sum| sum.map_or(Cell::Null, Cell::Number));
        let next_cell = |role| if role == Role::Key { key.next() } else { sums.next() };
        let row = Vec::from_iter(shape.outputs.iter().map(|output| output.role).filter_map(next_cell));
        table.push_cells(&row);
    }
    Ok(table)
}
