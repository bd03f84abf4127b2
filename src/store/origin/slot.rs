//! Where a seal stands in PostgreSQL's log, and what it takes for granted of the table.

use std::collections::BTreeMap;

#[derive(Clone, Default, PartialEq)]
pub(crate) struct SlotPosition {
    pub name: String,
    /// The seal has just the transactions whose commits begin before this position.
    pub lsn: u64,
    /// The first save comes before the slot is made.
    pub is_made: bool,
    pub premises: Premises,
    /// What the database's other slots had confirmed, by name. A subscriber reads one of them.
    pub other_slots: BTreeMap<String, u64>,
}

/// What the catalog said at the last save.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Premises {
    /// Each has a description, which names it in a message, and a value that must stay the same.
    pub facts: BTreeMap<String, String>,
    /// By the OID of each table or partition that has rows.
    pub storage: BTreeMap<u32, Storage>,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Storage {
    pub file: u32,
    /// The transactions that last changed the definitions of the columns which are read.
    pub definitions: String,
}
