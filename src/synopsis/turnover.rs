//! The counts of a synopsis from which rows have been taken out.
//!
//! Fingerprints and sums have signs, and so simply subtract. A count of rows has none, yet one part of a change log
//! may take out more than it puts in. So both ways are counted apart, and each count is their difference.

/// The counts of some rows.
#[derive(Clone, Debug, Default)]
pub(crate) struct Counts {
    pub tuples: u64,
    /// For each aggregate, the sum of its absolute values.
    pub absolute: Vec<u128>,
    /// For each aggregate too.
    pub nulls: Vec<u64>,
}

impl Counts {
    fn add(&mut self, other: &Self) {
        self.tuples = self.tuples.saturating_add(other.tuples);
        for (ours, &theirs) in self.absolute.iter_mut().zip(&other.absolute) {
            *ours = ours.saturating_add(theirs);
        }
        for (ours, &theirs) in self.nulls.iter_mut().zip(&other.nulls) {
            *ours = ours.saturating_add(theirs);
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Turnover {
    pub added: Counts,
    pub removed: Counts,
}

impl Turnover {
    /// For rows of which none has been taken out.
    pub fn of(added: Counts) -> Self {
        let aggregates = added.absolute.len();
        let removed = Counts { tuples: 0, absolute: vec![0; aggregates], nulls: vec![0; aggregates] };
        Self { added, removed }
    }

    pub fn fits(&self, aggregates: usize) -> bool {
        let fits = |counts: &Counts| counts.absolute.len() == aggregates && counts.nulls.len() == aggregates;
        fits(&self.added) && fits(&self.removed)
    }

    pub fn add(&mut self, other: &Self) {
        self.added.add(&other.added);
        self.removed.add(&other.removed);
    }

    /// Whether more of anything has been taken out than was put in.
    pub fn is_overdrawn(&self) -> bool {
        let Self { added, removed } = self;
        removed.tuples > added.tuples
            || removed.absolute.iter().zip(&added.absolute).any(|(removed, added)| removed > added)
            || removed.nulls.iter().zip(&added.nulls).any(|(removed, added)| removed > added)
    }
}
