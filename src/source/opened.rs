//! An input whose format and columns are known.

use crate::column::Field;
use crate::source::encoding::Encoding;
use crate::source::flows::FlowFile;
use crate::source::folder::Partition;
use crate::source::reader::{Pieces, Source};
use crate::source::settings::LateMembers;

pub(crate) enum Content<'a> {
    /// No bytes at all, or only space.
    Empty,
    /// It is read in one go, after the inputs before it.
    Serial(Box<dyn Source + 'a>),
    /// Its pieces are shared out together with those of the inputs next to it.
    Pieces(Box<dyn Pieces + 'a>),
    /// Flow exports, whose templates may be in an earlier file.
    Flows(FlowFile<'a>),
}

pub(crate) struct Opened<'a> {
    pub name: String,
    pub fields: Vec<Field>,
    pub content: Content<'a>,
    /// How to write a table like it.
    pub encoding: Encoding,
    pub notes: Vec<String>,
    /// Whether its rows are frames, which have the columns of packets.
    pub has_frames: bool,
    /// Whether it is tab-separated, and nothing showed which way.
    pub dialect_guessed: bool,
    /// Columns beside `fields`.
    pub partitions: Vec<Partition>,
    /// Whether a column that it lacks is NULL, as in formats that name each value.
    pub may_lack_columns: bool,
    /// Whether rows past the first may have columns beside `fields`. A request for one has the column `usize::MAX`.
    pub has_more_columns: bool,
    /// Whether it can give any column as JSON text, and so lists and maps.
    pub gives_json: bool,
    pub late_members: LateMembers,
    pub has_blank_line: bool,
    /// The number of rows, where the format tells it.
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
            has_frames: false,
            dialect_guessed: false,
            partitions: Vec::new(),
            may_lack_columns: false,
            has_more_columns: false,
            gives_json: encoding == Encoding::JsonLines,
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
