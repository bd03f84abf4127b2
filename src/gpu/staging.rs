//! Writing batches into a mapped buffer, laid out as `shaders/chunk.wgsl` reads them.
//!
//! The memory may be write-combining, so each byte is written once and never read. While it copies, the host sums the
//! words under keys that are new for each chunk. A kernel sums what it reads in the same way, and so gives a *receipt*
//! that is wrong if it has missed a row, taken one twice, or met a word that is damaged or stale.

use super::shader::{self, COLUMN_WORDS, MOST_TILES, PLANES_SHIFT, TILE_ROWS, TILE_WORDS, WIDTH_SHIFT};
use crate::column::{Column, ColumnType, FixedArray, FixedKind, LOW, MARK, NUMBER_PLANES, PLANES};
use crate::simd::{Backend, prefetch};

const HEAD_WORDS: usize = size_of::<shader::Head>() / 4;

/// Values start at a cache line, which suits both the host's stores and the device's loads.
const LINE_WORDS: usize = 16;

const _: () = assert!(shader::NUMBER_PLANES as usize == NUMBER_PLANES && shader::TEXT_PLANES as usize == PLANES);

/// One column of a batch for the device. No text in it has a tail.
#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    Planes(&'a Column),
    Fixed(FixedArray<'a>),
    /// Each row has the value 1.
    Ones,
}

impl Source<'_> {
    fn words(&self, rows: usize) -> usize {
        match self {
            Self::Planes(column) => column.live_planes().count() * rows,
            Self::Fixed(array) => array.bytes.len().div_ceil(4),
            Self::Ones => 0,
        }
    }

    fn describe(&self, first_word: usize) -> [u32; COLUMN_WORDS as usize] {
        let mut described = shader::Column { first_word: first_word as u32, ..Default::default() };
        match *self {
            Self::Ones => described.encoding = shader::ONES,
            Self::Planes(column) => {
                let is_text = column.kind() == ColumnType::Text;
                described.encoding = if is_text { shader::TEXT_IN_PLANES } else { shader::NUMBER_IN_PLANES };
                described.planes = column.live_planes().map(|(plane, _)| 1 << plane).sum();
            }
            Self::Fixed(FixedArray { kind, width, factor, .. }) => {
                described.encoding = match kind {
                    FixedKind::Unsigned => shader::UNSIGNED,
                    FixedKind::Signed => shader::SIGNED,
                    FixedKind::Double => shader::DOUBLE,
                    FixedKind::Bits => shader::BIG_ENDIAN_BITS,
                };
                let limbs = width.div_ceil(4) + usize::from(factor != 1);
                described.planes = 1 << MARK | ((1 << limbs) - 1) << LOW;
                described.width = width as u32;
                described.factor = factor;
            }
        }
        let format = described.encoding | described.width << WIDTH_SHIFT | described.planes << PLANES_SHIFT;
        [format, described.first_word, described.factor]
    }
}

/// The room that a batch needs in a chunk.
#[derive(Clone, Copy)]
pub(super) struct Room {
    words: usize,
    tiles: usize,
}

impl Room {
    pub fn for_batch(rows: usize, columns: &[Source]) -> Self {
        let tiles = rows.div_ceil(TILE_ROWS as usize);
        let words_of = |column: &Source| COLUMN_WORDS as usize + LINE_WORDS + column.words(rows);
        Self { words: columns.iter().map(words_of).sum::<usize>() + TILE_WORDS as usize * tiles, tiles }
    }

    pub fn fits_chunk_of(self, bytes: u64) -> bool {
        HEAD_WORDS + self.words <= bytes as usize / 4 && self.tiles <= MOST_TILES as usize
    }
}

/// A mapped buffer that becomes one chunk.
pub(super) struct Staging {
    buffer: wgpu::Buffer,
    view: wgpu::BufferViewMut,
    head: shader::Head,
    /// The words that are in use, the head's included.
    filled: usize,
    tiles: Vec<shader::Tile>,
    pub rows: usize,
    /// For each column, what one reading of all its rows adds to a receipt.
    receipts: Vec<u64>,
}

/// A chunk that is ready to be sent.
pub(super) struct Chunk {
    pub buffer: wgpu::Buffer,
    pub bytes: u64,
    pub tiles: usize,
    pub receipts: Vec<u64>,
}

/// Σ word · key modulo 2^64, where each key is `step` more than the one before. The last word is padded with zeros.
#[inline(always)]
fn keyed_sum(bytes: &[u8], mut key: u32, step: u32) -> u64 {
    let (words, rest) = bytes.as_chunks::<4>();
    let mut sum = 0_u64;
    for &word in words {
        sum = sum.wrapping_add(u64::from(u32::from_le_bytes(word)) * u64::from(key));
        key = key.wrapping_add(step);
    }
    let last = rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
    sum.wrapping_add(last * u64::from(key))
}

/// Copies and sums a few lines at a time, so that the loads from memory overlap the stores, which may cross the bus.
#[inline(always)]
fn copy_summed(bytes: &[u8], mut target: wgpu::WriteOnly<'_, [u8]>, mut key: u32, step: u32) -> u64 {
    const BLOCK: usize = 256;
    const AHEAD: usize = 2048;
    let (blocks, rest) = bytes.as_chunks::<BLOCK>();
    let mut sum = 0_u64;
    for (number, block) in blocks.iter().enumerate() {
        for line in (0..BLOCK).step_by(4 * LINE_WORDS) {
            prefetch(block, AHEAD + line);
        }
        sum = sum.wrapping_add(keyed_sum(block, key, step));
        key = key.wrapping_add(step.wrapping_mul(BLOCK as u32 / 4));
        target.slice(BLOCK * number..BLOCK * (number + 1)).copy_from_slice(block);
    }
    target.slice(BLOCK * blocks.len()..).copy_from_slice(rest);
    sum.wrapping_add(keyed_sum(rest, key, step))
}

impl Staging {
    /// The keys come from `random`.
    pub fn new(buffer: wgpu::Buffer, random: u64) -> Result<Self, wgpu::MapRangeError> {
        // Every key is odd, so a change to any one word shows. No two keys in a chunk are equal, so an exchange does.
        let key_start = random as u32 | 1;
        let key_step = (random >> 32) as u32 & !3 | 2;
        Ok(Self {
            view: buffer.get_mapped_range_mut(..)?,
            buffer,
            head: shader::Head { key_start, key_step, ..Default::default() },
            filled: HEAD_WORDS,
            tiles: Vec::new(),
            rows: 0,
            receipts: Vec::new(),
        })
    }

    pub fn has(&self, room: Room) -> bool {
        let used = self.filled + TILE_WORDS as usize * self.tiles.len();
        used + room.words <= self.view.len() / 4 && self.tiles.len() + room.tiles <= MOST_TILES as usize
    }

    /// Writes bytes from the word at `position` on.
    pub fn write(&mut self, position: usize, bytes: &[u8]) {
        self.view.slice(4 * position..4 * position + bytes.len()).copy_from_slice(bytes);
    }

    /// The same, and gives what reading them adds to a receipt.
    fn write_summed(&mut self, backend: Backend, position: usize, bytes: &[u8]) -> u64 {
        let step = self.head.key_step;
        let key = self.head.key_start.wrapping_add(step.wrapping_mul(position as u32));
        let target = self.view.slice(4 * position..4 * position + bytes.len());
        backend.vectorised(
            #[inline(always)]
            move || copy_summed(bytes, target, key, step),
        )
    }

    fn append(&mut self, backend: Backend, bytes: &[u8]) -> u64 {
        let position = self.filled;
        self.filled += bytes.len().div_ceil(4);
        self.write_summed(backend, position, bytes)
    }

    /// Adds a batch for which it [has](Self::has) room. The keys come first, and then the aggregates.
    pub fn push(&mut self, backend: Backend, rows: usize, columns: &[Source]) {
        let first_column = self.filled;
        self.filled += COLUMN_WORDS as usize * columns.len();
        self.receipts.resize(columns.len(), 0);
        for (index, column) in columns.iter().enumerate() {
            self.filled = self.filled.next_multiple_of(LINE_WORDS);
            let position = first_column + COLUMN_WORDS as usize * index;
            let described = column.describe(self.filled);
            // The description is read for each row.
            let mut receipt = self.write_summed(backend, position, bytemuck::bytes_of(&described));
            receipt = receipt.wrapping_mul(rows as u64);
            match column {
                Source::Planes(column) => {
                    for (_, limbs) in column.live_planes() {
                        receipt = receipt.wrapping_add(self.append(backend, bytemuck::cast_slice(&limbs[..rows])));
                    }
                }
                Source::Fixed(array) => receipt = receipt.wrapping_add(self.append(backend, array.bytes)),
                Source::Ones => {}
            }
            self.receipts[index] = self.receipts[index].wrapping_add(receipt);
        }

        for first_row in (0..rows as u32).step_by(TILE_ROWS as usize) {
            self.tiles.push(shader::Tile {
                first_column: first_column as u32,
                batch_rows: rows as u32,
                first_row,
                rows_before: self.rows as u32,
            });
        }
        self.rows += rows;
    }

    /// Completes the chunk, whose digests go to the page from `first_digest` on.
    pub fn close(mut self, first_digest: usize) -> Chunk {
        let head = shader::Head { first_tile: self.filled as u32, first_digest: first_digest as u32, ..self.head };
        let tiles = std::mem::take(&mut self.tiles);
        self.write(0, bytemuck::bytes_of(&head));
        self.write(self.filled, bytemuck::cast_slice(&tiles));
        let bytes = (4 * self.filled + size_of_val(&tiles[..])) as u64;
        let receipts = std::mem::take(&mut self.receipts);
        Chunk { buffer: self.into_unmapped(), bytes, tiles: tiles.len(), receipts }
    }

    pub fn into_mapped(self) -> wgpu::Buffer {
        self.buffer
    }

    pub fn into_unmapped(self) -> wgpu::Buffer {
        let buffer = self.into_mapped();
        buffer.unmap();
        buffer
    }
}
