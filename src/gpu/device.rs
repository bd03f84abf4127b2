//! An open device, and the calls on it that can fail.

use std::collections::HashMap;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use wgpu::BufferUsages as Usage;

use super::kernels::{Family, Kernels};
use super::shader::{MOST_TILES, TILE_ROWS};
use crate::error::{Error, ErrorKind, Result, printable};

/// A chunk takes milliseconds, so this much means that the device hangs.
const PATIENCE: Duration = Duration::from_secs(120);

/// The device's memory that stays in use between verifications.
const MOST_SPARE_BYTES: u64 = 288 << 20;

const PAGE_DIGESTS: usize = 2 * (MOST_TILES * TILE_ROWS) as usize;
/// A device that shares the host's memory gets half as many.
const PAGES_ON_A_CARD: usize = 64;
/// The digests of so many rows stay on a device with memory of its own.
pub(crate) const ROWS_ON_A_CARD: usize = PAGES_ON_A_CARD * PAGE_DIGESTS;

/// How much the device is given at a time.
#[derive(Clone, Copy)]
pub(crate) struct Sizes {
    /// Large enough to hide what a dispatch costs the host.
    pub chunk_bytes: u64,
    /// No chunk has more rows than a page has digests.
    pub page_digests: usize,
    /// Further digests go to the host, as they do if the device's memory runs out first.
    pub most_pages: usize,
    /// The most digests that are searched at once; a power of two.
    pub most_in_round: usize,
    /// The largest buffer that a kernel can use.
    pub most_bytes: u64,
    /// Larger storage is refused, as if the memory had run out.
    #[cfg(test)]
    pub most_free_bytes: u64,
}

impl Sizes {
    pub(super) fn of(adapter: &wgpu::Adapter) -> Self {
        let limits = adapter.limits();
        let most_bytes = limits.max_buffer_size.min(limits.max_storage_buffer_binding_size);
        let by_dispatch = u64::from(limits.max_compute_workgroups_per_dimension) * u64::from(TILE_ROWS);
        let has_own_memory = adapter.get_info().device_type == wgpu::DeviceType::DiscreteGpu;
        Self {
            chunk_bytes: most_bytes.min(32 << 20),
            page_digests: PAGE_DIGESTS,
            most_pages: if has_own_memory { PAGES_ON_A_CARD } else { PAGES_ON_A_CARD / 2 },
            most_in_round: 1 << (most_bytes / 8).min(by_dispatch).ilog2(),
            most_bytes,
            #[cfg(test)]
            most_free_bytes: u64::MAX,
        }
    }
}

/// The buffers that are costly to make, and so are kept from one verification to the next.
#[derive(Default)]
pub(super) struct Spares {
    /// They are mapped.
    pub stagings: Vec<wgpu::Buffer>,
    /// On the device, the oldest first.
    on_device: Vec<wgpu::Buffer>,
}

pub(crate) struct Gpu {
    pub name: String,
    pub is_software: bool,
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    pub(super) sizes: Sizes,
    /// The fastest first.
    pub(super) families: Vec<Kernels>,
    /// For each kind of query, the family that has got its known answer right.
    pub(super) passed: Mutex<HashMap<String, usize>>,
    pub(super) spares: Mutex<Spares>,
    /// The timestamps around each piece of work, while a benchmark asks for them.
    pub(super) laps: Mutex<Option<Vec<Lap>>>,
    /// The first error that the device has reported.
    failure: Arc<OnceLock<String>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Work {
    Upload { bytes: u64 },
    Kernels,
}

pub(super) struct Lap {
    pub work: Work,
    pub timestamps: wgpu::QuerySet,
}

/// A buffer that will be mapped once the device has done some work.
pub(super) struct Flight {
    pub buffer: wgpu::Buffer,
    pub started: Instant,
    submission: wgpu::SubmissionIndex,
    mapped: Arc<OnceLock<Result<(), wgpu::BufferAsyncError>>>,
}

impl Flight {
    /// As far as the last poll of the device has shown.
    pub fn is_over(&self) -> bool {
        self.mapped.get().is_some()
    }
}

pub(super) fn failed(message: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Device, printable(&message.to_string()))
}

/// What a panic has left behind is never used, since the device then counts as failed.
pub(super) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Gpu {
    pub(super) const TIMESTAMPS: wgpu::Features =
        wgpu::Features::TIMESTAMP_QUERY.union(wgpu::Features::TIMESTAMP_QUERY_INSIDE_ENCODERS);

    pub(super) fn start(adapter: &wgpu::Adapter) -> Result<Self> {
        let info = adapter.get_info();
        let name = printable(&info.name);
        let descriptor = wgpu::DeviceDescriptor {
            required_features: adapter.features() & (Family::FEATURES_OF_64 | Self::TIMESTAMPS),
            required_limits: adapter.limits(),
            ..Default::default()
        };
        let (device, queue) = pollster::block_on(adapter.request_device(&descriptor))
            .map_err(|cause| failed(format_args!("{name} cannot be used: {cause}; use --device cpu")))?;
        let failure = Arc::new(OnceLock::new());
        let on_error = failure.clone();
        let on_loss = failure.clone();
        device.on_uncaptured_error(Arc::new(move |error| _ = on_error.set(error.to_string())));
        device.set_device_lost_callback(move |_, message| _ = on_loss.set(format!("the device was lost ({message})")));
        Ok(Self {
            name,
            is_software: info.device_type == wgpu::DeviceType::Cpu,
            sizes: Sizes::of(adapter),
            families: Family::all_for(adapter).into_iter().map(|family| Kernels::new(&device, family)).collect(),
            device,
            queue,
            passed: Mutex::default(),
            spares: Mutex::default(),
            laps: Mutex::default(),
            failure,
        })
    }

    /// An error once the device has reported any.
    pub(super) fn check(&self) -> Result<()> {
        match self.failure.get() {
            Some(cause) => Err(self.fault(cause)),
            None => Ok(()),
        }
    }

    pub(super) fn fault(&self, cause: impl std::fmt::Display) -> Error {
        failed(format_args!("{} failed: {cause}; use --device cpu", self.name))
    }

    /// An error after which the device is not used again.
    pub(super) fn give_up(&self, cause: impl std::fmt::Display) -> Error {
        self.fault(self.failure.get_or_init(|| cause.to_string()))
    }

    /// wgpu answers some calls on a lost device with a panic, which must not pass for a defect of ours.
    pub(super) fn guarded<T>(&self, call: impl FnOnce() -> Result<T>) -> Result<T> {
        self.check()?;
        let outcome = catch_unwind(AssertUnwindSafe(call)).map_err(|_| self.give_up("its driver gave up"))?;
        self.check()?;
        outcome
    }

    /// A buffer of zeros. One that the host writes to starts mapped.
    pub(super) fn buffer(&self, bytes: u64, usage: Usage) -> wgpu::Buffer {
        let mapped_at_creation = usage.contains(Usage::MAP_WRITE);
        self.device.create_buffer(&wgpu::BufferDescriptor { label: None, size: bytes, usage, mapped_at_creation })
    }

    /// A buffer of at least this size, which may hold anything. `None` if the device has no room for it.
    pub(super) fn storage(&self, bytes: u64) -> Option<wgpu::Buffer> {
        #[cfg(test)]
        if bytes > self.sizes.most_free_bytes {
            return None;
        }
        let spares = &mut locked(&self.spares).on_device;
        if let Some(spare) = spares.iter().position(|spare| (bytes..2 * bytes).contains(&spare.size())) {
            return Some(spares.remove(spare));
        }
        let scope = self.device.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let buffer = self.buffer(bytes, Usage::STORAGE | Usage::COPY_SRC | Usage::COPY_DST);
        if pollster::block_on(scope.pop()).is_some() {
            spares.clear();
            return None;
        }
        Some(buffer)
    }

    /// Keeps some [storage](Self::storage) to be used again.
    pub(super) fn keep(&self, buffer: wgpu::Buffer) {
        let spares = &mut locked(&self.spares).on_device;
        spares.push(buffer);
        while spares.iter().map(wgpu::Buffer::size).sum::<u64>() > MOST_SPARE_BYTES {
            spares.remove(0);
        }
    }

    pub(super) fn buffer_with(&self, contents: &[u8], usage: Usage) -> wgpu::Buffer {
        let buffer = self.buffer(contents.len() as u64, usage | Usage::COPY_DST);
        self.queue.write_buffer(&buffer, 0, contents);
        buffer
    }

    pub(super) fn encoder(&self) -> wgpu::CommandEncoder {
        self.device.create_command_encoder(&Default::default())
    }

    /// Records some work, between two timestamps if a benchmark has asked for those.
    pub(super) fn timed(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        work: Work,
        record: impl FnOnce(&mut wgpu::CommandEncoder),
    ) {
        if locked(&self.laps).is_none() {
            return record(encoder);
        }
        let descriptor = wgpu::QuerySetDescriptor { label: None, ty: wgpu::QueryType::Timestamp, count: 2 };
        let timestamps = self.device.create_query_set(&descriptor);
        encoder.write_timestamp(&timestamps, 0);
        record(encoder);
        encoder.write_timestamp(&timestamps, 1);
        if let Some(laps) = &mut *locked(&self.laps) {
            laps.push(Lap { work, timestamps });
        }
    }

    /// Submits the work, after which `buffer` is mapped.
    pub(super) fn launch(&self, encoder: wgpu::CommandEncoder, buffer: wgpu::Buffer) -> Result<Flight> {
        let mode = if buffer.usage().contains(Usage::MAP_WRITE) { wgpu::MapMode::Write } else { wgpu::MapMode::Read };
        let mapped = Arc::new(OnceLock::new());
        let on_mapped = mapped.clone();
        encoder.map_buffer_on_submit(&buffer, mode, .., move |outcome| _ = on_mapped.set(outcome));
        let submission = self.queue.submit([encoder.finish()]).ok_or_else(|| self.give_up("it took no more work"))?;
        self.check()?;
        Ok(Flight { buffer, started: Instant::now(), submission, mapped })
    }

    /// Lets flights learn that they are over.
    pub(super) fn poll(&self) -> Result<()> {
        self.device.poll(wgpu::PollType::Poll).map_err(|cause| self.give_up(cause))?;
        self.check()
    }

    /// Sleeps until the flight's buffer is mapped.
    pub(super) fn wait(&self, flight: &Flight) -> Result<()> {
        let since = Instant::now();
        while !flight.is_over() {
            let submission_index = Some(flight.submission.clone());
            let poll = wgpu::PollType::Wait { submission_index, timeout: Some(PATIENCE) };
            self.device.poll(poll).map_err(|cause| self.give_up(cause))?;
            self.check()?;
            if since.elapsed() > PATIENCE {
                return Err(self.give_up("it hangs"));
            }
            // Another thread's poll may be about to pass the news on.
            if !flight.is_over() {
                std::thread::sleep(Duration::from_micros(100));
            }
        }
        match flight.mapped.get() {
            Some(Err(cause)) => Err(self.give_up(cause)),
            _ => Ok(()),
        }
    }

    /// Submits the work, and then fetches these ranges of bytes, one after the other.
    pub(super) fn download(
        &self,
        mut encoder: wgpu::CommandEncoder,
        ranges: &[(&wgpu::Buffer, Range<u64>)],
    ) -> Result<Flight> {
        let bytes = ranges.iter().map(|(_, range)| range.end - range.start).sum();
        let readback = self.buffer(bytes, Usage::MAP_READ | Usage::COPY_DST);
        let mut filled = 0;
        for (buffer, range) in ranges {
            encoder.copy_buffer_to_buffer(buffer, range.start, &readback, filled, range.end - range.start);
            filled += range.end - range.start;
        }
        self.launch(encoder, readback)
    }

    /// Waits for a download, and gives its bytes.
    pub(super) fn read(&self, download: &Flight) -> Result<wgpu::BufferView> {
        self.wait(download)?;
        download.buffer.get_mapped_range(..).map_err(|cause| self.give_up(cause))
    }
}
