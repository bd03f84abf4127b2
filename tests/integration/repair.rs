//! Listing and mending wrong groups, and comparing two streams.

use std::net::Ipv4Addr;

use flowseal::{ColumnType, Fault, Input, Output, Seal, Sealer, Table, Value};

use crate::common::*;

fn repairable(sql: &str, stream: &str) -> Seal {
    sealer(sql).repair(10).seal([Input::bytes(stream.as_bytes())]).unwrap()
}

fn mend(seal: &Seal, result: &str) -> (flowseal::Repair, String) {
    let mut mended = Vec::new();
    let repair = seal.verifier().repair(Input::bytes(result.as_bytes()), Output::writer(&mut mended)).unwrap();
    (repair, String::from_utf8(mended).unwrap())
}

#[test]
fn each_kind_of_fault_is_listed_with_its_claimed_and_true_values() {
    let seal = repairable(COUNT_AND_SUM, "k,v\na,1.5\nb,-2\nc,3\nc,4\nd,5\n,6\n");
    let (repair, mended) = mend(
        &seal,
        "total;note;K;n\n1.6;x;a;1\n3;y;c;1\n9;z;e;2\n4;y;c;1\n230584300921369400.1;w;d;1\n6;v;;1\n0;u;f;0\n",
    );
    let spell =
        |values: &Option<Vec<Value>>| values.iter().flatten().map(Value::to_string).collect::<Vec<_>>().join(" ");
    let listed: Vec<_> = repair
        .verdict
        .groups
        .iter()
        .map(|group| format!("{} {}: {} -> {}", group.fault, group.key[0], spell(&group.claimed), spell(&group.actual)))
        .collect();
    let expected = [
        r#"changed "a": 1 1.6 -> 1 1.5"#,
        r#"missing "b":  -> 1 -2.0"#,
        r#"repeated "c": 2 7.0 -> 2 7.0"#,
        r#"changed "d": 1 230584300921369400.1 -> 1 5.0"#,
        r#"invented "e": 2 9.0 -> "#,
        r#"invented "f": 0 0.0 -> "#,
    ];
    assert_eq!(listed, expected);
    assert_eq!(mended, "total;note;K;n\n1.5;x;a;1\n7.0;y;c;2\n5.0;w;d;1\n6.0;v;;1\n-2.0;;b;1\n");
}

#[test]
fn the_mended_result_keeps_the_format() {
    let seal = repairable(COUNT_AND_SUM, "k,v\n\"=a\tb\",1\n,2\n");
    assert_eq!(mend(&seal, "\\N\t1\t3\n").1, "\\N\t1\t2\n=a\\tb\t1\t1\n");
    assert_eq!(
        mend(&seal, "{\"k\":null,\"n\":1,\"total\":2}\n").1,
        "{\"k\":null,\"n\":1,\"total\":2}\n{\"k\":\"=a\\tb\",\"n\":1,\"total\":1}\n"
    );
    assert_eq!(mend(&repairable("SELECT COUNT(*) AS n FROM t", "k\n1\n2\n"), "n\n3\n").1, "n\n2\n");
}

#[test]
fn keys_of_every_type_are_recovered() {
    let row = format!(
        "2001:db8::1,-170141183460469231731687303715884105727,1969-01-31T10:00:00.500000Z,2026-01-31,true,{}",
        "é".repeat(32)
    );
    for options in [Sealer::repair, Sealer::locate] {
        let seal = options(sealer("SELECT a, b, c, d, e, f, COUNT(*) AS n FROM t GROUP BY ALL"), 2)
            .seal([Input::bytes(format!("a,b,c,d,e,f\n{row}\n").as_bytes())])
            .unwrap();
        assert_eq!(mend(&seal, "a,b,c,d,e,f,n\n").1, format!("a,b,c,d,e,f,n\n{row},1\n"));
    }
}

#[test]
fn long_text_is_mended_from_the_result_or_from_a_seal_that_recovers_it() {
    let long = "x".repeat(100);
    for options in [Sealer::repair, Sealer::locate] {
        let seal = options(sealer(COUNT_AND_SUM), 3)
            .seal([Input::bytes(format!("k,v\n{long}a,1\n{long}b,2\n").as_bytes())])
            .unwrap();
        assert_eq!(
            mend(&seal, &format!("{long}a,1,2\n{long}b,1,1\n{long}c,1,1\n")).1,
            format!("{long}a,1,1\n{long}b,1,2\n")
        );
        let (repair, mended) = mend(&seal, &format!("{long}a,1,1\n"));
        let group = &repair.verdict.groups[0];
        assert_eq!((group.fault, group.key_is_whole, &group.key[0]), (Fault::Missing, false, &long[..64].into()));
        assert!(!repair.written && mended.is_empty() && repair.verdict.notes[0].contains("--repair-text 101"));

        let sealer = options(sealer(COUNT_AND_SUM), 3).repair_text(101);
        let seal = sealer.seal([Input::bytes(format!("k,v\n{long}a,1\n{long}b,2\n").as_bytes())]).unwrap();
        assert_eq!(mend(&seal, &format!("{long}a,1,1\n")).1, format!("{long}a,1,1\n{long}b,1,2\n"));
    }
}

#[test]
fn past_its_capacity_it_estimates_the_damage_and_writes_nothing() {
    let seal = sealer(COUNT_AND_SUM).repair(10).seal([Input::table(&simple_stream(20_000))]).unwrap();
    let mut mended = Vec::new();
    let repair =
        seal.verifier().repair(Input::table(&damaged_result(20_000, 9000)), Output::writer(&mut mended)).unwrap();
    let count = repair.verdict.wrong_count.unwrap();
    assert!(
        !repair.written && mended.is_empty() && count.lower <= 9000 && (9000..20_000).contains(&count.upper.unwrap()),
        "{count:?}"
    );
    assert_refused(
        crate::common::seal(COUNT_AND_SUM, "k,v\n1,1\n")
            .verifier()
            .repair(Input::bytes(b"1,1,2\n"), Output::writer(mended)),
        &["--repair"],
    );
}

#[test]
fn tables_of_every_size_decode_their_capacity() {
    for (capacity, keys) in [(1, 100), (2, 100), (30, 100), (1000, 10), (12_000, 2)] {
        let (stream, result) = (simple_stream(capacity), damaged_result(capacity, capacity));
        for seed in 0..keys {
            let seal = Sealer::new(&key(seed))
                .query(COUNT_AND_SUM)
                .repair(capacity as u64)
                .seal([Input::table(&stream)])
                .unwrap();
            let verdict = seal.verify(Input::table(&result)).unwrap();
            assert!(verdict.groups_complete && verdict.groups.len() == capacity as usize, "{capacity} {seed}");
        }
    }
}

fn mends_a_thousand_faults(groups: u32) {
    let pair =
        |group: u32| [Ipv4Addr::from(group / 3), Ipv4Addr::from(group.wrapping_mul(0x9e37_79b9))].map(Value::from);
    let mut stream =
        Table::new([("src_ip", ColumnType::Address), ("dst_ip", ColumnType::Address), ("ip_len", ColumnType::Integer)]);
    let mut result = Table::new([
        ("src_ip", ColumnType::Address),
        ("dst_ip", ColumnType::Address),
        ("n", ColumnType::Integer),
        ("bytes", ColumnType::Integer),
    ]);
    let mut random = random(3);
    for group in 0..groups {
        let ([source, destination], bytes) = (pair(group), 40 + group % 1461);
        stream.push(&[source, destination, bytes.into()]).unwrap();
        let rows = match (group % (groups / 1000) == 7).then(|| random.random_range(0..4)) {
            None => &[(group, 1, bytes)][..],
            Some(0) => &[(group, 2, bytes + 1)],
            Some(1) => &[],
            Some(2) => &[(group, 1, bytes), (groups + group, 1, 40)],
            _ => &[(group, 1, bytes), (group, 1, bytes)],
        };
        for &(group, n, bytes) in rows {
            let [source, destination] = pair(group);
            result.push(&[source, destination, n.into(), bytes.into()]).unwrap();
        }
    }
    let stored = sealer(PAIRS).repair(1000).seal([Input::table(&stream)]).unwrap().to_bytes().unwrap();
    assert!(stored.len() < 256 << 10, "{}", stored.len());
    let mut mended = Vec::new();
    let repair = Seal::from_bytes(&stored, &key(0))
        .unwrap()
        .verifier()
        .repair(Input::table(&result), Output::writer(&mut mended))
        .unwrap();
    assert!(repair.written && repair.verdict.groups.len() == 1000);
    let other_secrets = Sealer::new(&key(1)).query(PAIRS).seal([Input::table(&stream)]).unwrap();
    assert!(other_secrets.verify(Input::bytes(&mended)).unwrap().exact);
}

#[test]
fn a_thousand_faults_are_mended_by_a_seal_under_256_kib() {
    mends_a_thousand_faults(100_000);
}

#[test]
#[ignore = "slow: ten million groups"]
fn a_thousand_faults_are_mended_in_ten_million_groups() {
    mends_a_thousand_faults(10_000_000);
}

#[test]
fn diff_lists_what_was_lost_and_gained_between_two_taps() {
    let (before, after) = ("k,v\n1,10\n1,20\n2,5\n3,7\n", "k,v\n3,7\n1,20\n4,9\n");
    let diff = repairable(COUNT_AND_SUM, before).verifier().diff(&repairable(COUNT_AND_SUM, after)).unwrap();
    let listed: Vec<_> = diff.groups.iter().map(|group| [&group.key[..], &group.deltas].concat()).collect();
    assert_eq!(listed, [[1, -1, -10], [2, -1, -5], [4, 1, 9]].map(|row| row.map(Value::from)));
    assert!(!diff.same && diff.groups_complete);

    let plain = seal(COUNT_AND_SUM, before);
    assert!(plain.verifier().diff(&seal(COUNT_AND_SUM, before)).unwrap().same);
    let diff = plain.verifier().diff(&seal(COUNT_AND_SUM, after)).unwrap();
    assert!(!diff.same && diff.totals[0].difference == (-1).into() && diff.notes[0].contains("--repair"));
    assert_refused(plain.verifier().diff(&repairable(COUNT_AND_SUM, after)), &["--repair 10"]);
}
