//! A round: the coordinator asks some sites for figures, and adds up their reports.

use std::collections::BTreeSet;

use crate::error::Result;
use crate::monitor::message::{Figures, NamedKey, RowDrift, Wanted, unusable};
use crate::summary::Hashing;

/// What a round asks for.
pub(super) struct Agenda {
    pub wanted: Wanted,
    /// The keys that sites think may have become heavy.
    pub suspects: Vec<NamedKey>,
}

impl Agenda {
    pub fn without_suspects(wanted: Wanted) -> Self {
        Self { wanted, suspects: Vec::new() }
    }
}

pub(super) struct Round {
    pub number: u64,
    pub started: u64,
    pub agenda: Agenda,
    /// The sites that have yet to report.
    pub awaited: BTreeSet<usize>,
    /// The sum of the reported counts, for each cell that was asked for.
    pub counts: Vec<u64>,
    /// The sum of the reported drifts, for each row of the sketch.
    drifts: Vec<RowDrift>,
}

impl Round {
    pub fn new(number: u64, started: u64, agenda: Agenda, awaited: BTreeSet<usize>, hashing: &Hashing) -> Self {
        let cells = match &agenda.wanted {
            Wanted::Cells(cells) => cells.len(),
            _ => hashing.cells(),
        };
        let drifts = vec![RowDrift::default(); hashing.depth()];
        Self { number, started, agenda, awaited, counts: vec![0; cells], drifts }
    }

    pub fn wants_drifts(&self) -> bool {
        matches!(self.agenda.wanted, Wanted::Drifts | Wanted::DriftsOf(_))
    }

    pub fn add_report(&mut self, site: usize, figures: Figures) -> Result<()> {
        match figures {
            Figures::Counts(counts) if !self.wants_drifts() && counts.len() == self.counts.len() => {
                for (sum, count) in self.counts.iter_mut().zip(counts) {
                    *sum = sum.saturating_add(count);
                }
            }
            Figures::Drifts(drifts) if self.wants_drifts() && drifts.len() == self.drifts.len() => {
                for (sum, drift) in self.drifts.iter_mut().zip(drifts) {
                    sum.rise += drift.rise;
                    sum.fall += drift.fall;
                }
            }
            _ => return Err(unusable("it does not report what was asked")),
        }
        self.awaited.remove(&site);
        Ok(())
    }

    /// A cell's count over all sites, if it was asked for.
    pub fn count_of(&self, cell: usize) -> Option<u64> {
        match &self.agenda.wanted {
            Wanted::Cells(cells) => cells.binary_search(&(cell as u32)).ok().map(|at| self.counts[at]),
            _ => Some(self.counts[cell]),
        }
    }

    pub fn mean_drifts(&self, sites: usize) -> Vec<RowDrift> {
        let sites = sites as f64;
        self.drifts.iter().map(|sum| RowDrift { rise: sum.rise / sites, fall: sum.fall / sites }).collect()
    }
}
