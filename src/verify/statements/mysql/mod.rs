//! One transaction for MySQL or MariaDB: the checks, the changes, and then proof that those did what was meant.
//!
//! An error does not end a transaction there, and a client may go on past it. So each check counts itself if it passes,
//! and the transaction is committed only if all have.

mod catalog;
mod spelling;

use super::check::{Check, NOT_AS_VERIFIED, NOT_MENDED, Script, count_rows, require, values_of};
use super::plan::{Holding, Plan, Rows};
use super::target::Target;
use super::transaction::{Table, Writer};
use crate::column::Value;
use crate::error::{Result, quoted};
use crate::source::Server;
use crate::verify::verdict::WrongGroup;
use spelling::{MySql, holds_bytes, string};

/// At this level of isolation, the checks lock what they read against other writers.
const OPENING: [&str; 4] = [
    "SET NAMES utf8mb4",
    "SET time_zone = '+00:00', sql_mode = 'STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO', @flowseal_passed = 0",
    "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE",
    "START TRANSACTION",
];

/// MySQL has no float that is not finite, and a seal shows only those bytes that are text.
fn require_literals(table: &Table, groups: &[WrongGroup]) -> Result<()> {
    let target = &table.target;
    for (column, value) in groups.iter().flat_map(|group| target.keys().iter().zip(&group.key)) {
        let has_literal = match value {
            &Value::Float(float) => f64::from(float).is_finite(),
            Value::Text(text) if holds_bytes(table.type_of(column)) => !text.contains(char::REPLACEMENT_CHARACTER),
            _ => true,
        };
        if !has_literal {
            let name = quoted(column);
            return Err(target.refusal(format!("a value of {name} cannot be written as SQL; mend those rows by hand")));
        }
    }
    Ok(())
}

/// A `DELETE` must be told how many rows go, so the server is asked where the plan does not know.
fn count_surplus(server: &Server, table: &Table, plan: &mut Plan) -> Result<()> {
    let is_uncounted = |rows: Rows| !matches!(rows, Rows::Exactly(_));
    let edits = Vec::from_iter(plan.edits.iter_mut().filter(|edit| edit.trims() && is_uncounted(edit.rows)));
    let queries = Vec::from_iter(edits.iter().map(|edit| format!("SELECT COUNT(*) FROM {}", table.rows_of(&edit.key))));
    for (edit, count) in edits.into_iter().zip(values_of(server, &table.target, &queries)?) {
        edit.rows = Rows::Exactly(count.parse().map_err(|_| table.target.refusal(NOT_AS_VERIFIED))?);
        plan.before.push(Holding { key: edit.key.clone(), rows: edit.rows, sums: Vec::new() });
    }
    Ok(())
}

/// No statement outside a stored program raises an error on a condition, but a mode that does not exist is named in one.
fn guard(check: &Check) -> String {
    let complaint = string(&check.complaint.replace(',', ""));
    format!(
        "SET sql_mode = (SELECT IF({}, @@sql_mode, {complaint}) FROM {}), @flowseal_passed = @flowseal_passed + 1",
        check.test, check.rows
    )
}

pub(super) fn script(target: Target, groups: &[WrongGroup], server: Option<&Server>) -> Result<Script> {
    let Some(server) = server else {
        let remedy = target.wording().if_no_catalog;
        return Err(target.refusal(format!("statements for MySQL need the table's definition; {remedy}")));
    };
    let catalog = catalog::read(server, &target)?;
    let mut before = Vec::from(catalog::nothing_unseen(&catalog, &target));
    let table = Table::new(target, Some(catalog), &MySql)?;
    let target = &table.target;
    require_literals(&table, groups)?;
    let counts = count_rows(Some(server), target, groups, |key| table.rows_of(key))?;
    let mut plan = Plan::new(target, groups, counts.as_deref());
    count_surplus(server, &table, &mut plan)?;

    let mut writer = Writer::of(&table, &plan)?;
    require(server, target, &writer.checks)?;
    before.append(&mut writer.checks);
    let after = Vec::from_iter(plan.after.iter().map(|holding| table.check_holding(holding, NOT_MENDED)));

    let mut statements = Vec::from(OPENING.map(String::from));
    statements.extend(before.iter().map(guard));
    statements.extend(writer.into_statements());
    statements.extend(after.iter().map(guard));
    statements.extend([
        format!("SET @flowseal_ending = IF(@flowseal_passed = {}, 'COMMIT', 'DO 0')", before.len() + after.len()),
        "PREPARE flowseal_ending FROM @flowseal_ending".into(),
        "EXECUTE flowseal_ending".into(),
        "ROLLBACK".into(),
    ]);
    Ok(Script { statements, warnings: table.warnings(&plan) })
}
