//! A Kafka topic. The caller's thread consumes it and keeps the offsets; the workers decode.

mod client;
mod consumer;
mod entry;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod payloads;
mod protobuf;
mod reader;
mod registry;
mod sample;
mod topic_id;

pub(super) use entry::TOPIC;
