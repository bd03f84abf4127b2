//! Seeded streams for the sketches, with their exact counts.

use std::collections::BTreeMap;

use flowseal::{Answer, ColumnType, Estimate, Input, Sketch, Sketcher, Table, Value};

use crate::common::*;

/// A second of 2026, a key and a weight.
pub type Row = (i64, i128, i128);

pub fn zipf(seed: u64, rows: usize, keys: u64, skew: f64, heaviest: i128) -> Vec<Row> {
    let (mut random, ranks) = (random(seed), rand_distr::Zipf::new(keys as f64, skew).unwrap());
    (0..rows)
        .map(|row| {
            (row as i64, random.sample::<f64, _>(ranks) as i128 * 7919 % 1_000_003, random.random_range(1..=heaviest))
        })
        .collect()
}

/// Skewed, uniform, sorted, tiny and empty.
pub fn every_kind() -> [Vec<Row>; 5] {
    let mut sorted = zipf(3, 60_000, 30_000, 0.7, 9);
    sorted.sort_by_key(|row| row.1);
    [
        zipf(1, 100_000, 50_000, 1.1, 1500),
        zipf(2, 100_000, 60_000, 0.0, 3),
        sorted,
        vec![(0, 5, 2), (1, 7, 1), (2, 5, 4)],
        vec![],
    ]
}

pub fn table(rows: &[Row]) -> Table {
    let mut table = Table::new([("ts", ColumnType::Timestamp), ("k", ColumnType::Integer), ("w", ColumnType::Integer)]);
    rows.iter().for_each(|&(second, k, w)| {
        table.push(&[Value::Timestamp(i128::from(1_767_225_600 + second) * 1_000_000_000), k.into(), w.into()]).unwrap()
    });
    table
}

pub fn exact(rows: &[Row]) -> BTreeMap<i128, i128> {
    let mut counts = BTreeMap::new();
    rows.iter().for_each(|&(_, k, w)| *counts.entry(k).or_default() += w);
    counts
}

pub fn sketcher(seed: u64) -> Sketcher {
    Sketcher::new(&key(seed), "k").weight("w")
}

pub fn sketch(sketcher: &Sketcher, rows: &[Row]) -> Sketch {
    sketcher.sketch([Input::table(&table(rows))]).unwrap()
}

/// The same stream by way of three stored parts.
pub fn in_parts(sketcher: &Sketcher, rows: &[Row]) -> Sketch {
    let mut parts = (0..3).map(|part| sketch(sketcher, &rows[rows.len() * part / 3..rows.len() * (part + 1) / 3]));
    let mut sum = parts.next().unwrap();
    parts.for_each(|part| sum.merge(&Sketch::from_bytes(&part.to_bytes().unwrap(), &key(0)).unwrap()).unwrap());
    sum
}

pub fn number(value: &Value) -> f64 {
    match *value {
        Value::Integer(number) => number as f64,
        Value::Decimal(units, scale) => units as f64 / 10_f64.powi(scale.into()),
        _ => panic!("{value} is not a number"),
    }
}

pub fn holds(row: &Estimate, truth: f64) -> bool {
    (number(&row.lower)..=number(&row.upper)).contains(&truth)
        && (number(&row.lower)..=number(&row.upper)).contains(&number(&row.estimate))
}

/// The first row has the truth between bounds that are no further apart than `width`.
#[track_caller]
pub fn assert_bounds(answer: flowseal::Result<Answer>, truth: f64, width: f64) {
    let row = &answer.unwrap().rows[0];
    assert!(
        holds(row, truth) && number(&row.upper) - number(&row.lower) <= width,
        "{row:?} for {truth} within {width}"
    );
}

pub fn keys(answer: &Answer) -> Vec<i128> {
    answer.rows.iter().map(|row| number(&row.key[0]) as i128).collect()
}

pub fn quantile(counts: &BTreeMap<i128, i128>, share: f64) -> i128 {
    let mut left = (share * counts.values().sum::<i128>() as f64).max(1.0);
    let reaches = |(_, count): &(&i128, &i128)| {
        left -= **count as f64;
        left <= 0.0
    };
    *counts.iter().find(reaches).unwrap().0
}
