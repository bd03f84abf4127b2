//! Finding repeated keys in constant memory, for as long as a result's rows look sorted.
//!
//! Engines sort in many ways, so each key column has a set of orders that it may be in. Two neighbouring rows narrow
//! the set of the first column in which they differ. While no set is empty there is one strict order that all rows
//! follow, and equal keys can only be neighbours.

use std::cmp::Ordering;
use std::collections::{BTreeMap, HashSet};
use std::sync::{LazyLock, Mutex};

use crate::column::{Cell, Column, ColumnType, IPV4_MAPPED, Key, Tuples, render};
use crate::synopsis::Layout;

/// A set of twelve orders, as four octal digits. From the lowest they stand for rising and falling with NULL first, and
/// for rising and falling with NULL last. A digit's three bits are the ways to compare addresses.
type Orders = u16;
const ANY: Orders = 0o7777;
const RISING: Orders = 0o0707;
const FALLING: Orders = 0o7070;
const NULL_FIRST: Orders = 0o0077;
const NULL_LAST: Orders = 0o7700;
const BY_VALUE: Orders = 0o1111;
const IPV4_FIRST: Orders = 0o2222;
const BY_TEXT: Orders = 0o4444;

/// Each octet's place among the decimal spellings of all.
static OCTET_RANKS: LazyLock<[u8; 256]> = LazyLock::new(|| {
    let mut octets = Vec::from_iter(0..=255_u8);
    octets.sort_by_key(u8::to_string);
    let mut ranks = [0; 256];
    for (octet, rank) in octets.into_iter().zip(0..=255) {
        ranks[usize::from(octet)] = rank;
    }
    ranks
});

/// A number that sorts as the dotted spelling of an IPv4 address does.
fn spelled(address: u32, ranks: &[u8; 256]) -> u32 {
    u32::from_le_bytes(address.to_le_bytes().map(|octet| ranks[usize::from(octet)]))
}

fn direction(comparison: Ordering) -> Orders {
    if comparison == Ordering::Less { RISING } else { FALLING }
}

/// The orders in which `a` comes before `b`, which differs from it. Only the `possible` ones need be right.
fn orders_of(a: &Cell, b: &Cell, possible: Orders) -> Orders {
    match (a, b) {
        (Cell::Null, _) => NULL_FIRST,
        (_, Cell::Null) => NULL_LAST,
        (&Cell::Address(x), &Cell::Address(y)) => {
            let by_text = match [x, y].map(|bits| u32::try_from(bits ^ IPV4_MAPPED)) {
                _ if possible & BY_TEXT == 0 => Ordering::Less,
                [Ok(x), Ok(y)] => spelled(x, &OCTET_RANKS).cmp(&spelled(y, &OCTET_RANKS)),
                _ => render(a, ColumnType::Address).cmp(&render(b, ColumnType::Address)),
            };
            let is_ipv6 = |bits: u128| bits >> 32 != IPV4_MAPPED >> 32;
            let by_family = is_ipv6(x).cmp(&is_ipv6(y)).then(x.cmp(&y));
            direction(x.cmp(&y)) & BY_VALUE | direction(by_family) & IPV4_FIRST | direction(by_text) & BY_TEXT
        }
        _ => direction(a.cmp(b)),
    }
}

/// The directions that values keep to, between the neighbours that are `tied` so far. It is written to vectorise.
fn directions_of(values: &[u32], tied: &[u32]) -> Orders {
    let mut rises = 0;
    let mut falls = 0;
    for ((a, b), tied) in values.iter().zip(&values[1..]).zip(tied) {
        rises |= tied & u32::from(a < b);
        falls |= tied & u32::from(a > b);
    }
    let rising = if falls == 0 { RISING } else { 0 };
    let falling = if rises == 0 { FALLING } else { 0 };
    rising | falling
}

/// The first and the last key of some rows that follow each other.
struct Run {
    start: u64,
    end: u64,
    first: Key,
    last: Key,
}

/// The runs that the workers have seen, by their first row. Runs that meet become one.
#[derive(Default)]
pub(super) struct Seams(BTreeMap<u64, Run>);

/// What one worker has learnt of the order of the keys.
pub(super) struct SortedKeys<'s> {
    /// For each key column, the orders that are not ruled out.
    possible: Vec<Orders>,
    pub repeated: HashSet<Key>,
    most_repeated: usize,
    seams: &'s Mutex<Seams>,
    /// Batches that came while another worker held the seams.
    waiting: Vec<Run>,
    /// For each pair of neighbours in a batch, 1 while they are equal in the columns so far.
    tied: Vec<u32>,
    spellings: Vec<u32>,
}

impl<'s> SortedKeys<'s> {
    pub fn new(layout: &Layout, seams: &'s Mutex<Seams>) -> Self {
        Self {
            possible: vec![ANY; layout.keys.len()],
            repeated: HashSet::new(),
            most_repeated: layout.extras.most_suspects(),
            seams,
            waiting: Vec::new(),
            tied: Vec::new(),
            spellings: Vec::new(),
        }
    }

    pub fn are_sorted(&self) -> bool {
        !self.possible.contains(&0)
    }

    pub fn merge(&mut self, other: Self) {
        for (ours, theirs) in self.possible.iter_mut().zip(other.possible) {
            *ours &= theirs;
        }
        self.repeated.extend(other.repeated);
        self.waiting.extend(other.waiting);
    }

    /// Takes a batch that is not empty, whose first row has the number `start`.
    pub fn follow(&mut self, start: u64, tuples: &Tuples) {
        self.tied.clear();
        self.tied.resize(tuples.len - 1, 1);
        for (index, column) in tuples.key_columns().enumerate() {
            self.possible[index] &= self.narrow_down(column, self.possible[index]);
        }
        let any_tied = self.tied.iter().fold(0, |any, tied| any | tied);
        if any_tied != 0 && self.repeated.len() < self.most_repeated {
            let rows = (0..self.tied.len()).filter(|&row| self.tied[row] == 1);
            self.repeated.extend(rows.map(|row| tuples.key(row)));
        }

        let end = start + tuples.len as u64;
        self.waiting.push(Run { start, end, first: tuples.key(0), last: tuples.key(tuples.len - 1) });
        self.join_batches();
    }

    /// Gives the orders that one column of a batch keeps to, and unties the neighbours that differ in it.
    fn narrow_down(&mut self, column: &Column, possible: Orders) -> Orders {
        let Some(values) = column.narrow() else { return self.narrow_down_slowly(column, possible) };
        let mut orders = directions_of(values, &self.tied);
        if column.kind().is_address() {
            orders &= !BY_TEXT;
            if possible & BY_TEXT != 0 {
                let ranks = &*OCTET_RANKS;
                self.spellings.clear();
                self.spellings.extend(values.iter().map(|&address| spelled(address, ranks)));
                orders |= directions_of(&self.spellings, &self.tied) & BY_TEXT;
            }
        }
        for ((tied, a), b) in self.tied.iter_mut().zip(values).zip(&values[1..]) {
            *tied &= u32::from(a == b);
        }
        orders
    }

    fn narrow_down_slowly(&mut self, column: &Column, mut possible: Orders) -> Orders {
        for (row, tied) in self.tied.iter_mut().enumerate() {
            if *tied == 0 {
                continue;
            }
            let this = column.cell(row);
            let next = column.cell(row + 1);
            if this != next {
                *tied = 0;
                possible &= orders_of(&this, &next, possible);
            }
        }
        possible
    }

    /// Compares the ends of the waiting batches with their neighbours', unless another worker is doing so.
    pub fn join_batches(&mut self) {
        let Ok(mut seams) = self.seams.try_lock() else { return };
        let Seams(runs) = &mut *seams;
        while let Some(mut run) = self.waiting.pop() {
            if let Some(after) = runs.remove(&run.end) {
                self.join(&run.last, &after.first);
                run.end = after.end;
                run.last = after.last;
            }
            match runs.range_mut(..run.start).next_back() {
                Some((_, before)) if before.end == run.start => {
                    self.join(&before.last, &run.first);
                    before.end = run.end;
                    before.last = run.last;
                }
                _ => _ = runs.insert(run.start, run),
            }
        }
    }

    /// Takes two neighbours from different batches.
    fn join(&mut self, a: &Key, b: &Key) {
        if let Some(column) = (0..a.len()).find(|&column| a[column] != b[column]) {
            self.possible[column] &= orders_of(&a[column], &b[column], self.possible[column]);
        } else if self.repeated.len() < self.most_repeated {
            self.repeated.insert(a.clone());
        }
    }
}
