//! A column, stored as the limbs that encode it.
//!
//! Each row is a mark and up to 16 limbs of 32 bits, and each limb position is a *plane*: an array
//! over the rows. A plane that would hold only zeros is left empty, so it costs no memory traffic and
//! no multiplication, and a key's limbs depend on its value alone.
//!
//! | Value | Mark | Limbs, lowest first |
//! | --- | --- | --- |
//! | NULL | 1 | zero |
//! | number | 2 if negative | the magnitude |
//! | address | 0 | the 128 bits XOR `::ffff:0:0`, so IPv4 fills one limb |
//! | text | length × 4 | the bytes, little-endian; those past the 64th are the *tail* |

use std::sync::Arc;

use crate::column::{Cell, ColumnType, IPV4_MAPPED};
use crate::error::Error;

pub(crate) const MARK: usize = 0;
/// The lowest limb, the one plane that is never left empty.
pub(crate) const LOW: usize = 1;
pub(crate) const HEAD_BYTES: usize = 64;
pub(crate) const PLANES: usize = LOW + HEAD_BYTES / 4;
pub(crate) const NUMBER_PLANES: usize = LOW + 4;

pub(crate) const NULL: u32 = 1;
pub(crate) const NEGATIVE: u32 = 2;
pub(super) const LENGTH_SHIFT: u32 = 2;

/// The limbs of a run of bytes, the last one padded with zeros.
pub(crate) fn limbs_of(bytes: &[u8]) -> impl Iterator<Item = u32> {
    let (whole, rest) = bytes.as_chunks();
    let padded = rest.iter().rev().fold(0, |limb, &byte| limb << 8 | u32::from(byte));
    let last = if rest.is_empty() { None } else { Some(padded) };
    whole.iter().map(|&limb| u32::from_le_bytes(limb)).chain(last)
}

#[derive(Clone)]
pub(crate) struct Column {
    pub(super) kind: ColumnType,
    pub(super) planes: [Vec<u32>; PLANES],
    pub(super) text: Vec<u8>,
    pub(super) text_starts: Vec<usize>,
    pub(super) longest_text: usize,
    /// The least and the greatest value, where whoever filled the column knows them and no row is NULL.
    pub bounds: Option<(i128, i128)>,
    /// If there are any, the lowest plane holds each row's position among them, and no other plane is in use.
    /// Only the evaluator is given such columns. The entries' text may be unspread.
    pub entries: Option<Arc<Column>>,
    /// Rows that have no value, in rising order, each with the reason. They read as NULL.
    pub failures: Vec<(u32, Arc<Error>)>,
    /// Its text is not yet in the planes. Only the evaluator is given such columns.
    pub(super) is_unspread: bool,
}

impl Column {
    /// The longest text whose length fits the mark.
    pub const MAX_TEXT: usize = (u32::MAX >> LENGTH_SHIFT) as usize;

    pub fn new(kind: ColumnType) -> Self {
        Self {
            kind,
            planes: Default::default(),
            text: Vec::new(),
            text_starts: Vec::new(),
            longest_text: 0,
            bounds: None,
            entries: None,
            failures: Vec::new(),
            is_unspread: false,
        }
    }

    /// How many planes a column of this type can fill.
    pub fn planes_of(kind: ColumnType) -> usize {
        if kind == ColumnType::Text { PLANES } else { NUMBER_PLANES }
    }

    /// The most bytes that a row takes. Text is counted to the end of its head, since longer ones mean fewer rows.
    pub fn row_bytes(kind: ColumnType) -> usize {
        let planes = Self::planes_of(kind) * size_of::<u32>();
        if kind == ColumnType::Text { planes + HEAD_BYTES + size_of::<usize>() } else { planes }
    }

    pub fn kind(&self) -> ColumnType {
        self.kind
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.planes[LOW].len()
    }

    /// Starts again with `rows` zeros, keeping the memory.
    pub fn reset(&mut self, rows: usize) {
        for plane in &mut self.planes {
            plane.clear();
        }
        self.text.clear();
        self.text_starts.clear();
        self.failures.clear();
        self.longest_text = 0;
        self.bounds = None;
        self.entries = None;
        self.is_unspread = false;
        self.resize(rows);
    }

    /// As [`reset`](Self::reset), but the lowest plane holds anything, and the caller must overwrite all of it. A text
    /// column is then good only for codes.
    pub fn reset_for_overwriting(&mut self, rows: usize) {
        let lowest = std::mem::take(&mut self.planes[LOW]);
        self.reset(0);
        self.planes[LOW] = lowest;
        self.planes[LOW].resize(rows, 0);
    }

    /// Becomes `rows` values that fill every plane, or only the lowest. Passing those through some code
    /// makes it allocate all that it ever will.
    pub fn saturate(&mut self, rows: usize, every_plane: bool) {
        self.reset(rows);
        let cell = match self.kind {
            _ if !every_plane => Cell::Number(1),
            ColumnType::Text => Cell::Text((&[u8::MAX; HEAD_BYTES]).into()),
            _ => Cell::Number(i128::MIN + 1),
        };
        for row in 0..rows {
            self.set(row, &cell);
        }
    }

    /// Drops rows from the end, or adds zeros.
    pub fn resize(&mut self, rows: usize) {
        for (index, plane) in self.planes[..Self::planes_of(self.kind)].iter_mut().enumerate() {
            if index == LOW || !plane.is_empty() {
                plane.resize(rows, 0);
            }
        }
        if self.kind == ColumnType::Text {
            // Starts that rise let a search go through all the rows at once.
            self.text_starts.resize(rows, self.text.len());
        }
    }

    /// Adds rows that fill only the lowest limb.
    #[inline(always)]
    pub fn extend_narrow(&mut self, limbs: impl ExactSizeIterator<Item = u32>) {
        let start = self.len();
        self.resize(start + limbs.len());
        // A plain loop is inlined into the caller, and so compiled for the caller's instruction set.
        for (out, limb) in self.planes[LOW][start..].iter_mut().zip(limbs) {
            *out = limb;
        }
    }

    /// Adds rows, given by their planes from the lowest limb on.
    #[inline(always)]
    pub fn append_limbs<'a>(&mut self, planes: impl Iterator<Item = &'a [u32]>) {
        let start = self.len();
        for (plane, limbs) in self.planes[LOW..].iter_mut().zip(planes) {
            plane.resize(start, 0);
            plane.extend_from_slice(limbs);
        }
        self.resize(self.len());
    }

    /// Empty if the plane is all zeros.
    #[inline]
    pub fn plane(&self, index: usize) -> &[u32] {
        &self.planes[index]
    }

    #[inline]
    pub fn plane_mut(&mut self, index: usize) -> &mut [u32] {
        if self.planes[index].is_empty() {
            let rows = self.len();
            self.planes[index].resize(rows, 0);
        }
        &mut self.planes[index]
    }

    /// The planes that may hold something other than zero, with their positions.
    pub fn live_planes(&self) -> impl Iterator<Item = (usize, &[u32])> {
        let planes = self.planes[..Self::planes_of(self.kind)].iter().enumerate();
        planes.filter(|(_, plane)| !plane.is_empty()).map(|(index, plane)| (index, &plane[..]))
    }

    /// The lowest limbs, if they are the whole column: no NULL, sign or higher limb.
    #[inline]
    pub fn narrow(&self) -> Option<&[u32]> {
        if self.planes[MARK].is_empty() && !self.has_high_limbs() { Some(self.plane(LOW)) } else { None }
    }

    /// The values, if all are present, not negative, and fill exactly two limbs, as instants do.
    #[inline]
    pub fn unsigned_words(&self) -> Option<impl Iterator<Item = u64> + Clone> {
        let fits = self.live_planes().map(|(plane, _)| plane).eq([LOW, LOW + 1]);
        let limbs = self.plane(LOW).iter().zip(self.plane(LOW + 1));
        if fits { Some(limbs.map(|(&low, &high)| u64::from(high) << 32 | u64::from(low))) } else { None }
    }

    /// The first row from `start` on that is NULL or outside `range`, or else the length.
    pub fn run_within(&self, mut start: usize, range: std::ops::Range<i128>) -> usize {
        const STRIDE: usize = 64;
        if let (Some(_), Ok(least), Ok(width)) =
            (self.unsigned_words(), u64::try_from(range.start), u64::try_from(range.end - range.start))
        {
            let strides = [LOW, LOW + 1].map(|plane| self.plane(plane)[start..].as_chunks::<STRIDE>().0);
            let within = |(low, high): &(&[u32; STRIDE], &[u32; STRIDE])| {
                // The top bit is set if the value is below the range or past it, and needs no 64-bit comparison.
                let outside = |row: usize| (u64::from(high[row]) << 32 | u64::from(low[row])).wrapping_sub(least);
                (0..STRIDE).map(outside).fold(0, |any, offset| any | offset | (width - 1).wrapping_sub(offset)) >> 63
                    == 0
            };
            start += STRIDE * strides[0].iter().zip(strides[1]).take_while(within).count();
        }
        (start..self.len()).find(|&row| self.is_null(row) || !range.contains(&self.number(row))).unwrap_or(self.len())
    }

    /// The least and the greatest number, NULLs left out.
    pub fn span(&self) -> Option<(i128, i128)> {
        fn ends<T: Ord + Copy + Into<i128>>(mut values: impl Iterator<Item = T>) -> Option<(i128, i128)> {
            let first = values.next()?;
            let (least, greatest) =
                values.fold((first, first), |(least, greatest), value| (least.min(value), greatest.max(value)));
            Some((least.into(), greatest.into()))
        }
        self.bounds.or_else(|| match self.unsigned_words() {
            Some(words) => ends(words),
            None => ends((0..self.len()).filter(|&row| !self.is_null(row)).map(|row| self.number(row))),
        })
    }

    #[inline]
    pub fn has_high_limbs(&self) -> bool {
        self.planes[LOW + 1..NUMBER_PLANES].iter().any(|plane| !plane.is_empty())
    }

    #[inline]
    pub fn limb(&self, plane: usize, row: usize) -> u32 {
        self.planes[plane].get(row).copied().unwrap_or(0)
    }

    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.limb(MARK, row) == NULL
    }

    /// The first four limbs.
    #[inline]
    pub fn magnitude(&self, row: usize) -> u128 {
        (0..4).fold(0, |bits, limb| bits | u128::from(self.limb(LOW + limb, row)) << (32 * limb))
    }

    /// Zero for NULL.
    #[inline]
    pub fn number(&self, row: usize) -> i128 {
        let magnitude = self.magnitude(row) as i128;
        if self.limb(MARK, row) == NEGATIVE { magnitude.wrapping_neg() } else { magnitude }
    }

    #[inline]
    pub fn address(&self, row: usize) -> u128 {
        self.magnitude(row) ^ IPV4_MAPPED
    }

    #[inline]
    pub fn text(&self, row: usize) -> &[u8] {
        &self.text[self.text_starts[row]..][..(self.limb(MARK, row) >> LENGTH_SHIFT) as usize]
    }

    /// No text in the column is longer.
    pub fn longest_text(&self) -> usize {
        self.longest_text
    }

    /// Each row whose text does not fit the planes, with the bytes that are left over.
    pub fn tails(&self, rows: std::ops::Range<usize>) -> impl Iterator<Item = (usize, &[u8])> {
        let rows = if self.longest_text > HEAD_BYTES { rows } else { 0..0 };
        rows.filter_map(|row| Some((row, self.text(row).get(HEAD_BYTES..).filter(|tail| !tail.is_empty())?)))
    }

    #[inline]
    pub fn cell(&self, row: usize) -> Cell<'_> {
        match self.kind {
            _ if self.is_null(row) => Cell::Null,
            ColumnType::Text => Cell::Text(self.text(row).into()),
            kind if kind.holds_bits() => Cell::Address(self.address(row)),
            _ => Cell::Number(self.number(row)),
        }
    }

    /// The bytes of the whole text that one row's planes begin. It is 0 for any other value.
    pub fn text_length(limbs: &[u32; PLANES]) -> usize {
        (limbs[MARK] >> LENGTH_SHIFT) as usize
    }

    /// The value that one row's planes spell, and whether that is all of it: a long text's tail is not there.
    pub fn decode(kind: ColumnType, limbs: &[u32; PLANES]) -> (Cell<'static>, bool) {
        let length = Self::text_length(limbs);
        if kind == ColumnType::Text && limbs[MARK] != NULL {
            let head = limbs[LOW..].iter().flat_map(|limb| limb.to_le_bytes()).take(length);
            return (Cell::Text(head.collect()), length <= HEAD_BYTES);
        }
        let one_row = Self { planes: limbs.map(|limb| vec![limb]), ..Self::new(kind) };
        (one_row.cell(0).into_owned(), true)
    }

    // The setters expect a row that is still zero, and write only the limbs that are not.

    #[inline]
    fn set_magnitude(&mut self, row: usize, magnitude: u128) {
        self.planes[LOW][row] = magnitude as u32;
        let mut higher = magnitude >> 32;
        let mut plane = LOW + 1;
        while higher != 0 {
            self.plane_mut(plane)[row] = higher as u32;
            higher >>= 32;
            plane += 1;
        }
    }

    #[inline]
    pub fn set_null(&mut self, row: usize) {
        self.plane_mut(MARK)[row] = NULL;
    }

    #[cold]
    pub fn fail(&mut self, row: usize, reason: impl Into<Arc<Error>>) {
        self.set_null(row);
        self.failures.push((row as u32, reason.into()));
    }

    #[inline]
    pub fn set_number(&mut self, row: usize, number: i128) {
        self.set_magnitude(row, number.unsigned_abs());
        if number < 0 {
            self.plane_mut(MARK)[row] = NEGATIVE;
        }
    }

    #[inline]
    pub fn set_address(&mut self, row: usize, address: u128) {
        self.set_magnitude(row, address ^ IPV4_MAPPED);
    }

    /// `text` is at most [`Self::MAX_TEXT`] long.
    #[inline]
    pub fn set_text(&mut self, row: usize, text: &[u8]) {
        self.text_starts[row] = self.text.len();
        self.text.extend_from_slice(text);
        self.longest_text = self.longest_text.max(text.len());
        self.plane_mut(MARK)[row] = (text.len() as u32) << LENGTH_SHIFT;
        limbs_of(&text[..text.len().min(HEAD_BYTES)])
            .enumerate()
            .for_each(|(limb, bits)| self.plane_mut(LOW + limb)[row] = bits);
    }

    #[inline]
    pub fn set(&mut self, row: usize, cell: &Cell) {
        match cell {
            Cell::Null => self.set_null(row),
            Cell::Number(number) => self.set_number(row, *number),
            Cell::Address(address) => self.set_address(row, *address),
            Cell::Text(text) => self.set_text(row, text),
        }
    }

    /// Makes a row zero again, so that it can be set.
    pub fn clear_row(&mut self, row: usize) {
        self.planes.iter_mut().filter_map(|plane| plane.get_mut(row)).for_each(|limb| *limb = 0);
    }
}
