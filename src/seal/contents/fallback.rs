//! A second synopsis of a text file, to fall back on when two parts cannot be added because their guesses differ.
//!
//! A query's identity has its columns' types in it, and its secrets derive from that. The fallback's secrets derive
//! from the query's text alone. So the fallbacks of two parts can be added if the guesses agree in meaning: a column
//! that is always NULL has any type, and a sum can change its scale.
//!
//! One synopsis cannot serve for both. A part must merge with seals of Parquet or of packets, and with every stored
//! seal, under the secrets of its own types. It must also merge with a part of other types, which it knows nothing of,
//! so the two need secrets in common. And no fingerprint can be turned into one under other secrets, since the keys
//! are gone. All the rest is shared: `shard/fallback.rs` takes the very tuples that the query's own synopsis does.

use super::timeline::Timeline;
use crate::column::{ColumnType, power_of_ten};
use crate::query::{Role, Shape};
use crate::synopsis::Scheme;

/// A column of the stream, as one part read it.
#[derive(Clone)]
pub(crate) struct Read {
    pub name: String,
    pub kind: ColumnType,
    pub is_all_null: bool,
    /// Whether a query would compute something else from another type of number, as `/` does from an integer.
    pub is_bound_to_type: bool,
}

/// How a query's fallback differs from its own synopsis.
#[derive(Clone)]
pub(crate) struct FallbackQuery {
    pub identity: String,
    /// The type of each of the base's columns.
    pub kinds: Vec<ColumnType>,
    /// Whether each key is always NULL.
    pub null_keys: Vec<bool>,
}

#[derive(Clone)]
pub(crate) struct Fallback {
    pub reads: Vec<Read>,
    pub queries: Vec<FallbackQuery>,
    pub timeline: Timeline,
}

impl FallbackQuery {
    pub fn of(shape: &Shape, null_keys: Vec<bool>) -> Self {
        let kinds = shape.outputs.iter().map(|output| output.kind).collect();
        Self { identity: shape.identity.clone(), kinds, null_keys }
    }

    pub fn fits(&self, shape: &Shape) -> bool {
        self.kinds.len() == shape.outputs.len() && self.null_keys.len() == shape.keys().count()
    }

    /// Makes a query's shape that of its fallback.
    pub fn apply_to(&self, shape: &mut Shape) {
        shape.identity.clone_from(&self.identity);
        for (output, &kind) in shape.outputs.iter_mut().zip(&self.kinds) {
            output.kind = kind;
        }
    }

    /// Gives a key that is always NULL the other part's type. `None` if two keys with values differ in type.
    fn widen_keys(&mut self, other: &Self, shape: &Shape) -> Option<()> {
        let (places, _) = shape.positions();
        for (key, place) in places.into_iter().enumerate() {
            if other.null_keys[key] {
                continue;
            }
            if self.null_keys[key] {
                self.kinds[place] = other.kinds[place];
                self.null_keys[key] = false;
            } else if !self.kinds[place].stored_like(other.kinds[place]) {
                return None;
            }
        }
        Some(())
    }
}

impl Read {
    fn agrees_with(&self, other: &Self) -> bool {
        let are_numbers = self.kind.scale().is_some() && other.kind.scale().is_some();
        let can_widen = are_numbers && !self.is_bound_to_type && !other.is_bound_to_type;
        self.name == other.name && (self.is_all_null || other.is_all_null || self.kind == other.kind || can_widen)
    }
}

impl Fallback {
    /// Gives it the types that both parts fit, if their guesses agree in meaning. `shapes` are those of its seal.
    pub fn widened_for(&self, other: &Self, shapes: &[Shape], scheme: Scheme) -> Option<Self> {
        if self.reads.len() != other.reads.len() || self.queries.len() != other.queries.len() {
            return None;
        }
        let mut widened = self.clone();
        for (ours, theirs) in widened.reads.iter_mut().zip(&other.reads) {
            if !ours.agrees_with(theirs) {
                return None;
            }
            if ours.is_all_null {
                ours.clone_from(theirs);
            }
        }
        for (query, (shape, theirs)) in shapes.iter().zip(&other.queries).enumerate() {
            if self.queries[query].identity != theirs.identity || !theirs.fits(shape) {
                return None;
            }
            widened.queries[query].widen_keys(theirs, shape)?;
            widened.widen_sums(query, theirs, shape, scheme)?;
        }
        Some(widened)
    }

    /// Brings each sum to the other part's scale, where that is finer.
    fn widen_sums(&mut self, query: usize, other: &FallbackQuery, shape: &Shape, scheme: Scheme) -> Option<()> {
        let kinds = &mut self.queries[query].kinds;
        let places = (0..kinds.len()).filter(|&place| shape.outputs[place].role != Role::Key);
        for (aggregate, place) in places.enumerate() {
            let gain = other.kinds[place].scale()?.saturating_sub(kinds[place].scale()?);
            if gain == 0 {
                continue;
            }
            let factor = u64::try_from(power_of_ten(gain)?).ok()?;
            for stretch in self.timeline.stretches_mut() {
                stretch.records[query].base.scale(aggregate, factor, scheme);
            }
            kinds[place] = other.kinds[place];
        }
        Some(())
    }
}
