//! Filling a sketch.

use std::ffi::c_char;

use super::boundary::{apart, create, flowseal_status, guarded, needed, text};
use super::bursts::{
    Declared, declared_columns, flowseal_column, flowseal_field, flowseal_frame, push_columns, push_frames,
};
use super::keys::flowseal_key;
use super::options::{flowseal_option, given};
use super::sketches::flowseal_sketch;
use crate::error::Result;
use crate::options::Configurable;
use crate::pipeline::Offered;
use crate::sketch::{Sketcher, Sketching};

/// One thread's part of a sketch. One thread may use it at a time.
pub struct flowseal_sketcher {
    sketching: Sketching,
    /// The type of each column's array.
    types: Vec<u32>,
}

unsafe fn sketcher(
    key: Option<&flowseal_key>,
    by: *const c_char,
    options: *const flowseal_option,
    option_count: usize,
    declared: Declared,
) -> Result<flowseal_sketcher> {
    // SAFETY: see the module.
    unsafe {
        let options = given(options, option_count, &Sketcher::options())?;
        let sketcher = options.apply(Sketcher::new(&needed(key, "key")?.0, text(by, "by")?).threads(1))?;
        let sketching = apart(|| Sketching::new(&sketcher, declared.offered))?;
        Ok(flowseal_sketcher { sketching, types: declared.types })
    }
}

/// Makes a sketcher that takes frames. `by` is the key: columns or expressions, between commas.
///
/// The options are those of `flowseal sketch`, such as weight, where, with, epsilon, delta and window.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_sketcher_for_frames(
    key: Option<&flowseal_key>,
    by: *const c_char,
    options: *const flowseal_option,
    option_count: usize,
    link_type: u16,
    out: *mut *mut flowseal_sketcher,
) -> flowseal_status {
    // SAFETY: see the module.
    unsafe {
        create(out, || {
            let declared = Declared { offered: Offered::frames(link_type)?, types: Vec::new() };
            sketcher(key, by, options, option_count, declared)
        })
    }
}

/// Makes a sketcher that takes these columns, in this order.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_sketcher_for_columns(
    key: Option<&flowseal_key>,
    by: *const c_char,
    options: *const flowseal_option,
    option_count: usize,
    fields: *const flowseal_field,
    field_count: usize,
    out: *mut *mut flowseal_sketcher,
) -> flowseal_status {
    // SAFETY: see the module.
    unsafe { create(out, || sketcher(key, by, options, option_count, declared_columns(fields, field_count)?)) }
}

/// As flowseal_push_frames, but a sketcher allocates: for each new heavy key, and as its buffers and windows grow.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_sketcher_push_frames(
    sketcher: Option<&mut flowseal_sketcher>,
    frames: *const flowseal_frame,
    count: usize,
) -> flowseal_status {
    // SAFETY: see the module.
    guarded(|| unsafe { push_frames(&mut needed(sketcher, "sketcher")?.sketching.pushed, None, frames, count) })
}

/// As flowseal_push_frames_from.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_sketcher_push_frames_from(
    sketcher: Option<&mut flowseal_sketcher>,
    in_if: u32,
    frames: *const flowseal_frame,
    count: usize,
) -> flowseal_status {
    // SAFETY: see the module.
    guarded(|| unsafe { push_frames(&mut needed(sketcher, "sketcher")?.sketching.pushed, Some(in_if), frames, count) })
}

/// As flowseal_push_columns.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_sketcher_push_columns(
    sketcher: Option<&mut flowseal_sketcher>,
    columns: *const flowseal_column,
    count: usize,
) -> flowseal_status {
    guarded(|| {
        let flowseal_sketcher { sketching, types } = needed(sketcher, "sketcher")?;
        // SAFETY: see the module.
        unsafe { push_columns(&mut sketching.pushed, types, columns, count) }
    })
}

/// Makes the sketch of everything so far. Two snapshots overlap, so they cannot be merged.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_sketcher_snapshot(
    sketcher: Option<&mut flowseal_sketcher>,
    out: *mut *mut flowseal_sketch,
) -> flowseal_status {
    // SAFETY: see the module.
    unsafe { create(out, || needed(sketcher, "sketcher")?.sketching.snapshot().map(flowseal_sketch)) }
}

/// As flowseal_sketcher_snapshot, and leaves the sketcher empty, so that its next sketch can be merged with this one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_sketcher_take(
    sketcher: Option<&mut flowseal_sketcher>,
    out: *mut *mut flowseal_sketch,
) -> flowseal_status {
    // SAFETY: see the module.
    unsafe { create(out, || needed(sketcher, "sketcher")?.sketching.take().map(flowseal_sketch)) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_sketcher_free(sketcher: Option<Box<flowseal_sketcher>>) {
    drop(sketcher);
}
