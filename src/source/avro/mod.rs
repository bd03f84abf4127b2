//! Avro: files, and the records of a topic.
//!
//! The codecs are crates, but the `decoder` is our own, for the speed that is stated at its top. It needs the blocks of
//! a file as bytes, to share them among threads, and no crate gives those. The schema is parsed here too, since
//! apache-avro refuses names such as `account-id`, which other writers allow.

mod codec;
mod container;
mod decoder;
mod file;
mod lines;
mod schema;

pub(super) use container::MAGIC;
#[cfg(feature = "kafka")]
pub(super) use decoder::RecordDecoder;
pub(super) use file::open;
pub(super) use lines::as_json_lines;
#[cfg(feature = "kafka")]
pub(super) use schema::Schema;
