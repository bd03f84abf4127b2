//! Hints to the cache.

/// Hints that the two cache lines some way past the start of `bytes` will be read: enough for each
/// record of a capture to keep the second-level cache ahead of the walk.
#[inline(always)]
#[allow(unsafe_code)]
fn prefetch_records(bytes: &[u8]) {
    for address in [8192, 8192 + 64].map(|ahead| bytes.as_ptr().wrapping_add(ahead)) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: as in `prefetch`.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address.cast());
        }
        let _ = address;
    }
}

/// Prefetches ahead of a walk over records, each of which tells where the next begins.
#[derive(Default)]
pub(crate) struct Lookahead {
    length: usize,
    repeats: usize,
}

impl Lookahead {
    /// `record` has `length` bytes.
    #[inline(always)]
    pub fn follow(&mut self, record: &[u8], length: usize) {
        // The next header's place depends on this one, so it should be in the first-level cache.
        [512, 512 + 64].into_iter().for_each(|ahead| prefetch(record, ahead));
        (self.repeats, self.length) = (if length == self.length { self.repeats + 1 } else { 0 }, length);
        if length <= 128 { prefetch_records(record) } else { self.follow_long(record, length) }
    }

    /// While lengths repeat, later headers can be found exactly. Otherwise every line is fetched.
    #[inline(never)]
    fn follow_long(&self, record: &[u8], length: usize) {
        // A wrong bet costs one wait, and every line of a full-size frame costs more than that.
        if self.repeats * length >= 2048 {
            [0, 64].into_iter().for_each(|line| prefetch(record, 16 * length + line));
        } else {
            (0..length.min(2048)).step_by(64).for_each(|line| prefetch(record, 8192 + line));
        }
    }
}

/// Hints that `slice[at]` is read soon; `at` may lie past the end.
#[inline(always)]
#[allow(unsafe_code)]
pub(crate) fn prefetch<T>(slice: &[T], at: usize) {
    let address = slice.as_ptr().wrapping_add(at);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch cannot fault, whatever its address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    let _ = address;
}
