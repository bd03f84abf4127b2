//! One table's rows on their way through the device. Any worker may hand batches over.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use wgpu::BufferUsages as Usage;

use super::device::{Gpu, Work, failed, locked};
use super::kernels::{Kernel, Kernels};
use super::pages::{Checksum, Pages, Reserved, Spill, spill_page};
use super::plan::{MOST_KEY_PLANES, Plan, key_planes};
use super::pool::Pool;
use super::readout::{Counters, Partial, Readout, Sent};
use super::search::{HostDigests, Search};
use super::shader::{CELL_COPIES, MOST_TILES, ROWS_PER_INVOCATION};
use super::staging::{Chunk, Room, Source, Staging};
use crate::error::Result;
use crate::field::{Fp, mix};
use crate::simd::Backend;
use crate::synopsis::{Layout, Record};

/// The bytes of one fingerprint's partials.
const PARTIALS_BYTES: u64 = MOST_TILES as u64 * size_of::<Partial>() as u64;

/// More would push the search's buffers out of the device's spares.
const MOST_SPARE_PAGES: usize = 3;

/// What a session is for.
#[derive(Clone, Copy)]
pub(crate) struct Task<'a> {
    pub layout: &'a Layout,
    pub backend: Backend,
    /// Whether the rows' digests are kept, for [`Session::search`].
    pub keeps_digests: bool,
    pub workers: usize,
}

/// What changes with each chunk that is sent.
#[derive(Default)]
struct Line {
    sent: Sent,
    pages: Pages,
    /// The digests that have gone to the host.
    spilled: Checksum,
    /// All digests, by the fingerprints' kernel, once the session is finished.
    expected: Checksum,
}

pub(crate) struct Session {
    gpu: Arc<Gpu>,
    family: usize,
    backend: Backend,
    keeps_digests: bool,
    plan: Plan,
    random: u64,
    pool: Pool,
    line: Mutex<Line>,
    header: wgpu::Buffer,
    secrets: wgpu::Buffer,
    chunk: wgpu::Buffer,
    counters: wgpu::Buffer,
    partials: wgpu::Buffer,
    /// Is bound where no digests are kept.
    no_page: wgpu::Buffer,
}

impl Session {
    /// `family` is a position among the device's. It need not have passed any check.
    pub(super) fn start(gpu: &Arc<Gpu>, family: usize, task: Task) -> Result<Self> {
        let Task { layout, backend, keeps_digests, workers } = task;
        let random = getrandom::u64().map_err(|cause| gpu.fault(cause))?;
        let scale = Fp::new((mix(random) >> 4) + 2);
        let plan = Plan::new(layout, gpu.sizes.most_bytes, scale);
        let partials_bytes = PARTIALS_BYTES * (layout.repetitions * layout.aggregates) as u64;
        let largest = partials_bytes.max(8 * plan.secrets.len() as u64);
        if key_planes(layout).count() > MOST_KEY_PLANES || largest > gpu.sizes.most_bytes {
            let name = &gpu.name;
            return Err(failed(format_args!("the query's rows are too wide for {name}; use --device cpu")));
        }

        gpu.guarded(|| {
            let sums = Usage::STORAGE | Usage::COPY_SRC;
            Ok(Self {
                gpu: gpu.clone(),
                family,
                backend,
                keeps_digests,
                random,
                pool: Pool::new(gpu, workers, !random),
                line: Mutex::default(),
                header: gpu.buffer_with(bytemuck::bytes_of(&plan.header), Usage::UNIFORM),
                secrets: gpu.buffer_with(bytemuck::cast_slice(&plan.secrets), Usage::STORAGE),
                chunk: gpu.storage(gpu.sizes.chunk_bytes).ok_or_else(|| gpu.fault("it is out of memory"))?,
                counters: gpu.buffer(plan.counter_bytes(), sums),
                partials: gpu.buffer(partials_bytes, sums),
                no_page: gpu.buffer(8, Usage::STORAGE),
                plan,
            })
        })
    }

    pub fn adapter(&self) -> &str {
        &self.gpu.name
    }

    /// Whether it fills all the variants that the query has.
    pub fn has_variants(&self) -> bool {
        self.plan.has_cells() || self.plan.layout.extras.is_empty()
    }

    /// How long the last chunk took, from being sent until its buffer was wanted and free again.
    pub fn latency(&self) -> Duration {
        self.pool.latency()
    }

    /// Makes now what the first batches would have to wait for.
    pub fn warm_up(&self) -> Result<()> {
        self.gpu.guarded(|| self.pool.make_all())
    }

    fn kernels(&self) -> &Kernels {
        &self.gpu.families[self.family]
    }

    /// Gives false if the batch is too large for a chunk, or the device is busy and `waits` is not set. The columns are
    /// the keys and then the aggregates, and `spill` takes any digests that the device has no room for.
    pub fn offer(&self, rows: usize, columns: &[Source], waits: bool, spill: &Spill) -> Result<bool> {
        let room = Room::for_batch(rows, columns);
        if !room.fits_chunk_of(self.gpu.sizes.chunk_bytes) {
            return Ok(false);
        }
        self.gpu.guarded(|| {
            loop {
                let staging = if waits { Some(self.pool.take()?) } else { self.pool.try_take()? };
                let Some(mut staging) = staging else { return Ok(false) };
                if staging.has(room) {
                    staging.push(self.backend, rows, columns);
                    self.pool.give_back(staging);
                    return Ok(true);
                }
                self.send(staging, spill)?;
            }
        })
    }

    /// Sends the rows that wait for their chunk to fill.
    pub fn flush(&self, spill: &Spill) -> Result<()> {
        self.gpu.guarded(|| self.pool.take_partly_filled().into_iter().try_for_each(|chunk| self.send(chunk, spill)))
    }

    fn send(&self, staging: Staging, spill: &Spill) -> Result<()> {
        let rows = staging.rows;
        let mut line = locked(&self.line);
        let mut reserved = Reserved { page: self.no_page.clone(), first: 0, evicted: None };
        if self.keeps_digests {
            reserved = line.pages.reserve(&self.gpu, rows)?;
        }
        let chunk = staging.close(reserved.first);
        line.sent.rows += rows as u64;
        line.sent.tiles = line.sent.tiles.max(chunk.tiles);
        line.sent.receipts.resize(chunk.receipts.len(), 0);
        for (sum, &receipt) in line.sent.receipts.iter_mut().zip(&chunk.receipts) {
            *sum = sum.wrapping_add(receipt);
        }
        let encoder = self.encode(&chunk, &reserved.page);
        self.pool.expect(self.gpu.launch(encoder, chunk.buffer)?);
        drop(line);

        if let Some(download) = reserved.evicted {
            let spilled = spill_page(&self.gpu, &download, spill)?;
            locked(&self.line).spilled.add(spilled);
        }
        Ok(())
    }

    /// Uploads a chunk and runs every kernel over it. Nothing is read back.
    fn encode(&self, chunk: &Chunk, page: &wgpu::Buffer) -> wgpu::CommandEncoder {
        let Layout { aggregates, repetitions, ref wide, .. } = self.plan.layout;
        let kernels = self.kernels();
        let buffers = [&self.header, &self.secrets, &self.chunk, &self.counters, &self.partials, page];
        let bindings = kernels.of_rows.bind(&self.gpu.device, buffers.map(wgpu::Buffer::as_entire_buffer_binding));

        let mut encoder = self.gpu.encoder();
        self.gpu.timed(&mut encoder, Work::Upload { bytes: chunk.bytes }, |encoder| {
            encoder.copy_buffer_to_buffer(&chunk.buffer, 0, &self.chunk, 0, chunk.bytes);
        });
        self.gpu.timed(&mut encoder, Work::Kernels, |encoder| {
            let mut pass = encoder.begin_compute_pass(&Default::default());
            pass.set_bind_group(0, &bindings, &[]);
            kernels.dispatch(&mut pass, Kernel::Fingerprints, [chunk.tiles, aggregates, repetitions]);
            kernels.dispatch(&mut pass, Kernel::Totals, [chunk.tiles, aggregates, 1]);
            kernels.dispatch(&mut pass, Kernel::WideTotals, [chunk.tiles, wide.len(), repetitions]);
            if self.keeps_digests {
                kernels.dispatch(&mut pass, Kernel::Digests, [chunk.tiles, 1, 1]);
            }
            if self.plan.has_cells() {
                let grid = [chunk.tiles, ROWS_PER_INVOCATION as usize, CELL_COPIES as usize];
                kernels.dispatch(&mut pass, Kernel::Cells, grid);
            }
        });
        encoder
    }

    /// Gives the record of all the rows that it has taken. Its gauge is empty.
    pub fn finish(&self, spill: &Spill) -> Result<Record> {
        self.flush(spill)?;
        let mut line = locked(&self.line);
        if line.sent.rows == 0 {
            return Ok(Record::empty(&self.plan.layout));
        }
        let used = (line.sent.tiles * size_of::<Partial>()) as u64;
        let mut ranges = vec![(&self.counters, 0..self.counters.size())];
        for start in (0..self.partials.size()).step_by(PARTIALS_BYTES as usize) {
            ranges.push((&self.partials, start..start + used));
        }
        let bytes = self.gpu.guarded(|| self.gpu.read(&self.gpu.download(self.gpu.encoder(), &ranges)?))?;

        let (counters, partials) = bytes.split_at(self.counters.size() as usize);
        let partials = Vec::from_iter(partials.chunks(size_of::<Partial>()).map(bytemuck::pod_read_unaligned));
        let readout = Readout { plan: &self.plan, sent: &line.sent, counters: Counters(counters), partials: &partials };
        let (record, sum) = readout.record().map_err(|doubt| self.gpu.fault(doubt))?;
        line.expected = Checksum { count: line.sent.rows, sum };
        Ok(record)
    }

    /// After [`finish`](Self::finish), gives each digest that is repeated among its own and the host's. If it cannot,
    /// it gives `None`, and the host must [take the digests back](Self::hand_back).
    pub fn search(&self, host: &dyn HostDigests) -> Result<Option<HashSet<u64>>> {
        let line = locked(&self.line);
        let Self { gpu, pool, random, .. } = self;
        let search = Search { gpu, kernels: self.kernels(), pool, pages: &line.pages, host, random: *random };
        let Some(findings) = gpu.guarded(|| search.run())? else { return Ok(None) };
        // What was spilled has come back among the host's digests.
        let mut met = findings.audited;
        met.add(line.spilled);
        let mut expected = findings.uploaded;
        expected.add(line.expected);
        self.require_same_digests(met, expected)?;
        Ok(Some(findings.repeated))
    }

    /// After [`finish`](Self::finish), gives `spill` the digests that the device still has.
    pub fn hand_back(&self, spill: &Spill) -> Result<()> {
        let line = locked(&self.line);
        let mut met = line.spilled;
        for page in &line.pages.all {
            met.add(self.gpu.guarded(|| spill_page(&self.gpu, &page.download(&self.gpu)?, spill))?);
        }
        self.require_same_digests(met, line.expected)
    }

    fn require_same_digests(&self, met: Checksum, expected: Checksum) -> Result<()> {
        if met != expected {
            return Err(self.gpu.fault("its digests are not those of its rows"));
        }
        Ok(())
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        for page in locked(&self.line).pages.all.drain(..).take(MOST_SPARE_PAGES) {
            self.gpu.keep(page.buffer);
        }
        self.gpu.keep(self.chunk.clone());
    }
}
