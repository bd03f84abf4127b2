//! Options as names and values, so that new ones need no new function or field.

use std::ffi::c_char;
use std::str::FromStr;

use super::boundary::{array, text};
use crate::batch::{duration, instant};
use crate::error::{Error, Result, quoted};
use crate::seal::{Sealer, Verifier};

/// One of the command line's options, without its dashes: {"repair", "100"}. A switch takes "true" or "false".
#[repr(C)]
pub struct flowseal_option {
    pub name: *const c_char,
    pub value: *const c_char,
}

fn parsed<T: FromStr<Err: std::fmt::Display>>(value: &str) -> Result<T> {
    value.parse().map_err(|cause| Error::usage(format!("cannot read {}: {cause}", quoted(value))))
}

fn unknown() -> Error {
    Error::usage("there is no such option; flowseal.h lists them")
}

pub(super) fn for_sealing<'a>(sealer: Sealer<'a>, name: &str, value: &str) -> Result<Sealer<'a>> {
    Ok(match name {
        "query" => sealer.query(value),
        "scheme" => sealer.scheme(value.parse()?),
        "kernel" => sealer.kernel(value.parse()?),
        "repetitions" => sealer.repetitions(parsed(value)?),
        "tolerate" => sealer.tolerate(parsed(value)?),
        "tolerate-about" => sealer.tolerate_about(parsed(value)?),
        "delta" => sealer.delta(parsed(value)?),
        "estimate-errors" => sealer.estimate_errors(parsed(value)?),
        "repair" => sealer.repair(parsed(value)?),
        "every" => sealer.every(duration(value)?),
        "keep" => sealer.keep(parsed(value)?),
        "time" => sealer.time(value),
        "max-memory" => sealer.max_memory(parsed(value)?),
        _ => return Err(unknown()),
    })
}

pub(super) fn for_verifying<'s>(verifier: Verifier<'s>, name: &str, value: &str) -> Result<Verifier<'s>> {
    Ok(match name {
        "query" => verifier.query(parsed::<std::num::NonZero<usize>>(value)?.get() - 1),
        "additive" => verifier.additive(parsed(value)?),
        "device" => verifier.device(value.parse()?),
        "threads" => verifier.threads(parsed(value)?),
        "from" => verifier.from(instant(value)?),
        "to" => verifier.to(instant(value)?),
        "last" => verifier.last(duration(value)?),
        _ => return Err(unknown()),
    })
}

pub(super) unsafe fn apply<B>(
    builder: B,
    (options, count): (*const flowseal_option, usize),
    set: impl Fn(B, &str, &str) -> Result<B>,
) -> Result<B> {
    // SAFETY: see the module.
    unsafe {
        array(options, count, "options")?.iter().try_fold(builder, |builder, option| {
            let name = text(option.name, "an option's name")?;
            set(builder, name, text(option.value, "an option's value")?).map_err(|error| error.at(quoted(name)))
        })
    }
}
