//! How many sensors the witnesses stand for, below and above each of their values.

use super::gauge::{Gauge, LEVELS};
use super::part::{Pile, Slot};
use super::{Number, Request};

/// The likeliest count, given how many sketches have each level set. Unlike the papers' formula it is
/// right for small counts, and like it, it only falls when a bit is cleared.
fn flajolet(sketches: u32, hits: &[u32; LEVELS]) -> f64 {
    let chance_of = |level: usize| 1.0 / (2_u64 << level.min(LEVELS - 2)) as f64;
    let hits = hits.map(f64::from);
    let unset: f64 = (0..LEVELS).map(|level| chance_of(level) * (f64::from(sketches) - hits[level])).sum();
    let unset = unset.max(1e-12);

    // The load is the count for each sketch. The score, which is the likelihood's derivative, is convex and falls, so
    // Newton's steps rise to its root from this point below it.
    let mut load = hits.iter().sum::<f64>() / f64::midpoint(unset, sketches.into());
    while load > 0.0 {
        let mut score = -unset;
        let mut slope = 0.0;
        for (level, &hits) in hits.iter().enumerate() {
            if hits > 0.0 {
                let chance = chance_of(level);
                let odds = 1.0 / (load * chance).exp_m1();
                score += hits * chance * odds;
                slope += hits * chance * chance * odds * (1.0 + odds);
            }
        }
        load += score / slope;
        if score / slope < 1e-6 * load {
            break;
        }
    }
    load * f64::from(sketches)
}

struct Entry {
    value: Number,
    slot: Slot,
}

/// Estimates the sensors behind no run of equal values, behind the first, behind the first two, and so on.
fn running_estimates<'a>(gauge: Gauge, runs: impl Iterator<Item = &'a [Entry]>, is_rising: bool) -> Vec<f64> {
    let mut hits = [0; LEVELS];
    let mut estimate = 0.0;
    let mut estimates = vec![estimate];
    for run in runs {
        let before = hits;
        for entry in run {
            match (entry.slot, is_rising) {
                (Slot::Own(_), _) => hits[0] += 1,
                (Slot::Least(cell), true) | (Slot::Greatest(cell), false) => hits[cell as usize % LEVELS] += 1,
                _ => {}
            }
        }
        if hits != before {
            estimate = match gauge {
                Gauge::Exact => hits[0].into(),
                Gauge::Sampled(chance) => f64::from(hits[0]) / chance,
                Gauge::Sketched(sketches) => flajolet(sketches, &hits),
            };
        }
        estimates.push(estimate);
    }
    estimates
}

pub(super) struct Census {
    pub gauge: Gauge,
    /// The witnesses' different values, in rising order.
    pub values: Vec<Number>,
    /// For each position in `values`, and for the end: the sensors with an earlier value.
    pub below: Vec<f64>,
    /// For each of those positions: the sensors with that value or a later one.
    pub from: Vec<f64>,
}

impl Census {
    pub fn of(request: &Request, pile: &Pile) -> Self {
        let gauge = request.gauge();
        let mut entries =
            Vec::from_iter(pile.slots.iter().map(|(&slot, witness)| Entry { value: witness.value, slot }));
        entries.sort_unstable_by_key(|entry| entry.value);
        let runs = entries.chunk_by(|a, b| a.value == b.value);
        let below = running_estimates(gauge, runs.clone(), true);
        let mut from = running_estimates(gauge, runs.clone().rev(), false);
        from.reverse();
        Self { gauge, values: runs.map(|run| run[0].value).collect(), below, from }
    }

    /// The complementary check, FM3's CheckSum: the least that the two sides of any value add up to.
    pub fn accounted_for(&self) -> f64 {
        self.below.iter().zip(&self.from).map(|(below, from)| below + from).fold(f64::MAX, f64::min)
    }

    /// Whether they fall short of so many sensors.
    pub fn is_short_of(&self, request: &Request, sensors: f64) -> bool {
        self.accounted_for() < ((1.0 - request.epsilon(sensors)) * sensors).floor()
    }

    /// The share of the sensors whose value comes before a position.
    pub fn share_below(&self, position: usize) -> f64 {
        self.below[position] / (self.below[position] + self.from[position]).max(1e-9)
    }
}
