//! The SQL that tells what tables a server has, and their keys.

use super::records::Record;
use crate::column::Value;
use crate::query::Dialect;

/// How to ask one kind of server.
#[derive(Clone, Copy)]
pub(super) struct CatalogSql {
    /// It gives `space` and `name`, and whether the table `is_visible` by its name alone and `is_view`.
    pub tables: &'static str,
    /// For a table's name as SQL, a query that gives the `Column_name` of each column of its primary key.
    pub primary_key: Option<fn(&str) -> String>,
    /// Likewise, a query that gives the `Field` of each column that `SELECT *` leaves out.
    pub invisible_columns: Option<fn(&str) -> String>,
}

/// A partition is read with its table.
pub(super) const OF_POSTGRES: CatalogSql = CatalogSql {
    tables: "SELECT nspname AS space, relname AS name, pg_table_is_visible(c.oid) AS is_visible, \
             relkind IN ('v', 'f') AS is_view FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace \
             WHERE relkind IN ('r', 'p', 'm', 'v', 'f') AND NOT relispartition \
             AND nspname !~ '^pg_' AND nspname <> 'information_schema'",
    primary_key: Some(|table| {
        format!(
            "SELECT attname AS \"Column_name\" FROM pg_index JOIN pg_attribute ON attrelid = indrelid \
             AND attnum = ANY((indkey::int2[])[0:indnkeyatts - 1]) \
             WHERE indrelid = to_regclass({}) AND indisprimary ORDER BY array_position(indkey::int2[], attnum)",
            Dialect::Postgres.literal(&Value::Text(table.into()))
        )
    }),
    invisible_columns: None,
};

pub(super) const OF_MYSQL: CatalogSql = CatalogSql {
    tables: "SELECT table_schema AS space, table_name AS name, \
             CAST(table_schema AS BINARY) = CAST(DATABASE() AS BINARY) AS is_visible, table_type = 'VIEW' AS is_view \
             FROM information_schema.tables WHERE table_type IN ('BASE TABLE', 'SYSTEM VERSIONED', 'VIEW') \
             AND table_schema NOT IN ('mysql', 'sys', 'performance_schema', 'information_schema')",
    primary_key: Some(|table| format!("SHOW KEYS FROM {table} WHERE Key_name = 'PRIMARY'")),
    invisible_columns: Some(|table| format!("SHOW COLUMNS FROM {table} WHERE Extra LIKE '%INVISIBLE%'")),
};

/// Its keys are not unique.
pub(super) const OF_CLICKHOUSE: CatalogSql = CatalogSql {
    tables: "SELECT database AS space, name, database = currentDatabase() AS is_visible, engine LIKE '%View' AS is_view \
             FROM system.tables WHERE NOT is_temporary AND name NOT LIKE '.inner%' \
             AND lower(database) NOT IN ('system', 'information_schema')",
    primary_key: None,
    invisible_columns: None,
};

pub(crate) struct ListedTable {
    /// Its schema or database.
    pub space: String,
    pub name: String,
    /// Whether its name alone finds it.
    pub is_visible: bool,
    pub is_view: bool,
}

impl ListedTable {
    pub(super) fn of(record: &Record) -> Self {
        Self {
            space: record.text("space").into(),
            name: record.text("name").into(),
            is_visible: record.is_true("is_visible"),
            is_view: record.is_true("is_view"),
        }
    }
}
