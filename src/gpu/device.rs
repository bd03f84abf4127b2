//! What all workers share on a device: the shaders, the secrets and the size of a chunk.

use std::sync::{Arc, OnceLock};

use wgpu::util::DeviceExt;
use zeroize::Zeroizing;

use super::shader::{self, ROWS_PER_INVOCATION, WORKGROUP_SIZE};
use crate::column::Column;
use crate::error::{Error, ErrorKind, Result, printable};
use crate::synopsis::{Basis, Layout};

/// The length of the shaders' `live`.
pub(super) const MOST_KEY_PLANES: usize = 1024;
pub(super) const WORKGROUP_ROWS: usize = (WORKGROUP_SIZE * ROWS_PER_INVOCATION) as usize;

pub(crate) struct Gpu {
    pub name: String,
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    pub(super) bindings: wgpu::BindGroupLayout,
    /// The first folds the keys, and the second reduces the rows.
    pub(super) stages: [wgpu::ComputePipeline; 2],
    pub(super) secrets: wgpu::Buffer,
    pub(super) layout: Layout,
    pub(super) bases: Vec<Basis>,
    pub(super) key_planes: usize,
    /// The rows in a chunk.
    pub(super) capacity: usize,
    /// The first error that the device has reported.
    failure: Arc<OnceLock<String>>,
}

pub(super) fn failed(message: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Device, printable(&message.to_string()))
}

/// The secrets of each repetition in turn, as the shaders index them.
fn secret_words(layout: &Layout, bases: &mut [Basis]) -> Zeroizing<Vec<u64>> {
    let mut planes = Vec::new();
    for (column, &kind) in layout.keys.iter().enumerate() {
        planes.extend((0..Column::planes_of(kind)).map(|plane| (column, plane)));
    }
    let mut words = Zeroizing::new(Vec::new());
    for basis in bases {
        match basis {
            Basis::Linear(form) => {
                words.push(form.constant().get());
                for &(column, plane) in &planes {
                    words.push(form.coefficient(column, plane).get());
                }
            }
            Basis::Monomial(monomial) => {
                words.push(monomial.leading().get());
                for &(column, plane) in &planes {
                    for byte in 0..4 {
                        words.extend_from_slice(monomial.powers(column, plane, byte));
                    }
                }
            }
        }
    }
    words
}

/// The rows in a chunk of about `chunk_bytes`: whole workgroups, and no more than one buffer and one dispatch hold.
fn capacity(limits: &wgpu::Limits, row_bytes: u64, chunk_bytes: u64) -> usize {
    let wanted = (chunk_bytes / row_bytes).max(WORKGROUP_ROWS as u64);
    let by_buffer = limits.max_buffer_size.min(limits.max_storage_buffer_binding_size) / row_bytes;
    let by_dispatch = u64::from(limits.max_compute_workgroups_per_dimension) * u64::from(WORKGROUP_SIZE);
    wanted.min(by_buffer).min(by_dispatch) as usize / WORKGROUP_ROWS * WORKGROUP_ROWS
}

/// The shaders' buffers, in order: the chunk, the live planes, the planes, the secrets, the forms and the partials.
fn bindings(device: &wgpu::Device) -> wgpu::BindGroupLayout {
    let uniform = wgpu::BufferBindingType::Uniform;
    let input = wgpu::BufferBindingType::Storage { read_only: true };
    let output = wgpu::BufferBindingType::Storage { read_only: false };
    let mut entries = Vec::new();
    for (binding, ty) in (0..).zip([uniform, uniform, input, input, output, output]) {
        entries.push(wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None },
            count: None,
        });
    }
    device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries })
}

fn stages(device: &wgpu::Device, bindings: &wgpu::BindGroupLayout) -> [wgpu::ComputePipeline; 2] {
    let shared = device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
        bind_group_layouts: &[Some(bindings)],
        ..Default::default()
    });
    let module = device.create_shader_module(wgpu::ShaderModuleDescriptor {
        label: None,
        source: wgpu::ShaderSource::Wgsl(shader::SOURCE.into()),
    });
    ["fold_keys", "reduce"].map(|entry| {
        device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: Some(entry),
            layout: Some(&shared),
            module: &module,
            entry_point: Some(entry),
            compilation_options: Default::default(),
            cache: None,
        })
    })
}

impl Gpu {
    pub(super) fn start(adapter: &wgpu::Adapter, layout: &Layout, chunk_bytes: u64) -> Result<Arc<Self>> {
        let name = printable(&adapter.get_info().name);
        let refuse =
            |cause: &dyn std::fmt::Display| failed(format_args!("{name} cannot be used: {cause}; use --device cpu"));
        let limits = adapter.limits();
        let descriptor = wgpu::DeviceDescriptor { required_limits: limits.clone(), ..Default::default() };
        let (device, queue) =
            pollster::block_on(adapter.request_device(&descriptor)).map_err(|cause| refuse(&cause))?;
        let failure = Arc::new(OnceLock::new());
        let on_error = failure.clone();
        let on_loss = failure.clone();
        device.on_uncaptured_error(Arc::new(move |error| _ = on_error.set(error.to_string())));
        device.set_device_lost_callback(move |_, message| _ = on_loss.set(format!("the device was lost ({message})")));

        let key_planes: usize = layout.keys.iter().map(|&kind| Column::planes_of(kind)).sum();
        let row_bytes = 4 * (key_planes + 2 * layout.repetitions + 2 * layout.aggregates) as u64;
        let capacity = capacity(&limits, row_bytes, chunk_bytes);
        if key_planes > MOST_KEY_PLANES || capacity == 0 {
            return Err(refuse(&"the query's rows are too wide for it"));
        }

        let bindings = bindings(&device);
        let stages = stages(&device, &bindings);
        let mut bases: Vec<_> =
            (0..layout.repetitions).map(|repetition| Basis::new(layout, &layout.repetition_seed(repetition))).collect();
        let words = secret_words(layout, &mut bases);
        let contents = bytemuck::cast_slice(&words);
        let secrets = device.create_buffer_init(&wgpu::util::BufferInitDescriptor {
            label: None,
            contents,
            usage: wgpu::BufferUsages::STORAGE,
        });
        let gpu = Arc::new(Self {
            name,
            device,
            queue,
            bindings,
            stages,
            secrets,
            layout: layout.clone(),
            bases,
            key_planes,
            capacity,
            failure,
        });
        gpu.check()?;
        Ok(gpu)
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
}
