//! Computing a result's fingerprints on the GPU, so that no fault of the device can become a verdict.
//!
//! A device does not know the seal's values, so a match on it speaks for itself. Any other outcome could be its fault,
//! and so the CPU reads the result again and decides.

pub(super) use chosen::read_on_device;

#[cfg(not(feature = "gpu"))]
mod chosen {
    use crate::error::{Error, ErrorKind, Result};
    use crate::source::Replay;
    use crate::synopsis::Synopsis;
    use crate::verify::base::claim::{Claim, read_on_cpu};
    use crate::verify::base::reader::ResultReader;
    use crate::verify::verdict::Verdict;
    use crate::verify::verifier::Device;

    pub fn read_on_device(
        device: Device,
        reader: &ResultReader,
        result: &Replay,
        _sealed: &Synopsis,
        _verdict: &mut Verdict,
    ) -> Result<Claim> {
        if device == Device::Gpu {
            let message = "this flowseal was built without its `gpu` feature; use --device cpu";
            return Err(Error::new(ErrorKind::Device, message));
        }
        read_on_cpu(reader, result)
    }
}

#[cfg(feature = "gpu")]
mod chosen {
    use crate::column::Tuples;
    use crate::error::{ErrorKind, Result};
    use crate::gpu::{Gpu, GpuAccumulator, can_pay};
    use crate::source::{Input, Replay};
    use crate::synopsis::Synopsis;
    use crate::verify::base::claim::{Claim, Fingerprinter, read_claim, read_on_cpu};
    use crate::verify::base::reader::ResultReader;
    use crate::verify::verdict::Verdict;
    use crate::verify::verifier::Device;

    impl Fingerprinter for GpuAccumulator {
        fn absorb(&mut self, tuples: &Tuples) -> Result<()> {
            Self::absorb(self, tuples)
        }

        fn drain_into(&mut self, synopsis: &mut Synopsis) -> Result<()> {
            Self::drain_into(self, synopsis)
        }
    }

    struct GpuClaim {
        claim: Claim,
        adapter: String,
    }

    /// Gives `None` if the CPU is to do the work.
    fn read_on_gpu(device: Device, reader: &ResultReader, result: &Replay) -> Result<Option<GpuClaim>> {
        let size = result.inputs().iter().filter_map(Input::size).sum();
        let gpu = match device {
            Device::Gpu => Some(Gpu::open_any(reader.layout)?),
            Device::Auto if can_pay(reader.layout, size) => Gpu::open_hardware(reader.layout)?,
            _ => None,
        };
        let Some(gpu) = gpu else { return Ok(None) };
        let claim = read_claim(reader, result, &|| Box::new(GpuAccumulator::new(&gpu, reader.backend)))?;
        Ok(Some(GpuClaim { claim, adapter: gpu.name.clone() }))
    }

    pub fn read_on_device(
        device: Device,
        reader: &ResultReader,
        result: &Replay,
        sealed: &Synopsis,
        verdict: &mut Verdict,
    ) -> Result<Claim> {
        let on_gpu = match read_on_gpu(device, reader, result) {
            Err(error) if error.kind() == ErrorKind::Device && device == Device::Auto => {
                verdict.notes.push(format!("going on with the CPU: {error}"));
                None
            }
            outcome => outcome?,
        };
        let Some(GpuClaim { claim, adapter }) = on_gpu else { return read_on_cpu(reader, result) };
        if claim.record.base.fingerprints == sealed.fingerprints {
            verdict.device = adapter;
            return Ok(claim);
        }

        let on_cpu = read_on_cpu(reader, result)?;
        if on_cpu.record.base == claim.record.base {
            verdict.device = format!("{adapter}, confirmed on the CPU");
        } else {
            let note = format!("{adapter} computed a wrong value, so the verdict is the CPU's; use --device cpu");
            verdict.notes.push(note);
        }
        Ok(on_cpu)
    }
}
