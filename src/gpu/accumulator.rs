//! One worker's stream of chunks through the GPU. While one chunk is computed, the next is read.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::Duration;

use wgpu::BufferUsages as Usage;

use super::Gpu;
use super::device::{MOST_KEY_PLANES, WORKGROUP_ROWS};
use super::shader::{self, Chunk};
use crate::column::{Column, Tuples};
use crate::error::Result;
use crate::field::{Fp, Multipliers};
use crate::simd::Backend;
use crate::synopsis::{Basis, Scheme, Synopsis, Weights, add_totals};

/// A chunk takes milliseconds, so this much means that the device hangs.
const PATIENCE: Duration = Duration::from_secs(120);

/// A recycled set of buffers on the device.
struct Slot {
    chunk: wgpu::Buffer,
    live: wgpu::Buffer,
    planes: wgpu::Buffer,
    partials: wgpu::Buffer,
    readback: wgpu::Buffer,
    bindings: wgpu::BindGroup,
    in_flight: Option<Flight>,
}

/// A chunk that the device has been given.
struct Flight {
    submission: wgpu::SubmissionIndex,
    workgroups: usize,
    mapped: Receiver<Result<(), wgpu::BufferAsyncError>>,
}

pub(crate) struct GpuAccumulator {
    gpu: Arc<Gpu>,
    backend: Backend,
    weights: Weights,
    bases: Vec<Basis>,
    /// The chunk being filled: key planes, then tails, then weights. One that is all zeros so far is short.
    planes: Vec<Vec<u32>>,
    rows: usize,
    slots: Vec<Slot>,
    submitted: usize,
    synopsis: Synopsis,
}

/// A value of the field, before the one division that ends a chunk.
struct Quotient {
    top: Fp,
    bottom: Fp,
}

/// Combines the quotients of all workgroups for one fingerprint. Each is two words: its top, and then its bottom.
fn combine(scheme: Scheme, partials: &[[u8; 8]]) -> Quotient {
    let mut top = scheme.identity();
    let mut bottom = Fp::ONE;
    let (pairs, _) = partials.as_chunks::<2>();
    for pair in pairs {
        let [next_top, next_bottom] = pair.map(Fp::from);
        top = match scheme {
            Scheme::Fraction => top * next_bottom + next_top * bottom,
            _ => scheme.combine(top, next_top),
        };
        bottom *= next_bottom;
    }
    Quotient { top, bottom }
}

impl Slot {
    fn new(gpu: &Gpu, planes: usize) -> Self {
        let buffer = |bytes: usize, usage| {
            gpu.device.create_buffer(&wgpu::BufferDescriptor {
                label: None,
                size: bytes as u64,
                usage,
                mapped_at_creation: false,
            })
        };
        let partial_bytes = 16 * gpu.layout.repetitions * gpu.layout.aggregates * gpu.capacity / WORKGROUP_ROWS;
        let chunk = buffer(size_of::<Chunk>(), Usage::UNIFORM | Usage::COPY_DST);
        let live = buffer(4 * MOST_KEY_PLANES, Usage::UNIFORM | Usage::COPY_DST);
        let planes = buffer(4 * planes * gpu.capacity, Usage::STORAGE | Usage::COPY_DST);
        let forms = buffer(8 * gpu.layout.repetitions * gpu.capacity, Usage::STORAGE);
        let partials = buffer(partial_bytes, Usage::STORAGE | Usage::COPY_SRC);
        let bound = (0..).zip([&chunk, &live, &planes, &gpu.secrets, &forms, &partials]);
        let entries: Vec<_> = bound
            .map(|(binding, buffer)| wgpu::BindGroupEntry { binding, resource: buffer.as_entire_binding() })
            .collect();
        let bindings = gpu.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &gpu.bindings,
            entries: &entries,
        });
        Self {
            chunk,
            live,
            planes,
            partials,
            readback: buffer(partial_bytes, Usage::MAP_READ | Usage::COPY_DST),
            bindings,
            in_flight: None,
        }
    }

    /// Runs both stages over the rows that were written to this slot, and asks for the partials.
    fn launch(&mut self, gpu: &Gpu, mut encoder: wgpu::CommandEncoder, rows: usize) -> Result<()> {
        let workgroups = rows.div_ceil(WORKGROUP_ROWS);
        let repetitions = gpu.layout.repetitions as u32;
        let mut pass = encoder.begin_compute_pass(&Default::default());
        pass.set_bind_group(0, &self.bindings, &[]);
        pass.set_pipeline(&gpu.stages[0]);
        pass.dispatch_workgroups((rows as u32).div_ceil(shader::WORKGROUP_SIZE), 1, repetitions);
        pass.set_pipeline(&gpu.stages[1]);
        pass.dispatch_workgroups(workgroups as u32, gpu.layout.aggregates as u32, repetitions);
        drop(pass);

        encoder.copy_buffer_to_buffer(&self.partials, 0, &self.readback, 0, None);
        let (sender, mapped) = sync_channel(1);
        encoder.map_buffer_on_submit(&self.readback, wgpu::MapMode::Read, .., move |outcome| _ = sender.send(outcome));
        let submission = gpu.queue.submit([encoder.finish()]).ok_or_else(|| gpu.fault("it took no more work"))?;
        self.in_flight = Some(Flight { submission, workgroups, mapped });
        gpu.check()
    }

    /// Waits for the chunk in this slot, and adds its quotients to the synopsis.
    fn land(&mut self, gpu: &Gpu, synopsis: &mut Synopsis) -> Result<()> {
        let Some(Flight { submission, workgroups, mapped }) = self.in_flight.take() else { return Ok(()) };
        gpu.device
            .poll(wgpu::PollType::Wait { submission_index: Some(submission), timeout: Some(PATIENCE) })
            .map_err(|cause| gpu.fault(cause))?;
        gpu.check()?;
        mapped.recv_timeout(PATIENCE).map_err(|cause| gpu.fault(cause))?.map_err(|cause| gpu.fault(cause))?;
        let bytes = self.readback.get_mapped_range(..).map_err(|cause| gpu.fault(cause))?;
        let scheme = gpu.layout.scheme;
        let (words, _) = bytes.as_chunks::<8>();
        for (fingerprint, partials) in synopsis.fingerprints.iter_mut().zip(words.chunks(2 * workgroups)) {
            let Quotient { top, bottom } = combine(scheme, partials);
            fingerprint.value = scheme.combine(fingerprint.value, top * bottom.inverse());
            // A key on the form's zero needs the CPU's care. This mark matches no seal, so the CPU decides.
            if bottom == Fp::ZERO || (scheme == Scheme::Pirs1 && top == Fp::ZERO) {
                fingerprint.pole = Fp::new(1 << 60);
                fingerprint.value = Fp::new(1 << 60);
            }
        }
        drop(bytes);
        self.readback.unmap();
        Ok(())
    }
}

impl GpuAccumulator {
    pub fn new(gpu: &Arc<Gpu>, backend: Backend) -> Self {
        let layout = &gpu.layout;
        Self {
            gpu: gpu.clone(),
            backend,
            weights: Weights::new(layout.aggregates),
            bases: gpu.bases.clone(),
            planes: vec![Vec::new(); gpu.key_planes + 2 * layout.repetitions + 2 * layout.aggregates],
            rows: 0,
            slots: Vec::new(),
            submitted: 0,
            synopsis: Synopsis::empty(layout),
        }
    }

    fn first_weight(&self) -> usize {
        self.gpu.key_planes + 2 * self.gpu.layout.repetitions
    }

    pub fn absorb(&mut self, tuples: &Tuples) -> Result<()> {
        self.weights.load(self.backend, tuples);
        self.synopsis.note_texts(tuples);
        add_totals(self.backend, tuples, &mut self.synopsis);
        let mut start = 0;
        while start < tuples.len {
            let end = tuples.len.min(start + self.gpu.capacity - self.rows);
            self.append(tuples, start..end);
            if self.rows == self.gpu.capacity {
                self.guarded(Self::submit)?;
            }
            start = end;
        }
        Ok(())
    }

    /// Copies some rows to the end of the chunk. A tail or a weight takes two planes, for its low and its high half.
    fn append(&mut self, tuples: &Tuples, rows: std::ops::Range<usize>) {
        let filled = self.rows;
        let first_weight = self.first_weight();
        self.rows += rows.len();
        let (keys, rest) = self.planes.split_at_mut(self.gpu.key_planes);
        let (tails, weights) = rest.split_at_mut(first_weight - keys.len());
        let mut first = 0;
        for (index, column) in tuples.key_columns().enumerate() {
            for (plane, limbs) in column.live_planes() {
                keys[first + plane].resize(filled, 0);
                keys[first + plane].extend_from_slice(&limbs[rows.clone()]);
            }
            first += Column::planes_of(column.kind());
            for (row, tail) in column.tails(rows.clone()) {
                for (basis, [low, high]) in self.bases.iter_mut().zip(tails.as_chunks_mut().0) {
                    low.resize(self.rows, 0);
                    high.resize(self.rows, 0);
                    let at = filled + row - rows.start;
                    let before = Fp::new(u64::from(high[at]) << 32 | u64::from(low[at]));
                    let after = match basis {
                        Basis::Linear(form) => before + form.tail_term(index, tail),
                        Basis::Monomial(monomial) => (before + Fp::ONE) * monomial.tail_factor(index, tail) - Fp::ONE,
                    };
                    low[at] = after.get() as u32;
                    high[at] = (after.get() >> 32) as u32;
                }
            }
        }

        for (aggregate, [low, high]) in weights.as_chunks_mut().0.iter_mut().enumerate() {
            match self.weights.get(tuples, aggregate, rows.clone()) {
                Multipliers::Ones => low.resize(self.rows, 1),
                Multipliers::Narrow(narrow) => low.extend_from_slice(narrow),
                Multipliers::Wide(wide) => {
                    low.extend(wide.iter().map(|&residue| residue as u32));
                    high.resize(filled, 0);
                    high.extend(wide.iter().map(|&residue| (residue >> 32) as u32));
                }
            }
        }
    }

    /// Hands the chunk to the device, in the slot that has waited longest.
    fn submit(&mut self) -> Result<()> {
        const SLOTS: usize = 2;
        let first_weight = self.first_weight();
        let gpu = &*self.gpu;
        let rows = std::mem::take(&mut self.rows);
        if self.slots.len() < SLOTS {
            self.slots.push(Slot::new(gpu, self.planes.len()));
        }
        let slot = &mut self.slots[self.submitted % SLOTS];
        slot.land(gpu, &mut self.synopsis)?;
        self.submitted += 1;

        let live: Vec<_> =
            (0..gpu.key_planes as u32).filter(|&plane| !self.planes[plane as usize].is_empty()).collect();
        let chunk = Chunk {
            scheme: match gpu.layout.scheme {
                Scheme::Fraction => shader::FRACTION,
                Scheme::Pirs1 => shader::PIRS1,
                Scheme::Pirs2 => shader::PIRS2,
            },
            rows: rows as u32,
            capacity: gpu.capacity as u32,
            live_planes: live.len() as u32,
            has_tails: (!self.planes[gpu.key_planes].is_empty()).into(),
            first_tail: gpu.key_planes as u32,
            first_weight: first_weight as u32,
            secrets_per_repetition: (gpu.secrets.size() / 8 / gpu.layout.repetitions as u64) as u32,
        };
        gpu.queue.write_buffer(&slot.chunk, 0, bytemuck::bytes_of(&chunk));
        gpu.queue.write_buffer(&slot.live, 0, bytemuck::cast_slice(&live));

        let mut encoder = gpu.device.create_command_encoder(&Default::default());
        for (index, plane) in self.planes.iter_mut().enumerate() {
            let offset = (4 * index * gpu.capacity) as u64;
            if !plane.is_empty() {
                plane.resize(rows, 0);
                gpu.queue.write_buffer(&slot.planes, offset, bytemuck::cast_slice(plane));
                plane.clear();
            } else if index >= first_weight {
                encoder.clear_buffer(&slot.planes, offset, Some(4 * rows as u64));
            }
        }
        slot.launch(gpu, encoder, rows)
    }

    /// wgpu answers some calls on a lost device with a panic, which must not pass for a defect of ours.
    fn guarded(&mut self, call: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| call(self)));
        outcome.unwrap_or_else(|_| self.gpu.check().and(Err(self.gpu.fault("its driver gave up"))))
    }

    /// Adds what has arrived to `synopsis`, and starts again.
    pub fn drain_into(&mut self, synopsis: &mut Synopsis) -> Result<()> {
        if self.rows > 0 {
            self.guarded(Self::submit)?;
        }
        self.guarded(|this| this.slots.iter_mut().try_for_each(|slot| slot.land(&this.gpu, &mut this.synopsis)))?;
        let arrived = std::mem::replace(&mut self.synopsis, Synopsis::empty(&self.gpu.layout));
        synopsis.add(&arrived, self.gpu.layout.scheme);
        Ok(())
    }
}
