//! Opening an adapter, which is trusted only once it has passed a check against the CPU.

use std::sync::Arc;

use super::device::{Gpu, failed};
use crate::error::Result;
use crate::synopsis::Layout;

/// Large enough to hide the cost of a dispatch, small enough to overlap with reading.
const CHUNK_BYTES: u64 = 16 << 20;

/// The best adapter. A software one is slower than the CPU's own kernels.
fn adapter(software_too: bool) -> Option<wgpu::Adapter> {
    use wgpu::DeviceType::*;
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor {
        flags: wgpu::InstanceFlags::empty(),
        ..wgpu::InstanceDescriptor::new_without_display_handle_from_env()
    });
    let ranking = [DiscreteGpu, IntegratedGpu, VirtualGpu, Other, Cpu];
    let allowed = if software_too { &ranking[..] } else { &ranking[..3] };
    let rank = |adapter: &wgpu::Adapter| allowed.iter().position(|&kind| kind == adapter.get_info().device_type);
    let adapters = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
    adapters.into_iter().filter(|adapter| rank(adapter).is_some()).min_by_key(rank)
}

impl Gpu {
    /// `None` if there is no hardware adapter.
    pub fn open_hardware(layout: &Layout) -> Result<Option<Arc<Self>>> {
        adapter(false).map(|adapter| Self::checked(&adapter, layout, CHUNK_BYTES)).transpose()
    }

    pub fn open_any(layout: &Layout) -> Result<Arc<Self>> {
        Self::open_with_chunks(layout, CHUNK_BYTES)
    }

    pub(super) fn open_with_chunks(layout: &Layout, chunk_bytes: u64) -> Result<Arc<Self>> {
        let Some(adapter) = adapter(true) else {
            return Err(failed(
                "no GPU adapter was found; install the GPU's Vulkan driver \
                 (or mesa-vulkan-drivers, which runs in software), or use --device cpu",
            ));
        };
        Self::checked(&adapter, layout, chunk_bytes)
    }

    fn checked(adapter: &wgpu::Adapter, layout: &Layout, chunk_bytes: u64) -> Result<Arc<Self>> {
        let gpu = Self::start(adapter, layout, chunk_bytes)?;
        super::self_check::run(&gpu)?;
        Ok(gpu)
    }
}
