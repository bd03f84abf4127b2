//! Rows on their way from the connection to the worker. Those of the log are written as `COPY` writes those of the
//! snapshot, so one decoder gives both their types and values.

use crossbeam_queue::ArrayQueue;

use super::pgoutput::Datum;
use crate::column::{Batch, Origin};
use crate::error::{Error, Result};
use crate::source::reader::{Account, Decoder, Demand, Fault, Reader, Step, Take};

/// About the most text in a parcel. No transaction is ever held whole.
pub(super) const PARCEL_BYTES: usize = 256 << 10;

/// Lines that all do the same to the table.
pub(super) struct Part {
    pub lines: Vec<u8>,
    /// It has just their change, and their commit unless they are the snapshot's.
    pub origin: Origin<'static>,
}

pub(super) type Queue = ArrayQueue<Vec<Part>>;

/// A row of no columns is an empty line, which is read as one column that nobody asks for.
pub(super) fn write_line<'v>(values: impl Iterator<Item = Datum<'v>>, lines: &mut Vec<u8>) {
    for (at, value) in values.enumerate() {
        if at > 0 {
            lines.push(b'\t');
        }
        let Datum::Text(text) = value else {
            lines.extend(b"\\N");
            continue;
        };
        for &byte in text {
            match byte {
                b'\\' => lines.extend(b"\\\\"),
                b'\t' => lines.extend(b"\\t"),
                b'\n' => lines.extend(b"\\n"),
                b'\r' => lines.extend(b"\\r"),
                _ => lines.push(byte),
            }
        }
    }
    lines.push(b'\n');
}

/// The only reader, so that the changes stay in the order of the log.
pub(super) struct Unpacker<'u, D> {
    pub queue: &'u Queue,
    pub demand: &'u Demand<'u>,
    pub name: &'u str,
    pub decoder: D,
    pub batch: Batch,
    pub rows: u64,
}

impl<D: Decoder<State = ()>> Unpacker<'_, D> {
    fn unpack(&mut self, part: &Part, take: &mut Take) -> Result<()> {
        let decoded = self.decoder.decode(&part.lines, false, &mut (), &mut self.batch);
        if let Err(Fault::OnLine(_, cause) | Fault::AtOffset(_, cause)) = decoded {
            let place = match part.origin.commit {
                Some(commit) => format!("the commit at {}", pgwire_replication::Lsn(commit.position)),
                None => "the snapshot".into(),
            };
            return Err(Error::input(format!("{}, in {place}{cause}", self.name)));
        }
        self.batch.lines.clear();
        let origin = Origin { file: self.name, ..part.origin }.after(self.rows);
        self.rows += self.batch.len as u64;
        take(self.batch.view(self.demand.in_order, origin))
    }
}

impl<D: Decoder<State = ()>> Reader for Unpacker<'_, D> {
    fn step(&mut self, take: &mut Take) -> Result<Step> {
        let Some(parcel) = self.queue.pop() else { return Ok(Step::Idle) };
        parcel.iter().try_for_each(|part| self.unpack(part, take))?;
        Ok(Step::Worked)
    }

    fn catch_up(&mut self, _: bool, take: &mut Take) -> Result<Account> {
        while self.step(take)? == Step::Worked {}
        Ok(Account::default())
    }
}
