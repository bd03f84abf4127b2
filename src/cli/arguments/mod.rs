//! The arguments that several commands share.

pub mod capture;
pub mod config;
pub mod named;
pub mod nats;
pub mod options;
pub mod traffic;
