//! A buffer that adds up repeated keys, so that a costly summary meets each only now and then (PIRS, §7.3).

use super::folded::{Amounts, Folded};
use crate::column::{Column, Slot, Tuples};
use crate::field::{Fp, P, mix};
use crate::simd::prefetch;

/// The keys that it gathers, unless a summary asks for more.
pub(super) const USUAL_GROUPS: usize = 1 << 16;
const MOST_TEXT_BYTES: usize = 16 << 20;
/// So few slots are in use that a probe seldom goes on to the next.
const SLOTS_FOR_A_GROUP: usize = 3;

/// One key's additions, or its deletions. Counters keep the two apart.
#[derive(Clone, Copy)]
pub(crate) struct Group {
    /// The key's form, with the top bit set for deletions.
    tag: u64,
    pub rows: u64,
    pub amount: i64,
}

impl Group {
    pub fn form(&self) -> Fp {
        Fp::new(self.tag & P)
    }
}

/// Where one row of a batch begins to look for its group.
#[derive(Clone, Copy)]
struct Probe {
    tag: u64,
    slot: usize,
}

/// A hash table with open addressing, from keys to their groups.
#[derive(Clone, Default)]
pub(crate) struct Groups {
    groups: Vec<Group>,
    /// The key of each group.
    columns: Vec<Column>,
    text_bytes: usize,
    /// One more than an index into `groups`, or zero.
    slots: Vec<u32>,
    probes: Vec<Probe>,
    /// The rows of a batch that began a group.
    fresh: Vec<u32>,
}

impl Groups {
    /// Whether it holds so many groups, or so much text, that they should be released.
    pub fn has(&self, groups: usize) -> bool {
        self.groups.len() >= groups || self.text_bytes >= MOST_TEXT_BYTES
    }

    fn make_room(&mut self, rows: usize) {
        let needed = (SLOTS_FOR_A_GROUP * (self.groups.len() + rows)).next_power_of_two();
        if needed > self.slots.len() {
            self.slots = vec![0; needed];
            for (number, group) in (1..).zip(&self.groups) {
                let mut slot = mix(group.tag) as usize % needed;
                while self.slots[slot] != 0 {
                    slot = (slot + 1) % needed;
                }
                self.slots[slot] = number;
            }
        }
    }

    pub fn add(&mut self, keys: &Folded, tuples: &Tuples, amounts: Amounts) {
        self.make_room(keys.len());
        match amounts {
            Amounts::Ones => self.add_up(keys, |_| 1),
            Amounts::Narrow(amounts) => self.add_up(keys, |row| amounts[row].into()),
            Amounts::Signed(amounts) => self.add_up(keys, |row| amounts[row]),
        }
        if self.columns.is_empty() {
            self.columns.extend(tuples.key_columns().map(|column| Column::new(column.kind())));
        }
        if self.fresh.is_empty() {
            return;
        }
        for (kept, column) in self.columns.iter_mut().zip(tuples.key_columns()) {
            let mut chosen = Column::new(column.kind());
            chosen.gather(column, &self.fresh);
            self.text_bytes += chosen.longest_text() * self.fresh.len();
            kept.append(&chosen);
        }
    }

    #[inline(never)]
    fn add_up(&mut self, keys: &Folded, amount_of: impl Fn(usize) -> i64) {
        /// A row's slot is fetched twice this many rows early, and the group in that slot this many.
        const AHEAD: usize = 8;
        let Self { groups, slots, probes, fresh, .. } = self;
        let mask = slots.len() - 1;
        let slots = &mut slots[..];
        probes.clear();
        probes.extend((0..keys.len()).map(|row| {
            let tag = keys.form(row).get() | (amount_of(row) as u64 & (1 << 63));
            Probe { tag, slot: mix(tag) as usize & mask }
        }));

        fresh.clear();
        for (row, &Probe { tag, mut slot }) in probes.iter().enumerate() {
            if let Some(far) = probes.get(row + 2 * AHEAD) {
                prefetch(slots, far.slot);
                prefetch(groups, (slots[probes[row + AHEAD].slot] as usize).wrapping_sub(1));
            }
            loop {
                // An empty slot wraps around to an index past the end.
                match groups.get_mut((slots[slot] as usize).wrapping_sub(1)) {
                    Some(group) if group.tag == tag => {
                        let amount = amount_of(row);
                        group.rows += 1;
                        group.amount += amount;
                        break;
                    }
                    Some(_) => slot = (slot + 1) & mask,
                    None => {
                        groups.push(Group { tag, rows: 1, amount: amount_of(row) });
                        fresh.push(row as u32);
                        slots[slot] = groups.len() as u32;
                        break;
                    }
                }
            }
        }
    }

    /// Hands over the groups as a batch with a row for each, and forgets them.
    pub fn release(&mut self, take: impl FnOnce(&[Group], &Folded, &Tuples, Amounts)) {
        if self.groups.is_empty() {
            return;
        }
        let [low, high] =
            [0, 32].map(|shift| Vec::from_iter(self.groups.iter().map(|group| ((group.tag & P) >> shift) as u32)));
        let amounts = Vec::from_iter(self.groups.iter().map(|group| group.amount));
        let keys = Vec::from_iter((0..self.columns.len()).map(Slot::Computed));
        let tuples = Tuples { len: amounts.len(), input: None, computed: &self.columns, keys: &keys, weights: &[] };
        take(&self.groups, &Folded::halves(&low, &high), &tuples, Amounts::Signed(&amounts));

        self.groups.clear();
        for column in &mut self.columns {
            column.reset(0);
        }
        self.slots.fill(0);
        self.text_bytes = 0;
    }
}
