//! The SQL that tells what tables a server has, their keys, and what `SELECT *` leaves out.

use super::records::Record;
use crate::column::{NameIndex, Value};
use crate::query::{Dialect, Statement};

/// The key that MySQL can add to a table which has none. It numbers the rows in the order of their loading.
pub(crate) const ADDED_KEY: &str = "my_row_id";

/// How to ask one kind of server.
#[derive(Clone, Copy)]
pub(super) struct CatalogSql {
    /// It gives `space` and `name`, and whether the table `is_visible` by its name alone and `is_view`.
    pub tables: &'static str,
    /// For a table's name as SQL, a query that gives the `Column_name` of each column of its primary key.
    pub primary_key: Option<fn(&str) -> String>,
    /// `None` if `SELECT *` gives every column.
    pub hidden_columns: Option<HiddenColumnSql>,
    /// It gives each `policy`, its table as `tables` does, and whether it `applies` to this user, `filters` and
    /// `is_restrictive`. `None` if the server hides no rows without an error.
    pub row_policies: Option<&'static str>,
}

/// How to find the columns that `SELECT *` leaves out.
#[derive(Clone, Copy)]
pub(super) struct HiddenColumnSql {
    /// It is followed by a table's name, and gives a record for each column.
    pub describe: &'static str,
    pub read: fn(&[Record]) -> Vec<HiddenColumn>,
}

/// A column that a server gives only where it is named.
pub(crate) struct HiddenColumn {
    pub name: String,
    /// Whether the server makes its values, so that no load has to bring them.
    pub is_computed: bool,
}

fn invisible_in_mysql(column: &Record) -> Option<HiddenColumn> {
    let name = column.text("Field");
    let extra = column.text("Extra");
    if !extra.contains("INVISIBLE") {
        return None;
    }
    // A column with a mere default is DEFAULT_GENERATED.
    let is_generated = extra.contains("VIRTUAL GENERATED") || extra.contains("STORED GENERATED");
    let is_added_key = name == ADDED_KEY && extra.contains("auto_increment");
    Some(HiddenColumn { name: name.into(), is_computed: is_generated || is_added_key })
}

/// An `EPHEMERAL` column is left out too, but it has no values. What a load gave it lives on only in the columns that
/// are made from it, so a copy must have those.
fn hidden_in_clickhouse(columns: &[Record]) -> Vec<HiddenColumn> {
    let ephemeral = columns.iter().filter(|column| column.text("default_type") == "EPHEMERAL");
    let ephemeral = NameIndex::of(ephemeral.map(|column| column.text("name")));
    let mut hidden = Vec::new();
    for column in columns.iter().filter(|column| matches!(column.text("default_type"), "MATERIALIZED" | "ALIAS")) {
        let is_loaded = Statement::words_of(column.text("default_expression")).iter().any(|word| ephemeral.has(word));
        hidden.push(HiddenColumn { name: column.text("name").into(), is_computed: !is_loaded });
    }
    hidden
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
    hidden_columns: None,
    row_policies: None,
};

pub(super) const OF_MYSQL: CatalogSql = CatalogSql {
    tables: "SELECT table_schema AS space, table_name AS name, \
             CAST(table_schema AS BINARY) = CAST(DATABASE() AS BINARY) AS is_visible, table_type = 'VIEW' AS is_view \
             FROM information_schema.tables WHERE table_type IN ('BASE TABLE', 'SYSTEM VERSIONED', 'VIEW') \
             AND table_schema NOT IN ('mysql', 'sys', 'performance_schema', 'information_schema')",
    primary_key: Some(|table| format!("SHOW KEYS FROM {table} WHERE Key_name = 'PRIMARY'")),
    hidden_columns: Some(HiddenColumnSql {
        describe: "SHOW COLUMNS FROM",
        read: |columns| columns.iter().filter_map(invisible_in_mysql).collect(),
    }),
    row_policies: None,
};

/// Its keys are not unique. A materialized view with an engine of its own stores rows, as a table does.
pub(super) const OF_CLICKHOUSE: CatalogSql = CatalogSql {
    tables: "SELECT database AS space, name, database = currentDatabase() AS is_visible, \
             engine LIKE '%View' AND create_table_query NOT LIKE '% ENGINE = %' AS is_view \
             FROM system.tables WHERE NOT is_temporary AND name NOT LIKE '.inner%' \
             AND lower(database) NOT IN ('system', 'information_schema')",
    primary_key: None,
    hidden_columns: Some(HiddenColumnSql { describe: "DESCRIBE TABLE", read: hidden_in_clickhouse }),
    row_policies: Some(
        "SELECT short_name AS policy, database AS space, table AS name, database = currentDatabase() AS is_visible, \
         select_filter NOT IN ('1', 'true') AS filters, is_restrictive, if(apply_to_all, \
         NOT hasAny(apply_to_except, arrayPushBack(enabledRoles(), currentUser())), \
         hasAny(apply_to_list, arrayPushBack(enabledRoles(), currentUser()))) AS applies \
         FROM system.row_policies WHERE select_filter IS NOT NULL",
    ),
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
