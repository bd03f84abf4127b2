//! The C API. cbindgen makes `include/flowseal.h` from it, so its doc comments are written for C.
//!
//! Every function is `unsafe` for one reason: its pointers must be as the header's preamble says.
#![allow(unsafe_code, non_camel_case_types, clippy::missing_safety_doc)]

mod boundary;
mod bursts;
mod keys;
mod options;
mod seals;
mod shards;
mod sketchers;
mod sketches;
mod verdicts;
mod verifying;

use std::ffi::c_char;

/// The version of the library, as MAJOR.MINOR.PATCH.
#[unsafe(no_mangle)]
pub extern "C" fn flowseal_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
