use std::fmt::Debug;

use flowseal::{ColumnType, Input, Key, Result, Seal, Sealer, Table, Value, Verdict};
pub use rand::RngExt;
use rand::SeedableRng;

pub type Random = rand_xoshiro::Xoshiro256PlusPlus;

pub const PAIRS: &str =
    "SELECT src_ip, dst_ip, COUNT(*) AS n, SUM(ip_len) AS bytes FROM packets GROUP BY src_ip, dst_ip";
pub const COUNT_AND_SUM: &str = "SELECT k, COUNT(*) AS n, SUM(v) AS total FROM t GROUP BY k";

pub fn random(seed: u64) -> Random {
    Random::seed_from_u64(seed)
}

pub fn key(seed: u64) -> Key {
    Key::from_bytes(random(seed).random())
}

pub fn sealer<'a>(sql: &str) -> Sealer<'a> {
    Sealer::new(&key(0)).query(sql)
}

pub fn seal(sql: &str, stream: impl AsRef<[u8]>) -> Seal {
    sealer(sql).seal([Input::bytes(stream.as_ref())]).unwrap()
}

pub fn verify(seal: &Seal, result: impl AsRef<[u8]>) -> Result<Verdict> {
    seal.verify(Input::bytes(result.as_ref()).named("result"))
}

#[track_caller]
pub fn assert_right(seal: &Seal, result: impl AsRef<[u8]>) {
    let verdict = verify(seal, &result);
    assert!(
        verdict.as_ref().is_ok_and(|verdict| verdict.ok && verdict.exact),
        "{}\n{verdict:?}",
        result.as_ref().escape_ascii()
    );
}

#[track_caller]
pub fn assert_wrong(seal: &Seal, result: impl AsRef<[u8]>, reason: &str) {
    let verdict = verify(seal, &result).unwrap();
    assert!(
        !verdict.ok && verdict.reasons.join("\n").contains(reason),
        "{}\n{verdict:?}",
        result.as_ref().escape_ascii()
    );
}

#[track_caller]
pub fn assert_refused<T: Debug>(outcome: Result<T>, parts: &[&str]) {
    let message = outcome.unwrap_err().to_string();
    assert!(parts.iter().all(|part| message.contains(part)), "{message}\nlacks one of {parts:?}");
}

pub fn integers<const N: usize>(names: [&str; N], rows: impl IntoIterator<Item = [i128; N]>) -> Table {
    let mut table = Table::new(names.map(|name| (name, ColumnType::Integer)));
    rows.into_iter().for_each(|row| table.push(&row.map(Value::from)).unwrap());
    table
}

/// A stream in which group k has one row, of value 10 + k.
pub fn simple_stream(groups: i128) -> Table {
    integers(["k", "v"], (0..groups).map(|k| [k, 10 + k]))
}

/// The result for [`simple_stream`], with its first `wrong` groups changed, left out or joined by an invented one.
pub fn damaged_result(groups: i128, wrong: i128) -> Table {
    let rows = (0..groups).flat_map(|k| match (k < wrong).then_some(k % 3) {
        None => vec![[k, 1, 10 + k]],
        Some(0) => vec![[k, 1, 11 + k]],
        Some(1) => vec![],
        _ => vec![[k, 1, 10 + k], [groups + k, 1, 5]],
    });
    integers(["k", "n", "total"], rows)
}
