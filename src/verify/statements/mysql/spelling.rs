//! MySQL's pieces of the statements.
//!
//! Its `=` is loose: it passes over case and spaces, and takes a text for a number if the other side is one. So each value
//! is written for its column's type, and texts are also compared by their bytes.

use crate::column::Value;
use crate::query::Dialect;
use crate::verify::copies::mysql_float_text;
use crate::verify::statements::plan::{Edit, Rows};
use crate::verify::statements::transaction::{Ignoring, NewRow, Spelling, Surplus, Table};

/// The name for MariaDB's JSON, which its catalog calls `longtext`.
pub(super) const JSON_TEXT: &str = "json text";

/// An `INSERT` has at most so many copies of a row, so that it stays within `max_allowed_packet`.
const MOST_COPIES: u64 = 100;

pub(super) fn holds_bytes(type_name: &str) -> bool {
    const SHAPES: [&str; 4] = ["geom", "point", "linestring", "polygon"];
    type_name.ends_with("binary") || type_name.ends_with("blob") || SHAPES.iter().any(|own| type_name.contains(own))
}

fn holds_text(type_name: &str) -> bool {
    type_name.ends_with("char") || type_name.ends_with("text") || matches!(type_name, "enum" | "set")
}

/// A string without a backslash, which would mean something else under `NO_BACKSLASH_ESCAPES`, and with nothing that a
/// terminal or a client would act on.
pub(super) fn string(text: &str) -> String {
    if text.contains(|own: char| own == '\\' || own.is_control()) {
        return format!("_utf8mb4 X'{}'", hex::encode(text));
    }
    format!("'{}'", text.replace('\'', "''"))
}

pub(super) struct MySql;

impl Spelling for MySql {
    fn literal(&self, table: &Table, column: &str, value: &Value) -> String {
        let type_name = table.type_of(column);
        match value {
            Value::Null => "NULL".into(),
            Value::Text(text) if holds_bytes(type_name) => {
                let given = text.strip_prefix(r"\x").and_then(|digits| hex::decode(digits).ok());
                match given {
                    Some(bytes) if table.target.is_of_copy => format!("X'{}'", hex::encode(bytes)),
                    _ => format!("X'{}'", hex::encode(text)),
                }
            }
            Value::Text(text) => string(text),
            _ if holds_text(type_name) || holds_bytes(type_name) => string(&value.to_string()),
            &Value::Float(float) => format!("{:e}", f64::from(float)),
            Value::Integer(_) | Value::Decimal(..) if type_name == "float" => format!("CAST({value} AS FLOAT)"),
            _ => Dialect::MySql.literal(value),
        }
    }

    fn has_value(&self, table: &Table, column: &str, value: &Value) -> String {
        let name = table.name(column);
        let literal = table.literal(column, value);
        match table.type_of(column) {
            // `IS NULL` would also take the zero date.
            _ if *value == Value::Null => format!("{name} <=> NULL"),
            "json" => format!("{name} = CAST({literal} AS JSON)"),
            JSON_TEXT if table.target.is_of_copy => format!("JSON_EQUALS({name}, {literal})"),
            // The first test can use an index.
            own if holds_text(own) => {
                format!("{name} = {literal} AND HEX(CONVERT({name} USING utf8mb4)) = HEX({literal})")
            }
            _ => format!("{name} = {literal}"),
        }
    }

    fn not_distinct(&self) -> &'static str {
        "<=>"
    }

    fn other_values(&self, table: &Table, ignoring: Ignoring) -> Option<String> {
        let mut digests = Vec::new();
        for column in table.other_columns().filter(|column| !table.is_ignored(column, ignoring)) {
            let name = table.name(&column.name);
            let text = if matches!(&column.type_name[..], "float" | "double") { mysql_float_text(&name) } else { name };
            digests.push(format!("CONCAT('{}:', SHA2({text}, 256))", digests.len()));
        }
        if digests.is_empty() { None } else { Some(format!("NULLIF(CONCAT_WS(',', {}), '')", digests.join(", "))) }
    }

    fn surplus(&self, table: &Table, edit: &Edit, keep: u64, ignoring: Ignoring) -> Surplus {
        let Rows::Exactly(rows) = edit.rows else { unreachable!("the rows of each edit that trims were counted") };
        let order = Vec::from_iter(table.order_of_keeping(ignoring).iter().map(|key| format!("{key} DESC")));
        let order = if order.is_empty() { String::new() } else { format!(" ORDER BY {}", order.join(", ")) };
        Surplus {
            condition: table.condition(&edit.key),
            ending: format!("{order} LIMIT {}", rows.saturating_sub(keep)),
        }
    }

    fn insertions(&self, into: &str, rows: &[NewRow]) -> Vec<String> {
        let mut statements = Vec::new();
        for NewRow { values, copies } in rows {
            for done in (0..*copies).step_by(MOST_COPIES as usize) {
                let some = vec![format!("({values})"); MOST_COPIES.min(copies - done) as usize];
                statements.push(format!("{into} VALUES {}", some.join(", ")));
            }
        }
        statements
    }

    /// It cannot name the key. If another one, or a collation, leads to another group's row, the last checks fail.
    fn addition_on_conflict(&self, table: &Table, _: &[String], columns: &[&String]) -> String {
        let sum = |column: &&String| format!("{0} = COALESCE({0} + VALUES({0}), {0}, VALUES({0}))", table.name(column));
        format!(" ON DUPLICATE KEY UPDATE {}", Vec::from_iter(columns.iter().map(sum)).join(", "))
    }
}
