//! How two copies differ.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use crate::column::{Field, Value};
use crate::synopsis::{Count, Cut};

/// What has become of a row of the first copy in the second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// The second lacks it, or has it less often.
    Missing,
    /// Only the second has it.
    Extra,
    /// The second has it more often.
    Doubled,
    /// The second has other values for its identifier.
    Changed,
}

impl std::fmt::Display for Change {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(["missing", "extra", "doubled", "changed"][*self as usize])
    }
}

/// A row in which two copies differ.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RowDifference {
    /// How.
    pub change: Change,
    /// Its values in the first copy, unless it is extra.
    pub first: Option<Vec<Value>>,
    /// Its values in the second, unless it is missing.
    pub second: Option<Vec<Value>>,
    /// How many times it is missing, extra or changed, or how many more times the second has it.
    pub count: u64,
    /// The positions of the columns that have changed.
    pub changed: Vec<usize>,
    /// For `first` and for `second`, the positions of the texts of which a seal recovered only the start.
    pub cut_texts: [Vec<usize>; 2],
}

/// For some rows, the text that each respelt column had.
pub(crate) type Originals = BTreeMap<Vec<Value>, Vec<Option<String>>>;

/// The most examples of one column.
pub(super) const EXAMPLES: usize = 3;

/// A column in which changed rows differ.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ColumnDifference {
    /// Its position among the columns that were compared.
    pub column: usize,
    /// In how many rows. It is unknown where nothing told which row is which.
    pub rows: Option<u64>,
    /// A few of them.
    pub examples: Vec<RowDifference>,
}

/// How two copies of a table differ.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TableDiff {
    /// Whether they have the same columns, and the same rows as often, in any order.
    pub same: bool,
    /// The names of the columns that were compared.
    pub columns: Vec<String>,
    /// The positions of those that tell which row is which.
    pub identifiers: Vec<usize>,
    /// The rows of each.
    pub rows: [u64; 2],
    /// In the order of their identifiers.
    pub differences: Vec<RowDifference>,
    /// Whether those are all.
    pub is_complete: bool,
    /// How many rows are in one copy more often than in the other; a changed row counts twice.
    pub count: Option<Count>,
    /// The columns in which rows have changed, with the most rows first.
    pub by_column: Vec<ColumnDifference>,
    /// Whether the counts of those are scaled up from a sample.
    pub is_sampled: bool,
    /// The rows that each server sent, where they hashed the others themselves.
    pub fetched: Option<[u64; 2]>,
    /// The condition that chose the rows.
    pub filter: Option<String>,
    /// Each column that may differ, and by how much.
    pub tolerances: Vec<(String, String)>,
    /// The most that the chance can be of different copies being called the same.
    pub bound: f64,
    /// Why `same` proves less than it says, as in [`Verdict::caveats`](crate::Verdict::caveats).
    pub caveats: Vec<String>,
    /// How they were read, and what was not compared.
    pub notes: Vec<String>,
    /// What `differences` were made from, and each side's columns. Statements that mend a copy need them.
    pub(crate) uneven: Vec<Uneven>,
    pub(crate) fields: Vec<[Field; 2]>,
    pub(crate) originals: Originals,
    pub(crate) has_lone_columns: bool,
}

impl TableDiff {
    pub(super) fn identity_of(&self, row: &[Value]) -> Vec<Value> {
        self.identifiers.iter().map(|&at| row[at].clone()).collect()
    }
}

/// A value, or the start of a text and what tells it from others that start alike.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Known {
    value: Value,
    cut: Option<Cut>,
}

/// A row that one copy has more often than the other.
#[derive(Clone, Debug)]
pub(crate) struct Uneven {
    row: Vec<Known>,
    /// How often each copy has it.
    pub counts: [u64; 2],
}

impl Uneven {
    pub(super) fn new(values: Vec<Value>, cuts: &[Cut], counts: [u64; 2]) -> Self {
        let mut row = Vec::from_iter(values.into_iter().map(|value| Known { value, cut: None }));
        cuts.iter().for_each(|&cut| row[cut.column].cut = Some(cut));
        Self { row, counts }
    }

    pub fn values(&self) -> Vec<Value> {
        self.row.iter().map(|known| known.value.clone()).collect()
    }
}

impl RowDifference {
    /// Its values in the first copy, or else in the second.
    pub(super) fn values(&self) -> &[Value] {
        self.first.as_deref().or(self.second.as_deref()).unwrap_or_default()
    }

    pub(super) fn changed_from(first: Vec<Value>, second: Vec<Value>) -> Self {
        let [first, second] = [first, second].map(|values| Uneven::new(values, &[], [0; 2]).row);
        Self::new(Change::Changed, 1, [Some(&first), Some(&second)])
    }

    fn new(change: Change, count: u64, sides: [Option<&[Known]>; 2]) -> Self {
        let changed = match sides {
            [Some(first), Some(second)] => (0..first.len()).filter(|&at| first[at] != second[at]).collect(),
            _ => Vec::new(),
        };
        let [first, second] = sides.map(|side| side.map(|row| row.iter().map(|known| known.value.clone()).collect()));
        let cut_texts = sides.map(|side| side.into_iter().flatten().filter_map(|own| Some(own.cut?.column)).collect());
        Self { change, first, second, count, changed, cut_texts }
    }
}

/// Rows that only one copy has are paired by their identifiers.
pub(super) fn classify(mut rows: Vec<Uneven>, identifiers: &[usize]) -> Vec<RowDifference> {
    let identity = |own: &Uneven| Vec::from_iter(identifiers.iter().map(|&at| own.row[at].clone()));
    rows.sort_by_cached_key(|own| (identity(own), own.row.clone()));
    let mut differences = Vec::new();
    for alike in rows.chunk_by_mut(|a, b| !identifiers.is_empty() && identity(a) == identity(b)) {
        while let (Some(old), Some(new)) = (
            alike.iter().position(|own| own.counts[0] > own.counts[1]),
            alike.iter().position(|own| own.counts[0] == 0 && own.counts[1] > 0),
        ) {
            let count = (alike[old].counts[0] - alike[old].counts[1]).min(alike[new].counts[1]);
            alike[old].counts[0] -= count;
            alike[new].counts[1] -= count;
            differences.push(RowDifference::new(
                Change::Changed,
                count,
                [Some(&alike[old].row), Some(&alike[new].row)],
            ));
        }
        for &Uneven { ref row, counts: [first, second] } in &*alike {
            let row = Some(&row[..]);
            let (change, sides) = match first.cmp(&second) {
                Ordering::Equal => continue,
                Ordering::Greater => (Change::Missing, [row, None]),
                Ordering::Less if first == 0 => (Change::Extra, [None, row]),
                Ordering::Less => (Change::Doubled, [row, row]),
            };
            differences.push(RowDifference::new(change, first.abs_diff(second), sides));
        }
    }
    differences
}
