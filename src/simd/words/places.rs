//! Where each lane loads from.
#![allow(unsafe_code)]

use std::marker::PhantomData;

/// A multiple of every back end's lanes.
pub(crate) const PLACES: usize = 32;
const WINDOW: usize = 16;
static NOTHING: [u8; WINDOW] = [0; WINDOW];
static NUMBERS: [u32; PLACES] = [
    0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30,
    31,
];

/// Borrowed runs of bytes, in a form that vectors can load from.
pub(crate) struct Places<'a> {
    /// Addresses whose provenance is exposed. The compiler makes no vectors of pointers.
    pub(super) starts: [usize; PLACES],
    /// The last offset at which each has a whole window.
    pub(super) last: [u32; PLACES],
    bytes: PhantomData<&'a [u8]>,
}

#[inline(always)]
pub(super) fn pointer(address: usize) -> *const u8 {
    std::ptr::with_exposed_provenance(address)
}

impl<'a> Places<'a> {
    #[inline(always)]
    pub fn new() -> Self {
        Self { starts: [NOTHING.as_ptr().expose_provenance(); PLACES], last: [0; PLACES], bytes: PhantomData }
    }

    #[inline(always)]
    pub fn get(&self, lane: usize) -> &'a [u8] {
        // SAFETY: this is the slice that was set.
        unsafe { std::slice::from_raw_parts(pointer(self.starts[lane]), self.last[lane] as usize + WINDOW) }
    }

    /// Every lane's place begins `stride` bytes after the one before, and runs to the end of `bytes`. False if the last
    /// would have no window.
    #[inline(always)]
    pub fn set_evenly(&mut self, bytes: &'a [u8], stride: usize) -> bool {
        let Some(last) = bytes.len().checked_sub(WINDOW) else { return false };
        if last > u32::MAX as usize || stride.saturating_mul(PLACES - 1) > last {
            return false;
        }
        // With the lanes' numbers in sight, the compiler would work out each place apart.
        let numbers = *std::hint::black_box(&NUMBERS);
        let first = bytes.as_ptr().expose_provenance();
        for ((start, own_last), lane) in self.starts.iter_mut().zip(&mut self.last).zip(numbers) {
            let offset = lane * stride as u32;
            *start = first + offset as usize;
            *own_last = last as u32 - offset;
        }
        true
    }

    /// Bytes that are too few for a window read as zeros.
    #[inline(always)]
    pub fn set(&mut self, lane: usize, bytes: &'a [u8]) {
        let bytes = if bytes.len() < WINDOW { &NOTHING } else { bytes };
        self.starts[lane] = bytes.as_ptr().expose_provenance();
        self.last[lane] = (bytes.len() - WINDOW) as u32;
    }
}
