//! Replaying a recording through the pipeline's pinned workers, decoders and shards.
//!
//! At a fixed rate every burst has its time on a schedule, as if a card had filled a ring. Latency counts
//! from that time, so a slow burst delays those behind it, and one that has waited longer than the ring
//! would hold is dropped. No thread is spent on making the load.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use hdrhistogram::Histogram;

use super::recording::{Reader, Recording};
use super::subject::{Kept, check, internal};
use crate::column::{Batch, Origin};
use crate::error::{Error, Result};
use crate::pipeline::{Shard, Threads};
use crate::simd::{Backend, Kernel};
use crate::store::Key;
use crate::synopsis::Scheme;

/// The settings of one timed run, which RFC 2544 calls a trial.
#[derive(Clone, Copy)]
pub struct Trial {
    pub kernel: Kernel,
    pub threads: usize,
    pub scheme: Scheme,
    pub duration: Duration,
    /// Packets a second; `None` for as many as are taken.
    pub rate: Option<f64>,
    /// The packets that may wait.
    pub queue: u64,
}

pub struct Measurement {
    pub trial: Trial,
    pub packets: u64,
    pub dropped: u64,
    pub wire_bytes: u64,
    pub elapsed: Duration,
    /// Nanoseconds for each burst, from when its last packet was due.
    pub latency: Histogram<u64>,
}

struct Worker {
    reader: Reader,
    batch: Batch,
    shard: Kept,
    /// How often it took each burst.
    times: Vec<u64>,
    measured: Measurement,
}

impl Worker {
    fn merge(&mut self, other: Self) -> Result<()> {
        self.shard.merge(other.shard)?;
        for (ours, theirs) in self.times.iter_mut().zip(other.times) {
            *ours += theirs;
        }
        let sum = &mut self.measured;
        sum.packets += other.measured.packets;
        sum.dropped += other.measured.dropped;
        sum.wire_bytes += other.measured.wire_bytes;
        sum.elapsed = sum.elapsed.max(other.measured.elapsed);
        sum.latency.add(other.measured.latency).map_err(internal)
    }
}

impl Recording {
    fn replay(&self, worker: &mut Worker, tickets: &AtomicU64, start: Instant, threads: &Threads) -> Result<()> {
        let Worker { reader, batch, shard, times, measured } = worker;
        let Trial { duration, rate, queue, .. } = measured.trial;
        let in_order = Vec::from_iter(0..batch.columns.len());
        let mut now = start.elapsed();
        loop {
            threads.check()?;
            let ticket = tickets.fetch_add(1, Relaxed);
            let index = (ticket % self.bursts.len() as u64) as usize;
            let burst = &self.bursts[index];
            let count = burst.packets.end - burst.packets.start;
            // The recording is played round and round. Without a rate, every packet is due at once.
            let before = ticket / self.bursts.len() as u64 * self.packets();
            let at = |packet: u64| rate.map_or(now, |rate| Duration::from_secs_f64((before + packet) as f64 / rate));
            let due = at(burst.packets.end);
            if at(burst.packets.start) >= duration && ticket > 0 {
                return Ok(());
            }
            while now < due {
                // A sleep overshoots, so the last of the wait is spun.
                std::thread::sleep((due - now).saturating_sub(Duration::from_millis(2)));
                now = start.elapsed();
            }
            if rate.is_some_and(|rate| (now - due).as_secs_f64() * rate > queue as f64) {
                measured.dropped += count;
                continue;
            }
            reader.decode(&self.bytes[burst.bytes.clone()], true, &mut burst.section.clone(), batch)?;
            shard.take(batch.view(&in_order, Origin { file: "the replay", ..Origin::default() }))?;
            now = start.elapsed();
            measured.latency.saturating_record((now - due).as_nanos() as u64);
            measured.packets += count;
            measured.wire_bytes += burst.wire_bytes;
            measured.elapsed = now;
            times[index] += 1;
        }
    }

    fn check_rate(&self, trial: &Trial) -> Result<()> {
        if trial.rate.is_some_and(|rate| !(1.0..=1e11).contains(&rate)) {
            return Err(Error::usage("--rate must be from 1 to 100,000 million packets a second"));
        }
        let burst = self.packets() as f64 / self.bursts.len() as f64;
        if let Some(rate) = trial.rate.filter(|rate| burst / rate > trial.duration.as_secs_f64().max(2.0)) {
            return Err(Error::usage(format!(
                "at {rate} packets a second, one burst outlasts the run; give a unit such as Mpps, or a smaller \
                 --burst"
            )));
        }
        Ok(())
    }

    /// It fails if what was kept does not agree with the exact answer over the bursts that were taken.
    pub fn run(&self, trial: Trial) -> Result<Measurement> {
        self.check_rate(&trial)?;
        let key = Key::generate()?;
        let (shards, requests) = self.subject.start(&key, trial.kernel, trial.scheme, trial.threads)?;
        let latency = Histogram::new_with_max(3_600_000_000_000, 3).map_err(internal)?;
        let worker = |shard| {
            Ok(CachePadded::new(Worker {
                reader: self.reader(&requests, Backend::new(trial.kernel)?)?,
                batch: Batch::new(requests.iter().map(|request| request.kind)),
                shard,
                times: vec![0; self.bursts.len()],
                measured: Measurement {
                    trial,
                    packets: 0,
                    dropped: 0,
                    wire_bytes: 0,
                    elapsed: Duration::ZERO,
                    latency: latency.clone(),
                },
            }))
        };
        let mut workers = shards.into_iter().map(worker).collect::<Result<Vec<_>>>()?;

        // The clock starts when the last worker is ready.
        let tickets = CachePadded::new(AtomicU64::new(0));
        let ready = AtomicUsize::new(0);
        let start = OnceLock::new();
        let work = |worker: &mut CachePadded<Worker>, threads: &Threads| {
            if ready.fetch_add(1, Relaxed) + 1 == trial.threads {
                start.get_or_init(Instant::now);
            }
            self.replay(worker, &tickets, threads.wait(|| start.get().copied())?, threads)
        };
        Threads::run(&mut workers, work, |_| Ok(()))?;

        let mut workers = workers.into_iter().map(CachePadded::into_inner);
        let mut sum = workers.next().ok_or_else(|| internal("no worker ran"))?;
        for worker in workers {
            sum.merge(worker)?;
        }
        check(sum.shard, &key, &self.exact(&sum.times))?;
        Ok(sum.measured)
    }

    /// The trial at the highest rate that lost nothing, to within 1%, by halving as in RFC 2544.
    pub fn search(&self, trial: Trial) -> Result<Measurement> {
        const MOST_TRIALS: usize = 16;
        let flat_out = self.run(Trial { rate: None, ..trial })?;
        let mut passed = 0.0;
        let mut failed = 1.05 * flat_out.rate();
        let mut best = None;
        for _ in 0..MOST_TRIALS {
            let rate = f64::midpoint(passed, failed);
            let measured = self.run(Trial { rate: Some(rate), ..trial })?;
            if measured.dropped == 0 {
                passed = rate;
                best = Some(measured);
            } else {
                failed = rate;
            }
            if failed - passed < 0.01 * failed {
                break;
            }
        }
        best.ok_or_else(|| Error::usage("every rate that was tried lost packets; give a longer --queue"))
    }
}

impl Measurement {
    /// The packets taken in a second.
    pub fn rate(&self) -> f64 {
        self.packets as f64 / self.elapsed.as_secs_f64().max(1e-9)
    }

    pub fn bits_per_second(&self) -> f64 {
        8.0 * self.wire_bytes as f64 / self.elapsed.as_secs_f64().max(1e-9)
    }
}
