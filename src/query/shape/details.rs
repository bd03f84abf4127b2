//! What a seal of format 3 knows of its query beyond the older formats. It is stored in a section of its own.

use serde::{Deserialize, Serialize};

use crate::column::{Decimals, TextKind};
use crate::error::{Error, ErrorKind, Result, quoted};

// Seals store the position of each field and variant: add new variants at the end.

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Details {
    /// The sums of floats that have hidden bands.
    pub floats: Vec<FloatSum>,
    /// For each aggregate, the type that PostgreSQL gives it, where the input or the query says.
    pub sum_types: Vec<Option<SumType>>,
    /// The collation that the user named, if any.
    pub collation: Option<String>,
    /// Whether the stream's rows met `<` or the like on two texts that collations may order otherwise than bytes do.
    pub hangs_on_collation: bool,
    /// Whether the query reads a column that the input marks as an enum, whose order is its own.
    pub reads_enum: bool,
    /// How each key of the base compares in the derivation. It is empty if all are plain.
    pub key_kinds: Vec<TextKind>,
    /// By column, what the keys that were guessed to be numbers had after the point.
    pub key_decimals: Vec<(String, Decimals)>,
}

impl Details {
    /// Adds what another part of the stream met. The parts are one input, so a guess must hold for all of them.
    pub fn add(&mut self, other: &Self) -> Result<()> {
        self.hangs_on_collation |= other.hangs_on_collation;
        for (name, theirs) in &other.key_decimals {
            let Some((_, ours)) = self.key_decimals.iter_mut().find(|(own, _)| own == name) else {
                self.key_decimals.push((name.clone(), *theirs));
                continue;
            };
            *ours = ours.with(*theirs);
            if ours.are_mixed() {
                let message = format!(
                    "the parts write the decimals of {} differently, so it may hold versions, of which 1.1 and 1.10 \
                     would \
                     become one; seal each with CAST({name} AS TEXT), or with CAST({name} AS DECIMAL(18, 2))",
                    quoted(name)
                );
                return Err(Error::new(ErrorKind::Incompatible, message));
            }
        }
        Ok(())
    }
}

/// An aggregate of the base that sums `floor(value * 2^bits)`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FloatSum {
    pub aggregate: usize,
    /// The aggregate that counts its values.
    pub count: usize,
    pub bits: i32,
    /// As SQL for the server.
    pub value: String,
    /// Whether the server may add the values in 32 bits.
    pub may_add_singles: bool,
}

/// It decides whether `/` keeps a fraction.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum SumType {
    Integer,
    Numeric,
}
