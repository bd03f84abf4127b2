//! An interface as a source: a ring for each reader, and a mark as each period ends.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use super::device::Device;
use super::interface::{CaptureEvent, Interface};
use super::ring::{BLOCK_TIMEOUT, Ring};
use super::socket::Socket;
use crate::column::{Batch, Tally, now};
use crate::error::{Error, ErrorKind, Result, counted, printable, quoted};
use crate::packet::{FrameDecoder, is_inner};
use crate::source::account::Account;
use crate::source::reader::{Demand, Feeder, Mark, Reader, Readers, Runner, Source, Step, Take};

const TICK: Duration = Duration::from_millis(20);
/// Nanoseconds for a frame that was stamped in one period to reach a ring.
const GRACE: i128 = 50_000_000;

struct Shared<'a> {
    demand: &'a Demand<'a>,
    interface: &'a Interface,
    device: Device,
    sockets: Vec<Socket>,
    rows: AtomicU64,
    has_warned_of_offloading: AtomicBool,
}

impl Shared<'_> {
    fn lose(&self, account: &mut Account, packets: u64, time: Range<i128>) {
        self.interface.meters.dropped.fetch_add(packets, Ordering::Relaxed);
        account.lose(packets, time, self.demand.period);
    }

    /// A warning, the first time that a frame is longer than the link allows.
    fn offloading(&self, length: u32) -> Option<String> {
        let is_joined = length > 1518 && length > self.device.longest_frame(&self.sockets[0]);
        if !is_joined || self.has_warned_of_offloading.swap(true, Ordering::Relaxed) {
            return None;
        }
        let name = if self.device.is_any() { "INTERFACE".into() } else { printable(&self.interface.name) };
        let length = counted(length.into(), "byte");
        Some(format!(
            "a frame of {length} is longer than the link allows, so offloading has joined packets, and each run of them \
             counts as one; turn it off with `ethtool -K {name} gro off lro off gso off tso off`"
        ))
    }

    fn each_socket(&self, call: impl Fn(&Socket) -> std::io::Result<()>) -> Result<()> {
        self.sockets.iter().try_for_each(call).map_err(|cause| self.device.failure(cause))
    }
}

struct Listener<'a> {
    shared: &'a Shared<'a>,
    socket: &'a Socket,
    ring: Ring,
    decoder: FrameDecoder,
    account: Account,
    /// The frames that the kernel had put into the ring by `counted_at`, and those taken out.
    enqueued: u64,
    counted_at: i128,
    taken: u64,
}

impl Listener<'_> {
    /// The kernel says only how many it dropped since it was last asked, so it is asked often.
    fn count(&mut self) -> Result<()> {
        let (shared, before) = (self.shared, now());
        let (enqueued, dropped) = self.socket.statistics().map_err(|cause| shared.device.failure(cause))?;
        self.enqueued += enqueued;
        shared.interface.meters.enqueued.fetch_add(enqueued, Ordering::Relaxed);
        shared.lose(&mut self.account, dropped, std::mem::replace(&mut self.counted_at, before)..now());
        Ok(())
    }

    /// False if no block is ready.
    fn take_block(&mut self, take: &mut Take) -> Result<bool> {
        let Some(block) = self.ring.next_block() else { return Ok(false) };
        let (shared, started, mut packets, mut bytes) = (self.shared, Instant::now(), 0, 0);
        let mut longest = 0;
        let frames = block.frames().inspect(|(_, frame)| {
            packets += 1;
            bytes += u64::from(frame.wire_length) + 4 * u64::from(frame.stripped_tag.is_some());
            longest = longest.max(frame.wire_length);
        });
        let mut take = |batch: &Batch, tally: &Tally| {
            self.account.tally.add(tally);
            let before = shared.rows.fetch_add(batch.len as u64, Ordering::Relaxed);
            let origin = shared.demand.origin(&shared.interface.name).after(before);
            if batch.len > 0 { take(batch.view(shared.demand.in_order, origin)) } else { Ok(()) }
        };
        self.decoder.push(frames, &mut take)?;
        self.decoder.hand_on(&mut take)?;
        self.taken += packets;
        self.account.warnings.extend(shared.offloading(longest));
        let meters = &shared.interface.meters;
        meters.packets.fetch_add(packets, Ordering::Relaxed);
        meters.bytes.fetch_add(bytes, Ordering::Relaxed);
        meters.time_batch(started.elapsed());
        Ok(true)
    }
}

impl Reader for Listener<'_> {
    /// Never idle: it sleeps on its socket, which wakes it sooner than a nap would end.
    fn step(&mut self, take: &mut Take) -> Result<Step> {
        if !self.take_block(take)? {
            self.socket.wait(TICK);
        }
        self.count().map(|()| Step::Worked)
    }

    fn catch_up(&mut self, is_last: bool, take: &mut Take) -> Result<Account> {
        self.count()?;
        let (due, mut patience) = (self.enqueued, 100);
        while self.taken < due && patience > 0 {
            let before = self.taken;
            self.step(take)?;
            patience -= u32::from(self.taken == before);
        }
        let stuck = if is_last { due.saturating_sub(self.taken) } else { 0 };
        self.shared.lose(&mut self.account, stuck, self.counted_at - 60 * BLOCK_TIMEOUT.as_nanos() as i128..now());
        Ok(std::mem::take(&mut self.account))
    }
}

/// Watches the clock and the card.
struct Timekeeper<'a> {
    shared: &'a Shared<'a>,
    started: Option<(i128, Instant)>,
    /// The end of the last period that was marked.
    closed: Option<i128>,
    /// The card's count of missed frames, and when it was read.
    missed: (Option<u64>, i128),
    carrier_changes: Option<u64>,
    account: Account,
    due: Option<Mark>,
}

impl Timekeeper<'_> {
    /// `tick` is the time since it last looked.
    fn watch_link(&mut self, tick: Range<i128>) {
        let Shared { device, sockets, .. } = self.shared;
        let changes = device.carrier_changes();
        let has_flapped =
            std::mem::replace(&mut self.carrier_changes, changes).zip(changes).is_some_and(|(a, b)| a != b);
        if sockets[0].went_down() || has_flapped || !device.is_running(&sockets[0]) {
            // It may come up at any time before the next look.
            let until = tick.end + TICK.as_nanos() as i128;
            match self.account.gaps.last_mut().filter(|gap| gap.end >= tick.start) {
                Some(gap) => gap.end = until,
                None => self.account.gaps.push(tick.start..until),
            }
        }
    }
}

impl Feeder for Timekeeper<'_> {
    fn step(&mut self) -> Result<Step> {
        let shared @ Shared { demand, interface, device, .. } = self.shared;
        let closed_by = |instant: i128| demand.period.map(|every| (instant - GRACE).div_euclid(every) * every);
        let Some((started, clock)) = self.started else {
            let wants_tunnels = demand.requests.iter().any(|request| is_inner(request.name()));
            shared.each_socket(|socket| socket.admit(wants_tunnels))?;
            let started = now();
            (self.started, self.closed) = (Some((started, Instant::now())), closed_by(started + GRACE));
            (self.missed, self.carrier_changes) = ((device.missed(), started), device.carrier_changes());
            interface.tell(CaptureEvent::Listening);
            return Ok(Step::Worked);
        };
        std::thread::sleep(TICK);
        let (instant, is_gone) = (now(), !device.exists(&shared.sockets[0]));
        let (before, since) = std::mem::replace(&mut self.missed, (device.missed(), instant));
        let by_card = self.missed.0.zip(before).map_or(0, |(now, before)| now.saturating_sub(before));
        shared.lose(
            &mut self.account,
            by_card,
            if by_card > 0 { started.max(since - device.counter_delay()) } else { since }..instant,
        );
        self.watch_link(since..instant);
        let is_last = is_gone || interface.is_over(clock);
        if is_last {
            shared.each_socket(Socket::shut)?;
            // A frame may have passed the old filter, and not be in the ring yet.
            std::thread::sleep(TICK + Duration::from_nanos(device.counter_delay() as u64));
            let late = device.missed().zip(self.missed.0).map_or(0, |(now, before)| now.saturating_sub(before));
            shared.lose(&mut self.account, late, started.max(instant - device.counter_delay())..instant);
        } else if instant < started + GRACE || std::mem::replace(&mut self.closed, closed_by(instant)) == self.closed {
            return Ok(Step::Worked);
        }
        let watched = started..self.closed.filter(|_| !is_last).unwrap_or(instant);
        self.due = Some(Mark { watched, account: std::mem::take(&mut self.account), is_last, position: None });
        Ok(Step::Worked)
    }

    fn mark(&mut self) -> Option<Mark> {
        self.due.take()
    }
}

impl Source for &Interface {
    fn read(self: Box<Self>, demand: &Demand, runner: &mut dyn Runner) -> Result<Account> {
        /// The most sockets that Linux lets share an interface.
        const MOST_WORKERS: usize = 256;
        if demand.workers > MOST_WORKERS {
            return Err(Error::usage(format!(
                "an interface can be shared among {MOST_WORKERS} threads at most; give --threads {MOST_WORKERS} or fewer"
            )));
        }
        let device = Device::find(&self.name)?;
        let (sockets, rings): (_, Vec<_>) = device.open(&self, demand.workers)?.into_iter().unzip();
        let shared = &Shared {
            demand,
            interface: &self,
            device,
            sockets,
            rows: AtomicU64::new(0),
            has_warned_of_offloading: false.into(),
        };
        let mut readers = Readers::new();
        for (socket, ring) in shared.sockets.iter().zip(rings) {
            let (decoder, account) = (FrameDecoder::new(demand.requests, demand.backend)?, Account::default());
            readers.push(Box::new(Listener {
                shared,
                socket,
                ring,
                decoder,
                account,
                enqueued: 0,
                counted_at: now(),
                taken: 0,
            }));
        }
        let (started, closed, missed, carrier_changes, account, due) = Default::default();
        runner
            .run(readers, Some(&mut Timekeeper { shared, started, closed, missed, carrier_changes, account, due }))?;
        if shared.device.exists(&shared.sockets[0]) {
            return Ok(Account::of_rows(shared.rows.load(Ordering::Relaxed)));
        }
        let name = quoted(&self.name);
        Err(Error::new(
            ErrorKind::Io,
            format!("the interface {name} has gone; what was seen is saved, so start again once it is back"),
        ))
    }
}
