//! One pass of a compiled derivation: the columns that it computes from each row, and where they go.

use crate::column::{ColumnType, TextKind};
use crate::query::eval::plan::Plan;
use crate::query::shape::derivation::{Direction, Fold, Limit};

/// Where a value lies among the columns that a link computes.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub value: usize,
    /// The least and the greatest that an engine may have. Both are `value` if it is certain.
    pub ends: [usize; 2],
    pub kind: ColumnType,
    /// Whether it is a float that was computed, and so may differ in its last digits.
    pub is_rounded: bool,
    pub(super) may_be_unsettled: bool,
    /// The key of the base that it is.
    pub(super) base_key: Option<usize>,
    /// Whether it is a whole number that PostgreSQL has as `numeric`.
    pub(super) is_numeric: bool,
    /// Whether it is a count or a sum, and so at least a `bigint`.
    pub(super) is_total: bool,
    /// Whether it is text behind its sort key.
    pub(super) is_keyed: bool,
    pub(super) text_kind: TextKind,
}

impl Place {
    pub(super) fn at(value: usize, kind: ColumnType) -> Self {
        Self {
            value,
            ends: [value; 2],
            kind,
            is_rounded: false,
            may_be_unsettled: false,
            base_key: None,
            is_numeric: false,
            is_total: false,
            is_keyed: false,
            text_kind: TextKind::Plain,
        }
    }

    pub(super) fn has_bounds(&self) -> bool {
        self.ends != [self.value; 2]
    }

    pub fn is_exact(&self) -> bool {
        !self.has_bounds() && !self.is_rounded && !self.may_be_unsettled
    }
}

pub(crate) struct GroupingSet {
    pub keys: Vec<usize>,
    /// Whether a sorted witness has each of its groups in one run.
    pub comes_in_runs: bool,
}

/// Gives the keys, the folds and the set's number.
pub(crate) struct Grouping {
    pub keys: Vec<usize>,
    pub sets: Vec<GroupingSet>,
    /// The first is the sum of the rows' weights.
    pub folds: Vec<(Fold, usize)>,
    pub kinds: Vec<ColumnType>,
    /// Whether a set without keys has its one group even where there are no rows.
    pub totals_nothing: bool,
}

/// Gives its columns as they are.
pub(crate) struct Listing {
    pub outputs: Vec<Place>,
    pub order: Vec<(Place, Direction)>,
    pub repeats: Option<usize>,
    pub limit: Option<Limit>,
}

pub(crate) enum Outlet {
    Groups(Grouping),
    Rows(Listing),
}

/// Computes columns from those of the link before, and hands them to its outlet.
pub(crate) struct Link {
    /// Its keys are the columns.
    pub plan: Plan,
    /// The input's column for each of the plan's requests.
    pub reads: Vec<usize>,
    pub kinds: Vec<ColumnType>,
    /// Where a row passes the filter if it may: the columns that say whether it does here, and whether engines
    /// agree on that.
    pub doubt: Option<[usize; 2]>,
    /// The column that says whether an engine may have something outside a row's bounds.
    pub unsettled: Option<usize>,
    pub outlet: Outlet,
}
