//! Distinct keys under deletions (the survey, §5.2.4).
//!
//! Flajolet and Martin's bits become sums of amounts, each times a secret factor of its key. A cell is
//! zero again once its keys have cancelled, and otherwise only by a chance of 1/p.

use super::contract::{Arrival, Parameters, Summary};
use crate::error::Result;
use crate::field::{Fp, mix};
use crate::summary::{Bounds, With, stored};
use crate::synopsis::{Grid, levels};

/// A standard error of 2%.
const LEVELS: Grid = Grid { groups: 0, layers: 1024, buckets: 32 };

#[derive(Clone)]
pub(crate) struct Survivors {
    sums: Vec<Fp>,
}

impl Summary for Survivors {
    const TAG: &str = "survivors";
    const WITH: With = With::Distinct;

    type Stored = stored::Survivors;
    type Question<'a> = ();
    type Answer = Bounds;

    fn start(parameters: &Parameters) -> Result<Option<Self>> {
        // Without a weight, nothing can be deleted.
        if !parameters.is_weighted {
            return Ok(None);
        }
        Ok(Some(Self { sums: vec![Fp::ZERO; LEVELS.cells()] }))
    }

    fn from_stored(stored: stored::Survivors) -> Result<Self> {
        Ok(Self { sums: stored.sums })
    }

    fn to_stored(&self) -> Result<stored::Survivors> {
        Ok(stored::Survivors { sums: self.sums.clone() })
    }

    fn update(&mut self, arrival: &Arrival) {
        for group in arrival.groups {
            let hash = mix(group.form().get());
            self.sums[levels::place(&LEVELS, hash)] += Fp::new(mix(hash)) * Fp::from_signed(group.amount);
        }
    }

    fn merge(&mut self, other: &Self) -> Result<()> {
        for (ours, &theirs) in self.sums.iter_mut().zip(&other.sums) {
            *ours += theirs;
        }
        Ok(())
    }

    /// The keys whose total is not zero, with a 99% interval.
    fn answer(&self, (): ()) -> Bounds {
        let count = levels::count(&LEVELS, self.sums.iter().map(|&sum| sum != Fp::ZERO));
        Bounds::new(count.estimate.into(), count.lower.into(), count.upper.unwrap_or(u64::MAX).into())
    }

    fn is_sound(&self) -> bool {
        self.sums.len() == LEVELS.cells()
    }
}
