//! Finding the fields of delimited text: 64 bytes at a time where the rows are regular, and byte by
//! byte where they are not.

use std::ops::Range;

use wide::u8x16;

use super::sample::{MOST_COLUMNS, too_long};
use crate::simd::Backend;
use crate::source::encoding::Dialect;

/// What stopped a record from being read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stop {
    /// It may go on in bytes that have not come yet.
    Unfinished,
    UnclosedQuote,
    TextAfterQuote,
    TooManyColumns,
}

impl Stop {
    pub fn explain(self) -> String {
        match self {
            Self::Unfinished => too_long(),
            Self::UnclosedQuote => ": a quote is never closed; the file may be cut short, so export it again".into(),
            Self::TextAfterQuote => {
                ": text follows a closing quote; write a quote inside quotes as \"\", or use --tsv escaped".into()
            }
            Self::TooManyColumns => {
                format!(": more than the limit of {MOST_COLUMNS} columns; export only those that the query uses")
            }
        }
    }
}

/// Appends the fields of the record at `at`. Returns where the next begins, and the lines passed.
pub(super) fn split_record(
    dialect: &Dialect,
    bytes: &[u8],
    mut at: usize,
    at_end: bool,
    fields: &mut Vec<Range<u32>>,
) -> Result<(usize, u64), Stop> {
    let (first, mut lines) = (fields.len(), 1);
    let spaces = |from: usize| {
        bytes[from..].iter().take_while(|&&byte| byte == b' ' || (byte == b'\r' && dialect.newline == b'\n')).count()
    };
    loop {
        let (start, mut closed) = (at, None);
        at += if dialect.padded { spaces(at) } else { 0 };
        if !dialect.escaped && bytes.get(at) == Some(&b'"') {
            at += 1;
            while closed.is_none() {
                match bytes.get(at..).unwrap_or_default() {
                    [] => return Err(if at_end { Stop::UnclosedQuote } else { Stop::Unfinished }),
                    [b'\\', ..] if dialect.backslash_quotes => at += 1,
                    [b'"', b'"', ..] => at += 1,
                    [b'"', ..] => closed = Some(at + 1),
                    [byte, ..] => lines += u64::from(*byte == dialect.newline),
                }
                at += 1;
            }
            at += spaces(at);
        }
        let length = bytes[at..].iter().position(|&byte| byte == dialect.delimiter || byte == dialect.newline);
        let end = length.map_or(bytes.len(), |length| at + length);
        match (length, closed) {
            (None, _) if !at_end => return Err(Stop::Unfinished),
            (_, Some(_)) if end != at => return Err(Stop::TextAfterQuote),
            _ if fields.len() - first == MOST_COLUMNS => return Err(Stop::TooManyColumns),
            _ => {}
        }
        let last = bytes.get(end) != Some(&dialect.delimiter);
        let text_end = closed.unwrap_or(end - usize::from(last && bytes[start..end].ends_with(b"\r")));
        fields.push(start as u32..text_end as u32);
        at = bytes.len().min(end + 1);
        if last {
            return Ok((at, lines));
        }
    }
}

/// Whether a record is a line with nothing but space on it.
pub(super) fn is_blank(bytes: &[u8], record: &[Range<u32>]) -> bool {
    matches!(record, [only] if bytes[only.start as usize..only.end as usize].trim_ascii().is_empty())
}

#[inline(always)]
fn positions(block: &[u8x16; 4], byte: u8) -> u64 {
    let part = |index: usize| u64::from(block[index].simd_eq(u8x16::splat(byte)).to_bitmask()) << (16 * index);
    part(0) | part(1) | part(2) | part(3)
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
        // For the instructions that count and clear bits.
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
        let (mut count, mut lines, mut misplaced) = (1, 0, 0);
        // Carried from the block before: inside quotes; a quote may open; a quote has just closed.
        let (mut inside, mut may_open, mut has_closed) = (0_u64, 1, 0);
        for (index, block) in blocks.iter().chain([&last]).enumerate() {
            let block: [u8x16; 4] = bytemuck::cast(*block);
            let newlines = positions(&block, dialect.newline);
            let mut ends = positions(&block, dialect.delimiter) | newlines;
            if self.has_quotes {
                let quotes = positions(&block, b'"');
                let quoted =
                    [1, 2, 4, 8, 16, 32].iter().fold(quotes, |parity, shift| parity ^ parity << shift) ^ inside;
                let (opening, closing) = (quotes & quoted, quotes & !quoted);
                ends &= !quoted;
                let returns = positions(&block, b'\r');
                misplaced |= newlines & quoted | opening & !((ends | closing) << 1 | may_open);
                misplaced |= (closing << 1 | has_closed) & !(ends | opening | returns);
                (inside, may_open, has_closed) = ((quoted as i64 >> 63) as u64, (ends | closing) >> 63, closing >> 63);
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
        misplaced == 0 && count - 1 == lines * width && (0..lines).all(ends_line)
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

    #[test]
    fn the_grid_agrees_with_the_careful_splitter_or_declines() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(2);
        let good = ["", "abc", "1234567", "\"a,b\"", "\"\"", "\"say \"\"hi\"\"\""];
        let odd = ["5\" disk", "\"a\nb\"", "\"a\"b", "\n", "a,b", "\""];
        let (mut grid, mut accepted) = (Grid::default(), 0);
        for _ in 0..5000 {
            let mut text = String::new();
            for field in 0..3 * rng.random_range(1..20) {
                text += if rng.random_bool(0.02) { odd } else { good }.choose(&mut rng).unwrap();
                text.push(if field % 3 == 2 { '\n' } else { ',' });
            }
            if grid.scan(Backend::best(), &Dialect::CSV, text.as_bytes(), 3) {
                let (mut fields, mut at) = (Vec::new(), 0);
                for row in 1..=grid.rows {
                    at = split_record(&Dialect::CSV, text.as_bytes(), at, true, &mut fields).unwrap().0;
                    assert_eq!(fields.len(), 3 * row, "{text}");
                }
                assert_eq!(at, text.len());
                assert!(
                    fields
                        .iter()
                        .enumerate()
                        .all(|(index, field)| grid.field(index) == (field.start as usize..field.end as usize))
                );
                accepted += 1;
            }
        }
        assert!(accepted > 2000, "{accepted}");
    }
}
