//! One file for each command or family of commands: its arguments, its call into the library, and its output.

pub mod ask;
pub mod audit;
pub mod bench;
pub mod demo;
pub mod diff;
pub mod inspect;
pub mod manual;
pub mod monitor;
pub mod poll;
pub mod seal;
pub mod sketch;
pub mod tables;
pub mod verify;
