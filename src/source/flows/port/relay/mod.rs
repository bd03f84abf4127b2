//! Passing datagrams on to the collector, whatever becomes of the seal.
//!
//! A thread of its own reads the port. It sends each datagram on first, and then queues it for the seal. It never waits
//! for the seal: a datagram for which the queue has no room is relayed all the same, and leaves a gap in the seal.
//! The seal takes a datagram to arrive when it is sent on, since that is when the collector gets it.

#[cfg(target_os = "linux")]
mod packets;
mod ports;
#[cfg(target_os = "linux")]
mod raw;
mod route;

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::boundaries::Boundaries;
use super::inlet::{Datagram, Inlet, Port};
use crate::column::now;
use crate::error::{Error, Result};
use crate::source::live::{CaptureEvent, Watch};
use crate::source::reader::Account;
pub(super) use route::Route;

const TICK: Duration = Duration::from_millis(20);
/// How long the port is still read once the run is over, if datagrams keep coming.
const LONGEST_DRAINING: Duration = Duration::from_secs(1);
/// What a queued datagram costs beside its bytes.
const OVERHEAD_BYTES: u64 = 64;

struct Queued {
    bytes: Vec<u8>,
    sender: SocketAddr,
    arrival: i128,
}

/// What the relay's thread shares with the seal's.
struct Shared<'a> {
    watch: &'a Watch,
    queued_bytes: AtomicU64,
    is_closing: AtomicBool,
    account: Mutex<Account>,
}

impl Shared<'_> {
    fn account(&self) -> MutexGuard<'_, Account> {
        self.account.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The work of the relay's thread.
struct Relay<'a> {
    shared: &'a Shared<'a>,
    route: Route,
    boundaries: Option<Boundaries>,
    queue: Sender<Queued>,
    has_failed_to_send: bool,
    has_overflowed: bool,
}

impl Relay<'_> {
    fn pass_on(&mut self, datagram: &mut Datagram) {
        datagram.arrival = self.boundaries.map_or_else(now, Boundaries::wait_until_clear);
        if let Err(cause) = self.route.send(datagram.bytes, datagram.sender)
            && !std::mem::replace(&mut self.has_failed_to_send, true)
        {
            self.shared.account().warnings.push(format!("some datagrams could not be relayed: {cause}"));
        }
        // This thread may have been held up after its look at the clock.
        if let Some(doubt) = self.boundaries.and_then(|boundaries| boundaries.doubt(datagram.arrival..now())) {
            self.shared.account().edges.push(doubt);
        }
        if let Some(warning) = self.route.take_warning() {
            self.shared.account().warnings.push(warning);
        }
    }

    fn enqueue(&mut self, datagram: &Datagram) {
        let watch = self.shared.watch;
        let cost = datagram.bytes.len() as u64 + OVERHEAD_BYTES;
        if self.shared.queued_bytes.load(Relaxed) > watch.ring_bytes {
            return self.leave_gap(datagram.arrival);
        }
        self.shared.queued_bytes.fetch_add(cost, Relaxed);
        let queued = Queued { bytes: datagram.bytes.into(), sender: datagram.sender, arrival: datagram.arrival };
        if self.queue.send(queued).is_err() {
            // Sealing has failed, which the metrics should show.
            self.shared.queued_bytes.fetch_sub(cost, Relaxed);
            watch.meters.dropped.fetch_add(1, Relaxed);
        }
    }

    fn leave_gap(&mut self, instant: i128) {
        let mut account = self.shared.account();
        match account.gaps.last_mut() {
            Some(gap) => gap.end = instant,
            None => account.gaps.push(instant..instant),
        }
        if !std::mem::replace(&mut self.has_overflowed, true) {
            account
                .warnings
                .push("sealing fell behind, and missed datagrams that were relayed; a larger --ring may help".into());
        }
    }

    fn run(mut self, mut port: Port) -> io::Result<()> {
        let mut closed_at: Option<Instant> = None;
        let mut successor = port.successor.take();
        while closed_at.is_none_or(|instant| instant.elapsed() < LONGEST_DRAINING) {
            if closed_at.is_none() && self.shared.is_closing.load(Relaxed) {
                closed_at = Some(Instant::now());
            }
            if let Some(successor) = &mut successor {
                port.attend(successor);
            }
            match port.next()? {
                Some(mut datagram) => {
                    if !datagram.is_copy {
                        self.pass_on(&mut datagram);
                    }
                    if let Some(successor) = &mut successor {
                        successor.copy(datagram.bytes, datagram.sender, datagram.arrival);
                    }
                    self.enqueue(&datagram);
                }
                None if closed_at.is_some() => break,
                None => port.wait()?,
            }
            if port.has_dropped() {
                self.shared.account().add(port.account());
            }
        }
        self.shared.account().add(port.account());
        Ok(())
    }
}

/// The seal's end of the queue.
struct Relayed<'a> {
    shared: &'a Shared<'a>,
    queue: Receiver<Queued>,
    /// The datagram that ended a wait.
    awaited: Option<Queued>,
    current: Option<Queued>,
}

impl Inlet for Relayed<'_> {
    fn next(&mut self) -> io::Result<Option<Datagram<'_>>> {
        self.current = match self.awaited.take() {
            Some(awaited) => Some(awaited),
            None if self.shared.is_closing.load(Relaxed) => self.queue.recv().ok(),
            None => match self.queue.try_recv() {
                Err(TryRecvError::Disconnected) => return Err(io::Error::other("the relay has ended")),
                received => received.ok(),
            },
        };
        let Some(Queued { bytes, sender, arrival }) = &self.current else { return Ok(None) };
        self.shared.queued_bytes.fetch_sub(bytes.len() as u64 + OVERHEAD_BYTES, Relaxed);
        Ok(Some(Datagram { bytes, sender: *sender, arrival: *arrival, is_copy: false }))
    }

    fn wait(&mut self) -> io::Result<()> {
        if self.awaited.is_none() {
            self.awaited = self.queue.recv_timeout(TICK).ok();
        }
        Ok(())
    }

    fn close(&mut self) -> bool {
        self.shared.is_closing.store(true, Relaxed);
        true
    }

    fn account(&mut self) -> Account {
        std::mem::take(&mut self.shared.account())
    }
}

/// Relays what comes to `port`, and lets `seal` read the same datagrams. If that fails, its error is told at once, but
/// returned only when the run is over.
pub(super) fn relay_while(
    watch: &Watch,
    port: Port,
    route: Route,
    boundaries: Option<Boundaries>,
    seal: impl FnOnce(Box<dyn Inlet + '_>) -> Result<()>,
) -> Result<()> {
    let started = Instant::now();
    let shared = &Shared { watch, queued_bytes: 0.into(), is_closing: false.into(), account: Mutex::default() };
    let (sender, receiver) = channel();
    let relay = Relay { shared, route, boundaries, queue: sender, has_failed_to_send: false, has_overflowed: false };
    let relayed = Box::new(Relayed { shared, queue: receiver, awaited: None, current: None });
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().spawn_scoped(scope, || relay.run(port));
        let thread = thread.map_err(|cause| Error::io("start a thread", cause))?;
        let sealed = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| seal(relayed)));
        let sealed = sealed.unwrap_or_else(|panic| Err(Error::from_panic(&panic)));
        let goes_on = || !watch.is_over(started) && !thread.is_finished();
        if let Err(error) = &sealed
            && goes_on()
        {
            watch.tell(CaptureEvent::Warning(format!("{error}; no more rows are taken, but relaying goes on")));
            while goes_on() {
                std::thread::sleep(TICK);
                let account = std::mem::take(&mut *shared.account());
                for warning in account.warnings {
                    watch.tell(CaptureEvent::Warning(warning));
                }
            }
        }
        shared.is_closing.store(true, Relaxed);
        let ended = thread.join().map_err(|panic| Error::from_panic(&panic))?;
        ended.map_err(|cause| Error::io(format_args!("read {}", watch.shown()), cause))?;
        sealed
    })
}
