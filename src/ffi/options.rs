//! Options as C gives them.

use std::ffi::c_char;

use super::boundary::{array, text};
use crate::error::Result;

/// One of the command line's options, without its dashes: {"repair", "100"}. A switch takes "true" or "false".
#[repr(C)]
pub struct flowseal_option {
    pub name: *const c_char,
    pub value: *const c_char,
}

pub(super) unsafe fn apply<B>(
    builder: B,
    (options, count): (*const flowseal_option, usize),
    set: impl Fn(B, &str, &str) -> Result<B>,
) -> Result<B> {
    // SAFETY: see the module.
    unsafe {
        array(options, count, "options")?.iter().try_fold(builder, |builder, option| {
            set(builder, text(option.name, "an option's name")?, text(option.value, "an option's value")?)
        })
    }
}
