//! The survey's algorithms by themselves, against slow exact ones.

use flowseal::classic::*;

use crate::common::*;
use crate::streams::*;

#[test]
fn both_quantile_summaries_keep_their_rank_error_and_their_size_when_merged() {
    for rows in every_kind() {
        let (mut ranked, mut digest) = (GreenwaldKhanna::new(0.01).unwrap(), QDigest::new(0.01, 20).unwrap());
        for part in rows.chunks(7001) {
            let (mut more_ranked, mut more_digest) =
                (GreenwaldKhanna::new(0.01).unwrap(), QDigest::new(0.01, 20).unwrap());
            for &(_, k, _) in part {
                more_ranked.update(k);
                more_digest.update(k as u64, 1).unwrap();
            }
            ranked.merge(&more_ranked);
            digest.merge(&more_digest).unwrap();
        }
        let mut values: Vec<_> = rows.iter().map(|row| row.1).collect();
        values.sort();
        assert!(ranked.size() < 500 && digest.size() <= 6000, "{} {}", ranked.size(), digest.size());
        for percent in 0..=100 {
            for found in [ranked.quantile(percent as f64 / 100.0), digest.quantile(percent as f64 / 100.0)] {
                let Some(found) = found.or_else(|| Some(None).filter(|_| values.is_empty()).unwrap()) else { continue };
                let (rank, slack) = ((percent * values.len()).div_ceil(100).max(1) - 1, values.len() / 100 + 1);
                assert!((found.lower..=found.upper).contains(&values[rank]));
                assert!(
                    values[rank.saturating_sub(slack)] <= found.estimate
                        && values.get(rank + slack).is_none_or(|&next| found.estimate <= next)
                );
            }
        }
    }
}

#[test]
fn both_frequency_summaries_miss_nothing_when_merged() {
    for rows in every_kind() {
        let (mut gries, mut lossy) = (MisraGries::new(0.002).unwrap(), LossyCounting::new(0.002).unwrap());
        for part in rows.chunks(30_001) {
            let (mut more_gries, mut more_lossy) =
                (MisraGries::new(0.002).unwrap(), LossyCounting::new(0.002).unwrap());
            part.iter()
                .for_each(|&(_, k, w)| more_gries.update(k, w as u64).and(more_lossy.update(k, w as u64)).unwrap());
            gries.merge(&more_gries).and(lossy.merge(&more_lossy)).unwrap();
        }
        let counts = exact(&rows);
        let total = counts.values().sum::<i128>() as f64;
        assert!(gries.size() <= 2048 && lossy.size() <= 2048);
        for found in [gries.frequent(0.005), lossy.frequent(0.005)] {
            assert!(
                counts
                    .iter()
                    .all(|(k, &count)| (count as f64) < 0.005 * total || found.iter().any(|entry| entry.item == *k))
            );
            assert!(found.iter().all(|entry| (entry.lower..=entry.upper).contains(&(counts[&entry.item] as u64))
                && (entry.upper - entry.lower) as f64 <= 0.002 * total));
        }
    }
}

fn squared_error(series: &[f64], pieces: &[Piece]) -> f64 {
    assert!(pieces.iter().flat_map(|piece| piece.range.clone()).eq(0..series.len() as u64));
    pieces.iter().flat_map(|piece| piece.range.clone().map(|at| (series[at as usize] - piece.height).powi(2))).sum()
}

fn series(seed: u64, length: usize) -> Vec<f64> {
    let (mut random, mut level) = (random(seed), 1e9);
    let step = |_| {
        level += if random.random_bool(0.1) { random.random_range(-90.0..90.0) } else { 0.0 };
        level + random.random_range(0.0..10.0)
    };
    (0..length).map(step).collect()
}

#[test]
fn the_streaming_histogram_is_within_epsilon_of_dynamic_programming() {
    for (seed, length, buckets) in [(1, 0, 3), (2, 1, 3), (3, 100, 1), (4, 100, 6), (5, 120, 12)] {
        let (series, mut steps) = (series(seed, length), Steps::new(buckets, 0.05).unwrap());
        series.iter().for_each(|&value| steps.update(value));
        let one = |run: &[f64]| {
            run.iter().map(|value| (value - run.iter().sum::<f64>() / run.len() as f64).powi(2)).sum::<f64>()
        };
        let mut best: Vec<_> = (0..=length).map(|end| one(&series[..end])).collect();
        for _ in 1..buckets {
            best = (0..=length)
                .map(|end| (0..=end).map(|cut| best[cut] + one(&series[cut..end])).fold(f64::MAX, f64::min))
                .collect();
        }
        assert!(
            steps.pieces().len() <= buckets && squared_error(&series, &steps.pieces()) <= 1.05 * best[length] + 1e-6
        );
    }
}

#[test]
fn the_streaming_wavelets_are_the_best_of_the_whole_transform() {
    for (length, terms) in [(0, 2), (1, 1), (64, 1), (64, 5), (128, 20), (100, 128)] {
        let (series, mut wavelets) = (series(7, length), Wavelets::new(terms));
        series.iter().for_each(|&value| wavelets.update(value));
        let (mut averages, mut energies) = (series.clone(), Vec::new());
        averages.resize(length.next_power_of_two(), 0.0);
        while averages.len() > 1 {
            energies.extend(averages.chunks(2).map(|pair| (pair[0] - pair[1]).powi(2) / 2.0));
            averages = averages.chunks(2).map(|pair| (pair[0] + pair[1]) / 2_f64.sqrt()).collect();
        }
        energies.push(averages[0].powi(2));
        energies.sort_by(|a, b| b.total_cmp(a));
        assert!(
            (squared_error(&series, &wavelets.pieces()) - energies.iter().skip(terms).sum::<f64>()).abs() < 0.1,
            "{length} {terms}"
        );
    }
}

#[test]
fn missing_and_surviving_keys_are_recovered_exactly() {
    let mut random = random(1);
    for left in [0, 1, 2, 9, 10, 11, 40] {
        let mut survivors: Vec<(u32, i64)> = (0..left)
            .map(|index| (if index == 0 { 0 } else { random.random() }, random.random_range(1..1 << 40)))
            .collect();
        survivors.sort();
        let (mut sums, mut toppers) = (SparseRecovery::new(10).unwrap(), Toppers::new(10).unwrap());
        let (mut deleted_sums, mut deleted_toppers) = (sums.clone(), toppers.clone());
        for (key, amount) in (0..200).map(|key| (key * 21_474_836, 3)).chain(survivors.clone()) {
            sums.update(key.into(), amount).unwrap();
            toppers.update(key, amount);
        }
        for key in (0..200).map(|key| key * 21_474_836) {
            deleted_sums.update(key.into(), -3).unwrap();
            deleted_toppers.update(key, -3);
        }
        sums.merge(&deleted_sums).and(toppers.merge(&deleted_toppers)).unwrap();
        assert_eq!(
            sums.recover(),
            (left <= 10).then(|| survivors.iter().map(|&(key, total)| (key.into(), total)).collect())
        );
        assert!(toppers.recover() == Some(survivors) || (left > 10 && toppers.recover().is_none()));
    }
    let mut signed = SparseRecovery::new(2).unwrap();
    [(SparseRecovery::MAX_KEY, -7), (1, 7)].into_iter().for_each(|(key, amount)| signed.update(key, amount).unwrap());
    assert_eq!(signed.recover(), Some(vec![(1, 7), (SparseRecovery::MAX_KEY, -7)]));
}
