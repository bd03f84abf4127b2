//! Flow exports at rest: IPFIX files (RFC 5655), and captures of the datagrams.

use std::io::{self, BufRead, BufReader, Read};
use std::net::{Ipv6Addr, SocketAddr};
use std::sync::Arc;

use super::collector::Collector;
use super::datagram::Header;
use crate::column::{ColumnType, Reading, Request, Rows};
use crate::error::{Error, Result, counted};
use crate::packet::UDP_PAYLOAD;
use crate::source::bytes::{Bytes, Pipe, is_cut};
use crate::source::reader::{Account, Demand, Feeder, Reader, Readers, Runner, Source, Step, Take, hand_over};

pub(crate) fn is_ipfix(start: &[u8]) -> bool {
    let Some(start) = start.first_chunk::<18>() else { return false };
    let short = |at: usize| u16::from_be_bytes([start[at], start[at + 1]]);
    // UTF-16 that begins with an empty line has the version too, but text where the first set's number should be.
    short(0) == 10 && short(2) >= 20 && matches!(short(16), 2 | 3 | 256..)
}

pub(crate) enum FlowFile<'a> {
    Ipfix(Bytes<'a>),
    /// With the pipe that the frames come through, if it can be stopped.
    Capture(Box<dyn Source + 'a>, Option<Arc<Pipe>>),
}

/// A seal that is saved before the pipe's end must know of the losses so far.
fn tell_missing(collector: &Collector, pipe: &Option<Arc<Pipe>>) {
    if let Some(pipe) = pipe {
        pipe.set_missing(collector.missing_so_far());
    }
}

/// Gives the collector the datagrams that a capture's one reader finds.
struct Unwrapper<'u> {
    collector: &'u mut Collector,
    demand: &'u Demand<'u>,
    runner: &'u mut dyn Runner,
    pipe: Option<Arc<Pipe>>,
    exports: u64,
}

impl Runner for Unwrapper<'_> {
    fn run(&mut self, mut readers: Readers, feeder: Option<&mut dyn Feeder>) -> Result<()> {
        let Self { collector, demand, runner, pipe, exports } = self;
        let demand = *demand;
        let Some(mut frames) = readers.pop() else { return runner.run(Vec::new(), feeder) };
        let unwrapped = move |take: &mut Take| {
            frames.step(&mut |rows: Rows| {
                let [time, address, port, payload] = [0, 1, 2, 3].map(|index| rows.column(index));
                for row in 0..rows.len() {
                    let ip = Ipv6Addr::from(address.address(row)).to_canonical();
                    let sender = SocketAddr::new(ip, port.number(row) as u16);
                    if collector.receive(payload.text(row), Some(sender), time.number(row)) {
                        *exports += 1;
                    }
                }
                tell_missing(collector, pipe);
                collector.hand_on(demand, rows.origin.file, take)
            })
        };
        runner.run(vec![Box::new(unwrapped) as Box<dyn Reader>], feeder)
    }
}

fn read_capture(
    frames: Box<dyn Source + '_>,
    pipe: Option<Arc<Pipe>>,
    name: &str,
    collector: &mut Collector,
    demand: &Demand,
    runner: &mut dyn Runner,
) -> Result<Account> {
    let columns = [
        ("ts", ColumnType::Timestamp),
        ("src_ip", ColumnType::Address),
        ("src_port", ColumnType::Integer),
        (UDP_PAYLOAD, ColumnType::Text),
    ];
    let requests = columns.map(|(name, kind)| Request::new(vec![name.into()], kind, Reading::Exact));
    let mut unwrapper = Unwrapper { collector, demand, runner, pipe, exports: 0 };
    let seen = frames.read(
        &Demand {
            requests: &requests,
            columns: &[0, 1, 2, 3],
            in_order: &[0, 1, 2, 3],
            workers: 1,
            only: None,
            ..*demand
        },
        &mut unwrapper,
    )?;
    let others = seen.rows + seen.tally.skipped - unwrapper.exports;
    if others > 0 && unwrapper.exports == 0 {
        return Err(Error::input(format!(
            "{name} has no whole datagram of NetFlow v5 or v9, IPFIX or sFlow v5; \
             leave out --flows, or capture with no snap length"
        )));
    }
    let mut notes = Vec::new();
    if others > 0 {
        notes.push(format!("{name} has {} of other traffic, which are passed over", counted(others, "frame")));
    }
    Ok(Account { notes, warnings: seen.warnings, ..Account::default() })
}

/// A message says how long it is, so one that a stop has cut is left out like any other that is short.
struct EndingAtCut<R> {
    inner: R,
    pipe: Option<Arc<Pipe>>,
}

impl<R: Read> Read for EndingAtCut<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.inner.read(buffer) {
            Err(_) if is_cut(&self.pipe) => Ok(0),
            read => read,
        }
    }
}

/// The length that a message's first four bytes state.
fn message_length(message: &[u8]) -> usize {
    usize::from(u16::from_be_bytes([message[2], message[3]]))
}

/// Appends the next message, or as much of it as the file has. Gives whether that is all of it.
fn append_message(file: &mut impl Read, parcel: &mut Vec<u8>) -> io::Result<bool> {
    let start = parcel.len();
    if file.take(4).read_to_end(parcel)? < 4 {
        return Ok(false);
    }
    let rest = message_length(&parcel[start..]).saturating_sub(4);
    Ok(file.take(rest as u64).read_to_end(parcel)? == rest)
}

fn read_ipfix(
    bytes: Bytes,
    name: &str,
    collector: &mut Collector,
    demand: &Demand,
    runner: &mut dyn Runner,
) -> Result<Account> {
    let pipe = bytes.pipe.clone();
    let mut file = BufReader::with_capacity(1 << 16, EndingAtCut { inner: bytes.into_reader(0), pipe: pipe.clone() });
    let mut offset = 0;
    let mut account = Account::default();
    let unreadable = |cause| Bytes::unreadable(name, cause);
    let next = || {
        let mut parcel = Vec::with_capacity(demand.chunk_bytes + (1 << 16));
        while parcel.len() < demand.chunk_bytes && !file.fill_buf().map_err(unreadable)?.is_empty() {
            let start = parcel.len();
            if !append_message(&mut file, &mut parcel).map_err(unreadable)? {
                let warning = format!("{name} is cut short: the last message, at offset {offset}, is left out");
                account.warnings.push(warning);
                parcel.truncate(start);
            } else if parcel[start + 1] != 10 || Header::parse(&parcel[start..], None, 0).is_none() {
                return Err(Error::input(format!(
                    "{name} at offset {offset}: no IPFIX message begins here; copy or export the file again"
                )));
            }
            offset += parcel.len() - start;
            // A pipe's next message may be long in coming.
            if pipe.is_some() && file.buffer().is_empty() {
                break;
            }
        }
        (demand.advance)(parcel.len() as u64);
        Ok(Some(parcel).filter(|parcel| !parcel.is_empty()))
    };
    let work = |parcel: Vec<u8>, take: &mut Take| {
        let mut rest = &parcel[..];
        while !rest.is_empty()
            && let Some(message) = rest.split_off(..message_length(rest))
        {
            collector.receive(message, None, 0);
            if collector.is_full() || rest.is_empty() {
                collector.hand_on(demand, name, take)?;
            }
        }
        tell_missing(collector, &pipe);
        Ok(())
    };
    hand_over(runner, next, vec![work])?;
    Ok(account)
}

/// Gives the rows of the records that still wait for their sampling rates. `name` and `demand` are those of the file
/// that was read last.
pub(crate) fn read_held(
    name: &str,
    collector: &mut Collector,
    demand: &Demand,
    runner: &mut dyn Runner,
) -> Result<Account> {
    collector.rows = 0;
    collector.release();
    if collector.has_rows() {
        let reader = |take: &mut Take| collector.hand_on(demand, name, take).map(|()| Step::Done);
        runner.run(vec![Box::new(reader) as Box<dyn Reader>], None)?;
    }
    Ok(Account::of_rows(collector.rows))
}

impl FlowFile<'_> {
    /// The collector accounts for losses once every file has been read.
    pub fn read(
        self,
        name: &str,
        collector: &mut Collector,
        demand: &Demand,
        runner: &mut dyn Runner,
    ) -> Result<Account> {
        collector.begin(demand).map_err(|error| error.at(name))?;
        let account = match self {
            Self::Ipfix(bytes) => read_ipfix(bytes, name, collector, demand, runner),
            Self::Capture(frames, pipe) => read_capture(frames, pipe, name, collector, demand, runner),
        }?;
        Ok(Account { rows: collector.rows, ..account })
    }
}
