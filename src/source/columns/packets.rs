//! The columns of a source that has frames.

use crate::column::Field;
use crate::packet;

/// Opening tunnels is slow, so their columns are offered only where one of `words` names one.
pub(crate) fn packet_fields(words: &[String]) -> Vec<Field> {
    let wants_tunnels = words.iter().any(|word| packet::is_inner(word));
    packet::fields().into_iter().filter(|field| wants_tunnels || !packet::is_inner(&field.name)).collect()
}
