//! Sealing ten million exported packets, beside DuckDB's GROUP BY over the same file.

use std::time::Duration;

use flowseal::{Exporter, Input, Sealer, Trace};

use crate::arena::{Arena, python, succeed};
use crate::captures::PAIRS;

const ROWS: usize = 10_000_000;

pub fn run(arena: &mut Arena) {
    let pcap =
        Trace::new(ROWS as u64).flows(7_000_000).frames(flowseal::Frames::Imix).snap_length(54).to_bytes().unwrap();
    for (name, file) in [("CSV", "packets.csv"), ("Parquet", "packets.parquet")] {
        let path = arena.file(file);
        let result = arena.file("result.parquet");
        let key = arena.key.clone();
        Exporter::new().export([Input::bytes(&pcap)], &path).unwrap();
        let kernel = arena.kernel;
        let (ours, seal) =
            arena.time(name, ROWS, || Sealer::new(&key).query(PAIRS).threads(2).kernel(kernel).seal([&path]).unwrap());
        let theirs = arena.time_reported(&format!("{name}, DuckDB"), ROWS, || {
            let seconds = succeed(python("duckdb_peer.py").arg(&path).arg(PAIRS).arg("2").arg(&result));
            Duration::from_secs_f64(seconds.trim().parse().unwrap())
        });
        assert!(seal.verify(&result).unwrap().exact);
        arena.faster(&format!("Sealing {name}, against DuckDB's GROUP BY, two threads each"), ours, theirs);
    }
}
