//! The protocol against exact counts, over a network that loses, repeats and replays.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::coordinator::Coordinator;
use super::simulation::{Fleet, form_of};
use super::*;

const SECOND: u64 = 1_000_000_000;
const WINDOW: u64 = 20 * SECOND;

fn terms(question: Question) -> Terms {
    Terms {
        question,
        window: Duration::from_nanos(WINDOW),
        epsilon: 0.02,
        delta: 0.1,
        theta: 0.1,
        heartbeat: Duration::from_secs(1),
    }
}

fn fleet(question: Question, sites: usize) -> Fleet {
    let mut fleet = Fleet::new(terms(question), sites, 1).unwrap();
    fleet.settle(0, |_, _| 1);
    fleet
}

fn heavy(fleet: &Fleet) -> BTreeSet<u64> {
    (0..2000).filter(|&key| fleet.coordinator.heavy.contains_key(&form_of(key).get())).collect()
}

#[test]
fn sixteen_sites_need_fifty_times_fewer_bytes_than_forwarding() {
    for question in [Question::SelfJoin, Question::Above(150_000)] {
        let simulation = Simulation {
            question,
            sites: 16,
            window: 1_000_000,
            windows: 1,
            epsilon: 0.15,
            delta: 0.15,
            theta: 0.15,
            skew: 1.1,
            seed: 1,
        };
        let outcome = simulation.run().unwrap();
        assert!(
            outcome.forwarded_bytes >= 50 * outcome.bytes && outcome.worst_lag <= 0.15 && outcome.mean_error <= 0.15,
            "{outcome:?}"
        );
    }
}

#[test]
fn many_small_sites_balance_each_other() {
    let theta = 0.15;
    let simulation = Simulation {
        question: Question::SelfJoin,
        sites: 24,
        window: 150_000,
        windows: 1,
        epsilon: 0.15,
        delta: 0.15,
        theta,
        skew: 1.0,
        seed: 1,
    };
    let outcome = simulation.run().unwrap();
    assert!(outcome.forwarded_bytes >= 3 * outcome.bytes && outcome.worst_lag <= theta, "{outcome:?}");
}

struct Row {
    site: usize,
    key: u64,
    amount: u64,
}

/// A thousand rows a second, each with its time. Every ten seconds another key surges, at one site or at all, and at
/// last all stop.
fn surges(sites: usize) -> impl Iterator<Item = (u64, Option<Row>)> {
    let mut random = Random::seed_from_u64(2);
    (0..85_000_u64).map(move |row| {
        let now = row * SECOND / 1000;
        let surge = row / 10_000;
        let mut site = random.random_range(0..sites);
        let is_surging = random.random_bool(0.05 * surge as f64);
        let key = if is_surging { surge } else { random.random_range(10..2000) };
        if is_surging && surge % 2 == 1 {
            site = 0;
        }
        if row >= 60_000 {
            return (now, None);
        }
        (now, Some(Row { site, key, amount: random.random_range(1..=3) }))
    })
}

#[test]
fn the_self_join_size_is_within_theta_after_every_row() {
    for sites in [3, 12] {
        let mut fleet = fleet(Question::SelfJoin, sites);
        let width = terms(Question::SelfJoin).hashing(&fleet.seed).width;
        let mut worst = 0.0_f64;
        for (now, row) in surges(sites) {
            if let Some(Row { site, key, amount }) = row {
                fleet.arrive(now, site, key, amount);
            }
            fleet.settle(now, |_, _| 1);
            worst = worst.max(fleet.lag(width));
        }
        assert!((0.03..=0.1).contains(&worst), "{worst}");
        assert!(fleet.coordinator.partial_rounds > fleet.coordinator.full_rounds);
        assert_eq!(fleet.coordinator.lengths, [0.0; 3]);
    }
}

#[test]
fn lemma_1_holds_after_every_row_and_expiry_alone_clears_a_key() {
    // The lower threshold is within reach of collisions, so that zones move under keys that share cells.
    for threshold in [2500, 450] {
        let mut fleet = fleet(Question::Above(threshold), 4);
        let mut recent = VecDeque::new();
        let mut counts = [0; 2000];
        let mut total = 0;
        let mut ever_heavy = BTreeSet::new();
        for (now, row) in surges(4) {
            if let Some(row) = row {
                fleet.arrive(now, row.site, row.key, row.amount);
                counts[row.key as usize] += row.amount;
                total += row.amount;
                recent.push_back((now, row));
            }
            while let Some((_, row)) = recent.pop_front_if(|(then, _)| *then + WINDOW <= now) {
                counts[row.key as usize] -= row.amount;
                total -= row.amount;
            }
            fleet.settle(now, |_, _| 1);

            for key in 0..10 {
                let count = counts[key as usize] as f64;
                if fleet.coordinator.heavy.contains_key(&form_of(key).get()) {
                    ever_heavy.insert(key);
                    assert!(count > 0.9 * threshold as f64 - 0.02 * total as f64, "{key} at {now}");
                } else {
                    assert!(count < 1.1 * threshold as f64 * 1.02, "{key} at {now}");
                }
            }
        }
        assert!(ever_heavy.is_superset(&[3, 4, 5].into()), "{ever_heavy:?}");
        assert!(heavy(&fleet).is_empty());
    }
}

/// Each site has 100 of key 7 a second, so three make it heavy and two do not.
fn run(fleet: &mut Fleet, seconds: std::ops::Range<u64>, mut carry: impl FnMut(usize, &[u8]) -> usize) {
    for now in (10 * seconds.start..10 * seconds.end).map(|tenth| tenth * SECOND / 10) {
        for site in 0..3 {
            fleet.arrive(now, site, 7, 10);
        }
        fleet.settle(now, &mut carry);
    }
}

#[test]
fn whoever_dies_and_returns_is_resynchronised() {
    let mut fleet = fleet(Question::Above(5000), 3);
    let state = |fleet: &Fleet| {
        (heavy(fleet).len(), fleet.coordinator.status.silent.join(""), fleet.coordinator.status.warming.join(""))
    };
    run(&mut fleet, 0..25, |_, _| 1);
    assert_eq!(state(&fleet), (1, "".into(), "".into()));
    run(&mut fleet, 25..30, |site, _| usize::from(site != 1));
    assert_eq!(state(&fleet), (0, "1".into(), "".into()));
    assert!(matches!(fleet.coordinator.events.last(), Some((Event::Below { .. }, status)) if status.silent == ["1"]));
    run(&mut fleet, 30..32, |_, _| 1);
    assert_eq!(state(&fleet), (1, "".into(), "".into()));

    run(&mut fleet, 32..40, |_, _| 0);
    assert_eq!(state(&fleet), (1, "012".into(), "".into()));
    fleet.coordinator =
        Coordinator::new(&fleet.seed, terms(Question::Above(5000)), &["0", "1", "2"].map(String::from), [9; 8])
            .unwrap();
    run(&mut fleet, 40..42, |_, _| 1);
    assert_eq!(state(&fleet), (1, "".into(), "".into()));

    fleet.sites[2] = Fleet::site(&fleet.seed, 2, 77);
    run(&mut fleet, 42..45, |_, _| 1);
    assert_eq!(state(&fleet), (0, "".into(), "2".into()));
    run(&mut fleet, 45..65, |_, _| 1);
    assert_eq!(state(&fleet), (1, "".into(), "".into()));
}

#[test]
fn lost_repeated_replayed_and_altered_messages_do_no_lasting_harm() {
    for (seed, question) in (0..).zip([Question::SelfJoin, Question::Above(5000)].repeat(5)) {
        let mut fleet = fleet(question, 3);
        let mut random = Random::seed_from_u64(seed);
        let mut log = Vec::new();
        run(&mut fleet, 0..30, |_, message| {
            log.push(message.to_vec());
            [0, 1, 1, 1, 1, 1, 2][random.random_range(0..7_usize)]
        });
        run(&mut fleet, 30..38, |_, _| 1);
        let before = fleet.coordinator.events.len();
        let mut stranger = Fleet::new(terms(question), 3, 2).unwrap();
        for message in &log {
            let mut altered = message.clone();
            altered[random.random_range(0..message.len())] ^= 4;
            assert!(fleet.coordinator.receive(38 * SECOND, message).is_err());
            assert!(fleet.sites[0].receive(38 * SECOND, message).is_err());
            assert!(fleet.coordinator.receive(38 * SECOND, &altered).is_err());
            assert!(stranger.sites[0].receive(0, message).is_err());
            // A site that has just started cannot tell an old beacon, but no old welcome will do for it.
            let mut new = Fleet::site(&fleet.seed, 0, 99);
            drop(new.receive(0, message));
            assert!(new.counting.is_none());
        }
        assert!(fleet.coordinator.status.silent.is_empty() && fleet.coordinator.events.len() == before);
        let width = terms(question).hashing(&fleet.seed).width;
        assert!(if question == Question::SelfJoin { fleet.lag(width) <= 0.1 } else { heavy(&fleet) == [7].into() });
    }
}
