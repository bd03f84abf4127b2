//! Secrets derived from the key, separated by purpose.

use zeroize::Zeroizing;

use super::{Fp, P};

/// A node in the tree of secrets. Children with different labels are independent.
#[derive(Clone)]
pub(crate) struct Seed(Zeroizing<[u8; 32]>);

impl Seed {
    pub fn new(bytes: [u8; 32]) -> Self {
        Self(Zeroizing::new(bytes))
    }

    pub fn child(&self, purpose: &str, detail: impl AsRef<[u8]>) -> Self {
        // Purposes hold no NUL, so the split between the two is unambiguous.
        let mut hasher = blake3::Hasher::new_keyed(&self.0);
        hasher.update(purpose.as_bytes());
        hasher.update(&[0]);
        hasher.update(detail.as_ref());
        Self::new(hasher.finalize().into())
    }

    pub fn numbered(&self, purpose: &str, index: usize) -> Self {
        self.child(purpose, (index as u64).to_le_bytes())
    }

    pub fn bytes(&self) -> &[u8; 32] {
        &self.0
    }

    pub fn elements(&self) -> Elements {
        Elements(Zeroizing::new(blake3::Hasher::new_keyed(&self.0).finalize_xof()))
    }
}

/// An endless stream of independent, uniform field elements.
#[derive(Clone)]
pub(crate) struct Elements(Zeroizing<blake3::OutputReader>);

impl Elements {
    pub fn draw(&mut self) -> Fp {
        loop {
            let mut bytes = [0; 8];
            self.0.fill(&mut bytes);
            let candidate = u64::from_le_bytes(bytes) & P;
            if candidate != P {
                return Fp::new(candidate);
            }
        }
    }
}

/// Scrambles 64 bits one to one, so that every input bit moves every output bit. It holds no secret.
#[inline(always)]
pub(crate) fn mix(bits: u64) -> u64 {
    let bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}
