//! Options as C gives them.

use std::ffi::c_char;

use super::boundary::{array, text};
use crate::error::Result;
use crate::options::{About, Options};

/// One of the command line's options, without its dashes: {"repair", "100"}. A switch takes "true" or "false".
#[repr(C)]
pub struct flowseal_option {
    pub name: *const c_char,
    pub value: *const c_char,
}

/// Copies the caller's options, each of which must be among the `known`.
pub(super) unsafe fn given(options: *const flowseal_option, count: usize, known: &[About]) -> Result<Options> {
    let mut pairs = Vec::new();
    // SAFETY: see the module.
    unsafe {
        for option in array(options, count, "options")? {
            let name = text(option.name, "an option's name")?;
            let value = text(option.value, "an option's value")?;
            pairs.push((name.into(), value.into()));
        }
    }
    Options::new(pairs, known)
}
