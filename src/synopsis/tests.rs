//! Every scheme on every back end, against a short and slow reference.

use std::collections::BTreeMap;

use rand::RngExt;

use super::base::Basis;
use super::*;
use crate::column::{Batch, Cell, ColumnType, Slot, Tuples};
use crate::field::tests::{Random, random, slow_add, slow_mul, slow_pow};
use crate::field::{Fp, P, Seed};
use crate::simd::Backend;

pub(crate) const SCHEMES: [Scheme; 3] = [Scheme::Fraction, Scheme::Pirs1, Scheme::Pirs2];
const KEYS: [ColumnType; 3] = [ColumnType::Integer, ColumnType::Address, ColumnType::Text];

/// Three keys, then three weights. The first aggregate is a count, and has no column.
pub(crate) type Row = [Cell<'static>; 6];

pub(crate) fn layout(scheme: Scheme) -> Layout {
    Layout {
        wide: Vec::new(),
        counted: Vec::new(),
        banded: Vec::new(),
        most_keys: 0,
        seed: Seed::new([7; 32]),
        scheme,
        repetitions: 2,
        keys: KEYS.to_vec(),
        aggregates: 4,
        extras: Default::default(),
    }
}

/// With `wild` false, every column fits one limb.
pub(crate) fn random_row(random: &mut Random, wild: bool) -> Row {
    let small: u32 = random.random();
    let large: u128 = random.random();
    let text = |length: usize| Cell::Text((0..length).map(|at| (large >> (at % 120)) as u8).collect::<Vec<_>>().into());
    let number = |value: i128| Cell::Number(value);
    let mut pick =
        |choices: &[Cell<'static>]| choices[if wild { random.random_range(0..choices.len()) } else { 0 }].clone();
    [
        pick(&[number(small.into()), number(0), number(-1), number(P.into()), number(large as i128 >> 1), Cell::Null]),
        pick(&[
            Cell::Address(0xffff << 32 | u128::from(small >> 3)),
            Cell::Address(large),
            Cell::Address(u128::MAX),
            Cell::Null,
        ]),
        pick(&[text(3), text(0), text(64), text(65), text(small as usize % 400), Cell::Null]),
        pick(&[number((small % 1500).into()), number(u32::MAX.into()), Cell::Null]),
        pick(&[number(small.into()), number(-i128::from(small)), number(0)]),
        pick(&[number(1), number(large as i128 >> 85), Cell::Null]),
    ]
}

pub(crate) fn with_tuples<T>(rows: &[Row], visit: impl FnOnce(&Tuples) -> T) -> T {
    let mut batch = Batch::new(KEYS.into_iter().chain([ColumnType::Integer; 3]));
    for row in rows.iter() {
        batch.push(row);
    }
    let keys = [0, 1, 2].map(Slot::Computed);
    let [a, b, c] = [3, 4, 5].map(|column| Some(Slot::Computed(column)));
    visit(&Tuples { len: rows.len(), input: None, computed: &batch.columns, keys: &keys, weights: &[None, a, b, c] })
}

pub(crate) fn absorb(mut accumulator: Accumulator, rows: &[Row], batch_rows: usize) -> Synopsis {
    for rows in rows.chunks(batch_rows) {
        with_tuples(rows, |tuples| accumulator.absorb(tuples));
    }
    let mut synopsis = Synopsis::empty(&layout(accumulator.repetitions[0].scheme));
    accumulator.drain_into(&mut synopsis);
    synopsis
}

/// The key encoding, written out again from its description: the mark, 64 bytes, the tail.
fn encode(cell: &Cell) -> Vec<u8> {
    let (mark, mut body): (u32, Vec<u8>) = match cell {
        Cell::Null => (1, vec![]),
        Cell::Number(number) => (if *number < 0 { 2 } else { 0 }, number.unsigned_abs().to_le_bytes().into()),
        Cell::Address(address) => (0, (address ^ 0xffff_0000_0000).to_le_bytes().into()),
        Cell::Text(text) => (4 * text.len() as u32, text.to_vec()),
    };
    body.resize(body.len().max(64).next_multiple_of(4), 0);
    [&mark.to_le_bytes()[..], &body].concat()
}

fn reference_term(scheme: Scheme, seed: &Seed, key: &[Cell]) -> u64 {
    let mut term = seed.child("constant", "").elements().draw().get();
    for (column, cell) in key.iter().enumerate() {
        let mut secrets = seed.numbered("column", column).elements();
        let bytes = encode(cell);
        if scheme == Scheme::Pirs2 {
            term = bytes.iter().fold(term, |term, &byte| slow_mul(term, Fp::pow(secrets.draw(), byte.into()).get()));
            continue;
        }
        for (plane, limb) in bytes.as_chunks().0.iter().enumerate() {
            let secret = secrets.draw().get();
            let coefficient = if (column, plane) == (0, 1) { P - 1 } else { secret };
            term = slow_add(term, slow_mul(coefficient, u32::from_le_bytes(*limb).into()));
        }
    }
    term
}

/// Groups exactly, then applies the scheme's formula to the totals.
fn reference(layout: &Layout, rows: &[Row]) -> Vec<u64> {
    let mut groups = BTreeMap::<&[Cell], [i128; 4]>::new();
    for row in rows {
        let totals = groups.entry(&row[..3]).or_default();
        totals[0] += 1;
        for (total, weight) in totals[1..].iter_mut().zip(&row[3..]) {
            if let Cell::Number(weight) = weight {
                *total += weight;
            }
        }
    }
    let mut values = vec![layout.scheme.identity().get(); 4 * layout.repetitions];
    for (repetition, values) in values.chunks_mut(4).enumerate() {
        for (key, totals) in &groups {
            let term = reference_term(layout.scheme, &layout.repetition_seed(repetition), key);
            for (value, total) in values.iter_mut().zip(totals) {
                let residue = |modulus: u64| total.rem_euclid(modulus.into()) as u64;
                *value = match layout.scheme {
                    Scheme::Fraction => slow_add(*value, slow_mul(residue(P), slow_pow(term, P - 2))),
                    Scheme::Pirs1 => slow_mul(*value, slow_pow(term, residue(P - 1))),
                    Scheme::Pirs2 => slow_add(*value, slow_mul(residue(P), term)),
                };
            }
        }
    }
    values
}

#[test]
fn every_back_end_and_batch_size_matches_the_reference() {
    let mut random = random(3);
    let mut rows: Vec<_> = (0..1100).map(|row| random_row(&mut random, row >= 600)).collect();
    rows.extend_from_within(550..650);
    for layout in SCHEMES.map(layout) {
        let expected = reference(&layout, &rows);
        let first = absorb(Accumulator::new(&layout, Backend::Scalar), &rows, 1);
        assert_eq!(first.fingerprints.iter().map(|print| print.value.get()).collect::<Vec<_>>(), expected);
        for backend in Backend::available() {
            for batch_rows in [13, 600, 1200] {
                assert_eq!(absorb(Accumulator::new(&layout, backend), &rows, batch_rows), first, "{backend:?}");
            }
        }
        let mut halves = absorb(Accumulator::new(&layout, Backend::Scalar), &rows[..700], 64);
        halves.add(&absorb(Accumulator::new(&layout, Backend::Scalar), &rows[700..], 64), layout.scheme);
        assert_eq!(halves, first);
    }
}

#[test]
fn keys_that_a_careless_encoding_confuses_stay_apart() {
    let text = |bytes: &[u8]| Cell::Text(bytes.to_vec().into());
    let numbers = [0, 1, -1, P.into(), i128::from(P) + 1, 1 << 64].map(Cell::Number).into_iter().chain([Cell::Null]);
    let texts = [text(b""), text(b"\0"), text(b"a"), text(b"a\0"), text(&[0; 64]), text(&[0; 65]), Cell::Null];
    for layout in SCHEMES.map(layout) {
        let mut seen = std::collections::HashSet::new();
        for number in numbers.clone() {
            for address in [Cell::Address(0), Cell::Address(0xffff << 32), Cell::Address(0xffff << 32 | 1), Cell::Null]
            {
                for text in &texts {
                    let row = [number.clone(), address.clone(), text.clone(), Cell::Null, Cell::Null, Cell::Null];
                    let synopsis = absorb(Accumulator::new(&layout, Backend::Scalar), &[row], 1);
                    assert!(seen.insert(synopsis.fingerprints[0].value));
                }
            }
        }
    }
}

/// An accumulator whose first repetition gives `row`'s key a form of zero.
pub(crate) fn with_pole_at(layout: &Layout, backend: Backend, row: &Row) -> Accumulator {
    let mut accumulator = Accumulator::new(layout, backend);
    let Basis::Linear(form) = &mut accumulator.repetitions[0].basis else { panic!("pirs2 has no form") };
    form.shift(-Fp::new(reference_term(layout.scheme, &layout.repetition_seed(0), &row[..3])));
    accumulator
}

#[test]
fn a_key_whose_form_is_zero_is_counted_exactly_and_hides_no_other() {
    let mut random = random(4);
    let rows: Vec<_> = (0..700).map(|_| random_row(&mut random, false)).collect();
    for layout in [Scheme::Fraction, Scheme::Pirs1].map(layout) {
        for backend in Backend::available() {
            let seal =
                |rows_in: &[Row], batch_rows| absorb(with_pole_at(&layout, backend, &rows[300]), rows_in, batch_rows);
            let truth = seal(&rows, 700);
            assert_eq!(truth.fingerprints[0].pole, Fp::ONE);
            let reversed: Vec<_> = rows.iter().rev().cloned().collect();
            assert_eq!(seal(&reversed, 90), truth);
            // The pole's own row, and the rows before and after it on the same chain.
            for changed in [300, 236, 364] {
                let mut wrong = rows.clone();
                wrong[changed][3] = Cell::Number(9999);
                assert_ne!(seal(&wrong, 700).fingerprints[1], truth.fingerprints[1]);
            }
        }
    }
}

/// The stream has keys that repeat, then a flush, then so many new ones that the buffer gives up.
#[test]
fn a_buffer_of_repeated_keys_changes_no_variant() {
    let extras = Extras { peeling: Some(Grid::for_peeling(50)), estimate: true, ..Extras::default() };
    let layout = Layout { keys: KEYS[..2].to_vec(), aggregates: 2, extras, ..layout(Scheme::Fraction) };
    let mut records = [Record::empty(&layout), Record::empty(&layout)];
    let mut recorders = [(); 2].map(|()| Recorder::new(&layout, Backend::best(), true).unwrap());
    recorders[1].add_buffer(&layout);
    let mut random = random(9);
    let few = Vec::from_iter((0..500).map(|_| random_row(&mut random, true)));

    for round in 0..65 {
        let mut batch = Batch::new([KEYS[0], KEYS[1], ColumnType::Integer]);
        for _ in 0..4099 {
            let is_new = round > 40 || random.random_bool(0.3);
            let [number, address, ..] = &few[random.random_range(0..few.len())];
            let new = Cell::Number(random.random::<u32>().into());
            let weight = if round == 30 { -1 } else { [0, 7, u32::MAX][random.random_range(0..3)].into() };
            batch.push([if is_new { &new } else { number }, address, &Cell::Number(weight)]);
        }
        let keys = [0, 1].map(Slot::Computed);
        let weights = [None, Some(Slot::Computed(2))];
        let tuples = Tuples { len: batch.len, input: None, computed: &batch.columns, keys: &keys, weights: &weights };
        for (recorder, record) in recorders.iter_mut().zip(&mut records) {
            recorder.absorb(&tuples, &[], record);
        }
        if round == 40 || round == 64 {
            // By the end it has emptied itself.
            assert_eq!(records[0].peelable == records[1].peelable, round == 64);
            for (recorder, record) in recorders.iter_mut().zip(&mut records) {
                recorder.flush(record);
            }
            assert!(records[0] == records[1]);
        }
    }
}
