//! What PostgreSQL knows of a table: its columns and keys, and whatever else a change to it sets off.

use crate::column::Value;
use crate::error::Result;
use crate::query::Dialect;
use crate::source::{Record, Server};
use crate::verify::statements::check::ask;
use crate::verify::statements::target::Target;

/// The columns of the table `{table}`, each as `a`, with its default as `d`.
const COLUMNS: &str = "pg_attribute a LEFT JOIN pg_attrdef d ON (d.adrelid, d.adnum) = (a.attrelid, a.attnum) \
                       WHERE a.attrelid = {table} AND a.attnum > 0 AND NOT a.attisdropped";
const IS_GENERATED: &str = "a.attgenerated <> ''";
/// A stamp tells only when a row was loaded, or in which order: a serial number, a random one, or the time.
const IS_STAMP: &str = "(a.attidentity <> '' OR COALESCE(pg_get_expr(d.adbin, d.adrelid), '') \
                        ~* '(nextval|now|_timestamp|uuid[a-z0-9_]*)[(]|current_(date|time)|localtime')";

/// The table, its partitions and its heirs.
const FAMILY: &str = "(WITH RECURSIVE family(id) AS (SELECT CAST({table} AS oid) UNION \
                      SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = id) SELECT id FROM family)";
/// The users' triggers that are enabled, each as `t`, with its function as `p`.
const TRIGGERS: &str = "pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid \
                        WHERE t.tgrelid IN {family} AND NOT t.tgisinternal AND t.tgenabled IN ('O', 'A')";
/// What a trigger may do that the counts of changed rows do not show: it empties a table, or resets a column when
/// a row is updated.
const DESTROYS_UNSEEN: &str = "(p.prosrc ~* '[[:<:]](truncate|drop)[[:space:]]' OR (t.tgtype & 16 <> 0 AND p.prosrc \
                               ~* '(;|begin|then|else)[[:space:]]+new[.][^ :=]+ *:?= *(null|''|[0-9])'))";
const CHANGES_ROWS: &str = "p.prosrc ~* '[[:<:]](delete[[:space:]]+from|merge[[:space:]]+into|\
                            update[[:space:]][^;]*[[:<:]]set)[[:>:]]'";

/// The bits of `pg_trigger.tgtype`.
#[derive(Clone, Copy)]
pub(super) enum Event {
    Insert = 4,
    Delete = 8,
    Update = 16,
}

pub(super) struct Column {
    pub name: String,
    /// The server computes it from the others.
    pub is_generated: bool,
    pub is_stamp: bool,
    /// It is `GENERATED ALWAYS AS IDENTITY`.
    pub is_always_identity: bool,
    /// A new row must be given a value for it.
    pub is_required: bool,
    /// Its type has no `=`, or none that means the same value.
    pub compares_as_text: bool,
    pub is_json: bool,
    /// The name of its type, as SQL, if that is a composite one.
    pub composite: Option<String>,
}

pub(super) struct ForeignKey {
    /// The table that refers to this one, as SQL.
    pub child: String,
    pub child_columns: Vec<String>,
    pub columns: Vec<String>,
}

/// A trigger or a rule.
pub(super) struct Reaction {
    /// Such as `trigger`.
    pub kind: String,
    pub name: String,
    events: u8,
    /// Whether its source shows that it overwrites or removes data.
    pub is_destructive: bool,
}

impl Reaction {
    pub fn follows(&self, event: Event) -> bool {
        self.events & event as u8 != 0
    }
}

pub(super) struct Catalog {
    pub columns: Vec<Column>,
    /// The columns of each unique key, with the primary key first.
    pub unique_keys: Vec<Vec<String>>,
    pub foreign_keys: Vec<ForeignKey>,
    pub reactions: Vec<Reaction>,
}

impl Catalog {
    pub fn read(server: &Server, target: &Target) -> Result<Self> {
        let records = |sql: &str| ask(server, target, &about(target, sql));
        let kind = records("SELECT relkind FROM pg_class WHERE oid = {table}")?;
        match kind.first().map(|record| record.text("relkind")) {
            Some("r" | "p") => {}
            Some(_) => return Err(target.refusal("it is a view or a foreign table; name the table behind it")),
            None => return Err(target.refusal(format!("{} has no such table; check its name", server.name()))),
        }
        let columns = records(&format!(
            "SELECT a.attname, {IS_GENERATED} AS generated, {IS_STAMP} AS stamp, a.attidentity, \
             a.attnotnull AND NOT a.atthasdef AND a.attidentity = '' AS required, \
             format_type(a.atttypid, NULL) IN ('json', 'xml', 'point', 'polygon') AS as_text, \
             a.atttypid = 'json'::regtype AS is_json, format_type(a.atttypid, NULL) AS type, \
             (SELECT typcategory = 'C' FROM pg_type WHERE oid = a.atttypid) AS is_composite \
             FROM {COLUMNS} ORDER BY a.attnum"
        ))?;
        let unique_keys = records(
            "SELECT indexrelid AS id, attname FROM pg_index \
             JOIN pg_attribute ON attrelid = indrelid AND attnum = ANY (indkey[0:indnkeyatts - 1]) \
             WHERE indrelid = {table} AND indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL \
             ORDER BY indisprimary DESC, indexrelid, attnum",
        )?;
        let foreign_keys = records(
            "SELECT k.oid AS id, CAST(k.conrelid AS regclass) AS child, c.attname AS child_column, p.attname \
             FROM pg_constraint k CROSS JOIN unnest(k.conkey, k.confkey) AS pair(child, parent) \
             JOIN pg_attribute c ON (c.attrelid, c.attnum) = (k.conrelid, pair.child) \
             JOIN pg_attribute p ON (p.attrelid, p.attnum) = (k.confrelid, pair.parent) \
             WHERE k.contype = 'f' AND k.confrelid IN {family} AND NOT EXISTS (SELECT FROM pg_constraint whole \
             WHERE whole.oid = k.conparentid AND whole.confrelid IN {family}) ORDER BY k.oid",
        )?;
        let reactions = records(&format!(
            "SELECT 'trigger' AS kind, t.tgname AS name, CAST(t.tgtype & 28 AS integer) AS events, \
             {DESTROYS_UNSEEN} OR {CHANGES_ROWS} AS destructive FROM {TRIGGERS} UNION ALL \
             SELECT 'rule', rulename, CASE ev_type WHEN '2' THEN 16 WHEN '3' THEN 4 ELSE 8 END, true \
             FROM pg_rewrite WHERE ev_class = {{table}} AND ev_enabled IN ('O', 'A')"
        ))?;
        Ok(Self {
            columns: columns.iter().map(column).collect(),
            unique_keys: by_id(&unique_keys).map(|key| texts(key, "attname")).collect(),
            foreign_keys: by_id(&foreign_keys).map(foreign_key).collect(),
            reactions: reactions.iter().map(reaction).collect(),
        })
    }

    pub fn column(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name)
    }
}

/// A query for the names of the generated columns, and perhaps of the stamps, for when there is no catalog to read.
pub(super) fn automatic_columns(target: &Target, with_stamps: bool) -> String {
    let test = if with_stamps { format!("({IS_GENERATED} OR {IS_STAMP})") } else { IS_GENERATED.into() };
    about(target, &format!("SELECT CAST(a.attname AS text) FROM {COLUMNS} AND {test}"))
}

/// A `FROM` clause for the triggers that destroy data unseen, likewise.
pub(super) fn unseen_destroyers(target: &Target, events: &[Event]) -> String {
    let events = events.iter().fold(0, |bits, &event| bits | event as u8);
    about(target, &format!("{TRIGGERS} AND t.tgtype & {events} <> 0 AND {DESTROYS_UNSEEN}"))
}

fn about(target: &Target, sql: &str) -> String {
    let name = Dialect::Postgres.literal(&Value::Text(target.table.clone()));
    sql.replace("{family}", FAMILY).replace("{table}", &format!("to_regclass({name})"))
}

/// The records of each key.
fn by_id(records: &[Record]) -> impl Iterator<Item = &[Record]> {
    records.chunk_by(|first, second| first.text("id") == second.text("id"))
}

fn texts(records: &[Record], column: &str) -> Vec<String> {
    records.iter().map(|record| record.text(column).into()).collect()
}

fn column(record: &Record) -> Column {
    Column {
        name: record.text("attname").into(),
        is_generated: record.is_true("generated"),
        is_stamp: record.is_true("stamp"),
        is_always_identity: record.text("attidentity") == "a",
        is_required: record.is_true("required"),
        compares_as_text: record.is_true("as_text"),
        is_json: record.is_true("is_json"),
        composite: if record.is_true("is_composite") { Some(record.text("type").into()) } else { None },
    }
}

fn foreign_key(records: &[Record]) -> ForeignKey {
    ForeignKey {
        child: records[0].text("child").into(),
        child_columns: texts(records, "child_column"),
        columns: texts(records, "attname"),
    }
}

fn reaction(record: &Record) -> Reaction {
    Reaction {
        kind: record.text("kind").into(),
        name: record.text("name").into(),
        events: record.text("events").parse().unwrap_or(u8::MAX),
        is_destructive: record.is_true("destructive"),
    }
}
