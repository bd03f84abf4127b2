//! A buffer that adds up repeated keys before they reach the variants (PIRS, §7.3).
//!
//! Every variant is linear, so a key's sums add to it what the key's rows would. A key has one slot, and the first key
//! to come keeps it until the buffer is emptied. Other keys there pass by. Heavy keys tend to come first, and nothing
//! is ever moved out, so a row costs one look-up that does not branch.
//!
//! Keys are told apart by their placing form, as the tables themselves tell them apart.

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::column::{Batch, Column, ColumnType, Form, LOW, NUMBER_PLANES, Slot, Tuples};
use crate::simd::{Backend, prefetch};
use crate::synopsis::Layout;
use crate::synopsis::cells::BLOCK_ROWS;
use crate::synopsis::variants::secrets::Secrets;

const SLOTS: usize = 1 << 17;
/// A slot has a key's tag, which is zero while it is free, and then the key's sums.
const SLOT_WORDS: usize = 4;
/// One more slot takes what the rows without one add.
type Table = [[u64; SLOT_WORDS]; SLOTS + 1];
/// The limbs of all keys.
const LIMBS: usize = 1 << 20;
/// A stream as short as this is not worth the memory.
const FIRST_REST: usize = 1 << 16;
/// The rows over which the buffer must pay its way, and those for which it then rests if it has not.
const REVIEW_ROWS: usize = 1 << 15;
const REST: usize = 1 << 23;
/// It is emptied after so many rows, since the heavy keys of a stream change. With a last batch of under 2^31 rows, a
/// sum stays below (2^24 + 2^31)·2^32 < 2^64.
const MOST_ROWS: usize = 1 << 24;

/// Takes tuples that have passed the buffer by, or come out of it.
pub(crate) type Take<'t> = dyn FnMut(&Tuples) + 't;

/// The memory of a [`Table`]. Plain zeros cost nothing until they are touched.
#[derive(Clone)]
struct Words {
    all: Vec<u64>,
    /// The table begins here, so that no slot lies across two cache lines.
    first: usize,
}

impl Words {
    fn new() -> Self {
        let all = vec![0_u64; (SLOTS + 2) * SLOT_WORDS];
        let first = all.as_ptr().addr().wrapping_neg() / size_of::<u64>() % SLOT_WORDS;
        Self { all, first }
    }

    fn table(&mut self) -> &mut Table {
        let (slots, _) = self.all[self.first..].as_chunks_mut();
        slots.first_chunk_mut().expect("there is a slot to spare")
    }
}

#[derive(Clone)]
pub(crate) struct Repeats {
    backend: Backend,
    placing: Form,
    words: Words,
    /// The slots in use, and [`NUMBER_PLANES`] limbs for each column of their keys.
    used: Vec<u32>,
    limbs: Vec<u32>,
    /// The rows of a batch that have no slot, and are still to be passed on.
    passing: Vec<u32>,
    /// The key columns and then the weights of what is passed on.
    batch: Batch,
    keys: Vec<Slot>,
    weights: Vec<Option<Slot>>,
    /// The rows that are still to go straight by.
    rest: usize,
    /// Until the keys have shown that they repeat, rows go by and only mark their slots here, a bit for each. Touching
    /// the table itself costs milliseconds.
    marks: Vec<u64>,
    is_in_use: bool,
    /// The rows since the last review, and those among them that found their key in its slot.
    tried: usize,
    found: usize,
    /// The rows since it was last empty.
    rows: usize,
}

/// The forms of keys in a row are in a row too, and the product scatters those.
#[inline(always)]
fn slot_of(form: u64) -> usize {
    (form.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - SLOTS.ilog2())) as usize
}

/// Never zero, since a loose form is below 2^62.
#[inline(always)]
fn tag_of(form: u64) -> u64 {
    form + 1
}

impl Repeats {
    /// The most memory that one takes, beside a block of rows.
    pub const BYTES: usize = size_of::<Table>() + SLOTS / 8 + (SLOTS + LIMBS) * size_of::<u32>();

    /// `None` where keys have no fixed size, or a slot cannot hold the sums. It allocates nothing later.
    pub fn new(layout: &Layout, backend: Backend) -> Option<Self> {
        if layout.keys.is_empty() || layout.keys.contains(&ColumnType::Text) || layout.aggregates >= SLOT_WORDS {
            return None;
        }
        let sums = std::iter::repeat_n(ColumnType::Integer, layout.aggregates);
        let mut batch = Batch::new(layout.keys.iter().copied().chain(sums));
        batch.reserve(2 * BLOCK_ROWS);
        Some(Self {
            backend,
            placing: Secrets::placing(layout),
            words: Words::new(),
            used: Vec::with_capacity(SLOTS),
            limbs: Vec::with_capacity(LIMBS),
            passing: Vec::with_capacity(2 * BLOCK_ROWS),
            batch,
            keys: (0..layout.keys.len()).map(Slot::Computed).collect(),
            weights: vec![None; layout.aggregates],
            rest: FIRST_REST,
            marks: vec![0; SLOTS / 64],
            is_in_use: false,
            tried: 0,
            found: 0,
            rows: 0,
        })
    }

    /// Keeps what it can of the tuples, and gives the rest to `take`.
    pub fn absorb(&mut self, tuples: &Tuples, take: &mut Take) {
        let is_narrow = |aggregate| tuples.weight(aggregate).is_none_or(|column| column.narrow().is_some());
        if self.rest > 0 || !(0..tuples.weights.len()).all(is_narrow) {
            self.rest = self.rest.saturating_sub(tuples.len);
            return take(tuples);
        }
        if self.is_in_use {
            self.add(tuples, take);
        } else {
            self.mark(tuples);
            take(tuples);
        }

        if self.tried >= REVIEW_ROWS {
            // A look-up costs about a third of what it can save.
            self.is_in_use = 3 * self.found >= self.tried;
            if !self.is_in_use {
                self.rest = REST;
                self.marks.fill(0);
            }
            self.tried = 0;
            self.found = 0;
        }
        if self.rest > 0 || self.rows >= MOST_ROWS {
            self.flush(take);
        }
    }

    /// Counts the rows whose slot an earlier row has marked.
    fn mark(&mut self, tuples: &Tuples) {
        let mut forms = [0; BLOCK_ROWS];
        for start in (0..tuples.len).step_by(BLOCK_ROWS) {
            let rows = start..tuples.len.min(start + BLOCK_ROWS);
            let forms = &mut forms[..rows.len()];
            self.placing.apply(self.backend, tuples, rows, forms);
            for slot in forms.iter().map(|&form| slot_of(form)) {
                let bit = 1 << (slot % 64);
                self.found += usize::from(self.marks[slot / 64] & bit != 0);
                self.marks[slot / 64] |= bit;
            }
        }
        self.tried += tuples.len;
    }

    fn add(&mut self, tuples: &Tuples, take: &mut Take) {
        for start in (0..tuples.len).step_by(BLOCK_ROWS) {
            self.add_block(tuples, start..tuples.len.min(start + BLOCK_ROWS));
            if self.passing.len() >= BLOCK_ROWS {
                self.pass_on(tuples, take);
            }
        }
        self.pass_on(tuples, take);
        self.rows += tuples.len;
    }

    fn add_block(&mut self, tuples: &Tuples, rows: Range<usize>) {
        let mut forms = [0; BLOCK_ROWS];
        let forms = &mut forms[..rows.len()];
        self.placing.apply(self.backend, tuples, rows.clone(), forms);
        let mut amounts = [&[1; BLOCK_ROWS][..]; SLOT_WORDS - 1];
        for (aggregate, amounts) in amounts.iter_mut().enumerate().take(tuples.weights.len()) {
            if let Some(column) = tuples.weight(aggregate) {
                *amounts = &column.plane(LOW)[rows.clone()];
            }
        }
        let table = self.words.table();
        let mut missed = [0; BLOCK_ROWS];
        let misses = match (tuples.weights.len(), amounts) {
            (..=1, [a, ..]) => add_found(table, forms, [a], &mut missed),
            (2, [a, b, _]) => add_found(table, forms, [a, b], &mut missed),
            _ => add_found(table, forms, amounts, &mut missed),
        };
        self.tried += rows.len();
        self.found += rows.len() - misses;

        for row in missed[..misses].iter().map(|&row| usize::from(row)) {
            let slot = slot_of(forms[row]);
            if table[slot][0] == 0 && self.limbs.len() + self.keys.len() * NUMBER_PLANES <= LIMBS {
                let [a, b, c] = amounts.map(|amounts| u64::from(amounts[row]));
                table[slot] = [tag_of(forms[row]), a, b, c];
                self.used.push(slot as u32);
                for column in tuples.key_columns() {
                    self.limbs.extend((0..NUMBER_PLANES).map(|plane| column.limb(plane, rows.start + row)));
                }
            } else {
                self.passing.push((rows.start + row) as u32);
            }
        }
    }

    fn pass_on(&mut self, tuples: &Tuples, take: &mut Take) {
        if self.passing.is_empty() {
            return;
        }
        let (keys, sums) = self.batch.columns.split_at_mut(self.keys.len());
        for (kept, column) in keys.iter_mut().zip(tuples.key_columns()) {
            kept.gather(column, &self.passing);
        }
        for (aggregate, (kept, slot)) in sums.iter_mut().zip(&mut self.weights).enumerate() {
            *slot = None;
            if let Some(column) = tuples.weight(aggregate) {
                kept.gather(column, &self.passing);
                *slot = Some(Slot::Computed(keys.len() + aggregate));
            }
        }
        take(&self.tuples(self.passing.len()));
        self.passing.clear();
    }

    fn tuples(&self, len: usize) -> Tuples<'_> {
        Tuples { len, input: None, computed: &self.batch.columns, keys: &self.keys, weights: &self.weights }
    }

    /// Gives `take` each key with its sums, and frees every slot.
    pub fn flush(&mut self, take: &mut Take) {
        let key_limbs = self.keys.len() * NUMBER_PLANES;
        for (aggregate, slot) in self.weights.iter_mut().enumerate() {
            *slot = Some(Slot::Computed(self.keys.len() + aggregate));
        }
        for (used, limbs) in self.used.chunks(BLOCK_ROWS).zip(self.limbs.chunks(BLOCK_ROWS * key_limbs)) {
            let table = self.words.table();
            self.batch.reset(used.len());
            let (keys, sums) = self.batch.columns.split_at_mut(self.keys.len());
            for (row, (&slot, limbs)) in used.iter().zip(limbs.chunks(key_limbs)).enumerate() {
                set_key(keys, row, limbs);
                let [_, totals @ ..] = std::mem::take(&mut table[slot as usize]);
                for (column, sum) in sums.iter_mut().zip(totals) {
                    column.set_number(row, sum.into());
                }
            }
            take(&self.tuples(used.len()));
        }
        self.used.clear();
        self.limbs.clear();
        self.rows = 0;
    }
}

/// Adds the amounts of the rows whose key is in its slot, and lists the others. It gives how many those are.
#[inline(never)]
fn add_found<const N: usize>(
    table: &mut Table,
    forms: &[u64],
    amounts: [&[u32]; N],
    missed: &mut [u8; BLOCK_ROWS],
) -> usize {
    let mut slots = [0; BLOCK_ROWS];
    for (slot, &form) in slots.iter_mut().zip(forms) {
        *slot = slot_of(form);
        prefetch(table, *slot);
    }
    let amounts = amounts.map(|amounts| &amounts[..forms.len()]);
    let mut misses = 0;
    for (row, (&slot, &form)) in slots.iter().zip(forms).enumerate() {
        let slot = slot % SLOTS;
        let is_found = table[slot][0] == tag_of(form);
        // The spare slot's sums mean nothing, and may wrap around.
        let [_, sums @ ..] = &mut table[select_unpredictable(is_found, slot, SLOTS)];
        for (sum, amounts) in sums.iter_mut().zip(amounts) {
            *sum = sum.wrapping_add(amounts[row].into());
        }
        missed[misses % BLOCK_ROWS] = row as u8;
        misses += usize::from(!is_found);
    }
    misses
}

fn set_key(columns: &mut [Column], row: usize, limbs: &[u32]) {
    for (column, limbs) in columns.iter_mut().zip(limbs.chunks(NUMBER_PLANES)) {
        for (plane, &limb) in limbs.iter().enumerate() {
            if limb != 0 {
                column.plane_mut(plane)[row] = limb;
            }
        }
    }
}
