//! A table whose cells each hold several sums, of which only those in use take memory.

use std::collections::BTreeMap;

use crate::field::{Fp, LINE_WORDS, Line};
use crate::simd::Backend;

/// Rows whose lines, 16 KiB of them, stay in the first-level cache.
pub(super) const BLOCK_ROWS: usize = 256;

/// What one word of a cell sums.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Word {
    /// An aggregate, or after the last of them the fault flag.
    Value(u16),
    Check,
    /// What the text past the 64th byte adds to the placing form, and to the term.
    Tails(u8),
    /// A key's column and plane.
    Limb(u16, u8),
    /// A key's column, plane and bit.
    Bit(u16, u8, u8),
    /// What the tail of one column adds to the placing form.
    Digest(u16),
    /// A key's column, and a piece of its tail.
    Piece(u16, u16),
}

/// Canonical: each word that is not zero in every cell.
pub(crate) type Sums = BTreeMap<Word, Vec<Fp>>;

#[derive(Clone, Default)]
pub(crate) struct Cells {
    /// Each word's slot. They are given out in the order of first use.
    words: BTreeMap<Word, usize>,
    /// For every [`LINE_WORDS`] words, one cache line in each cell.
    lines: Vec<Vec<Line>>,
}

impl Cells {
    /// The word's line, and its place in that.
    fn slot(&mut self, word: Word, cells: usize) -> (usize, usize) {
        let next = self.words.len();
        let slot = *self.words.entry(word).or_insert(next);
        self.lines.resize_with(self.words.len().div_ceil(LINE_WORDS), || vec![Line::default(); cells]);
        (slot / LINE_WORDS, slot % LINE_WORDS)
    }

    fn add_sums(&mut self, sums: Sums) {
        for (word, values) in sums {
            let (line, index) = self.slot(word, values.len());
            for (cell, value) in self.lines[line].iter_mut().zip(values) {
                cell.0[index] = (Fp::new(cell.0[index]) + value).get();
            }
        }
    }

    pub fn sums(&self) -> Sums {
        let column = |slot: usize| {
            self.lines[slot / LINE_WORDS].iter().map(|cell| Fp::new(cell.0[slot % LINE_WORDS])).collect::<Vec<_>>()
        };
        let all = self.words.iter().map(|(&word, &slot)| (word, column(slot)));
        all.filter(|(_, values)| values.iter().any(|&value| value != Fp::ZERO)).collect()
    }

    pub fn add(&mut self, other: &Self) {
        self.add_sums(other.sums());
    }

    pub fn retain(&mut self, is_kept: impl Fn(Word) -> bool) {
        let mut sums = self.sums();
        sums.retain(|&word, _| is_kept(word));
        *self = sums.into();
    }

    /// Makes every sum zero, and keeps the memory.
    pub fn clear(&mut self) {
        for cells in &mut self.lines {
            cells.fill(Line::default());
        }
    }

    pub fn minus(&self, other: &Self) -> Sums {
        let mut negated = other.sums();
        for value in negated.values_mut().flatten() {
            *value = -*value;
        }
        let mut difference = self.clone();
        difference.add_sums(negated);
        difference.sums()
    }

    pub fn fits(&self, cells: usize) -> bool {
        self.lines.iter().all(|line| line.len() == cells)
    }
}

impl From<Sums> for Cells {
    fn from(sums: Sums) -> Self {
        let mut cells = Self::default();
        cells.add_sums(sums);
        cells
    }
}

impl PartialEq for Cells {
    fn eq(&self, other: &Self) -> bool {
        self.sums() == other.sums()
    }
}

/// The words of one line of addends that are not zero, as bits.
#[derive(Clone, Copy, Default)]
struct Written {
    /// Those that this block has set.
    fresh: u8,
    /// Those that the block before left behind.
    stale: u8,
}

/// What a block of rows adds, turned from columns into the lines that cells are made of.
#[derive(Clone, Default)]
pub(super) struct Addends {
    lines: Vec<Vec<Line>>,
    written: Vec<Written>,
    /// For each layer, each row's cell.
    pub targets: Vec<[u32; BLOCK_ROWS]>,
}

impl Addends {
    #[inline]
    pub fn set(&mut self, table: &mut Cells, cells: usize, word: Word, values: impl ExactSizeIterator<Item = u64>) {
        let (line, index) = table.slot(word, cells);
        if self.lines.len() <= line {
            self.lines.resize(line + 1, vec![Line::default(); BLOCK_ROWS]);
            self.written.resize(line + 1, Written::default());
        }
        self.written[line].fresh |= 1 << index;
        for (row, value) in self.lines[line].iter_mut().zip(values) {
            row.0[index % LINE_WORDS] = value;
        }
    }

    /// Adds each row's lines to its cell in every layer.
    pub fn scatter(&mut self, backend: Backend, table: &mut Cells, rows: usize) {
        let lines = self.lines.iter_mut().zip(&mut self.written).zip(&mut table.lines);
        for ((addends, Written { fresh, stale }), cells) in lines {
            if *fresh == 0 {
                continue;
            }
            for index in (0..LINE_WORDS).filter(|index| (*stale & !*fresh) >> index & 1 == 1) {
                for row in addends.iter_mut() {
                    row.0[index] = 0;
                }
            }
            let (fours, others) = self.targets.as_chunks::<4>();
            for four in fours.iter() {
                backend.add_lines(rows, cells, addends, four.each_ref().map(|layer| &layer[..]));
            }
            for layer in others.iter() {
                backend.add_lines(rows, cells, addends, [layer]);
            }
            *stale = *fresh;
            *fresh = 0;
        }
    }
}
