//! The paper's Figures 7 and 8, and what must still be caught under a tolerance.

use flowseal::{Input, Seal, Sealer, Verdict};

use crate::common::*;

/// One seal for each of `keys` keys.
fn seals(keys: u64, groups: i128, options: fn(Sealer) -> Sealer) -> Vec<Seal> {
    let stream = simple_stream(groups);
    (0..keys)
        .map(|seed| {
            options(Sealer::new(&key(seed)).query(COUNT_AND_SUM).threads(1)).seal([Input::table(&stream)]).unwrap()
        })
        .collect()
}

fn verdicts(seals: &[Seal], groups: i128, wrong: i128) -> Vec<Verdict> {
    let result = damaged_result(groups, wrong);
    seals.iter().map(|seal| seal.verifier().threads(1).verify(Input::table(&result)).unwrap()).collect()
}

fn alarms(seals: &[Seal], groups: i128, wrong: i128) -> usize {
    verdicts(seals, groups, wrong).iter().filter(|verdict| !verdict.ok).count()
}

#[test]
fn pirs_gamma_has_no_false_alarm_and_misses_only_near_gamma() {
    let ten_layers = seals(200, 40, |sealer| sealer.tolerate(9).layers(10));
    for wrong in [0, 1, 5, 9] {
        assert!(
            verdicts(&ten_layers, 40, wrong)
                .iter()
                .all(|verdict| verdict.ok && verdict.wrong_count.unwrap().estimate == wrong as u64)
        );
    }
    assert_eq!([10, 11, 20].map(|wrong| alarms(&ten_layers, 40, wrong)), [200; 3]);

    // One layer shows the misses: 45 pairs in 482 buckets collide about 9% of the time.
    let one_layer = seals(400, 40, |sealer| sealer.tolerate(9).layers(1));
    let missed = [9, 10, 13].map(|wrong| 400 - alarms(&one_layer, 40, wrong));
    assert!(missed[0] == 400 && (18..=56).contains(&missed[1]) && missed[2] == 0, "{missed:?}");
    assert!((0.093..0.094).contains(&verdicts(&one_layer[..1], 40, 10)[0].bound));
}

#[test]
fn pirs_about_gamma_turns_sharply_and_keeps_to_its_band() {
    let small = seals(100, 40, |sealer| sealer.tolerate_about(9).layers(11));
    let raised = [3, 5, 10, 20].map(|wrong| alarms(&small, 40, wrong));
    assert!(raised[0] == 0 && raised[1] == 0 && (20..=80).contains(&raised[2]) && raised[3] == 100, "{raised:?}");

    let large = seals(20, 1500, |sealer| sealer.tolerate_about(1000));
    let (passes, fails) = large[0].info().queries[0].band.unwrap();
    assert!((800..1000).contains(&passes) && (1001..1300).contains(&fails), "{passes} {fails}");
    assert_eq!((alarms(&large, 1500, passes.into()), alarms(&large, 1500, fails.into())), (0, 20));
    assert!((3..=17).contains(&alarms(&large, 1500, 1000)));
    let counts = verdicts(&large, 1500, 500).into_iter().map(|verdict| verdict.wrong_count.unwrap());
    assert!(
        counts
            .filter(|count| count.lower <= 500 && count.upper >= Some(500) && count.estimate.abs_diff(500) < 40)
            .count()
            >= 19
    );
}

#[test]
fn pirs_gamma_star_at_20_finds_and_corrects_all_of_500_errors() {
    for verdict in verdicts(&seals(3, 2000, |sealer| sealer.locate(20)), 2000, 500) {
        assert!(!verdict.ok && verdict.groups_complete && verdict.groups.len() == 500);
        for group in verdict.groups {
            let flowseal::Value::Integer(k) = group.key[0] else { panic!() };
            assert_eq!(group.actual, (k < 2000).then(|| vec![1.into(), (10 + k).into()]));
        }
    }
}

#[test]
fn fm_pirs_is_unbiased_and_within_its_stated_error() {
    let seals = seals(100, 3000, |sealer| sealer.estimate_errors(true));
    for wrong in [1, 5, 500, 3000] {
        let counts: Vec<_> =
            verdicts(&seals, 3000, wrong).into_iter().map(|verdict| verdict.wrong_count.unwrap()).collect();
        let errors = || counts.iter().map(|count| count.estimate as f64 / wrong as f64 - 1.0);
        let (bias, deviation) =
            (errors().sum::<f64>() / 100.0, (errors().map(|error| error * error).sum::<f64>() / 100.0).sqrt());
        // Theorem 5.9 allows 0.78 / √64.
        assert!(bias.abs() < 0.025 && deviation < 0.0975, "{wrong}: {bias} {deviation}");
        assert!(
            counts.iter().filter(|count| (count.lower..=count.upper.unwrap()).contains(&(wrong as u64))).count() >= 97
        );
    }
}

#[test]
fn wrapped_split_and_zero_rows_each_count_as_a_wrong_group() {
    const P: i128 = (1 << 61) - 1;
    let seal = sealer(COUNT_AND_SUM).tolerate(2).seal([Input::bytes(b"k,v\n1,5\n2,5\n2,7\n3,1\n")]).unwrap();
    let count =
        |result: String| verify(&seal, result).map(|verdict| (verdict.ok, verdict.wrong_count.unwrap().lower)).unwrap();
    assert_eq!(count(format!("1,1,{}\n2,2,12\n3,1,1\n", 5 + P)), (true, 1));
    assert_eq!(count(format!("1,1,{}\n2,1,5\n2,1,7\n3,1,1\n", 5 + P)), (true, 2));
    assert_eq!(count(format!("1,1,{}\n2,1,5\n2,1,7\n3,1,1\n4,0,0\n", 5 + P)), (false, 3));
    // Errors in two aggregates of one group must not cancel.
    assert_eq!(count("1,2,4\n2,3,11\n3,2,0\n".into()), (false, 3));
}

#[test]
fn a_result_with_every_row_twice_fails_any_tolerance() {
    let seal = sealer(COUNT_AND_SUM).tolerate_about(50).repair(5).seal([Input::table(&simple_stream(5000))]).unwrap();
    let halves = (0..10_000).map(|row| if row < 5000 { [row, 1, row] } else { [row - 5000, 0, 10] });
    let verdict = seal.verify(Input::table(&integers(["k", "n", "total"], halves))).unwrap();
    assert!(!verdict.ok && !verdict.groups_complete && verdict.wrong_count.unwrap().lower > 1000);
}

#[test]
fn options_past_the_memory_limit_are_refused_before_reading() {
    let endless = || [Input::reader(std::io::Read::chain(&b"k,v,ts\n1,1,2026-01-01\n"[..], std::io::repeat(b'\n')))];
    assert_refused(
        sealer(COUNT_AND_SUM).threads(2).tolerate(100_000).seal(endless()),
        &["TiB", "1.0 GiB", "--tolerate-about"],
    );
    assert_refused(sealer(COUNT_AND_SUM).repair(u64::MAX).seal(endless()), &["--max-memory"]);
    assert_refused(
        sealer(COUNT_AND_SUM).repair(1000).every(std::time::Duration::from_secs(1)).keep(100_000).seal(endless()),
        &["GiB"],
    );
}
