//! Pieces of SQL about one PostgreSQL table, with its catalog or without.

use super::catalog::{Catalog, Column, automatic_columns};
use crate::column::Value;
use crate::query::Dialect;
use crate::verify::statements::check::Check;
use crate::verify::statements::plan::Holding;
use crate::verify::statements::target::Target;

pub(super) fn literal(value: &Value) -> String {
    Dialect::Postgres.literal(value)
}

pub(super) fn name(column: &str) -> String {
    Dialect::Postgres.quote_name(column)
}

/// The two sides of a condition for a composite value. PostgreSQL reads no literal of one without its type, and its
/// `IS NULL` would take a value whose members are all NULL.
fn composite_term(column: String, value: &Value, of: &str) -> (String, Option<String>) {
    match value {
        Value::Null => (format!("CAST({column} AS text)"), None),
        _ => (column, Some(format!("CAST({} AS {of})", literal(value)))),
    }
}

/// Which columns outside the query do not count, beside those that are generated.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ignoring {
    Nothing,
    Stamps,
    /// The column that puts a row into its period, too.
    StampsAndTime,
}

impl Ignoring {
    /// The copies of a row were loaded at different times. Any other rows may have been meant for those times.
    pub fn among(are_copies: bool) -> Self {
        if are_copies { Self::Stamps } else { Self::Nothing }
    }
}

pub(super) struct Table {
    pub target: Target,
    pub catalog: Option<Catalog>,
}

impl Table {
    /// The catalog's columns, or none if there is no catalog.
    pub fn columns(&self) -> impl Iterator<Item = &Column> + Clone {
        self.catalog.iter().flat_map(|catalog| &catalog.columns)
    }

    /// Whether the catalog shows that this column passes `test`.
    pub fn column_is(&self, column: &str, test: impl Fn(&Column) -> bool) -> bool {
        self.catalog.as_ref().and_then(|catalog| catalog.column(column)).is_some_and(test)
    }

    /// The stored columns that are outside the query.
    pub fn other_columns(&self) -> impl Iterator<Item = &Column> {
        self.columns().filter(|column| !column.is_generated && !self.target.columns.contains(&column.name))
    }

    /// The condition for the rows of a key.
    pub fn condition(&self, key: &[Value]) -> String {
        let term = |(column, value): (&String, &Value)| {
            let mut sql = name(column);
            if let Some(composite) =
                self.columns().find(|own| own.name == *column).and_then(|own| own.composite.as_ref())
            {
                return composite_term(sql, value, composite);
            }
            if self.target.has_respelt_json && self.column_is(column, |column| column.is_json) {
                sql = format!("CAST({sql} AS jsonb)");
            } else if self.column_is(column, |column| column.compares_as_text) {
                sql = format!("CAST({sql} AS text)");
            }
            (sql, (*value != Value::Null).then(|| literal(value)))
        };
        self.target.condition(self.target.keys().iter().zip(key).map(term))
    }

    /// A `FROM` clause for them.
    pub fn rows_of(&self, key: &[Value]) -> String {
        format!("{} WHERE {}", self.target.table, self.condition(key))
    }

    /// The same, with the alias that `other_values` needs.
    pub fn aliased_rows_of(&self, key: &[Value]) -> String {
        format!("{} AS mended WHERE {}", self.target.table, self.condition(key))
    }

    pub fn check_holding(&self, holding: &Holding, complaint: &str) -> Check {
        let sums = self.target.aggregates().iter().zip(&holding.sums);
        let mut tests = vec![holding.rows.test()];
        tests.extend(sums.map(|(column, sum)| format!("SUM({}) IS NOT DISTINCT FROM {}", name(column), literal(sum))));
        Check::new(tests.join(" AND "), self.rows_of(&holding.key), self.target.describe(&holding.key), complaint)
    }

    /// An expression for what a row has outside the query, which is NULL if it has nothing there. `None` if the catalog
    /// shows that no row can have anything.
    pub fn other_values(&self, ignoring: Ignoring) -> Option<String> {
        let texts = |names: Vec<&String>| {
            let texts = Vec::from_iter(names.into_iter().map(|name| literal(&Value::Text(name.clone()))));
            format!("ARRAY[{}]", texts.join(", "))
        };
        let mut ignored = Vec::from_iter(&self.target.columns);
        let ignored = if self.catalog.is_some() {
            let is_ignored = |column: &&Column| match ignoring {
                _ if column.is_generated => true,
                _ if self.target.is_clock(&column.name) => ignoring == Ignoring::StampsAndTime,
                Ignoring::Nothing => false,
                _ => column.is_stamp,
            };
            self.other_columns().find(|column| !is_ignored(column))?;
            ignored.extend(self.columns().filter(is_ignored).map(|column| &column.name));
            texts(ignored)
        } else {
            if ignoring == Ignoring::StampsAndTime {
                ignored.extend(self.target.period.iter().map(|period| &period.clock));
            }
            format!("{} - ARRAY({})", texts(ignored), automatic_columns(&self.target, ignoring != Ignoring::Nothing))
        };
        Some(format!("NULLIF(jsonb_strip_nulls(to_jsonb(mended.*) - {ignored}), '{{}}')"))
    }

    /// The condition for all but `keep` of a key's rows. Rows with something outside the query are kept first, and
    /// among those the earliest.
    pub fn surplus(&self, key: &[Value], keep: u64, ignoring: Ignoring) -> String {
        let mut order = Vec::from_iter(self.other_values(ignoring).map(|others| format!("{others} IS NULL")));
        order.extend(self.other_columns().filter(|column| column.is_stamp).map(|column| name(&column.name)));
        order.push("ctid".into());
        format!(
            "{} AND (tableoid, ctid) IN (SELECT tableoid, ctid FROM {} ORDER BY {} OFFSET {keep})",
            self.condition(key),
            self.aliased_rows_of(key),
            order.join(", ")
        )
    }
}
