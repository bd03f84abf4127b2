//! Avro: files, and the records of a topic.

mod decoder;
mod file;
mod schema;

#[cfg(feature = "kafka")]
pub(super) use decoder::RecordDecoder;
pub(super) use file::{MAGIC, open};
#[cfg(feature = "kafka")]
pub(super) use schema::Schema;
