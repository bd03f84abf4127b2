//! The statements for each edit, and the checks that keep them from losing anything.

use super::catalog::Event;
use super::table::{Ignoring, NewRow, Table};
use crate::column::Value;
use crate::error::{Result, printable, quoted};
use crate::verify::statements::check::{CLAIMS_NOTHING, Check, NOT_AS_VERIFIED};
use crate::verify::statements::plan::{Action, Adjustment, Assignments, Edit, Plan, Removal, Revision, Rows};

/// The start of an `INSERT`, and the values of its row.
struct Insertion {
    into: String,
    values: String,
}

/// Statements are gathered by their kind. Deletions run first and insertions last, so that a unique value is free by
/// the time that it is needed.
pub(crate) struct Writer<'t> {
    table: &'t Table,
    pub checks: Vec<Check>,
    deletions: Vec<String>,
    updates: Vec<String>,
    insertions: Vec<String>,
    /// The missing rows, and the start of the statements that add them.
    new_rows: Vec<NewRow>,
    into: String,
    /// The most rows that the statements themselves update or delete: so many, and those that these queries count.
    known_reach: i128,
    counted_reach: Vec<String>,
}

impl<'t> Writer<'t> {
    /// The statements and checks for a whole plan. It refuses a trigger or rule that would destroy data.
    pub fn of(table: &'t Table, plan: &Plan) -> Result<Self> {
        let mut writer = Self {
            table,
            checks: plan.before.iter().map(|holding| table.check_holding(holding, NOT_AS_VERIFIED)).collect(),
            deletions: Vec::new(),
            updates: Vec::new(),
            insertions: Vec::new(),
            new_rows: Vec::new(),
            into: String::new(),
            known_reach: 0,
            counted_reach: Vec::new(),
        };
        for edit in &plan.edits {
            writer.write(edit)?;
        }
        writer.refuse_reactions()?;
        Ok(writer)
    }

    fn refuse_reactions(&self) -> Result<()> {
        let events = self.events();
        let reactions = self.table.catalog.iter().flat_map(|catalog| &catalog.reactions);
        let mut destructive = reactions.filter(|reaction| reaction.is_destructive);
        match destructive.find(|reaction| events.iter().any(|&event| reaction.follows(event))) {
            Some(reaction) => Err(self.table.target.refusal(format!(
                "its {} {} may overwrite or remove data that {} cannot restore; disable that while you mend, or mend \
                 the table by hand",
                reaction.kind,
                quoted(&reaction.name),
                self.table.target.wording().source
            ))),
            None => Ok(()),
        }
    }

    fn write(&mut self, edit: &Edit) -> Result<()> {
        match &edit.action {
            Action::Add { row, copies } => self.add(row, *copies)?,
            Action::Remove(removal) => self.remove(edit, *removal),
            Action::Revise(revision) => self.revise(edit, revision)?,
            Action::Adjust(adjustment) => self.adjust(edit, adjustment)?,
        }
        Ok(())
    }

    /// The kinds of statement that have been written.
    pub fn events(&self) -> Vec<Event> {
        let counts = [
            (Event::Delete, self.deletions.len()),
            (Event::Update, self.updates.len()),
            (Event::Insert, self.insertions.len() + self.new_rows.len()),
        ];
        counts.into_iter().filter(|&(_, count)| count > 0).map(|(event, _)| event).collect()
    }

    /// The most rows that the statements themselves update or delete, as SQL.
    pub fn most_rows(&self) -> String {
        if self.counted_reach.is_empty() {
            return self.known_reach.to_string();
        }
        format!("{} + (SELECT SUM(n) FROM unnest(ARRAY[{}]) AS n)", self.known_reach, self.counted_reach.join(", "))
    }

    pub fn into_statements(self) -> Vec<String> {
        let mut statements = [self.deletions, self.updates].concat();
        statements.extend(self.table.spelling.insertions(&self.into, &self.new_rows));
        statements.extend(self.insertions);
        statements
    }

    fn add(&mut self, row: &[Value], copies: u64) -> Result<()> {
        let Insertion { into, values } = self.new_row(row)?;
        self.into = into;
        self.new_rows.push(NewRow { values, copies });
        Ok(())
    }

    fn remove(&mut self, edit: &Edit, removal: Removal) {
        match removal {
            Removal::Invented => {}
            Removal::MayBeChanged => {
                self.check_bare(edit, Ignoring::Nothing, &self.table.target.wording().may_be_changed())
            }
            Removal::ClaimsNothing => self.check_bare(edit, Ignoring::StampsAndTime, CLAIMS_NOTHING),
        }
        self.delete(edit, &self.table.condition(&edit.key), "");
        self.reach(edit);
    }

    fn revise(&mut self, edit: &Edit, revision: &Revision) -> Result<()> {
        if edit.trims() {
            let ignoring = Ignoring::among(revision.are_copies);
            if let Some(others) = self.table.other_values(ignoring) {
                self.check_others(
                    edit,
                    format!("COUNT(DISTINCT {others}) <= 1"),
                    &self.table.target.wording().copies_differ(),
                );
            }
            let surplus = self.table.spelling.surplus(self.table, edit, revision.keep, ignoring);
            self.delete(edit, &surplus.condition, &surplus.ending);
        }
        self.reach(edit);
        if revision.assignments.is_empty() {
            self.known_reach -= i128::from(revision.keep);
            return Ok(());
        }
        self.update(edit, &revision.assignments, &self.table.condition(&edit.key))
    }

    /// Without a catalog, the statements find out for themselves whether the group has one row or several.
    fn adjust(&mut self, edit: &Edit, adjustment: &Adjustment) -> Result<()> {
        let condition = self.table.condition(&edit.key);
        let count = self.count_of(edit);
        if !adjustment.nulls.is_empty() {
            self.update(edit, &adjustment.nulls, &condition)?;
            self.reach(edit);
        }
        let Some(difference) = &adjustment.difference else { return Ok(()) };
        let Insertion { into, values } = self.new_row(difference)?;
        if edit.rows == Rows::Several {
            self.insertions.push(format!("{into} VALUES ({values}){}", self.addition_on_conflict()));
        } else {
            self.update(edit, &adjustment.as_one_row.assignments, &format!("{condition} AND {count} = 1"))?;
            self.insertions.push(format!("{into} SELECT {values} WHERE {count} > 1"));
        }
        self.known_reach += 1;
        Ok(())
    }

    /// Where a unique key leaves no room for a row of differences, they are added to the row that has its place.
    fn addition_on_conflict(&self) -> String {
        let target = &self.table.target;
        let is_given = |column: &String| target.keys().contains(column) || target.is_clock(column);
        let mut unique_keys = self.table.catalog.iter().flat_map(|catalog| &catalog.unique_keys);
        let Some(unique) = unique_keys.find(|key| key.iter().all(is_given)) else { return String::new() };
        let stored = target.aggregates().iter().filter(|column| !self.table.column_is(column, |own| own.is_generated));
        self.table.spelling.addition_on_conflict(self.table, unique, &Vec::from_iter(stored))
    }

    fn new_row(&self, row: &[Value]) -> Result<Insertion> {
        let target = &self.table.target;
        let mut given = Vec::from_iter(target.columns.iter().cloned().zip(row.iter().cloned()));
        given.extend(target.time_of_new_rows(self.table.columns().map(|column| &column.name[..]))?);
        given.retain(|(column, _)| !self.table.column_is(column, |column| column.is_generated));
        let is_given = |wanted: &str| given.iter().any(|(column, _)| column == wanted);
        if let Some(column) = self.table.other_columns().find(|column| column.is_required && !is_given(&column.name)) {
            return Err(target.refusal(format!(
                "{} needs a new row, and {} has no value for its column {}; give that a default, or add the row \
                 by hand",
                target.describe(&row[..target.key_count]),
                target.wording().source,
                quoted(&column.name)
            )));
        }
        let columns = target.listed(given.iter().map(|(column, _)| column));
        let mut into = format!("INSERT INTO {} ({columns})", target.table);
        let gives_identity = self.table.columns().any(|column| column.is_always_identity && is_given(&column.name));
        if gives_identity || self.table.catalog.is_none() {
            into += " OVERRIDING SYSTEM VALUE";
        }
        let values = Vec::from_iter(given.iter().map(|(column, value)| self.table.literal(column, value)));
        Ok(Insertion { into, values: values.join(", ") })
    }

    fn update(&mut self, edit: &Edit, assignments: &Assignments, condition: &str) -> Result<()> {
        let target = &self.table.target;
        let wrong = Vec::from_iter(assignments.iter().map(|(at, _)| &target.columns[*at]));
        let mut settings = Vec::new();
        for (&column, (_, value)) in wrong.iter().zip(assignments) {
            // A generated column comes right with those that it is computed from.
            if !self.table.column_is(column, |column| column.is_generated) {
                settings.push(format!("{} = {}", self.table.name(column), self.table.literal(column, value)));
            }
        }
        let identity = wrong.iter().find(|column| self.table.column_is(column, |column| column.is_always_identity));
        let only_generated = if settings.is_empty() { wrong.first() } else { None };
        if let Some(column) = identity.or(only_generated) {
            return Err(target.refusal(format!(
                "{} is wrong in {}, which the server generates; check that column's definition",
                target.describe(&edit.key),
                quoted(column)
            )));
        }
        // A time that was checked stays as it is.
        let is_checked = |name: &String| target.columns.contains(name) || target.is_clock(name);
        for column in self.table.columns().filter(|column| column.is_set_on_update) {
            if is_checked(&column.name) && !wrong.contains(&&column.name) {
                settings.push(format!("{0} = {0}", self.table.name(&column.name)));
            }
        }
        self.check_children(edit, condition, |referenced| wrong.contains(&referenced));
        self.updates.push(format!("UPDATE {} SET {} WHERE {condition}", target.table, settings.join(", ")));
        Ok(())
    }

    fn delete(&mut self, edit: &Edit, condition: &str, ending: &str) {
        self.check_children(edit, condition, |_| true);
        self.deletions.push(format!("DELETE FROM {} WHERE {condition}{ending}", self.table.target.table));
    }

    /// No row may refer to a value that goes: a foreign key would delete it, change it or fail.
    fn check_children(&mut self, edit: &Edit, condition: &str, goes: impl Fn(&String) -> bool) {
        let target = &self.table.target;
        let foreign_keys = self.table.catalog.iter().flat_map(|catalog| &catalog.foreign_keys);
        for key in foreign_keys.filter(|key| key.columns.iter().any(&goes)) {
            let parents = format!("SELECT {} FROM {} WHERE {condition}", target.listed(&key.columns), target.table);
            let children = format!("{} WHERE ({}) IN ({parents})", key.child, target.listed(&key.child_columns));
            let complaint = format!(
                "rows of {} refer to it, and {} cannot restore them; move or remove those first",
                printable(&key.child),
                target.wording().source
            );
            self.checks.push(Check::new("COUNT(*) = 0", children, target.describe(&edit.key), complaint));
        }
    }

    /// The key's rows may have nothing outside the query.
    fn check_bare(&mut self, edit: &Edit, ignoring: Ignoring, complaint: &str) {
        if let Some(others) = self.table.other_values(ignoring) {
            self.check_others(edit, format!("COUNT({others}) = 0"), complaint);
        }
    }

    fn check_others(&mut self, edit: &Edit, test: String, complaint: &str) {
        let subject = self.table.target.describe(&edit.key);
        self.checks.push(Check::new(test, self.table.aliased_rows_of(&edit.key), subject, complaint));
    }

    /// Notes that each of the key's rows is updated or deleted.
    fn reach(&mut self, edit: &Edit) {
        match edit.rows {
            Rows::Exactly(count) => self.known_reach += i128::from(count),
            _ => self.counted_reach.push(self.count_of(edit)),
        }
    }

    fn count_of(&self, edit: &Edit) -> String {
        format!("(SELECT COUNT(*) FROM {})", self.table.rows_of(&edit.key))
    }
}
