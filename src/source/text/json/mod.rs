//! JSON with a row on each line, and the documents that can be rewritten so.
//!
//! `sniff` finds the columns in the first lines, with serde_json. The `decoder` reads the rest with a `scanner` of its
//! own, which only locates the wanted values.

mod decoder;
mod documents;
mod druid;
mod members;
mod objects;
mod other_members;
mod paths;
mod replies;
mod scanner;
mod skip;
mod sniff;

pub(crate) use decoder::JsonDecoder;
pub(super) use documents::Documents;
pub(super) use druid::DruidRecords;
pub(crate) use objects::Objects;
pub(crate) use other_members::OtherMember;
pub(super) use replies::is_reply_without_table;
pub(crate) use scanner::Span;
pub(crate) use sniff::JsonLines;
pub(super) use sniff::is_json;
