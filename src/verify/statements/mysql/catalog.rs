//! Asking MySQL or MariaDB about a table. Each shows a user only what that user has some right to.

use super::spelling::{JSON_TEXT, string};
use crate::column::ValueType;
use crate::error::Result;
use crate::source::{Declared, Server};
use crate::verify::statements::check::{Check, ask};
use crate::verify::statements::target::Target;
use crate::verify::statements::transaction::Catalog;

/// The condition that two columns of the catalog name the table.
fn is_target(target: &Target, schema: &str, table: &str) -> String {
    let (own_schema, name) = match target.name.split_once('.') {
        Some((own_schema, name)) => (string(own_schema), name),
        None => ("DATABASE()".into(), &target.name[..]),
    };
    format!("{schema} = {own_schema} AND {table} = {}", string(name))
}

fn triggers(target: &Target) -> String {
    format!("information_schema.triggers WHERE {}", is_target(target, "event_object_schema", "event_object_table"))
}

/// The columns of the foreign keys that refer to the table.
fn references(target: &Target) -> String {
    let is_referenced = is_target(target, "referenced_table_schema", "referenced_table_name");
    format!("information_schema.key_column_usage WHERE {is_referenced}")
}

fn require_transactions(server: &Server, target: &Target, is_own: &str) -> Result<()> {
    let sql = format!(
        "SELECT table_type AS kind, t.engine AS engine_name, transactions = 'YES' AS can_undo \
         FROM information_schema.tables t LEFT JOIN information_schema.engines e ON e.engine = t.engine WHERE {is_own}"
    );
    match ask(server, target, &sql)?.first() {
        None => Err(target.refusal(format!("{} has no such table; check its name", server.name()))),
        Some(table) if table.text("kind") == "VIEW" => Err(target.refusal("it is a view; name the table behind it")),
        Some(table) if !table.is_true("can_undo") => Err(target.refusal(format!(
            "its engine {} could not undo a mend that fails; change it to InnoDB, or mend the table by hand",
            table.text("engine_name")
        ))),
        Some(_) => Ok(()),
    }
}

/// Only a reply tells which of MariaDB's texts are JSON.
fn mark_json(catalog: &mut Catalog, server: &Server, target: &Target) -> Result<()> {
    let empty = server.fetch(&server.sql_for_columns(&target.table)?)?;
    for column in catalog.columns.iter_mut().filter(|column| column.type_name.ends_with("text")) {
        if matches!(empty.declared(&column.name), Some(Declared::Holding(_, own)) if own.of == ValueType::Json) {
            column.type_name = JSON_TEXT.into();
        }
    }
    Ok(())
}

pub(super) fn read(server: &Server, target: &Target) -> Result<Catalog> {
    let records = |sql: String| ask(server, target, &sql);
    let is_own = is_target(target, "table_schema", "table_name");
    require_transactions(server, target, &is_own)?;
    let is_generated = "COALESCE(generation_expression, '') <> ''";
    let is_serial = "LOWER(extra) LIKE '%auto_increment%'";
    let columns = records(format!(
        "SELECT column_name AS name, data_type AS type_name, {is_generated} AS is_generated, \
         {is_serial} OR LOWER(CONVERT(column_default USING utf8mb4)) REGEXP '^current_timestamp|(now|uuid[a-z_]*|nextval)[(]' \
         AS is_stamp, LOWER(extra) LIKE '%on update%' AS is_set_on_update, \
         is_nullable = 'NO' AND column_default IS NULL AND NOT {is_serial} AS is_required \
         FROM information_schema.columns WHERE {is_own} ORDER BY ordinal_position"
    ))?;
    let unique_keys = records(format!(
        "SELECT index_name AS id, column_name AS name FROM information_schema.statistics \
         WHERE {is_own} AND non_unique = 0 ORDER BY index_name <> 'PRIMARY', index_name, seq_in_index"
    ))?;
    let foreign_keys = records(format!(
        "SELECT CONCAT(table_schema, '.', table_name, '.', constraint_name) AS id, column_name AS child_column, \
         CONCAT('`', REPLACE(table_schema, '`', '``'), '`.`', REPLACE(table_name, '`', '``'), '`') AS child, \
         referenced_column_name AS name FROM {} ORDER BY BINARY id, ordinal_position",
        references(target)
    ))?;
    // Nothing counts the rows that a trigger changes, so any may be destructive.
    let reactions = records(format!(
        "SELECT 'trigger' AS kind, trigger_name AS name, 1 AS destructive, \
         CASE event_manipulation WHEN 'INSERT' THEN 4 WHEN 'DELETE' THEN 8 ELSE 16 END AS events FROM {}",
        triggers(target)
    ))?;
    let mut catalog = Catalog::of(&columns, &unique_keys, &foreign_keys, &reactions);
    mark_json(&mut catalog, server, target)?;
    Ok(catalog)
}

/// Whoever runs the statements may have more rights than flowseal had, and so see more.
pub(super) fn nothing_unseen(catalog: &Catalog, target: &Target) -> [Check; 2] {
    let referring_columns: usize = catalog.foreign_keys.iter().map(|key| key.columns.len()).sum();
    let complaint = "the table has a trigger or a foreign key that flowseal was not shown";
    [(catalog.reactions.len(), triggers(target)), (referring_columns, references(target))]
        .map(|(count, rows)| Check::new(format!("COUNT(*) <= {count}"), rows, String::new(), complaint))
}
