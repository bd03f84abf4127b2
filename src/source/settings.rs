//! What is said about an input beside its content.

use std::sync::Arc;

use crate::column::Conventions;
use crate::source::bytes::Pipe;
use crate::source::columns::Declared;
use crate::source::encoding::{LogOptions, TsvDialect};
use crate::source::folder::Partition;
use crate::source::live::Listener;

/// What to do with a member of JSON that the first rows lack and no request names.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum LateMembers {
    #[default]
    Ignore,
    /// This is for a verdict on every column.
    Refuse,
}

#[derive(Clone, Default)]
pub(crate) struct Settings {
    pub name: String,
    pub encoding: Option<&'static encoding_rs::Encoding>,
    pub tsv: Option<TsvDialect>,
    /// Whether a pipe's rows are handed on as they come, with types from its first lines alone.
    pub is_prompt: bool,
    pub is_stdin: bool,
    /// The pipe beneath, if it can be stopped.
    pub pipe: Option<Arc<Pipe>>,
    /// Whether that pipe's rows are saved as they come, so that its types cannot wait for a whole sample.
    pub is_saved_early: bool,
    pub listener: Option<Listener>,
    pub late_members: LateMembers,
    /// Whether it is one of two copies, whose intervals are compared by value, and whose records may be NULL.
    pub is_copy: bool,
    /// Whether a capture stands for the flow records in its datagrams.
    pub has_flows: bool,
    pub log: LogOptions,
    pub partitions: Vec<Partition>,
    /// The names of the columns of a table without a header.
    pub columns: Option<Vec<String>>,
    /// How values are spelt, as far as the user has said. The content tells the rest.
    pub conventions: Conventions,
    /// Whether a line that equals the header is a row.
    pub keeps_repeated_header: Option<bool>,
    /// The folder of which it is a part. A part may be empty.
    pub folder: Option<std::path::PathBuf>,
    /// The bytes of a Parquet file whose row groups are read, where others read the rest.
    #[cfg(feature = "arrow")]
    pub split: Option<std::ops::Range<u64>>,
    /// Whether its record batches are all in memory already, so that keeping them costs nothing.
    #[cfg(feature = "arrow")]
    pub is_in_memory: bool,
    /// What to ask a server, in place of the usual.
    pub server_query: Option<String>,
    /// The table that `server_query` asks for, as SQL, if flowseal has written that to read a whole table.
    pub listed_table: Option<String>,
    /// The columns of a server's reply.
    pub declared: Option<Vec<(String, Declared)>>,
}
