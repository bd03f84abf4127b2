//! What a seal stores of a change log, and of a stream whose events count once: the sections `log` and `repeats`.

use super::form::{Map, mirror};
use crate::{column, store};

mirror! {
    struct LogOrigin for store::LogOrigin {
        is_truncated: bool,
        has_unknown_row: bool,
        open_doubts: Vec<String>,
        coded_keys: Vec<CodedKey>,
        samples: Map<String, RowSample>,
    }
}

mirror! {
    struct CodedKey for store::CodedKey { query: usize, key: usize, column: String, forms: Forms, is_ordered: bool }
}

mirror! {
    struct RowSample for store::RowSample { limit: u32, counts: Map<u32, i64> }
}

mirror! {
    enum Repeats for store::Repeats { Log(memory: Box<LogMemory>), Unique(memory: UniqueMemory), UniqueWithoutIds }
}

mirror! {
    struct LogMemory for store::LogMemory {
        format: String,
        table: Option<String>,
        partitions: Map<i32, PartitionMemory>,
        trails: Map<i32, Trail>,
        truncation: Option<Truncation>,
        has_base: bool,
        columns: ColumnMemory,
    }
}

mirror! {
    struct PartitionMemory for store::PartitionMemory {
        has_changes: bool,
        first_row: Option<(u64, Option<u128>)>,
        lowest: Option<u128>,
        highest: Option<u128>,
        millis: Option<i64>,
        at_highest: Vec<u128>,
    }
}

mirror! {
    struct Trail for store::Trail {
        events: u64,
        earliest: i64,
        latest: i64,
        landmarks: Vec<Landmark>,
        thinned_until: Option<i64>,
        may_end_in_replay: bool,
    }
}

mirror! {
    struct Landmark for store::Landmark { number: u64, millis: i64, mark: u64 }
}

mirror! {
    struct Truncation for store::Truncation { partition: i32, position: Option<u128> }
}

mirror! {
    struct ColumnMemory for store::ColumnMemory {
        names: Vec<String>,
        old_rows: OldRows,
        new_rows: NewRows,
        forms: ColumnForms,
    }
}

mirror! {
    struct OldRows for store::OldRows {
        has_removals: bool,
        has_updates: bool,
        filled: ColumnSet,
        deleted: DeletedValues,
        filled_by_deletes: Vec<String>,
        has_unmatched_delete: bool,
        bare_updates: i64,
    }
}

mirror! {
    struct DeletedValues for column::DeletedValues { first: Vec<u64>, varied: ColumnSet }
}

mirror! {
    struct NewRows for store::NewRows {
        absent: ColumnSet,
        present: ColumnSet,
        null: ColumnSet,
        null_when_absent: ColumnSet,
        may_be_renamed: ColumnSet,
        declared: Vec<String>,
    }
}

mirror! {
    struct ColumnForms for column::ColumnForms { columns: Vec<Forms> }
}

mirror! {
    struct Forms for column::Forms { bits: u64 }
}

mirror! {
    struct ColumnSet for column::ColumnSet { blocks: Vec<u64> }
}

mirror! {
    struct UniqueMemory for store::UniqueMemory {
        identity: String,
        within: Option<u64>,
        forgotten_until: Option<i64>,
        events: Vec<u8>,
    }
}
