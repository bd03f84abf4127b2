//! Comparing two inputs: on their servers where that can be done, and as often as a lag needs.

use super::comparer::Comparer;
use super::outcome::{Change, TableDiff};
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
        let mut diff = match self.lag {
            Some(lag) => self.settle(lag, compare, |time| {
                if first.database().is_some() { first.pause(time) } else { second.pause(time) }
            })?,
            None => compare()?,
        };

        let dialects =
            [first.database().map(|(_, own)| own.dialect()), second.database().map(|(_, own)| own.dialect())];
        let lacks_rows = diff.differences.iter().any(|row| matches!(row.change, Change::Missing | Change::Extra));
        if self.filter.is_some() && dialects[0] != dialects[1] && lacks_rows {
            diff.notes.push("each side has applied --where by its own engine's rules, such as its collation".into());
        }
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
