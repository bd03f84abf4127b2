//! The columns of a source that has frames.

use crate::column::Field;
use crate::packet;

/// Opening tunnels is slow, so their columns are offered only where one of `words` names one. `named` are the names of
/// `--columns`, which may add those and any further columns.
pub(crate) fn packet_fields(words: &[String], named: &[String]) -> Vec<Field> {
    let wants_tunnels = words.iter().chain(named).any(|word| packet::is_inner(word));
    let mut fields = packet::fields();
    fields.retain(|field| wants_tunnels || !packet::is_inner(&field.name));
    for further in named.iter().filter_map(|name| packet::further_field(name)) {
        if fields.iter().all(|field| field.name != further.name) {
            fields.push(further);
        }
    }
    fields
}
