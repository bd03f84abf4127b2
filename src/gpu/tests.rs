//! These need an adapter; Mesa's software one will do. `tests/run` installs it and runs them.

use super::self_check::{both, sample};
use super::*;
use crate::column::ColumnType::{self, Address, Integer, Text};
use crate::error::ErrorKind;
use crate::field::Seed;

const SCHEMES: [Scheme; 3] = [Scheme::Fraction, Scheme::Pirs1, Scheme::Pirs2];

fn layout(scheme: Scheme, keys: &[ColumnType], repetitions: usize) -> Layout {
    Layout {
        wide: Vec::new(),
        counted: Vec::new(),
        banded: Vec::new(),
        most_keys: 0,
        seed: Seed::new([9; 32]),
        scheme,
        repetitions,
        keys: keys.to_vec(),
        aggregates: 2,
        extras: Default::default(),
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn edge_values_odd_sizes_and_wide_keys_equal_the_cpu() {
    for scheme in SCHEMES {
        for keys in [&[][..], &[Integer], &[Address, Text, Address, Integer, Text]] {
            let layout = layout(scheme, keys, 2);
            let gpu = Gpu::open_with_chunks(&layout, 1).unwrap();
            for (rows, times) in [(1, 1), (63, 1), (65, 1), (1023, 1), (1024, 2), (1025, 3), (777, 9)] {
                let [on_gpu, on_cpu] = both(&gpu, &sample(&layout, rows), times).unwrap();
                assert_eq!(on_gpu, on_cpu, "{scheme} {keys:?} {rows}");
                assert_ne!(on_cpu.fingerprints, both(&gpu, &sample(&layout, rows + 3), times).unwrap()[0].fingerprints);
            }
        }
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn more_rows_than_one_dispatch_can_hold_equal_the_cpu() {
    // The host splits the rows alike for every scheme, and the others take minutes on a software adapter.
    let layout = layout(Scheme::Fraction, &[Integer], 1);
    let [on_gpu, on_cpu] =
        both(&Gpu::open_with_chunks(&layout, u64::MAX).unwrap(), &sample(&layout, 100_003), 85).unwrap();
    assert!(on_cpu.tuples > 8_400_000);
    assert_eq!(on_gpu, on_cpu);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_lost_device_is_an_error_and_no_value() {
    let layout = layout(Scheme::Fraction, &[Integer], 1);
    let gpu = Gpu::open_any(&layout).unwrap();
    gpu.device.destroy();
    assert_eq!(both(&gpu, &sample(&layout, 100), 1).unwrap_err().kind(), ErrorKind::Device);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_known_answer_catches_a_device_that_computes_wrongly() {
    let layout = layout(Scheme::Fraction, &[Integer], 1);
    let mut gpu = Gpu::open_any(&layout).unwrap();
    std::sync::Arc::get_mut(&mut gpu).unwrap().stages.swap(0, 1);
    assert!(self_check::run(&gpu).unwrap_err().to_string().contains("known answer"));
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_software_adapter_is_never_chosen_by_itself() {
    let chosen = Gpu::open_hardware(&layout(Scheme::Pirs1, &[Integer], 1)).unwrap();
    assert!(chosen.is_none_or(|gpu| !gpu.name.contains("llvmpipe")));
}

#[test]
fn only_heavy_work_on_a_large_result_can_pay() {
    assert!(!can_pay(&layout(Scheme::Fraction, &[Integer], 1), u64::MAX));
    assert!(!can_pay(&layout(Scheme::Pirs1, &[Integer], 1), 1 << 20));
    assert!(can_pay(&layout(Scheme::Pirs1, &[Integer], 1), 1 << 30));
}
