//! Datagrams made by hand, for what the exporters at hand never send.

mod bench;
mod clocks;
mod datagrams;
mod frames;
mod limits;
mod losses;
mod rates;
mod records;
mod sflow;
