//! Comparing two inputs: on their servers where that can be done, and as often as a lag needs.

use super::comparer::Comparer;
use super::filter_doubt;
use super::outcome::TableDiff;
use super::queries::{Origin, require_two_tables};
use super::remote::Remote;
use crate::column::same_name;
use crate::error::{Error, Result, quoted};
use crate::source::{ADDED_KEY, Input};

/// What a user may not expect of the way in which a server's table was read.
fn notes_on(origin: &Origin, diff: &TableDiff, side: usize) -> Vec<String> {
    let Some((input, _)) = origin.database() else { return Vec::new() };
    let mut notes = Vec::new();
    if origin.reading.is_final {
        notes.push(format!("{} was read with FINAL", input.name()));
    }
    for name in &origin.reading.computed_columns {
        let is_compared = diff.fields.iter().any(|fields| fields[side].name == *name);
        if is_compared && !diff.same {
            let name = quoted(name);
            notes.push(format!("{} computes and hides the column {name}; --ignore leaves it out", input.name()));
        }
    }
    notes
}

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
        comparer.named.computed = [&first, &second].map(|side| side.reading.computed_columns.clone());
        let have_added_keys = comparer.named.computed.iter().all(|own| own.iter().any(|name| name == ADDED_KEY));
        let ignores_added_keys = have_added_keys && !self.identifiers.iter().any(|name| same_name(name, ADDED_KEY));
        if ignores_added_keys {
            comparer.named.ignored.push(ADDED_KEY.into());
        }

        let compare = || comparer.compare_once(&first, &second).map_err(|error| self.with_own_remedy(error));
        let mut diff = match self.lag {
            Some(lag) => self.settle(lag, compare, |time| {
                if first.database().is_some() { first.pause(time) } else { second.pause(time) }
            })?,
            None => compare()?,
        };
        if ignores_added_keys {
            diff.notes.push(format!("each server has numbered its own rows in {ADDED_KEY}, so that was left out"));
        }

        let notes = [notes_on(&first, &diff, 0), notes_on(&second, &diff, 1)];
        diff.notes.extend(notes.concat());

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
