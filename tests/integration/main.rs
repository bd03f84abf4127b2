//! Tests through the public API and the binary. One executable links far sooner than many.

mod captures;
#[cfg(feature = "cli")]
mod cli;
mod common;
mod files;
mod fooling;
mod pcap;
mod periods;
mod repair;
mod tables;
mod tolerance;
