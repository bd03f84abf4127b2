//! CSV, TSV and JSON Lines, as a stream and as a result. What is read must survive being written.
#![no_main]

mod common;

use std::sync::LazyLock;

use flowseal::{ErrorKind, Input, Key, Seal, Sealer};

const QUERY: &str = "SELECT ip, name, ts, COUNT(*) AS n, SUM(price) AS total FROM t GROUP BY ALL";

static SEAL: LazyLock<Seal> = LazyLock::new(|| {
    let stream = Input::bytes(b"ip,name,ts,price\n10.0.0.1,ann,2026-01-01T00:00:00Z,1.50\n::1,,,-2\n");
    Sealer::new(&Key::from_bytes([1; 32])).query(QUERY).repair(2).seal([stream]).unwrap()
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let verdict = SEAL.verifier().threads(1).verify(Input::bytes(bytes));
    assert!(!verdict.is_err_and(|error| error.kind() == ErrorKind::Internal));
    let Some((rows, written)) = common::export(Input::bytes(bytes), false) else { return };
    // A header may be taken for something else, and control bytes near the start mark a file as binary. A first row of
    // dashes is a printed table's rule.
    if let Some((_, body)) = written.split_once('\n').filter(|(header, body)| {
        header.split(',').count() == 3
            && !header.contains('"')
            && !body.lines().next().is_some_and(|first| first.contains("---"))
    }) {
        let again = common::export(Input::bytes(format!("a,b,c{}\n{body}", "c".repeat(512)).as_bytes()), false);
        assert_eq!(again.map(|(rows, _)| rows), Some(rows), "{written:?}");
    }
});
