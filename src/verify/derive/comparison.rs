//! Matching a result's rows with an answer's.

use std::collections::BTreeMap;

use super::row::{AnswerRow, Claimed, admits};
use super::sequence::{Pair, Sequence};
use super::sorter::Sorted;
use super::top::Top;
use crate::column::{Cell, Key, float_of, render};
use crate::error::{Result, counted};
use crate::query::{Limit, Listing, Place};

/// The rows that a verdict spells out, of each kind.
const EXAMPLES: usize = 3;

/// Whether a row of the answer must be in a result.
#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Required,
    /// It ties with the first row past the offset, or with the last within the limit.
    Opening,
    Closing,
    /// Engines may differ on whether it passes the filter.
    Optional,
    /// It does not pass the filter, but is unsettled.
    Barred,
}

/// Some rows in words, and how many there are.
#[derive(Default)]
struct Examples {
    shown: Vec<String>,
    count: u64,
}

impl Examples {
    fn add(&mut self, count: u64, words: impl FnOnce() -> String) {
        if self.shown.len() < EXAMPLES {
            self.shown.push(words());
        }
        self.count = self.count.saturating_add(count);
    }

    /// The rows in words, and then their number if some are not shown.
    fn into_reasons(mut self, what: &str) -> Vec<String> {
        if self.count > self.shown.len() as u64 {
            self.shown.push(format!("{} {what} in all", counted(self.count, "row")));
        }
        self.shown
    }
}

/// Rows of the answer and of the result that agree in all their exact values.
#[derive(Default)]
struct Bucket {
    rows: Vec<(AnswerRow, Standing)>,
    claims: Vec<Claimed>,
}

/// The further of a value's two bounds from the value itself, or `least` if that is more.
fn widest_bound(row: &AnswerRow, place: &Place, least: f64) -> f64 {
    let size = |at: usize| match (&row.cells[at], place.kind.scale()) {
        (&Cell::Number(units), Some(scale)) => units as f64 / 10_f64.powi(scale.into()),
        (&Cell::Number(code), None) => float_of(code as i64),
        _ => f64::NAN,
    };
    let middle = if size(place.value).is_finite() { size(place.value) } else { size(place.ends[0]) };
    place.ends.iter().fold(least, |most, &end| most.max((size(end) - middle).abs()))
}

pub(super) struct Comparison<'a> {
    listing: &'a Listing,
    extra: Examples,
    missing: Examples,
    /// The extra rows that have nothing but NULL.
    extra_nulls: u64,
    /// The fewest and the most of the result's rows that can be opening ones, and the tied rows in all.
    opening: [u64; 2],
    tied: u64,
    /// The widest that any bound was, beside the tolerance.
    pub slack: f64,
    /// Whether the result differs in a way that no unsettled row explains.
    pub is_surely_wrong: bool,
    /// Whether only the values of rows can be unsettled, and not which rows there are.
    pub has_fixed_rows: bool,
    /// The rows that were paired off, if their order is checked.
    pub sequence: Option<Sequence>,
}

impl<'a> Comparison<'a> {
    pub fn new(listing: &'a Listing, sequence: Option<Sequence>) -> Self {
        Self {
            listing,
            extra: Examples::default(),
            missing: Examples::default(),
            extra_nulls: 0,
            opening: [0; 2],
            tied: 0,
            slack: 0.0,
            is_surely_wrong: false,
            has_fixed_rows: false,
            sequence,
        }
    }

    fn spell(&self, cells: impl IntoIterator<Item = Cell<'static>>) -> String {
        let values = self.listing.outputs.iter().zip(cells).take(12).map(|(place, cell)| render(&cell, place.kind));
        format!("({}{})", Vec::from_iter(values).join(", "), if self.listing.outputs.len() > 12 { ", …" } else { "" })
    }

    /// Pairs off rows of one standing with claims that are left, and gives how many. Both are sorted.
    fn pair(
        &self,
        rows: &mut [(AnswerRow, Standing)],
        standing: Standing,
        claims: &mut Vec<Claimed>,
        pairs: &mut Vec<Pair>,
    ) -> u64 {
        let loose = self.listing.outputs.iter().enumerate().find(|(_, place)| !place.is_exact());
        let before = claims.len();
        let mut start = 0;
        claims.retain(|claim| {
            // Only rows whose first loose value is near the claim's need be looked at.
            let side = |row: &AnswerRow| {
                loose
                    .filter(|&(at, place)| !admits(place, row.cell(), &claim.cells[at]))
                    .map(|(at, place)| row.cells[place.value] > claim.cells[at])
            };
            start += rows[start..]
                .iter()
                .take_while(|(row, own)| {
                    *own != standing
                        || row.repeats == 0
                        || (side(row) == Some(false)
                            && loose.is_some_and(|(_, place)| row.cells[place.value] != Cell::Null))
                })
                .count();
            let mut near = rows[start..].iter_mut().take_while(|(row, _)| side(row) != Some(true));
            let fits = |(row, own): &&mut (AnswerRow, Standing)| {
                *own == standing && row.repeats > 0 && row.admits(self.listing, claim)
            };
            let Some((row, _)) = near.find(fits) else { return true };
            row.repeats -= 1;
            if self.sequence.is_some() {
                pairs.push(Pair { claim: claim.clone(), row: row.clone() });
            }
            false
        });
        (before - claims.len()) as u64
    }

    /// Compares rows and claims that agree in all their exact values.
    fn compare(&mut self, mut rows: Vec<(AnswerRow, Standing)>, mut claims: Vec<Claimed>) -> Result<()> {
        let outputs = &self.listing.outputs;
        rows.sort_by(|a, b| {
            outputs.iter().map(|place| &a.0.cells[place.value]).cmp(outputs.iter().map(|place| &b.0.cells[place.value]))
        });
        claims.sort_by(|a, b| a.cells.cmp(&b.cells));
        for (row, _) in &rows {
            for place in outputs.iter().filter(|place| place.ends != [place.value; 2]) {
                self.slack = widest_bound(row, place, self.slack);
            }
        }

        let mut pairs = Vec::new();
        self.pair(&mut rows, Standing::Required, &mut claims, &mut pairs);
        if rows.iter().any(|row| row.1 != Standing::Required) {
            let mut spare_rows = rows.clone();
            let mut spare_claims = claims.clone();
            self.pair(&mut spare_rows, Standing::Closing, &mut spare_claims, &mut Vec::new());
            self.opening[0] += self.pair(&mut spare_rows, Standing::Opening, &mut spare_claims, &mut Vec::new());
            let opening = self.pair(&mut rows, Standing::Opening, &mut claims, &mut pairs);
            self.opening[1] += opening;
            self.tied += opening + self.pair(&mut rows, Standing::Closing, &mut claims, &mut pairs);
            self.pair(&mut rows, Standing::Optional, &mut claims, &mut pairs);
        }
        if let Some(sequence) = &mut self.sequence {
            sequence.add(pairs, self.listing)?;
        }
        let unsettled = rows.iter().filter(|(row, _)| row.is_unsettled).map(|(row, _)| row.repeats);
        self.is_surely_wrong |= claims.len() as u64 > unsettled.fold(0, u64::saturating_add)
            || rows
                .iter()
                .any(|(row, standing)| *standing == Standing::Required && row.repeats > 0 && !row.is_unsettled);
        // Each claim is held against all the rows, so only the first few are.
        let is_explained = |claim| rows.iter().any(|(row, _)| row.may_stand_for(self.listing, claim));
        self.is_surely_wrong |= !claims.iter().take(EXAMPLES).all(is_explained);
        let unpaired = rows.iter().map(|(row, _)| row.repeats).fold(0, u64::saturating_add);
        self.is_surely_wrong |= self.has_fixed_rows && unpaired != claims.len() as u64;

        let mut extra = std::mem::take(&mut self.extra);
        let mut missing = std::mem::take(&mut self.missing);
        for claim in &claims {
            self.extra_nulls += u64::from(claim.cells.iter().all(|cell| *cell == Cell::Null));
            extra.add(1, || format!("{}: the answer has no row {}", claim.place, self.spell(claim.cells.clone())));
        }
        for (row, _) in rows.iter().filter(|(row, standing)| *standing == Standing::Required && row.repeats > 0) {
            missing.add(row.repeats, || {
                format!("the result lacks the row {}", self.spell(outputs.iter().map(|place| row.shown(place))))
            });
        }
        self.extra = extra;
        self.missing = missing;
        Ok(())
    }

    /// Compares an answer that has no limit. Both are sorted by their exact values.
    pub fn of_all(&mut self, mut rows: Sorted, mut claims: Sorted) -> Result<()> {
        while let Some(key) = rows.peek().into_iter().chain(claims.peek()).map(|next| next.0).min().map(<[u8]>::to_vec)
        {
            let mut bucket = Bucket::default();
            while let Some(row) = rows.take::<AnswerRow>(Some(&key))? {
                let standing = match (row.is_doubtful, row.is_passed) {
                    (true, _) => Standing::Optional,
                    (false, true) => Standing::Required,
                    (false, false) => Standing::Barred,
                };
                bucket.rows.push((row, standing));
            }
            while let Some(claim) = claims.take(Some(&key))? {
                bucket.claims.push(claim);
            }
            self.compare(bucket.rows, bucket.claims)?;
        }
        Ok(())
    }

    /// Compares an answer that has a limit. Gives a further reason if the ties are not right.
    pub fn of_top(&mut self, top: Top, limit: Limit, claims: Vec<Claimed>) -> Result<Option<String>> {
        let listing = self.listing;
        let window = top.window(limit);
        let standing = |row: &AnswerRow| {
            let first = row.sure_order(window.first()?, listing);
            let last = row.sure_order(window.last()?, listing);
            if first.is_lt() || last.is_gt() {
                None
            } else if last.is_eq() && top.threshold.is_some() && !limit.has_ties {
                Some(Standing::Closing)
            } else if first.is_eq() && limit.offset > 0 {
                Some(Standing::Opening)
            } else {
                Some(Standing::Required)
            }
        };
        let due =
            |wanted| window.iter().filter(|row| standing(row) == Some(wanted)).map(|row| row.repeats).sum::<u64>();
        let opening = due(Standing::Opening);
        let closing = due(Standing::Closing);

        let exact = || listing.outputs.iter().enumerate().filter(|(_, place)| place.is_exact());
        let mut buckets = BTreeMap::<Key, Bucket>::new();
        let unclaimed = top.first.iter().filter(|(_, is_claimed)| !is_claimed).map(|(row, _)| row);
        for row in top.claimed.iter().chain(unclaimed) {
            let Some(standing) = standing(row) else { continue };
            let key = exact().map(|(_, place)| row.cells[place.value].clone()).collect();
            buckets.entry(key).or_default().rows.push((row.clone(), standing));
        }
        for claim in claims {
            let key = exact().map(|(at, _)| claim.cells[at].clone()).collect();
            buckets.entry(key).or_default().claims.push(claim);
        }
        for bucket in buckets.into_values() {
            self.compare(bucket.rows, bucket.claims)?;
        }
        Ok(self.wrong_ties(&window, opening, closing))
    }

    /// Why the result has not the `opening` and `closing` rows that tie at the window's two ends, if it has not.
    fn wrong_ties(&self, window: &[AnswerRow], opening: u64, closing: u64) -> Option<String> {
        if self.tied == opening + closing {
            if (self.opening[0]..=self.opening[1]).contains(&opening) {
                return None;
            }
            return Some(format!(
                "of the rows that tie at the two ends, the answer has {opening} at its start and {closing} at its end, \
                 and the result has not"
            ));
        }
        let listing = self.listing;
        let example = window
            .last()
            .map(|row| self.spell(listing.outputs.iter().map(|place| row.shown(place))))
            .unwrap_or_default();
        if opening + closing == 1 && self.tied == 0 {
            return Some(format!("the result lacks the row {example}, or one that ties with it"));
        }
        let due = counted(opening + closing, "row");
        Some(format!("the answer has {due} that tie at its ends, such as {example}, and the result has {}", self.tied))
    }

    pub fn wrong_rows(&self) -> u64 {
        self.extra.count.saturating_add(self.missing.count)
    }

    pub fn has_only_surplus_nulls(&self) -> bool {
        self.extra_nulls == self.wrong_rows()
    }

    pub fn reasons(self) -> Vec<String> {
        let mut reasons = self.extra.into_reasons("that the answer lacks");
        reasons.extend(self.missing.into_reasons("that the result lacks"));
        reasons
    }
}
