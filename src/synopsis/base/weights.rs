//! A batch's weights in the form that the kernels take, and their exact totals.

use std::ops::Range;

use crate::column::{Column, LOW, MARK, NEGATIVE, NULL, NUMBER_PLANES, Tuples, blocks};
use crate::field::{Fp, Multipliers, P};
use crate::simd::Backend;
use crate::synopsis::{Synopsis, Total};

#[derive(Clone)]
pub(crate) struct Weights {
    /// Residues for the aggregates that have a sign or a second limb in this batch; empty for the others.
    residues: Vec<Vec<u64>>,
}

#[inline(always)]
fn is_narrow(column: &Column) -> bool {
    !column.has_high_limbs() && !column.has_negative()
}

impl Weights {
    pub fn new(aggregates: usize) -> Self {
        Self { residues: vec![Vec::new(); aggregates] }
    }

    /// Makes room for batches of so many rows.
    pub fn reserve(&mut self, rows: usize) {
        for residues in &mut self.residues {
            residues.reserve(rows);
        }
    }

    pub fn load(&mut self, backend: Backend, tuples: &Tuples) {
        for (aggregate, residues) in self.residues.iter_mut().enumerate() {
            residues.clear();
            let Some(column) = tuples.weight(aggregate).filter(|column| column.narrow().is_none()) else { continue };
            backend.vectorised(
                #[inline(always)]
                || match column.bits() {
                    _ if is_narrow(column) => {}
                    ..=60 => {
                        residues.resize(tuples.len, 0);
                        for rows in blocks(tuples.len) {
                            column.load_words(rows.clone(), bytemuck::cast_slice_mut(&mut residues[rows]));
                        }
                        // A magnitude is below 2^60, so adding p to a negative word gives its residue.
                        for residue in residues.iter_mut() {
                            *residue = residue.wrapping_add(if (*residue as i64) < 0 { P } else { 0 });
                        }
                    }
                    _ => residues.extend((0..tuples.len).map(|row| {
                        let size = Fp::from_wide(column.magnitude(row));
                        if column.limb(MARK, row) == NEGATIVE { -size } else { size }.get()
                    })),
                },
            );
        }
    }

    #[inline]
    pub fn get<'a>(&'a self, tuples: &Tuples<'a>, aggregate: usize, rows: Range<usize>) -> Multipliers<'a> {
        match tuples.weight(aggregate) {
            None => Multipliers::Ones,
            Some(column) if self.residues[aggregate].is_empty() => Multipliers::Narrow(&column.plane(LOW)[rows]),
            Some(_) => Multipliers::Wide(&self.residues[aggregate][rows]),
        }
    }
}

/// The sum of the magnitudes of the rows whose mark is `mark`, or of all.
#[inline(always)]
fn magnitudes(column: &Column, mark: Option<u32>) -> u128 {
    let mut total = 0_u128;
    for plane in (LOW..NUMBER_PLANES).filter(|&plane| !column.plane(plane).is_empty()) {
        let mut sum = 0_u64;
        match mark {
            Some(mark) => {
                for (&limb, &own) in column.plane(plane).iter().zip(column.plane(MARK)) {
                    sum += u64::from(if own == mark { limb } else { 0 });
                }
            }
            None => {
                for &limb in column.plane(plane) {
                    sum += u64::from(limb);
                }
            }
        }
        total = total.saturating_add(u128::from(sum).saturating_mul(1 << (32 * (plane - LOW))));
    }
    total
}

/// Adds a batch to the exact parts of a synopsis.
pub(crate) fn add_totals(backend: Backend, tuples: &Tuples, synopsis: &mut Synopsis) {
    synopsis.tuples += tuples.len as u64;
    for (aggregate, total) in synopsis.totals.iter_mut().enumerate() {
        let Some(column) = tuples.weight(aggregate) else {
            total.add(&Total { sum: tuples.len as i128, absolute: tuples.len as u128, nulls: 0 });
            continue;
        };
        if let Some(limbs) = column.narrow() {
            let mut sum = 0;
            backend.add_up(tuples.len, &mut sum, limbs);
            total.add(&Total { sum: sum.into(), absolute: sum.into(), nulls: 0 });
            continue;
        }
        backend.vectorised(
            #[inline(always)]
            || {
                let absolute = magnitudes(column, None);
                let negative = magnitudes(column, Some(NEGATIVE));
                let mut nulls = 0;
                for &mark in column.plane(MARK) {
                    nulls += u32::from(mark == NULL);
                }
                let signed = |magnitude: u128| i128::try_from(magnitude).unwrap_or(i128::MAX);
                total.add(&Total {
                    sum: signed(absolute - negative) - signed(negative),
                    absolute,
                    nulls: nulls.into(),
                });
            },
        );
    }
}
