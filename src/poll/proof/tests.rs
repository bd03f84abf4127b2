//! Polls against exact answers, and against relays that cheat as in the papers.

use std::sync::LazyLock;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::census::Census;
use super::part::{Pile, Slot, Witness};
use super::*;

const NOW: SystemTime = UNIX_EPOCH;
const KINDS: [Kind; 3] = [Kind::Count, Kind::Sample, Kind::Order];

struct Fleet {
    querier: Identity,
    sensors: Vec<Identity>,
    registry: Registry,
}

fn identity(number: u64, querier: Option<&Identity>) -> Identity {
    Identity::from_secret(&blake3::hash(&number.to_le_bytes()).into(), querier.map(Identity::public_key))
}

static LARGE: LazyLock<Fleet> = LazyLock::new(|| Fleet::new(100_000));

impl Fleet {
    fn new(size: u64) -> Self {
        let querier = identity(u64::MAX, None);
        let sensors = Vec::from_iter((0..size).map(|number| identity(number, Some(&querier))));
        let mut registry = Registry::new(&querier);
        for sensor in &sensors {
            registry.add(sensor.public_key(), Role::Sensor).unwrap();
        }
        Self { querier, sensors, registry }
    }

    fn open(&self, poll: Poll, trial: u64) -> Request {
        poll.sign(&self.querier, &self.registry, blake3::hash(&trial.to_le_bytes()).into(), NOW).unwrap()
    }

    /// What honest relays would deliver of these sensors' values, not yet signed.
    fn pile(&self, request: &Request, values: impl IntoIterator<Item = (usize, Number)>) -> Pile {
        let mut pile = Pile::default();
        for (number, value) in values {
            let sensor = self.sensors[number].public_key();
            if request.gauge().takes(request.lot(&sensor)) {
                pile.add(request, &Witness { value, sensor, signature: [[0; 32]; 2] });
            }
        }
        pile
    }

    /// Only the witnesses that survive need signing, which makes a large poll quick.
    fn signed(&self, request: &Request, pile: &Pile) -> Part {
        let sign = |witness: Witness| {
            Witness::sign(request, &self.sensors[self.registry.find(&witness.sensor).unwrap().0], witness.value)
        };
        Part::new(request, pile.witnesses().into_iter().map(sign).collect())
    }

    fn close(&self, request: &Request, part: &Part) -> Findings {
        request.close(&self.registry, &[Part::from_bytes(&part.to_bytes()).unwrap()]).unwrap()
    }

    fn findings(&self, request: &Request, values: &[Number]) -> Findings {
        Findings::new(request, &self.pile(request, values.iter().copied().enumerate()), Vec::new())
    }
}

/// Sensor i has the value i, or for a count says yes if i is a multiple of three.
fn plain(kind: Kind, sensors: usize) -> Vec<Number> {
    (0..sensors as i64)
        .map(|number| if kind == Kind::Count { (number % 3 == 0).into() } else { number }.into())
        .collect()
}

fn holds(reading: Reading, truth: f64) -> bool {
    reading.lower.is_none_or(|lower| lower.to_f64() <= truth + 1e-9)
        && reading.upper.is_none_or(|upper| truth - 1e-9 <= upper.to_f64())
}

/// The main reading of [`plain`] values, and its truth.
fn headline(findings: &Findings, kind: Kind, sensors: usize) -> (Reading, f64) {
    match kind {
        Kind::Count => (findings.yes().unwrap(), sensors.div_ceil(3) as f64),
        _ => (findings.quantile(0.5).unwrap(), (sensors.div_ceil(2) - 1) as f64),
    }
}

#[test]
fn forged_moved_replayed_and_unregistered_witnesses_are_rejected_among_100_000() {
    let fleet = &*LARGE;
    for kind in KINDS {
        let request = fleet.open(Poll::new(kind), 1);
        let old = fleet.open(Poll::new(kind), 2);
        let honest = fleet.signed(&request, &fleet.pile(&request, plain(kind, 100_000).into_iter().enumerate()));
        let (reading, truth) = headline(&fleet.close(&request, &honest), kind, 100_000);
        assert!(holds(reading, truth), "{reading:?}");

        let [first, second] = [honest.witnesses[0], honest.witnesses[1]];
        let owner = &fleet.sensors[fleet.registry.find(&first.sensor).unwrap().0];
        let unsampled = fleet.sensors.iter().find(|sensor| !request.gauge().takes(request.lot(&sensor.public_key())));
        let mut tricks = vec![
            (Witness { signature: [[7; 32]; 2], ..first }, "did not sign"),
            (Witness { value: 1.into(), ..first }, "did not sign"),
            (Witness { sensor: second.sensor, ..first }, "did not sign"),
            (Witness::sign(&old, owner, first.value), "did not sign"),
            (Witness::sign(&request, &identity(1 << 40, None), first.value), "unregistered"),
        ];
        if let Some(sensor) = unsampled {
            tricks.push((Witness::sign(&request, sensor, 1.into()), "not in the sample"));
        }
        if kind == Kind::Count {
            tricks.push((Witness::sign(&request, owner, 2.into()), "neither yes nor no"));
        }
        for (false_witness, complaint) in tricks {
            let findings =
                fleet.close(&request, &Part::new(&request, [&honest.witnesses[..], &[false_witness]].concat()));
            assert!(
                !findings.ok && findings.reasons.len() == 1 && findings.reasons[0].contains(complaint),
                "{findings:?}"
            );
            assert!(findings.quantile(0.5).is_err() && findings.yes().is_err());
        }
        assert!(fleet.close(&old, &honest).reasons[0].contains("another request"));
    }
}

#[test]
fn any_order_and_any_repetition_give_the_same_bytes() {
    let fleet = Fleet::new(300);
    let mut random = Random::seed_from_u64(1);
    for poll in KINDS.into_iter().flat_map(|kind| [Poll::new(kind), Poll::new(kind).size(16)]) {
        let request = fleet.open(poll, 1);
        let mut answer = |sensor| {
            request
                .answer(sensor, random.random_range(0..if request.kind() == Kind::Count { 2 } else { 9 }).into(), NOW)
                .unwrap()
        };
        let mut parts = Vec::from_iter(fleet.sensors.iter().map(&mut answer));
        let combined = |parts: &mut dyn Iterator<Item = &Part>| {
            let mut relay = Relay::new(&request);
            for part in parts {
                relay.add(part).unwrap();
            }
            relay.part()
        };
        let direct = combined(&mut parts.iter());
        while parts.len() > 1 {
            let taken = parts.swap_remove(random.random_range(0..parts.len()));
            let again = parts[0].clone();
            let into = random.random_range(0..parts.len());
            let merged = combined(&mut [&taken, &parts[into], &again, &taken].into_iter());
            parts[into] = merged;
        }
        assert!(parts[0].to_bytes() == direct.to_bytes() && fleet.close(&request, &direct).ok);
    }
}

/// The share of polls that fail, the share of bounds that do, and the errors as shares of the fleet, rising.
fn honest_polls(fleet: &Fleet, poll: &Poll, trials: u64) -> (f64, f64, Vec<f64>) {
    let sensors = fleet.sensors.len();
    let mut missed = 0;
    let mut errors = Vec::new();
    for request in (0..trials).map(|trial| fleet.open(poll.clone(), trial)) {
        let findings = fleet.findings(&request, &plain(request.kind(), sensors));
        if findings.ok {
            let (reading, truth) = headline(&findings, request.kind(), sensors);
            missed += u32::from(!holds(reading, truth));
            errors.push((reading.estimate.to_f64() - truth).abs() / sensors as f64);
        }
    }
    errors.sort_by(f64::total_cmp);
    (1.0 - errors.len() as f64 / trials as f64, f64::from(missed) / trials as f64, errors)
}

#[test]
fn small_fleets_are_exact_and_larger_ones_seldom_raise_a_false_alarm() {
    for (sensors, trials) in [(1, 3), (10, 100), (2048, 3), (2049, 200)] {
        let fleet = Fleet::new(sensors);
        for kind in KINDS {
            let (alarms, missed, errors) = honest_polls(&fleet, &Poll::new(kind), trials);
            assert!(
                alarms < 0.01 && missed <= 0.01 && (sensors > 2048 || errors.last() == Some(&0.0)),
                "{sensors} {kind}"
            );
        }
    }
}

#[test]
#[ignore = "takes a minute; tests/run runs it"]
fn the_papers_figures_hold_for_100_000_sensors() {
    for poll in KINDS.map(Poll::new).into_iter().chain([Poll::new(Kind::Order).epsilon(0.08)]) {
        let request = LARGE.open(poll.clone(), 0);
        let (alarms, missed, errors) = honest_polls(&LARGE, &poll, 150);
        let witnesses = LARGE.findings(&request, &plain(request.kind(), 100_000)).witnesses;
        let worst = errors[errors.len() - 1];
        let typical = errors[errors.len() / 2];
        let kind = request.kind();
        let epsilon = request.epsilon(1e5);
        println!(
            "{kind}, ε {epsilon:.3}: {witnesses} witnesses; {alarms:.3} false alarms, {missed:.3} missed; \
             error {typical:.4}, at worst {worst:.4}"
        );
        assert!(alarms < if epsilon == 0.08 { 0.05 } else { 0.01 } && missed <= 0.01 && worst < 0.04);
        assert!(kind != Kind::Order || (7900..8300).contains(&witnesses));
    }
}

/// Drops witnesses of low values, or of yes, from the most telling on, for as long as `go_on` allows.
fn deflate(request: &Request, pile: &mut Pile, go_on: impl Fn(&Census) -> bool) {
    let is_target = |witness: &Witness| {
        if request.kind() == Kind::Count { witness.value == 1.into() } else { witness.value < 50_000.into() }
    };
    let mut targets = Vec::from_iter(
        pile.slots.iter().filter(|(_, witness)| is_target(witness)).map(|(&slot, &witness)| (slot, witness)),
    );
    targets.sort_by_key(|(slot, _)| if let Slot::Least(cell) | Slot::Greatest(cell) = slot { cell % 32 } else { 0 });
    let all = pile.witnesses();
    let mut range = 0..targets.len();
    let without = |count: usize| {
        let dropped = std::collections::BTreeSet::from_iter(targets[..count].iter().map(|(_, witness)| witness));
        Pile::of(request, all.iter().filter(|witness| !dropped.contains(witness)))
    };
    while range.len() > 1 {
        let middle = range.start + range.len() / 2;
        range = if go_on(&Census::of(request, &without(middle))) { middle..range.end } else { range.start..middle };
    }
    *pile = without(range.start);
}

#[test]
fn deflation_is_caught_or_stays_within_the_bound() {
    let fleet = &*LARGE;
    let mut caught = 0;
    let mut bent = 0;
    for (trial, kind) in (0..).zip(KINDS.repeat(4)) {
        let request = fleet.open(Poll::new(kind), trial);
        let honest = fleet.pile(&request, plain(kind, 100_000).into_iter().enumerate());
        let epsilon = request.epsilon(1e5);
        // The safe strategy stops just short of the check. The targeted one aims to lose so many, come what may.
        for target in [None, Some(0.03), Some(0.15), Some(0.3)] {
            let mut pile = honest.clone();
            let start = Census::of(&request, &honest).accounted_for();
            deflate(&request, &mut pile, |census| {
                target.map_or(!census.is_short_of(&request, 1e5), |share| census.accounted_for() > start - share * 1e5)
            });
            let findings = if trial < 3 {
                fleet.close(&request, &fleet.signed(&request, &pile))
            } else {
                Findings::new(&request, &pile, Vec::new())
            };
            assert!(findings.ok || target.is_some());
            caught += u32::from(!findings.ok);
            if findings.ok {
                let (reading, truth) = headline(&findings, kind, 100_000);
                let error = (reading.estimate.to_f64() - truth).abs();
                // Theorem 1 of proof sketches, and Theorem 3.1 of FM3.
                assert!(
                    holds(reading, truth) && error <= epsilon * if kind == Kind::Count { 2e5 - truth } else { 2e5 },
                    "{kind} {reading:?}"
                );
                bent += u32::from(error > 3000.0);
            }
        }
    }
    assert!(caught >= 22 && bent >= 8, "{caught} {bent}");
}

#[test]
fn the_median_survives_polluted_sources_up_to_its_breakdown_point() {
    let request = LARGE.open(Poll::new(Kind::Order), 1);
    for (polluted, survives) in [(10_000, true), (45_000, true), (55_000, false)] {
        let mut values = plain(Kind::Order, 100_000);
        values[..polluted].fill(Number::nearest(1e300));
        let median = LARGE.findings(&request, &values).quantile(0.5).unwrap().estimate.to_f64();
        assert!(
            if survives { (median - (50_000 + polluted) as f64).abs() < 4000.0 } else { median == 1e300 },
            "{median}"
        );
    }
}

#[test]
fn every_statistic_brackets_the_exact_one() {
    let mut random = Random::seed_from_u64(1);
    for (sensors, up) in [(7, 7), (200, 200), (200, 190), (20_000, 20_000), (20_000, 19_000)] {
        let fleet = Fleet::new(sensors);
        let mut draw = || if random.random_bool(0.3) { -5.0 } else { random.random::<f64>().powi(2) * 100.0 - 20.0 };
        let mut floats = Vec::from_iter((0..up).map(|_| draw()));
        let values = Vec::from_iter(floats.iter().copied().map(Number::nearest));
        floats.sort_by(f64::total_cmp);
        let median = floats[(up as usize - 1) / 2];
        let cut = up as usize / 5;
        let mut distances = Vec::from_iter(floats.iter().map(|value| (value - median).abs()));
        distances.sort_by(f64::total_cmp);
        let count = |test: fn(f64) -> bool| floats.iter().filter(|&&value| test(value)).count() as f64;
        for kind in [Kind::Sample, Kind::Order] {
            let findings = fleet.findings(&fleet.open(Poll::new(kind).population(up..=sensors), 1), &values);
            let frequent = findings.frequent(0.2).unwrap();
            let due = if count(|value| value == -5.0) >= 0.2 * up as f64 { vec![Number::from(-5)] } else { vec![] };
            assert_eq!(Vec::from_iter(frequent.iter().map(|&(value, _)| value)), due);
            let mut pairs = vec![
                (findings.quantile(0.9), floats[(0.9 * up as f64).ceil() as usize - 1], 20.0),
                (findings.quantile(0.0), floats[0], 1.0),
                (findings.count(..Number::from(-5)), count(|value| value < -5.0), 0.06 * up as f64),
                (
                    findings.count(Number::from(-5)..=30.into()),
                    count(|value| (-5.0..=30.0).contains(&value)),
                    0.06 * up as f64,
                ),
                (findings.mad(), distances[(up as usize - 1) / 2], 4.0),
                (
                    findings.trimmed_mean(0.2),
                    floats[cut..up as usize - cut].iter().sum::<f64>() / (up as usize - 2 * cut) as f64,
                    3.0,
                ),
            ];
            pairs.extend(frequent.iter().map(|row| (Ok(row.1), count(|value| value == -5.0), 0.06 * up as f64)));
            for (index, (reading, truth, slack)) in pairs.into_iter().enumerate() {
                let reading = reading.unwrap();
                let is_exact = sensors <= 200 && up == sensors;
                let near = |number: Option<Number>, slack: f64| {
                    number.is_some_and(|number| (number.to_f64() - truth).abs() <= slack)
                };
                assert!(
                    holds(reading, truth) && near(Some(reading.estimate), slack),
                    "{sensors} {kind} {index}: {reading:?} {truth}"
                );
                assert!(
                    !is_exact || (near(reading.lower, 1e-9) && near(reading.upper, 1e-9)),
                    "{index}: {reading:?} {truth}"
                );
            }
        }
    }
}

#[test]
fn numbers_compare_exactly_and_have_one_form() {
    let texts = [
        "-1e300",
        "-9223372036854775808",
        "-0.5",
        "0",
        "9007199254740992",
        "9007199254740993",
        "9223372036854775807",
        "9223372036854775808",
    ];
    assert!(texts.map(|text| text.parse::<Number>().unwrap()).is_sorted_by(|a, b| a < b));
    assert!(["-0.0", "0e5", "no"].iter().all(|text| text.parse::<Number>().unwrap() == 0.into()));
    assert!(["nan", "inf", "1e999", "", "1,5"].iter().all(|text| text.parse::<Number>().is_err()));
    assert!(
        [3.0, f64::NAN]
            .iter()
            .all(|float| postcard::from_bytes::<Number>(&[&[1][..], &float.to_le_bytes()].concat()).is_err())
    );
}

#[test]
fn a_request_binds_its_querier_its_lifetime_and_its_roll() {
    let mut fleet = Fleet::new(3);
    let request = fleet.open(Poll::new(Kind::Count).at_least(10.into()), 1);
    let late = identity(9, Some(&fleet.querier));
    let answer = |sensor: &Identity, value: i64| request.answer(sensor, value.into(), NOW).unwrap();
    let mut parts = Vec::from_iter(fleet.sensors.iter().zip([9, 10, 11]).map(|(sensor, value)| answer(sensor, value)));
    assert!(request.answer(&identity(0, None), 1.into(), NOW).is_err());
    assert!(request.answer(&late, 1.into(), NOW + Duration::from_secs(90_000)).is_err());
    assert!(request.close(&Fleet::new(2).registry, &parts).is_err());
    let bytes = request.to_bytes();
    for at in 0..bytes.len() {
        let altered = [&bytes[..at], &[bytes[at] ^ 1], &bytes[at + 1..]].concat();
        assert!(
            Request::from_bytes(&altered).and_then(|request| request.answer(&late, 1.into(), NOW)).is_err(),
            "{at}"
        );
    }

    fleet.registry.add(late.public_key(), Role::Sensor).unwrap();
    let mut registry = Registry::from_text(&fleet.registry.to_string().replace('\n', "\r\n")).unwrap();
    assert_eq!(request.close(&registry, &parts).unwrap().yes().unwrap().estimate, 2.into());
    assert!(request.close(&registry, &parts[1..]).unwrap().reasons[0].contains("2 sensors of 3"));
    parts.push(answer(&late, 50));
    assert!(request.close(&registry, &parts).unwrap().reasons[0].contains("after the poll opened"));
    registry.revoke(&fleet.sensors[1].public_key()).unwrap();
    assert!(request.close(&registry, &parts[..3]).unwrap().reasons[0].contains("revoked member 1"));
}

/// Seven relays. Relays 3 to 6 have a quarter of the sensors each, and relay r sends to relay (r − 1) / 2.
struct Tree {
    fleet: Fleet,
    relays: Vec<Identity>,
    request: Request,
    answers: [Part; 4],
}

/// Changes the witnesses that a relay sends, and the inputs that it admits to.
type Trick = fn(&mut Vec<Witness>, &mut Vec<Part>);

impl Tree {
    fn new(kind: Kind, sensors: u64) -> Self {
        let mut fleet = Fleet::new(sensors);
        let relays = Vec::from_iter((0..7).map(|number| identity(1 << 32 | number, None)));
        for (number, relay) in (1_u64..).zip(&relays) {
            fleet.registry.add(relay.public_key(), Role::Relay(sensors >> number.ilog2())).unwrap();
        }
        let request = fleet.open(Poll::new(kind), 1);
        let values = plain(kind, sensors as usize);
        let answers = [0, 1, 2, 3].map(|leaf| {
            let quarter = values.iter().copied().enumerate().skip(leaf).step_by(4);
            fleet.signed(&request, &fleet.pile(&request, quarter))
        });
        Self { fleet, relays, request, answers }
    }

    /// Whether the poll passes when one relay cheats, and who is blamed. The part of relay `hidden` is not shown.
    fn run(&self, cheat: Option<usize>, trick: Trick, hidden: Option<usize>) -> (bool, Vec<(usize, Offence)>) {
        let Self { fleet, relays, request, answers } = self;
        let mut sent = vec![None::<Part>; 7];
        for number in (0..7).rev() {
            let mut inputs = if number < 3 {
                sent[2 * number + 1..][..2].iter().flatten().cloned().collect()
            } else {
                vec![answers[number - 3].clone()]
            };
            let mut relay = Relay::checking(request, &fleet.registry).unwrap();
            for part in &inputs {
                relay.add(part).unwrap();
            }
            sent[number] = Some(relay.sign(&relays[number]).unwrap());
            if cheat == Some(number) {
                let mut witnesses = relay.part().witnesses;
                trick(&mut witnesses, &mut inputs);
                let listed = inputs.iter().filter(|part| part.relay().is_some()).map(Part::digest);
                sent[number] = Some(Part::new(request, witnesses).signed(&relays[number], listed.collect()));
            }
        }

        let root = [sent[0].take().unwrap()];
        if let Some(hidden) = hidden {
            sent[hidden] = None;
        }
        let evidence = Vec::from_iter(sent.into_iter().flatten());
        let number_of = |key| relays.iter().position(|relay| relay.public_key() == key).unwrap();
        let blamed = request.trace(&fleet.registry, &root, &evidence);
        let blamed = blamed.into_iter().map(|blame| (number_of(blame.relay), blame.offence)).collect();
        (request.close(&fleet.registry, &root).unwrap().ok, blamed)
    }
}

#[test]
fn a_failure_is_traced_to_the_relay_that_caused_it() {
    let inflate: Trick = |witnesses, _| witnesses.push(Witness { value: (-1).into(), ..witnesses[0] });
    let deflate: Trick = |witnesses, _| witnesses.truncate(witnesses.len() / 20);
    let disown: Trick = |witnesses, inputs| {
        inputs.pop();
        *witnesses = inputs[0].witnesses.clone();
    };
    for (kind, sensors) in [(Kind::Count, 40), (Kind::Order, 3000), (Kind::Sample, 3000)] {
        let tree = Tree::new(kind, sensors);
        assert_eq!(tree.run(None, inflate, None), (true, vec![]));
        for cheat in [0, 2, 4] {
            assert_eq!(tree.run(Some(cheat), inflate, None), (false, vec![(cheat, Offence::Inflated)]));
            let offence = if cheat < 3 { Offence::Deflated } else { Offence::Short };
            assert_eq!(tree.run(Some(cheat), deflate, None), (false, vec![(cheat, offence)]), "{kind}");
        }
        assert_eq!(tree.run(Some(1), disown, None), (false, vec![(1, Offence::Short)]));
        assert_eq!(tree.run(Some(1), inflate, Some(3)), (false, vec![(1, Offence::Withheld)]));
    }
}

#[test]
fn sensors_that_are_down_do_not_pull_the_mean() {
    let fleet = Fleet::new(3);
    let request = fleet.open(Poll::new(Kind::Order).population(2..=3), 0);
    let part = fleet.signed(&request, &fleet.pile(&request, [(0, 0.into()), (1, 100.into())]));
    assert_eq!(request.close(&fleet.registry, &[part]).unwrap().trimmed_mean(0.0).unwrap().estimate.to_f64(), 50.0);
}
