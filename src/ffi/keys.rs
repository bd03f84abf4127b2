//! Keys.

use std::ffi::c_char;

use super::boundary::{array, create, file, flowseal_status, guarded, needed, optional_file};
use crate::error::Error;
use crate::store::Key;

/// A 256-bit secret. Any number of threads may use it at once.
pub struct flowseal_key(pub(super) Key);

/// Reads a key file. If `path` is NULL, the key is found as the command line finds it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_key_load(path: *const c_char, out: *mut *mut flowseal_key) -> flowseal_status {
    // SAFETY: see the module.
    unsafe {
        create(out, || {
            let key = match optional_file(path)? {
                Some(path) => Key::load(path)?,
                None => Key::load(Key::default_path()?)?,
            };
            Ok(flowseal_key(key))
        })
    }
}

/// Makes a key from the operating system's random source.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_key_generate(out: *mut *mut flowseal_key) -> flowseal_status {
    // SAFETY: see the module.
    unsafe { create(out, || Key::generate().map(flowseal_key)) }
}

/// Takes 32 uniformly random bytes that are kept elsewhere.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_key_from_bytes(
    bytes: *const u8,
    length: usize,
    out: *mut *mut flowseal_key,
) -> flowseal_status {
    let refusal = |_| Error::usage(format!("a key has 32 bytes, and not {length}"));
    // SAFETY: see the module.
    unsafe {
        create(out, || {
            let secret = array(bytes, length, "bytes")?.try_into().map_err(refusal)?;
            Ok(flowseal_key(Key::from_bytes(secret)))
        })
    }
}

/// Writes a key file that only its owner can read. An existing file is never replaced.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_key_save(key: Option<&flowseal_key>, path: *const c_char) -> flowseal_status {
    // SAFETY: see the module.
    guarded(|| needed(key, "key")?.0.save_new(unsafe { file(path) }?))
}

/// Shards and seals keep their own copy, so this may come before they are freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn flowseal_key_free(key: Option<Box<flowseal_key>>) {
    drop(key);
}
