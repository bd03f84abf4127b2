//! A known answer that a device must get right before it is trusted.

use std::sync::Arc;

use super::{Gpu, GpuAccumulator};
use crate::column::{Batch, Cell, ColumnType, IPV4_MAPPED, Slot, Tuples};
use crate::error::Result;
use crate::field::mix;
use crate::simd::Backend;
use crate::synopsis::{Accumulator, Layout, Synopsis};

/// Rows of the layout's types: edge values first, then scrambled ones.
pub(super) fn sample(layout: &Layout, rows: u64) -> Batch {
    const LARGEST: i128 = (1 << 60) - 1;
    const EDGES: [i128; 9] = [0, 1, -1, 0xffff_ffff, 1 << 32, (1 << 29) - 1, 1 << 59, LARGEST, -LARGEST];
    let kinds = || layout.keys.iter().copied().chain(std::iter::repeat_n(ColumnType::Integer, layout.aggregates));
    let mut batch = Batch::new(kinds());
    for row in 0..rows {
        let cell = |(column, kind): (u64, ColumnType)| {
            let bits = mix(row << 16 | column);
            let edge = EDGES.get(((row + column) % 200) as usize).copied();
            let wide = u128::from(mix(bits)) << 64 | u128::from(bits);
            match kind {
                _ if bits.is_multiple_of(23) => Cell::Null,
                _ if column >= layout.keys.len() as u64 => {
                    Cell::Number(edge.unwrap_or((bits as i64 >> (4 + bits % 60)).into()))
                }
                ColumnType::Text => Cell::Text((0..bits % 90).map(|at| mix(bits ^ at) as u8).collect()),
                _ if kind.is_address() => Cell::Address(
                    edge.map_or(if row % 2 == 0 { wide } else { IPV4_MAPPED | wide >> 96 }, |edge| edge as u128),
                ),
                _ => Cell::Number(edge.unwrap_or(wide as i128 >> (1 + bits % 120))),
            }
        };
        batch.push(&(0..).zip(kinds()).map(cell).collect::<Vec<_>>());
    }
    batch
}

/// The batch's synopsis on the GPU and on the CPU, with the batch given `times` over.
pub(super) fn both(gpu: &Arc<Gpu>, batch: &Batch, times: usize) -> Result<[Synopsis; 2]> {
    let layout = &gpu.layout;
    let backend = Backend::best();
    let keys: Vec<_> = (0..layout.keys.len()).map(Slot::Computed).collect();
    let weights: Vec<_> = (keys.len()..batch.columns.len()).map(|column| Some(Slot::Computed(column))).collect();
    let tuples = Tuples { len: batch.len, input: None, computed: &batch.columns, keys: &keys, weights: &weights };
    let mut on_gpu = GpuAccumulator::new(gpu, backend);
    let mut on_cpu = Accumulator::new(layout, backend);
    for _ in 0..times {
        on_gpu.absorb(&tuples)?;
        on_cpu.absorb(&tuples);
    }
    let mut synopses = [Synopsis::empty(layout), Synopsis::empty(layout)];
    on_gpu.drain_into(&mut synopses[0])?;
    on_cpu.drain_into(&mut synopses[1]);
    Ok(synopses)
}

pub(super) fn run(gpu: &Arc<Gpu>) -> Result<()> {
    let [on_gpu, on_cpu] = both(gpu, &sample(&gpu.layout, 2500), 1)?;
    if on_gpu == on_cpu { Ok(()) } else { Err(gpu.fault("it got a known answer wrong")) }
}
