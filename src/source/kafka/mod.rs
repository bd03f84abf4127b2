//! A Kafka topic. The caller's thread consumes it and keeps the offsets; the workers decode.

mod client;
mod consumer;
mod entry;
mod events;
mod framing;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod lines;
mod native;
mod payloads;
mod protobuf;
mod reader;
mod registry;
mod sample;
mod times;

pub(super) use entry::TOPIC;
