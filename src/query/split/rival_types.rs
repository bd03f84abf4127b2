//! The types that rivals have for a base's outputs.
//!
//! A server may have the very values that were sealed, but in another type. What is computed from them is then rounded
//! or spelt otherwise. An answer has only the base, so the seal keeps those types for it.

use super::base::{Part, call_of};
use super::rows::StreamRows;
use crate::column::SqlType;
use crate::error::Result;
use crate::query::dialect::rival::{Rival, Variation};
use crate::query::shape::base::{Output, RivalTypes, Role, Shape};

/// Adds the types of each rival that would round or spell some output otherwise than it does without them.
pub(crate) fn add_rival_types(shape: &mut Shape, parts: &[Part], rows: &mut StreamRows) {
    for rival in Rival::all_of(shape.dialect) {
        let is_other_engine = rival.variation == Variation::None && rival.dialect != shape.dialect;
        if !is_other_engine && !rival.variation.chooses_types() {
            continue;
        }
        let known = shape.types_under(Some(rival));
        let mut types = known.to_vec();
        rows.binder.catalog.choices.rival = Some(rival);
        for ((own, output), part) in types.iter_mut().zip(&shape.outputs).zip(parts) {
            // An answer tries the same types for an output that has none.
            let assumed = match *own {
                SqlType::Unknown => rival.variation.type_of_undeclared(output.kind).unwrap_or_default(),
                own => own,
            };
            // What is refused under a rival has its doubt already.
            if let Ok(theirs) = type_of(part, output, rows)
                && is_other_meaning(assumed, theirs)
            {
                *own = theirs;
            }
        }
        rows.binder.catalog.choices.rival = None;
        if types == known {
            continue;
        }
        match shape.rival_types.iter_mut().find(|listed| listed.types == types) {
            Some(listed) => listed.rivals.push(rival),
            None => shape.rival_types.push(RivalTypes { rivals: vec![rival], types }),
        }
    }
}

/// The type of one output under the rival in hand.
fn type_of(part: &Part, output: &Output, rows: &mut StreamRows) -> Result<SqlType> {
    rows.binder.parts = 0;
    let resolved = rows.resolve(&part.item.expression)?;
    match call_of(&resolved) {
        Some(call) if output.role != Role::Key => {
            Ok(rows.binder.aggregate(call, part.is_product && part.float.is_none())?.sql_type)
        }
        _ => Ok(rows.binder.key(&resolved)?.sql_type),
    }
}

/// Whether a rival's type changes what is computed from an equal value, other than by an integer's width.
fn is_other_meaning(own: SqlType, theirs: SqlType) -> bool {
    match (own, theirs) {
        (_, SqlType::Unknown) | (SqlType::Unknown | SqlType::Integer(_), SqlType::Integer(_)) => false,
        _ => own != theirs,
    }
}
