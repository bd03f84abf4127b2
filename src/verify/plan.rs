//! Choosing how a verdict is reached. Nothing here reads a row.
//!
//! A seal can check only a query's base. So each plan names the table that is checked as the base, and says whether a
//! result is then compared with the answer that follows from it.

use super::base::{Mapping, derived_name};
use crate::column::{Request, same_name};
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

/// What a table is that has no witness beside it.
pub(super) enum Role {
    /// It is the result of a query that is its own base.
    Query,
    /// It is the base, and not the answer.
    Base,
    /// It has the base's columns by name, and the answer's too.
    BaseAndAnswer,
    /// It is the answer, whose columns repeat those of the base.
    AnswerWithBase(Mapping),
    /// It is the answer, and lacks some of the base.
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
    /// The stream's exact totals, which show the counts that never met a NULL.
    pub sealed: &'c Synopsis,
}

impl Columns<'_> {
    pub fn role_of(&self, header: &[String]) -> Role {
        let base = self.shape.requests();
        let has_all = |requests: &[Request]| match_names(header, requests).iter().all(Option::is_some);
        let has_base = has_all(&base);
        let has_derived = derived_name(self.shape, self.derivation, header).is_some();
        if has_base && has_all(self.answer) && (has_derived || self.answer.len() >= base.len()) {
            return Role::BaseAndAnswer;
        }
        // Columns without known names are taken by their places, where only averages tell the answer from its base.
        let fits_by_place = self.shape.beyond.derivation.is_none() && (header.is_empty() || header.len() >= base.len());
        if !has_derived && (has_base || fits_by_place) {
            return Role::Base;
        }

        let columns = Vec::from_iter((0..base.len()).map(|output| self.answer_column_for(output)));
        let found = columns.iter().flatten().count();
        let lacks_only_count = self.derivation.lists_rows() && found == self.answer.len() && found + 1 == base.len();
        if found == base.len() || lacks_only_count {
            return Role::AnswerWithBase(Mapping { requests: self.answer.into(), columns });
        }
        Role::Answer
    }

    /// The answer's column that repeats one of the base's.
    fn answer_column_for(&self, output: usize) -> Option<usize> {
        let repeats_it = |own: usize| self.have_same_values(own, output);
        self.derivation.columns.iter().position(|column| column.base.is_some_and(repeats_it))
    }

    fn have_same_values(&self, first: usize, second: usize) -> bool {
        if first == second || (self.counts_rows(first) && self.counts_rows(second)) {
            return true;
        }
        let call_of = |output: usize| self.shape.outputs[output].names.iter().find(|name| name.contains('('));
        call_of(first).zip(call_of(second)).is_some_and(|(first, second)| same_name(first, second))
    }

    /// A count that met no NULL in the whole stream is the count of rows in every group.
    fn counts_rows(&self, output: usize) -> bool {
        let (_, aggregates) = self.shape.positions();
        let Some(aggregate) = aggregates.iter().position(|&own| own == output) else { return false };
        let is_sum = self.shape.outputs[output].role == query::Role::Aggregate(Function::Sum);
        !is_sum && self.sealed.totals[aggregate].sum == self.sealed.tuples.into()
    }
}
