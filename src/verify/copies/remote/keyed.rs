//! A table of PostgreSQL's with an integer key, and whether reading it by that key's index costs little more than a scan.

use crate::column::Value;
use crate::error::Result;
use crate::query::Dialect;
use crate::source::{Record, Server};

/// A smaller table is hashed sooner than it is cut into ranges.
const FEWEST_ROWS: f64 = 100_000.0;

/// The order of a table is judged by about so many runs of keys, each of so many rows.
const PROBES: f64 = 16.0;
const PROBED_ROWS: u64 = 1024;

/// In a table that the server can cache, one row in so many may cost a page of its own. Past that, hashing each row by
/// itself is as fast.
const ROWS_FOR_A_CACHED_PAGE: f64 = 5.0;
/// From a disk, the index may read so many times the pages that a scan does.
const MOST_DISK_READS: f64 = 3.0;

/// A side that is a whole table, and whose rows are placed by an integer column.
pub(super) struct Keyed {
    /// As SQL.
    pub table: String,
    /// The name of that column.
    pub key: String,
    /// The SQL for a row's bytes, which begin with a zero and tell where they end.
    pub record: String,
    pub salt: String,
}

fn number(record: &Record, column: &str) -> f64 {
    record.text(column).parse().unwrap_or(0.0)
}

impl Keyed {
    /// For a query in which the table is called `flowseal_table`.
    pub fn key_sql(&self) -> String {
        format!("flowseal_table.{}", Dialect::Postgres.quote_name(&self.key))
    }

    /// It gives the table's size, if an index has every row once by the key. An heir's rows are not in the index.
    fn size_sql(&self) -> String {
        let [table, key] = [&self.table, &self.key].map(|name| Dialect::Postgres.literal(&Value::Text(name.clone())));
        format!(
            "SELECT reltuples, relpages, \
             pg_relation_size(c.oid) < pg_size_bytes(current_setting('effective_cache_size')) AS is_cached \
             FROM pg_class c JOIN pg_attribute ON attrelid = c.oid \
             WHERE c.oid = to_regclass({table}) AND relkind = 'r' AND NOT relhassubclass \
             AND has_table_privilege(c.oid, 'SELECT') AND attname = {key} AND attnotnull \
             AND atttypid IN ('int2'::regtype, 'int4'::regtype, 'int8'::regtype) \
             AND EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisunique AND indisvalid \
             AND indpred IS NULL AND indnkeyatts = 1 AND indkey[0] = attnum)"
        )
    }

    /// It gives the rows of some runs of keys, and the pages on which they lie. Each run begins on a page of a sample.
    fn probe_sql(&self, table_pages: f64) -> String {
        let table = &self.table;
        let key = self.key_sql();
        let page = "(flowseal_table.ctid::text::point)[0]";
        let percent = (100.0 * PROBES / table_pages).min(100.0);
        let starts = format!(
            "SELECT min({key}) FROM {table} AS flowseal_table TABLESAMPLE SYSTEM ({percent}) REPEATABLE (0) GROUP BY {page}"
        );
        let run = format!(
            "SELECT {page} FROM {table} AS flowseal_table WHERE {key} >= flowseal_start.low ORDER BY {key} LIMIT {PROBED_ROWS}"
        );
        format!(
            "SELECT count(*) AS rows, count(DISTINCT (low, page)) - count(DISTINCT low) AS further_pages \
             FROM ({starts}) AS flowseal_start(low), LATERAL ({run}) AS flowseal_run(page)"
        )
    }

    /// About how many rows the table has. `None` if they are few, or if the index is no cheap way to read them.
    pub fn ordered_rows(&self, server: &Server) -> Result<Option<u64>> {
        let Some(size) = server.records(&self.size_sql())?.pop() else { return Ok(None) };
        let table_rows = number(&size, "reltuples");
        let table_pages = number(&size, "relpages");
        if table_rows < FEWEST_ROWS {
            return Ok(None);
        }

        let Some(probe) = server.records(&self.probe_sql(table_pages))?.pop() else { return Ok(None) };
        let rows = number(&probe, "rows");
        let scanned_pages = rows * table_pages / table_rows;
        let mut most_pages = MOST_DISK_READS * scanned_pages;
        if size.is_true("is_cached") {
            most_pages = most_pages.max(scanned_pages + rows / ROWS_FOR_A_CACHED_PAGE);
        }
        Ok(if number(&probe, "further_pages") < most_pages { Some(table_rows as u64) } else { None })
    }
}
