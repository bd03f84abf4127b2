//! Quantiles from a sorted list of values, each with bounds on its rank. See the survey, §5.1.1.

use serde::{Deserialize, Serialize};

use super::{Quantile, checked_epsilon, rank_of};
use crate::error::Result;
use crate::summary::stored::{self, Ranked};

/// Quantiles whose ranks are certainly within ε of the count, from O(log(εn) / ε) values.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "stored::Quantiles", into = "stored::Quantiles")]
pub struct GreenwaldKhanna {
    epsilon: f64,
    /// Rising. It always has the least and the greatest value, with their exact ranks.
    ranked: Vec<Ranked>,
    /// Sorting a batch and merging it in is far cheaper than inserting its values one by one.
    pending: Vec<i128>,
    /// Pending values that came as a column of narrow numbers, which sort faster.
    words: Vec<i64>,
}

impl From<stored::Quantiles> for GreenwaldKhanna {
    fn from(stored: stored::Quantiles) -> Self {
        Self { epsilon: stored.epsilon, ranked: stored.ranked, pending: stored.pending, words: Vec::new() }
    }
}

impl From<GreenwaldKhanna> for stored::Quantiles {
    fn from(summary: GreenwaldKhanna) -> Self {
        let GreenwaldKhanna { epsilon, ranked, mut pending, words } = summary;
        pending.extend(words.into_iter().map(i128::from));
        Self { epsilon, ranked, pending }
    }
}

fn count(ranked: &[Ranked]) -> u64 {
    ranked.last().map_or(0, |last| last.greatest)
}

/// Both summaries as one, whose gaps are the sums of theirs; then as few of its values as `epsilon` needs.
fn combine(a: &[Ranked], b: &[Ranked], epsilon: f64) -> Vec<Ranked> {
    let widest = (2.0 * epsilon * (count(a) + count(b)) as f64) as u64;
    let sides = [a, b];
    let mut taken = [0, 0];
    let mut kept: Vec<Ranked> = Vec::new();
    while taken[0] < a.len() || taken[1] < b.len() {
        let is_from_b =
            a.get(taken[0]).is_none_or(|ours| b.get(taken[1]).is_some_and(|theirs| theirs.value < ours.value));
        let side = usize::from(is_from_b);
        let own = sides[side][taken[side]];

        // Its rank rises by the number of the other side's values that come before it.
        let other = sides[1 - side];
        let passed = taken[1 - side];
        let least = own.least + passed.checked_sub(1).map_or(0, |before| other[before].least);
        let greatest = own.greatest + other.get(passed).map_or(count(other), |after| after.greatest - 1);
        let next = Ranked { value: own.value, least, greatest };

        // The last value can go if its neighbours are near enough without it.
        if matches!(kept[..], [.., before, _] if next.greatest - before.least <= widest) {
            kept.pop();
        }
        kept.push(next);
        taken[side] += 1;
    }
    kept
}

/// Some of the sorted values with their exact ranks. The rest would be dropped again.
fn thinned<T: Copy + Eq + Into<i128>>(sorted: &[T], epsilon: f64) -> Vec<Ranked> {
    let step = ((epsilon * sorted.len() as f64) as usize).max(1);
    let mut start = 0;
    let mut batch = Vec::new();
    while let Some(&value) = sorted.get(start) {
        let end = start + sorted[start..].partition_point(|&other| other == value);
        let ranks = (start + 1..end).step_by(step).chain([end]).map(|rank| rank as u64);
        batch.extend(ranks.map(|rank| Ranked { value: value.into(), least: rank, greatest: rank }));
        start = end.max((start + step / 2).min(sorted.len() - 1));
    }
    batch
}

/// Sorts by digits, where the values span few enough for that to beat comparing them.
fn sort_words(words: &mut Vec<i64>) {
    const DIGIT_BITS: usize = 11;
    let (least, greatest) =
        words.iter().fold((i64::MAX, i64::MIN), |(low, high), &word| (low.min(word), high.max(word)));
    let bits = 64 - greatest.abs_diff(least).leading_zeros() as usize;
    if bits > 4 * DIGIT_BITS {
        return words.sort_unstable();
    }
    let mut sorted = vec![0; words.len()];
    for shift in (0..bits).step_by(DIGIT_BITS) {
        let digit = |word: i64| ((word - least) >> shift) as usize % (1 << DIGIT_BITS);
        let mut starts = [0; 1 << DIGIT_BITS];
        for &word in &*words {
            starts[digit(word)] += 1;
        }
        // Each digit's count becomes the place where its words start.
        let mut before = 0;
        for start in &mut starts {
            before += std::mem::replace(start, before);
        }
        for &word in &*words {
            sorted[starts[digit(word)]] = word;
            starts[digit(word)] += 1;
        }
        std::mem::swap(words, &mut sorted);
    }
}

impl GreenwaldKhanna {
    /// An empty summary.
    pub fn new(epsilon: f64) -> Result<Self> {
        Ok(Self { epsilon: checked_epsilon(epsilon)?, ranked: Vec::new(), pending: Vec::new(), words: Vec::new() })
    }

    /// Adds a value.
    #[inline]
    pub fn update(&mut self, value: i128) {
        self.pending.push(value);
        if self.pending.len() >= (4 * self.ranked.len()).max(4096) {
            self.settle();
        }
    }

    pub(crate) fn update_words(&mut self, words: impl Iterator<Item = i64>) {
        self.words.extend(words);
        if self.words.len() >= (4 * self.ranked.len()).max(1 << 15) {
            self.settle();
        }
    }

    pub(crate) fn settle(&mut self) {
        self.pending.sort_unstable();
        sort_words(&mut self.words);
        for batch in [thinned(&self.pending, self.epsilon), thinned(&self.words, self.epsilon)] {
            if !batch.is_empty() {
                self.ranked = combine(&self.ranked, &batch, self.epsilon);
            }
        }
        self.pending.clear();
        self.words.clear();
    }

    /// Adds another summary. The error stays within the larger ε.
    pub fn merge(&mut self, other: &Self) {
        self.epsilon = self.epsilon.max(other.epsilon);
        self.pending.extend(&other.pending);
        self.words.extend(&other.words);
        self.ranked = combine(&self.ranked, &other.ranked, self.epsilon);
        self.settle();
    }

    /// The least value with `share` of all at or below it; `None` without any value.
    pub fn quantile(&self, share: f64) -> Option<Quantile> {
        let mut settled = self.clone();
        settled.settle();
        let ranked = &settled.ranked;
        let rank = rank_of(share, count(ranked));
        let nearest =
            ranked.iter().min_by_key(|entry| entry.least.abs_diff(rank).max(entry.greatest.abs_diff(rank)))?;
        let below = ranked.iter().rfind(|entry| entry.greatest <= rank)?;
        let above = ranked.iter().find(|entry| entry.least >= rank)?;
        Some(Quantile { estimate: nearest.value, lower: below.value, upper: above.value })
    }

    /// The values that it holds.
    pub fn size(&self) -> usize {
        self.ranked.len() + self.pending.len() + self.words.len()
    }
}
