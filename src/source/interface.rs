//! How a user names a live source of any kind, and gives its options.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use super::live::{CaptureEvent, LiveSource, Metrics, Traits, Watch};
use super::net::Location;
use super::registry::live_kind;
use super::server::drop_slot;
use crate::error::{Error, Result};
use crate::store::{Position, SlotPosition};

/// A source that goes on: a network interface, a UDP port for flow exports, a Kafka topic, or the log of a table in
/// PostgreSQL.
#[derive(Clone)]
pub struct Interface {
    pub(crate) watch: Watch,
}

impl Interface {
    /// An interface's name, such as `eth0` or `any`, which needs Linux and `CAP_NET_RAW`; `flows://0.0.0.0:2055`;
    /// `kafka://broker:9092/topic`, which needs the feature `kafka`; or
    /// `postgres://host/database?table=NAME&publication=NAME&slot=NAME`.
    pub fn new(name: impl Into<String>) -> Self {
        Self { watch: Watch::new(name.into()) }
    }

    setters! {
        /// Ends the capture after this long.
        duration(length: Duration) => watch.duration = Some(length);
        /// Ends the capture once the flag is set, as a signal handler may do.
        stop_when(flag: Arc<AtomicBool>) => watch.stop = flag;
        /// The bytes of all workers' rings together; 128 MiB by default.
        ring_bytes(bytes: u64) => watch.ring_bytes = bytes;
        /// Whether to see frames that are addressed to other machines, as by default.
        promiscuous(wanted: bool) => watch.promiscuous = wanted;
        /// Passes flow exports on to the collector at this `HOST:PORT`, each from its exporter's address. That needs
        /// Linux and `CAP_NET_RAW`. If sealing fails, relaying goes on, and the error is returned when the capture
        /// ends.
        relay(address: impl Into<String>) => watch.relay = Some(address.into());
        /// Relays from this machine's address instead, which a collector may take for a single exporter.
        relay_as_self(wanted: bool) => watch.relays_as_self = wanted;
        /// Columns beside the usual: elements of flows, or members that a topic's first records lack.
        columns(names: impl IntoIterator<Item = impl Into<String>>) =>
            watch.columns = names.into_iter().map(Into::into).collect();
        /// Only these partitions of a topic.
        partitions(numbers: impl IntoIterator<Item = i32>) =>
            watch.subscription.partitions = Some(numbers.into_iter().collect());
        /// Ends at the offsets that are a topic's last when it starts.
        until_end(wanted: bool) => watch.subscription.stops_at_end = wanted;
        /// Counts a record that cannot be read as lost, in place of failing.
        skip_bad(wanted: bool) => watch.subscription.skips_bad = wanted;
        /// How long a partition without records holds a period open; a minute by default.
        idle(length: Duration) => watch.subscription.idle = length;
        /// How often a topic's seal is saved within a period; every 10 seconds by default, and a change log's every
        /// second.
        save_every(length: Duration) => watch.subscription.save_every = Some(length);
        /// How far a replica may be behind a change log. The seal keeps the table's states for so long: 30 seconds by
        /// default, and none with [`until_end`](Self::until_end).
        lag(length: Duration) => watch.subscription.lag = Some(length);
        /// The URL of the schema registry, for Avro.
        registry(url: impl Into<String>) => watch.subscription.registry = Some(url.into());
        /// A descriptor set, for Protobuf.
        descriptors(path: impl Into<PathBuf>) => watch.subscription.descriptors = Some(path.into());
        /// The Protobuf message, where the descriptors leave it in doubt.
        message(name: impl Into<String>) => watch.subscription.message = Some(name.into());
        /// Whether each Protobuf message follows its length, where the first records leave it in doubt.
        length_prefixed(is_used: bool) => watch.subscription.is_prefixed = Some(is_used);
        /// Is told what happens, on the thread that started the capture.
        on_event(listener: impl Fn(CaptureEvent) + Send + Sync + 'static) =>
            watch.listener = Arc::new(listener);
    }

    /// A property of the Kafka client, as librdkafka names it.
    pub fn property(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.watch.subscription.properties.push((name.into(), value.into()));
        self
    }

    /// The counters so far. Clones share them, so any thread may ask.
    pub fn metrics(&self) -> Metrics {
        self.watch.meters.read()
    }

    /// Drops the slot that a `postgres://` URL names, whoever reads it. [`Seal::drop_slot`](crate::Seal::drop_slot)
    /// drops only the seal's own. Gives false if there is no such slot.
    pub fn drop_slot_forced(&self) -> Result<bool> {
        self.drop_slot(None)
    }

    pub(crate) fn drop_slot(&self, owner: Option<&SlotPosition>) -> Result<bool> {
        match (live_kind(&self.watch.name), Location::parse(&self.watch.name)) {
            (Ok(kind), Some(url)) if kind.traits.has_slot => drop_slot(url, owner),
            _ => Err(Error::usage(format!(
                "{} names no slot; give postgres://HOST/DATABASE?slot=NAME",
                self.watch.shown()
            ))),
        }
    }

    /// The source that a seal has followed to `position`, to be asked whether it [`ends_at`](Self::ends_at) that.
    pub(crate) fn of_log(url: &str, position: &Position) -> Self {
        let mut source = Self::new(url);
        if position.slot.is_some() {
            source.watch.log.changes = "postgres".parse().ok();
        }
        source
    }

    /// Whether a front end should watch this input, in place of reading it to its end.
    #[doc(hidden)]
    pub fn is_live_url(name: &str) -> bool {
        Location::parse(name).is_some() && live_kind(name).is_ok()
    }

    /// A URL of no known kind has none of the traits, and is refused when it is opened.
    pub(crate) fn traits(&self) -> Traits {
        live_kind(&self.watch.name).map(|kind| kind.traits).unwrap_or_default()
    }

    /// A resumable source goes on from `saved`.
    pub(crate) fn open(&self, saved: Option<&Position>) -> Result<Box<dyn LiveSource>> {
        let kind = live_kind(&self.watch.name)?;
        let url = Location::parse(&self.watch.name).unwrap_or_default();
        (kind.open)(&self.watch, url, saved)
    }

    /// Whether a resumable source says that it has nothing past `position`. One that cannot be asked does not.
    pub(crate) fn ends_at(&self, position: &Position) -> bool {
        self.open(Some(position)).and_then(|source| source.is_at_end(&self.watch)).unwrap_or(false)
    }

    /// The same resumable source, but it ends at `position` and tells nobody what happens.
    pub(crate) fn quietly_until(&self, position: Position) -> Self {
        let mut bounded = self.clone().on_event(drop);
        bounded.watch.subscription.stops_at = Some(position);
        bounded
    }

    pub(crate) fn tell(&self, event: CaptureEvent) {
        self.watch.tell(event);
    }
}

impl fmt::Debug for Interface {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Interface").field(&self.watch.shown()).finish()
    }
}
