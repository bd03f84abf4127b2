//! The events of a change log, which say what the rows of a batch do.

use super::forms::ColumnForms;
use super::input::schema::Request;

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

/// The columns in use: those that are requested, each once. All that follows numbers them in this order.
pub(crate) fn columns_in_use(requests: &[Request]) -> Vec<String> {
    let mut names = Vec::new();
    for request in requests {
        if !names.iter().any(|name| name == request.name()) {
            names.push(request.name().to_owned());
        }
    }
    names
}

/// Some of the columns in use.
#[derive(Clone, Default)]
pub(crate) struct ColumnSet {
    /// Each has a bit for each of [`BLOCK`](Self::BLOCK) columns. Those that are left out at the end are 0.
    pub blocks: Vec<u64>,
}

impl ColumnSet {
    pub const BLOCK: usize = u64::BITS as usize;

    #[inline]
    pub fn block(&self, number: usize) -> u64 {
        self.blocks.get(number).copied().unwrap_or(0)
    }

    #[inline]
    pub fn add_block(&mut self, number: usize, bits: u64) {
        match self.blocks.get_mut(number) {
            Some(block) => *block |= bits,
            None => {
                self.blocks.resize(number, 0);
                self.blocks.push(bits);
            }
        }
    }

    pub fn has(&self, column: usize) -> bool {
        self.block(column / Self::BLOCK) >> (column % Self::BLOCK) & 1 == 1
    }

    #[inline]
    pub fn insert(&mut self, column: usize) {
        self.add_block(column / Self::BLOCK, 1 << (column % Self::BLOCK));
    }

    pub fn add(&mut self, other: &Self) {
        for (number, &bits) in other.blocks.iter().enumerate() {
            self.add_block(number, bits);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.blocks.iter().all(|&bits| bits == 0)
    }
}

/// What a row has in one block of the columns in use.
#[derive(Clone, Copy, Default)]
pub(crate) struct Presence {
    /// Its object has such a member, or has none.
    pub present: u64,
    pub absent: u64,
    pub null: u64,
    /// It has more than NULL, 0, false or empty text, which a connector writes for a value that it does not know.
    pub filled: u64,
}

/// Which columns in use have had one value in all deleted rows.
#[derive(Clone, Default)]
pub(crate) struct DeletedValues {
    /// A digest of each value of the first.
    pub first: Vec<u64>,
    /// The columns in which a later one has another.
    pub varied: ColumnSet,
}

impl DeletedValues {
    #[inline]
    pub fn add_row(&mut self, digests: impl Iterator<Item = u64>) {
        for (column, digest) in digests.enumerate() {
            match self.first.get(column) {
                None => self.first.push(digest),
                Some(&first) if first != digest => self.varied.insert(column),
                Some(_) => {}
            }
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.add_row(other.first.iter().copied());
        self.varied.add(&other.varied);
    }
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
    /// Those of the rows that it takes out and puts in, with all their columns. One that it lacks has 0.
    pub old_digest: u64,
    pub new_digest: u64,
}

/// Those of one batch, which are all of one table.
#[derive(Clone, Default)]
pub(crate) struct Events {
    pub list: Vec<Event>,
    /// For each row of the batch in turn, one for each block of columns.
    pub presence: Vec<Presence>,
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
    pub deleted: DeletedValues,
    pub forms: ColumnForms,
    /// How many more of Maxwell's updates lack `old` than have it.
    pub bare_updates: i64,
}
