//! One small file of every stored kind, by format version. They must open and give the same answers for ever,
//! so neither they nor `answers.txt` are ever made again. The key among them is for tests alone.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use flowseal::poll::{Identity, Kind, Part, Poll, Registry, Relay, Request, Role};
use flowseal::{Answer, Counter, Curve, Input, JointSeal, Key, Norm, Scheme, Seal, Sealer, Sketch, Sketcher, With};

const QUERY: &str = "SELECT ip, name, COUNT(*) AS n, SUM(price) AS total FROM t WHERE port > 0 GROUP BY ip, name";
const OTHER: &str = "SELECT port, SUM(price) FROM t GROUP BY port";

fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/1").join(name)
}

/// Git lets everyone read a secret's file, and such a file is refused.
fn private_copy(name: &str) -> tempfile::NamedTempFile {
    let copy = tempfile::NamedTempFile::new().unwrap();
    fs::write(&copy, fs::read(path(name)).unwrap()).unwrap();
    copy
}

fn stream() -> String {
    let row = |row: usize| {
        let (ip, name) =
            (["10.0.0.1", "10.0.3.9", "2001:db8::1"][row % 3], ["ann", "", &"é".repeat(40)][row % 4 % 3].to_string());
        format!("2026-01-01T00:{:02}:00Z,{ip},{name},{},{}.25\n", row / 2, row * row % 7, row % 5)
    };
    (0..60).map(row).fold("ts,ip,name,port,price\n".into(), |text, row| text + &row)
}

fn seals(key: &Key) -> [(&'static str, Seal); 4] {
    let (new, stream) = (|| Sealer::new(key).query(QUERY), stream());
    [
        ("plain.seal", new()),
        ("pirs1.seal", new().scheme(Scheme::Pirs1).tolerate_about(20).delta(0.3).locate(1).layers(2)),
        (
            "pirs2.seal",
            new().scheme(Scheme::Pirs2).repetitions(2).tolerate(1).delta(0.01).estimate_errors(true).repair(3),
        ),
        ("periods.seal", new().query(OTHER).every(Duration::from_secs(600)).keep(2)),
    ]
    .map(|(name, sealer)| (name, sealer.seal([Input::bytes(stream.as_bytes())]).unwrap()))
}

fn sketches(key: &Key) -> [(&'static str, Sketch); 5] {
    let (new, stream) = (|by| Sketcher::new(key, by).width(16).depth(2).threads(1), stream());
    let window = |counter| new("port").window(Duration::from_secs(900)).window_epsilon(0.3).counter(counter);
    let all = [
        With::Ranges,
        With::Changes,
        With::Distinct,
        With::Rarity,
        With::Similarity,
        With::Quantiles,
        With::Frequent,
        With::Sample,
        With::Shape,
    ];
    [
        ("summaries.sketch", all.into_iter().fold(new("port"), Sketcher::with)),
        ("weighted.sketch", new("ip, name").weight("price - 1").with(With::Norms).with(With::Distinct)),
        ("histogram.sketch", window(Counter::Histogram)),
        ("wave.sketch", window(Counter::Wave)),
        ("random-wave.sketch", window(Counter::RandomWave)),
    ]
    .map(|(name, sketcher)| (name, sketcher.sketch([Input::bytes(stream.as_bytes())]).unwrap()))
}

fn answers(key: &Key) -> String {
    let (mut text, stream) = (String::new(), stream());
    let result = |sql, rows: &str| flowseal::group_by(sql, [Input::bytes(rows.as_bytes())]).unwrap();
    let (right, wrong) = (result(QUERY, &stream), result(QUERY, &stream.replacen(",1,1.25", ",1,1.26", 1)));
    for (name, fresh) in seals(key) {
        let seal = Seal::load(path(name), key).unwrap();
        let [right, wrong] =
            [&right, &wrong].map(|result| seal.verifier().query(0).verify(Input::table(result)).unwrap());
        assert!(seal == fresh && right.exact && !wrong.exact, "{name}");
        let (info, mended) = (
            seal.info(),
            Vec::from_iter(
                wrong.groups.iter().flat_map(|group| group.actual.iter().flatten()).map(ToString::to_string),
            ),
        );
        writeln!(
            text,
            "{name}: {} rows, {} periods, {:?}; ok {}, {mended:?}",
            info.rows,
            info.periods.len(),
            info.options,
            wrong.ok
        )
        .unwrap();
    }
    let joint = JointSeal::from_bytes(&fs::read(path("joint.seal")).unwrap(), key).unwrap();
    let other = result(OTHER, &stream);
    assert_eq!(
        [&right, &wrong].map(|first| joint.verify([first, &other].map(Input::table)).unwrap().ok),
        [true, false]
    );
    for (name, fresh) in sketches(key) {
        let sketch = Sketch::load(path(name), key).unwrap();
        assert!(sketch == fresh, "{name}");
        let ask = sketch.ask();
        let asked = [
            ask.top(2),
            ask.count(&[4.into()]),
            ask.self_join(),
            ask.range(&1.into(), &2.into()),
            ask.distinct(),
            ask.rarity(9),
            ask.similarity(&fresh),
            ask.quantiles(&[0.5]),
            ask.frequent(0.28),
            ask.sum("price > 2"),
            ask.norm(Norm::F2),
            ask.distance(&fresh, Norm::L2),
            ask.shape(Curve::Histogram(1)),
            ask.last(Duration::from_secs(120)).top(1),
        ];
        for (question, Answer { rows, .. }) in
            asked.into_iter().enumerate().filter_map(|(question, answer)| Some((question, answer.ok()?)))
        {
            rows.iter().for_each(|row| {
                writeln!(text, "{name} {question}: {} in {} to {}", row.estimate, row.lower, row.upper).unwrap()
            });
        }
    }
    text
}

#[test]
fn files_of_version_1_open_and_give_the_same_answers() {
    let key = Key::load(private_copy("key")).unwrap();
    assert_eq!(answers(&key), fs::read_to_string(path("answers.txt")).unwrap());

    let (registry, request) = (Registry::load(path("registry")).unwrap(), Request::load(path("request")).unwrap());
    let findings = request.close(&registry, &[Part::load(path("part")).unwrap()]).unwrap();
    assert_eq!(findings.trimmed_mean(0.0).unwrap().estimate.to_f64(), 3.5);
    assert_eq!(Identity::load(private_copy("identity")).unwrap().public_key(), registry.members()[0].0);
    assert!(Poll::new(Kind::Count).open(&Identity::querier(&key), &registry).is_ok());
}

#[test]
#[ignore = "shows how the files were made, and refuses to replace them"]
fn make_the_files_of_version_1() {
    fs::create_dir_all(path("")).unwrap();
    let key = Key::from_bytes(*b"a key that is only for the tests");
    key.save_new(path("key")).unwrap();
    seals(&key).iter().for_each(|(name, seal)| seal.save(path(name)).unwrap());
    sketches(&key).iter().for_each(|(name, sketch)| sketch.save(path(name)).unwrap());
    fs::write(path("joint.seal"), seals(&key)[3].1.joint().unwrap().to_bytes().unwrap()).unwrap();
    fs::write(path("answers.txt"), answers(&key)).unwrap();

    let querier = Identity::querier(&key);
    let mut registry = Registry::new(&querier);
    let members = [Role::Sensor, Role::Sensor, Role::Relay(2), Role::Revoked].map(|role| {
        let member = Identity::generate(&registry).unwrap();
        registry.add(member.public_key(), role).map(|_| member).unwrap()
    });
    let request = Poll::new(Kind::Order).question("load").open(&querier, &registry).unwrap();
    let mut relay = Relay::checking(&request, &registry).unwrap();
    for (sensor, value) in members.iter().zip(["-3", "10"]) {
        relay.add(&request.answer(sensor, value.parse().unwrap(), SystemTime::now()).unwrap()).unwrap();
    }
    registry.save(path("registry")).and_then(|()| members[0].save_new(path("identity"))).unwrap();
    fs::write(path("request"), request.to_bytes())
        .and_then(|()| fs::write(path("part"), relay.sign(&members[2]).unwrap().to_bytes()))
        .unwrap();
}
