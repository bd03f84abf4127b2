//! Whether a result whose rows are right also has them in the order that its query asks for.
//!
//! Keys that the result shows are checked on the result alone. Only if those leave ties do the other keys matter, and
//! their values come from the answer that the witness gives.

mod pass;
mod ways;

use pass::{Course, follow};
use ways::{KeyWays, Servers};

use super::base::require_no_coded_order;
use super::deriving::Deriving;
use super::verdict::Verdict;
use super::verifier::Verifier;
use crate::column::{ColumnType, Request, TextKind};
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::query::{Ordering, SortKey, Statement};
use crate::source::Replay;

/// The caveat of a pass under `--any-order`.
pub(super) const UNCHECKED_ORDER: &str = "its order was not checked (--any-order)";

struct OrderCheck<'o> {
    deriving: &'o Deriving<'o>,
    result: &'o Replay<'o>,
    ordering: Ordering,
}

fn undecided(why: String) -> Error {
    Error::new(ErrorKind::Undecided, format!("undecided: the rows are right, but {why}, or add --any-order"))
}

/// For a verdict that has passed so far. Without a result there is no order to check.
pub(super) fn check_order(deriving: &Deriving, verdict: &mut Verdict) -> Result<()> {
    let Some(result) = deriving.result else { return Ok(()) };
    let ordering = Ordering::of(deriving.shape(), deriving.derivation)?;
    OrderCheck { deriving, result, ordering }.run(verdict)
}

/// For a base that has passed. It has an order to keep only if it is the query's own result.
pub(super) fn check_order_of_base(verifier: &Verifier, base: &Replay, verdict: &mut Verdict) -> Result<()> {
    let query = verdict.query;
    let shape = verifier.shape(query);
    if shape.rewritten.is_some() {
        return Ok(());
    }
    let derivation = &Statement::derivation(shape)?;
    check_order(
        &Deriving { verifier, query, derivation, witness: base, mapping: None, result: Some(base), composed: None },
        verdict,
    )
}

impl OrderCheck<'_> {
    fn run(&self, verdict: &mut Verdict) -> Result<()> {
        if self.ordering.is_empty() {
            return Ok(());
        }
        if self.deriving.verifier.any_order {
            verdict.caveats.push(UNCHECKED_ORDER.into());
            return Ok(());
        }
        let mut course = self.follow_shown_keys()?;
        if course.fault.is_none() && course.has_ties && self.ordering.shown_keys().len() < self.ordering.keys.len() {
            let attempt = self.deriving.judge_in_order()?;
            course.meanings.extend(attempt.verdict.meanings);
            course.has_ties = attempt.outcome.has_ties;
            if !attempt.verdict.ok {
                course.fault = attempt.verdict.reasons.last().cloned();
            }
        }
        match (course.fault, &self.ordering.unknown) {
            (Some(fault), _) => self.condemn(fault, verdict),
            (None, Some(key)) if course.has_ties => Err(undecided(format!(
                "their order depends on {}, which the seal does not have; select it too",
                quoted(key)
            ))),
            (None, _) => {
                course.meanings.retain(|meaning| !verdict.meanings.contains(meaning));
                verdict.meanings.extend(course.meanings);
                Ok(())
            }
        }
    }

    /// Most results are in the plainest order, so the other ways to sort are tried only if that fails.
    fn follow_shown_keys(&self) -> Result<Course> {
        let Deriving { verifier, query, .. } = *self.deriving;
        let shape = self.deriving.shape();
        let requests = if shape.rewritten.is_none() { shape.requests() } else { self.deriving.answer_requests()? };
        let servers = Servers {
            collation: verifier.known_collation(query)?,
            may_hold_numbers_as_text: !shape.dialect.traits().is_engine,
        };
        let with = |tries_all: bool| {
            let ways = |key| {
                if self.may_be_enum(key, &requests) {
                    return Ok(KeyWays::of_enum(key));
                }
                KeyWays::of(key, &requests, &servers, tries_all)
            };
            let keys = self.ordering.shown_keys().iter().map(ways).collect::<Result<Vec<_>>>()?;
            follow(self.result, &requests, &keys, &verifier.workers)
        };
        let mut course = with(false)?;
        if course.fault.is_some() {
            course = with(true)?;
        }
        match course.doubt {
            Some(doubt) => Err(undecided(doubt)),
            None => Ok(course),
        }
    }

    /// Whether a key is an enum of the input's, or is text that the answer may have taken from one.
    fn may_be_enum(&self, key: &SortKey, requests: &[Request]) -> bool {
        let shape = self.deriving.shape();
        let Some(column) = key.column else { return false };
        if !shape.reads_enum || requests[column].kind != ColumnType::Text {
            return false;
        }
        let (base_keys, _) = shape.positions();
        let output = self.deriving.derivation.columns[column].base;
        let base_key = base_keys.iter().position(|&own| Some(own) == output);
        base_key.is_none_or(|base_key| shape.key_kinds.get(base_key) == Some(&TextKind::Ranked))
    }

    /// Whether this key of the base may decide the order.
    fn may_sort_by(&self, base_key: usize) -> bool {
        let (base_keys, _) = self.deriving.shape().positions();
        self.ordering.keys.iter().any(|key| match key.column {
            Some(column) => self.deriving.derivation.columns[column].base == base_keys.get(base_key).copied(),
            None => true,
        })
    }

    fn condemn(&self, fault: String, verdict: &mut Verdict) -> Result<()> {
        require_no_coded_order(self.deriving.verifier.seal, self.deriving.query, |key| self.may_sort_by(key))?;
        if self.result.inputs().len() > 1 {
            return Err(undecided(format!("{fault}, and a folder's parts may not be in order; give them as one file")));
        }
        verdict.only_order = verdict.exact;
        verdict.ok = false;
        verdict.exact = false;
        verdict.is_of_witness = false;
        verdict.reasons.push(format!("the order is not that of ORDER BY: {fault}"));
        verdict.notes.push("if the order does not matter, add --any-order".into());
        Ok(())
    }
}
