//! Hints to the cache.

const LINE: usize = 64;

/// Prefetches ahead of a walk over records, each of which tells where the next begins. Later headers may lie anywhere,
/// so every line is fetched. Each record fetches the same number, since a branch on its length would often be wrong,
/// and a CPU drops prefetches that come in a flood.
#[derive(Clone, Copy, Default)]
pub(crate) struct Lookahead {
    /// How many lines each record fetches.
    lines: usize,
    /// The address of the first line that has not been fetched.
    next: usize,
}

impl Lookahead {
    /// How many bytes ahead it fetches, at the most.
    const FURTHEST: usize = 8192;

    /// Sets the pace by some records that took so many bytes together.
    #[inline(always)]
    pub fn pace(&mut self, records: usize, bytes: usize) {
        /// With longer records, waiting for each header costs less.
        const LONGEST: usize = 2048;
        // A little more than the mean, to catch up after a long record.
        if let Some(mean) = bytes.checked_div(records) {
            self.lines = if mean <= LONGEST { (mean + LINE / 4).div_ceil(LINE) } else { 0 };
        }
    }

    /// Fetches ahead of the record that the walk has reached.
    #[inline(always)]
    pub fn follow(&mut self, record: &[u8]) {
        if self.lines <= 3 {
            prefetch(record, Self::FURTHEST);
            prefetch(record, Self::FURTHEST + LINE);
            return;
        }
        let start = record.as_ptr().addr();
        let ahead = self.next.saturating_sub(start).clamp(Self::FURTHEST / 4, Self::FURTHEST);
        for line in 0..self.lines {
            prefetch(record, ahead + line * LINE);
        }
        self.next = start + ahead + self.lines * LINE;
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
