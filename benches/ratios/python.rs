//! The kernels' workload as an Arrow table: from Rust, from Python, and on Spark.

use std::fs::File;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, RecordBatch, RecordBatchIterator};
use flowseal::{Exporter, Sealer};

use crate::arena::{Arena, Nanos, python};
use crate::kernels::{TUPLES, Workload};

fn table() -> RecordBatch {
    let work = Workload::new(TUPLES);
    let keys: ArrayRef = Arc::new(Int64Array::from_iter_values(work.keys.iter().map(|&key| key as i64)));
    let weights: ArrayRef = Arc::new(Int64Array::from_iter_values(work.weights.iter().map(|&weight| weight.into())));
    RecordBatch::try_from_iter([("k", keys), ("w", weights)]).unwrap()
}

fn input(table: &RecordBatch) -> flowseal::Input<'static> {
    flowseal::options::arrow(RecordBatchIterator::new([Ok(table.clone())], table.schema()), None)
}

/// Ours, and the peer's.
fn script(arena: &Arena, kind: &str, file: &str) -> [Nanos; 2] {
    let output = python("python_peer.py")
        .env("FLOWSEAL_KEY", arena.file("key"))
        .arg(kind)
        .arg(arena.file(file))
        .arg(arena.kernel.to_string())
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let seconds =
        Vec::from_iter(String::from_utf8_lossy(&output.stdout).lines().map(|line| line.parse::<f64>().unwrap()));
    [seconds[0], seconds[1]].map(|seconds| Nanos(seconds * 1e9 / TUPLES as f64))
}

pub fn arrow(arena: &mut Arena) {
    let table = table();
    let key = arena.key.clone();
    let kernel = arena.kernel;
    let mut writer =
        arrow_ipc::writer::FileWriter::try_new(File::create(arena.file("t.arrow")).unwrap(), &table.schema()).unwrap();
    writer.write(&table).and_then(|()| writer.finish()).unwrap();
    let sealer = || Sealer::new(&key).query("SELECT k, SUM(w) AS w_sum FROM t GROUP BY k").threads(2).kernel(kernel);
    let (rust, seal) = arena.time("from Rust", TUPLES, || sealer().seal([input(&table)]).unwrap());
    assert_eq!(seal, sealer().seal([arena.file("t.arrow")]).unwrap());
    let [ours, theirs] = script(arena, "arrow", "t.arrow");
    arena.faster("An Arrow table from Python, against the same from Rust, two threads each", ours, rust);
    arena.faster("The same, against pyarrow's `group_by`", ours, theirs);
}

pub fn spark(arena: &mut Arena) {
    Exporter::new().export([input(&table())], arena.file("t.parquet")).unwrap();
    let [ours, theirs] = script(arena, "spark", "t.parquet");
    arena.faster("Sealing Parquet on Spark, against its GROUP BY, two executors of one core", ours, theirs);
}
