//! A capture in memory, cut into bursts, with what is needed for the exact answer over any of them.

use std::collections::HashMap;
use std::io::Read;
use std::ops::Range;

use super::subject::Subject;
use crate::column::{Batch, Cell, ColumnType, Origin, Reading, Request, Table, Tuples};
use crate::error::{Error, Result};
use crate::packet;
use crate::query::{Catalog, Evaluator, Role, Shape, Statement};
use crate::simd::Backend;
use crate::source::capture::{Pcap, PcapDecoder, PcapngDecoder, Section, header_of, is_capture};
use crate::source::{Bytes, Decoded, Decoder, Fault, Input};

/// The checksum, the preamble and the gap between frames.
const WIRE_OVERHEAD: u64 = 4 + 8 + 12;
const SHORTEST_FRAME: u64 = 60;

pub(super) enum Reader {
    Pcap(PcapDecoder),
    Pcapng(PcapngDecoder),
}

impl Reader {
    pub fn decode(&mut self, bytes: &[u8], at_end: bool, section: &mut Section, batch: &mut Batch) -> Result<Decoded> {
        let decoded = match self {
            Self::Pcap(decoder) => decoder.decode(bytes, at_end, &mut (), batch),
            Self::Pcapng(decoder) => decoder.decode(bytes, at_end, section, batch),
        };
        decoded.map_err(|(Fault::AtOffset(_, cause) | Fault::OnLine(_, cause))| Error::input(cause))
    }
}

pub(super) struct Burst {
    pub bytes: Range<usize>,
    /// The state of a pcapng file at its first byte.
    pub section: Section,
    /// The numbers of its packets.
    pub packets: Range<u64>,
    pub wire_bytes: u64,
    /// The numbers of the tuples that the query makes of it.
    tuples: Range<usize>,
}

/// The query's tuples over the whole capture.
#[derive(Default)]
struct AllTuples {
    /// The number of each key's group.
    numbers: HashMap<Vec<Cell<'static>>, usize>,
    /// Each tuple's group.
    groups: Vec<usize>,
    /// Each tuple's value for each aggregate.
    values: Vec<i128>,
}

impl AllTuples {
    /// Returns the numbers that the tuples were given.
    fn add(&mut self, tuples: &Tuples) -> Range<usize> {
        let first = self.groups.len();
        for row in 0..tuples.len {
            let next = self.numbers.len();
            self.groups.push(*self.numbers.entry(tuples.key(row)).or_insert(next));
            for aggregate in 0..tuples.weights.len() {
                self.values.push(tuples.weight(aggregate).map_or(1, |column| column.number(row)));
            }
        }
        first..self.groups.len()
    }

    /// The keys, in the order of their groups.
    fn keys(&self) -> Vec<&[Cell<'static>]> {
        let mut keys = vec![&[][..]; self.numbers.len()];
        for (key, &group) in &self.numbers {
            keys[group] = key;
        }
        keys
    }
}

pub struct Recording {
    pub(super) subject: Subject,
    pub(super) bytes: Vec<u8>,
    pub(super) bursts: Vec<Burst>,
    /// The header of a pcap file. A pcapng file has none.
    pcap: Option<Pcap>,
    shape: Shape,
    tuples: AllTuples,
}

impl Recording {
    /// Bursts have about `burst` packets.
    pub fn load(input: Input, subject: &Subject, burst: usize) -> Result<Self> {
        let statement = Statement::parse(&subject.sql())?;
        let length = Request::new(vec!["frame_len".into()], ColumnType::Integer, Reading::Exact);
        let ((shape, plan), requests) = packet::fit(|fields| {
            let mut catalog = Catalog::new(fields, vec![length.clone()]);
            Ok((statement.compile(&mut catalog)?, catalog.requests))
        })?;

        let name = input.name().to_owned();
        let refusal = || Error::input(format!("{name} is not a capture; give pcap or pcapng"));
        let mut file = input.into_bytes()?.map_err(|_| refusal())?;
        if !is_capture(file.peek(8)?) {
            return Err(refusal());
        }
        let pcap = header_of(&mut file)?;
        let mut source = file.into_reader(if pcap.is_some() { Pcap::HEADER_BYTES } else { 0 });
        let mut bytes = Vec::new();
        source.read_to_end(&mut bytes).map_err(|cause| Bytes::unreadable(&name, cause))?;

        let subject = subject.clone();
        let mut recording = Self { subject, bytes, bursts: Vec::new(), pcap, shape, tuples: AllTuples::default() };
        recording.index(&requests, Evaluator::new(&plan, Backend::best()), burst).map_err(|error| error.at(&name))?;
        Ok(recording)
    }

    pub(super) fn reader(&self, requests: &[Request], backend: Backend) -> Result<Reader> {
        match self.pcap {
            Some(pcap) => PcapDecoder::new(pcap, requests, backend).map(Reader::Pcap),
            None => PcapngDecoder::new(requests, backend).map(Reader::Pcapng),
        }
    }

    /// Cuts the capture into bursts, and notes the tuples of each. The first request is for the frames' lengths.
    fn index(&mut self, requests: &[Request], mut evaluator: Evaluator, burst: usize) -> Result<()> {
        /// A pcap record of a shortest frame has so many bytes.
        const SHORTEST_RECORD: usize = 76;
        let mut reader = self.reader(requests, Backend::Scalar)?;
        let mut batch = Batch::new(requests.iter().map(|request| request.kind));
        let in_order = Vec::from_iter(0..requests.len());
        let mut section = Section::default();
        let mut start = 0;
        // This guess at the bytes of the next burst is doubled until it holds enough packets.
        let mut size = burst.saturating_mul(SHORTEST_RECORD);
        while start < self.bytes.len() {
            let rest = &self.bytes[start..];
            let section_before = section.clone();
            let at_end = size >= rest.len();
            let decoded = reader.decode(&rest[..size.min(rest.len())], at_end, &mut section, &mut batch);
            let consumed = decoded.map_err(|error| error.at(format_args!("past offset {start}")))?.consumed;
            if batch.len < burst.div_ceil(2) && !at_end {
                section = section_before;
                size = size.saturating_mul(2);
                continue;
            }

            let packets = self.packets();
            let tuples = self.tuples.add(&evaluator.run(batch.view(&in_order, Origin::default().after(packets)))?);
            if batch.len > 0 {
                let lengths = (0..batch.len).map(|row| (batch.columns[0].number(row) as u64).max(SHORTEST_FRAME));
                self.bursts.push(Burst {
                    bytes: start..start + consumed,
                    section: section_before,
                    packets: packets..packets + batch.len as u64,
                    wire_bytes: lengths.map(|length| length + WIRE_OVERHEAD).sum(),
                    tuples,
                });
            }
            start = if at_end { self.bytes.len() } else { start + consumed };
            size = consumed.saturating_mul(burst).div_ceil(batch.len.max(1));
        }
        if self.bursts.is_empty() {
            return Err(Error::input("there are no IP packets to replay; give another capture"));
        }
        Ok(())
    }

    /// Its IP packets.
    pub fn packets(&self) -> u64 {
        self.bursts.last().map_or(0, |last| last.packets.end)
    }

    /// What the average packet takes on an Ethernet wire.
    pub fn wire_bits(&self) -> f64 {
        8.0 * self.bursts.iter().map(|burst| burst.wire_bytes).sum::<u64>() as f64 / self.packets() as f64
    }

    /// The query's answer, had each burst gone by so many times. No seal has a part in it.
    pub(super) fn exact(&self, times: &[u64]) -> Table {
        let AllTuples { groups, values, .. } = &self.tuples;
        let keys = self.tuples.keys();
        let width = self.shape.aggregates().count();
        let mut sums = vec![0_i128; width * keys.len()];
        let mut is_seen = vec![false; keys.len()];
        for (burst, &times) in self.bursts.iter().zip(times).filter(|(_, times)| **times > 0) {
            for tuple in burst.tuples.clone() {
                let group = groups[tuple];
                is_seen[group] = true;
                for (sum, value) in sums[group * width..].iter_mut().zip(&values[tuple * width..][..width]) {
                    *sum = sum.saturating_add(value.saturating_mul(times.into()));
                }
            }
        }

        let outputs = &self.shape.outputs;
        let mut table = Table::new(outputs.iter().map(|output| (output.name(), output.kind)));
        for group in (0..keys.len()).filter(|&group| is_seen[group]) {
            let mut key = keys[group].iter().cloned();
            let mut sums = sums[group * width..][..width].iter().copied().map(Cell::Number);
            let cells =
                outputs.iter().filter_map(|output| if output.role == Role::Key { key.next() } else { sums.next() });
            table.push_cells(&Vec::from_iter(cells));
        }
        table
    }
}
