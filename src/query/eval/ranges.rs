//! Finding the ranges that hold a value, where any two are apart or one inside the other, as networks are.

/// No range.
pub(crate) const NONE: u32 = u32::MAX;
/// Marks an entry of the directory that points among the segments.
const SEARCH: u32 = 1 << 31;

/// The range of one of a table's rows. Both ends are included.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub first: u128,
    pub last: u128,
    pub row: u32,
}

/// The line of all values, cut where the innermost range changes.
pub(crate) struct Segments {
    starts: Vec<u128>,
    innermost: Vec<u32>,
    /// For each of the table's rows, the next range around it. Empty if there never is one.
    pub around: Vec<u32>,
}

impl Segments {
    /// `None` if two ranges overlap in part.
    pub fn new(mut spans: Vec<Span>, rows: usize) -> Option<Self> {
        spans.retain(|span| span.first <= span.last);
        spans.sort_unstable_by_key(|span| (span.first, !span.last));
        let mut new = Self { starts: vec![0], innermost: vec![NONE], around: Vec::new() };
        // The ranges around the value that has been reached, with the innermost on top.
        let mut open = Vec::new();
        for span in spans {
            new.close_before(span.first, &mut open);
            if let Some(outer) = open.last() {
                if span.last > outer.last {
                    return None;
                }
                new.around.resize(rows, NONE);
                new.around[span.row as usize] = outer.row;
            }
            new.cut(span.first, span.row);
            open.push(span);
        }
        new.close_before(u128::MAX, &mut open);
        Some(new)
    }

    /// Closes the open ranges that end before this value.
    fn close_before(&mut self, value: u128, open: &mut Vec<Span>) {
        while let Some(ended) = open.pop_if(|span| span.last < value) {
            self.cut(ended.last + 1, open.last().map_or(NONE, |outer| outer.row));
        }
    }

    /// Begins a segment, in the place of any that has the same start.
    fn cut(&mut self, start: u128, row: u32) {
        if self.starts.pop_if(|last| *last == start).is_some() {
            self.innermost.pop();
        }
        self.starts.push(start);
        self.innermost.push(row);
    }

    /// All the searches go a step at a time, so that their waits for memory overlap.
    pub fn find(&self, values: &[u128], found: &mut Vec<u32>) {
        found.clear();
        found.resize(values.len(), 0);
        let mut size = self.starts.len();
        while size > 1 {
            let half = size / 2;
            for (at, &value) in found.iter_mut().zip(values) {
                *at += half as u32 * u32::from(self.starts[*at as usize + half] <= value);
            }
            size -= half;
        }
        for at in found {
            *at = self.innermost[*at as usize];
        }
    }
}

/// Segments of values of 32 bits, with a directory by their top bits that mostly has the answer.
pub(crate) struct Directory {
    shift: u32,
    entries: Vec<u32>,
    segments: Vec<Segment>,
    /// The most segments that one entry covers.
    widest: usize,
    pub around: Vec<u32>,
}

struct Segment {
    start: u32,
    innermost: u32,
}

impl Directory {
    /// A directory of the 2^32 values from `base` on.
    pub fn new(spans: &[Span], base: u128, rows: usize) -> Option<Self> {
        let inside = spans.iter().filter(|span| span.last >= base).map(|span| Span {
            first: span.first.saturating_sub(base),
            last: (span.last - base).min(u32::MAX.into()),
            row: span.row,
        });
        let Segments { starts, innermost, around } = Segments::new(inside.collect(), rows)?;
        let narrowed = |(start, innermost): (u128, u32)| Some(Segment { start: start.try_into().ok()?, innermost });
        let segments = Vec::from_iter(starts.into_iter().zip(innermost).map_while(narrowed));

        let shift = if segments.len() > 1 << 13 { 8 } else { 16 };
        let next_starts_by = |at: usize, value: u32| segments.get(at + 1).is_some_and(|next| next.start <= value);
        let mut at = 0;
        let entry = |bucket: u32| {
            let first = bucket << shift;
            let last = first | ((1 << shift) - 1);
            while next_starts_by(at, first) {
                at += 1;
            }
            if next_starts_by(at, last) { SEARCH | at as u32 } else { segments[at].innermost }
        };
        let entries = (0..=u32::MAX >> shift).map(entry).collect();
        let buckets = segments.chunk_by(|a, b| a.start >> shift == b.start >> shift);
        let widest = buckets.map(|starts| starts.len() + 1).max().unwrap_or(1);
        Some(Self { shift, entries, segments, widest, around })
    }

    /// The searches of a block go a step at a time, with no branch on the values.
    pub fn find(&self, values: &[u32], found: &mut Vec<u32>) {
        const BLOCK: usize = 256;
        found.clear();
        found.extend(values.iter().map(|value| self.entries[(value >> self.shift) as usize]));
        let segments = &self.segments[..];
        let last = segments.len() - 1;
        for (found, values) in found.chunks_mut(BLOCK).zip(values.chunks(BLOCK)) {
            let mut searches = [(0, 0, 0); BLOCK];
            let mut count = 0;
            for (row, (&entry, &value)) in (0_u32..).zip(found.iter().zip(values)) {
                searches[count] = (row, value, entry ^ SEARCH);
                count += usize::from((SEARCH..NONE).contains(&entry));
            }
            for reach in (0..self.widest.next_power_of_two().ilog2()).rev().map(|power| 1 << power) {
                for (_, value, at) in &mut searches[..count] {
                    let next = (*at as usize + reach).min(last);
                    *at = std::hint::select_unpredictable(segments[next].start <= *value, next as u32, *at);
                }
            }
            for &(row, _, at) in &searches[..count] {
                found[row as usize] = segments[at as usize].innermost;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Few of the bits are kept, so that networks often nest.
    fn network(row: u32, bits: u32, length: u32) -> Span {
        let bits = bits & 0xc003_0303;
        let hosts = u32::MAX.checked_shr(length).unwrap_or(0);
        Span { first: (bits & !hosts).into(), last: (bits | hosts).into(), row }
    }

    fn check(spans: &[Span]) {
        let ends = spans.iter().flat_map(|span| [span.first as u32, span.last as u32]);
        let values = Vec::from_iter(ends.flat_map(|end| [end.wrapping_sub(1), end, end.wrapping_add(1)]));
        let directory = Directory::new(spans, 0, spans.len()).unwrap();
        let mut by_directory = Vec::new();
        directory.find(&values, &mut by_directory);
        let segments = Segments::new(spans.to_vec(), spans.len()).unwrap();
        let mut by_segments = Vec::new();
        segments.find(&Vec::from_iter(values.iter().map(|&value| value.into())), &mut by_segments);

        for (found, around) in [(by_directory, directory.around), (by_segments, segments.around)] {
            for (&value, first) in values.iter().zip(found) {
                let chain = std::iter::successors(Some(first), |&row| around.get(row as usize).copied());
                let mut rows = Vec::from_iter(chain.take_while(|&row| row != NONE));
                rows.sort();
                let holds = |span: &&Span| (span.first..=span.last).contains(&value.into());
                assert_eq!(rows, Vec::from_iter(spans.iter().filter(holds).map(|span| span.row)));
            }
        }
    }

    fn config() -> ProptestConfig {
        ProptestConfig { cases: 40, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() }
    }

    proptest! {
        #![proptest_config(config())]
        #[test]
        fn every_network_around_an_address_is_found(all in prop::collection::vec((any::<u32>(), 0..=32_u32), 0..60)) {
            check(&Vec::from_iter((0..).zip(all).map(|(row, (bits, length))| network(row, bits, length))));
        }
    }
}
