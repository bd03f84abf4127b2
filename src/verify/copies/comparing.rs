//! Comparing two inputs: on their servers where that can be done, and as often as a lag needs.

use super::comparer::Comparer;
use super::filter_doubt;
use super::outcome::TableDiff;
use super::queries::{Origin, require_two_tables};
use super::remote::Remote;
use crate::error::Result;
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
        let compare = || self.compare_once(&first, &second);
        let diff = match self.lag {
            Some(lag) => self.settle(lag, compare, |time| {
                if first.database().is_some() { first.pause(time) } else { second.pause(time) }
            })?,
            None => compare()?,
        };

        filter_doubt::require_proof(&diff, first.database().is_none() && second.database().is_none())?;
        Ok(self.conclude(diff))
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
