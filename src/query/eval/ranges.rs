//! Finding the ranges that hold a value, where any two are apart or one inside the other, as networks are.

/// No range.
pub(crate) const NONE: u32 = u32::MAX;
/// Marks an entry of the directory that points among the segments.
const SEARCH: u32 = 1 << 31;

/// Both ends are included. The number is the table's row.
pub(crate) type Span = (u128, u128, u32);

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
        spans.retain(|span| span.0 <= span.1);
        spans.sort_unstable_by_key(|&(first, last, _)| (first, !last));
        let (mut new, mut open) =
            (Self { starts: vec![0], innermost: vec![NONE], around: Vec::new() }, Vec::<Span>::new());
        for span in spans.into_iter().map(Some).chain([None]) {
            while let Some(ended) = open.pop_if(|top| top.1 < span.map_or(u128::MAX, |span| span.0)) {
                new.cut(ended.1 + 1, open.last().map_or(NONE, |top| top.2));
            }
            let Some(span) = span else { break };
            if let Some(top) = open.last() {
                (span.1 <= top.1).then_some(())?;
                new.around.resize(rows, NONE);
                new.around[span.2 as usize] = top.2;
            }
            new.cut(span.0, span.2);
            open.push(span);
        }
        Some(new)
    }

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
        found.iter_mut().for_each(|at| *at = self.innermost[*at as usize]);
    }
}

/// The same for values of 32 bits, with a directory by their top bits that mostly has the answer.
pub(crate) struct Directory {
    shift: u32,
    entries: Vec<u32>,
    segments: Vec<(u32, u32)>,
    /// The most segments that one entry covers.
    widest: usize,
    pub around: Vec<u32>,
}

impl Directory {
    /// Of the values from `base` on.
    pub fn new(spans: &[Span], base: u128, rows: usize) -> Option<Self> {
        let inside = spans
            .iter()
            .filter(|span| span.1 >= base)
            .map(|&(first, last, row)| (first.saturating_sub(base), (last - base).min(u32::MAX.into()), row));
        let Segments { starts, innermost, around } = Segments::new(inside.collect(), rows)?;
        let segments = Vec::from_iter(
            starts.into_iter().zip(innermost).map_while(|(start, row)| Some((u32::try_from(start).ok()?, row))),
        );
        let (shift, mut at) = (if segments.len() > 1 << 13 { 8 } else { 16 }, 0);
        let entry = |bucket: u32| {
            let next_starts_by = |at: usize, value: u32| segments.get(at + 1).is_some_and(|next| next.0 <= value);
            while next_starts_by(at, bucket << shift) {
                at += 1;
            }
            if next_starts_by(at, bucket << shift | ((1 << shift) - 1)) { SEARCH | at as u32 } else { segments[at].1 }
        };
        let entries = (0..=u32::MAX >> shift).map(entry).collect();
        let widest = segments.chunk_by(|a, b| a.0 >> shift == b.0 >> shift).map(|run| run.len() + 1).max().unwrap_or(1);
        Some(Self { shift, entries, segments, widest, around })
    }

    /// The searches of a block go a step at a time, with no branch on the values.
    pub fn find(&self, values: &[u32], found: &mut Vec<u32>) {
        const BLOCK: usize = 256;
        found.clear();
        found.extend(values.iter().map(|value| self.entries[(value >> self.shift) as usize]));
        let (segments, last) = (&self.segments[..], self.segments.len() - 1);
        for (found, values) in found.chunks_mut(BLOCK).zip(values.chunks(BLOCK)) {
            let (mut searches, mut count) = ([(0, 0, 0); BLOCK], 0);
            for (row, (&entry, &value)) in (0_u32..).zip(found.iter().zip(values)) {
                searches[count] = (row, value, entry ^ SEARCH);
                count += usize::from((SEARCH..NONE).contains(&entry));
            }
            for reach in (0..self.widest.next_power_of_two().ilog2()).rev().map(|power| 1 << power) {
                for (_, value, at) in &mut searches[..count] {
                    let next = (*at as usize + reach).min(last);
                    *at = std::hint::select_unpredictable(segments[next].0 <= *value, next as u32, *at);
                }
            }
            searches[..count].iter().for_each(|&(row, _, at)| found[row as usize] = segments[at as usize].1);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 40, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]
        #[test]
        fn every_network_around_an_address_is_found(networks in prop::collection::vec((any::<u32>(), 0..=32_u32), 0..60)) {
            let hosts = |length| u32::MAX.checked_shr(length).unwrap_or(0);
            let span = |(row, &(bits, length)): (u32, &(u32, u32))| { let bits = bits & 0xc003_0303; ((bits & !hosts(length)).into(), (bits | hosts(length)).into(), row) };
            let spans: Vec<Span> = (0..).zip(&networks).map(span).collect();
            let ends = spans.iter().flat_map(|span| [span.0 as u32, span.1 as u32]);
            let values: Vec<u32> = ends.flat_map(|end| [end.wrapping_sub(1), end, end.wrapping_add(1)]).collect();
            let (directory, segments) = (Directory::new(&spans, 0, spans.len()).unwrap(), Segments::new(spans.clone(), spans.len()).unwrap());
            let (mut quick, mut slow) = (Vec::new(), Vec::new());
            directory.find(&values, &mut quick);
            segments.find(&Vec::from_iter(values.iter().map(|&value| value.into())), &mut slow);
            for (found, around) in [(quick, directory.around), (slow, segments.around)] {
                for (&value, first) in values.iter().zip(found) {
                    let chain = std::iter::successors(Some(first), |&row| around.get(row as usize).copied());
                    let mut rows = Vec::from_iter(chain.take_while(|&row| row != NONE));
                    rows.sort();
                    let holds = |span: &&Span| (span.0..=span.1).contains(&value.into());
                    prop_assert_eq!(rows, Vec::from_iter(spans.iter().filter(holds).map(|span| span.2)));
                }
            }
        }
    }
}
