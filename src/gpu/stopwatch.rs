//! The device's own times, from timestamp queries, for `flowseal bench`.
#![cfg_attr(not(all(feature = "cli", feature = "arrow")), allow(dead_code))]

use std::sync::Arc;
use std::time::Duration;

use wgpu::BufferUsages as Usage;

use super::device::{Gpu, Lap, Work, locked};
use super::pool::Pool;
use crate::error::Result;

#[derive(Clone, Copy, Default)]
pub(crate) struct Times {
    pub uploaded_bytes: u64,
    pub upload: Duration,
    pub kernels: Duration,
}

impl Gpu {
    /// Makes the staging buffers for so many workers, as a long pass soon has, so that a short one is not timed with
    /// that.
    pub fn warm_up(self: &Arc<Self>, workers: usize) -> Result<()> {
        self.guarded(|| Pool::new(self, workers, 0).make_all())
    }

    /// Times all work from now on, if the adapter has timestamps.
    pub fn start_timing(&self) {
        if self.device.features().contains(Self::TIMESTAMPS) {
            *locked(&self.laps) = Some(Vec::new());
        }
    }

    /// `None` if nothing was timed.
    pub fn stop_timing(&self) -> Result<Option<Times>> {
        let laps = locked(&self.laps).take().unwrap_or_default();
        if laps.is_empty() {
            return Ok(None);
        }
        self.guarded(|| self.add_up(&laps)).map(Some)
    }

    fn add_up(&self, laps: &[Lap]) -> Result<Times> {
        const STRIDE: u64 = wgpu::QUERY_RESOLVE_BUFFER_ALIGNMENT;
        let resolved = self.buffer(STRIDE * laps.len() as u64, Usage::QUERY_RESOLVE | Usage::COPY_SRC);
        let mut encoder = self.encoder();
        for (number, lap) in (0..).zip(laps) {
            encoder.resolve_query_set(&lap.timestamps, 0..2, &resolved, STRIDE * number);
        }
        let bytes = self.read(&self.download(encoder, &[(&resolved, 0..resolved.size())])?)?;

        let nanos_in_tick = f64::from(self.queue.get_timestamp_period());
        let mut times = Times::default();
        for (lap, bytes) in laps.iter().zip(bytes.chunks(STRIDE as usize)) {
            let [start, end]: [u64; 2] = bytemuck::pod_read_unaligned(&bytes[..16]);
            let time = Duration::from_nanos((end.saturating_sub(start) as f64 * nanos_in_tick) as u64);
            match lap.work {
                Work::Kernels => times.kernels += time,
                Work::Upload { bytes } => {
                    times.upload += time;
                    times.uploaded_bytes += bytes;
                }
            }
        }
        Ok(times)
    }
}

/// Sends bytes to the device by the way that rows take, and does nothing with them.
///
/// The whole of that way is timed. Where the host can map the device's own memory, as with a resizable BAR, the bytes
/// cross the bus as the host writes them, and the device's copy shows nothing of the bus.
pub(crate) struct BareUpload {
    gpu: Arc<Gpu>,
    pool: Pool,
    target: wgpu::Buffer,
}

impl BareUpload {
    pub fn new(gpu: &Arc<Gpu>, workers: usize) -> Result<Self> {
        let target = gpu.guarded(|| Ok(gpu.buffer(gpu.sizes.chunk_bytes, Usage::COPY_DST)))?;
        Ok(Self { gpu: gpu.clone(), pool: Pool::new(gpu, workers, 0), target })
    }

    pub fn chunk_bytes(&self) -> usize {
        self.target.size() as usize
    }

    /// The pieces are whole words, and fit one chunk. The last chunk has arrived once this is dropped.
    pub fn send(&self, pieces: &[&[u8]]) -> Result<()> {
        self.gpu.guarded(|| {
            let mut staging = self.pool.take()?;
            let mut bytes = 0;
            for piece in pieces {
                staging.write(bytes / 4, piece);
                bytes += piece.len();
            }
            let buffer = staging.into_unmapped();
            let mut encoder = self.gpu.encoder();
            encoder.copy_buffer_to_buffer(&buffer, 0, &self.target, 0, bytes as u64);
            self.pool.expect(self.gpu.launch(encoder, buffer)?);
            Ok(())
        })
    }
}
