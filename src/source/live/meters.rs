//! The counters of a live source, which any thread may read while it runs.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_utils::atomic::AtomicCell;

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
    /// For PostgreSQL's log, as of the last save: the bytes of it that the slot keeps on the server.
    pub slot_retained_bytes: Option<u64>,
    /// The bytes of that log which lay past the seal then.
    pub slot_behind_bytes: Option<u64>,
}

#[derive(Clone, Copy)]
struct SlotSizes {
    retained: u64,
    behind: u64,
}

const LATENCY_STEPS: usize = 9;

/// Workers touch these once for each block of a ring.
#[derive(Default)]
pub(crate) struct Meters {
    pub packets: AtomicU64,
    pub bytes: AtomicU64,
    pub dropped: AtomicU64,
    pub enqueued: AtomicU64,
    pub failed_saves: AtomicU64,
    pub saves: AtomicU64,
    slot: AtomicCell<Option<SlotSizes>>,
    batch_nanos: AtomicU64,
    batches: [AtomicU64; LATENCY_STEPS + 1],
}

impl Meters {
    /// The upper ends of the steps in which the batches' times are counted. One more step takes all longer times.
    fn limits() -> impl Iterator<Item = Duration> {
        (0..LATENCY_STEPS).map(|step| Duration::from_micros(4 << (2 * step)))
    }

    pub fn time_batch(&self, time: Duration) {
        let step = Self::limits().take_while(|&limit| limit < time).count();
        self.batch_nanos.fetch_add(time.as_nanos() as u64, Relaxed);
        self.batches[step].fetch_add(1, Relaxed);
    }

    pub fn count_save(&self) {
        self.saves.fetch_add(1, Relaxed);
    }

    #[cfg(feature = "servers")]
    pub fn note_slot(&self, retained: u64, behind: u64) {
        self.slot.store(Some(SlotSizes { retained, behind }));
    }

    pub fn read(&self) -> Metrics {
        let packets = self.packets.load(Relaxed);
        let mut batches = 0;
        let running_totals = self.batches.each_ref().map(|count| {
            batches += count.load(Relaxed);
            batches
        });
        Metrics {
            packets,
            bytes: self.bytes.load(Relaxed),
            dropped: self.dropped.load(Relaxed),
            queued: self.enqueued.load(Relaxed).saturating_sub(packets),
            failed_saves: self.failed_saves.load(Relaxed),
            batches,
            batch_time: Duration::from_nanos(self.batch_nanos.load(Relaxed)),
            batches_within: Self::limits().zip(running_totals).collect(),
            slot_retained_bytes: self.slot.load().map(|sizes| sizes.retained),
            slot_behind_bytes: self.slot.load().map(|sizes| sizes.behind),
        }
    }
}
