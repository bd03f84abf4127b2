//! What is monitored, and how closely. The coordinator tells the sites.

use std::f64::consts::E;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::field::Seed;
use crate::summary::Hashing;
use crate::summary::window::Running;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Question {
    /// Which keys have this much weight in the window, over all sites?
    Above(u64),
    /// What is the sum of the squares of the keys' weights?
    SelfJoin,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Terms {
    pub question: Question,
    pub window: Duration,
    pub epsilon: f64,
    pub delta: f64,
    /// The share by which the answer may lag behind the sketches.
    pub theta: f64,
    /// A site that misses three heartbeats is silent.
    pub heartbeat: Duration,
}

impl Terms {
    pub(super) fn check(&self) -> Result<()> {
        let year = Duration::from_secs(366 * 86_400);
        if !(1e-4..1.0).contains(&self.epsilon) {
            return Err(Error::usage("--epsilon must be from 0.0001 to below 1"));
        }
        if !(1e-9..1.0).contains(&self.delta) {
            return Err(Error::usage("--delta must be from 1e-9 to below 1"));
        }
        if !(1e-3..1.0).contains(&self.theta) {
            return Err(Error::usage("--theta must be from 0.001 to below 1"));
        }
        if [self.window, self.heartbeat].iter().any(|time| time.is_zero() || *time > year) {
            return Err(Error::usage("--window and --heartbeat need a length of time, up to a year"));
        }
        if self.question == Question::Above(0) {
            return Err(Error::usage("--threshold must be at least 1"));
        }
        Ok(())
    }

    /// ε is split between the array and its counters as in the paper's Theorems 1 and 2.
    pub(super) fn hashing(&self, seed: &Seed) -> Hashing {
        let depth = -self.delta.ln();
        let width = E * (1.0 + self.epsilon) / self.epsilon;
        Hashing::new(&seed.child("rows", ""), depth.ceil() as usize, width.ceil() as usize)
    }

    pub(super) fn counters(&self, hashing: &Hashing) -> Running {
        let epsilon =
            if self.question == Question::SelfJoin { (1.0 + self.epsilon).sqrt() - 1.0 } else { self.epsilon };
        Running::new(hashing.cells(), self.window.as_nanos() as u64, epsilon)
    }

    /// Whether a site can keep its counters when its terms change from these to `other`.
    pub(super) fn counts_like(&self, other: &Self) -> bool {
        let shape = |terms: &Self| (terms.question == Question::SelfJoin, terms.window, terms.epsilon, terms.delta);
        shape(self) == shape(other)
    }
}
