//! Verifying a generated result from memory, as Python's tables are, with the host's CPU time and the device's own.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow_array::{ArrayRef, Int64Array, RecordBatch, RecordBatchIterator};

use super::subject::internal;
use crate::cpu_time::own_cpu_time;
use crate::error::Result;
use crate::field::mix;
use crate::options::{arrow, in_memory};
use crate::seal::{Seal, Sealer};
use crate::simd::Kernel;
use crate::source::Input;
use crate::store::Key;
use crate::synopsis::Scheme;
use crate::verify::{Device, Verifier};

const BATCH_ROWS: u64 = 1 << 17;

/// Groups of two addresses, each with a count of packets and a sum of their bytes, in no order.
pub struct GeneratedResult {
    rows: u64,
    right: Vec<RecordBatch>,
    /// One byte has gone from the first group to the last, so that the grand totals still agree.
    tampered: Vec<RecordBatch>,
}

#[derive(Clone, Copy)]
pub struct VerifyTrial {
    pub device: Device,
    pub kernel: Kernel,
    pub threads: usize,
    /// The result is verified again and again for so long.
    pub duration: Duration,
}

/// From timestamp queries, except for the bare copy.
#[derive(Clone, Copy)]
pub struct DeviceTimes {
    pub uploaded_bytes: u64,
    pub upload: Duration,
    pub kernels: Duration,
    /// For the same threads to send the columns to the device, with nothing else to do.
    pub bare_copy: Duration,
}

/// One verification of the right result.
pub struct Verification {
    /// The GPU that took rows, if one did.
    pub adapter: Option<String>,
    pub is_software: bool,
    pub elapsed: Duration,
    /// The CPU time of flowseal's own threads, where the system tells it.
    pub host: Option<Duration>,
    pub on_device: Option<DeviceTimes>,
}

/// `moved` gives what is added to a row's bytes.
fn batch(start: u64, rows: u64, moved: impl Fn(u64) -> i64) -> Result<RecordBatch> {
    let range = start..rows.min(start + BATCH_ROWS);
    let column =
        |value: &dyn Fn(u64) -> i64| Arc::new(Int64Array::from_iter_values(range.clone().map(value))) as ArrayRef;
    // Scrambling is one to one, so its two halves are a key that no other row has.
    let packets = |row: u64| 1 + mix(!row) % 100;
    let columns = [
        ("src", column(&|row| (mix(row) >> 32) as i64)),
        ("dst", column(&|row| (mix(row) & 0xffff_ffff) as i64)),
        ("packets", column(&|row| packets(row) as i64)),
        ("bytes", column(&|row| (packets(row) * (64 + (mix(!row) >> 32) % 1437)) as i64 + moved(row))),
    ];
    RecordBatch::try_from_iter(columns).map_err(internal)
}

fn input(batches: &[RecordBatch]) -> Input<'static> {
    let copies = Vec::from_iter(batches.iter().cloned().map(Ok));
    in_memory(arrow(RecordBatchIterator::new(copies, batches[0].schema()), None))
}

impl GeneratedResult {
    /// Each row is a group of its own, so the rows are both the stream and the right result.
    pub const QUERY: &str =
        "SELECT src, dst, SUM(packets) AS packets, SUM(bytes) AS bytes FROM flows GROUP BY src, dst";

    /// It has at least two rows.
    pub fn new(rows: u64) -> Result<Self> {
        let starts = (0..rows).step_by(BATCH_ROWS as usize);
        let right = starts.map(|start| batch(start, rows, |_| 0)).collect::<Result<Vec<_>>>()?;
        let moved = |row: u64| i64::from(row == rows - 1) - i64::from(row == 0);
        let mut tampered = right.clone();
        for index in [0, right.len() - 1] {
            tampered[index] = batch(index as u64 * BATCH_ROWS, rows, moved)?;
        }
        Ok(Self { rows, right, tampered })
    }

    pub fn seal(&self, scheme: Scheme) -> Result<Seal> {
        Sealer::new(&Key::generate()?).query(Self::QUERY).scheme(scheme).seal([input(&self.right)])
    }

    /// Gives the run with the median time on the host. The tampered copy goes first and is not timed, so it also opens
    /// the device and compiles the shaders.
    pub fn verify(&self, seal: &Seal, trial: VerifyTrial) -> Result<Verification> {
        let verifier = seal.verifier().device(trial.device).kernel(trial.kernel).threads(trial.threads);
        if verifier.verify(input(&self.tampered))?.ok {
            return Err(internal("a tampered result has passed"));
        }

        let started = Instant::now();
        let mut runs = Vec::new();
        while runs.is_empty() || started.elapsed() < trial.duration {
            runs.push(self.measure(&verifier, trial)?);
        }
        runs.sort_by_key(|run| run.host.unwrap_or(run.elapsed));
        let mut median = runs.swap_remove(runs.len() / 2);
        if let Some(times) = &mut median.on_device {
            times.bare_copy = Stopwatch::bare_copy(&self.right, trial.threads)?;
        }
        Ok(median)
    }

    fn measure(&self, verifier: &Verifier, trial: VerifyTrial) -> Result<Verification> {
        let stopwatch = Stopwatch::start(trial)?;
        let cpu_time_before = own_cpu_time();
        let since = Instant::now();
        let adapter = self.verify_right(verifier)?;
        let mut verification = Verification {
            elapsed: since.elapsed(),
            host: own_cpu_time().zip(cpu_time_before).map(|(after, before)| after - before),
            adapter: if adapter == "cpu" { None } else { Some(adapter) },
            is_software: false,
            on_device: None,
        };
        stopwatch.stop(&mut verification)?;
        Ok(verification)
    }

    /// Gives the device that the verdict names.
    fn verify_right(&self, verifier: &Verifier) -> Result<String> {
        let verdict = verifier.verify(input(&self.right))?;
        if !verdict.exact || verdict.rows != self.rows {
            return Err(internal(format!("a right result has failed: {}", verdict.reasons.join("; "))));
        }
        // A device that has failed would be given the CPU's figures.
        match verdict.notes.first() {
            Some(note) => Err(crate::error::Error::new(crate::error::ErrorKind::Device, note)),
            None => Ok(verdict.device),
        }
    }
}

/// The device's timestamps, over one verification.
struct Stopwatch {
    #[cfg(feature = "gpu")]
    gpu: Option<Arc<crate::gpu::Gpu>>,
}

#[cfg(feature = "gpu")]
impl Stopwatch {
    fn start(trial: VerifyTrial) -> Result<Self> {
        use crate::gpu::{Hardware, open_any};

        let gpu = match (trial.device, Hardware::known()) {
            (Device::Gpu, _) => Some(open_any()?),
            (Device::Auto, Hardware::Open(gpu)) => Some(gpu),
            _ => None,
        };
        if let Some(gpu) = &gpu {
            gpu.warm_up(trial.threads)?;
            gpu.start_timing();
        }
        Ok(Self { gpu })
    }

    fn stop(self, verification: &mut Verification) -> Result<()> {
        let Some(gpu) = self.gpu else { return Ok(()) };
        verification.is_software = gpu.is_software;
        let Some(times) = gpu.stop_timing()? else { return Ok(()) };
        verification.on_device = Some(DeviceTimes {
            uploaded_bytes: times.uploaded_bytes,
            upload: times.upload,
            kernels: times.kernels,
            bare_copy: Duration::ZERO,
        });
        Ok(())
    }

    /// The best of three.
    fn bare_copy(batches: &[RecordBatch], threads: usize) -> Result<Duration> {
        use arrow_array::cast::AsArray;
        use arrow_array::types::Int64Type;

        let gpu = crate::gpu::open_any()?;
        let arrays = batches.iter().flat_map(RecordBatch::columns);
        let columns = Vec::from_iter(arrays.map(|array| array.as_primitive::<Int64Type>().values().inner().as_slice()));
        let mut best = Duration::MAX;
        for _ in 0..3 {
            let upload = crate::gpu::BareUpload::new(&gpu, threads)?;
            let chunks = Vec::from_iter(columns.chunks(upload.chunk_bytes() / columns[0].len()));
            let since = Instant::now();
            let send = |_: &mut usize, job: u64, _: &_| upload.send(chunks[job as usize]);
            crate::pipeline::Threads::share(0..threads, chunks.len() as u64, send)?;
            drop(upload);
            best = best.min(since.elapsed());
        }
        Ok(best)
    }
}

#[cfg(not(feature = "gpu"))]
impl Stopwatch {
    fn start(_: VerifyTrial) -> Result<Self> {
        Ok(Self {})
    }

    fn stop(self, _: &mut Verification) -> Result<()> {
        Ok(())
    }

    fn bare_copy(_: &[RecordBatch], _: usize) -> Result<Duration> {
        Ok(Duration::ZERO)
    }
}
