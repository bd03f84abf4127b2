//! A live source: its options, and what it tells while it runs.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use super::subscription::Subscription;
use crate::error::{Error, printable};
use crate::source::net::Location;

/// A source that goes on: a network interface, a UDP port for flow exports, or a Kafka topic.
#[derive(Clone)]
pub struct Interface {
    pub(crate) name: String,
    pub(crate) duration: Option<Duration>,
    pub(crate) ring_bytes: u64,
    pub(crate) promiscuous: bool,
    pub(crate) relay: Option<String>,
    pub(crate) relays_as_self: bool,
    pub(crate) columns: Vec<String>,
    pub(crate) subscription: Subscription,
    pub(crate) stop: Arc<AtomicBool>,
    pub(crate) meters: Arc<Meters>,
    listener: Listener,
}

pub(crate) type Listener = Arc<dyn Fn(CaptureEvent) + Send + Sync>;

/// What happens during a capture.
#[derive(Debug)]
#[non_exhaustive]
pub enum CaptureEvent {
    /// This file was there already, and the capture adds to it.
    Resumed(PathBuf),
    /// Every packet from now on is seen, or counted as dropped.
    Listening,
    /// So many packets were dropped since the last period ended.
    Dropped(u64),
    /// A file could not be written. It is as it was, and will be tried again.
    NotSaved(Error),
    /// Something makes the counts differ from those on the wire. The seal keeps this.
    Warning(String),
    /// The topic is empty, and its columns are unknown until it has a record.
    Waiting,
    /// How the source is understood.
    Note(String),
}

/// A capture's counters.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Metrics {
    /// The frames taken from the rings.
    pub packets: u64,
    /// Their lengths on the wire.
    pub bytes: u64,
    /// The frames that were lost.
    pub dropped: u64,
    /// The frames that wait in the rings.
    pub queued: u64,
    /// The writes that failed.
    pub failed_saves: u64,
    /// The batches processed.
    pub batches: u64,
    /// The time that they took in all.
    pub batch_time: Duration,
    /// Rising times, each with the number of batches that took no longer.
    pub batches_within: Vec<(Duration, u64)>,
}

const LATENCY_STEPS: usize = 9;

/// Workers touch these once for each block of a ring.
#[derive(Default)]
pub(crate) struct Meters {
    pub packets: AtomicU64,
    pub bytes: AtomicU64,
    pub dropped: AtomicU64,
    pub enqueued: AtomicU64,
    failed_saves: AtomicU64,
    batch_nanos: AtomicU64,
    batches: [AtomicU64; LATENCY_STEPS + 1],
}

impl Meters {
    fn limits() -> impl Iterator<Item = Duration> {
        (0..LATENCY_STEPS).map(|step| Duration::from_micros(4 << (2 * step)))
    }

    pub fn time_batch(&self, time: Duration) {
        self.batch_nanos.fetch_add(time.as_nanos() as u64, Relaxed);
        self.batches[Self::limits().take_while(|&limit| limit < time).count()].fetch_add(1, Relaxed);
    }
}

impl Interface {
    /// An interface's name, such as `eth0` or `any`, which needs Linux and `CAP_NET_RAW`; `flows://0.0.0.0:2055`; or
    /// `kafka://broker:9092/topic`, which needs the feature `kafka`.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            duration: None,
            ring_bytes: 128 << 20,
            promiscuous: true,
            relay: None,
            relays_as_self: false,
            columns: Vec::new(),
            subscription: Subscription::default(),
            stop: Arc::default(),
            meters: Arc::default(),
            listener: Arc::new(drop),
        }
    }

    setters! {
        /// Ends the capture after this long.
        duration(length: Duration) => duration = Some(length);
        /// Ends the capture once the flag is set, as a signal handler may do.
        stop_when(flag: Arc<AtomicBool>) => stop = flag;
        /// The bytes of all workers' rings together; 128 MiB by default.
        ring_bytes(bytes: u64) => ring_bytes = bytes;
        /// Whether to see frames that are addressed to other machines, as by default.
        promiscuous(wanted: bool) => promiscuous = wanted;
        /// Passes flow exports on to the collector at this `HOST:PORT`, each from its exporter's address. That needs
        /// Linux and `CAP_NET_RAW`. If sealing fails, relaying goes on, and the error is returned when the capture ends.
        relay(address: impl Into<String>) => relay = Some(address.into());
        /// Relays from this machine's address instead, which a collector may take for a single exporter.
        relay_as_self(wanted: bool) => relays_as_self = wanted;
        /// Columns beside the usual: elements of flows, or members that a topic's first records lack.
        columns(names: impl IntoIterator<Item = impl Into<String>>) => columns = names.into_iter().map(Into::into).collect();
        /// Only these partitions of a topic.
        partitions(numbers: impl IntoIterator<Item = i32>) => subscription.partitions = Some(numbers.into_iter().collect());
        /// Ends at the offsets that are a topic's last when it starts.
        until_end(wanted: bool) => subscription.stops_at_end = wanted;
        /// Counts a record that cannot be read as lost, in place of failing.
        skip_bad(wanted: bool) => subscription.skips_bad = wanted;
        /// How long a partition without records holds a period open; a minute by default.
        idle(length: Duration) => subscription.idle = length;
        /// How often a topic's seal is saved within a period; every 10 seconds by default.
        save_every(length: Duration) => subscription.save_every = length;
        /// The URL of the schema registry, for Avro.
        registry(url: impl Into<String>) => subscription.registry = Some(url.into());
        /// A descriptor set, for Protobuf.
        descriptors(path: impl Into<PathBuf>) => subscription.descriptors = Some(path.into());
        /// The Protobuf message, where the descriptors leave it in doubt.
        message(name: impl Into<String>) => subscription.message = Some(name.into());
        /// Whether each Protobuf message follows its length, where the first records leave it in doubt.
        length_prefixed(is_used: bool) => subscription.is_prefixed = Some(is_used);
        /// Is told what happens, on the thread that started the capture.
        on_event(listener: impl Fn(CaptureEvent) + Send + Sync + 'static) => listener = Arc::new(listener);
    }

    /// A property of the Kafka client, as librdkafka names it.
    pub fn property(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.subscription.properties.push((name.into(), value.into()));
        self
    }

    pub(crate) fn is_over(&self, started: std::time::Instant) -> bool {
        self.stop.load(Relaxed) || self.duration.is_some_and(|duration| started.elapsed() >= duration)
    }

    /// For messages.
    pub(crate) fn shown(&self) -> String {
        Location::parse(&self.name).map_or_else(|| printable(&self.name), |at| at.shown())
    }

    /// The counters so far. Clones share them, so any thread may ask.
    pub fn metrics(&self) -> Metrics {
        let meters = &*self.meters;
        let (packets, mut batches) = (meters.packets.load(Relaxed), 0);
        let running = meters.batches.each_ref().map(|count| {
            batches += count.load(Relaxed);
            batches
        });
        Metrics {
            packets,
            bytes: meters.bytes.load(Relaxed),
            dropped: meters.dropped.load(Relaxed),
            queued: meters.enqueued.load(Relaxed).saturating_sub(packets),
            failed_saves: meters.failed_saves.load(Relaxed),
            batches,
            batch_time: Duration::from_nanos(meters.batch_nanos.load(Relaxed)),
            batches_within: Meters::limits().zip(running).collect(),
        }
    }

    pub(crate) fn listener(&self) -> Listener {
        self.listener.clone()
    }

    pub(crate) fn tell(&self, event: CaptureEvent) {
        self.meters.failed_saves.fetch_add(matches!(event, CaptureEvent::NotSaved(_)).into(), Relaxed);
        (self.listener)(event);
    }
}

impl fmt::Debug for Interface {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Interface").field(&self.shown()).finish()
    }
}

#[cfg(not(target_os = "linux"))]
impl crate::source::Source for &Interface {
    fn read(
        self: Box<Self>,
        _: &crate::source::Demand,
        _: &mut dyn crate::source::Runner,
    ) -> crate::Result<crate::source::Account> {
        Err(Error::usage("live capture needs Linux; elsewhere, pipe in `tcpdump -w -`"))
    }
}
