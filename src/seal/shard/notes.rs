//! What a user should know of verifying while the stream can still be sealed again.

use crate::error::{Result, quoted};
use crate::query::{Ordering, Shape, Statement};
use crate::seal::Seal;

pub(super) fn notes_on_verifying(seal: &Seal) -> Result<Vec<String>> {
    let mut notes = Vec::new();
    for (query, shape) in seal.body.shapes.iter().enumerate() {
        notes.extend(witness_note(seal, query));
        notes.extend(order_note(shape)?);
    }
    Ok(notes)
}

/// What to ask the server for, if that is not just the query.
fn witness_note(seal: &Seal, query: usize) -> Option<String> {
    let shape = &seal.body.shapes[query];
    let why = match &shape.derivation {
        // The rows themselves say how often each stands.
        Some(derivation) if derivation.lists_rows() => return None,
        Some(_) => "the answer is verified through a witness",
        None if shape.rewritten.is_some() => "averages and deviations are verified through their sums",
        None if seal.hidden_columns[query].is_empty() => return None,
        None => "so many groups have a value that is zero, negative or NULL that a result may need a witness",
    };
    Some(format!("{why}; ask the server for: {}", seal.witness_sql(query)))
}

fn order_note(shape: &Shape) -> Result<Option<String>> {
    let ordering = Ordering::of(shape, &Statement::derivation(shape)?)?;
    Ok(ordering
        .unknown
        .map(|key| format!("an order by {} cannot be checked; select it too, or verify with --any-order", quoted(key))))
}
