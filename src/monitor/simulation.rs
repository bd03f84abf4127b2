//! The real state machines and their real messages, with no network between them.

use std::collections::VecDeque;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::coordinator::Coordinator;
use super::message::Keying;
use super::site::Site;
use super::{Question, Terms, self_join};
use crate::column::{Cell, ColumnType};
use crate::error::{Error, Result};
use crate::field::{Fp, Seed, mix};
use crate::summary::Hashing;

/// A 32-bit key and a 32-bit time, as in the paper, with nothing for framing or authentication.
const FORWARDED_BYTES: u64 = 8;
const KEYS: usize = 100_000;

pub(super) struct Fleet {
    pub seed: Seed,
    pub coordinator: Coordinator,
    pub sites: Vec<Site>,
    /// A broadcast counts once for each site.
    pub bytes: u64,
}

pub(super) fn form_of(key: u64) -> Fp {
    Fp::new(mix(key + 1))
}

impl Fleet {
    pub fn site(seed: &Seed, number: usize, session: u64) -> Site {
        let keying = Keying { columns: vec![("key".into(), ColumnType::Integer)], is_weighted: false };
        Site::new(seed, &number.to_string(), keying, session.to_le_bytes())
    }

    pub fn new(terms: Terms, sites: usize, seed: u64) -> Result<Self> {
        let seed = Seed::new(blake3::hash(&seed.to_le_bytes()).into());
        let names = Vec::from_iter((0..sites).map(|number| number.to_string()));
        let coordinator = Coordinator::new(&seed, terms, &names, [0; 8])?;
        let sites = (0..sites).map(|number| Self::site(&seed, number, 1 + number as u64)).collect();
        Ok(Self { seed, coordinator, sites, bytes: 0 })
    }

    /// Carries messages until all is quiet. `carry` says how often each reaches, or leaves, a site.
    pub fn settle(&mut self, now: u64, mut carry: impl FnMut(usize, &[u8]) -> usize) {
        let Self { coordinator, sites, bytes, .. } = self;
        // Keys that cannot all be listed would keep it going for ever.
        for _ in 0..1000 {
            for (number, site) in sites.iter_mut().enumerate() {
                site.check(now);
                for message in std::mem::take(&mut site.channel.outbox) {
                    *bytes += message.len() as u64;
                    for _ in 0..carry(number, &message) {
                        let _ = coordinator.receive(now, &message);
                    }
                }
            }
            coordinator.tick(now);
            if coordinator.channel.outbox.is_empty() {
                break;
            }
            for message in std::mem::take(&mut coordinator.channel.outbox) {
                *bytes += (message.len() * sites.len()) as u64;
                for (number, site) in sites.iter_mut().enumerate() {
                    for _ in 0..carry(number, &message) {
                        let _ = site.receive(now, &message);
                    }
                }
            }
        }
    }

    /// Counts a row at a site, and returns whether the site then has something to say.
    pub fn arrive(&mut self, now: u64, site: usize, key: u64, amount: u64) -> bool {
        let site = &mut self.sites[site];
        site.arrive(now, form_of(key), amount, || vec![Cell::Number(key.into())]);
        site.check(now);
        !site.channel.outbox.is_empty()
    }

    /// The cells of each site that has begun to count.
    fn sketches(&self) -> impl Iterator<Item = &Vec<u64>> {
        self.sites.iter().filter_map(|site| Some(&site.counting.as_ref()?.counters.values))
    }

    /// The worst share by which an unreported key's exact count is over the threshold, or a reported key's estimate
    /// is under it.
    fn heavy_lag(&self, threshold: u64, hashing: &Hashing, exact: &[u64]) -> f64 {
        let heavy = &self.coordinator.heavy;
        let mut worst = 0;
        for (key, &count) in (0..).zip(exact) {
            if count > threshold && !heavy.contains_key(&form_of(key).get()) {
                worst = worst.max(count - threshold);
            }
        }
        for &form in heavy.keys() {
            let sum = |cell: usize| self.sketches().map(|values| values[cell]).sum::<u64>();
            if let Some(estimate) = hashing.cells_of(Fp::new(form)).map(sum).min() {
                worst = worst.max(threshold.saturating_sub(estimate));
            }
        }
        worst as f64 / threshold as f64
    }

    /// How far the coordinator's self-join size is from that of the sites' sketches, as a share of the latter.
    pub fn lag(&self, width: usize) -> f64 {
        let mut sums = Vec::new();
        for values in self.sketches() {
            sums.resize(values.len(), 0);
            for (sum, value) in sums.iter_mut().zip(values) {
                *sum += value;
            }
        }
        let truth = self_join::estimate(&self_join::lengths(&sums, width));
        (self_join::estimate(&self.coordinator.lengths) - truth).abs() / truth.max(1.0)
    }
}

/// The exact counts of the latest rows.
struct ExactWindow {
    rows: u64,
    keys: VecDeque<usize>,
    counts: Vec<u64>,
    sum_of_squares: u64,
}

impl ExactWindow {
    fn new(rows: u64) -> Self {
        Self { rows, keys: VecDeque::new(), counts: vec![0; KEYS + 1], sum_of_squares: 0 }
    }

    fn add(&mut self, key: usize) {
        self.keys.push_back(key);
        self.sum_of_squares += 2 * self.counts[key] + 1;
        self.counts[key] += 1;
        if self.keys.len() as u64 > self.rows
            && let Some(oldest) = self.keys.pop_front()
        {
            self.counts[oldest] -= 1;
            self.sum_of_squares -= 2 * self.counts[oldest] + 1;
        }
    }
}

/// A steady Zipf stream of one row a microsecond, each at a random site. The first window warms up.
pub struct Simulation {
    pub question: Question,
    pub sites: usize,
    /// The length of a window, in rows.
    pub window: u64,
    /// How many windows are measured after the first.
    pub windows: u64,
    pub epsilon: f64,
    pub delta: f64,
    pub theta: f64,
    pub skew: f64,
    pub seed: u64,
}

#[derive(Debug, Default)]
pub struct Outcome {
    /// The bytes of all messages, with authentication and 60 heartbeats a window.
    pub bytes: u64,
    /// What sending every row would have taken.
    pub forwarded_bytes: u64,
    /// The synchronisations of part of the sketch.
    pub partial_rounds: u64,
    /// The synchronisations of all of it.
    pub full_rounds: u64,
    /// The worst share by which the self-join size was off the sketches' own; or by which a key's exact
    /// count passed the threshold unreported, or a reported key's estimate fell below it. θ bounds it.
    pub worst_lag: f64,
    /// For the self-join size: the mean distance from the exact value, as a share of the total squared.
    pub mean_error: f64,
}

impl Simulation {
    pub fn run(&self) -> Result<Outcome> {
        let Self { question, sites, window, epsilon, delta, theta, .. } = *self;
        let ranks =
            rand_distr::Zipf::new(KEYS as f64, self.skew).map_err(|_| Error::usage("--skew must be 0 or more"))?;
        if !(60..=1 << 28).contains(&window) || !(1..=1 << 20).contains(&self.windows) {
            return Err(Error::usage("a simulation needs at least one window, of 60 to 2^28 rows"));
        }
        let length = Duration::from_micros(window);
        let terms = Terms { question, window: length, epsilon, delta, theta, heartbeat: length / 60 };
        let mut fleet = Fleet::new(terms, sites, self.seed)?;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let hashing = terms.hashing(&fleet.seed);
        let mut exact = ExactWindow::new(window);

        let mut worst_lag = 0.0_f64;
        let mut total_error = 0.0;
        let mut looks = 0.0;
        for row in 0..window * (self.windows + 1) {
            let now = 1000 * row;
            if row == 0 || row == window {
                fleet.settle(now, |_, _| 1);
                fleet.bytes = 0;
                fleet.coordinator.partial_rounds = 0;
                fleet.coordinator.full_rounds = 0;
            }
            let key = random.sample(ranks) as usize;
            exact.add(key);
            let is_look = row % (window / 600).max(1) == 0;
            if fleet.arrive(now, random.random_range(0..sites), key as u64, 1) || is_look {
                fleet.settle(now, |_, _| 1);
                fleet.coordinator.events.clear();
            }
            if !is_look || row < window {
                continue;
            }

            looks += 1.0;
            if let Question::Above(threshold) = question {
                worst_lag = worst_lag.max(fleet.heavy_lag(threshold, &hashing, &exact.counts));
            } else {
                worst_lag = worst_lag.max(fleet.lag(hashing.width));
                let error = self_join::estimate(&fleet.coordinator.lengths) - exact.sum_of_squares as f64;
                total_error += error.abs() / (window as f64).powi(2);
            }
        }
        Ok(Outcome {
            bytes: fleet.bytes,
            forwarded_bytes: FORWARDED_BYTES * window * self.windows,
            partial_rounds: fleet.coordinator.partial_rounds,
            full_rounds: fleet.coordinator.full_rounds,
            worst_lag,
            mean_error: total_error / looks,
        })
    }
}
