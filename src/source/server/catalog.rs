//! The SQL that tells what tables a server has, and their keys.

use super::records::Record;

/// How to ask one kind of server.
#[derive(Clone, Copy)]
pub(super) struct CatalogSql {
    /// It gives `space` and `name`, and whether the table `is_visible` by its name alone and `is_view`.
    pub tables: &'static str,
    /// It gives the `name` of each column of the primary key of the table `{table}`, which is a string of SQL.
    pub primary_key: Option<&'static str>,
}

/// A partition is read with its table.
pub(super) const OF_POSTGRES: CatalogSql = CatalogSql {
    tables: "SELECT nspname AS space, relname AS name, pg_table_is_visible(c.oid) AS is_visible, \
             relkind IN ('v', 'f') AS is_view FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace \
             WHERE relkind IN ('r', 'p', 'm', 'v', 'f') AND NOT relispartition \
             AND nspname !~ '^pg_' AND nspname <> 'information_schema'",
    primary_key: Some(
        "SELECT attname AS name FROM pg_index JOIN pg_attribute ON attrelid = indrelid \
         AND attnum = ANY((indkey::int2[])[0:indnkeyatts - 1]) \
         WHERE indrelid = to_regclass({table}) AND indisprimary ORDER BY array_position(indkey::int2[], attnum)",
    ),
};

/// Its keys are not unique.
pub(super) const OF_CLICKHOUSE: CatalogSql = CatalogSql {
    tables: "SELECT database AS space, name, database = currentDatabase() AS is_visible, engine LIKE '%View' AS is_view \
             FROM system.tables WHERE NOT is_temporary AND name NOT LIKE '.inner%' \
             AND lower(database) NOT IN ('system', 'information_schema')",
    primary_key: None,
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
