//! Seals, and their verdicts.

use std::ffi::{CString, c_char};

use super::boundary::{
    apart, array, c_text, copy_out, create, distinct, file, flowseal_status, guarded, needed, report,
};
use super::keys::flowseal_key;
use super::options::{flowseal_option, given};
use crate::Verifier;
use crate::column::Value;
use crate::error::{Error, Result};
use crate::options::Configurable;
use crate::seal::Seal;
use crate::sink::Output;
use crate::source::Input;
use crate::verify::{Verdict, WrongGroup};

/// The secret synopsis of a stream. Any number of threads may read it at once.
pub struct flowseal_seal(pub(super) Seal);

/// What verifying found.
pub struct flowseal_verdict {
    verdict: Verdict,
    text: CString,
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_seal_load(
    key: Option<&flowseal_key>,
    path: *const c_char,
    out: *mut *mut flowseal_seal,
) -> flowseal_status {
    // SAFETY: see the module.
    unsafe { create(out, || Seal::load(file(path)?, &needed(key, "key")?.0).map(flowseal_seal)) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_seal_from_bytes(
    key: Option<&flowseal_key>,
    bytes: *const u8,
    length: usize,
    out: *mut *mut flowseal_seal,
) -> flowseal_status {
    // SAFETY: see the module.
    unsafe {
        create(out, || Seal::from_bytes(array(bytes, length, "bytes")?, &needed(key, "key")?.0).map(flowseal_seal))
    }
}

/// Writes the file whole, or leaves it as it was. It refuses to replace a file from a live source.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_seal_save(seal: Option<&flowseal_seal>, path: *const c_char) -> flowseal_status {
    // SAFETY: see the module.
    guarded(|| needed(seal, "seal")?.0.save(unsafe { file(path) }?))
}

/// The same, but it replaces a file from a live source too, once nothing writes that.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_seal_save_forced(
    seal: Option<&flowseal_seal>,
    path: *const c_char,
) -> flowseal_status {
    // SAFETY: see the module.
    guarded(|| needed(seal, "seal")?.0.save_forced(unsafe { file(path) }?))
}

/// Writes what the file would hold, and sets `length`. If that is more than `capacity`, the status is
/// FLOWSEAL_LIMIT and only `length` is set.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_seal_to_bytes(
    seal: Option<&flowseal_seal>,
    buffer: *mut u8,
    capacity: usize,
    length: *mut usize,
) -> flowseal_status {
    // SAFETY: see the module.
    guarded(|| unsafe { copy_out(&needed(seal, "seal")?.0.to_bytes()?, buffer, capacity, length) })
}

/// Writes the remarks from making or merging it, such as that its bound is weak: a line for each, for people to read,
/// and a NUL. `length` counts the NUL, and is set as by flowseal_seal_to_bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_seal_notes(
    seal: Option<&flowseal_seal>,
    buffer: *mut c_char,
    capacity: usize,
    length: *mut usize,
) -> flowseal_status {
    guarded(|| {
        let notes = c_text(&needed(seal, "seal")?.0.notes().join("\n"));
        // SAFETY: see the module.
        unsafe { copy_out(notes.as_bytes_with_nul(), buffer.cast(), capacity, length) }
    })
}

/// Adds the seal of another part of the stream. On failure nothing changes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_seal_merge(into: *mut flowseal_seal, from: *const flowseal_seal) -> flowseal_status {
    // SAFETY: see the module; `distinct` comes first.
    guarded(|| unsafe { distinct(into, from)?.0.merge(&needed(from.as_ref(), "from")?.0) })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_seal_free(seal: Option<Box<flowseal_seal>>) {
    drop(seal);
}

fn describe(group: &WrongGroup) -> String {
    let listed = |values: &Vec<Value>| format!("({})", Vec::from_iter(values.iter().map(Value::to_string)).join(", "));
    let [claimed, actual] = [&group.claimed, &group.actual].map(|side| side.as_ref().map_or("nothing".into(), listed));
    format!("{} {}: claimed {claimed}, true {actual}", group.fault, listed(&group.key))
}

unsafe fn verify<'a>(
    seal: Option<&flowseal_seal>,
    files: impl FnOnce() -> Result<(Option<Input<'a>>, Option<Input<'a>>, Option<Output<'a>>)>,
    options: (*const flowseal_option, usize),
    out: *mut *mut flowseal_verdict,
) -> flowseal_status {
    let (mut unwanted, mut complaint) = (std::ptr::null_mut(), None);
    // SAFETY: see the module; `unwanted` is NULL or a handle that `create` has just made.
    unsafe {
        let status = create(if out.is_null() { &raw mut unwanted } else { out }, || {
            let options = given(options, &[Verifier::options(), Input::options()].concat())?;
            let verdict = apart(|| {
                let ((result, witness, answer), read) = (files()?, |input| options.apply(input));
                options.apply(needed(seal, "seal")?.0.verifier())?.check(
                    result.map(read).transpose()?,
                    witness.map(read).transpose()?,
                    answer,
                )
            })?;
            let sentences = verdict.reasons.iter().chain(&verdict.warnings).chain(&verdict.notes).cloned();
            let text = Vec::from_iter(sentences.chain(verdict.groups.iter().map(describe))).join("\n");
            complaint = (!verdict.ok).then(|| verdict.reasons.join("; "));
            Ok(flowseal_verdict { verdict, text: c_text(&text) })
        });
        drop((!unwanted.is_null()).then(|| Box::from_raw(unwanted)));
        complaint.map_or(status, |reasons| report(flowseal_status::FLOWSEAL_WRONG, &reasons))
    }
}

/// Checks a GROUP BY result in a file or a folder, on threads of its own.
///
/// With FLOWSEAL_OK and FLOWSEAL_WRONG it makes a verdict, unless `out` is NULL. The options are query
/// (from 1), additive, any-order, collation, device, threads, from, to and last.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_verify_file(
    seal: Option<&flowseal_seal>,
    path: *const c_char,
    options: *const flowseal_option,
    option_count: usize,
    out: *mut *mut flowseal_verdict,
) -> flowseal_status {
    // SAFETY: see the module.
    unsafe { verify(seal, || Ok((Some(Input::path(file(path)?)), None, None)), (options, option_count), out) }
}

/// The same for the contents of such a file.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_verify_bytes(
    seal: Option<&flowseal_seal>,
    bytes: *const u8,
    length: usize,
    options: *const flowseal_option,
    option_count: usize,
    out: *mut *mut flowseal_verdict,
) -> flowseal_status {
    // SAFETY: see the module.
    unsafe {
        verify(
            seal,
            || Ok((Some(Input::bytes(array(bytes, length, "bytes")?)), None, None)),
            (options, option_count),
            out,
        )
    }
}

/// Checks the file `witness`, which is the server's result for flowseal_seal_server_query. Then compares the file
/// `result` with the answer that follows from it, and writes that to the file `answer`. Either may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_verify_with_witness(
    seal: Option<&flowseal_seal>,
    result: *const c_char,
    witness: *const c_char,
    answer: *const c_char,
    options: *const flowseal_option,
    option_count: usize,
    out: *mut *mut flowseal_verdict,
) -> flowseal_status {
    // SAFETY: see the module.
    unsafe {
        let given = |path: *const c_char| (!path.is_null()).then(|| file(path)).transpose();
        verify(
            seal,
            || {
                Ok((
                    given(result)?.map(Input::path),
                    Some(Input::path(file(witness)?)),
                    given(answer)?.map(Output::path),
                ))
            },
            (options, option_count),
            out,
        )
    }
}

/// Writes the SQL to give the server for a query, counted from 1, with a NUL after it. `length` counts the NUL, and is
/// set as by flowseal_seal_to_bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_seal_server_query(
    seal: Option<&flowseal_seal>,
    query: usize,
    buffer: *mut c_char,
    capacity: usize,
    length: *mut usize,
) -> flowseal_status {
    guarded(|| {
        let shape = needed(seal, "seal")?
            .0
            .body
            .shapes
            .get(query.wrapping_sub(1))
            .ok_or_else(|| Error::usage(format!("the seal has no query {query}; count from 1")))?;
        // SAFETY: see the module.
        unsafe { copy_out(c_text(shape.server_sql()).as_bytes_with_nul(), buffer.cast(), capacity, length) }
    })
}

/// Whether no group at all is wrong. Under a tolerance, FLOWSEAL_OK alone does not say that.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_verdict_is_exact(verdict: Option<&flowseal_verdict>) -> bool {
    verdict.is_some_and(|handle| handle.verdict.exact)
}

/// The most that the chance can be of a wrong result passing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_verdict_bound(verdict: Option<&flowseal_verdict>) -> f64 {
    verdict.map_or(1.0, |handle| handle.verdict.bound)
}

/// The reasons, warnings, notes and wrong groups, a line for each, for people to read. It lives as long as the verdict.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_verdict_text(verdict: Option<&flowseal_verdict>) -> *const c_char {
    verdict.map_or(c"", |handle| &handle.text).as_ptr()
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_verdict_free(verdict: Option<Box<flowseal_verdict>>) {
    drop(verdict);
}
