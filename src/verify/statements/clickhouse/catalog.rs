//! What ClickHouse knows of a table: its engine, its columns and the views that it feeds.

use regex::Regex;

use super::types::Type;
use crate::column::{NameIndex, Value};
use crate::error::{Result, quoted};
use crate::query::{Dialect, Statement};
use crate::source::{Record, Server};
use crate::verify::statements::check::ask;
use crate::verify::statements::target::{Target, in_words};

/// The first release that is relied on for `INSERT … SETTINGS`, messages in `throwIf`, and casts to aggregate states.
const FIRST_CURRENT_RELEASE: u32 = 23;

/// What a merge does to rows that have the same sorting key.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Merging {
    Keeps,
    /// SummingMergeTree.
    Sums,
    /// AggregatingMergeTree.
    Aggregates,
    /// ReplacingMergeTree.
    Replaces,
    /// CollapsingMergeTree.
    Collapses,
}

impl Merging {
    pub fn adds_up(self) -> bool {
        matches!(self, Self::Sums | Self::Aggregates)
    }

    /// Whether some rows are out of date, and hidden by `FINAL`.
    pub fn hides_rows(self) -> bool {
        matches!(self, Self::Replaces | Self::Collapses)
    }
}

/// A pattern for the calls whose value does not follow from a row. ClickHouse reads it too.
pub(super) const UNREPEATABLE_CALL: &str = "(?i)(^|[^a-z0-9_])(now|today|yesterday|current|utctimestamp|generate|rand|\
    dict|joinget|hostname|fqdn|rownumber|blocknumber|queryid)[a-z0-9_]*[(]";

pub(super) struct Column {
    pub name: String,
    pub kind: Type,
    /// No statement gives it a value, since it stores none, or the server would compute the same one again.
    pub is_generated: bool,
    /// It is `MATERIALIZED` from what its row does not keep, such as the time, so a row must bring its value back.
    pub is_materialized: bool,
    pub has_default: bool,
    /// Its default tells only when a row was loaded, or is random.
    pub is_stamp: bool,
    /// It is part of the sorting or the partition key.
    pub is_key: bool,
}

pub(super) struct Catalog {
    /// The table that has the rows, with its database, as SQL.
    pub table: String,
    pub database: String,
    pub engine: String,
    pub merging: Merging,
    /// The words between the engine's brackets: the columns to sum, or those of a version or a sign.
    pub arguments: Vec<String>,
    pub columns: Vec<Column>,
    /// The parts of the sorting key. One that is a plain column is its name.
    pub sorting_key: Vec<String>,
    /// Whether its definition shows that it drops an insertion that repeats an earlier one.
    pub deduplicates: bool,
    pub is_current: bool,
}

pub(super) fn text(text: &str) -> String {
    Dialect::ClickHouse.literal(&Value::Text(text.into()))
}

/// The condition for the target in a system table, where `column` has the table's name.
pub(super) fn naming(target: &Target, column: &str) -> String {
    match target.name.split_once('.') {
        Some((database, name)) => format!("database = {} AND {column} = {}", text(database), text(name)),
        None => format!("database = currentDatabase() AND {column} = {}", text(&target.name)),
    }
}

impl Catalog {
    pub fn read(server: &Server, target: &Target) -> Result<Self> {
        let table = stored_table(server, target)?;
        let engine = table.text("engine");
        let merging = merging_of(target, &table)?;
        refuse_views(target, &table)?;

        let database = table.text("database");
        let name = table.text("name");
        let sql =
            format!("SELECT * FROM system.columns WHERE database = {} AND table = {}", text(database), text(name));
        let definition = table.text("engine_full");
        let arguments = definition.strip_prefix(engine).and_then(|rest| rest.strip_prefix('(')?.split_once(") "));
        let sorting_key = table.text("sorting_key").split(", ").filter(|part| !part.is_empty());
        let release = table.text("release").split('.').next().and_then(|major| major.parse::<u32>().ok());
        Ok(Self {
            table: [database, name].map(|part| Dialect::ClickHouse.quote_name(part)).join("."),
            database: database.into(),
            engine: engine.into(),
            merging,
            arguments: arguments.map(|(arguments, _)| Statement::words_of(arguments)).unwrap_or_default(),
            columns: columns_of(&ask(server, target, &sql)?),
            sorting_key: sorting_key.map(|part| part.trim_end_matches(" DESC").trim_matches('`').into()).collect(),
            deduplicates: engine.starts_with("Replicated") || definition.contains("deduplication_window"),
            is_current: release.is_none_or(|release| release >= FIRST_CURRENT_RELEASE),
        })
    }

    pub fn column(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name)
    }

    /// Whether a merge adds this column up.
    pub fn sums(&self, column: &Column) -> bool {
        let is_chosen = self.arguments.is_empty() || self.arguments.contains(&column.name);
        let is_plain_number = column.kind.is_number() && !column.kind.is_nullable && !column.kind.is_aggregate();
        match self.merging {
            Merging::Sums => !column.is_key && is_chosen && (is_plain_number || column.kind.is_sum()),
            Merging::Aggregates => column.kind.is_sum(),
            _ => false,
        }
    }
}

/// The record of the table that has the rows. For a materialized view, that is the table that it writes to.
fn stored_table(server: &Server, target: &Target) -> Result<Record> {
    let find = |condition: String| -> Result<Option<Record>> {
        let views = "arrayStringConcat(dependencies_table, '\\n') AS views";
        let sql = format!("SELECT *, {views}, version() AS release FROM system.tables WHERE {condition}");
        Ok(ask(server, target, &sql)?.pop())
    };
    let Some(table) = find(naming(target, "name"))? else {
        return Err(target.refusal(format!("{} has no such table; check its name", server.name())));
    };
    if table.text("engine") != "MaterializedView" {
        return Ok(table);
    }
    refuse_views(target, &table)?;
    let mut database = table.text("target_database");
    let mut names = vec![text(table.text("target_table"))];
    if database.is_empty() {
        database = table.text("database");
        names =
            vec![text(&format!(".inner.{}", table.text("name"))), text(&format!(".inner_id.{}", table.text("uuid")))];
    }
    find(format!("database = {} AND name IN ({})", text(database), names.join(", ")))?
        .ok_or_else(|| target.refusal("it is a materialized view; name the table that it writes to"))
}

fn merging_of(target: &Target, table: &Record) -> Result<Merging> {
    let engine = table.text("engine");
    match engine.trim_start_matches("Replicated").trim_start_matches("Shared") {
        "MergeTree" | "Memory" | "Log" | "TinyLog" | "StripeLog" => Ok(Merging::Keeps),
        "SummingMergeTree" => Ok(Merging::Sums),
        "AggregatingMergeTree" => Ok(Merging::Aggregates),
        "ReplacingMergeTree" => Ok(Merging::Replaces),
        "CollapsingMergeTree" => Ok(Merging::Collapses),
        "Distributed" => Err(target.refusal(format!(
            "it is {}, which has no rows of its own, and {} cannot tell which shard should have a row; with \
             one shard, name the local table with --sql, and otherwise mend the shards by hand",
            quoted(table.text("engine_full")),
            target.wording().source
        ))),
        _ => Err(target.refusal(format!(
            "flowseal does not know what the engine {} makes of a change; name the table that stores the rows, or \
             mend it by hand",
            quoted(engine)
        ))),
    }
}

/// A materialized view sees every insertion, and no mutation.
fn refuse_views(target: &Target, table: &Record) -> Result<()> {
    if table.text("views").is_empty() {
        return Ok(());
    }
    Err(target.refusal(format!(
        "it feeds the materialized views {}, which would count new rows again and keep the wrong ones; pause the \
         loading, DETACH them while you mend this table, and then mend or rebuild theirs",
        in_words(table.text("views").lines())
    )))
}

fn columns_of(records: &[Record]) -> Vec<Column> {
    let unrepeatable = Regex::new(UNREPEATABLE_CALL).expect("the pattern is valid");
    let ephemeral = records.iter().filter(|record| record.text("default_kind") == "EPHEMERAL");
    let ephemeral = NameIndex::of(ephemeral.map(|record| record.text("name")));
    let is_repeatable = |expression: &str| {
        !unrepeatable.is_match(expression) && !Statement::words_of(expression).iter().any(|word| ephemeral.has(word))
    };
    records.iter().map(|record| column(record, is_repeatable)).collect()
}

fn column(record: &Record, is_repeatable: impl Fn(&str) -> bool) -> Column {
    let default = record.text("default_expression");
    let is_materialized = record.text("default_kind") == "MATERIALIZED" && !is_repeatable(default);
    Column {
        name: record.text("name").into(),
        kind: Type::new(record.text("type")),
        is_generated: !is_materialized && !matches!(record.text("default_kind"), "" | "DEFAULT"),
        is_materialized,
        has_default: !default.is_empty(),
        is_stamp: ["now(", "now64(", "today(", "generateUUID"].iter().any(|call| default.contains(call)),
        is_key: record.is_true("is_in_sorting_key") || record.is_true("is_in_partition_key"),
    }
}
