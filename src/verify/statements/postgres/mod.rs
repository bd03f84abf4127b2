//! One PostgreSQL transaction: the checks, the changes, and then proof that those did what was meant and no more.

mod catalog;
mod spelling;

use super::check::{Check, NOT_MENDED, Script, count_rows, require};
use super::plan::Plan;
use super::target::Target;
use super::transaction::{Event, Table, Writer};
use crate::column::Value;
use crate::error::Result;
use crate::source::Server;
use crate::verify::verdict::WrongGroup;
use catalog::{columns_of_heirs, unseen_destroyers};
use spelling::{Postgres, literal};

/// The rows that this session has lately updated or deleted in all tables, also through a cascade, trigger or rule.
const CHANGED_ROWS: &str = "(SELECT COALESCE(SUM(n_tup_upd + n_tup_del), 0) FROM pg_stat_xact_user_tables)";

pub(super) fn script(target: Target, groups: &[WrongGroup], server: Option<&Server>) -> Result<Script> {
    let catalog = server.map(|server| catalog::read(server, &target)).transpose()?;
    let table = Table::new(target, catalog, &Postgres)?;
    let target = &table.target;
    let counts = count_rows(server, target, groups, |key| table.rows_of(key))?;
    let plan = Plan::new(target, groups, counts.as_deref());

    let mut writer = Writer::of(&table, &plan)?;
    if writer.events().contains(&Event::Delete) {
        let complaint = "tables that inherit from it have columns of their own, which a deletion would lose; mend each \
                         of those tables by itself";
        writer.checks.push(Check::new("COUNT(*) = 0", columns_of_heirs(target), String::new(), complaint));
    }
    if let Some(server) = server {
        require(server, target, &writer.checks)?;
    } else {
        let complaint = format!("a trigger would destroy data that {} cannot restore", target.wording().source);
        let destroyers = unseen_destroyers(target, &writer.events());
        writer.checks.push(Check::new("COUNT(*) = 0", destroyers, String::new(), complaint));
    }

    let mut statements = vec![
        "BEGIN".into(),
        "SET LOCAL client_encoding = 'UTF8'".into(),
        "SET LOCAL TimeZone = 'UTC'".into(),
        format!("LOCK TABLE {} IN SHARE ROW EXCLUSIVE MODE", target.table),
    ];
    statements.extend(writer.checks.iter().map(guard));
    if table.catalog.as_ref().is_none_or(|catalog| catalog.reactions.len() + catalog.foreign_keys.len() > 0) {
        statements.extend(confined(writer));
    } else {
        statements.extend(writer.into_statements());
    }
    statements.extend(plan.after.iter().map(|holding| guard(&table.check_holding(holding, NOT_MENDED))));
    statements.push("COMMIT".into());

    Ok(Script { statements, warnings: table.warnings(&plan) })
}

/// The writer's statements, and a guard that fails if they changed more rows than their own, by whatever means.
fn confined(writer: Writer) -> Vec<String> {
    let most = format!("{CHANGED_ROWS} + {}", writer.most_rows());
    let mut statements = vec![format!("SELECT set_config('flowseal.most_rows', CAST({most} AS text), true)")];
    statements.extend(writer.into_statements());
    // Deferred triggers would otherwise run after the count.
    statements.push("SET CONSTRAINTS ALL IMMEDIATE".into());
    let test = format!("{CHANGED_ROWS} <= CAST(current_setting('flowseal.most_rows') AS numeric)");
    statements.push(assertion(
        &format!("{test} AND current_setting('track_counts') = 'on'"),
        "a foreign key, trigger or rule changed other rows, or track_counts is off",
    ));
    statements
}

/// A statement that fails with the complaint unless `test` holds.
fn assertion(test: &str, complaint: &str) -> String {
    format!("SELECT CAST(CASE WHEN {test} THEN NULL ELSE {} END AS integer)", literal(&Value::Text(complaint.into())))
}

fn guard(check: &Check) -> String {
    format!("{} FROM {}", assertion(&check.test, &check.complaint), check.rows)
}
