//! Keys, stored seals, merging, and several queries.

use flowseal::{ErrorKind, Input, JointSeal, Key, Scheme, Seal, Sealer, Trace};

use crate::common::*;

#[test]
fn any_flipped_missing_or_added_byte_is_refused() {
    let stored = seal(PAIRS, Trace::new(1000).to_bytes().unwrap()).to_bytes().unwrap();
    assert!(stored.len() < 1024);
    let open = |bytes: &[u8]| Seal::from_bytes(bytes, &key(0)).map(drop).map_err(|error| error.kind());
    assert_eq!(open(&stored), Ok(()));
    for at in 0..stored.len() {
        let flipped = [&stored[..at], &[stored[at] ^ 1 << (at % 8)], &stored[at + 1..]].concat();
        for damaged in [
            flipped,
            stored[..at].to_vec(),
            [&stored[..at], &stored[at + 1..]].concat(),
            [&stored[..=at], &stored[at..]].concat(),
        ] {
            assert_eq!(open(&damaged), Err(ErrorKind::Damaged), "{at}");
        }
    }
    assert_refused(Seal::from_bytes(&stored, &key(1)), &["another key", &key(0).id()]);
}

#[test]
fn a_key_is_private_and_never_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("key");
    key(3).save_new(&path).unwrap();
    #[cfg(unix)]
    assert_eq!(std::os::unix::fs::PermissionsExt::mode(&path.metadata().unwrap().permissions()) & 0o777, 0o600);
    assert_refused(key(4).save_new(&path), &["already exists"]);
    assert_refused(seal(COUNT_AND_SUM, "k,v\n1,1\n").save(&path), &["holds a key"]);
    assert_refused(Trace::new(1).write(&path), &["holds a key"]);
    assert_eq!(Key::load(&path).unwrap().id(), key(3).id());
}

#[test]
fn merged_parts_equal_the_whole() {
    for scheme in [Scheme::Fraction, Scheme::Pirs1, Scheme::Pirs2] {
        let part = |rows: &str| {
            sealer(COUNT_AND_SUM)
                .scheme(scheme)
                .repair(3)
                .tolerate_about(9)
                .locate(2)
                .seal([Input::bytes(format!("k,v\n{rows}").as_bytes())])
                .unwrap()
        };
        let mut sum = part("1,5\n2,-7\n");
        sum.merge(&Seal::from_bytes(&part("1,-5\n9999999999999,1\n").to_bytes().unwrap(), &key(0)).unwrap()).unwrap();
        assert_eq!(sum, part("9999999999999,1\n1,5\n2,-7\n1,-5\n"));
        assert_right(&sum, "1,2,0\n2,1,-7\n9999999999999,1,1\n");
    }
}

#[test]
fn unlike_seals_and_repeated_parts_do_not_merge() {
    let stream = || [Input::bytes(b"k,v\n1,5\n")];
    let (mut sum, second) = (
        sealer(COUNT_AND_SUM).seal(stream()).unwrap(),
        seal("select k as key, count(*), sum(v) from other group by 1", "k,v\n2,1\n"),
    );
    sum.merge(&second).unwrap();
    assert_refused(sum.merge(&second), &["same part"]);
    for (other, difference) in [
        (Sealer::new(&key(1)).query(COUNT_AND_SUM), "keys"),
        (sealer("SELECT k, COUNT(*), SUM(v + 1) FROM t GROUP BY k"), "queries differ"),
        (sealer(COUNT_AND_SUM).query(COUNT_AND_SUM), "queries"),
        (sealer(COUNT_AND_SUM).scheme(Scheme::Pirs2), "--scheme"),
        (sealer(COUNT_AND_SUM).repair(2), "--repair 2"),
    ] {
        assert_refused(sum.merge(&other.seal(stream()).unwrap()), &[difference]);
    }
    assert_refused(sum.merge(&seal(COUNT_AND_SUM, "k,v\n1,5.5\n")), &["\"total\"", "decimal(38, 1)", "CAST"]);
    assert_right(&sum, "1,1,5\n2,1,1\n");
}

fn two_queries(scheme: Scheme) -> Seal {
    sealer(COUNT_AND_SUM)
        .query("SELECT v, SUM(k) AS keys FROM t GROUP BY v")
        .scheme(scheme)
        .seal([Input::bytes(b"k,v\n1,5\n2,5\n2,6\n")])
        .unwrap()
}

#[test]
fn each_query_gets_its_own_verdict() {
    let seal = two_queries(Scheme::Fraction);
    assert_right(&seal, "k,n,total\n1,1,5\n2,2,11\n");
    assert_eq!(verify(&seal, "keys,v\n3,5\n2,6\n").map(|verdict| (verdict.query, verdict.ok)).unwrap(), (1, true));
    assert_refused(verify(&seal, "5,3\n6,2\n"), &["--query 1 to 2"]);
    assert!(seal.verifier().query(1).verify(Input::bytes(b"5,3\n6,2\n")).unwrap().ok);
    assert_refused(seal.verifier().query(2).verify(Input::bytes(b"5,3\n")), &["no query 3"]);
}

#[test]
fn one_synopsis_checks_all_queries_together() {
    for scheme in [Scheme::Fraction, Scheme::Pirs1, Scheme::Pirs2] {
        let joint = JointSeal::from_bytes(&two_queries(scheme).joint().unwrap().to_bytes().unwrap(), &key(0)).unwrap();
        let passes = |results: [&'static str; 2]| {
            joint.verify(results.map(|result| Input::bytes(result.as_bytes()))).unwrap().ok
        };
        assert!(passes(["1,1,5\n2,2,11\n", "5,3\n6,2\n"]));
        assert!(!passes(["1,1,6\n2,2,10\n", "5,3\n6,2\n"]));
        assert!(!passes(["1,1,5\n2,2,11\n", "5,2\n6,3\n"]));
        assert!(!passes(["1,1,5\n2,2,11\n", "5,1\n5,2\n6,2\n"]));
    }
}
