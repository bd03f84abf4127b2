//! Typed terms, the steps that compute them, and the identity that spells their meaning.

mod binder;
pub(super) mod catalog;
pub(super) mod escaped_characters;
pub(super) mod identity;

pub(super) use binder::{Binder, Joined, Term};
