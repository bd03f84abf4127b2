//! Asking for a base on a server whose collations take different texts for the same, as MySQL's do.
//!
//! A seal tells `a` from `A`. So the server reads each table through a subquery that gives each text a collation which
//! does too. It merges that subquery into the query, so indexes on the other columns still serve.

use super::comparisons::may_compare_cases;
use crate::column::TextKind;
use crate::error::Result;
use crate::query::{Dialect, Shape};
use crate::source::{Declared, Server};

/// The name that stands in a base for the stream's subquery, since the parser need not understand that.
pub(super) const EXACT_ROWS: &str = "flowseal_exact_rows";

fn has_collation(declared: &Declared) -> bool {
    matches!(declared, Declared::Text(_) | Declared::Holding(TextKind::Plain, _))
}

/// The subquery for a table, which is given as SQL. `None` if the server has no such collation, or does not show all of
/// the columns.
fn exact_rows(server: &Server, shape: &Shape, table: &str) -> Result<Option<String>> {
    let reply = match server.ask_for_columns(table) {
        Err(error) if error.is_refusal() => return Ok(None),
        reply => reply?,
    };
    let Some(collation) = reply.engine.exact_collation else { return Ok(None) };
    let item = |(name, declared): &(String, Declared)| {
        let column = reply.engine.dialect.quote_name(name);
        if has_collation(declared) {
            format!("CONVERT({column} USING utf8mb4) COLLATE {collation} AS {column}")
        } else {
            column
        }
    };
    let items = Vec::from_iter(reply.columns.iter().flatten().map(item));
    // A limit keeps the subquery from being merged.
    let must_stay_apart = reply.engine.changes_case_in_place && may_compare_cases(&shape.sql);
    let limit = if must_stay_apart { format!(" LIMIT {}", u64::MAX) } else { String::new() };
    Ok(Some(format!("(SELECT {} FROM {table}{limit})", items.join(", "))))
}

/// The subqueries for all tables of one base.
pub(super) struct ExactTables {
    stream: String,
    /// Steps of `WITH`, each of which hides the joined table of its name.
    joined: Vec<String>,
}

impl ExactTables {
    /// `stream` is the stream's table, as SQL. `None` unless every table can be read so.
    pub fn of(server: &Server, shape: &Shape, stream: &str) -> Result<Option<Self>> {
        let Some(stream) = exact_rows(server, shape, stream)? else { return Ok(None) };
        let unquoted_sql = shape.sql.replace(['`', '"'], "");
        let mut joined = Vec::new();
        for table in &shape.tables {
            // No step hides a table that is named with its database.
            if unquoted_sql.contains(&format!(".{}", table.name)) {
                return Ok(None);
            }
            let name = server.dialect().quote_name(&table.name);
            let Some(rows) = exact_rows(server, shape, &name)? else { return Ok(None) };
            joined.push(format!("{name} AS {rows}"));
        }
        Ok(Some(Self { stream, joined }))
    }

    /// `base` reads [`EXACT_ROWS`], and has no `WITH` of its own.
    pub fn put_into(&self, base: &str, dialect: Dialect) -> String {
        let sql = base.replacen(&dialect.quote_name(EXACT_ROWS), &self.stream, 1);
        if self.joined.is_empty() { sql } else { format!("WITH {} {sql}", self.joined.join(", ")) }
    }
}
