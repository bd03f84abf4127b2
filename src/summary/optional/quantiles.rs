//! Quantiles of a value, with certain bounds.

use super::contract::{Arrival, Parameters, Summary};
use crate::error::Result;
use crate::summary::classic::{GreenwaldKhanna, Quantile};
use crate::summary::{With, stored};

impl Summary for GreenwaldKhanna {
    const TAG: &str = "quantiles";
    const WITH: With = With::Quantiles;
    const GROUPS: usize = 0;

    type Stored = stored::Quantiles;
    type Question<'a> = f64;
    type Answer = Option<Quantile>;

    fn start(parameters: &Parameters) -> Result<Option<Self>> {
        Self::new(parameters.epsilon.min(0.5)).map(Some)
    }

    fn from_stored(stored: stored::Quantiles) -> Result<Self> {
        Ok(stored.into())
    }

    fn to_stored(&self) -> Result<stored::Quantiles> {
        Ok(self.clone().into())
    }

    fn update(&mut self, arrival: &Arrival) {
        let Some(values) = arrival.values else { return };
        let numbers = (0..values.len()).filter(|&row| !values.is_null(row)).map(|row| values.number(row));
        match values.narrow() {
            Some(limbs) => self.update_words(limbs.iter().map(|&limb| limb.into())),
            None if values.bits() < 64 => self.update_words(numbers.map(|number| number as i64)),
            None => numbers.for_each(|number| self.update(number)),
        }
    }

    fn merge(&mut self, other: &Self) -> Result<()> {
        Self::merge(self, other);
        Ok(())
    }

    fn answer(&self, share: f64) -> Option<Quantile> {
        self.quantile(share)
    }

    fn settle(&mut self) {
        Self::settle(self);
    }
}
