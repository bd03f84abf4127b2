//! Typed terms, the steps that compute them, and the identity that spells their meaning.

mod binder;
mod bounds;
pub(super) mod catalog;
mod coercion;
mod doubts;
mod escaped_characters;
pub(super) mod form;
pub(super) mod identity;
mod items;
mod reading;
mod term;
mod unsettled;
mod wording;

pub(super) use binder::{Binder, Joined, Unnested};
pub(super) use items::{List, Outcome, read_item};
pub(super) use term::Term;
