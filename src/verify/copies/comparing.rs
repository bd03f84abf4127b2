//! Comparing two inputs: on their servers where that can be done, and as often as a lag needs.

use super::comparer::Comparer;
use super::filter_doubt;
use super::outcome::TableDiff;
use super::queries::{Origin, require_two_tables};
use super::remote::Remote;
use crate::error::{Error, Result};
use crate::source::Input;

impl Comparer {
    /// Lists the rows that are missing, extra, doubled or changed in the second copy.
    pub fn compare<'a, 'b>(&self, first: impl Into<Input<'a>>, second: impl Into<Input<'b>>) -> Result<TableDiff> {
        let first = first.into();
        let second = second.into();
        if let Some(changes) = &self.changes {
            return self.compare_log(changes, first, second);
        }
        if !self.has_own_sql() {
            require_two_tables(&first, &second)?;
        }
        self.compare_inputs(first, second)
    }

    pub(super) fn compare_inputs(&self, first: Input, second: Input) -> Result<TableDiff> {
        let first = self.origin_of(first, 0)?;
        let second = self.origin_of(second, 1)?;
        let mut comparer = self.clone();
        comparer.named.computed = [first.computed_columns.clone(), second.computed_columns.clone()];
        let compare = || comparer.compare_once(&first, &second).map_err(|error| self.with_own_remedy(error));
        let diff = match self.lag {
            Some(lag) => self.settle(lag, compare, |time| {
                if first.database().is_some() { first.pause(time) } else { second.pause(time) }
            })?,
            None => compare()?,
        };

        filter_doubt::require_proof(&diff, [first.dialect(), second.dialect()])?;
        Ok(self.conclude(diff))
    }

    /// A server's refusal comes with the remedy for a URL that names no table.
    fn with_own_remedy(&self, error: Error) -> Error {
        let options =
            [("--first-query", &self.first_query), ("--second-query", &self.second_query), ("--where", &self.filter)];
        let given = Vec::from_iter(options.iter().filter(|(_, sql)| sql.is_some()).map(|&(name, _)| name));
        if given.is_empty() {
            return error;
        }
        error.if_refused(&format!("check the SQL of {}", given.join(" and ")))
    }

    fn compare_once(&self, first: &Origin, second: &Origin) -> Result<TableDiff> {
        let mut note = None;
        if let (Some(ours), Some(theirs), false) = (first.database(), second.database(), self.reads_rows) {
            match self.compare_on_servers(ours, theirs)? {
                Remote::Compared(diff) => return Ok(*diff),
                Remote::NeedsRows(reason) => note = reason.map(|reason| format!("every row was read, since {reason}")),
            }
        }
        let views = [first.view.clone(), second.view.clone()];
        let mut diff = self.compare_locally([&first.replay()?, &second.replay()?], views)?;
        diff.notes.extend(note);
        Ok(diff)
    }
}
