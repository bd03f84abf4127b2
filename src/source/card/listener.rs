//! An interface as a source: a ring for each reader, and a mark as each period ends.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use super::device::Device;
use super::ring::{BLOCK_TIMEOUT, Ring};
use super::socket::Socket;
use crate::column::{Batch, Tally, now};
use crate::error::{Error, ErrorKind, Result, counted, printable, quoted};
use crate::packet::{FrameDecoder, is_inner};
use crate::source::live::{CaptureEvent, Watch};
use crate::source::reader::{Account, Demand, Feeder, Mark, Reader, Readers, Runner, Source, Step, Take};

const TICK: Duration = Duration::from_millis(20);
/// Nanoseconds for a frame that was stamped in one period to reach a ring.
const GRACE: i128 = 50_000_000;

struct Shared<'a> {
    demand: &'a Demand<'a>,
    watch: &'a Watch,
    device: Device,
    sockets: Vec<Socket>,
    rows: AtomicU64,
    has_warned_of_offloading: AtomicBool,
}

impl Shared<'_> {
    fn lose(&self, account: &mut Account, packets: u64, time: Range<i128>) {
        self.watch.meters.dropped.fetch_add(packets, Ordering::Relaxed);
        account.lose(packets, time, self.demand.period);
    }

    /// A warning, the first time that a frame is longer than the link allows.
    fn offloading(&self, length: u32) -> Option<String> {
        let is_joined = length > 1518 && length > self.device.longest_frame(&self.sockets[0]);
        if !is_joined || self.has_warned_of_offloading.swap(true, Ordering::Relaxed) {
            return None;
        }
        let name = if self.device.is_any() { "INTERFACE".into() } else { printable(&self.watch.name) };
        let length = counted(length.into(), "byte");
        Some(format!(
            "a frame of {length} is longer than the link allows, so offloading has joined packets, and each run of \
             them counts as one; turn it off with `ethtool -K {name} gro off lro off gso off tso off`"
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
        let shared = self.shared;
        let before = now();
        let (enqueued, dropped) = self.socket.statistics().map_err(|cause| shared.device.failure(cause))?;
        self.enqueued += enqueued;
        shared.watch.meters.enqueued.fetch_add(enqueued, Ordering::Relaxed);
        shared.lose(&mut self.account, dropped, self.counted_at..now());
        self.counted_at = before;
        Ok(())
    }

    /// Hands on the frames of the next block. Gives false if none is ready.
    fn take_block(&mut self, take: &mut Take) -> Result<bool> {
        let Some(block) = self.ring.next_block() else { return Ok(false) };
        let shared = self.shared;
        let started = Instant::now();
        let mut packets = 0;
        let mut bytes = 0;
        let mut longest = 0;
        let frames = block.frames().inspect(|(_, frame)| {
            packets += 1;
            bytes += u64::from(frame.wire_length) + 4 * u64::from(frame.stripped_tag.is_some());
            longest = longest.max(frame.wire_length);
        });
        let mut take = |batch: &Batch, tally: &Tally| {
            self.account.tally.add(tally);
            let before = shared.rows.fetch_add(batch.len as u64, Ordering::Relaxed);
            let origin = shared.demand.origin(&shared.watch.name).after(before);
            if batch.len > 0 { take(batch.view(shared.demand.in_order, origin)) } else { Ok(()) }
        };
        self.decoder.push(frames, &mut take)?;
        self.decoder.hand_on(&mut take)?;

        self.taken += packets;
        self.account.warnings.extend(shared.offloading(longest));
        let meters = &shared.watch.meters;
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
        let due = self.enqueued;
        let mut patience = 100;
        while self.taken < due && patience > 0 {
            let before = self.taken;
            self.step(take)?;
            if self.taken == before {
                patience -= 1;
            }
        }
        let stuck = if is_last { due.saturating_sub(self.taken) } else { 0 };
        self.shared.lose(&mut self.account, stuck, self.counted_at - 60 * BLOCK_TIMEOUT.as_nanos() as i128..now());
        Ok(std::mem::take(&mut self.account))
    }
}

/// Watches the clock and the card.
struct Timekeeper<'a> {
    shared: &'a Shared<'a>,
    /// When the sockets were opened to frames.
    start: Option<Start>,
    /// The end of the last period that was marked.
    closed: Option<i128>,
    /// When it last looked at the card.
    looked_at: i128,
    /// The card's count of missed frames at that time.
    missed: Option<u64>,
    carrier_changes: Option<u64>,
    account: Account,
    due: Option<Mark>,
}

#[derive(Clone, Copy)]
struct Start {
    nanos: i128,
    clock: Instant,
}

impl<'a> Timekeeper<'a> {
    fn new(shared: &'a Shared<'a>) -> Self {
        Self {
            shared,
            start: None,
            closed: None,
            looked_at: 0,
            missed: None,
            carrier_changes: None,
            account: Account::default(),
            due: None,
        }
    }

    /// The end of the last period all of whose frames have reached a ring by `instant`.
    fn closed_by(&self, instant: i128) -> Option<i128> {
        self.shared.demand.period.map(|every| (instant - GRACE).div_euclid(every) * every)
    }

    fn begin(&mut self) -> Result<()> {
        let Shared { demand, watch, device, .. } = self.shared;
        let wants_tunnels = demand.requests.iter().any(|request| is_inner(request.name()));
        self.shared.each_socket(|socket| socket.admit(wants_tunnels))?;
        let started = now();
        self.start = Some(Start { nanos: started, clock: Instant::now() });
        self.closed = self.closed_by(started + GRACE);
        self.looked_at = started;
        self.missed = device.missed();
        self.carrier_changes = device.carrier_changes();
        watch.tell(CaptureEvent::Listening);
        Ok(())
    }

    /// Counts as lost the frames that the card has missed since it was last asked, at some time in `time`. The card
    /// may tell late, so they may be older, but not older than the capture.
    fn count_missed(&mut self, started: i128, time: Range<i128>) {
        let device = &self.shared.device;
        let before = std::mem::replace(&mut self.missed, device.missed());
        if let Some((now, before)) = self.missed.zip(before)
            && now > before
        {
            let earliest = started.max(time.start - device.counter_delay());
            self.shared.lose(&mut self.account, now - before, earliest..time.end);
        }
    }

    /// Notes a gap if the link was down at any time in `tick`.
    fn watch_link(&mut self, tick: Range<i128>) {
        let Shared { device, sockets, .. } = self.shared;
        let before = std::mem::replace(&mut self.carrier_changes, device.carrier_changes());
        let has_flapped = self.carrier_changes.zip(before).is_some_and(|(now, before)| now != before);
        if sockets[0].went_down() || has_flapped || !device.is_running(&sockets[0]) {
            // It may come up at any time before the next look.
            let until = tick.end + TICK.as_nanos() as i128;
            match self.account.gaps.last_mut().filter(|gap| gap.end >= tick.start) {
                Some(gap) => gap.end = until,
                None => self.account.gaps.push(tick.start..until),
            }
        }
    }

    fn make_mark(&mut self, watched: Range<i128>, is_last: bool) {
        if is_last {
            for gap in &mut self.account.gaps {
                gap.end = gap.end.min(watched.end);
            }
        }
        self.due = Some(Mark { watched, account: std::mem::take(&mut self.account), is_last, position: None });
    }
}

impl Feeder for Timekeeper<'_> {
    fn step(&mut self) -> Result<Step> {
        let Some(start) = self.start else { return self.begin().map(|()| Step::Worked) };
        let shared @ Shared { watch, device, sockets, .. } = self.shared;
        std::thread::sleep(TICK);
        let instant = now();
        let is_gone = !device.exists(&sockets[0]);
        let since = std::mem::replace(&mut self.looked_at, instant);
        self.count_missed(start.nanos, since..instant);
        self.watch_link(since..instant);

        let closed = self.closed_by(instant);
        if is_gone || watch.is_over(start.clock) {
            shared.each_socket(Socket::shut)?;
            // A frame may have passed the old filter, and not be in the ring yet.
            std::thread::sleep(TICK + Duration::from_nanos(device.counter_delay() as u64));
            self.count_missed(start.nanos, instant..instant);
            self.make_mark(start.nanos..instant, true);
        } else if instant >= start.nanos + GRACE && closed != self.closed {
            self.closed = closed;
            self.make_mark(start.nanos..closed.unwrap_or(instant), false);
        }
        Ok(Step::Worked)
    }

    fn mark(&mut self) -> Option<Mark> {
        self.due.take()
    }
}

/// A network card, or all of them, as a source.
pub(super) struct Capture<'a> {
    pub watch: &'a Watch,
}

impl Source for Capture<'_> {
    fn read(self: Box<Self>, demand: &Demand, runner: &mut dyn Runner) -> Result<Account> {
        /// The most sockets that Linux lets share an interface.
        const MOST_WORKERS: usize = 256;
        if demand.workers > MOST_WORKERS {
            return Err(Error::usage(format!(
                "an interface can be shared among {MOST_WORKERS} threads at most; give --threads {MOST_WORKERS} or \
                 fewer"
            )));
        }
        let watch = self.watch;
        let device = Device::find(&watch.name)?;
        let (sockets, rings): (_, Vec<_>) = device.open(watch, demand.workers)?.into_iter().unzip();
        let shared =
            &Shared { demand, watch, device, sockets, rows: AtomicU64::new(0), has_warned_of_offloading: false.into() };

        let mut readers = Readers::new();
        for (socket, ring) in shared.sockets.iter().zip(rings) {
            readers.push(Box::new(Listener {
                shared,
                socket,
                ring,
                decoder: FrameDecoder::new(demand.requests, demand.backend)?,
                account: Account::default(),
                enqueued: 0,
                counted_at: now(),
                taken: 0,
            }));
        }
        runner.run(readers, Some(&mut Timekeeper::new(shared)))?;

        if shared.device.exists(&shared.sockets[0]) {
            return Ok(Account::of_rows(shared.rows.load(Ordering::Relaxed)));
        }
        let name = quoted(&watch.name);
        let message = format!("the interface {name} has gone; what was seen is saved, so start again once it is back");
        Err(Error::new(ErrorKind::Io, message))
    }
}
