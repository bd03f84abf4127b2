//! Statements for ClickHouse. It has no transactions, so every check comes before the first change, and whatever
//! statement fails, all that is not in the table is still in the seal or in the spare table.

mod catalog;
mod table;
mod types;
mod writer;

use super::check::{Check, NOT_AS_VERIFIED, NOT_MENDED, Script, count_rows, require};
use super::plan::Plan;
use super::target::Target;
use crate::error::Result;
use crate::source::Server;
use crate::store::random_bytes;
use crate::verify::verdict::WrongGroup;
use catalog::{Catalog, Merging, naming, text};
use table::{Table, name};
use writer::{Changes, Writer};

const ALLOW_MATERIALIZED: &str = "insert_allow_materialized_columns = 1";

/// `mutates_later` is true of a server that cannot be told to finish a mutation before it goes on.
pub(super) fn script(
    mut target: Target,
    groups: &[WrongGroup],
    server: Option<&Server>,
    mutates_later: bool,
) -> Result<Script> {
    let catalog = server.map(|server| Catalog::read(server, &target)).transpose()?;
    if let Some(catalog) = &catalog {
        fit_target(&mut target, catalog)?;
    }
    let table = Table { target, catalog };
    let target = &table.target;
    let counts = count_rows(server, target, groups, |key| table.rows_of(key))?;
    let plan = Plan::new(target, groups, counts.as_deref());
    let mut changes = Writer::changes(&table, &plan.edits)?;

    let mut checks = Vec::new();
    if table.catalog.is_none() {
        checks.push(check_plain(target));
    }
    checks.extend(plan.before.iter().map(|holding| table.check_holding(holding, NOT_AS_VERIFIED)));
    checks.append(&mut changes.checks);
    if let Some(server) = server {
        require(server, target, &checks)?;
    }

    let mut statements = Vec::from_iter(checks.iter().map(|check| guard(&table, check)));
    statements.extend(spell_out(&table, &changes, mutates_later)?);
    let others = table.other_columns().map(|column| &column.name[..]);
    let unknown = Vec::from_iter(others.filter(|name| !target.is_clock(name) && !table.steers_merges(name)));
    let mut warnings = plan.warnings(target, &unknown);
    if mutates_later && !changes.mutations.is_empty() {
        warnings
            .push("this server mutates in the background; wait for system.mutations before you check it again".into());
    } else {
        statements.extend(plan.after.iter().map(|holding| guard(&table, &table.check_holding(holding, NOT_MENDED))));
    }
    Ok(Script { statements, warnings })
}

fn fit_target(target: &mut Target, catalog: &Catalog) -> Result<()> {
    target.match_columns(catalog.columns.iter().map(|column| &column.name[..]))?;
    target.table.clone_from(&catalog.table);
    if catalog.merging == Merging::Collapses && !target.is_final {
        return Err(target.refusal("without FINAL, cancelled rows look like wrong ones; add FINAL to --server-query"));
    }
    if catalog.merging.adds_up() && !target.lists_rows {
        target.is_summed = true;
    }
    // A merge leaves one row for each value of the sorting key, so that tells which row is which.
    if catalog.merging != Merging::Keeps && target.identifiers.is_empty() {
        target.identifiers = target.key_positions(&catalog.sorting_key).unwrap_or_default();
    }
    Ok(())
}

/// Without a catalog, the statements are right only for a table that keeps its rows as they are, and feeds no view.
fn check_plain(target: &Target) -> Check {
    let engines = "'MergeTree', 'ReplicatedMergeTree', 'SharedMergeTree', 'Memory'";
    let tables = format!(
        "system.tables WHERE {} AND engine IN ({engines}) AND empty(dependencies_table)",
        naming(target, "name")
    );
    let complaint = format!("the table merges rows or feeds a view; {}", target.wording().if_no_catalog);
    Check::new("COUNT(*) = 1", tables, String::new(), complaint)
}

fn guard(table: &Table, check: &Check) -> String {
    if table.is_current() {
        format!("SELECT throwIf(NOT ({}), {}) FROM {}", check.test, text(&check.complaint), check.rows)
    } else {
        format!("SELECT throwIf(NOT ({})) FROM {}", check.test, check.rows)
    }
}

fn spell_out(table: &Table, changes: &Changes, mutates_later: bool) -> Result<Vec<String>> {
    let target = &table.target;
    let mark = format!("flowseal_{:016x}", u64::from_le_bytes(random_bytes()?));
    let database = table.catalog.as_ref().map_or("", |catalog| &catalog.database);
    let spare = format!("{}.{}", name(database), name(&mark));
    let stored = target.listed(table.stored_columns().map(|column| &column.name));
    let insertions = insertions(table, changes, &stored, &spare);

    let mut statements = Vec::new();
    let deduplicates = table.catalog.as_ref().is_some_and(|catalog| catalog.deduplicates);
    if deduplicates && !table.is_current() && !insertions.is_empty() {
        // This needs a session. Without one it fails, and nothing has changed yet.
        statements.push("SET insert_deduplicate = 0".into());
    }
    if table.inserts_materialized() && !table.is_current() && !insertions.is_empty() {
        statements.push(format!("SET {ALLOW_MATERIALIZED}"));
    }
    if !changes.spared.is_empty() {
        let nothing = format!("SELECT {stored} FROM {} WHERE 0", target.table);
        statements.push(format!("CREATE TABLE {spare} ENGINE = MergeTree ORDER BY tuple() AS {nothing}"));
        for (number, query) in changes.spared.iter().enumerate() {
            let settings = insert_settings(table, &format!("{mark}_{number}"));
            statements.push(format!("INSERT INTO {spare} ({stored}){settings} {query}"));
        }
    }
    let wait = if mutates_later { "" } else { " SETTINGS mutations_sync = 2" };
    for mutation in &changes.mutations {
        statements.push(format!("ALTER TABLE {} {mutation}{wait}", target.table));
    }
    for (number, Insertion { columns, rows }) in insertions.iter().enumerate() {
        let settings = insert_settings(table, &format!("{mark}_{number}"));
        statements.push(format!("INSERT INTO {} ({columns}){settings} {rows}", target.table));
    }
    if !changes.spared.is_empty() {
        statements.push(format!("DROP TABLE {spare}"));
    }
    Ok(statements)
}

/// A table may drop an insertion that equals an earlier one, even if those rows are gone. With a token, it compares
/// that instead, whichever of the settings for deduplication are in force.
fn insert_settings(table: &Table, token: &str) -> String {
    if !table.is_current() {
        return String::new();
    }
    let mut settings = format!(" SETTINGS insert_deduplication_token = '{token}', async_insert = 0");
    if table.inserts_materialized() {
        settings += &format!(", {ALLOW_MATERIALIZED}");
    }
    settings
}

struct Insertion {
    columns: String,
    /// A `VALUES` list or a query.
    rows: String,
}

/// Each insertion makes a part, so single rows share one.
fn insertions(table: &Table, changes: &Changes, stored: &str, spare: &str) -> Vec<Insertion> {
    let mut insertions = Vec::new();
    if !changes.spared.is_empty() {
        insertions.push(Insertion { columns: stored.into(), rows: format!("SELECT {stored} FROM {spare}") });
    }
    let Some(first) = changes.new_rows.first() else { return insertions };
    let columns = table.target.listed(first.values.iter().map(|(column, _)| column));
    let mut single_rows = Vec::new();
    for row in &changes.new_rows {
        if row.copies == 1 {
            single_rows.push(format!("({})", row.data(table)));
        } else {
            let values = Vec::from_iter(row.values.iter().map(|(column, value)| table.expression(column, value)));
            let rows = format!("SELECT {} FROM numbers({})", values.join(", "), row.copies);
            insertions.push(Insertion { columns: columns.clone(), rows });
        }
    }
    if !single_rows.is_empty() {
        insertions.push(Insertion { columns, rows: format!("VALUES {}", single_rows.join(", ")) });
    }
    insertions
}
