//! The events of each connector, chosen by the first byte. The way in which a log is cut up must change nothing.
#![no_main]

use flowseal::{ErrorKind, Input, Key, Seal, Sealer};

fn seal(format: &str, sql: &str, log: Input) -> Option<Seal> {
    let sealer = Sealer::new(&Key::from_bytes([1; 32])).query(sql).changes(format.parse().unwrap());
    let outcome = sealer.threads(1).repetitions(1).max_memory(64 << 20).seal([log]);
    outcome.inspect_err(|error| assert_ne!(error.kind(), ErrorKind::Internal, "{error}")).ok()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((&choice, log)) = bytes.split_first() else { return };
    let format = ["debezium", "maxwell", "canal", "sign:s"][usize::from(choice % 4)];
    let sql =
        ["SELECT * FROM t", "SELECT id FROM t", "SELECT k, COUNT(v) FROM t GROUP BY k"][usize::from(choice / 4 % 3)];
    let whole = seal(format, sql, Input::bytes(log));
    let piped = seal(format, sql, Input::reader(log));
    assert!(whole == piped);

    // With a space in front of `before`, no event is known by its likeness to another.
    let lines = log.split_inclusive(|&byte| byte == b'\n');
    let spaced = lines
        .map(|line| line.strip_prefix(br#"{"before""#).map_or(line.into(), |rest| [br#"{ "before""#, rest].concat()));
    assert!(whole == seal(format, sql, Input::bytes(&Vec::from_iter(spaced).concat())));
});
