//! What the names of a result's columns say it is.

use crate::column::{NameIndex, Request};
use crate::error::{Error, Result, printable, quoted};
use crate::query::{Derivation, Shape, Statement, hidden_name};
use crate::source::{Purpose, Replay};
use crate::synopsis::HiddenId;

pub(super) fn header(result: &Replay, requests: &[Request]) -> Result<Vec<String>> {
    let mut headers =
        result.inputs().into_iter().map(|input| input.open(Purpose::Result(requests)).map(|opened| opened.names()));
    Ok(headers.find(|names| !names.as_ref().is_ok_and(Vec::is_empty)).transpose()?.unwrap_or_default())
}

/// The first of a header's names that is a column of the answer, and none of the base.
pub(super) fn derived_name<'n>(shape: &Shape, derivation: &Derivation, names: &'n [String]) -> Option<&'n String> {
    let of_answer = NameIndex::of(derivation.columns.iter().flat_map(|column| &column.names));
    let of_base = NameIndex::of(shape.outputs.iter().flat_map(|output| &output.names));
    names.iter().find(|name| of_answer.has(name) && !of_base.has(name))
}

/// Those of `wanted` that a result has as columns. One without a header has all of them, or none.
pub(super) fn hidden_columns_in(result: &Replay, shape: &Shape, wanted: &[HiddenId]) -> Result<Vec<HiddenId>> {
    if wanted.is_empty() {
        return Ok(Vec::new());
    }
    let names = header(result, &shape.requests())?;
    if names.iter().all(String::is_empty) {
        return Ok(if names.len() == shape.outputs.len() + wanted.len() { wanted.into() } else { Vec::new() });
    }
    let names = NameIndex::of(names);
    Ok(wanted.iter().copied().filter(|&id| names.has(&hidden_name(id))).collect())
}

pub(super) fn needs_witness(result: &str, witness_sql: &str) -> Error {
    Error::usage(format!(
        "{result} can be verified only beside its witness; have the server run this too, and give its result with --witness: {}",
        printable(witness_sql)
    ))
}

/// For work on the base alone, which would leave such a column unchecked.
pub(super) fn refuse_derived(result: &Replay, shape: &Shape) -> Result<()> {
    let Some(sql) = &shape.rewritten else { return Ok(()) };
    match derived_name(shape, &Statement::derivation(shape)?, &header(result, &shape.requests())?) {
        Some(name) => Err(Error::input(format!(
            "{} has {}, which is verified only through its sums; ask the server for: {}",
            result.name,
            quoted(name),
            printable(sql)
        ))),
        None => Ok(()),
    }
}
