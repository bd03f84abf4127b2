//! Verifying ranges of time.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use flowseal::{ColumnType, Input, Result, Scheme, Seal, Sealer, Table, Value, Verdict};
use rand::seq::SliceRandom;

use crate::common::*;

/// 2026-01-01T00:00:00Z
const START: i64 = 1_767_225_600;
const PERIOD: i64 = 300;

/// Seconds from the start, a key and a value.
type Row = (i64, i128, i128);

fn rows(periods: i64) -> Vec<Row> {
    let mut random = random(5);
    // The first and the last second of each period are there, and period 3 is empty.
    let seconds =
        (0..periods * PERIOD).filter(|second| second / PERIOD != 3 && (second % 13 == 0 || (second + 1) % PERIOD < 2));
    seconds.map(|second| (second, random.random_range(0..9), random.random_range(-5..50))).collect()
}

fn table(rows: &[Row]) -> Table {
    let mut table = Table::new([("ts", ColumnType::Timestamp), ("k", ColumnType::Integer), ("v", ColumnType::Integer)]);
    rows.iter().for_each(|&(second, k, v)| {
        table.push(&[Value::Timestamp(i128::from(START + second) * 1_000_000_000), k.into(), v.into()]).unwrap()
    });
    table
}

fn periodic(rows: &[Row], options: impl FnOnce(Sealer) -> Sealer) -> Seal {
    options(sealer(COUNT_AND_SUM).every(Duration::from_secs(PERIOD as u64))).seal([Input::table(&table(rows))]).unwrap()
}

fn answer(rows: &[Row], seconds: std::ops::Range<i64>) -> Table {
    let mut groups = BTreeMap::new();
    for &(_, k, v) in rows.iter().filter(|row| seconds.contains(&row.0)) {
        let group = groups.entry(k).or_insert([k, 0, 0]);
        (group[1], group[2]) = (group[1] + 1, group[2] + v);
    }
    integers(["k", "n", "total"], groups.into_values())
}

fn at(second: i64) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs((START + second) as u64)
}

fn check(seal: &Seal, from: i64, to: i64, result: &Table) -> Result<Verdict> {
    seal.verifier().from(at(from)).to(at(to)).verify(Input::table(result))
}

#[test]
fn every_run_of_periods_verifies_its_own_answer_and_no_other() {
    let mut rows = rows(13);
    for scheme in [Scheme::Fraction, Scheme::Pirs1, Scheme::Pirs2] {
        let sorted = periodic(&rows, |sealer| sealer.scheme(scheme));
        rows.shuffle(&mut random(1));
        assert_eq!(periodic(&rows, |sealer| sealer.scheme(scheme)), sorted);
        for (from, to) in (0..13).flat_map(|from| (from + 1..=13).map(move |to| (from * PERIOD, to * PERIOD))) {
            assert!(check(&sorted, from, to, &answer(&rows, from..to)).unwrap().exact);
            let shifted = answer(&rows, from + PERIOD / 2..to + 2 * PERIOD);
            let same = shifted.rows().eq(answer(&rows, from..to).rows());
            assert_eq!(check(&sorted, from, to, &shifted).unwrap().ok, same, "{from} {to}");
        }
        assert!(sorted.verify(Input::table(&answer(&rows, 0..i64::MAX))).unwrap().exact);
    }
}

#[test]
fn an_invalid_range_is_an_error_with_the_nearest_valid_one() {
    let rows = rows(12);
    let (seal, nothing) = (periodic(&rows, |sealer| sealer.keep(4)), answer(&[], 0..0));
    let advice = |from, to| format!("--from 2026-01-01T{from}:00Z --to 2026-01-01T{to}:00Z");
    assert!(
        seal.verifier().last(Duration::from_secs(1200)).verify(Input::table(&answer(&rows, 2400..3600))).unwrap().exact
    );
    assert_refused(check(&seal, 2460, 3290, &nothing), &["boundaries", &advice("00:40", "00:55")]);
    assert_refused(check(&seal, 2100, 3000, &nothing), &["expired", &advice("00:40", "00:50")]);
    assert_refused(check(&seal, 86_400, 90_000, &nothing), &["outside", &advice("00:55", "01:00")]);
    assert_refused(check(&seal, 3000, 3000, &nothing), &["empty"]);
    assert_refused(
        check(&sealer(COUNT_AND_SUM).seal([Input::table(&table(&rows))]).unwrap(), 0, 3600, &nothing),
        &["--every"],
    );
    assert!(seal.verify(Input::table(&answer(&rows, 0..3600))).unwrap().exact);
}

#[test]
fn wild_times_neither_evict_good_periods_nor_fill_memory() {
    let (good, mut random) = (rows(200), random(2));
    for wild in [1, 3000] {
        let mut rows = good.clone();
        rows.extend(
            (0..wild).map(|index| {
                (random.random_range(10_000_000..1_700_000_000) * if index % 3 == 2 { -1 } else { 1 }, 1, 1)
            }),
        );
        for shuffled in [false, true] {
            if shuffled {
                rows.shuffle(&mut random)
            } else {
                rows.rotate_right(wild)
            }
            let seal = periodic(&rows, |sealer| sealer.keep(12));
            assert!(seal.info().periods.len() <= 12 + 16);
            let last_hour = answer(&rows, 188 * PERIOD..200 * PERIOD);
            assert!(
                seal.verifier().last(Duration::from_secs(3600)).verify(Input::table(&last_hour)).unwrap().exact,
                "{wild} {shuffled}"
            );
            assert!(seal.verify(Input::table(&answer(&rows, i64::MIN..i64::MAX))).unwrap().exact);
        }
    }
}

#[test]
fn periods_merge_and_repair() {
    let rows = rows(8);
    let (even, odd): (Vec<_>, Vec<_>) = rows.iter().partition(|row| row.0 % 2 == 0 && row.0 > 700);
    let options: fn(Sealer) -> Sealer = |sealer| sealer.repair(4).keep(6);
    let mut seal = periodic(&even, options);
    seal.merge(&periodic(&odd, options)).unwrap();
    assert_eq!(seal, periodic(&rows, options));
    let verdict = check(&seal, 600, 1800, &answer(&rows, 601..1800)).unwrap();
    assert_eq!(
        verdict.groups.iter().map(|group| &group.key[0]).collect::<Vec<_>>(),
        [&rows.iter().find(|row| row.0 == 600).unwrap().1.into()]
    );
}

#[test]
fn a_tables_time_is_named_and_rows_without_one_are_in_no_range() {
    let stream = || [Input::bytes(b"seen,k,v\n1767225600,1,5\n1767225900,1,6\n,1,7\n")];
    let every = || sealer(COUNT_AND_SUM).every(Duration::from_secs(300));
    assert_refused(every().seal(stream()), &["--time"]);
    assert_refused(every().time("seen").seal(stream()), &["to_timestamp(seen)"]);
    let seal = every().time("to_timestamp(seen)").seal(stream()).unwrap();
    assert!(check(&seal, 0, 600, &integers(["k", "n", "total"], [[1, 2, 11]])).unwrap().exact);
    assert_right(&seal, "1,3,18\n");
}

#[test]
fn a_quiet_day_after_a_pause_is_never_left_out_of_an_open_range() {
    let (busy, monday) = (rows(40), 3 * 86_400);
    let rows = [&busy[..], &Vec::from_iter((0..20).map(|period| (monday + period * PERIOD, 1, 1)))].concat();
    let (seal, start) = (periodic(&rows, |sealer| sealer), flowseal::instant("2026-01-01T00:05:00Z").unwrap());
    assert_eq!(seal.info().periods.iter().filter(|period| period.stray).count(), 20);
    let since = |rows: &[_]| seal.verifier().from(start).verify(Input::table(&answer(rows, PERIOD..i64::MAX))).unwrap();
    assert!(since(&rows).exact && !since(&busy).ok);
    let last = seal.verifier().last(Duration::from_secs(300)).verify(Input::table(&answer(&[], 0..0)));
    assert_refused(last, &["may not be the last", "2026-01-04T01:40:00Z"]);

    // Where there is no room for both, the older periods give way.
    let short = periodic(&rows, |sealer| sealer.keep(30));
    let resumed = flowseal::instant("2026-01-04T00:00:00Z").unwrap();
    assert!(short.verifier().from(resumed).verify(Input::table(&answer(&rows, monday..i64::MAX))).unwrap().exact);
    let nothing = answer(&[], 0..0);
    assert_refused(short.verifier().to(resumed).verify(Input::table(&nothing)), &["expired"]);

    // Over a month later, they are strays however long they go on.
    let rows = [&busy[..], &Vec::from_iter((0..20).map(|period| (20 * monday + period * PERIOD, 1, 1)))].concat();
    let later = start + Duration::from_secs(6000);
    let short = periodic(&rows, |sealer| sealer.keep(30));
    assert_refused(short.verifier().from(later).verify(Input::table(&nothing)), &["that were kept"]);
}
