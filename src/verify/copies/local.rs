//! Comparing two copies whose rows are at hand.

use std::collections::BTreeMap;

use super::columns::pairs::{Pair, Shared};
use super::comparer::Comparer;
use super::outcome::{RowDifference, TableDiff, Uneven, classify};
use super::rows::join::{Join, Joined};
use super::rows::search::{self, Found};
use super::rows::sides::Sides;
use super::rows::table::{Table, View};
use super::summary;
use super::tolerance::{Amount, Tolerance};
use crate::column::find_name;
use crate::error::{Error, Result, counted, quoted};
use crate::simd::P;
use crate::source::Replay;
use crate::synopsis::Count;
use crate::verify::rates::require_known_rates;

/// A longer list of differences is hard to take in without a summary.
const LONGEST_PLAIN_LIST: usize = 20;

/// The position of a column that an option names, by either side's name for it.
pub(super) fn position_among(pairs: &[Pair], name: &str) -> Option<usize> {
    let find = |side: usize| find_name(pairs.iter().map(|pair| &pair.fields[side].name[..]), name).first().copied();
    find(0).or_else(|| find(1))
}

fn not_shared(option: &str, name: &str) -> Error {
    Error::usage(format!("--{option} names {}, which is not a column of both tables", quoted(name)))
}

/// The rows that a join has left over, if it has listed them all.
fn fetch_unmatched(sides: &Sides, joined: &mut Joined) -> Result<Option<Vec<Uneven>>> {
    if (0..2).any(|side| joined.counts[side] > joined.unmatched[side].len() as u64) {
        return Ok(None);
    }
    let mut counts = BTreeMap::new();
    for (side, unmatched) in joined.unmatched.iter_mut().enumerate() {
        unmatched.sort_by_key(|row| row.number);
        let numbers = Vec::from_iter(unmatched.iter().map(|row| row.number));
        for (values, row) in sides.fetch(side, &numbers)?.into_iter().zip(unmatched) {
            counts.entry(values).or_insert([u64::from(row.has_twin); 2])[side] += 1;
        }
    }
    Ok(Some(counts.into_iter().map(|(values, counts)| Uneven::new(values, &[], counts)).collect()))
}

/// A column that lies within its tolerance has not changed.
fn excuse(row: &mut RowDifference, tolerances: &[(usize, Tolerance)]) {
    let (Some(first), Some(second)) = (&row.first, &row.second) else { return };
    for (column, tolerance) in tolerances {
        if tolerance.allows(Amount::of(&first[*column]), Amount::of(&second[*column])) {
            row.changed.retain(|changed| changed != column);
        }
    }
}

impl Comparer {
    pub(super) fn shared_by(&self, tables: &[Table; 2]) -> Result<Shared> {
        Shared::of([&tables[0].fields, &tables[1].fields], [&tables[0].input.name, &tables[1].input.name], &self.named)
    }

    /// One of many tables has these identifiers only if it has them all, and otherwise its `primary_key`.
    pub(super) fn identifiers_among(&self, pairs: &[Pair]) -> Result<Vec<usize>> {
        let positions = |names: &[String]| -> Result<Vec<usize>> {
            names.iter().map(|name| position_among(pairs, name).ok_or_else(|| not_shared("id", name))).collect()
        };
        match positions(&self.identifiers) {
            Ok(given) if !given.is_empty() => Ok(given),
            _ if self.named.are_optional => Ok(positions(&self.primary_key).unwrap_or_default()),
            given => given,
        }
    }

    fn tolerances_among(&self, pairs: &[Pair], identifiers: &[usize]) -> Result<Vec<(usize, Tolerance)>> {
        let mut tolerances: Vec<(usize, Tolerance)> = Vec::new();
        for tolerance in &self.tolerances {
            let name = quoted(&tolerance.column);
            match position_among(pairs, &tolerance.column) {
                None if self.named.are_optional => {}
                None => return Err(not_shared("within", &tolerance.column)),
                Some(column) if identifiers.contains(&column) => {
                    return Err(Error::usage(format!(
                        "--id and --within both name {name}; a row's identifier must be equal"
                    )));
                }
                Some(column) if tolerances.iter().any(|&(own, _)| own == column) => {
                    return Err(Error::usage(format!("--within names {name} twice; keep one")));
                }
                Some(column) => {
                    tolerance.require_fit(&pairs[column])?;
                    tolerances.push((column, tolerance.clone()));
                }
            }
        }
        Ok(tolerances)
    }

    /// Fills in the rows that differ, if they are few enough to list.
    fn list(&self, diff: &mut TableDiff, found: Found, tolerances: &[(usize, Tolerance)]) {
        diff.count = Some(found.count);
        let Some(uneven) = found.rows else { return };
        let mut differences = classify(uneven.clone(), &diff.identifiers);
        if differences.len() > self.most {
            return;
        }
        differences.iter_mut().for_each(|row| excuse(row, tolerances));
        diff.by_column = summary::of_list(&differences);
        diff.differences = differences;
        diff.uneven = uneven;
        diff.is_complete = true;
    }

    fn find_differences(&self, diff: &mut TableDiff, sides: &Sides, tolerances: &[(usize, Tolerance)]) -> Result<()> {
        if sides.both[0].product == sides.both[1].product && diff.rows[0] == diff.rows[1] {
            self.list(diff, Found { rows: Some(Vec::new()), count: Count::exactly(0) }, tolerances);
        } else if tolerances.is_empty() {
            self.list(diff, search::find(sides, self.most)?, tolerances);
            let is_most_of_both = 2 * diff.differences.len() as u64 >= diff.rows[0] + diff.rows[1];
            let lacks_pairs = diff.identifiers.is_empty() && diff.differences.len() > LONGEST_PLAIN_LIST;
            if !diff.is_complete || (lacks_pairs && is_most_of_both) {
                summary::add_to(diff, sides)?;
            }
        } else {
            let mut joined = Join::of_all(sides, &diff.identifiers, tolerances, self.most).run()?;
            let count = Count::exactly(joined.counts.iter().sum());
            self.list(diff, Found { rows: fetch_unmatched(sides, &mut joined)?, count }, tolerances);
            if !diff.is_complete {
                diff.by_column = summary::of_join(sides, &joined)?;
            }
        }
        Ok(())
    }

    pub(super) fn compare_locally(&self, inputs: [&Replay; 2], [first, second]: [View; 2]) -> Result<TableDiff> {
        let tables = [Table::open(inputs[0], 0, first)?, Table::open(inputs[1], 1, second)?];
        let Shared { pairs, lone, passed_over } = self.shared_by(&tables)?;
        let identifiers = self.identifiers_among(&pairs)?;
        self.tolerances_among(&pairs, &identifiers)?;
        let sides = Sides::read(&tables, pairs, &self.workers)?;
        // Reading may have given a column another type.
        let tolerances = self.tolerances_among(&sides.pairs, &identifiers)?;
        for (input, side) in inputs.iter().zip(&sides.both) {
            require_known_rates(&input.name, &side.account)?;
        }

        let rows = sides.rows();
        let columns = Vec::from_iter(sides.pairs.iter().map(|pair| pair.name().to_owned()));
        // A join compares the hash of the exact columns, and that of each other one.
        let hashes = (rows[0] + rows[1]).max(1) as f64 * (1 + 2 * tolerances.len()) as f64;
        let mut diff = TableDiff {
            tolerances: tolerances
                .iter()
                .map(|(column, own)| (columns[*column].clone(), own.spelling.clone()))
                .collect(),
            fields: sides.pairs.iter().map(|pair| pair.fields.clone()).collect(),
            filter: self.filter.clone(),
            bound: (hashes / P as f64).min(1.0),
            has_lone_columns: !lone.is_empty(),
            notes: [lone, passed_over].concat(),
            columns,
            identifiers,
            rows,
            ..TableDiff::default()
        };
        diff.notes
            .extend(sides.both.iter().flat_map(|side| [&side.account.notes[..], &side.account.warnings].concat()));
        self.find_differences(&mut diff, &sides, &tolerances)?;
        diff.originals = sides.originals.into_inner().unwrap_or_default();
        diff.same = diff.is_complete && diff.differences.is_empty() && !diff.has_lone_columns;
        Ok(diff)
    }

    /// Adds what the first line and the notes must say of any comparison.
    pub(super) fn conclude(&self, mut diff: TableDiff) -> TableDiff {
        if !diff.is_complete {
            let most = counted(self.most as u64, "row");
            diff.notes
                .push(format!("the copies differ in more than {most}, so none is listed; raise --most to list them"));
        }
        let caveats =
            diff.tolerances.iter().map(|(column, amount)| format!("{} may differ by {amount}", quoted(column)));
        diff.caveats.extend(Vec::from_iter(caveats));
        diff
    }
}
