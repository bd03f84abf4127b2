//! Sketches, and their answers.

use std::ffi::{CString, c_char};

use super::boundary::{
    array, c_text, c_value, copy_out, create, distinct, file, flowseal_status, guarded, needed, text,
};
use super::keys::flowseal_key;
use crate::column::Value;
use crate::error::Result;
use crate::sketch::{Answer, Estimate, Questions, Sketch};

/// Summaries of a stream's keys. Any number of threads may read it at once.
pub struct flowseal_sketch(pub(super) Sketch);

struct Row {
    key: Vec<Option<CString>>,
    estimate: flowseal_estimate,
}

/// Rows that each have a key and an estimate.
pub struct flowseal_answer {
    rows: Vec<Row>,
    notes: CString,
}

/// A number between bounds.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct flowseal_estimate {
    pub estimate: i64,
    pub lower: i64,
    pub upper: i64,
    /// The digits after the point, which are those of the weight.
    pub scale: u8,
    /// The chance that the bounds hold.
    pub confidence: f64,
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_sketch_load(
    key: Option<&flowseal_key>,
    path: *const c_char,
    out: *mut *mut flowseal_sketch,
) -> flowseal_status {
    // SAFETY: see the module.
    unsafe { create(out, || Sketch::load(file(path)?, &needed(key, "key")?.0).map(flowseal_sketch)) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_sketch_from_bytes(
    key: Option<&flowseal_key>,
    bytes: *const u8,
    length: usize,
    out: *mut *mut flowseal_sketch,
) -> flowseal_status {
    // SAFETY: see the module.
    unsafe {
        create(out, || Sketch::from_bytes(array(bytes, length, "bytes")?, &needed(key, "key")?.0).map(flowseal_sketch))
    }
}

/// Writes the file whole, or leaves it as it was. It refuses to replace a file from a live source.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_sketch_save(
    sketch: Option<&flowseal_sketch>,
    path: *const c_char,
) -> flowseal_status {
    // SAFETY: see the module.
    guarded(|| needed(sketch, "sketch")?.0.save(unsafe { file(path) }?))
}

/// As flowseal_sketch_save, but it replaces a file from a live source too, once nothing writes that.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_sketch_save_forced(
    sketch: Option<&flowseal_sketch>,
    path: *const c_char,
) -> flowseal_status {
    // SAFETY: see the module.
    guarded(|| needed(sketch, "sketch")?.0.save_forced(unsafe { file(path) }?))
}

/// As flowseal_seal_to_bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_sketch_to_bytes(
    sketch: Option<&flowseal_sketch>,
    buffer: *mut u8,
    capacity: usize,
    length: *mut usize,
) -> flowseal_status {
    // SAFETY: see the module.
    guarded(|| unsafe { copy_out(&needed(sketch, "sketch")?.0.to_bytes()?, buffer, capacity, length) })
}

/// Adds the sketch of another part of the stream. On failure nothing changes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_sketch_merge(
    into: *mut flowseal_sketch,
    from: *const flowseal_sketch,
) -> flowseal_status {
    // SAFETY: see the module; `distinct` comes first.
    guarded(|| unsafe { distinct(into, from)?.0.merge(&needed(from.as_ref(), "from")?.0) })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_sketch_free(sketch: Option<Box<flowseal_sketch>>) {
    drop(sketch);
}

/// A number in units of its last digit, or the nearest that C's type holds.
fn units(value: &Value) -> i64 {
    let (units, _) = value.units();
    units.clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

fn row_of(row: &Estimate, confidence: f64) -> Row {
    let (_, scale) = row.estimate.units();
    let estimate = flowseal_estimate {
        estimate: units(&row.estimate),
        lower: units(&row.lower),
        upper: units(&row.upper),
        scale,
        confidence,
    };
    Row { key: row.key.iter().map(c_value).collect(), estimate }
}

unsafe fn ask(
    sketch: Option<&flowseal_sketch>,
    out: *mut *mut flowseal_answer,
    question: impl FnOnce(Questions) -> Result<Answer>,
) -> flowseal_status {
    let answer = || {
        let Answer { rows, confidence, notes, .. } = question(needed(sketch, "sketch")?.0.ask())?;
        let rows = rows.iter().map(|row| row_of(row, confidence)).collect();
        Ok(flowseal_answer { rows, notes: c_text(&notes.join("\n")) })
    };
    // SAFETY: see the module.
    unsafe { create(out, answer) }
}

/// Answers with one row: the total of one key. It is given as the text of each key column, or NULL for NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_sketch_count(
    sketch: Option<&flowseal_sketch>,
    columns: *const *const c_char,
    count: usize,
    out: *mut *mut flowseal_answer,
) -> flowseal_status {
    // SAFETY: see the module.
    unsafe {
        ask(sketch, out, |ask| {
            let mut key = Vec::new();
            for &column in array(columns, count, "columns")? {
                key.push(if column.is_null() { Value::Null } else { text(column, "a column")?.into() });
            }
            ask.count(&key)
        })
    }
}

/// Answers with up to so many of the heaviest keys, the heaviest first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_sketch_top(
    sketch: Option<&flowseal_sketch>,
    count: usize,
    out: *mut *mut flowseal_answer,
) -> flowseal_status {
    // SAFETY: see the module.
    unsafe { ask(sketch, out, |ask| ask.top(count)) }
}

/// Answers with one row: the number of different keys. The sketch needs the option {"with", "distinct"}.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_sketch_distinct(
    sketch: Option<&flowseal_sketch>,
    out: *mut *mut flowseal_answer,
) -> flowseal_status {
    // SAFETY: see the module.
    unsafe { ask(sketch, out, |ask| ask.distinct()) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_answer_rows(answer: Option<&flowseal_answer>) -> usize {
    answer.map_or(0, |answer| answer.rows.len())
}

/// Rows count from 0. It is NULL past the last, and lives as long as the answer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_answer_estimate(
    answer: Option<&flowseal_answer>,
    row: usize,
) -> *const flowseal_estimate {
    answer.and_then(|answer| answer.rows.get(row)).map_or(std::ptr::null(), |row| &row.estimate)
}

/// One column of a row's key, as text. It is NULL for NULL and past the last, and lives as long as the answer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_answer_key(
    answer: Option<&flowseal_answer>,
    row: usize,
    column: usize,
) -> *const c_char {
    let text = answer.and_then(|answer| answer.rows.get(row)?.key.get(column)?.as_ref());
    text.map_or(std::ptr::null(), |text| text.as_ptr())
}

/// What a reader should know of the answer, a line for each. It lives as long as the answer.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_answer_notes(answer: Option<&flowseal_answer>) -> *const c_char {
    answer.map_or(c"", |answer| &answer.notes).as_ptr()
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_answer_free(answer: Option<Box<flowseal_answer>>) {
    drop(answer);
}
