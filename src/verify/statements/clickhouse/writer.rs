//! The ClickHouse statements for each edit, and the checks that keep them from losing anything.
//!
//! A mutation can neither tell two equal rows apart nor set a column of a key. Such rows are deleted and inserted
//! again. If they have columns outside the query, they wait in a spare table meanwhile.

use std::collections::HashSet;

use super::catalog::{Column, Merging, UNREPEATABLE_CALL, naming};
use super::table::{Table, name};
use super::types::datum;
use crate::column::Value;
use crate::error::{Error, Result, quoted};
use crate::verify::statements::check::{CLAIMS_NOTHING, Check};
use crate::verify::statements::plan::{Action, Adjustment, Assignments, Edit, Removal, Revision, Rows};
use crate::verify::statements::target::in_words;

/// A row that is made from the seal alone.
pub(super) struct NewRow {
    /// Each column with its value.
    pub values: Vec<(String, Value)>,
    pub copies: u64,
}

impl NewRow {
    /// Its values, as the format `Values` reads them.
    pub fn data(&self, table: &Table) -> String {
        let spelt = |(column, value): &(String, Value)| match table.column(column) {
            Some(column) => column.kind.datum(value),
            None => datum(value),
        };
        Vec::from_iter(self.values.iter().map(spelt)).join(", ")
    }
}

/// What is to be done, in the order in which it must be.
#[derive(Default)]
pub(super) struct Changes {
    pub checks: Vec<Check>,
    /// Queries for the rows that wait in the spare table, with their true values.
    pub spared: Vec<String>,
    /// What follows `ALTER TABLE name`.
    pub mutations: Vec<String>,
    pub new_rows: Vec<NewRow>,
}

pub(super) struct Writer<'t> {
    table: &'t Table,
    changes: Changes,
    /// The merge conditions of the rows that are inserted.
    taken: HashSet<String>,
    /// Whether some statement is safe only if the table has no columns outside the query.
    needs_all_columns: bool,
}

impl<'t> Writer<'t> {
    pub fn changes(table: &'t Table, edits: &[Edit]) -> Result<Changes> {
        let mut writer = Self { table, changes: Changes::default(), taken: HashSet::new(), needs_all_columns: false };
        for edit in edits {
            match &edit.action {
                Action::Add { row, copies } => writer.add(edit, row, *copies)?,
                Action::Remove(removal) => writer.remove(edit, *removal)?,
                Action::Revise(revision) => writer.revise(edit, revision)?,
                Action::Adjust(adjustment) => writer.adjust(edit, adjustment)?,
            }
        }
        if writer.needs_all_columns && table.catalog.is_none() {
            // An `EPHEMERAL` column stands for whatever has been computed from it.
            let columns = format!(
                "system.columns WHERE {} AND (default_kind IN ('', 'DEFAULT', 'EPHEMERAL') \
                 OR default_kind = 'MATERIALIZED' AND match(default_expression, '{UNREPEATABLE_CALL}'))",
                naming(&table.target, "table")
            );
            let wording = table.target.wording();
            let complaint = format!("columns {} would be lost; {}", wording.unchecked, wording.if_no_catalog);
            let test = format!("COUNT(*) <= {}", table.target.columns.len());
            writer.changes.checks.push(Check::new(test, columns, String::new(), complaint));
        }
        Ok(writer.changes)
    }

    fn add(&mut self, edit: &Edit, row: &[Value], copies: u64) -> Result<()> {
        self.require_stored(edit, row)?;
        self.require_room(edit, row, copies, "0")?;
        self.insert(edit, row, copies)
    }

    fn remove(&mut self, edit: &Edit, removal: Removal) -> Result<()> {
        let table = self.table;
        let has_content = |column: &Column| {
            !column.is_stamp && !table.target.is_clock(&column.name) && !table.steers_merges(&column.name)
        };
        match removal {
            Removal::Invented => {}
            Removal::MayBeChanged if table.other_columns().next().is_some() => {
                return Err(self.refusal(edit, &table.target.wording().may_be_changed()));
            }
            Removal::ClaimsNothing if table.other_columns().any(has_content) => {
                return Err(self.refusal(edit, CLAIMS_NOTHING));
            }
            _ => self.needs_all_columns = true,
        }
        self.delete(edit)?;
        Ok(())
    }

    fn revise(&mut self, edit: &Edit, revision: &Revision) -> Result<()> {
        self.require_stored(edit, &revision.row)?;
        let columns = &self.table.target.columns;
        if !edit.trims() && revision.assignments.iter().all(|(at, _)| self.table.can_update(&columns[*at])) {
            return self.update(edit, &revision.assignments);
        }
        self.rebuild(edit, revision, edit.trims())
    }

    fn adjust(&mut self, edit: &Edit, adjustment: &Adjustment) -> Result<()> {
        let revision = &adjustment.as_one_row;
        self.require_stored(edit, &revision.row)?;
        if self.table.catalog.is_none() {
            let complaint = "a group has several rows; give repair the URL of the server";
            self.check(edit, &Rows::Exactly(1).test(), self.table.rows_of(&edit.key), complaint);
            return self.update(edit, &revision.assignments);
        }
        if adjustment.difference.as_ref().is_some_and(|row| !self.can_add_difference(row)) {
            return self.rebuild(edit, revision, true);
        }
        if !adjustment.nulls.is_empty() {
            self.update(edit, &adjustment.nulls)?;
        }
        let Some(difference) = &adjustment.difference else { return Ok(()) };
        self.require_room(edit, difference, 1, &self.table.condition(&edit.key))?;
        self.insert(edit, difference, 1)
    }

    /// Whether a row of differences can be stored, and leaves every other column right when it is merged.
    fn can_add_difference(&self, row: &[Value]) -> bool {
        let Some(catalog) = &self.table.catalog else { return false };
        let aggregates = Vec::from_iter(self.table.target.aggregates().iter().filter_map(|name| catalog.column(name)));
        if !aggregates.iter().zip(&row[self.table.target.key_count..]).all(|(column, value)| column.kind.holds(value)) {
            return false;
        }
        let is_unharmed =
            |column: &Column| column.is_key || (!column.has_default && (catalog.sums(column) || column.kind.is_state));
        catalog.merging == Merging::Keeps
            || (aggregates.iter().all(|column| catalog.sums(column)) && self.table.other_columns().all(is_unharmed))
    }

    /// Deletes the key's rows, and inserts those that are kept again, with their true values.
    fn rebuild(&mut self, edit: &Edit, revision: &Revision, trims: bool) -> Result<()> {
        let table = self.table;
        if trims {
            self.require_alike(edit, revision.are_copies)?;
        }
        let deleted = self.delete(edit)?;
        self.require_room(edit, &revision.row, revision.keep, &deleted)?;
        if table.other_columns().next().is_none() {
            self.needs_all_columns = true;
            return self.insert(edit, &revision.row, revision.keep);
        }

        let mut selected = Vec::new();
        for column in table.stored_columns() {
            match revision.assignments.iter().find(|(at, _)| table.target.columns[*at] == column.name) {
                Some(_) if column.kind.is_state && !table.is_current() => {
                    let reason = "this ClickHouse is too old to set an aggregate's state and keep the other columns";
                    return Err(self.refusal(edit, &format!("{reason}; mend it by hand")));
                }
                Some((_, value)) => selected.push(column.kind.expression(value)),
                None => selected.push(name(&column.name)),
            }
        }
        let mut query = format!("SELECT {} FROM {}", selected.join(", "), table.rows_of(&edit.key));
        let stamps = Vec::from_iter(table.other_columns().filter(|column| column.is_stamp).map(|column| &column.name));
        if !stamps.is_empty() {
            query += &format!(" ORDER BY {}", table.target.listed(stamps));
        }
        self.changes.spared.push(format!("{query} LIMIT {}", revision.keep));
        Ok(())
    }

    /// Rows can be dropped in favour of one only if it has all that they have.
    fn require_alike(&mut self, edit: &Edit, are_copies: bool) -> Result<()> {
        let table = self.table;
        let is_part_of_total =
            |column: &&Column| !column.is_key && (column.kind.is_number() || column.kind.is_aggregate());
        let are_parts = table.merging().adds_up() || (table.target.is_summed && !are_copies);
        if are_parts && let Some(column) = table.other_columns().find(is_part_of_total) {
            let remedy =
                if table.merging().adds_up() { "run OPTIMIZE TABLE … FINAL first" } else { "mend it by hand" };
            let reason = format!("its rows would have to become one, and lose their parts of {}", quoted(&column.name));
            return Err(self.refusal(edit, &format!("{reason}; {remedy}")));
        }
        let matters = |column: &&Column| !(are_copies && column.is_stamp) || table.target.is_clock(&column.name);
        let others = table.target.listed(table.other_columns().filter(matters).map(|column| &column.name));
        if !others.is_empty() {
            let test = format!("uniqExact(toString(tuple({others}))) <= 1");
            self.check(edit, &test, table.rows_of(&edit.key), &table.target.wording().copies_differ());
        }
        Ok(())
    }

    /// Refuses a true row that the table would not give back.
    fn require_stored(&self, edit: &Edit, row: &[Value]) -> Result<()> {
        let target = &self.table.target;
        for (column, value) in target.columns.iter().zip(row) {
            self.require_exact(edit, column, value)?;
        }
        let sums = &row[target.key_count..];
        if self.table.merging() == Merging::Sums && !sums.is_empty() && sums.iter().all(|sum| sum.units().0 == 0) {
            return Err(
                self.refusal(edit, "the true sums are all 0, and a SummingMergeTree drops such a row; add a count")
            );
        }
        Ok(())
    }

    fn require_exact(&self, edit: &Edit, column: &str, value: &Value) -> Result<()> {
        match self.table.column(column) {
            Some(column) if !column.is_generated && !column.kind.holds(value) => Err(self.refusal(
                edit,
                &format!(
                    "{} is {}, to which flowseal cannot write {value} exactly; change that column's type",
                    quoted(&column.name),
                    quoted(&column.kind.name)
                ),
            )),
            _ => Ok(()),
        }
    }

    /// An inserted row may be merged with no rows but those that pass the condition `own`.
    fn require_room(&mut self, edit: &Edit, row: &[Value], copies: u64, own: &str) -> Result<()> {
        let Some(catalog) = self.table.catalog.as_ref().filter(|catalog| catalog.merging != Merging::Keeps) else {
            return Ok(());
        };
        let complaint = format!(
            "the {} would merge its row with others of the same {}; {}",
            catalog.engine,
            in_words(&catalog.sorting_key),
            self.table.target.wording().if_merging
        );
        let neighbours = self.table.merge_condition(row);
        if copies > 1 || !self.taken.insert(neighbours.clone()) {
            return Err(self.refusal(edit, &complaint));
        }
        let rows = format!("{} WHERE {neighbours} AND NOT ifNull({own}, 0)", self.table.target.table);
        // A state and the row that cancels it make way for a new state.
        let test = match catalog.arguments.first() {
            Some(sign) if catalog.merging == Merging::Collapses => format!("sum({}) = 0", name(sign)),
            _ => Rows::Exactly(0).test(),
        };
        self.check(edit, &test, rows, &complaint);
        Ok(())
    }

    fn insert(&mut self, edit: &Edit, row: &[Value], copies: u64) -> Result<()> {
        let table = self.table;
        let mut values = Vec::from_iter(table.target.columns.iter().cloned().zip(row.iter().cloned()));
        if let Some((clock, start)) = table.target.time_of_new_rows(table.stored_columns().map(|own| &own.name[..]))? {
            self.require_exact(edit, &clock, &start)?;
            values.push((clock, start));
        }
        if table.merging() == Merging::Collapses
            && let Some(sign) = table.other_columns().find(|column| table.steers_merges(&column.name))
        {
            values.push((sign.name.clone(), Value::Integer(1)));
        }
        values.retain(|(column, _)| !table.column(column).is_some_and(|column| column.is_generated));
        self.changes.new_rows.push(NewRow { values, copies });
        Ok(())
    }

    fn update(&mut self, edit: &Edit, assignments: &Assignments) -> Result<()> {
        let table = self.table;
        let mut settings = Vec::new();
        for (at, value) in assignments {
            let column = &table.target.columns[*at];
            // A generated column comes right with those that it is computed from.
            if !table.column(column).is_some_and(|column| column.is_generated) {
                settings.push(format!("{} = {}", name(column), table.expression(column, value)));
            }
        }
        if settings.is_empty() {
            return Err(self.refusal(edit, "only columns that the server generates are wrong; check their definitions"));
        }
        self.mutate(edit, format!("UPDATE {} WHERE {}", settings.join(", "), table.condition(&edit.key)))
    }

    /// Gives the condition for the rows that are deleted.
    fn delete(&mut self, edit: &Edit) -> Result<String> {
        let table = self.table;
        let mut condition = table.condition(&edit.key);
        if table.has_hidden_rows() {
            // Older versions of the row go with it, or one of them would take its place.
            let test = format!("countIf(NOT ifNull({condition}, 0)) = 0");
            condition = table.merge_condition(&edit.key);
            let remedy = table.target.wording().if_versioned;
            let complaint = format!("its older versions cannot be told from other rows; {remedy}");
            self.check(edit, &test, table.rows_where(&condition), &complaint);
        }
        self.mutate(edit, format!("DELETE WHERE {condition}"))?;
        Ok(condition)
    }

    fn mutate(&mut self, edit: &Edit, mutation: String) -> Result<()> {
        if let Some(catalog) = &self.table.catalog
            && catalog.engine.ends_with("Log")
        {
            return Err(
                self.refusal(edit, &format!("the engine {} cannot change a row; load it again", catalog.engine))
            );
        }
        self.changes.mutations.push(mutation);
        Ok(())
    }

    fn check(&mut self, edit: &Edit, test: &str, rows: String, complaint: &str) {
        self.changes.checks.push(Check::new(test, rows, self.table.target.describe(&edit.key), complaint));
    }

    fn refusal(&self, edit: &Edit, reason: &str) -> Error {
        self.table.target.refusal(format!("for {}, {reason}", self.table.target.describe(&edit.key)))
    }
}
