//! What is said about an input beside its content.

use std::sync::Arc;

use super::encoding::TsvDialect;
use super::live::Listener;
use super::pipe::Pipe;
use crate::column::Habits;

/// What to do with a member of JSON that the first rows lack and no request names.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum LateMembers {
    #[default]
    Ignore,
    /// Where a verdict is of every column.
    Refuse,
}

#[derive(Clone, Default)]
pub(crate) struct Settings {
    pub name: String,
    pub encoding: Option<&'static encoding_rs::Encoding>,
    pub tsv: Option<TsvDialect>,

    pub is_prompt: bool,
    pub is_stdin: bool,
    /// For a pipe that can be stopped.
    pub pipe: Option<Arc<Pipe>>,
    /// Whether that pipe's rows are saved as they come, so that its types cannot wait for a whole sample.
    pub is_saved_early: bool,
    pub listener: Option<Listener>,
    pub late_members: LateMembers,
    /// Whether a capture stands for the flow records in its datagrams.
    pub has_flows: bool,
    pub partitions: Vec<super::folder::Partition>,
    /// The names of the columns of a table without a header.
    pub columns: Option<Vec<String>>,
    /// Those that were given; the content tells the rest.
    pub habits: Habits,
    /// Whether a line that equals the header is a row.
    pub keeps_repeated_header: Option<bool>,
    /// The folder of which it is a part. A part may be empty.
    pub folder: Option<std::path::PathBuf>,
    /// What to ask a server, in place of the usual.
    pub server_query: Option<String>,
    /// The columns of a server's reply.
    pub declared: Option<Vec<(String, super::server::Declared)>>,
}
