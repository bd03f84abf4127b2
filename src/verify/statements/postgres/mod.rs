//! One PostgreSQL transaction: the checks, the changes, and then proof that those did what was meant and no more.

mod catalog;
mod table;
mod writer;

use super::check::{Check, NOT_AS_VERIFIED, NOT_MENDED, Script, count_rows, require};
use super::plan::Plan;
use super::target::Target;
use crate::column::Value;
use crate::error::{Result, quoted};
use crate::source::Server;
use crate::verify::verdict::WrongGroup;
use catalog::{Catalog, Event, unseen_destroyers};
use table::{Table, literal};
use writer::Writer;

/// The rows that this session has lately updated or deleted in all tables, also through a cascade, trigger or rule.
const CHANGED_ROWS: &str = "(SELECT COALESCE(SUM(n_tup_upd + n_tup_del), 0) FROM pg_stat_xact_user_tables)";

pub(super) fn script(mut target: Target, groups: &[WrongGroup], server: Option<&Server>) -> Result<Script> {
    let catalog = server.map(|server| Catalog::read(server, &target)).transpose()?;
    if let Some(catalog) = &catalog {
        target.match_columns(catalog.columns.iter().map(|column| &column.name[..]))?;
        if target.identifiers.is_empty() {
            target.identifiers =
                catalog.unique_keys.iter().find_map(|key| target.key_positions(key)).unwrap_or_default();
        }
    }
    let table = Table { target, catalog };
    let target = &table.target;
    let counts = count_rows(server, target, groups, |key| table.rows_of(key))?;
    let plan = Plan::new(target, groups, counts.as_deref());

    let mut writer = Writer::new(&table);
    writer.checks.extend(plan.before.iter().map(|holding| table.check_holding(holding, NOT_AS_VERIFIED)));
    for edit in &plan.edits {
        writer.write(edit)?;
    }
    writer.checks.extend(check_reactions(&table, &writer.events())?);
    if let Some(server) = server {
        require(server, target, &writer.checks)?;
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

    let unknown = table.other_columns().map(|column| &column.name[..]).filter(|name| !target.is_clock(name));
    Ok(Script { statements, warnings: plan.warnings(target, &Vec::from_iter(unknown)) })
}

/// Refuses a trigger or rule that would destroy data. Without a catalog, that is left to a check.
fn check_reactions(table: &Table, events: &[Event]) -> Result<Option<Check>> {
    let target = &table.target;
    let source = target.wording.source;
    let Some(catalog) = &table.catalog else {
        let complaint = format!("a trigger would destroy data that {source} cannot restore");
        return Ok(Some(Check::new("COUNT(*) = 0", unseen_destroyers(target, events), String::new(), complaint)));
    };
    let mut destructive = catalog.reactions.iter().filter(|reaction| reaction.is_destructive);
    match destructive.find(|reaction| events.iter().any(|&event| reaction.follows(event))) {
        Some(reaction) => Err(target.refusal(format!(
            "its {} {} may overwrite or remove data that {source} cannot restore; disable that while you mend, or \
             mend the table by hand",
            reaction.kind,
            quoted(&reaction.name)
        ))),
        None => Ok(None),
    }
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
