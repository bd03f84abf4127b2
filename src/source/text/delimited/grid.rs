//! Splitting regular delimited text into fields, 64 bytes at a time.
//!
//! Each block of bytes becomes masks with a bit for each byte. A grid accepts only text of which `split_record` would
//! make the same fields, and leaves any other to it.

use std::ops::Range;

use wide::u8x16;

use crate::simd::Backend;
use crate::source::encoding::Dialect;

/// The mask of the places in a block that hold this byte.
#[inline(always)]
fn positions(block: &[u8x16; 4], byte: u8) -> u64 {
    let part = |index: usize| u64::from(block[index].simd_eq(u8x16::splat(byte)).to_bitmask()) << (16 * index);
    part(0) | part(1) | part(2) | part(3)
}

/// The state of the quotes from one block to the next.
struct Quotes {
    /// All ones if the last block ended inside quotes, and otherwise zero.
    inside: u64,
    /// These are 1 if a quote may open at the next block's first byte, and if one has closed just before it.
    may_open: u64,
    has_closed: u64,
    /// This is zero as long as every quote opens or closes a whole field, and none holds a line break.
    misplaced: u64,
}

impl Quotes {
    /// Gives those of the delimiters and newlines in `ends` that lie outside quotes.
    #[inline(always)]
    fn outside(&mut self, block: &[u8x16; 4], ends: u64, newlines: u64) -> u64 {
        let quotes = positions(block, b'"');
        let returns = positions(block, b'\r');
        // A byte is quoted if the number of quotes up to it is odd.
        let quoted = [1, 2, 4, 8, 16, 32].iter().fold(quotes, |parity, shift| parity ^ parity << shift) ^ self.inside;
        let opening = quotes & quoted;
        let closing = quotes & !quoted;
        let ends = ends & !quoted;

        // A doubled quote closes, and opens again at once.
        let may_open = (ends | closing) << 1 | self.may_open;
        let after_closing = closing << 1 | self.has_closed;
        self.misplaced |= newlines & quoted | opening & !may_open;
        self.misplaced |= after_closing & !(ends | opening | returns);

        self.inside = (quoted as i64 >> 63) as u64;
        self.may_open = (ends | closing) >> 63;
        self.has_closed = closing >> 63;
        ends
    }
}

/// Text whose lines each have the same number of fields.
#[derive(Clone, Default)]
pub(super) struct Grid {
    /// Where each field starts, and then where the text ends. Entries past those are stale.
    starts: Vec<u32>,
    pub rows: usize,
    pub has_quotes: bool,
}

impl Grid {
    /// `bytes` end with a newline. False if a line is blank or ragged, or a quote is out of place.
    pub fn scan(&mut self, backend: Backend, dialect: &Dialect, bytes: &[u8], width: usize) -> bool {
        // The backend brings the instructions that count and clear bits.
        backend.vectorised(
            #[inline(always)]
            move || self.scan_blocks(dialect, bytes, width),
        )
    }

    #[inline(always)]
    fn scan_blocks(&mut self, dialect: &Dialect, bytes: &[u8], width: usize) -> bool {
        self.has_quotes = !dialect.escaped && memchr::memchr(b'"', bytes).is_some();
        if self.starts.len() < bytes.len() + 128 {
            self.starts.resize(bytes.len() + 128, 0);
        }
        let (blocks, rest) = bytes.as_chunks::<64>();
        let mut last = [0; 64];
        last[..rest.len()].copy_from_slice(rest);

        let mut count = 1;
        let mut lines = 0;
        let mut quotes = Quotes { inside: 0, may_open: 1, has_closed: 0, misplaced: 0 };
        for (index, block) in blocks.iter().chain([&last]).enumerate() {
            let block: [u8x16; 4] = bytemuck::cast(*block);
            let newlines = positions(&block, dialect.newline);
            let mut ends = positions(&block, dialect.delimiter) | newlines;
            if self.has_quotes {
                ends = quotes.outside(&block, ends, newlines);
            }
            lines += newlines.count_ones() as usize;
            // Writing eight at a time, needed or not, keeps the branches predictable.
            let found = ends.count_ones() as usize;
            for eight in self.starts[count..count + 64].as_chunks_mut::<8>().0.iter_mut().take(found.div_ceil(8)) {
                for start in eight {
                    *start = 64 * index as u32 + ends.trailing_zeros() + 1;
                    ends &= ends.wrapping_sub(1);
                }
            }
            count += found;
        }

        self.rows = lines;
        let ends_line = |row: usize| bytes[self.starts[(row + 1) * width] as usize - 1] == dialect.newline;
        quotes.misplaced == 0 && count - 1 == lines * width && (0..lines).all(ends_line)
    }

    /// Whether a row may be nothing but separators.
    pub fn has_empty_row(&self, width: usize, has_returns: bool) -> bool {
        let starts = self.starts.iter().step_by(width).take(self.rows + 1);
        starts
            .clone()
            .zip(starts.skip(1))
            .any(|(start, end)| (end - start) as usize <= width + usize::from(has_returns))
    }

    /// One column's fields. The last column's may end in `\r`.
    #[inline(always)]
    pub fn column(&self, column: usize, width: usize) -> impl Iterator<Item = Range<usize>> {
        self.starts[column..]
            .windows(2)
            .step_by(width)
            .take(self.rows)
            .map(|pair| pair[0] as usize..pair[1] as usize - 1)
    }

    pub fn field(&self, index: usize) -> Range<usize> {
        self.starts[index] as usize..self.starts[index + 1] as usize - 1
    }
}

#[cfg(test)]
mod tests {
    use rand::seq::IndexedRandom;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::source::text::delimited::tokenizer::split_record;

    #[test]
    fn the_grid_agrees_with_the_careful_splitter_or_declines() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(2);
        let good = ["", "abc", "1234567", "\"a,b\"", "\"\"", "\"say \"\"hi\"\"\""];
        let odd = ["5\" disk", "\"a\nb\"", "\"a\"b", "\n", "a,b", "\""];
        let mut grid = Grid::default();
        let mut accepted = 0;
        for _ in 0..5000 {
            let mut text = String::new();
            for field in 0..3 * rng.random_range(1..20) {
                text += if rng.random_bool(0.02) { odd } else { good }.choose(&mut rng).unwrap();
                text.push(if field % 3 == 2 { '\n' } else { ',' });
            }
            if grid.scan(Backend::best(), &Dialect::CSV, text.as_bytes(), 3) {
                let mut fields = Vec::new();
                let mut at = 0;
                for row in 1..=grid.rows {
                    at = split_record(&Dialect::CSV, text.as_bytes(), at, true, &mut fields).unwrap().next;
                    assert_eq!(fields.len(), 3 * row, "{text}");
                }
                assert_eq!(at, text.len());
                for (index, field) in fields.iter().enumerate() {
                    assert_eq!(grid.field(index), field.start as usize..field.end as usize, "{text}");
                }
                accepted += 1;
            }
        }
        assert!(accepted > 2000, "{accepted}");
    }
}
