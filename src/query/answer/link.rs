//! One pass of a compiled derivation: the columns that it computes from each row, and where they go.

use crate::column::{ColumnType, SqlType, TextKind};
use crate::query::eval::plan::Plan;
use crate::query::shape::derivation::{Direction, Fold, Limit};

/// Where a value lies among the columns that a link computes.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub value: usize,
    /// The least and the greatest that an engine may have. Both are `value` if it is certain.
    pub ends: [usize; 2],
    pub kind: ColumnType,
    pub(super) sql_type: SqlType,
    /// Whether it is a float that was computed, and so may differ in its last digits.
    pub is_rounded: bool,
    /// The column that says whether an engine may have something outside those bounds.
    pub unsettled: Option<usize>,
    /// Whether it is the constant NULL, which has any type.
    pub(super) is_null: bool,
    /// The key of the base that it is.
    pub(super) base_key: Option<usize>,
    /// Whether it is a whole number that PostgreSQL has as `numeric`.
    pub(super) is_numeric: bool,
    /// Whether it is a count or a sum, and so at least a `bigint`.
    pub(super) is_total: bool,
    /// Whether it is computed from a `percent_rank` or a `cume_dist`, in an engine that may round those.
    pub(super) is_of_relative_rank: bool,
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
            sql_type: SqlType::Unknown,
            is_rounded: false,
            unsettled: None,
            is_null: false,
            base_key: None,
            is_numeric: false,
            is_total: false,
            is_of_relative_rank: false,
            is_keyed: false,
            text_kind: TextKind::Plain,
        }
    }

    pub(super) fn has_bounds(&self) -> bool {
        self.ends != [self.value; 2]
    }

    /// Whether engines may round it differently.
    pub fn is_approximate(&self) -> bool {
        self.has_bounds() || self.is_rounded
    }

    pub fn is_exact(&self) -> bool {
        !self.is_approximate() && self.unsettled.is_none()
    }

    /// The same value, once so many columns stand before its link's.
    pub(super) fn after(self, columns: usize) -> Self {
        Self {
            value: self.value + columns,
            ends: self.ends.map(|end| end + columns),
            unsettled: self.unsettled.map(|flag| flag + columns),
            ..self
        }
    }
}

pub(crate) struct GroupingSet {
    pub keys: Vec<usize>,
    /// Whether a sorted witness has each of its groups in one run.
    pub comes_in_runs: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Folding {
    pub fold: Fold,
    pub column: usize,
    /// The column that a choice goes by.
    pub by: Option<usize>,
}

/// Gives the keys, the folds and the set's number.
pub(crate) struct Grouping {
    pub keys: Vec<usize>,
    pub sets: Vec<GroupingSet>,
    /// The first is the sum of the rows' weights.
    pub folds: Vec<Folding>,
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

/// Keeps some of its columns, sorted, for a later stage.
pub(crate) struct Spooling {
    pub columns: Vec<usize>,
    pub order: Vec<(usize, Direction)>,
    pub repeats: Option<usize>,
}

pub(crate) enum Outlet {
    Groups(Grouping),
    Rows(Listing),
    Spool(Spooling),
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
    /// The column that says whether an engine may have something outside a row's bounds, where the outlet cannot hand
    /// that on beside each value.
    pub unsettled: Option<usize>,
    pub outlet: Outlet,
}
