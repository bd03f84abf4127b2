//! What a planner must know of the tables that a query names.

use sqlparser::ast::{self, TableFactor};

use crate::column::{Field, same_name};
use crate::error::{Error, Result, quoted};
use crate::query::bind::scope::{Joins, Scope};
use crate::query::eval::trusted::Trusted;
use crate::query::syntax::nodes::is_named;
use crate::query::syntax::survey::{has_composed_form, tables_in};
use crate::query::syntax::unnesting::without_alias;
use crate::query::terms::Binder;
use crate::query::terms::catalog::{Catalog, Choices};

/// A `FROM` that one base can read.
pub(crate) struct Readable {
    /// It lists every column.
    pub scope: Scope,
    /// The trusted table that takes the stream's part, if the stream is not there.
    pub table: Option<String>,
}

pub(crate) trait Sources: Sync {
    /// The stream's columns.
    fn fields(&self) -> &[Field];
    /// Whether the stream has no other columns than the scopes list.
    fn knows_all_columns(&self) -> bool;
    /// The error says why no one base can read these tables.
    fn readable(&self, from: &[ast::TableWithJoins]) -> Result<Readable>;
    /// The error for a name that no table has.
    fn unknown(&self, name: &str) -> Error;
}

/// The stream that is being sealed, and the trusted tables beside it.
pub(crate) struct Sealing<'s> {
    pub fields: &'s [Field],
    pub choices: Choices<'s>,
}

impl Sealing<'_> {
    fn trusted(&self, table: &TableFactor) -> Option<&dyn Trusted> {
        self.choices.tables.iter().copied().find(|trusted| is_named(table, trusted.name()))
    }

    /// Refuses a query that names several tables which are not trusted, or only trusted ones.
    pub fn require_one_stream(&self, query: &mut ast::Query) -> Result<()> {
        let mut streams = tables_in(query)?;
        streams.retain(|table| self.trusted(table).is_none());
        let names = Vec::from_iter(streams.iter().map(without_alias));
        let Some(first) = names.first() else {
            return Err(Error::query(if self.choices.tables.is_empty() {
                "the query reads no table; name the stream in FROM"
            } else {
                "every table in FROM is given with --table; leave out the one that is the stream"
            }));
        };
        match names.iter().find(|name| !same_name(name, first)) {
            Some(second) => Err(Error::query(format!(
                "{} and {} would both be streams, and no small seal can check a join of two (PIRS §6.2); give each \
                 table but the stream with --table NAME=FILE",
                quoted(first),
                quoted(second)
            ))),
            None => Ok(()),
        }
    }
}

/// The scope of tables among which just one is not trusted, and has these columns.
fn scope_over(from: &[ast::TableWithJoins], fields: &[Field], choices: Choices) -> Result<Scope> {
    let mut catalog = Catalog::new(fields, Vec::new());
    catalog.choices = choices;
    let mut joins = Joins::default();
    let scope = Scope::of(from, &mut Binder::new(&mut catalog), &mut joins)?;
    if joins.streams.len() != 1 {
        return Err(Error::query("a base reads its table once"));
    }
    Ok(scope.listing(fields))
}

impl Sources for Sealing<'_> {
    fn fields(&self) -> &[Field] {
        self.fields
    }

    fn knows_all_columns(&self) -> bool {
        true
    }

    fn readable(&self, from: &[ast::TableWithJoins]) -> Result<Readable> {
        let mut from = from.to_vec();
        if has_composed_form(&mut from) {
            return Err(Error::query("a table's arguments cannot have a subquery, a window or a series"));
        }
        let tables = tables_in(&mut from)?;
        let trusted = Option::<Vec<_>>::from_iter(tables.iter().map(|table| self.trusted(table)));
        let Some(&first) = trusted.as_ref().and_then(|all| all.first()) else {
            return Ok(Readable { scope: scope_over(&from, self.fields, self.choices)?, table: None });
        };
        let others = Vec::from_iter(self.choices.tables.iter().copied().filter(|other| other.name() != first.name()));
        let scope = scope_over(&from, first.fields()?, Choices { tables: &others, ..self.choices })?;
        Ok(Readable { scope, table: Some(first.name().into()) })
    }

    fn unknown(&self, name: &str) -> Error {
        match Catalog::new(self.fields, Vec::new()).field(name.rsplit('.').next().unwrap_or(name)) {
            Err(error) if !name.contains('.') => error,
            _ => Error::query(format!(
                "no table has {} where it is used; select it in the subquery that reads it",
                quoted(name)
            )),
        }
    }
}
