//! How much memory the synopses of one query take, with their hidden sums. The estimates err on the large side.

use super::cells::BLOCK_ROWS;
use super::hidden::bands::Band;
use super::variants::buckets::BUFFER_BYTES;
use super::{HiddenId, HiddenKind, HiddenSum, KeyCounts, Layout, Scheme};
use crate::column::{Column, Footprint};

/// The bands of one sum of floats that are allowed for. They span 19 powers of ten in both signs.
const BANDS: usize = 8;
/// The secrets of one key column in one form.
const FORM_BYTES: usize = 384;
/// PIRS-2 has a table of powers for each byte of a limb.
const POWERS_BYTES: usize = 4 * 256 * size_of::<u64>();
/// A block of forms, or the secrets of the layers.
const BLOCK_BYTES: usize = 5 << 10;
/// The chains of one aggregate, and their copies.
const CHAINS_BYTES: usize = 2 << 10;

impl Layout {
    /// The layout of each hidden sum that a stream may come to need.
    fn hidden_layouts(&self) -> impl Iterator<Item = Self> {
        let of_kind = |kind, count| std::iter::repeat_n(HiddenId { aggregate: 0, kind }.layout(self), count);
        let band = HiddenKind::Band(Band { is_negative: false, level: 0 });
        of_kind(HiddenKind::Null, 2 * self.counted.len()).chain(of_kind(band, BANDS * self.banded.len()))
    }

    /// What adds tuples to one record.
    fn adders_footprint(&self) -> Footprint {
        let limbs: usize = self.keys.iter().map(|&kind| Column::planes_of(kind)).sum();
        let form = FORM_BYTES * self.keys.len();
        let basis = if self.scheme == Scheme::Pirs2 { POWERS_BYTES * limbs } else { form };
        let wide = if self.wide.is_empty() { 0 } else { form };
        let mut fixed = self.repetitions * (BLOCK_BYTES + basis + wide + CHAINS_BYTES * self.aggregates);
        if !self.extras.is_empty() {
            let words = self.extras.cell_words(&self.keys, self.aggregates).iter().sum::<usize>() + self.aggregates + 8;
            fixed += BLOCK_BYTES + 2 * form + BLOCK_ROWS * words * size_of::<u64>();
        }
        Footprint { fixed, each_row: (self.aggregates + 2 * usize::from(!self.wide.is_empty())) * size_of::<u64>() }
    }

    /// What one worker needs to add tuples to the query's records.
    pub fn footprint(&self) -> Footprint {
        let mut own = self.adders_footprint();
        own.fixed += self.keys.len() * (FORM_BYTES + size_of::<Column>());
        if self.extras.tolerance.is_some() {
            own.fixed += BUFFER_BYTES;
        }
        // The keys of the rows that a hidden sum takes are copied.
        if !self.counted.is_empty() || !self.banded.is_empty() {
            own.each_row += self.keys.iter().map(|&kind| Column::row_bytes(kind)).sum::<usize>() + 4 * size_of::<u64>();
        }
        own + self.hidden_layouts().map(|hidden| hidden.adders_footprint()).sum()
    }

    /// What a period keeps for good: the query's record, and the fingerprints of its hidden sums.
    pub fn period_bytes(&self) -> f64 {
        let prints = 80 * self.repetitions;
        let hidden = self.hidden_layouts().count() * (size_of::<HiddenSum>() + prints);
        self.extras.bytes(&self.keys, self.aggregates) + (256 + prints * self.aggregates + hidden) as f64
    }

    /// The most that [`Hidden::spare_bytes`](super::Hidden::spare_bytes) can be for a period.
    pub fn spare_bytes(&self) -> f64 {
        let by_key = 2 * self.counted.len() * self.most_keys * KeyCounts::BYTES_FOR_A_KEY;
        by_key as f64 + self.hidden_layouts().map(|hidden| hidden.extras.bytes(&self.keys, 1)).sum::<f64>()
    }
}
