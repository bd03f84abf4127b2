//! The columns that an input has, and which of them a query asks for.

pub(crate) mod connect;
mod items;
mod leaves;
mod matching;
mod packets;
mod server_type;
mod words;

pub(crate) use leaves::{DEEPEST, MOST_COLUMNS, Row, SAMPLE_ROWS, Sample, Wanted, declared, kind_of_bytes, of_bytes};
pub(crate) use matching::{Purpose, find_column, lacks_column, match_columns, match_names, may_be_result_row};
pub(crate) use packets::packet_fields;
pub(crate) use server_type::Declared;
pub(crate) use words::{NO_WORDS, Words};
