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

pub(super) unsafe fn given((options, count): (*const flowseal_option, usize), known: &[About]) -> Result<Options> {
    // SAFETY: see the module.
    let pairs: Result<_> = unsafe {
        array(options, count, "options")?
            .iter()
            .map(|option| {
                Ok((text(option.name, "an option's name")?.into(), text(option.value, "an option's value")?.into()))
            })
            .collect()
    };
    Options::new(pairs?, known)
}
