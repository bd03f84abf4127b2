//! What a seal stores of a log that it follows.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::form::{Form, Map, mirror};
use crate::store;

mirror! {
    struct SlotPosition for store::SlotPosition {
        name: String,
        lsn: u64,
        is_made: bool,
        premises: Premises,
        other_slots: Map<String, u64>,
    }
}

mirror! {
    struct Premises for store::Premises { facts: Map<String, String>, storage: Map<u32, Storage> }
}

mirror! {
    struct Storage for store::Storage { file: u32, definitions: String }
}

/// Its commits have a section of their own, which a save can add to.
#[derive(Serialize, Deserialize)]
pub(crate) struct Recent {
    source: String,
    lag: i128,
    is_running: bool,
    saved: i128,
    read_until: i128,
    oldest: Oldest,
}

impl Form for Recent {
    type Working = store::Recent;

    fn of(working: &store::Recent) -> Self {
        let store::Recent { lag, is_running, saved, read_until, .. } = *working;
        Self { source: working.source.clone(), lag, is_running, saved, read_until, oldest: Form::of(&working.oldest) }
    }

    fn restore(self) -> store::Recent {
        let Self { source, lag, is_running, saved, read_until, oldest } = self;
        store::Recent { source, lag, is_running, saved, read_until, oldest: oldest.restore(), runs: VecDeque::new() }
    }
}

mirror! {
    struct Oldest for store::Oldest { number: u64, nanos: i128, positions: Map<i32, u64> }
}

mirror! {
    struct CommitRun for store::CommitRun { first: u64, commits: Vec<KeptCommit> }
}

mirror! {
    struct KeptCommit for store::KeptCommit { partition: i32, position: u64, nanos: i128, rows: Vec<u8> }
}

/// One value of a row in a [`KeptCommit`].
#[derive(Serialize, Deserialize)]
pub(crate) enum KeptCell<'a> {
    Null,
    Number(i128),
    Address(u128),
    Text(&'a [u8]),
}

/// One row in a [`KeptCommit`], whose rows stand one after the other.
#[derive(Serialize, Deserialize)]
pub(crate) struct KeptRow<'a> {
    pub query: usize,
    pub is_removal: bool,
    /// Its keys, its weights, and the floats of its hidden sums.
    #[serde(borrow)]
    pub cells: Vec<KeptCell<'a>>,
}
