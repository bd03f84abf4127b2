//! Whether a result's rows come in the order of the answer's rows that they were paired with.

use super::row::{AnswerRow, Claimed};
use super::sorter::Sorter;
use crate::error::Result;
use crate::query::Listing;

/// A row of the result, and the answer's row that it is.
pub(super) struct Pair {
    pub claim: Claimed,
    pub row: AnswerRow,
}

/// The answer's rows, by where the result has them.
pub(super) struct Sequence(Sorter);

#[derive(Default)]
pub(super) struct Course {
    /// The first two neighbours that are the wrong way round, in words.
    pub fault: Option<String>,
    /// Whether the order leaves some two neighbours tied.
    pub has_ties: bool,
}

impl Sequence {
    pub fn new(budget: usize) -> Self {
        Self(Sorter::new(budget))
    }

    /// Takes pairs whose claims agree in their exact values.
    ///
    /// Claims that look alike could each be any of their rows, so the first of them gets the first row.
    pub fn add(&mut self, mut pairs: Vec<Pair>, listing: &Listing) -> Result<()> {
        pairs.sort_by(|a, b| a.claim.cells.cmp(&b.claim.cells));
        let look_alike = |a: &Pair, b: &Pair| a.row.admits(listing, &b.claim) && b.row.admits(listing, &a.claim);
        for alike in pairs.chunk_by(look_alike) {
            let mut claims = Vec::from_iter(alike.iter().map(|pair| &pair.claim));
            let mut rows = Vec::from_iter(alike.iter().map(|pair| &pair.row));
            claims.sort_by_key(|claim| claim.ordinal);
            rows.sort_by(|a, b| a.order(b, listing));
            for (claim, row) in claims.into_iter().zip(rows) {
                self.0.push(|key| key.extend(claim.ordinal.to_be_bytes()), &(&claim.place, row))?;
            }
        }
        Ok(())
    }

    pub fn follow(self, listing: &Listing) -> Result<Course> {
        let mut sorted = self.0.sorted()?;
        let mut course = Course::default();
        let mut previous: Option<(String, AnswerRow)> = None;
        while let Some((place, row)) = sorted.take::<(String, AnswerRow)>(None)? {
            if let Some((earlier_place, earlier)) = &previous {
                let order = earlier.sure_order(&row, listing);
                if order.is_gt() {
                    course.fault = Some(format!("{place} belongs before {earlier_place}"));
                    break;
                }
                course.has_ties |= order.is_eq();
            }
            previous = Some((place, row));
        }
        Ok(course)
    }
}
