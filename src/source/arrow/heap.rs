//! The Arrow and Parquet crates allocate a buffer for each batch and page, and free it soon after.

/// glibc hands such buffers back to the kernel, and each new one then costs its page faults. Once a program has freed
/// a large block, glibc keeps twice that much (mallopt(3), on the dynamic threshold). The block is never touched.
pub(super) fn keep_freed_buffers() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(8 << 20)));
}
