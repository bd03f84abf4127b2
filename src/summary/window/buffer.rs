//! Recent tuples, held until enough newer ones let them enter the counters together.
//!
//! A slice of time whose weight is small beside all that is newer can be added up in a plain array
//! first, and then costs each cell one bucket and not one for each tuple. Only one slice straddles the
//! start of any range, so this adds at most half a slice to the error. Waiting also puts tuples in order.

use std::ops::Range;

use super::counter::Span;
use crate::summary::{Amounts, Folded};

#[derive(Clone)]
pub(crate) struct Buffer {
    capacity: usize,
    /// Half a slice may be this share of the weight after it.
    slack: f64,
    instants: Vec<u64>,
    /// The low and the high half of each tuple's form.
    halves: [Vec<u32>; 2],
    amounts: Vec<i64>,
    /// Each tuple's number in the order of arrival. Empty as long as they count up from `first`.
    numbers: Vec<u64>,
    first: u64,
    /// The sum of the amounts.
    weight: u128,
    sorted: bool,
    /// Where the last slice ended. A tuple before this is late.
    frontier: u64,
}

/// Tuples that enter the counters as one.
pub(crate) struct Slice<'a> {
    pub keys: Folded<'a>,
    pub amounts: &'a [i64],
    numbers: &'a [u64],
    first: u64,
    pub weight: u64,
    pub span: Span,
    pub is_late: bool,
}

impl Slice<'_> {
    /// A row's number in the order of arrival.
    pub fn number(&self, row: usize) -> u64 {
        self.numbers.get(row).copied().unwrap_or(self.first + row as u64)
    }
}

fn reorder<T: Copy>(values: &mut Vec<T>, order: &[u32]) {
    *values = order.iter().map(|&row| values[row as usize]).collect();
}

impl Buffer {
    /// Large enough for a slice to hit each of `width` cells several times, up to 40 MiB.
    pub fn capacity(width: usize, slack: f64) -> usize {
        if slack > 0.0 { ((32.0 * width as f64 / slack) as usize).clamp(1 << 16, 1 << 21) } else { 1 << 16 }
    }

    pub fn new(width: usize, slack: f64) -> Self {
        let capacity = Self::capacity(width, slack);
        Self {
            capacity,
            slack,
            instants: Vec::new(),
            halves: Default::default(),
            amounts: Vec::new(),
            numbers: Vec::new(),
            first: 0,
            weight: 0,
            sorted: true,
            frontier: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.instants.len()
    }

    /// How many more tuples to push before [`release`](Self::release).
    pub fn room(&self) -> usize {
        self.capacity - self.len()
    }

    /// The least number of a tuple that is still held.
    pub fn oldest_number(&self) -> Option<u64> {
        match self.numbers.iter().min() {
            Some(&least) => Some(least),
            None if self.len() > 0 => Some(self.first),
            None => None,
        }
    }

    fn list_numbers(&mut self) {
        if self.numbers.is_empty() {
            self.numbers.extend(self.first..self.first + self.len() as u64);
        }
    }

    /// `keys` are the halves of forms, and no amount is negative.
    pub fn push(&mut self, keys: &Folded, amounts: Amounts, instants: &[u64], rows: Range<usize>, first_number: u64) {
        let start = self.len();
        let numbers = first_number + rows.start as u64..first_number + rows.end as u64;
        if start == 0 {
            self.first = numbers.start;
        } else if !self.numbers.is_empty() || numbers.start != self.first + start as u64 {
            self.list_numbers();
            self.numbers.extend(numbers);
        }

        self.instants.extend_from_slice(&instants[rows.clone()]);
        let checked = &self.instants[start.saturating_sub(1)..];
        self.sorted &= checked.iter().zip(&checked[1..]).fold(true, |rising, (a, b)| rising & (a <= b));
        for (half, limbs) in self.halves.iter_mut().zip(keys.planes()) {
            half.extend_from_slice(&limbs[rows.clone()]);
        }
        match amounts {
            Amounts::Narrow(narrow) => {
                self.amounts.extend(narrow[rows.clone()].iter().map(|&amount| i64::from(amount)))
            }
            _ => self.amounts.extend(rows.clone().map(|row| amounts.at(row))),
        }
        self.weight += self.amounts[start..].iter().sum::<i64>() as u128;
    }

    fn sort(&mut self) {
        if !self.sorted {
            self.sorted = true;
            self.list_numbers();
            let mut order = Vec::from_iter(0..self.len() as u32);
            order.sort_by_key(|&row| self.instants[row as usize]);
            reorder(&mut self.instants, &order);
            for half in &mut self.halves {
                reorder(half, &order);
            }
            reorder(&mut self.amounts, &order);
            reorder(&mut self.numbers, &order);
        }
    }

    /// Drops the newest tuples if they are few and lie more than `gap` after the others, as from a wrong clock.
    pub fn drop_strays(&mut self, gap: u64) -> usize {
        let kept = self.len() - self.strays(gap);
        self.weight -= self.amounts.drain(kept..).sum::<i64>() as u128;
        for half in &mut self.halves {
            half.truncate(kept);
        }
        self.numbers.truncate(kept);
        self.instants.drain(kept..).len()
    }

    /// How many of the newest rows, fewer than half, lie more than `gap` past the others.
    pub fn strays(&mut self, gap: u64) -> usize {
        self.sort();
        let first = (self.len() / 2 + 1..self.len()).find(|&row| self.instants[row] - self.instants[row - 1] > gap);
        first.map_or(0, |first| self.len() - first)
    }

    /// The end of the slice that begins at `start`, and its weight.
    fn slice_from(&self, start: usize) -> (usize, u64) {
        const STRIDE: usize = 256;
        let first = self.instants[start];
        let allowed = if first < self.frontier {
            0
        } else {
            (self.weight as f64 * 2.0 * self.slack / (1.0 + 2.0 * self.slack)) as u64
        };
        let mut end = start;
        let mut weight = 0;
        // Whole strides are taken first, since their sums vectorise.
        let (strides, _) = self.amounts[start..].as_chunks::<STRIDE>();
        for amounts in strides {
            let sum = amounts.iter().sum::<i64>() as u64;
            if weight + sum > allowed || allowed == 0 {
                break;
            }
            end += STRIDE;
            weight += sum;
        }
        // Tuples of one instant always go together: that loses nothing.
        while end < self.len()
            && (self.instants[end] == first || (allowed > 0 && weight + self.amounts[end] as u64 <= allowed))
        {
            weight += self.amounts[end] as u64;
            end += 1;
        }
        (end, weight)
    }

    /// Hands over the older half of the tuples, or all of them.
    pub fn release(&mut self, all: bool, mut enter: impl FnMut(Slice)) {
        self.sort();
        let mut start = 0;
        let wanted = if all { self.len() } else { self.len() / 2 };
        while start < wanted {
            let (end, weight) = self.slice_from(start);
            let span = Span { start: self.instants[start], end: self.instants[end - 1] };
            enter(Slice {
                keys: Folded::halves(&self.halves[0][start..end], &self.halves[1][start..end]),
                amounts: &self.amounts[start..end],
                numbers: self.numbers.get(start..end).unwrap_or_default(),
                first: self.first + start as u64,
                weight,
                span,
                is_late: span.start < self.frontier,
            });
            start = end;
            self.weight -= u128::from(weight);
            self.frontier = self.frontier.max(span.end);
        }

        self.instants.drain(..start);
        for half in &mut self.halves {
            half.drain(..start);
        }
        self.amounts.drain(..start);
        self.first += start as u64;
        self.numbers.drain(..start.min(self.numbers.len()));
    }
}
