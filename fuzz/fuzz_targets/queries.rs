//! SQL: whatever is accepted is sealed, stored and opened again, and every kernel agrees.
#![no_main]

use flowseal::{Dialect, ErrorKind, Input, Kernel, Key, Seal, Sealer};

const ROWS: &[u8] = b"ip,name,ts,n,price\n10.0.0.1,ann,2026-01-01T00:00:00Z,7,1.50\n::1,,,-9000000000,-2\n,b\xc3\xb6b,1969-12-31T23:59:59Z,0,\n";

libfuzzer_sys::fuzz_target!(|sql: &str| {
    let key = Key::from_bytes([1; 32]);
    let dialects = [Dialect::Neutral, Dialect::DuckDb, Dialect::Postgres, Dialect::ClickHouse, Dialect::Spark];
    let dialect = dialects[sql.len() % dialects.len()];
    let [best, scalar] = [Kernel::Auto, Kernel::Scalar].map(|kernel| {
        let sealer = Sealer::new(&key).dialect(dialect).query(sql).kernel(kernel).threads(1);
        let sealed = sealer
            .table("owners", Input::bytes(b"name,net,owner\nann,10.0.0.0/8,x\n"))
            .and_then(|sealer| sealer.seal([Input::bytes(ROWS)]));
        sealed.inspect_err(|error| assert_ne!(error.kind(), ErrorKind::Internal, "{error}")).ok()
    });
    assert!(best == scalar);
    if let Some(seal) = best {
        assert!(Seal::from_bytes(&seal.to_bytes().unwrap(), &key).unwrap() == seal);
    }
});
