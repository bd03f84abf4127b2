//! What verifying finds.

use std::fmt;

use crate::column::{TimeRange, Value};
use crate::query::Shape;
use crate::synopsis::{Count, Cut};

/// Why a result with a row too many may be right.
pub(super) const ENDS_IN_BLANK_ROW: &str =
    "it has one column and ends with an empty line, which was read as a NULL; remove that line if it is no row";

/// An aggregate whose grand total differs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TotalGap {
    /// The aggregate's name.
    pub aggregate: String,
    /// The total over the sealed stream.
    pub sealed: Value,
    /// The total over the result.
    pub claimed: Value,
    /// `claimed` less `sealed`.
    pub difference: Value,
}

/// How a group is wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// Its row has other values.
    Changed,
    /// The stream has it, and the result does not.
    Missing,
    /// The result has it, and the stream does not.
    Invented,
    /// The result has it in several rows.
    Repeated,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["changed", "missing", "invented", "repeated"][*self as usize])
    }
}

/// A group that the result has wrong.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WrongGroup {
    /// How.
    pub fault: Fault,
    /// Its key.
    pub key: Vec<Value>,
    /// False for a missing group with a longer text than the seal recovers, of which `key` has only the start.
    pub key_is_whole: bool,
    pub(crate) cuts: Vec<Cut>,
    /// The result's aggregates, added up over its rows for this key; `None` if it has none.
    pub claimed: Option<Vec<Value>>,
    /// The true aggregates; `None` if the group should not be there.
    pub actual: Option<Vec<Value>>,
}

impl WrongGroup {
    /// The positions in `key` of the texts that are cut short.
    pub fn cut_texts(&self) -> Vec<usize> {
        self.cuts.iter().map(|cut| cut.column).collect()
    }
}

/// Whether a result is right, and what is known if it is not.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use = "a wrong result is a verdict, not an error"]
pub struct Verdict {
    /// Whether the result passes: it is exact, or within the seal's tolerance.
    pub ok: bool,
    /// Whether no group at all is wrong.
    pub exact: bool,
    /// The query's position in the seal, from 0.
    pub query: usize,
    /// The query.
    pub sql: String,
    /// The names of its keys.
    pub keys: Vec<String>,
    /// The names of its aggregates.
    pub aggregates: Vec<String>,
    /// The time that was checked, where rows have a time.
    pub time: Option<TimeRange>,
    /// For a seal that follows a log: the position before which the table had just the commits that it was held to.
    /// That is an LSN for PostgreSQL, and for a topic the next offset of each partition, as in `0:15,1:12`.
    pub as_of: Option<String>,
    /// The sealed tuples that the result should account for.
    pub tuples: u64,
    /// Packets that a live capture dropped in that time.
    pub lost_packets: u64,
    /// The result's rows.
    pub rows: u64,
    /// The most that the chance can be of a wrong result getting a pass like this one. After k
    /// rejections that the server has heard of, it is k + 1 times as much.
    pub bound: f64,
    /// Why the result is not exact, in sentences.
    pub reasons: Vec<String>,
    /// The aggregates whose grand totals are off.
    pub totals: Vec<TotalGap>,
    /// How many groups are wrong, as far as the seal can tell.
    pub wrong_count: Option<Count>,
    /// The wrong groups that the seal could name, in the order of their keys.
    pub groups: Vec<WrongGroup>,
    /// Whether `groups` lists every one.
    pub groups_complete: bool,
    /// Under a tolerance, the most wrong groups that pass and the fewest that fail.
    pub band: Option<(u64, u64)>,
    /// `cpu`, or the name of the GPU that shared the work.
    pub device: String,
    /// What a pass does not prove, because an option asked for less or the seal is of an older format. Each is a
    /// clause that follows "the result is right, but". A pass without any proves the result exactly right.
    pub caveats: Vec<String>,
    /// Where servers give a query different meanings, those under which the result is right.
    pub meanings: Vec<String>,
    /// How the result was read.
    pub notes: Vec<String>,
    /// What was missing from the sealed input.
    pub warnings: Vec<String>,
    /// Whether the rows, reasons and groups are the witness's, because it is wrong or no result was given.
    pub is_of_witness: bool,
    /// Where the answer has floats: a result's may be off by this share of their size, and by this amount.
    pub float_bound: Option<(f64, f64)>,
    /// Where each group's sum of floats has a tolerance of its own, that tolerance as a share of the group's
    /// magnitudes. The amount in `float_bound` is then only that of the widest group.
    pub float_share: Option<f64>,
    /// Whether the result has just the right rows, in the wrong order.
    pub only_order: bool,
}

impl Verdict {
    /// Before anything is known.
    pub(super) fn blank(query: usize, shape: &Shape) -> Self {
        Self {
            ok: false,
            exact: false,
            query,
            sql: shape.sql.clone(),
            keys: shape.keys().map(|output| output.name().into()).collect(),
            aggregates: shape.aggregates().map(|output| output.name().into()).collect(),
            time: None,
            as_of: None,
            tuples: 0,
            lost_packets: 0,
            rows: 0,
            bound: 1.0,
            reasons: Vec::new(),
            totals: Vec::new(),
            wrong_count: None,
            groups: Vec::new(),
            groups_complete: false,
            band: None,
            device: "cpu".into(),
            caveats: Vec::new(),
            meanings: Vec::new(),
            notes: Vec::new(),
            warnings: Vec::new(),
            is_of_witness: false,
            float_bound: None,
            float_share: None,
            only_order: false,
        }
    }

    /// Adds the pass of another witness of the same query. Any one of them could be a wrong pass.
    pub(super) fn add(&mut self, other: Self, is_of_stream: bool) {
        self.exact &= other.exact;
        self.bound = (self.bound + other.bound).min(1.0);
        self.rows = self.rows.saturating_add(other.rows);
        if is_of_stream {
            self.tuples = self.tuples.max(other.tuples);
        }
        self.reasons.extend(other.reasons);
        let pairs =
            [(&mut self.caveats, other.caveats), (&mut self.notes, other.notes), (&mut self.warnings, other.warnings)];
        for (ours, mut theirs) in pairs {
            theirs.retain(|line| !ours.contains(line));
            ours.extend(theirs);
        }
    }
}

impl Verdict {
    /// `verified`, `tolerated` or `wrong`.
    #[doc(hidden)]
    pub fn word(&self) -> &'static str {
        match (self.exact, self.ok) {
            (true, _) => "verified",
            (_, true) => "tolerated",
            _ => "wrong",
        }
    }
}
