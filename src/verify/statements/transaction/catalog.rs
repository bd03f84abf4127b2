//! What a server knows of a table: its columns and keys, and whatever else a change to it sets off.

use crate::source::Record;

/// The bits of PostgreSQL's `pg_trigger.tgtype`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Event {
    Insert = 4,
    Delete = 8,
    Update = 16,
}

pub(crate) struct Column {
    pub name: String,
    /// As SQL, without any length or precision.
    pub type_name: String,
    pub is_composite: bool,
    /// The server computes it from the others.
    pub is_generated: bool,
    /// It tells only when a row was loaded, or in which order: a serial number, a random one, or the time.
    pub is_stamp: bool,
    /// It is `GENERATED ALWAYS AS IDENTITY`.
    pub is_always_identity: bool,
    /// Any update of the row gives it the time, unless that sets it too.
    pub is_set_on_update: bool,
    /// A new row must be given a value for it.
    pub is_required: bool,
}

pub(crate) struct ForeignKey {
    /// The table that refers to this one, as SQL.
    pub child: String,
    pub child_columns: Vec<String>,
    pub columns: Vec<String>,
}

/// A trigger or a rule.
pub(crate) struct Reaction {
    /// Such as `trigger`.
    pub kind: String,
    pub name: String,
    events: u8,
    /// Whether it may overwrite or remove data.
    pub is_destructive: bool,
}

impl Reaction {
    pub fn follows(&self, event: Event) -> bool {
        self.events & event as u8 != 0
    }
}

pub(crate) struct Catalog {
    pub columns: Vec<Column>,
    /// The columns of each unique key, with the primary key first.
    pub unique_keys: Vec<Vec<String>>,
    pub foreign_keys: Vec<ForeignKey>,
    pub reactions: Vec<Reaction>,
}

impl Catalog {
    /// From the replies to an engine's four questions. A key has a record for each column, with the key's `id`.
    pub fn of(columns: &[Record], unique_keys: &[Record], foreign_keys: &[Record], reactions: &[Record]) -> Self {
        Self {
            columns: columns.iter().map(column).collect(),
            unique_keys: by_id(unique_keys).map(|key| texts(key, "name")).collect(),
            foreign_keys: by_id(foreign_keys).map(foreign_key).collect(),
            reactions: reactions.iter().map(reaction).collect(),
        }
    }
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
        name: record.text("name").into(),
        type_name: record.text("type_name").into(),
        is_composite: record.is_true("is_composite"),
        is_generated: record.is_true("is_generated"),
        is_stamp: record.is_true("is_stamp"),
        is_always_identity: record.is_true("is_always_identity"),
        is_set_on_update: record.is_true("is_set_on_update"),
        is_required: record.is_true("is_required"),
    }
}

fn foreign_key(records: &[Record]) -> ForeignKey {
    ForeignKey {
        child: records[0].text("child").into(),
        child_columns: texts(records, "child_column"),
        columns: texts(records, "name"),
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
