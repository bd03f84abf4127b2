//! The stages of a compiled derivation. Each is a chain of links, whose rows come from a witness or from the spools of
//! earlier stages.

use super::link::{Link, Place};
use crate::column::ColumnType;
use crate::query::shape::derivation::{Direction, Frame, JoinKind, WindowFunction};

pub(crate) struct Stage {
    pub source: Source,
    /// The types of the columns that the source gives, unless that is a base.
    pub kinds: Vec<ColumnType>,
    pub links: Vec<Link>,
}

/// Each names earlier stages by their positions.
pub(crate) enum Source {
    Base(usize),
    OneRow,
    Join(Box<Joining>),
    Window(Windowing),
    Union(Vec<usize>),
    Series(Box<Stepping>),
}

/// A link that computes one value from a row.
pub(crate) struct Calculation {
    pub link: Link,
    /// The types of the row's columns.
    pub kinds: Vec<ColumnType>,
    pub value: usize,
}

/// Gives the left's columns, and then the right's or the mark. Both spools are sorted by their keys.
pub(crate) struct Joining {
    pub kind: JoinKind,
    pub left: usize,
    pub right: usize,
    pub left_width: usize,
    pub has_keys: bool,
    /// The left's keys in which NULL agrees with nothing.
    pub strict_keys: Vec<usize>,
    /// It reads the left's columns, and then the right's.
    pub condition: Option<Calculation>,
    pub filling: Filling,
    /// The columns that say whether a value is unsettled.
    pub flags: Vec<usize>,
}

/// What stands where a row has met no other, or its frame is empty.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Filling {
    Null,
    /// The server may have 0 or the empty string there, by a type that flowseal does not know.
    UnsettledNull,
    Zero,
}

/// Gives the input's columns, and then two for each reckoning: its value, and whether a tie leaves that open.
pub(crate) struct Windowing {
    /// It is sorted by the partition, the order, and then all other columns.
    pub input: usize,
    pub partition: Vec<usize>,
    pub order: Vec<(Place, Direction)>,
    /// For each reach, the column of the first key in the reach's type, and that of the reach.
    pub reaches: Vec<[usize; 2]>,
    pub reckonings: Vec<Reckoning>,
    pub filling: Filling,
    /// Whether the server may pass over a NULL that a row's frame begins or ends with.
    pub may_skip_nulls: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Reckoning {
    pub function: WindowFunction,
    pub column: usize,
    pub frame: Frame,
    pub kind: ColumnType,
}

/// Gives one column. The input's row has the first value and the last.
pub(crate) struct Stepping {
    pub input: usize,
    /// This and the next are columns of the input, whose rows each get a series.
    pub start: usize,
    pub stop: usize,
    pub next: Calculation,
    pub includes_stop: bool,
}
