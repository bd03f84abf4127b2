//! A second synopsis of a text file, whose secrets do not depend on the types that were guessed.
//!
//! A query's identity has its columns' types in it, so two parts whose guesses differ cannot be added. Their twins
//! can, if the guesses agree in meaning: a column that is always NULL has any type, and sums can change their scale.

use serde::{Deserialize, Serialize};

use super::timeline::Timeline;
use crate::column::{ColumnType, Request, Typing, power_of_ten};
use crate::query::{Role, Shape};
use crate::synopsis::{Extras, Scheme};

/// A column of the stream, as one part read it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Read {
    pub name: String,
    pub kind: ColumnType,
    pub is_all_null: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Twin {
    pub reads: Vec<Read>,
    pub shapes: Vec<Shape>,
    /// For each query, whether each key is always NULL.
    pub null_keys: Vec<Vec<bool>>,
    pub timeline: Timeline,
}

pub(in crate::seal) fn is_guessed(request: &Request) -> bool {
    matches!(request.typing, Some(Typing::Guessed | Typing::Strings))
}

/// A twin is for types that were guessed from text. Floats and the variants cannot change their scale.
pub(in crate::seal) fn may_have_twin(extras: &Extras, requests: &[Request]) -> bool {
    extras.is_empty() && requests.iter().any(is_guessed) && !requests.iter().any(|request| request.kind.is_float())
}

impl Twin {
    /// Gives it the types that both parts fit, if their guesses agree in meaning.
    pub fn widened_for(&self, other: &Self, scheme: Scheme) -> Option<Self> {
        let mut twin = self.clone();
        if self.reads.len() != other.reads.len()
            || !self.shapes.iter().map(|shape| &shape.identity).eq(other.shapes.iter().map(|shape| &shape.identity))
        {
            return None;
        }
        for (ours, theirs) in twin.reads.iter_mut().zip(&other.reads) {
            let agree = ours.is_all_null
                || theirs.is_all_null
                || ours.kind == theirs.kind
                || ours.kind.scale().and(theirs.kind.scale()).is_some();
            if !agree || ours.name != theirs.name {
                return None;
            }
            if ours.is_all_null {
                ours.clone_from(theirs);
            }
        }
        for (query, (ours, theirs)) in twin.shapes.iter_mut().zip(&other.shapes).enumerate() {
            let mut nulls = twin.null_keys[query].iter_mut().zip(&other.null_keys[query]);
            let mut aggregates = 0..;
            for (ours, theirs) in ours.outputs.iter_mut().zip(&theirs.outputs) {
                if ours.role == Role::Key {
                    let (is_null, &is_theirs_null) = nulls.next()?;
                    if !*is_null && !is_theirs_null && !ours.kind.stored_like(theirs.kind) {
                        return None;
                    }
                    if *is_null && !is_theirs_null {
                        ours.kind = theirs.kind;
                        *is_null = false;
                    }
                    continue;
                }
                let aggregate = aggregates.next()?;
                let gain = theirs.kind.scale()?.saturating_sub(ours.kind.scale()?);
                if gain > 0 {
                    let factor = u64::try_from(power_of_ten(gain)?).ok()?;
                    for stretch in twin.timeline.stretches_mut() {
                        stretch.records[query].base.scale(aggregate, factor, scheme);
                    }
                    ours.kind = theirs.kind;
                }
            }
        }
        Some(twin)
    }
}
