//! Matching a result's rows with an answer's.

use std::collections::BTreeMap;

use super::row::{AnswerRow, Claimed, admits};
use super::sequence::{Pair, Sequence};
use super::sorter::Sorted;
use super::top::Top;
use crate::column::{Cell, Key, float_of, render};
use crate::error::{Result, counted};
use crate::query::{Limit, Listing};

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
struct Examples(Vec<String>, u64);

impl Examples {
    fn add(&mut self, count: u64, words: impl FnOnce() -> String) {
        self.0.extend((self.0.len() < EXAMPLES).then(words));
        self.1 = self.1.saturating_add(count);
    }
}

pub(super) struct Comparison<'a> {
    listing: &'a Listing,
    extra: Examples,
    missing: Examples,
    /// The fewest and the most of the result's rows that can be opening ones, and the tied rows in all.
    opening: [u64; 2],
    tied: u64,
    /// The widest that any bound was, beside the tolerance.
    pub slack: f64,
    /// Whether the result differs in a way that no unsettled row explains.
    pub is_surely_wrong: bool,
    /// The rows that were paired off, if their order is checked.
    pub sequence: Option<Sequence>,
}

impl<'a> Comparison<'a> {
    pub fn new(listing: &'a Listing, sequence: Option<Sequence>) -> Self {
        Self {
            listing,
            extra: Examples::default(),
            missing: Examples::default(),
            opening: [0; 2],
            tied: 0,
            slack: 0.0,
            is_surely_wrong: false,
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
        let (before, mut start) = (claims.len(), 0);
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

    /// Rows and claims that agree in all their exact values.
    fn compare(&mut self, mut rows: Vec<(AnswerRow, Standing)>, mut claims: Vec<Claimed>) -> Result<()> {
        let outputs = &self.listing.outputs;
        rows.sort_by(|a, b| {
            outputs.iter().map(|place| &a.0.cells[place.value]).cmp(outputs.iter().map(|place| &b.0.cells[place.value]))
        });
        claims.sort_by(|a, b| a.cells.cmp(&b.cells));
        for ((row, _), place) in rows.iter().flat_map(|row| {
            outputs.iter().filter(|place| place.ends != [place.value; 2]).map(move |place| (row, place))
        }) {
            let size = |at: usize| {
                if let Cell::Number(number) = row.cells[at] {
                    place
                        .kind
                        .scale()
                        .map_or(float_of(number as i64), |scale| number as f64 / 10_f64.powi(scale.into()))
                } else {
                    f64::NAN
                }
            };
            let middle = Some(size(place.value)).filter(|value| value.is_finite()).unwrap_or(size(place.ends[0]));
            self.slack = place.ends.iter().fold(self.slack, |most, &end| most.max((size(end) - middle).abs()));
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
        let (mut extra, mut missing) = (std::mem::take(&mut self.extra), std::mem::take(&mut self.missing));
        claims.iter().for_each(|claim| {
            extra.add(1, || format!("{}: the answer has no row {}", claim.place, self.spell(claim.cells.clone())))
        });
        for (row, _) in rows.iter().filter(|(row, standing)| *standing == Standing::Required && row.repeats > 0) {
            missing.add(row.repeats, || {
                format!("the result lacks the row {}", self.spell(outputs.iter().map(|place| row.shown(place))))
            });
        }
        self.extra = extra;
        self.missing = missing;
        Ok(())
    }

    /// Of an answer without a limit. Both are sorted by their exact values.
    pub fn of_all(&mut self, mut rows: Sorted, mut claims: Sorted) -> Result<()> {
        while let Some(key) = rows.peek().into_iter().chain(claims.peek()).map(|next| next.0).min().map(<[u8]>::to_vec)
        {
            let standing = |row: AnswerRow| {
                let standing = match (row.is_doubtful, row.is_passed) {
                    (true, _) => Standing::Optional,
                    (false, true) => Standing::Required,
                    (false, false) => Standing::Barred,
                };
                (row, standing)
            };
            let own = std::iter::from_fn(|| rows.take(Some(&key)).transpose())
                .map(|row| row.map(standing))
                .collect::<Result<_>>()?;
            self.compare(own, std::iter::from_fn(|| claims.take(Some(&key)).transpose()).collect::<Result<_>>()?)?;
        }
        Ok(())
    }

    /// Of an answer with one. Gives a further reason if the ties are not right.
    pub fn of_top(&mut self, top: Top, limit: Limit, claims: Vec<Claimed>) -> Result<Option<String>> {
        let (listing, window) = (self.listing, top.window(limit));
        let standing = |row: &AnswerRow| {
            let (first, last) = (row.sure_order(window.first()?, listing), row.sure_order(window.last()?, listing));
            match (
                first.is_lt() || last.is_gt(),
                last.is_eq() && top.threshold.is_some() && !limit.has_ties,
                first.is_eq() && limit.offset > 0,
            ) {
                (true, ..) => None,
                (_, true, _) => Some(Standing::Closing),
                (_, _, true) => Some(Standing::Opening),
                _ => Some(Standing::Required),
            }
        };
        let due =
            |wanted| window.iter().filter(|row| standing(row) == Some(wanted)).map(|row| row.repeats).sum::<u64>();
        let (opening, closing) = (due(Standing::Opening), due(Standing::Closing));
        let (mut buckets, exact) = (BTreeMap::<Key, (Vec<_>, Vec<_>)>::new(), || {
            listing.outputs.iter().enumerate().filter(|(_, place)| place.is_exact())
        });
        let unclaimed = top.first.iter().filter(|(_, is_claimed)| !is_claimed).map(|(row, _)| row);
        for (row, standing) in top.claimed.iter().chain(unclaimed).filter_map(|row| Some((row, standing(row)?))) {
            buckets
                .entry(exact().map(|(_, place)| row.cells[place.value].clone()).collect())
                .or_default()
                .0
                .push((row.clone(), standing));
        }
        claims.into_iter().for_each(|claim| {
            buckets.entry(exact().map(|(at, _)| claim.cells[at].clone()).collect()).or_default().1.push(claim)
        });
        buckets.into_values().try_for_each(|(rows, claims)| self.compare(rows, claims))?;
        let example = window
            .last()
            .map(|row| self.spell(listing.outputs.iter().map(|place| row.shown(place))))
            .unwrap_or_default();
        Ok(match self.tied == opening + closing {
            true if (self.opening[0]..=self.opening[1]).contains(&opening) => None,
            true => Some(format!(
                "of the rows that tie at the two ends, the answer has {opening} at its start and {closing} at its end, and the result has not"
            )),
            false if opening + closing == 1 && self.tied == 0 => {
                Some(format!("the result lacks the row {example}, or one that ties with it"))
            }
            false => Some(format!(
                "the answer has {} that tie at its ends, such as {example}, and the result has {}",
                counted(opening + closing, "row"),
                self.tied
            )),
        })
    }

    pub fn wrong_rows(&self) -> u64 {
        self.extra.1.saturating_add(self.missing.1)
    }

    pub fn reasons(self) -> Vec<String> {
        let more = |Examples(shown, count): Examples, what: &str| {
            let rest = (count > shown.len() as u64).then(|| format!("{} {what} in all", counted(count, "row")));
            shown.into_iter().chain(rest)
        };
        more(self.extra, "that the answer lacks").chain(more(self.missing, "that the result lacks")).collect()
    }
}
