//! PostgreSQL's pieces of the statements.

use super::catalog::automatic_columns;
use crate::column::Value;
use crate::query::Dialect;
use crate::verify::statements::plan::Edit;
use crate::verify::statements::transaction::{Ignoring, NewRow, Spelling, Surplus, Table};

/// These types have no `=`, or none that means the same value.
const COMPARED_AS_TEXT: [&str; 9] = ["json", "json[]", "xml", "point", "polygon", "box", "circle", "path", "line"];

pub(super) fn literal(value: &Value) -> String {
    Dialect::Postgres.literal(value)
}

pub(super) struct Postgres;

impl Spelling for Postgres {
    fn literal(&self, _: &Table, _: &str, value: &Value) -> String {
        literal(value)
    }

    /// PostgreSQL reads no literal of a composite value without its type, and its `IS NULL` would take one whose members
    /// are all NULL.
    fn has_value(&self, table: &Table, column: &str, value: &Value) -> String {
        let name = table.name(column);
        let type_name = table.type_of(column);
        let is_composite = table.column_is(column, |own| own.is_composite);
        let compared = match type_name {
            "json" if table.target.is_of_copy => format!("CAST({name} AS jsonb)"),
            "json[]" if table.target.is_of_copy => format!("CAST({name} AS jsonb[])"),
            _ if COMPARED_AS_TEXT.contains(&type_name) => format!("CAST({name} AS text)"),
            _ if is_composite && *value == Value::Null => format!("CAST({name} AS text)"),
            _ => name,
        };
        match value {
            Value::Null => format!("{compared} IS NULL"),
            _ if is_composite => format!("{compared} = CAST({} AS {type_name})", literal(value)),
            _ => format!("{compared} = {}", literal(value)),
        }
    }

    fn not_distinct(&self) -> &'static str {
        "IS NOT DISTINCT FROM"
    }

    fn other_values(&self, table: &Table, ignoring: Ignoring) -> Option<String> {
        let target = &table.target;
        let texts = |names: Vec<&String>| {
            let texts = Vec::from_iter(names.into_iter().map(|name| literal(&Value::Text(name.clone()))));
            format!("ARRAY[{}]", texts.join(", "))
        };
        let mut ignored = Vec::from_iter(&target.columns);
        let ignored = if table.catalog.is_some() {
            table.other_columns().find(|column| !table.is_ignored(column, ignoring))?;
            let ignored_columns = table.columns().filter(|column| table.is_ignored(column, ignoring));
            ignored.extend(ignored_columns.map(|column| &column.name));
            texts(ignored)
        } else {
            if ignoring == Ignoring::StampsAndTime {
                ignored.extend(target.period.iter().map(|period| &period.clock));
            }
            format!("{} - ARRAY({})", texts(ignored), automatic_columns(target, ignoring != Ignoring::Nothing))
        };
        Some(format!("NULLIF(jsonb_strip_nulls(to_jsonb(mended.*) - {ignored}), '{{}}')"))
    }

    fn surplus(&self, table: &Table, edit: &Edit, keep: u64, ignoring: Ignoring) -> Surplus {
        let mut order = table.order_of_keeping(ignoring);
        order.push("ctid".into());
        let condition = format!(
            "{} AND (tableoid, ctid) IN (SELECT tableoid, ctid FROM {} ORDER BY {} OFFSET {keep})",
            table.condition(&edit.key),
            table.aliased_rows_of(&edit.key),
            order.join(", ")
        );
        Surplus { condition, ending: String::new() }
    }

    /// Single rows go in one statement, so that they may refer to each other.
    fn insertions(&self, into: &str, rows: &[NewRow]) -> Vec<String> {
        let mut statements = Vec::new();
        let singles = Vec::from_iter(rows.iter().filter(|row| row.copies == 1).map(|row| format!("({})", row.values)));
        if !singles.is_empty() {
            statements.push(format!("{into} VALUES {}", singles.join(", ")));
        }
        for NewRow { values, copies } in rows.iter().filter(|row| row.copies != 1) {
            statements.push(format!("{into} SELECT {values} FROM generate_series(1, {copies})"));
        }
        statements
    }

    fn addition_on_conflict(&self, table: &Table, unique: &[String], columns: &[&String]) -> String {
        let sum = |column: &&String| {
            let column = table.name(column);
            let own = format!("{}.{column}", table.target.table);
            format!("{column} = COALESCE({own} + excluded.{column}, {own}, excluded.{column})")
        };
        let sums = Vec::from_iter(columns.iter().map(sum)).join(", ");
        format!(" ON CONFLICT ({}) DO UPDATE SET {sums}", table.target.listed(unique))
    }
}
