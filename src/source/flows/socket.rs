//! A UDP port as a source: one reader, and a mark as each period ends.

use std::net::{SocketAddr, UdpSocket};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::collector::Collector;
use super::inlet::{Inlet, Port};
use super::relay::{Route, relay_while};
use crate::column::now;
use crate::error::{Error, Result};
use crate::source::live::{CaptureEvent, Watch};
use crate::source::reader::{Account, Demand, Feeder, Mark, Reader, Runner, Source, Step, Take};

const TICK: Duration = Duration::from_millis(20);
const NAP: Duration = Duration::from_millis(1);
const BATCH_DATAGRAMS: usize = 1024;
/// Exports give their time in whole seconds, and take a while to come.
const GRACE: i128 = 250_000_000;

pub(crate) struct FlowPort<'a> {
    pub watch: &'a Watch,
    pub address: String,
}

struct Listener<'a> {
    watch: &'a Watch,
    demand: &'a Demand<'a>,
    inlet: Box<dyn Inlet + 'a>,
    name: String,
    collector: Collector,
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
    /// Takes what has come, up to a batch.
    fn drain(&mut self, take: &mut Take) -> Result<Drained> {
        let meters = &self.watch.meters;
        let arrival = now();
        let started = Instant::now();
        let mut count = 0;
        let mut is_cut = false;
        while !is_cut {
            let next = self.inlet.next().map_err(|cause| Error::io(format_args!("read {}", self.name), cause))?;
            let Some(datagram) = next else { break };
            if !self.collector.receive(datagram.bytes, Some(datagram.sender), arrival) {
                self.stranger.get_or_insert(datagram.sender);
            }
            meters.bytes.fetch_add(datagram.bytes.len() as u64, Relaxed);
            count += 1;
            is_cut = count == BATCH_DATAGRAMS || self.collector.is_full();
        }
        let before = self.collector.rows;
        self.collector.hand_on(self.demand, &self.name, take)?;
        meters.packets.fetch_add(self.collector.rows - before, Relaxed);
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
        match self.drain(take)? {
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
        let has_end = is_last && self.inlet.close();
        while self.drain(take)? == Drained::Batch && (has_end || started.elapsed().as_secs() < 1) {}
        let mut account = self.collector.account(if is_last { None } else { Some(now()) });
        account.add(self.inlet.account());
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

/// Sets a mark as each period ends.
struct Timekeeper<'a> {
    watch: &'a Watch,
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
            closed = (closed - GRACE).div_euclid(period) * period;
            if closed <= self.closed {
                return None;
            }
        }
        self.closed = closed;
        Some(Mark { watched: self.opened..closed, account: Account::default(), is_last, position: None })
    }
}

impl FlowPort<'_> {
    /// The socket, and the address that it got.
    fn bind(&self) -> std::io::Result<(UdpSocket, SocketAddr)> {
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
        let own = socket.local_addr()?;
        Ok((socket, own))
    }

    fn listen(
        &self,
        inlet: Box<dyn Inlet + '_>,
        collector: Collector,
        demand: &Demand,
        runner: &mut dyn Runner,
    ) -> Result<()> {
        let watch = self.watch;
        let name = watch.shown();
        let listener = Listener { watch, demand, inlet, name, collector, stranger: None, has_warned: false };
        let opened = now();
        let mut timekeeper =
            Timekeeper { watch, period: demand.period, started: Instant::now(), opened, closed: opened };
        watch.tell(CaptureEvent::Listening);
        runner.run(vec![Box::new(listener)], Some(&mut timekeeper))
    }
}

impl Source for FlowPort<'_> {
    fn read(self: Box<Self>, demand: &Demand, runner: &mut dyn Runner) -> Result<Account> {
        let watch = self.watch;
        let (socket, own) = self.bind().map_err(|cause| {
            Error::usage(format!(
                "cannot listen at {}: {cause}; give a free address of this machine, as in flows://0.0.0.0:2055",
                watch.shown()
            ))
        })?;
        let port = Port::new(socket);
        let mut collector = Collector::new();
        collector.begin(demand)?;
        match &watch.relay {
            Some(given) => {
                let route = Route::new(given, watch, own)?;
                relay_while(watch, port, route, |inlet| self.listen(inlet, collector, demand, runner))?;
            }
            None => self.listen(Box::new(port), collector, demand, runner)?,
        }
        Ok(Account::default())
    }
}
