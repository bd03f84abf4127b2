//! What must happen to each wrong group or row, whatever the engine.

use std::collections::BTreeMap;

use super::target::{Target, in_words};
use crate::column::Value;
use crate::error::counted;
use crate::verify::verdict::{Fault, WrongGroup};

/// How many rows a table has for one key.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Rows {
    Exactly(u64),
    /// One or more.
    Some,
    /// Two or more.
    Several,
}

/// What a table has for one key.
pub(super) struct Holding {
    pub key: Vec<Value>,
    pub rows: Rows,
    /// The sum of each aggregate's column. It is empty where there are no rows.
    pub sums: Vec<Value>,
}

/// New values for some columns, which are given by their positions in the target.
pub(super) type Assignments = Vec<(usize, Value)>;

pub(super) enum Action {
    /// Adds copies of a row.
    Add {
        row: Vec<Value>,
        copies: u64,
    },
    /// Removes every row of the key.
    Remove(Removal),
    Revise(Revision),
    Adjust(Adjustment),
}

/// Why a key's rows go. That decides whether their columns outside the query may go with them.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Removal {
    /// They should never have been there, and nor should anything in them.
    Invented,
    /// A row that is added may be their true form.
    MayBeChanged,
    /// Their sums are all 0 or NULL, so they may be there for the sake of another column.
    ClaimsNothing,
}

/// Keeps some of the key's rows, with their other columns, and sets their wrong ones.
pub(super) struct Revision {
    pub keep: u64,
    /// Whether the rows are known to be one row, loaded several times.
    pub are_copies: bool,
    pub assignments: Assignments,
    /// The true row.
    pub row: Vec<Value>,
}

/// Mends a group whose rows add up to the wrong totals. The seal cannot tell which row is at fault, so all of them
/// stay, and the difference is added beside them.
pub(super) struct Adjustment {
    /// The sums that are truly NULL, which no added row could bring about.
    pub nulls: Assignments,
    /// The keys and the differences, unless the NULLs are all that is wrong.
    pub difference: Option<Vec<Value>>,
    /// The same mend for a group that has just one row, or is cut down to one.
    pub as_one_row: Revision,
}

pub(super) struct Edit {
    pub key: Vec<Value>,
    /// The rows that the key has beforehand.
    pub rows: Rows,
    pub action: Action,
}

impl Edit {
    /// Whether some of its rows are removed and others kept.
    pub fn trims(&self) -> bool {
        matches!(&self.action, Action::Revise(revision) if self.rows != Rows::Exactly(revision.keep))
    }
}

#[derive(Default)]
pub(super) struct Plan {
    pub before: Vec<Holding>,
    pub edits: Vec<Edit>,
    pub after: Vec<Holding>,
}

impl Plan {
    /// `counts` has the number of the table's rows for each group, where a server has told.
    pub fn new(target: &Target, groups: &[WrongGroup], counts: Option<&[u64]>) -> Self {
        let mut plan = Self::default();
        if target.lists_rows {
            plan.mend_rows(groups, &target.identifiers);
            return plan;
        }
        for (at, group) in groups.iter().enumerate() {
            plan.mend_totals(group, rows_of(target, group, counts.map(|counts| counts[at])));
        }
        plan
    }

    fn mend_totals(&mut self, group: &WrongGroup, rows: Rows) {
        let key = &group.key;
        let claimed = if rows == Rows::Exactly(0) { None } else { group.claimed.as_deref() };
        self.before.push(Holding { key: key.clone(), rows, sums: claimed.unwrap_or_default().into() });
        self.after.push(match &group.actual {
            Some(actual) => Holding { key: key.clone(), rows: Rows::Some, sums: actual.clone() },
            None => Holding { key: key.clone(), rows: Rows::Exactly(0), sums: Vec::new() },
        });
        let action = match (claimed, &group.actual) {
            (Some(claimed), None) if claimed.iter().all(|sum| sum.units().0 == 0) => {
                Action::Remove(Removal::ClaimsNothing)
            }
            (_, None) => Action::Remove(Removal::Invented),
            (None, Some(actual)) => Action::Add { row: [&key[..], actual].concat(), copies: 1 },
            (Some(claimed), Some(actual)) if group.fault == Fault::Repeated => {
                Action::Revise(Revision { are_copies: is_multiple(claimed, actual), ..single_row(key, actual) })
            }
            (Some(claimed), Some(actual)) if rows == Rows::Exactly(1) => {
                let mut revision = single_row(key, actual);
                revision.assignments.retain(|(at, value)| claimed[at - key.len()] != *value);
                Action::Revise(revision)
            }
            (Some(claimed), Some(actual)) => Action::Adjust(adjustment(key, claimed, actual)),
        };
        self.edits.push(Edit { key: key.clone(), rows, action });
    }

    fn mend_rows(&mut self, groups: &[WrongGroup], identifiers: &[usize]) {
        let mut by_identity: BTreeMap<Vec<&Value>, Vec<Copies>> = BTreeMap::new();
        for group in groups {
            let copies = Copies { row: &group.key, present: count_in(&group.claimed), due: count_in(&group.actual) };
            self.before.push(Holding { key: group.key.clone(), rows: Rows::Exactly(copies.present), sums: Vec::new() });
            self.after.push(Holding { key: group.key.clone(), rows: Rows::Exactly(copies.due), sums: Vec::new() });
            by_identity.entry(identifiers.iter().map(|&at| &group.key[at]).collect()).or_default().push(copies);
        }
        for alike in by_identity.values() {
            match &alike[..] {
                [wrong, right] | [right, wrong] if !identifiers.is_empty() && wrong.due == 0 && right.lack() > 0 => {
                    self.change_row(wrong, right);
                }
                _ => {
                    let is_any_missing = alike.iter().any(|copies| copies.lack() > 0);
                    let removal = if is_any_missing { Removal::MayBeChanged } else { Removal::Invented };
                    for copies in alike {
                        self.count_row(copies, removal);
                    }
                }
            }
        }
    }

    /// Turns the wrong form of a row into the right one.
    fn change_row(&mut self, wrong: &Copies, right: &Copies) {
        let keep = wrong.present.min(right.lack());
        let assignments = right.row.iter().cloned().enumerate().filter(|(at, value)| wrong.row[*at] != *value);
        let revision = Revision { keep, are_copies: true, assignments: assignments.collect(), row: right.row.into() };
        self.edits.push(wrong.edit(Action::Revise(revision)));
        if right.lack() > keep {
            self.edits.push(right.edit(Action::Add { row: right.row.into(), copies: right.lack() - keep }));
        }
    }

    /// Gives a row its true number of copies.
    fn count_row(&mut self, copies: &Copies, removal: Removal) {
        let row = copies.row.to_vec();
        self.edits.push(copies.edit(match copies.due {
            0 => Action::Remove(removal),
            due if due > copies.present => Action::Add { row, copies: copies.lack() },
            keep => Action::Revise(Revision { keep, are_copies: true, assignments: Vec::new(), row }),
        }));
    }

    /// Whether any statement may make a row from the seal alone.
    fn adds_rows(&self) -> bool {
        self.edits.iter().any(|edit| matches!(edit.action, Action::Add { .. } | Action::Adjust(_)))
    }

    /// What the user should know before running it. `unknown` has the columns for which the seal has no values.
    pub fn warnings(&self, target: &Target, unknown: &[&str]) -> Vec<String> {
        let mut warnings = Vec::new();
        let is_spread = |edit: &&Edit| matches!(edit.action, Action::Adjust(_)) && edit.rows == Rows::Several;
        let spread = self.edits.iter().filter(is_spread).count() as u64;
        if spread > 0 {
            warnings.push(format!(
                "the seal cannot tell which of a group's rows is wrong, so for {} only the totals become right",
                counted(spread, "group")
            ));
        }
        if self.adds_rows() && !unknown.is_empty() {
            warnings.push(format!(
                "in new rows, the columns {} get their defaults: {}",
                target.wording().unchecked,
                in_words(unknown)
            ));
        }
        let removes_rows = self.edits.iter().any(|edit| matches!(edit.action, Action::Remove(Removal::Invented)));
        if removes_rows && !unknown.is_empty() {
            warnings.push(format!("invented rows are removed whole, with their values of {}", in_words(unknown)));
        }
        warnings
    }
}

/// How often a table has one row, and how often it should.
struct Copies<'g> {
    row: &'g [Value],
    present: u64,
    due: u64,
}

impl Copies<'_> {
    fn lack(&self) -> u64 {
        self.due.saturating_sub(self.present)
    }

    fn edit(&self, action: Action) -> Edit {
        Edit { key: self.row.into(), rows: Rows::Exactly(self.present), action }
    }
}

fn count_in(aggregates: &Option<Vec<Value>>) -> u64 {
    match aggregates.as_deref() {
        Some(&[Value::Integer(count), ..]) => u64::try_from(count).unwrap_or(0),
        _ => 0,
    }
}

fn rows_of(target: &Target, group: &WrongGroup, count: Option<u64>) -> Rows {
    match (group.fault, count) {
        (Fault::Missing, _) => Rows::Exactly(0),
        (Fault::Repeated, _) => Rows::Several,
        (Fault::Invented, _) => Rows::Some,
        _ if !target.is_summed => Rows::Exactly(1),
        // Without keys, even an empty table has a row of sums.
        (_, Some(0)) if group.key.is_empty() => Rows::Exactly(0),
        (_, Some(1)) => Rows::Exactly(1),
        (_, Some(_)) => Rows::Several,
        (_, None) => Rows::Some,
    }
}

fn single_row(key: &[Value], actual: &[Value]) -> Revision {
    let assignments = (key.len()..).zip(actual.iter().cloned()).collect();
    Revision { keep: 1, are_copies: false, assignments, row: [key, actual].concat() }
}

/// Whether the claim is what some number of copies of the true row add up to.
fn is_multiple(claimed: &[Value], actual: &[Value]) -> bool {
    let pairs =
        Vec::from_iter(claimed.iter().zip(actual).map(|(claimed, actual)| (claimed.units().0, actual.units().0)));
    let factor = pairs.iter().find_map(|&(claimed, actual)| claimed.checked_div(actual)).unwrap_or(2);
    factor > 1 && pairs.iter().all(|&(claimed, actual)| actual.checked_mul(factor) == Some(claimed))
}

fn adjustment(key: &[Value], claimed: &[Value], actual: &[Value]) -> Adjustment {
    let mut nulls = Vec::new();
    let mut difference = key.to_vec();
    let mut needs_row = false;
    for (claimed, actual) in claimed.iter().zip(actual) {
        match (claimed, actual) {
            _ if claimed == actual => {}
            (_, Value::Null) => nulls.push((difference.len(), Value::Null)),
            _ => needs_row = true,
        }
        let units = actual.units().0.saturating_sub(claimed.units().0);
        difference.push(match *actual {
            Value::Null => Value::Null,
            Value::Decimal(_, scale) => Value::Decimal(units, scale),
            _ => Value::Integer(units),
        });
    }
    let difference = if needs_row { Some(difference) } else { None };
    Adjustment { nulls, difference, as_one_row: single_row(key, actual) }
}
