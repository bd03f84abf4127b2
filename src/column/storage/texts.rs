//! Text that is put in the planes only once it is a key.

use super::planes::{Column, LENGTH_SHIFT, MARK};

impl Column {
    /// Sets every row's text, but not its planes; [`spread`](Self::spread) does that. `bytes` is copied whole if
    /// `is_dense`, which is faster where little of it lies between the fields.
    #[inline(always)]
    pub fn set_texts(&mut self, bytes: &[u8], fields: impl Iterator<Item = std::ops::Range<usize>>, is_dense: bool) {
        self.plane_mut(MARK);
        self.text.extend_from_slice(if is_dense { bytes } else { &[] });
        let mut longest = 0;
        for ((field, start), mark) in fields.zip(&mut self.text_starts).zip(&mut self.planes[MARK]) {
            *mark = (field.len() as u32) << LENGTH_SHIFT;
            longest = longest.max(field.len());
            *start = if is_dense { field.start } else { self.text.len() };
            match bytes.get(field.start..).and_then(<[u8]>::first_chunk::<32>) {
                _ if is_dense => {}
                // A copy of fixed size needs no call.
                Some(window) if field.len() <= window.len() => {
                    self.text.extend_from_slice(window);
                    self.text.truncate(*start + field.len());
                }
                _ => self.text.extend_from_slice(&bytes[field]),
            }
        }
        self.longest_text = longest;
        self.is_unspread = true;
    }

    /// Sets a row's text to what `write` appends, but not its planes.
    #[inline]
    pub fn write_text(&mut self, row: usize, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.text.len();
        write(&mut self.text);
        let length = (self.text.len() - start).min(Self::MAX_TEXT);
        self.text_starts[row] = start;
        self.longest_text = self.longest_text.max(length);
        self.is_unspread = true;
        self.plane_mut(MARK)[row] = (length as u32) << LENGTH_SHIFT;
    }

    /// All the bytes that its texts lie in, and where each starts.
    pub fn text_buffer(&self) -> (&[u8], &[usize]) {
        (&self.text, &self.text_starts)
    }

    pub fn is_spread(&self) -> bool {
        !self.is_unspread && self.entries.is_none()
    }

    /// Fills the planes from the text, two at a time.
    pub fn spread(&mut self) {
        if !std::mem::take(&mut self.is_unspread) {
            return;
        }
        let rows = self.len();
        let [marks, limbs @ ..] = &mut self.planes;
        let pairs = limbs.as_chunks_mut::<2>().0.iter_mut().take(self.longest_text.div_ceil(8));
        for (offset, [low, high]) in (0..).step_by(8).zip(pairs) {
            low.resize(rows, 0);
            high.resize(rows, 0);
            for (((low, high), &start), &mark) in low.iter_mut().zip(high).zip(&self.text_starts).zip(&*marks) {
                let rest = self.text.get(start + offset..).unwrap_or_default();
                let word = rest.first_chunk().map_or_else(
                    || rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
                    |&bytes| u64::from_le_bytes(bytes),
                );
                let kept = ((mark >> LENGTH_SHIFT) as usize).saturating_sub(offset).min(8);
                let word = word & !(u64::MAX << (4 * kept) << (4 * kept));
                *low = word as u32;
                *high = (word >> 32) as u32;
            }
        }
        self.drop_zero_planes();
    }

    pub(in crate::column) fn measure_texts(&mut self) {
        self.longest_text = (self.planes[MARK].iter().fold(0, |most, &mark| mark.max(most)) >> LENGTH_SHIFT) as usize;
    }
}
