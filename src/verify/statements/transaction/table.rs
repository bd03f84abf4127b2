//! Pieces of SQL about one table, with its catalog or without.

use super::catalog::{Catalog, Column};
use crate::column::Value;
use crate::error::Result;
use crate::verify::statements::check::Check;
use crate::verify::statements::plan::{Edit, Holding, Plan};
use crate::verify::statements::target::Target;

/// Which columns outside the query do not count, beside those that are generated.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ignoring {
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

/// The values of a new row as SQL, and how often it is added.
pub(crate) struct NewRow {
    pub values: String,
    pub copies: u64,
}

/// Some of a key's rows.
pub(crate) struct Surplus {
    /// It holds for those, and perhaps for the key's others.
    pub condition: String,
    /// What follows it in a `DELETE`, to leave those others.
    pub ending: String,
}

/// How one engine writes what differs between them.
pub(crate) trait Spelling {
    /// A value for a column.
    fn literal(&self, table: &Table, column: &str, value: &Value) -> String;

    /// The condition that a column has just this value, which may be NULL.
    fn has_value(&self, table: &Table, column: &str, value: &Value) -> String;

    /// The operator by which NULL equals NULL.
    fn not_distinct(&self) -> &'static str;

    /// An expression for what a row has outside the query, which is NULL if it has nothing there. `None` if the catalog
    /// shows that no row can have anything.
    fn other_values(&self, table: &Table, ignoring: Ignoring) -> Option<String>;

    /// All but `keep` of a key's rows. The first by [`Table::order_of_keeping`] stay.
    fn surplus(&self, table: &Table, edit: &Edit, keep: u64, ignoring: Ignoring) -> Surplus;

    /// The statements that add rows. `into` is how each begins.
    fn insertions(&self, into: &str, rows: &[NewRow]) -> Vec<String>;

    /// The end of an `INSERT` that adds these columns to those of any row that has the same `unique` key.
    fn addition_on_conflict(&self, table: &Table, unique: &[String], columns: &[&String]) -> String;
}

pub(crate) struct Table {
    pub target: Target,
    pub catalog: Option<Catalog>,
    pub spelling: &'static dyn Spelling,
}

impl Table {
    /// Without identifiers of its own, the target takes those of a unique key.
    pub fn new(mut target: Target, catalog: Option<Catalog>, spelling: &'static dyn Spelling) -> Result<Self> {
        if let Some(catalog) = &catalog {
            target.match_columns(catalog.columns.iter().map(|column| &column.name[..]))?;
            if target.identifiers.is_empty() {
                target.identifiers =
                    catalog.unique_keys.iter().find_map(|key| target.key_positions(key)).unwrap_or_default();
            }
        }
        Ok(Self { target, catalog, spelling })
    }

    /// The catalog's columns, or none if there is no catalog.
    pub fn columns(&self) -> impl Iterator<Item = &Column> + Clone {
        self.catalog.iter().flat_map(|catalog| &catalog.columns)
    }

    pub fn column(&self, name: &str) -> Option<&Column> {
        self.columns().find(|column| column.name == name)
    }

    /// Whether the catalog shows that this column passes `test`.
    pub fn column_is(&self, column: &str, test: impl Fn(&Column) -> bool) -> bool {
        self.column(column).is_some_and(test)
    }

    /// It is empty without a catalog.
    pub fn type_of(&self, column: &str) -> &str {
        self.column(column).map_or("", |own| &own.type_name)
    }

    pub fn name(&self, column: &str) -> String {
        self.target.dialect.quote_name(column)
    }

    pub fn literal(&self, column: &str, value: &Value) -> String {
        self.spelling.literal(self, column, value)
    }

    /// The stored columns that are outside the query.
    pub fn other_columns(&self) -> impl Iterator<Item = &Column> {
        self.columns().filter(|column| !column.is_generated && !self.target.columns.contains(&column.name))
    }

    /// Whether a column outside the query does not count.
    pub fn is_ignored(&self, column: &Column, ignoring: Ignoring) -> bool {
        match ignoring {
            _ if column.is_generated => true,
            _ if self.target.is_clock(&column.name) => ignoring == Ignoring::StampsAndTime,
            Ignoring::Nothing => false,
            _ => column.is_stamp,
        }
    }

    /// The condition for the rows of a key.
    pub fn condition(&self, key: &[Value]) -> String {
        let term = |(column, value): (&String, &Value)| self.spelling.has_value(self, column, value);
        self.target.in_period(self.target.keys().iter().zip(key).map(term).collect())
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
        tests.extend(sums.map(|(column, sum)| {
            format!("SUM({}) {} {}", self.name(column), self.spelling.not_distinct(), self.literal(column, sum))
        }));
        Check::new(tests.join(" AND "), self.rows_of(&holding.key), self.target.describe(&holding.key), complaint)
    }

    pub fn other_values(&self, ignoring: Ignoring) -> Option<String> {
        self.spelling.other_values(self, ignoring)
    }

    /// Rows with something outside the query are kept first, and among those the earliest.
    pub fn order_of_keeping(&self, ignoring: Ignoring) -> Vec<String> {
        let mut order = Vec::from_iter(self.other_values(ignoring).map(|others| format!("{others} IS NULL")));
        order.extend(self.other_columns().filter(|column| column.is_stamp).map(|column| self.name(&column.name)));
        order
    }

    /// What the user should know before running the statements.
    pub fn warnings(&self, plan: &Plan) -> Vec<String> {
        let unknown = self.other_columns().map(|column| &column.name[..]).filter(|name| !self.target.is_clock(name));
        plan.warnings(&self.target, &Vec::from_iter(unknown))
    }
}
