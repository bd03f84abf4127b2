//! The first rows of an answer, and among all that tie with the last of those, the ones that a result has.

use std::cmp::Ordering;

use super::folds::as_words;
use super::row::{AnswerRow, AnswerRows, Claimed, admits, ends, order_of};
use crate::column::{Cell, Column, ColumnType, MARK, NULL, hash_rows};
use crate::query::{Limit, Listing};

/// A result's rows, by the hash of their exact values.
#[derive(Default)]
pub(super) struct Claims {
    pub rows: Vec<Claimed>,
    pub by_hash: foldhash::HashMap<u64, Vec<usize>>,
}

impl Claims {
    /// Whether the server may have ranked an unsettled row among the result's, or among those that it skipped.
    pub fn may_hang_on_unsettled(&self, rows: &AnswerRows, limit: Limit) -> bool {
        if rows.link.unsettled.is_none() {
            return false;
        }
        let unsettled = Vec::from_iter((0..rows.len).filter(|&row| rows.is_unsettled(row)));
        if unsettled.is_empty() {
            return false;
        }
        let mut hashes = Vec::new();
        hash_rows(rows.exact(), rows.len, &mut hashes);
        limit.offset > 0 || unsettled.iter().any(|&row| self.by_hash.contains_key(&hashes[row]))
    }
}

#[derive(Default)]
pub(super) struct Top {
    /// Each with whether it is in `claimed` too.
    pub first: Vec<(AnswerRow, bool)>,
    pub claimed: Vec<AnswerRow>,
    /// The last row within the limit, once there are enough.
    pub threshold: Option<AnswerRow>,
    /// The lengths of the two lists when they were last cut.
    pruned: usize,
    near: Vec<u32>,
    words: Vec<i64>,
    hashes: Vec<u64>,
    gathered: Vec<Column>,
}

impl Top {
    /// The rows that may not come after the threshold, by the first key alone.
    fn find_near(&mut self, rows: &AnswerRows) {
        self.near.clear();
        let Some((threshold, (place, direction))) = self.threshold.as_ref().zip(rows.listing.order.first()) else {
            return self.near.extend(0..rows.len as u32);
        };
        let side = usize::from(direction.is_descending);
        // Twice the tolerance, once for each of the two rows.
        let edge = ends(place, threshold.cell())[1 - side].clone();
        let edge = ends(place, |_| edge.clone())[1 - side].clone();
        let column = rows.columns[place.ends[side]];
        let all = 0..rows.len as u32;
        match (as_words(column, &mut self.words), &edge) {
            (Some(words), &Cell::Number(edge)) if let Ok(edge) = i64::try_from(edge) => {
                let flip = if direction.is_descending { -1 } else { 0 };
                let null = if direction.has_nulls_first || place.ends[side] != place.value {
                    edge
                } else if direction.is_descending {
                    i64::MIN
                } else {
                    i64::MAX
                };
                words
                    .iter_mut()
                    .zip(column.plane(MARK))
                    .for_each(|(word, &mark)| *word = if mark == NULL { null } else { *word });
                for (start, block) in (0..).step_by(64).zip(words.chunks(64)) {
                    if block.iter().fold(false, |any, word| any | (word ^ flip <= edge ^ flip)) {
                        self.near.extend(
                            (start..).zip(block).filter(|(_, word)| **word ^ flip <= edge ^ flip).map(|(row, _)| row),
                        );
                    }
                }
            }
            _ => self.near.extend(all.filter(|&row| {
                order_of(&column.cell(row as usize), &edge, *direction).is_le()
                    || (place.ends[side] != place.value && column.is_null(row as usize))
            })),
        }
    }

    pub fn take(&mut self, rows: &AnswerRows, limit: Limit, claims: Option<&Claims>) {
        self.find_near(rows);
        let near = std::mem::take(&mut self.near);
        let listing = rows.listing;
        if claims.is_some() {
            let exact = rows.exact();
            if near.len() < rows.len {
                self.gathered.resize(exact.clone().count(), Column::new(ColumnType::Integer));
                for (own, whole) in self.gathered.iter_mut().zip(exact) {
                    own.gather(whole, &near);
                }
                hash_rows(self.gathered.iter(), near.len(), &mut self.hashes);
            } else {
                hash_rows(exact, near.len(), &mut self.hashes);
            }
        }
        for (at, row) in near.iter().map(|&row| row as usize).enumerate() {
            let cell = |column: usize| rows.columns[column].cell(row);
            let order = |threshold: &AnswerRow| {
                listing
                    .order
                    .iter()
                    .map(|(place, direction)| order_of(&cell(place.value), &threshold.cells[place.value], *direction))
                    .find(|order| order.is_ne())
            };
            let is_first =
                self.threshold.as_ref().map_or(Some(Ordering::Less), order).map_or(limit.has_ties, Ordering::is_lt);
            let fits = |claimed: &Claimed| {
                listing.outputs.iter().zip(&claimed.cells).all(|(place, claimed)| admits(place, cell, claimed))
            };
            let is_claimed = claims.is_some_and(|claims| {
                claims.by_hash.get(&self.hashes[at]).is_some_and(|all| all.iter().any(|&at| fits(&claims.rows[at])))
            });
            if is_first || is_claimed {
                let own = rows.row(row);
                if is_claimed && own.is_passed {
                    self.claimed.push(own.clone());
                }
                if is_first && own.is_passed {
                    self.first.push((own, is_claimed));
                }
                if self.first.len() + self.claimed.len() > 2 * self.pruned + 256 {
                    self.prune(listing, limit);
                }
            }
        }
        self.near = near;
    }

    /// Sorts the first rows, and drops those that can no longer matter.
    pub fn prune(&mut self, listing: &Listing, limit: Limit) {
        self.first.sort_by(|a, b| a.0.order(&b.0, listing));
        let wanted = limit.count.saturating_add(limit.offset);
        let mut seen = 0_u64;
        let last = self.first.iter().position(|(row, _)| {
            seen = seen.saturating_add(row.repeats);
            seen >= wanted
        });
        if let Some(last) = last {
            let threshold = self.threshold.insert(self.first[last].0.clone());
            let ties = self.first[last + 1..]
                .iter()
                .take_while(|(row, _)| limit.has_ties && row.order(threshold, listing).is_eq())
                .count();
            self.first.truncate(last + 1 + ties);
            self.claimed.retain(|row| row.sure_order(threshold, listing).is_le());
        }
        self.claimed.sort_unstable();
        self.claimed.dedup_by(|later, first| {
            let is_same = later.cells == first.cells;
            if is_same {
                first.repeats = first.repeats.saturating_add(later.repeats);
            }
            is_same
        });
        self.pruned = self.first.len() + self.claimed.len();
    }

    pub fn merge(&mut self, other: Self) {
        self.first.extend(other.first);
        self.claimed.extend(other.claimed);
    }

    /// After pruning: the rows between the offset and the limit, as often as each stands there.
    pub fn window(&self, limit: Limit) -> Vec<AnswerRow> {
        let end = if limit.has_ties && limit.count > 0 { u64::MAX } else { limit.offset.saturating_add(limit.count) };
        let mut seen = 0_u64;
        let mut inside = Vec::new();
        for (row, _) in &self.first {
            let start = seen.max(limit.offset);
            seen = seen.saturating_add(row.repeats);
            if seen.min(end) > start {
                inside.push(AnswerRow { repeats: seen.min(end) - start, ..row.clone() });
            }
        }
        inside
    }
}
