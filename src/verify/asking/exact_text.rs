//! Asking for a base on a server whose collations take different texts for the same, as MySQL's do.
//!
//! A seal tells `a` from `A`. So the server reads the stream through a subquery that gives each text a collation which
//! does too. It merges that subquery into the query, so indexes on the other columns still serve.

use crate::column::{TextKind, ValueType};
use crate::error::Result;
use crate::query::Dialect;
use crate::source::{Declared, Server};

/// The name that stands in a base for the subquery, since the parser need not understand that.
pub(super) const EXACT_ROWS: &str = "flowseal_exact_rows";

fn has_collation(declared: &Declared) -> bool {
    match declared {
        Declared::Text(_) => true,
        Declared::Holding(kind, contents) => *kind == TextKind::Plain && contents.of == ValueType::Json,
        _ => false,
    }
}

/// The subquery for a table, which is given as SQL. `None` if the server has no such collation.
pub(super) fn exact_rows(server: &Server, table: &str) -> Result<Option<String>> {
    let reply = server.ask(Dialect::Neutral, &|_, _| Ok(format!("SELECT * FROM {table} LIMIT 0")))?;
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
    Ok(Some(format!("(SELECT {} FROM {table})", items.join(", "))))
}
