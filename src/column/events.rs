//! The events of a change log, which say what the rows of a batch do.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operation {
    /// A snapshot follows. This has no row of the table.
    SnapshotStart,
    /// A row that the table had when the log began.
    Snapshot {
        is_first: bool,
    },
    Insert,
    /// It has two rows: the old one, and then the new one.
    Update,
    /// The log does not say what the row was. Its key is unchanged.
    UpdateOfUnknownRow,
    Delete,
    Truncate,
}

/// Some of the requested columns. Column n is bit n modulo 64.
pub(crate) type ColumnSet = u64;

/// What a row has in the requested columns.
#[derive(Clone, Copy, Default)]
pub(crate) struct Presence {
    /// Its object has no such member.
    pub absent: ColumnSet,
    pub null: ColumnSet,
    /// It has more than NULL, 0, false or empty text, which a connector writes for a value that it does not know.
    pub filled: ColumnSet,
}

#[derive(Clone, Copy)]
pub(crate) struct Event {
    pub operation: Operation,
    /// Its first row in the batch. An event without any has one of NULLs, to keep its place.
    pub row: u32,
    /// Where it stands in the database's own log. Later events never stand lower.
    pub position: Option<u128>,
    /// When the database made it.
    pub millis: Option<i64>,
    /// It is the same whenever the event is sent.
    pub digest: u64,
    /// That of the whole row which it puts in or takes out. It is 0 for an update.
    pub row_digest: u64,
    pub old: Presence,
    pub new: Presence,
}

/// Those of one batch, which are all of one table.
#[derive(Clone, Default)]
pub(crate) struct Events {
    pub list: Vec<Event>,
    pub table: Option<String>,
    /// The partition of their topic.
    pub partition: Option<i32>,
    /// The members of the key that the topic's records have.
    pub key: Vec<String>,
    /// The columns, requested or not, that the first delete has filled.
    pub filled_by_delete: Vec<String>,
    /// The columns that a schema declares to have no default.
    pub without_default: ColumnSet,
    /// The columns, requested or not, of each schema that the events have had in turn.
    pub schemas: Vec<Vec<String>>,
    /// A digest of each requested value of the first delete, and the columns in which a later one has another.
    pub first_deleted: Vec<u64>,
    pub varied_when_deleted: ColumnSet,
    /// How many more of Maxwell's updates lack `old` than have it.
    pub bare_updates: i64,
}
