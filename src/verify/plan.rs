//! Choosing how a verdict is reached. Nothing here reads a row.
//!
//! A seal can check only a query's base. So each plan names the table that is checked as the base, and says whether a
//! result is then compared with the answer that follows from it.

use std::collections::{HashMap, HashSet};

use super::base::{Mapping, derived_name};
use crate::column::Request;
use crate::query::{self, Derivation, Function, Shape};
use crate::source::match_names;
use crate::synopsis::Synopsis;

#[derive(Debug)]
pub(super) enum Plan {
    /// The seal checks a witness, and there is no result to judge.
    WitnessAlone,
    /// The query is its own base, so the seal checks the result itself.
    Direct,
    /// The seal checks both. The witness settles any zeros and NULLs that the result leaves in doubt.
    DirectBesideWitness,
    /// The seal checks a witness, and the answer that follows from it is compared with the result.
    ThroughWitness,
    /// The seal checks a witness, and the answer that follows from it is only written.
    AnswerAlone,
    /// The result has every column of its base, by name or through a mapping, and so is its own witness.
    OwnWitness(Option<Mapping>),
    /// The result lists rows of the stream, which the seal checks with each counted once.
    Rows(Mapping),
    /// The result does not determine its base.
    NeedsWitness,
}

/// What the user has given.
pub(super) enum Given {
    Witness,
    ResultAndWitness { query_is_base: bool },
    Lone(Role),
}

/// What a table is that has no witness beside it. The examples are for `SELECT k, AVG(v) AS mean … GROUP BY k`.
pub(super) enum Role {
    /// It is the result of a query that is its own base.
    Query,
    /// It is the base, and has nothing else: `k, mean_sum, mean_count`.
    Base,
    /// It has the base's columns by name, and the answer's too: `k, mean, mean_sum, mean_count`.
    BaseAndAnswer,
    /// It is the answer, whose columns repeat those of the base, as the rows of `SELECT *` do.
    AnswerWithBase(Mapping),
    /// It is the answer, and lacks some of the base: `k, mean`.
    Answer,
}

pub(super) fn choose(given: Given, writes_answer: bool) -> Plan {
    match given {
        Given::Witness | Given::Lone(Role::Base) if writes_answer => Plan::AnswerAlone,
        Given::Witness | Given::Lone(Role::Base) => Plan::WitnessAlone,
        Given::ResultAndWitness { query_is_base: true } if !writes_answer => Plan::DirectBesideWitness,
        Given::ResultAndWitness { .. } => Plan::ThroughWitness,
        Given::Lone(Role::Query) if !writes_answer => Plan::Direct,
        Given::Lone(Role::Query | Role::BaseAndAnswer) => Plan::OwnWitness(None),
        Given::Lone(Role::AnswerWithBase(mapping)) if mapping.counts_rows() && !writes_answer => Plan::Rows(mapping),
        Given::Lone(Role::AnswerWithBase(mapping)) => Plan::OwnWitness(Some(mapping)),
        Given::Lone(Role::Answer) => Plan::NeedsWitness,
    }
}

/// What tells the role of a table, for a query that is not its own base.
pub(super) struct Columns<'c> {
    pub shape: &'c Shape,
    pub derivation: &'c Derivation,
    pub answer: &'c [Request],
    /// How many hidden sums the table has as columns.
    pub hidden: usize,
    /// The stream's exact totals, which show the counts that never met a NULL.
    pub sealed: &'c Synopsis,
}

/// What a column of the base holds. Two that hold the same have the same value in every group.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Content<'s> {
    /// It is a count that met no NULL in the whole stream.
    Rows,
    /// It is the aggregate that is written just so.
    Call(&'s str),
    Own(usize),
}

impl Columns<'_> {
    pub fn role_of(&self, header: &[String]) -> Role {
        let base = self.shape.requests();
        let has_all = |requests: &[Request]| match_names(header, requests).iter().all(Option::is_some);
        let has_base = has_all(&base);
        let has_derived = derived_name(self.shape, self.derivation, header).is_some();
        // A witness has all the columns of a narrower answer too, and is not thereby that answer.
        if has_base && has_all(self.answer) && (has_derived || self.answer.len() >= base.len()) {
            return Role::BaseAndAnswer;
        }
        // Columns without known names are taken by their places, where only averages tell the answer from its base.
        let fits_by_place = self.shape.derivation.is_none() && (header.is_empty() || header.len() >= base.len());
        // A further column may be the answer's under another name, and must not pass unchecked.
        let has_more = header.len() > base.len() + self.hidden;
        if !has_derived && !has_more && (has_base || fits_by_place) {
            return Role::Base;
        }

        let columns = self.answer_columns_for_base();
        let found = columns.iter().flatten().count();
        let uses_whole_answer = HashSet::<&usize>::from_iter(columns.iter().flatten()).len() == self.answer.len();
        let lacks_only_count = self.derivation.lists_rows() && uses_whole_answer && found + 1 == base.len();
        if found == base.len() || lacks_only_count {
            return Role::AnswerWithBase(Mapping { requests: self.answer.into(), columns });
        }
        Role::Answer
    }

    /// For each of the base's columns, the first of the answer's that holds the same.
    fn answer_columns_for_base(&self) -> Vec<Option<usize>> {
        let contents = self.contents();
        let mut by_content = HashMap::new();
        for (at, column) in self.derivation.columns.iter().enumerate() {
            if let Some(output) = column.base {
                by_content.entry(contents[output]).or_insert(at);
            }
        }
        contents.iter().map(|content| by_content.get(content).copied()).collect()
    }

    fn contents(&self) -> Vec<Content<'_>> {
        let mut contents = Vec::from_iter((0..self.shape.outputs.len()).map(Content::Own));
        let (_, aggregates) = self.shape.positions();
        for (total, at) in self.sealed.totals.iter().zip(aggregates) {
            let output = &self.shape.outputs[at];
            let is_count = output.role != query::Role::Aggregate(Function::Sum);
            if is_count && total.sum == self.sealed.tuples.into() {
                contents[at] = Content::Rows;
            } else if let Some(call) = output.names.iter().find(|name| name.contains('(')) {
                contents[at] = Content::Call(call);
            }
        }
        contents
    }
}
