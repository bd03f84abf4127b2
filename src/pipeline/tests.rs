//! The rows of a pass must not depend on how the bytes were cut up or shared out.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use super::*;
use crate::column::{Batch, ColumnType, Offer, Reading, Request, Rows, render};
use crate::error::{ErrorKind, Result};
use crate::sink::{Frames, Trace};
use crate::source::chunks::Records;
use crate::source::{Bytes, Decoded, Decoder, Demand, Fault, Feed, Input, Purpose, Sequence};

struct Recorded {
    /// Each row and its place, by its number.
    rows: BTreeMap<u64, String>,
    columns: usize,
}

impl Recorded {
    fn new(columns: usize) -> Self {
        Self { rows: BTreeMap::new(), columns }
    }
}

impl Shard for Recorded {
    fn take(&mut self, rows: Rows) -> Result<()> {
        for row in 0..rows.len() {
            let cell = |column| render(&rows.column(column).cell(row), rows.column(column).kind());
            let cells = Vec::from_iter((0..self.columns).map(cell)).join(" ");
            let earlier = self.rows.insert(rows.origin.ordinal + row as u64, format!("{}: {cells}", rows.place(row)));
            assert_eq!(earlier, None);
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.rows.extend(other.rows);
        Ok(())
    }
}

fn pass<S: Shard>(input: Input, threads: usize, chunk_bytes: usize, shard: impl Fn(usize) -> S) -> Result<S> {
    let purpose = Purpose::Stream { words: &crate::source::NO_WORDS, every_column: true };
    let opened = input.open(purpose)?;
    let request = |field: &crate::column::Field| match field.offer {
        Offer::Fixed(kind) | Offer::Convertible(kind) => Request::new(vec![field.name.clone()], kind, Reading::Exact),
        _ => unreachable!(),
    };
    let requests: Vec<_> = opened.fields.iter().take(11).map(request).collect();
    let mut pass = Pass::new(&Workers { threads: Some(threads), ..Workers::default() }, &requests, None, || {
        shard(requests.len())
    })?;
    pass.chunk_bytes = chunk_bytes;
    Ok(pass.run(Box::new(Sequence { inputs: [Ok(opened)].into_iter(), purpose }))?.0)
}

fn same_for_every_cut(bytes: &[u8], rows: usize) -> Vec<String> {
    let read = |input, threads, chunk_bytes| pass(input, threads, chunk_bytes, Recorded::new).unwrap().rows;
    let whole = read(Input::bytes(bytes), 1, 1 << 24);
    assert!(whole.keys().copied().eq(0..rows as u64));
    for (threads, chunk_bytes) in [(1, 7), (3, 52), (2, 333), (4, 4096)] {
        assert_eq!(read(Input::bytes(bytes), threads, chunk_bytes), whole, "{chunk_bytes}");
        assert_eq!(read(Input::reader(bytes), threads, chunk_bytes), whole, "{chunk_bytes}");
    }
    whole.into_values().collect()
}

#[test]
fn a_capture_inside_a_capture_does_not_mislead_the_guess() {
    let inner = Trace::new(12).seed(5).to_bytes().unwrap();
    let mut outer = Trace::new(60).frames(Frames::Fixed(1104)).ipv6(0.3).to_bytes().unwrap();
    for record in outer[24..].chunks_mut(16 + 1100) {
        record[100..100 + inner.len()].copy_from_slice(&inner);
    }
    same_for_every_cut(&outer, 60);
}

#[test]
fn quoted_newlines_do_not_mislead_the_guess() {
    let row = |index: usize| {
        if index.is_multiple_of(3) {
            format!("{index},\"1,x\n2,\"\"y\n3,z\"\r\n\r\n")
        } else {
            format!("{index},plain\r\n")
        }
    };
    let rows =
        same_for_every_cut(format!("id,text\r\n{}300,last", (0..300).map(row).collect::<String>()).as_bytes(), 301);
    assert_eq!(rows[3], r#"the input line 8: 3 "1,x\n2,\"y\n3,z""#);
    assert_eq!(rows[300], r#"the input line 602: 300 "last""#);
}

#[test]
fn json_lines_are_the_same_for_every_cut() {
    let text: String = (0..200).map(|index| format!("{{\"a\":{index},\"b\":\"x\\n{index}\"}}\n\n")).collect();
    assert_eq!(same_for_every_cut(text.as_bytes(), 200)[199], r#"the input line 399: 199 "x\n199""#);
}

struct Doomed;

impl Shard for Doomed {
    fn take(&mut self, rows: Rows) -> Result<()> {
        assert!(rows.origin.ordinal < 500, "out of order");
        Ok(())
    }

    fn merge(&mut self, _: Self) -> Result<()> {
        Ok(())
    }
}

#[test]
fn a_worker_that_panics_fails_the_run_and_blocks_nobody() {
    let trace = Trace::new(20_000).to_bytes().unwrap();
    for input in [Input::bytes(&trace), Input::reader(&trace[..])] {
        let error = pass(input, 3, 1000, |_| Doomed).err().unwrap();
        assert_eq!(error.kind(), ErrorKind::Internal);
        assert!(error.to_string().contains("out of order"), "{error}");
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "reads the affinity as Linux reports it")]
fn each_worker_is_pinned_to_one_allowed_cpu() {
    let allowed = core_affinity::get_core_ids().unwrap();
    let seen = std::sync::Mutex::new(Vec::new());
    Threads::run(
        0..allowed.len(),
        |_, _| {
            seen.lock().unwrap().extend(core_affinity::get_core_ids().unwrap());
            Ok(())
        },
        |_| Ok(()),
    )
    .unwrap();
    let mut seen = seen.into_inner().unwrap();
    seen.sort();
    assert_eq!(seen, allowed);
    assert_eq!(core_affinity::get_core_ids().unwrap(), allowed);
}

/// Stops the first thread that comes by until the others have taken nearly every row.
#[derive(Default)]
struct Gate {
    has_caught: AtomicBool,
    taken: AtomicU64,
}

const GATED_ROWS: u64 = 40_000;
const GATED_CHUNK: usize = 200;

impl Gate {
    fn hold_first(&self) {
        let is_first = !self.has_caught.swap(true, Ordering::Relaxed);
        let since = Instant::now();
        while is_first && self.taken.load(Ordering::Relaxed) < GATED_ROWS - GATED_CHUNK as u64 {
            assert!(since.elapsed() < Duration::from_secs(120), "the others waited for the one that was held");
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

/// Each byte is a row.
#[derive(Clone)]
struct GatedDecoder<'a>(Option<&'a Gate>);

impl Decoder for GatedDecoder<'_> {
    type State = ();

    fn guess(&self, _: &[u8], _: &()) -> Option<usize> {
        Some(0)
    }

    fn decode(&mut self, bytes: &[u8], _: bool, _: &mut (), batch: &mut Batch) -> Result<Decoded, Fault> {
        if let Some(gate) = self.0 {
            gate.hold_first();
        }
        batch.reset(bytes.len());
        for (row, &byte) in bytes.iter().enumerate() {
            batch.columns[0].set_number(row, byte.into());
        }
        Ok(Decoded { consumed: bytes.len(), ..Decoded::default() })
    }
}

struct GatedShard<'a> {
    gate: &'a Gate,
    holds: bool,
    recorded: Recorded,
}

impl Shard for GatedShard<'_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        if self.holds {
            self.gate.hold_first();
        }
        self.gate.taken.fetch_add(rows.len() as u64, Ordering::Relaxed);
        self.recorded.take(rows)
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.recorded.merge(other.recorded)
    }
}

#[test]
fn the_others_reach_the_end_while_one_worker_is_held() {
    let bytes = Vec::from_iter((0..GATED_ROWS).map(|row| (row % 251) as u8));
    let requests = [Request::new(vec!["byte".into()], ColumnType::Integer, Reading::Exact)];
    for (is_pipe, in_decoder) in [(false, false), (false, true), (true, false), (true, true)] {
        let gate = Gate::default();
        let workers = Workers { threads: Some(3), ..Workers::default() };
        let shard = || GatedShard { gate: &gate, holds: !in_decoder, recorded: Recorded::new(1) };
        let mut pass = Pass::new(&workers, &requests, None, shard).unwrap();
        pass.chunk_bytes = GATED_CHUNK;
        let feed = if is_pipe { Feed::Stream(Box::new(&bytes[..])) } else { Feed::Memory(&bytes) };
        let decoder = |_: &Demand| Ok(GatedDecoder(if in_decoder { Some(&gate) } else { None }));
        let (shard, account, _) = pass
            .run(Box::new(Records { bytes: Bytes::new("bytes", feed), header_bytes: 0, header_lines: 0, decoder }))
            .unwrap();
        assert_eq!((account.rows, gate.taken.load(Ordering::Relaxed)), (GATED_ROWS, GATED_ROWS));
        let expected = (0..GATED_ROWS).map(|row| format!("bytes row {}: {}", row + 1, row % 251));
        assert!(shard.recorded.rows.into_values().eq(expected));
    }
}
