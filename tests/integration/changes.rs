//! Rows that are taken out again, through the library.

use flowseal::{ColumnType, ErrorKind, Input, Key, Sealer, Values};

const SUMS: &str = "SELECT port, SUM(bytes) AS total FROM t GROUP BY port";

fn signed(key: &Key) -> Sealer<'static> {
    Sealer::new(key).query(SUMS).repair(4).changes("sign:sign".parse().unwrap())
}

#[test]
fn shards_take_out_what_others_put_in() {
    let key = Key::generate().unwrap();
    let columns = ["port", "sign", "bytes"].map(|name| (name, ColumnType::Integer));
    let [mut first, mut second] = [(); 2].map(|()| signed(&key).column_shard(columns).unwrap());
    first.push_columns(&[Values::I64(&[53, 443, 443]), Values::I64(&[1, 1, 1]), Values::I64(&[0, 5, 7])]).unwrap();
    second.push_columns(&[Values::I64(&[53, 443, 80]), Values::I64(&[-1, -1, 1]), Values::I64(&[0, 5, 0])]).unwrap();
    let result = b"port,total\n80,0\n443,7\n";
    assert_eq!(second.snapshot().unwrap().verify(Input::bytes(result)).unwrap_err().kind(), ErrorKind::Undecided);

    first.merge(&mut second).unwrap();
    let seal = first.take().unwrap();
    assert!(seal.verify(Input::bytes(result)).unwrap().ok);
    let kept = seal.verify(Input::bytes(b"port,total\n53,0\n80,0\n443,7\n")).unwrap();
    assert_eq!((kept.ok, kept.groups.len()), (false, 1));
    assert!(second.snapshot().unwrap().verify(Input::bytes(b"port,total\n")).unwrap().ok);
}

#[test]
fn a_sound_log_has_the_seal_of_its_table() {
    let key = Key::generate().unwrap();
    let log = b"port,bytes,sign\n1,5,1\n2,-3,1\n2,,1\n1,5,-1\n3,0,1\n2,,-1\n";
    let log = signed(&key).seal([Input::bytes(log)]).unwrap();
    let table = |rows| Sealer::new(&key).query(SUMS).repair(4).seal([Input::bytes(rows)]).unwrap();
    assert!(log.verifier().diff(&table(b"port,bytes\n2,-3\n3,0\n")).unwrap().same);
    let other = log.verifier().diff(&table(b"port,bytes\n1,5\n2,-3\n3,0\n")).unwrap();
    assert_eq!((other.same, other.groups.len(), other.groups_complete), (false, 1, true));
}

#[test]
fn a_shard_refuses_what_it_cannot_follow() {
    let key = Key::generate().unwrap();
    let columns = ["port", "bytes"].map(|name| (name, ColumnType::Integer));
    assert!(signed(&key).column_shard(columns).is_err());
    assert!(signed(&key).frame_shard(1).is_err());
    assert!(Sealer::new(&key).query(SUMS).unique(["port"]).column_shard(columns).is_err());
}
