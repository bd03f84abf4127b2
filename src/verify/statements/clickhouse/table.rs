//! Pieces of SQL about one ClickHouse table. Without a catalog, it is taken for a plain MergeTree.

use super::catalog::{Catalog, Column, Merging};
use super::types::expression;
use crate::column::Value;
use crate::query::Dialect;
use crate::verify::statements::check::Check;
use crate::verify::statements::plan::{Holding, Rows};
use crate::verify::statements::target::{Target, all_of};

pub(super) fn name(column: &str) -> String {
    Dialect::ClickHouse.quote_name(column)
}

pub(super) struct Table {
    pub target: Target,
    pub catalog: Option<Catalog>,
}

impl Table {
    pub fn merging(&self) -> Merging {
        self.catalog.as_ref().map_or(Merging::Keeps, |catalog| catalog.merging)
    }

    pub fn is_current(&self) -> bool {
        self.catalog.as_ref().is_none_or(|catalog| catalog.is_current)
    }

    /// Whether the rows that were checked hide others.
    pub fn has_hidden_rows(&self) -> bool {
        self.target.is_final && self.merging().hides_rows()
    }

    pub fn column(&self, name: &str) -> Option<&Column> {
        self.catalog.as_ref()?.column(name)
    }

    /// The columns to which a row gives a value.
    pub fn stored_columns(&self) -> impl Iterator<Item = &Column> {
        self.catalog.iter().flat_map(|catalog| &catalog.columns).filter(|column| !column.is_generated)
    }

    /// Whether a row gives a value to a `MATERIALIZED` column, for which an insertion needs a setting.
    pub fn inserts_materialized(&self) -> bool {
        self.stored_columns().any(|column| column.is_materialized)
    }

    /// The stored columns that are outside the query.
    pub fn other_columns(&self) -> impl Iterator<Item = &Column> {
        self.stored_columns().filter(|column| !self.target.columns.contains(&column.name))
    }

    /// Whether this is the column of a ReplacingMergeTree's version, or of a CollapsingMergeTree's sign.
    pub fn steers_merges(&self, column: &str) -> bool {
        let is_named = |catalog: &Catalog| catalog.arguments.iter().any(|argument| argument == column);
        self.merging().hides_rows() && self.catalog.as_ref().is_some_and(is_named)
    }

    /// Whether `ALTER TABLE … UPDATE` can set this column.
    pub fn can_update(&self, name: &str) -> bool {
        let is_fixed =
            |column: &Column| column.is_key || column.is_materialized || (column.kind.is_state && !self.is_current());
        !self.column(name).is_some_and(is_fixed) && !self.steers_merges(name)
    }

    /// A value for this column, as an expression.
    pub fn expression(&self, column: &str, value: &Value) -> String {
        self.column(column).map_or_else(|| expression(value), |column| column.kind.expression(value))
    }

    /// The condition for the rows of a key.
    pub fn condition(&self, key: &[Value]) -> String {
        self.target.condition(self.terms(key, |_| true))
    }

    /// The condition for all the rows that a merge may combine with those of a key.
    pub fn merge_condition(&self, key: &[Value]) -> String {
        let sorting_key = self.catalog.as_ref().map_or(&[][..], |catalog| &catalog.sorting_key);
        let terms = self.terms(key, |column| sorting_key.contains(column));
        // Rows of other periods stay apart only if the time itself is part of the sorting key.
        if sorting_key.iter().any(|part| self.target.is_clock(part)) {
            self.target.condition(terms)
        } else {
            all_of(terms)
        }
    }

    fn terms(
        &self,
        key: &[Value],
        is_wanted: impl Fn(&String) -> bool,
    ) -> impl Iterator<Item = (String, Option<String>)> {
        let pairs = self.target.keys().iter().zip(key).filter(move |(column, _)| is_wanted(column));
        pairs.map(|(column, value)| (name(column), (*value != Value::Null).then(|| expression(value))))
    }

    /// A `FROM` clause for the rows that pass a condition, as they were read.
    pub fn rows_where(&self, condition: &str) -> String {
        format!("{}{} WHERE {condition}", self.target.table, if self.has_hidden_rows() { " FINAL" } else { "" })
    }

    pub fn rows_of(&self, key: &[Value]) -> String {
        self.rows_where(&self.condition(key))
    }

    pub fn check_holding(&self, holding: &Holding, complaint: &str) -> Check {
        // A merge may make one row of several at any time.
        let may_merge = holding.rows == Rows::Several && self.merging().adds_up();
        let mut tests = vec![if may_merge { Rows::Some } else { holding.rows }.test()];
        for (column, value) in self.target.aggregates().iter().zip(&holding.sums) {
            let sum = match self.column(column) {
                Some(column) => column.kind.sum_of(&name(&column.name)),
                None => format!("sum({})", name(column)),
            };
            tests.push(match value {
                Value::Null => format!("isNull({sum})"),
                _ => format!("ifNull({sum} = {}, 0)", expression(value)),
            });
        }
        Check::new(tests.join(" AND "), self.rows_of(&holding.key), self.target.describe(&holding.key), complaint)
    }
}
