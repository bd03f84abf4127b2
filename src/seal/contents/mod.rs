//! A finished seal: what it holds, its file, and adding seals together.

pub(super) mod bound;
mod dyadic;
mod file;
pub(super) mod info;
pub(super) mod merge;
pub(super) mod stored;
pub(super) mod timeline;
pub(super) mod twin;
pub(super) mod witness;
