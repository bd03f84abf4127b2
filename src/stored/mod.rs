//! What files hold, as plain structs: the parts that seals, joint seals and sketches share.
//!
//! Postcard writes fields in their order and a variant as its position, so a struct that a release has written must
//! never change. Something new takes a new section, or a new format with structs of its own. The working types know
//! nothing of this, and are free to change: the compiler then points to the conversion that must follow them.
//!
//! A seal's own structs are in `seal/file/`, and a sketch's in `sketch/format.rs` and `summary/stored.rs`.

mod changes;
mod columns;
mod derivation;
pub(crate) mod form;
pub(crate) mod logs;
pub(crate) mod older;
pub(crate) mod provenance;
pub(crate) mod query;
mod rates;
mod stages;
pub(crate) mod synopsis;

pub(crate) use columns::ColumnType;
