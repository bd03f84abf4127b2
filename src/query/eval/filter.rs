//! Finding the rows in which all of a filter's conditions hold, and taking columns through the filter.
//!
//! A condition on a dictionary stays coded. NULL is zero in the lowest limb, so it fails a filter as SQL requires.

use crate::column::{Column, LOW};
use crate::error::Error;
use crate::simd::{Backend, Mask};

/// Where no more than one row in so many is left, it is cheaper to visit those than to pass over all.
const SPARSE: usize = 5;

/// The rows that have passed a gate.
#[derive(Clone, Default)]
pub(super) struct Picks {
    /// For each row after the gate, the row before it from which that came.
    pub rows: Vec<u32>,
    mask: Mask,
    share: Share,
}

/// How many rows have passed.
#[derive(Clone, Copy, Default, PartialEq)]
enum Share {
    /// Few, or else the gate is a join. The mask means nothing.
    #[default]
    Listed,
    /// So many that it is quicker to go by the mask.
    Masked,
    /// Every row, and there is one.
    All,
}

impl Picks {
    /// Picks every row, and so takes all the memory that it will need.
    pub fn rehearse(&mut self, rows: usize) {
        self.rows = (0..rows as u32).collect();
        self.mask.keep_all(rows);
    }

    pub fn has_all(&self) -> bool {
        self.share == Share::All
    }

    pub fn pick_all(&mut self, rows: usize, backend: Backend) {
        self.filter(std::iter::empty(), rows, backend);
    }

    /// Picks those of `rows` rows in which every condition is true.
    pub fn filter<'c>(&mut self, conditions: impl Iterator<Item = &'c Column> + Clone, rows: usize, backend: Backend) {
        let is_quick = |condition: &&Column| condition.entries.as_ref().is_none_or(|own| Mask::is_quick_for(own.len()));
        self.mask.keep_all(rows);
        for condition in conditions.clone().filter(is_quick) {
            self.apply_to_mask(condition, backend);
        }

        let mut slow = conditions.filter(|condition| !is_quick(condition));
        let mut count = self.mask.count(backend);
        while count > rows / SPARSE
            && let Some(condition) = slow.next()
        {
            self.apply_to_mask(condition, backend);
            count = self.mask.count(backend);
        }
        self.share = match count {
            _ if count <= rows / SPARSE => Share::Listed,
            _ if count < rows => Share::Masked,
            _ => Share::All,
        };
        self.rows.resize(count, 0);
        self.mask.positions(&mut self.rows, backend);
        for condition in slow {
            if let Some(entries) = &condition.entries {
                self.keep_by_code(condition.plane(LOW), entries.plane(LOW));
            }
        }
    }

    fn apply_to_mask(&mut self, condition: &Column, backend: Backend) {
        match &condition.entries {
            Some(entries) => self.mask.keep_by_code(condition.plane(LOW), entries.plane(LOW), backend),
            None => self.mask.keep_true(condition.plane(LOW), backend),
        }
    }

    /// Every row is written, and only those that pass are counted, so that nothing branches on a value.
    fn keep_by_code(&mut self, codes: &[u32], truths: &[u32]) {
        let rows = &mut self.rows[..];
        let mut kept = 0;
        for at in 0..rows.len() {
            let row = rows[at];
            rows[kept] = row;
            kept += (truths[codes[row as usize] as usize] & 1) as usize;
        }
        self.rows.truncate(kept);
    }

    /// Makes `out` the picked rows of `whole`.
    pub fn narrow(&self, whole: &Column, out: &mut Column, backend: Backend) {
        if self.share == Share::Masked && whole.is_only_planes() {
            out.compress(whole, &self.mask, self.rows.len(), backend);
        } else {
            out.select(whole, &self.rows);
        }
    }
}

/// The first row in which a condition has failed and the others hold or have failed too, and why. No other failure can
/// change which rows pass. The conditions have no codes.
pub(super) fn first_failure<'c>(conditions: &[&'c Column]) -> Option<(u32, &'c Error)> {
    let may_hold = |condition: &Column, row: u32| {
        condition.limb(LOW, row as usize) != 0 || condition.failures.binary_search_by_key(&row, |&(own, _)| own).is_ok()
    };
    let matters = |row: u32| conditions.iter().all(|condition| may_hold(condition, row));
    let firsts = conditions.iter().filter_map(|condition| condition.failures.iter().find(|&&(row, _)| matters(row)));
    firsts.min_by_key(|&&(row, _)| row).map(|(row, reason)| (*row, &**reason))
}
