//! Datagrams made by hand, for what the exporters at hand never send.

mod bench;
mod datagrams;
mod limits;
mod losses;
mod records;
mod sflow;
