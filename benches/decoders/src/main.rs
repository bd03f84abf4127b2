//! flowseal's decoders of Avro and Protobuf records, beside the crates that could replace them.
//!
//! `benches/run decoders` prints the table. Every decoder reads the same flow records, and must arrive at the totals
//! of the values that were written. Ours are compiled from their files in src/, against the stand-ins beside this file.

mod avro_peers;
mod protobuf_peers;
mod records;
#[allow(dead_code)]
mod stand_ins;

#[allow(dead_code, unexpected_cfgs)]
#[path = "../../../src/source"]
mod source {
    pub mod avro {
        pub mod decoder;
        pub mod schema;
    }
    pub mod kafka {
        pub mod protobuf;
    }
    pub(crate) use crate::stand_ins::columns;

    /// The decoders are private to this module.
    #[path = "../../benches/decoders/src/ours.rs"]
    pub mod ours;
}
#[allow(dead_code)]
#[path = "../../../src/varint.rs"]
mod varint;

use records::{Records, Totals};
use rustix::time::{ClockId, clock_gettime};
use stand_ins::{column, error};

const RECORDS: usize = 200_000;
const ROUNDS: usize = 7;

/// Adds the wanted columns of all records to the totals.
type Decoder = fn(&Records, &mut Totals);

fn cpu_seconds() -> f64 {
    let now = clock_gettime(ClockId::ThreadCPUTime);
    now.tv_sec as f64 + now.tv_nsec as f64 / 1e9
}

/// The decoders take turns, and each is judged by its best round. The first one is ours.
fn compare(format: &str, decoders: &[(&str, Decoder)], records: &Records, wanted: &[usize]) {
    let expected = records.totals(wanted);
    let mut best = vec![f64::INFINITY; decoders.len()];
    for _ in 0..ROUNDS {
        for ((name, decode), best) in decoders.iter().zip(&mut best) {
            let mut totals = Totals::of(wanted);
            let start = cpu_seconds();
            decode(records, &mut totals);
            *best = best.min(cpu_seconds() - start);
            assert_eq!(totals, expected, "{name}");
        }
    }
    for ((name, _), seconds) in decoders.iter().zip(&best) {
        let nanos = seconds * 1e9 / RECORDS as f64;
        println!("| {format} | {} | {name} | {nanos:.0} | {:.1} |", wanted.len(), seconds / best[0]);
    }
}

fn main() {
    let avro: [(&str, Decoder); 4] = [
        ("flowseal", source::ours::avro),
        ("apache-avro", avro_peers::apache_avro),
        ("arrow-avro", avro_peers::arrow_avro),
        ("serde_avro_fast", avro_peers::serde_avro_fast),
    ];
    let protobuf: [(&str, Decoder); 2] =
        [("flowseal", source::ours::protobuf), ("prost-reflect", protobuf_peers::prost_reflect)];
    let records = Records::new(RECORDS);

    println!("| Format | Columns used | Decoder | CPU nanoseconds a record | Times ours |");
    println!("| --- | --- | --- | --- | --- |");
    for wanted in [&records::USUAL_COLUMNS[..], &Vec::from_iter(0..records::NAMES.len())] {
        compare("Avro", &avro, &records, wanted);
        compare("Protobuf", &protobuf, &records, wanted);
    }
}
