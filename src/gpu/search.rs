//! Looking for repeated digests on the device, some partitions at a time.
//!
//! "No repeat" has no secret to match, so it is believed only if all of these hold:
//!
//! - The audit, which does not trust the table, accounts for each digest as the first of its kind or as a repeat.
//! - It finds as many firsts as the insertion did, so two kernels must err alike to hide a repeat.
//! - It finds the repeats that the host has planted in this round.
//! - The digests that it met have the checksum that the fingerprints' kernel gave for the rows.

use std::collections::HashSet;
use std::num::NonZero;
use std::ops::Range;

use wgpu::BufferUsages as Usage;

use super::device::{Gpu, Work};
use super::kernels::{Kernel, Kernels};
use super::pages::{Checksum, Pages};
use super::pool::Pool;
use super::readout::Counters;
use super::shader::{self, CHECKSUM, FIRST_REPEAT_WORD, FIRSTS, GATHERED, INSERTED, MOST_REPEATS, REPEATS, TILE_ROWS};
use super::staging::Staging;
use crate::column::PARTITIONS;
use crate::error::Result;
use crate::field::mix;

/// The digests that are planted twice in each round.
const CANARIES: usize = 8;

/// So many digests and their table take 128 MiB, which the device keeps for the next verification.
const USUAL_ROUND: usize = 1 << 23;

/// Each round reads all the pages, so rounds grow rather than become more than this.
const MOST_ROUNDS: usize = 16;

const REPORT_BYTES: u64 = 4 * FIRST_REPEAT_WORD as u64 + 8 * MOST_REPEATS as u64;

/// The digests that lie with the host: those of the CPU's rows, and those that the device had no room for.
pub(crate) trait HostDigests {
    fn count(&self, partition: usize) -> usize;

    /// Gives `visit` all the digests of a partition, some at a time.
    fn visit(&self, partition: usize, visit: &mut dyn FnMut(&[u64]) -> Result<()>) -> Result<()>;
}

struct Round {
    partitions: Range<usize>,
    /// The most digests that it expects.
    capacity: usize,
}

/// The buffers that all rounds use.
struct Scratch {
    gathered: wgpu::Buffer,
    table: wgpu::Buffer,
    report: wgpu::Buffer,
}

impl Scratch {
    fn for_capacity(gpu: &Gpu, capacity: usize) -> Option<Self> {
        Some(Self {
            gathered: gpu.storage(8 * capacity as u64)?,
            table: gpu.storage(4 * slots_for(capacity) as u64)?,
            report: gpu.storage(REPORT_BYTES)?,
        })
    }

    fn keep(self, gpu: &Gpu) {
        for buffer in [self.gathered, self.table, self.report] {
            gpu.keep(buffer);
        }
    }
}

fn slots_for(capacity: usize) -> usize {
    (2 * capacity).next_power_of_two()
}

/// Sends digests to the start of a buffer, by way of the staging buffers.
struct Upload<'a> {
    gpu: &'a Gpu,
    pool: &'a Pool,
    target: &'a wgpu::Buffer,
    staging: Option<Staging>,
    /// The digests in `staging`.
    waiting: usize,
    /// Of all so far.
    checksum: Checksum,
}

impl Upload<'_> {
    fn add(&mut self, mut digests: &[u64]) -> Result<()> {
        let most = self.gpu.sizes.chunk_bytes as usize / 8;
        while !digests.is_empty() {
            let staging = match &mut self.staging {
                Some(staging) => staging,
                none => none.insert(self.pool.take()?),
            };
            let (now, later) = digests.split_at(digests.len().min(most - self.waiting));
            staging.write(2 * self.waiting, bytemuck::cast_slice(now));
            self.waiting += now.len();
            self.checksum.add(Checksum::of(now));
            if self.waiting == most {
                self.flush()?;
            }
            digests = later;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let Some(staging) = self.staging.take() else { return Ok(()) };
        let buffer = staging.into_unmapped();
        let bytes = 8 * std::mem::take(&mut self.waiting) as u64;
        let mut encoder = self.gpu.encoder();
        self.gpu.timed(&mut encoder, Work::Upload { bytes }, |encoder| {
            encoder.copy_buffer_to_buffer(&buffer, 0, self.target, 8 * self.checksum.count - bytes, bytes);
        });
        self.pool.expect(self.gpu.launch(encoder, buffer)?);
        Ok(())
    }
}

pub(super) struct Search<'a> {
    pub gpu: &'a Gpu,
    pub kernels: &'a Kernels,
    pub pool: &'a Pool,
    pub pages: &'a Pages,
    pub host: &'a dyn HostDigests,
    /// The canaries come from this.
    pub random: u64,
}

/// What the rounds have found so far.
#[derive(Default)]
pub(super) struct Findings {
    pub repeated: HashSet<u64>,
    /// Of what the host has sent, and of all that the audit has met.
    pub uploaded: Checksum,
    pub audited: Checksum,
}

impl Search<'_> {
    /// `None` if the device lacks the room, or digests repeat too often for it to list them.
    pub fn run(&self) -> Result<Option<Findings>> {
        let Some((rounds, scratch)) = self.prepare() else { return Ok(None) };
        let mut findings = Findings::default();
        for round in rounds {
            let seed = mix(self.random ^ round.partitions.start as u64);
            let canaries = std::array::from_fn(|canary| mix(seed.wrapping_add(canary as u64)));
            let uploaded = self.upload(&round, &scratch, &canaries)?;
            let encoder = self.encode(&round, &scratch, uploaded);
            let report = self.gpu.read(&self.gpu.download(encoder, &[(&scratch.report, 0..REPORT_BYTES)])?)?;
            let counters = Counters(&report);
            let digests = counters.get(GATHERED) + u128::from(uploaded.count);
            if digests > round.capacity as u128 || counters.get(REPEATS) > MOST_REPEATS.into() {
                return Ok(None);
            }
            findings.uploaded.add(uploaded);
            self.read_report(&report, digests, &canaries, &mut findings)?;
        }
        scratch.keep(self.gpu);
        Ok(Some(findings))
    }

    /// Chooses rounds that the device has the memory for.
    fn prepare(&self) -> Option<(Vec<Round>, Scratch)> {
        let on_host: usize = (0..PARTITIONS).map(|partition| self.host.count(partition)).sum();
        let wanted = ((self.pages.digests() + on_host) / MOST_ROUNDS).next_power_of_two().max(USUAL_ROUND);
        let mut most = wanted.min(self.gpu.sizes.most_in_round);
        loop {
            let rounds = self.rounds(most)?;
            let largest = rounds.iter().map(|round| round.capacity).max()?;
            if let Some(scratch) = Scratch::for_capacity(self.gpu, largest) {
                return Some((rounds, scratch));
            }
            most = largest / 2;
        }
    }

    /// `None` if one partition alone may have more than `most` digests.
    fn rounds(&self, most: usize) -> Option<Vec<Round>> {
        // Digests spread evenly unless keys repeat very often, and the margin is many standard deviations.
        let on_device = self.pages.digests().div_ceil(PARTITIONS) * 17 / 16;
        let margin = 2 * CANARIES + TILE_ROWS as usize;
        let mut rounds: Vec<Round> = Vec::new();
        for partition in 0..PARTITIONS {
            let digests = on_device + self.host.count(partition);
            match rounds.last_mut() {
                Some(round) if round.capacity + digests <= most => {
                    round.partitions.end += 1;
                    round.capacity += digests;
                }
                _ if margin + digests > most => return None,
                _ => rounds.push(Round { partitions: partition..partition + 1, capacity: margin + digests }),
            }
        }
        Some(rounds)
    }

    /// Sends the host's digests, with each canary before and after them.
    fn upload(&self, round: &Round, scratch: &Scratch, canaries: &[u64; CANARIES]) -> Result<Checksum> {
        let Self { gpu, pool, .. } = *self;
        let target = &scratch.gathered;
        let mut upload = Upload { gpu, pool, target, staging: None, waiting: 0, checksum: Checksum::default() };
        upload.add(canaries)?;
        for partition in round.partitions.clone() {
            self.host.visit(partition, &mut |digests| upload.add(digests))?;
        }
        upload.add(canaries)?;
        upload.flush()?;
        Ok(upload.checksum)
    }

    fn encode(&self, round: &Round, scratch: &Scratch, uploaded: Checksum) -> wgpu::CommandEncoder {
        let described = shader::Round {
            first_partition: round.partitions.start as u32,
            last_partition: round.partitions.end as u32 - 1,
            uploaded: uploaded.count as u32,
            capacity: round.capacity as u32,
            slots: slots_for(round.capacity) as u32,
        };
        let described = self.gpu.buffer_with(bytemuck::bytes_of(&described), Usage::UNIFORM);
        let bind = |page: wgpu::BufferBinding| {
            let [report, round, gathered, table] = [&scratch.report, &described, &scratch.gathered, &scratch.table]
                .map(wgpu::Buffer::as_entire_buffer_binding);
            self.kernels.of_search.bind(&self.gpu.device, [report, page, round, gathered, table])
        };
        let grid = |digests: usize| [digests.div_ceil(TILE_ROWS as usize), 1, 1];
        let no_page = self.gpu.buffer(8, Usage::STORAGE);

        let mut encoder = self.gpu.encoder();
        self.gpu.timed(&mut encoder, Work::Kernels, |encoder| {
            encoder.clear_buffer(&scratch.report, 0, None);
            encoder.clear_buffer(&scratch.table, 0, Some(4 * slots_for(round.capacity) as u64));
            let mut pass = encoder.begin_compute_pass(&Default::default());
            for page in &self.pages.all {
                let filled = wgpu::BufferBinding { buffer: &page.buffer, offset: 0, size: NonZero::new(page.bytes()) };
                pass.set_bind_group(0, &bind(filled), &[]);
                self.kernels.dispatch(&mut pass, Kernel::Gather, grid(page.digests));
            }
            pass.set_bind_group(0, &bind(no_page.as_entire_buffer_binding()), &[]);
            self.kernels.dispatch(&mut pass, Kernel::Insert, grid(round.capacity));
            self.kernels.dispatch(&mut pass, Kernel::Audit, grid(round.capacity));
        });
        encoder
    }

    fn read_report(&self, report: &[u8], digests: u128, canaries: &[u64], findings: &mut Findings) -> Result<()> {
        let counters = Counters(report);
        let firsts = counters.get(FIRSTS);
        if firsts + counters.get(REPEATS) != digests || firsts != counters.get(INSERTED) {
            return Err(self.gpu.fault("its table of digests did not pass its audit"));
        }
        let (listed, _) = report[4 * FIRST_REPEAT_WORD as usize..].as_chunks();
        let listed = listed.iter().take(counters.get(REPEATS) as usize);
        let mut repeats = Vec::from_iter(listed.map(|&bytes| u64::from_le_bytes(bytes)));
        findings.audited.add(Checksum { count: firsts as u64, sum: counters.get(CHECKSUM) as u64 });
        findings.audited.add(Checksum::of(&repeats));

        for canary in canaries {
            let found = repeats.iter().position(|repeat| repeat == canary);
            repeats.swap_remove(found.ok_or_else(|| self.gpu.fault("it missed a repeat that was planted"))?);
        }
        findings.repeated.extend(repeats);
        Ok(())
    }
}
