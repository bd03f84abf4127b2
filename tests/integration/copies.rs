//! Two copies of a table, against the changes that were planted in one.

use flowseal::{Change, Comparer, Input, TableDiff, Value};

use crate::common::*;

fn compare(comparer: &Comparer, first: &str, second: &str) -> TableDiff {
    comparer.compare(Input::bytes(first.as_bytes()), Input::bytes(second.as_bytes())).unwrap()
}

#[test]
fn every_planted_change_is_listed_and_nothing_else() {
    for seed in 0..12 {
        let (mut random, mut planted) = (random(seed), Vec::new());
        let (mut first, mut second) = ("id,note,amount\n".to_owned(), Vec::new());
        for id in 0..3000 {
            let note = "n".repeat(random.random_range(1..90));
            let (own, row) = (format!("{id},{note},{id}.5\n"), |note: &str| format!("{id}.50,{id},{note}\n"));
            let change = [Change::Missing, Change::Extra, Change::Doubled, Change::Changed]
                .get(random.random_range(0..6 + 150 * seed as usize))
                .copied();
            first += if change == Some(Change::Extra) { "" } else { &own };
            second.extend(match change {
                Some(Change::Missing) => vec![],
                Some(Change::Doubled) => vec![row(&note); 2],
                Some(Change::Changed) => vec![row(&(note[1..].to_owned() + "m"))],
                _ => vec![row(&note)],
            });
            planted.extend(change.map(|change| (Value::Integer(id), change)));
        }
        second.reverse();
        let diff =
            compare(&Comparer::new().identify_by(["id"]), &first, &("amount,id,note\n".to_owned() + &second.concat()));
        let found = diff
            .differences
            .iter()
            .map(|row| (row.first.as_ref().or(row.second.as_ref()).unwrap()[0].clone(), row.change));
        assert_eq!(Vec::from_iter(found), planted);
        assert!(
            diff.is_complete && diff.differences.iter().all(|row| row.change != Change::Changed || row.changed == [1])
        );
    }
}

#[test]
fn past_the_limit_there_is_an_estimate() {
    let table = |from: u32| (from..from + 200_000).fold("n\n".to_owned(), |text, n| text + &format!("{n}\n"));
    let diff = compare(&Comparer::new().most(10), &table(0), &table(100_000));
    let count = diff.count.unwrap();
    assert!(!diff.same && !diff.is_complete && diff.differences.is_empty());
    assert!((180_000..220_000).contains(&count.estimate), "{count:?}");
}

#[test]
fn a_guess_makes_no_two_values_one() {
    let late = |last: &str| format!("a,b\n{}1,{last}\n", format!("{},7\n", "x".repeat(60)).repeat(20_000));
    for (first, second) in [("7", "007"), ("7", "7.5"), ("\n1,", "\n1,\"\""), ("7", "x")] {
        assert!(!compare(&Comparer::new(), &late(first), &late(second)).same, "{first} and {second}");
    }
    assert!(!compare(&Comparer::new(), "a,b\n1,2\n", "a\n1\n").same);
    assert!(compare(&Comparer::new().ignore(["b"]), "a,b\n1,2\n", "a\n1\n").same);
}

#[test]
fn a_seal_stands_in_for_a_stream_that_is_gone() {
    let sealed = |rows: &'static str| {
        sealer("SELECT * FROM t").repair(5).identify_by(["id"]).seal([Input::bytes(rows.as_bytes())]).unwrap()
    };
    let (first, second) = ("id,name\n1,ann\n2,bob\n3,cy\n", "id,name\n1,ann\n2,rob\n4,di\n");
    for diff in [
        sealed(first).verifier().compare_rows(Input::bytes(second.as_bytes())),
        sealed(first).verifier().diff_rows(&sealed(second)),
    ] {
        let changes = Vec::from_iter(diff.unwrap().differences.iter().map(|row| row.change));
        assert_eq!(changes, [Change::Changed, Change::Missing, Change::Extra]);
    }
}

#[test]
fn no_digit_column_or_member_goes_uncompared() {
    let is_same = |first: &str, second: &str| compare(&Comparer::new(), first, second).same;
    assert!(!is_same("v\n12345678.1234567890123\n", "v\n12345678.1234567890124\n"));
    assert!(!is_same("id,v\n1,5\n", "id,v,V\n1,5,6\n"));
    assert!(is_same("ok\ntrue\n", "ok\nt\n"));
    let late = |refund: u8| "{\"name\":\"some text here\"}\n".repeat(60_000) + &format!("{{\"refund\":{refund}}}\n");
    let (first, second) = (late(1), late(2));
    let inputs = || [&first, &second].map(|text| Input::bytes(text.as_bytes()));
    let [a, b] = inputs();
    assert_refused(Comparer::new().compare(a, b), &["line 60001", "--columns name,refund"]);
    let [a, b] = inputs().map(|input| input.columns(["refund"]));
    assert!(!Comparer::new().compare(a, b).unwrap().same);
}

#[test]
fn a_late_misfit_changes_the_type_of_its_own_column_alone() {
    let table =
        |price: &str| format!("id,price,code\n{}0,{price},A7\n", format!("{:x<60},{price},7\n", "").repeat(20_000));
    assert!(compare(&Comparer::new(), &table("5.5"), &table("5.50")).same);
}
