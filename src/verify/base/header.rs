//! What the names of a result's columns say it is.

use crate::column::{NameIndex, Request};
use crate::error::{Error, Result, printable, quoted};
use crate::query::{Derivation, Shape, Statement, hidden_name};
use crate::source::{Purpose, Replay, match_names};
use crate::synopsis::HiddenId;
use crate::verify::verifier::Verifier;

/// The names in the first of a result's parts that has any columns. Each is empty in a table without a header.
pub(in crate::verify) fn header(result: &Replay, requests: &[Request]) -> Result<Vec<String>> {
    for part in result.inputs() {
        let names = part.open(Purpose::Result(requests))?.names();
        if !names.is_empty() {
            return Ok(names);
        }
    }
    Ok(Vec::new())
}

/// The first of a header's names that is a column of the answer, and none of the base.
pub(in crate::verify) fn derived_name<'n>(
    shape: &Shape,
    derivation: &Derivation,
    names: &'n [String],
) -> Option<&'n String> {
    let of_answer = NameIndex::of(derivation.columns.iter().flat_map(|column| &column.names));
    let of_base = NameIndex::of(shape.outputs.iter().flat_map(|output| &output.names));
    names.iter().find(|name| of_answer.has(name) && !of_base.has(name))
}

impl Verifier<'_> {
    /// The query that the user named, or else the only one whose base or answer has just this result's columns.
    pub(in crate::verify) fn choose_query(&self, result: &Replay) -> Result<usize> {
        if let Some(query) = self.named_query()? {
            return Ok(query);
        }
        let count = self.seal.body.shapes.len();
        let mut fitting = Vec::new();
        for query in 0..count {
            if self.fits(query, result)? {
                fitting.push(query);
            }
        }
        match fitting[..] {
            [query] => Ok(query),
            _ => Err(Error::usage(format!(
                "the header of {} does not tell which query it answers; give --query 1 to {count}",
                result.name
            ))),
        }
    }

    fn fits(&self, query: usize, result: &Replay) -> Result<bool> {
        let shape = self.shape(query);
        let base = shape.requests();
        let names = header(result, &base)?;
        let hidden = self.hidden_columns_of(query, result)?.len();
        let has_just = |requests: &[Request]| {
            names.len() == requests.len() + hidden && match_names(&names, requests).iter().all(Option::is_some)
        };
        if has_just(&base) || shape.rewritten.is_none() {
            return Ok(has_just(&base));
        }
        // Only the names of these requests matter.
        let columns = Statement::derivation(shape)?.columns;
        let answer = columns.into_iter().map(|column| Request { names: column.names, ..base[0].clone() });
        Ok(has_just(&Vec::from_iter(answer)))
    }

    /// The hidden sums that a result has as columns. One without a header has all that a witness may need, or none.
    pub(in crate::verify) fn hidden_columns_of(&self, query: usize, result: &Replay) -> Result<Vec<HiddenId>> {
        let wanted = &self.seal.hidden_columns[query];
        if wanted.is_empty() {
            return Ok(Vec::new());
        }
        let shape = self.shape(query);
        let names = header(result, &shape.requests())?;
        if names.iter().all(String::is_empty) {
            let has_all = names.len() == shape.outputs.len() + wanted.len();
            return Ok(if has_all { wanted.clone() } else { Vec::new() });
        }
        let names = NameIndex::of(names);
        Ok(wanted.iter().copied().filter(|&id| names.has(&hidden_name(id))).collect())
    }
}

pub(in crate::verify) fn needs_witness(result: &str, witness_sql: &str) -> Error {
    Error::usage(format!(
        "{result} can be verified only beside its witness; have the server run this too, and give its result with \
         --witness: {}",
        printable(witness_sql)
    ))
}

/// Work on the base alone must refuse a column of the answer, which it would leave unchecked.
pub(in crate::verify) fn refuse_derived(result: &Replay, shape: &Shape) -> Result<()> {
    let Some(sql) = &shape.rewritten else { return Ok(()) };
    let names = header(result, &shape.requests())?;
    let Some(name) = derived_name(shape, &Statement::derivation(shape)?, &names) else { return Ok(()) };
    Err(Error::input(format!(
        "{} has {}, which is verified only through its sums; ask the server for: {}",
        result.name,
        quoted(name),
        printable(sql)
    )))
}
