//! Count-Min over all time, against exact counts.

use std::net::Ipv4Addr;

use flowseal::{ColumnType, ErrorKind, Input, Kernel, Sketch, Sketcher, Table, Trace, Value, With};

use crate::common::*;
use crate::streams::*;

#[test]
fn errors_stay_within_epsilon_and_delta_and_more_rows_miss_less() {
    for skew in [0.0, 0.8, 1.2] {
        let rows = zipf(1, 30_000, 3000, skew, 100);
        let (counts, total) = (exact(&rows), rows.iter().map(|row| row.2).sum::<i128>() as f64);
        let misses = [1, 2, 4].map(|depth| {
            let (sketch, mut missed, mut excess) =
                (sketch(&sketcher(depth).epsilon(0.02).depth(depth as usize), &rows), 0, 0.0);
            for (&k, &count) in &counts {
                let row = &sketch.ask().count(&[k.into()]).unwrap().rows[0];
                assert!(
                    number(&row.upper) >= count as f64 && number(&row.upper) - number(&row.lower) <= 0.02 * total + 1.0
                );
                (missed, excess) =
                    (missed + usize::from(!holds(row, count as f64)), excess + number(&row.upper) - count as f64);
            }
            assert!(missed as f64 <= (-(depth as f64)).exp() * counts.len() as f64 && excess > 0.0);
            (missed, excess)
        });
        assert!(misses.windows(2).all(|pair| pair[1].0 <= pair[0].0 && pair[1].1 < pair[0].1), "{misses:?}");
        assert!(
            skew == 0.0 || misses[0].0 > 5 * misses[1].0,
            "rows that collide alike would not gain so much: {misses:?}"
        );
    }
}

#[test]
fn shards_kernels_and_files_give_the_single_threaded_sketch() {
    let rows = [zipf(1, 150_000, 50_000, 1.0, 1 << 20), vec![(0, -1 << 70, 1 << 40), (0, 3, -5)]].concat();
    let options = sketcher(0).with(With::Ranges).with(With::Changes).epsilon(0.01);
    let single = sketch(&options.clone().threads(1).kernel(Kernel::Scalar), &rows);
    for kernel in [Kernel::Scalar, Kernel::Avx2, Kernel::Avx512].into_iter().filter_map(Kernel::resolve) {
        assert!(sketch(&options.clone().threads(3).kernel(kernel), &rows) == single, "{kernel}");
    }
    assert!(in_parts(&options, &rows) == single && sketch(&options, &rows[1..]) != single);
}

#[test]
fn counters_never_wrap() {
    let narrow: Vec<_> = (0..40_000).map(|row| (row, 1, 500_000)).collect();
    assert_bounds(sketch(&sketcher(0).threads(1), &narrow).ask().count(&[1.into()]), 2e10, 3e7);
    let mut half = sketch(&sketcher(0), &[(0, 1, 1 << 59)]);
    assert_refused(half.merge(&sketch(&sketcher(0), &[(0, 1, -1 << 59)])), &["2^60"]);
    assert_eq!(half.ask().count(&[1.into()]).unwrap().rows[0].upper, (1_i64 << 59).into());
    assert_refused(sketcher(0).sketch([Input::table(&table(&[(0, 1, 1 << 100)]))]), &["2^60"]);
}

#[test]
fn no_heavy_key_is_lost_across_shards_and_merges() {
    for mut rows in every_kind() {
        // One key is heavy only at the start, and one only over all three parts together.
        let total = rows.iter().map(|row| row.2).sum::<i128>();
        rows.insert(0, (0, -1, total / 150));
        (0..3).for_each(|part| rows.insert(rows.len() * (2 * part + 1) / 6, (0, -2, total / 500)));
        let (counts, total) = (exact(&rows), rows.iter().map(|row| row.2).sum::<i128>() as f64);
        for sketch in [sketch(&sketcher(0).threads(3), &rows), in_parts(&sketcher(0), &rows)] {
            let (heavy, all) = (sketch.ask().heavy(0.005).unwrap(), sketch.ask().top(usize::MAX).unwrap());
            let (listed, known, unlisted) = (keys(&heavy), keys(&all), number(all.unlisted.as_ref().unwrap()));
            assert!(unlisted <= 0.001 * total && heavy.notes.is_empty());
            assert!(counts.iter().all(|(k, &count)| known.contains(k) || count as f64 <= unlisted));
            assert!(
                counts.iter().all(|(k, &count)| listed.contains(k) || (count as f64) < 0.005 * total || count == 0)
            );
            assert!(listed.iter().all(|k| counts[k] as f64 >= 0.004 * total));
        }
    }
}

#[test]
fn top_prints_real_keys_of_any_width() {
    let (trace, by) = (Trace::new(50_000).ipv6(0.5).to_bytes().unwrap(), "src_ip, dst_ip, CAST(dst_port AS TEXT)");
    let exact =
        flowseal::group_by(&format!("SELECT COUNT(*), {by} FROM p GROUP BY ALL"), [Input::bytes(&trace)]).unwrap();
    let mut rows: Vec<_> = exact.rows().collect();
    rows.sort();
    let (seal, sketches) =
        sealer(PAIRS).seal_and_sketch([Input::bytes(&trace)], &[Sketcher::new(&key(0), by)]).unwrap();
    assert_eq!(seal, crate::common::seal(PAIRS, &trace));
    for (found, truth) in sketches[0].ask().top(5).unwrap().rows.iter().zip(rows.iter().rev()) {
        assert!(found.key == truth[1..] && holds(found, number(&truth[0])));
        assert_eq!(&sketches[0].ask().count(&found.key).unwrap().rows[0], found);
    }
}

#[test]
fn deletions_reveal_the_survivors_and_negative_counts_keep_true_bounds() {
    let added = zipf(1, 50_000, 50_000, 0.0, 1);
    let all_but_four = [added.clone(), added[4..].iter().map(|&(ts, k, w)| (ts, k, -w)).collect()].concat();
    let survivors = in_parts(&sketcher(0).with(With::Changes), &all_but_four);
    let mut found = keys(&survivors.ask().top(10).unwrap());
    found.sort();
    assert!(found.iter().eq(exact(&added[..4]).keys()));
    assert_bounds(survivors.ask().count(&[added[0].1.into()]), 1.0, 1.0);

    let signed: Vec<_> =
        zipf(2, 30_000, 5000, 1.0, 50).into_iter().map(|(ts, k, w)| (ts, k, if k % 2 == 0 { w } else { -w })).collect();
    let sketch = sketch(&sketcher(0).epsilon(0.01), &signed);
    assert!(
        exact(&signed)
            .iter()
            .step_by(9)
            .all(|(&k, &count)| holds(&sketch.ask().count(&[k.into()]).unwrap().rows[0], count as f64))
    );
    assert_refused(sketch.ask().self_join(), &["more deleted"]);
}

#[test]
fn ranges_and_quantiles_have_the_truth_between_their_bounds() {
    for rows in every_kind() {
        let rows: Vec<_> = rows.into_iter().map(|(ts, k, w)| (ts, if k % 5 == 0 { -k << 20 } else { k }, w)).collect();
        let (sketch, counts) = (in_parts(&sketcher(0).with(With::Ranges), &rows), exact(&rows));
        let total = counts.values().sum::<i128>() as f64;
        for (from, to) in
            [(i128::MIN + 1, i128::MAX), (-1 << 35, 70_000), (7919, 7919), (123_456, 654_321), (1 << 80, 1 << 90)]
        {
            assert_bounds(
                sketch.ask().range(&from.into(), &to.into()),
                counts.range(from..=to).map(|(_, count)| count).sum::<i128>() as f64,
                0.03 * total,
            );
        }
        let answer = sketch.ask().key_quantiles(&[0.0, 0.1, 0.5, 0.99, 1.0]).unwrap();
        assert_eq!(answer.rows.len(), if rows.is_empty() { 0 } else { 5 });
        for row in answer.rows {
            let truth = &quantile(&counts, number(&row.key[0]));
            let between = counts
                .iter()
                .filter(|(k, _)| (**k as f64) > number(&row.lower) && (**k as f64) < number(&row.upper))
                .map(|(_, count)| count)
                .sum::<i128>();
            assert!(holds(&row, *truth as f64) && between as f64 <= 0.03 * total, "{row:?} for {truth}");
        }
    }
}

#[test]
fn heavy_prefixes_are_discounted() {
    let (mut stream, mut random) = (Table::new([("ip", ColumnType::Address)]), random(1));
    for row in 0..100_000 {
        let address: Value = match row % 100 {
            0..20 => Ipv4Addr::new(10, 1, 2, 3).into(),
            20..32 => Ipv4Addr::new(10, 1, 2, random.random_range(4..=255)).into(),
            32..44 => Ipv4Addr::new(172, 16, random.random(), random.random()).into(),
            44..56 => std::net::Ipv6Addr::from(0x2001_0db8 << 96 | u128::from(random.random::<u64>())).into(),
            _ => Value::Null,
        };
        stream.push(&[address]).unwrap();
    }
    let sketch = Sketcher::new(&key(0), "ip").with(With::Ranges).sketch([Input::table(&stream)]).unwrap();
    let found = sketch.ask().prefixes(0.15).unwrap().rows;
    assert_eq!(
        found.iter().map(|row| &row.key[0]).collect::<Vec<_>>(),
        ["10.1.2.0/24", "10.1.2.3/32", "172.16.0.0/16", "2001:db8::/64"].map(Value::from).iter().collect::<Vec<_>>()
    );
    assert!(found.iter().zip([32_000.0, 20_000.0, 12_000.0, 12_000.0]).all(|(row, truth)| holds(row, truth)));
}

#[test]
fn join_and_self_join_sizes() {
    let other = zipf(9, 50_000, 50_000, 0.9, 10);
    for rows in every_kind() {
        let (a, b, ours, theirs) =
            (exact(&rows), exact(&other), sketch(&sketcher(0), &rows), sketch(&sketcher(0), &other));
        let [total, other_total] = [&a, &b].map(|counts| counts.values().sum::<i128>() as f64);
        let product = |b: &std::collections::BTreeMap<i128, i128>| {
            a.iter().map(|(k, count)| count * b.get(k).unwrap_or(&0)).sum::<i128>() as f64
        };
        assert_bounds(ours.ask().join(&theirs), product(&b), 0.001 * total * other_total + 1.0);
        assert_bounds(ours.ask().self_join(), product(&a), 0.001 * total * total + 1.0);
    }
}

#[test]
fn the_largest_changes_are_found_among_light_keys() {
    let before = zipf(1, 100_000, 50_000, 1.0, 100);
    let lost =
        before.iter().rfind(|row| row.2 > 90 && before.iter().filter(|other| other.1 == row.1).count() == 1).unwrap();
    let after: Vec<_> =
        before.iter().copied().filter(|row| row != lost).chain([(0, 1 << 90, 300), (0, -77, 200)]).collect();
    let [before, after] = [&before, &after].map(|rows| in_parts(&sketcher(0).with(With::Changes), rows));
    let changes = before.ask().changes(&after, 10).unwrap();
    let found: Vec<_> = changes.rows.iter().map(|row| (row.key[0].clone(), row.estimate.clone())).collect();
    assert_eq!(
        found,
        [(1 << 90, 300), (-77, 200), (lost.1, -lost.2)].map(|(k, change): (i128, i128)| (k.into(), change.into()))
    );
}

#[test]
fn a_result_is_checked_within_eta() {
    let rows = zipf(1, 50_000, 2000, 1.0, 100);
    let (sketch, counts) = (sketch(&sketcher(0).epsilon(0.0001), &rows), exact(&rows));
    let check = |within: i64, change: &dyn Fn(i128, i128) -> Option<i128>| {
        let result = integers(["k", "bytes"], counts.iter().filter_map(|(&k, &count)| Some([k, change(k, count)?])));
        sketch.ask().check(Input::table(&result), &within.into())
    };
    assert!(check(1000, &|k, count| Some(count + [1000, -1000][k as usize % 2])).unwrap().ok);
    for change in [Some(3001), Some(-3001), None] {
        let caught =
            check(1000, &|k, count| if k == 7919 { change.map(|change| count + change) } else { Some(count) }).unwrap();
        assert_eq!((caught.ok, keys(&caught.offenders)), (false, vec![7919]));
    }
    assert_eq!(check(10, &|_, count| Some(count)).unwrap_err().kind(), ErrorKind::Undecided);
}

#[test]
fn unlike_sketches_name_the_difference_and_unbuilt_questions_the_option() {
    let rows = [(0, 1, 1)];
    let mut plain = sketch(&sketcher(0), &rows);
    for (other, difference) in [
        (sketcher(1), "keys"),
        (sketcher(0).epsilon(0.01), "--epsilon"),
        (sketcher(0).delta(0.1), "--delta"),
        (sketcher(0).with(With::Distinct), "--with"),
        (sketcher(0).weight("k"), "--weight k"),
        (sketcher(0).window(std::time::Duration::from_secs(60)), "--window"),
        (Sketcher::new(&key(0), "ts"), "types of key"),
    ] {
        assert_refused(plain.merge(&sketch(&other, &rows)), &[difference]);
    }
    assert_refused(plain.merge(&plain.clone()), &["same part"]);
    let ask = plain.ask();
    for (answer, option) in [
        (ask.distinct(), "--with distinct"),
        (ask.key_quantiles(&[0.5]), "--with ranges"),
        (ask.sum("true"), "--with sample"),
        (ask.last(flowseal::Window::Rows(1)).top(1), "--window"),
    ] {
        assert_refused(answer, &[option]);
    }
    assert_refused(sketch(&sketcher(0).without(With::Top), &rows).ask().top(1), &["--with top"]);
    assert_refused(
        Sketch::from_bytes(&seal(COUNT_AND_SUM, "k,v\n1,1\n").to_bytes().unwrap(), &key(0)),
        &["a seal, not a sketch"],
    );
    assert_refused(sketcher(0).epsilon(1e-9).sketch([Input::table(&table(&rows))]), &["GiB", "--max-memory"]);
}

#[test]
fn deletions_that_the_array_hides_are_not_passed_over() {
    let mut rows = Vec::from_iter((0..40_000).map(|k| (0, k, 100)).chain((50_000..50_200).map(|k| (0, k, -150))));
    let hidden = sketch(&sketcher(0).with(With::Ranges).with(With::Distinct), &rows);
    assert_bounds(hidden.ask().count(&[50_001.into()]), -150.0, 20_000.0);
    assert_refused(hidden.to_datasketches(With::Distinct), &["deletions"]);

    rows.splice(40_000.., []);
    rows.splice(..0, [(0, -1, 1 << 40), (0, -1, -(1 << 40))]);
    assert!(sketch(&sketcher(0), &rows).ask().top(1).unwrap().notes.concat().contains("--with changes"));
}
