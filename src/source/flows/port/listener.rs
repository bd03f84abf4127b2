//! A UDP port as a source: one reader, and a mark as each period ends.

use std::fmt::Display;
use std::io::ErrorKind;
use std::net::{SocketAddr, ToSocketAddrs, UdpSocket};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_utils::atomic::AtomicCell;

use super::boundaries::Boundaries;
use super::inlet::{Inlet, Port};
use super::relay::{Route, relay_while};
use super::sharing::{Predecessor, Successor};
use crate::column::{NANOS_PER_SECOND, now};
use crate::error::{Error, Result};
use crate::sections::{decode, encode};
use crate::source::flows::collector::Collector;
use crate::source::flows::memory::Memory;
use crate::source::live::{CaptureEvent, EarlierRun, Watch};
use crate::source::reader::{Account, Demand, Feeder, Mark, Reader, Runner, Source, Step, Take};

const TICK: Duration = Duration::from_millis(20);
const NAP: Duration = Duration::from_millis(1);
/// How often the reader goes through all exporters, to see what is still waited for.
const SETTLE_EVERY: Duration = Duration::from_millis(50);
const BATCH_DATAGRAMS: usize = 1024;
/// Exports take a while to come.
const GRACE: i128 = 250_000_000;
/// A period is saved this long after its end at the latest, even if more of its rows may come.
const LONGEST_GRACE: i128 = 2 * NANOS_PER_SECOND;

pub(crate) struct FlowPort<'a> {
    pub watch: &'a Watch,
    pub address: String,
}

/// The earliest time for which rows may still come, as the reader tells it to the timekeeper.
struct Progress {
    open_from: AtomicCell<i128>,
    /// What it was at the last mark.
    marked: AtomicCell<i128>,
}

struct Listener<'a> {
    watch: &'a Watch,
    demand: &'a Demand<'a>,
    inlet: Box<dyn Inlet + 'a>,
    name: String,
    collector: Collector,
    progress: &'a Progress,
    /// Every datagram that arrived before this has been read.
    read_until: i128,
    settled: Instant,
    /// There are none behind a relay, which looks after them itself.
    boundaries: Option<Boundaries>,
    /// The first sender of something that is no export.
    stranger: Option<SocketAddr>,
    has_warned: bool,
}

#[derive(PartialEq)]
enum Drained {
    Nothing,
    All,
    /// More may be waiting.
    Batch,
}

impl Listener<'_> {
    fn hand_on(&mut self, take: &mut Take) -> Result<()> {
        let before = self.collector.rows;
        self.collector.hand_on(self.demand, &self.name, take)?;
        self.watch.meters.packets.fetch_add(self.collector.rows - before, Relaxed);
        Ok(())
    }

    /// Ends the waits that have lasted too long, or all of them, and tells how far the rows are complete.
    fn settle(&mut self, is_last: bool, take: &mut Take) -> Result<i128> {
        self.settled = Instant::now();
        self.collector.note_missed(self.inlet.account());
        self.collector.settle(if is_last { None } else { Some(self.read_until) });
        self.hand_on(take)?;
        let open_from = self.collector.open_from(self.read_until, is_last) - GRACE;
        self.progress.open_from.store(open_from);
        Ok(open_from)
    }

    /// Takes what has come, up to a batch.
    fn drain(&mut self, take: &mut Take) -> Result<Drained> {
        let meters = &self.watch.meters;
        let began = now();
        let mut doubtful = Account::default();
        let started = Instant::now();
        let mut count = 0;
        let mut is_cut = false;
        while !is_cut {
            let next = self.inlet.next().map_err(|cause| Error::io(format_args!("read {}", self.name), cause))?;
            let Some(datagram) = next else {
                self.read_until = began;
                break;
            };
            let arrival = datagram.arrival;
            self.read_until = arrival;
            if !self.collector.receive(datagram.bytes, Some(datagram.sender), arrival) {
                self.stranger.get_or_insert(datagram.sender);
            } else if let Some(boundaries) = self.boundaries {
                doubtful.edges.extend(boundaries.doubt(arrival..arrival));
            }
            meters.bytes.fetch_add(datagram.bytes.len() as u64, Relaxed);
            count += 1;
            is_cut = count == BATCH_DATAGRAMS || self.collector.is_full();
        }
        self.collector.note_missed(doubtful);
        self.hand_on(take)?;
        if count > 0 {
            meters.time_batch(started.elapsed());
        }
        Ok(match count {
            0 => Drained::Nothing,
            _ if is_cut => Drained::Batch,
            _ => Drained::All,
        })
    }
}

impl Reader for Listener<'_> {
    /// While datagrams come it naps, since those that have gathered cost far less than a wakening for each.
    fn step(&mut self, take: &mut Take) -> Result<Step> {
        let drained = self.drain(take)?;
        if self.settled.elapsed() >= SETTLE_EVERY {
            self.settle(false, take)?;
        }
        match drained {
            Drained::Nothing => {
                self.inlet.wait().map_err(|cause| Error::io(format_args!("read {}", self.name), cause))?
            }
            Drained::All => std::thread::sleep(NAP),
            Drained::Batch => {}
        }
        Ok(Step::Worked)
    }

    fn catch_up(&mut self, is_last: bool, take: &mut Take) -> Result<Account> {
        let started = Instant::now();
        let asked_at = now();
        let has_end = is_last && self.inlet.close();
        while self.drain(take)? == Drained::Batch {
            // A flood must not hold a save up, but no later run will read what has come before a stop.
            let is_owed = has_end || (is_last && self.read_until < asked_at);
            if !is_owed && started.elapsed().as_secs() >= 1 {
                break;
            }
        }
        let open_from = self.settle(is_last, take)?;
        self.progress.marked.store(open_from);
        let mut account = self.collector.account(self.read_until, is_last);
        account.open_from = Some(open_from);
        account.memory = Some(encode(&self.collector.memory(self.read_until))?);
        if let Some(sender) = self.stranger
            && !std::mem::replace(&mut self.has_warned, true)
        {
            account.warnings.push(format!(
                "{sender} has sent something that is not NetFlow v5 or v9, IPFIX or sFlow v5; \
                 such datagrams are passed over"
            ));
        }
        self.watch.meters.dropped.fetch_add(account.lost(), Relaxed);
        Ok(account)
    }
}

/// Sets a mark once no more rows can come for a period. If that is long after its end, it sets one at its end too.
struct Timekeeper<'a> {
    watch: &'a Watch,
    progress: &'a Progress,
    period: Option<i128>,
    started: Instant,
    /// The time at the start, and at the last mark.
    opened: i128,
    closed: i128,
}

impl Feeder for Timekeeper<'_> {
    fn step(&mut self) -> Result<Step> {
        std::thread::sleep(TICK);
        Ok(Step::Worked)
    }

    fn mark(&mut self) -> Option<Mark> {
        let is_last = self.watch.is_over(self.started);
        let mut closed = now();
        if !is_last {
            let period = self.period?;
            let boundary = |instant: i128| instant.div_euclid(period) * period;
            let is_complete = boundary(self.progress.open_from.load()) > boundary(self.progress.marked.load());
            let is_overdue = boundary(closed - LONGEST_GRACE) > self.closed;
            closed = boundary(closed - GRACE).max(self.closed);
            if closed == self.opened || !(is_complete || is_overdue) {
                return None;
            }
        }
        self.closed = closed;
        Some(Mark { watched: self.opened..closed, account: Account::default(), is_last, position: None })
    }
}

impl FlowPort<'_> {
    /// Binds the port, or gets it from the process that this one takes over from.
    fn open(&self) -> Result<(UdpSocket, Option<Predecessor>)> {
        let name = self.watch.shown();
        let cause = match self.bind() {
            Ok(socket) => return Ok((socket, None)),
            Err(cause) => cause,
        };
        let old_seal = match &self.watch.takeover.predecessor {
            Some(old_seal) if cause.kind() == ErrorKind::AddrInUse => old_seal,
            _ => {
                let remedy = "give a free address of this machine, as in flows://0.0.0.0:2055";
                return Err(Error::usage(format!("cannot listen at {name}: {cause}; {remedy}")));
            }
        };
        let refusal = |cause: &dyn Display| {
            Error::usage(format!(
                "cannot get {name} from the flowseal that writes {}: {cause}; it must be this release, run as this \
                 user, and have that address and --every",
                old_seal.display()
            ))
        };
        let (predecessor, socket) = Predecessor::meet(old_seal).map_err(|cause| refusal(&cause))?;
        let own = socket.local_addr().map_err(|cause| refusal(&cause))?;
        if !self.address.to_socket_addrs().is_ok_and(|mut wanted| wanted.any(|wanted| wanted == own)) {
            return Err(refusal(&format_args!("it listens at {own}")));
        }
        Ok((socket, Some(predecessor)))
    }

    fn bind(&self) -> std::io::Result<UdpSocket> {
        let socket = UdpSocket::bind(&self.address)?;
        socket.set_read_timeout(Some(TICK))?;
        socket.set_nonblocking(true)?;
        #[cfg(target_os = "linux")]
        {
            use rustix::net::sockopt::{set_socket_recv_buffer_size, set_socket_recv_buffer_size_force};
            // Without privileges the kernel grants no more than net.core.rmem_max.
            let bytes = (self.watch.ring_bytes / 2).min(1 << 29) as usize;
            let _ = set_socket_recv_buffer_size_force(&socket, bytes)
                .or_else(|_| set_socket_recv_buffer_size(&socket, bytes));
        }
        Ok(socket)
    }

    fn listen(
        &self,
        inlet: Box<dyn Inlet + '_>,
        collector: Collector,
        opened: i128,
        demand: &Demand,
        runner: &mut dyn Runner,
    ) -> Result<()> {
        let watch = self.watch;
        let name = watch.shown();
        let progress = &Progress { open_from: opened.into(), marked: opened.into() };
        let started = Instant::now();
        let listener = Listener {
            watch,
            demand,
            inlet,
            name,
            collector,
            progress,
            read_until: opened,
            settled: started,
            boundaries: if watch.relay.is_some() { None } else { Boundaries::of(demand) },
            stranger: None,
            has_warned: false,
        };
        let mut timekeeper = Timekeeper { watch, progress, period: demand.period, started, opened, closed: opened };
        watch.tell(CaptureEvent::Listening);
        runner.run(vec![Box::new(listener)], Some(&mut timekeeper))
    }
}

/// A seal from before exporters were remembered tells only when it ended.
fn memory_of(earlier: &EarlierRun) -> Result<Memory> {
    match &earlier.memory {
        Some(bytes) => decode(bytes),
        None => Ok(Memory { saved: earlier.ended, ..Memory::default() }),
    }
}

impl Source for FlowPort<'_> {
    fn read(self: Box<Self>, demand: &Demand, runner: &mut dyn Runner) -> Result<Account> {
        let watch = self.watch;
        let (socket, predecessor) = self.open()?;
        let own = socket.local_addr().map_err(|cause| Error::io(format_args!("read {}", watch.shown()), cause))?;
        let opened = now();
        let mut port = Port::new(socket, opened, demand.period);
        port.successor = Some(Successor::awaited(watch));
        if let Some(predecessor) = predecessor {
            port.inherit(predecessor);
        }
        let mut collector = Collector::new();
        collector.is_relaying = watch.relay.is_some();
        collector.begin(demand)?;
        collector.open(opened, watch.earlier.as_ref().map(memory_of).transpose()?, demand);
        match &watch.relay {
            Some(given) => {
                let route = Route::new(given, watch, own)?;
                let seal = |inlet: Box<dyn Inlet + '_>| self.listen(inlet, collector, opened, demand, runner);
                relay_while(watch, port, route, Boundaries::of(demand), seal)?;
            }
            None => self.listen(Box::new(port), collector, opened, demand, runner)?,
        }
        Ok(Account::default())
    }
}
