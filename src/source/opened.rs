//! An input whose format and columns are known.

use super::encoding::Encoding;
use super::folder::Partition;
use super::reader::{Pieces, Source};
use super::settings::LateMembers;
use crate::column::Field;

pub(crate) enum Content<'a> {
    /// No bytes at all, or only space.
    Empty,
    Serial(Box<dyn Source + 'a>),
    Pieces(Box<dyn Pieces + 'a>),
    /// Its templates may be in an earlier file.
    Flows(super::flows::FlowFile<'a>),
}

pub(crate) struct Opened<'a> {
    pub name: String,
    pub fields: Vec<Field>,
    pub content: Content<'a>,
    /// How to write a table like it.
    pub encoding: Encoding,
    pub notes: Vec<String>,
    pub is_capture: bool,
    /// Whether it is tab-separated, and nothing showed which way.
    pub dialect_guessed: bool,
    /// Columns beside `fields`.
    pub partitions: Vec<Partition>,
    /// Whether a column that it lacks is NULL, as in formats that name each value.
    pub may_lack_columns: bool,
    /// Whether rows past the first may have columns beside `fields`. A request for one has the column `usize::MAX`.
    pub has_more_columns: bool,
    pub late_members: LateMembers,
    pub has_blank_line: bool,
    /// Where the format tells.
    pub rows: Option<u64>,
}

impl<'a> Opened<'a> {
    pub fn new(name: &str, fields: Vec<Field>, content: Content<'a>, encoding: Encoding) -> Self {
        Self {
            name: name.into(),
            fields,
            content,
            encoding,
            notes: Vec::new(),
            is_capture: false,
            dialect_guessed: false,
            partitions: Vec::new(),
            may_lack_columns: false,
            has_more_columns: false,
            late_members: LateMembers::Ignore,
            has_blank_line: false,
            rows: None,
        }
    }

    /// Whether its rows are objects of JSON, any of which may have members of its own.
    pub fn has_objects(&self) -> bool {
        self.encoding == Encoding::JsonLines && self.may_lack_columns
    }

    pub fn names(&self) -> Vec<String> {
        self.fields.iter().map(|field| field.name.clone()).collect()
    }
}
