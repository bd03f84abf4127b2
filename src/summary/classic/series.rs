//! Small pictures of a series that arrives in order (the survey, §6.2).

use super::checked_epsilon;
use crate::error::{Error, Result};

/// A run of positions that a synopsis gives one height.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Piece {
    /// The positions, from 0.
    pub range: std::ops::Range<u64>,
    /// The height at each of them.
    pub height: f64,
}

/// A Haar wavelet: `amplitude` on the first half of its positions, and the negative on the second.
#[derive(Clone, Copy, Debug)]
struct Term {
    start: u64,
    level: u32,
    amplitude: f64,
    /// The constant term has no second half.
    constant: bool,
}

impl Term {
    /// Where it starts, where its sign turns, and where it ends.
    fn edges(&self) -> [u64; 3] {
        let length = 1 << self.level;
        let half = if self.constant { 0 } else { length / 2 };
        [self.start, self.start + half, self.start + length]
    }

    fn height_at(&self, position: u64) -> f64 {
        let [start, middle, end] = self.edges();
        if !(start..end).contains(&position) {
            0.0
        } else if position < middle || self.constant {
            self.amplitude
        } else {
            -self.amplitude
        }
    }
}

/// The best B Haar terms of a series, in O(B + log n) space (§6.2.1). It is padded with zeros to a power of two.
#[derive(Clone, Debug)]
pub struct Wavelets {
    terms: usize,
    best: Vec<Term>,
    /// The sums of the complete left halves whose right halves are still to come, by level.
    straddling: Vec<f64>,
    length: u64,
}

impl Wavelets {
    /// An empty synopsis of so many terms.
    pub fn new(terms: usize) -> Self {
        Self { terms, best: Vec::new(), straddling: vec![0.0; 64], length: 0 }
    }

    /// By Parseval, the squared error falls by each kept term's energy.
    fn keep_best(&mut self) {
        let energy = |term: &Term| term.amplitude.powi(2) * 2_f64.powi(term.level as i32);
        self.best.sort_by(|a, b| energy(b).total_cmp(&energy(a)));
        self.best.truncate(self.terms);
    }

    /// Appends 2^level positions that add up to `sum` and need no terms within them.
    fn append(&mut self, mut level: u32, mut sum: f64) {
        let start = self.length;
        self.length += 1 << level;
        while start >> level & 1 == 1 {
            let left = self.straddling[level as usize];
            level += 1;
            self.best.push(Term {
                start: start >> level << level,
                level,
                amplitude: (left - sum) / 2_f64.powi(level as i32),
                constant: false,
            });
            sum += left;
        }
        self.straddling[level as usize] = sum;
        if self.best.len() > self.terms.saturating_mul(2) {
            self.keep_best();
        }
    }

    /// Appends the next value.
    pub fn update(&mut self, value: f64) {
        self.append(0, value);
    }

    /// The series as the terms give it back.
    pub fn pieces(&self) -> Vec<Piece> {
        let mut padded = self.clone();
        while padded.length > 0 && !padded.length.is_power_of_two() {
            padded.append(padded.length.trailing_zeros(), 0.0);
        }
        let level = padded.length.max(1).ilog2();
        padded.best.push(Term {
            start: 0,
            level,
            amplitude: padded.straddling[level as usize] / 2_f64.powi(level as i32),
            constant: true,
        });
        padded.keep_best();

        let edges = padded.best.iter().flat_map(Term::edges).chain([0, self.length]);
        let mut cuts: Vec<_> = edges.filter(|&cut| cut <= self.length).collect();
        cuts.sort_unstable();
        cuts.dedup();
        let height_at = |position| padded.best.iter().map(|term| term.height_at(position)).sum();
        cuts.windows(2).map(|cut| Piece { range: cut[0]..cut[1], height: height_at(cut[0]) }).collect()
    }
}

/// The sums over a prefix of the series.
#[derive(Clone, Copy, Debug, Default)]
struct Prefix {
    length: u64,
    sum: f64,
    squares: f64,
}

impl Prefix {
    /// The squared error of one bucket from the end of `self` to the end of `longer`.
    fn error_to(self, longer: Self) -> f64 {
        let length = (longer.length - self.length).max(1) as f64;
        let sum = longer.sum - self.sum;
        (longer.squares - self.squares - sum.powi(2) / length).max(0.0)
    }
}

/// A way to cut a prefix into buckets.
#[derive(Clone, Debug, Default)]
struct Cut {
    error: f64,
    /// The end of each bucket; the last is the whole prefix.
    ends: Vec<Prefix>,
}

/// Prefixes whose least errors are all within the histogram's `growth` of the first one's.
#[derive(Clone, Debug)]
struct Run {
    first_error: f64,
    /// The best cut of its longest prefix.
    longest: Cut,
}

/// A histogram of B buckets whose squared error is within 1 + ε of the best (§6.2.2).
#[derive(Clone, Debug)]
pub struct Steps {
    growth: f64,
    /// The runs for one bucket, then those for two, and so on.
    runs: Vec<Vec<Run>>,
    whole: Prefix,
    /// Taken from every value, so that the squares do not swamp the differences.
    offset: f64,
}

impl Steps {
    /// An empty histogram of 1 to 1,024 buckets.
    pub fn new(buckets: usize, epsilon: f64) -> Result<Self> {
        if !(1..=1024).contains(&buckets) {
            return Err(Error::usage("a histogram has 1 to 1,024 buckets"));
        }
        let growth = (1.0 + checked_epsilon(epsilon)?).powf(1.0 / buckets as f64);
        Ok(Self { growth, runs: vec![Vec::new(); buckets], whole: Prefix::default(), offset: 0.0 })
    }

    /// Appends the next value.
    pub fn update(&mut self, value: f64) {
        if self.whole.length == 0 {
            self.offset = value;
        }
        let value = value - self.offset;
        self.whole = Prefix {
            length: self.whole.length + 1,
            sum: self.whole.sum + value,
            squares: self.whole.squares + value * value,
        };
        for buckets in 0..self.runs.len() {
            let fewer = if buckets == 0 { &[] } else { &self.runs[buckets - 1][..] };
            let cut = self.best_cut(fewer);
            match self.runs[buckets].last_mut() {
                Some(run) if cut.error <= self.growth * run.first_error => run.longest = cut,
                _ => self.runs[buckets].push(Run { first_error: cut.error, longest: cut }),
            }
        }
    }

    /// The best way to cut the whole series that adds one bucket to the cut of one of `runs`, or to none.
    fn best_cut(&self, runs: &[Run]) -> Cut {
        let error_with = |cut: &Cut| cut.error + cut.ends.last().copied().unwrap_or_default().error_to(self.whole);
        let mut best = &Cut::default();
        for run in runs {
            if error_with(&run.longest) < error_with(best) {
                best = &run.longest;
            }
        }
        let mut ends = Vec::with_capacity(best.ends.len() + 1);
        ends.extend(&best.ends);
        if best.ends.last().is_none_or(|end| end.length < self.whole.length) {
            ends.push(self.whole);
        }
        Cut { error: error_with(best), ends }
    }

    /// The buckets.
    pub fn pieces(&self) -> Vec<Piece> {
        let ends = self.runs.last().and_then(|runs| runs.last()).map_or(&[][..], |run| &run.longest.ends);
        let starts = [Prefix::default()].into_iter().chain(ends.iter().copied());
        starts
            .zip(ends)
            .map(|(start, end)| Piece {
                range: start.length..end.length,
                height: (end.sum - start.sum) / (end.length - start.length) as f64 + self.offset,
            })
            .collect()
    }
}
