//! Tests through the public API and the binary. One executable links far sooner than many.

mod captures;
mod changes;
mod classic;
#[cfg(feature = "cli")]
mod cli;
mod common;
mod copies;
mod count_min;
mod embedded;
mod files;
mod fooling;
#[cfg(feature = "cli")]
mod harness;
mod pcap;
mod periods;
#[cfg(feature = "cli")]
mod polls;
mod repair;
mod stored;
mod streams;
mod summaries;
mod tables;
mod tolerance;
mod tunnels;
mod windows;
mod witnesses;
