//! Ways in which servers differ that no query tells.

use crate::column::Collation;
use crate::query::dialect::Dialect;
use crate::query::dialect::rival::Rival;
use crate::query::shape::base::Shape;

/// One way for a server to be. A result is right if it is so in every row under one interpretation.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Interpretation {
    /// Another meaning than the seal's own, under which a match proves nothing.
    pub rival: Option<Rival>,
    /// Under a rival, the one reason for which values are unsettled. With `None`, all count.
    pub sole_doubt: Option<&'static str>,
    pub sorts_addresses_as_text: bool,
    /// ClickHouse's plain columns have 0 or the empty string where SQL has NULL for want of rows.
    pub nothing_is_zero: bool,
    /// Under a rival, some aggregates may have that and others NULL, each by its column's type.
    pub nothing_is_mixed: bool,
    /// A bit for each key of a grouping, set if it is a plain column. That has 0 or the empty string where a grouping set
    /// leaves it out. Later keys follow the last bit.
    pub plain_keys: u8,
    /// Plain columns have those too for the columns of a row that an outer join does not meet, or that a frame does not have.
    pub fills_with_zero: bool,
    /// A bit for each of [`Openings::sums`], set if that sum is an integer and not `numeric`. Later sums follow the
    /// last bit.
    pub integer_sums: u8,
    /// Whether `/` keeps every fraction, whatever the types. No server is so, but any result can be read in this way.
    pub keeps_fractions: bool,
    /// Whether the numbers with a point are decimals on the server, and not floats.
    pub cuts_decimals: bool,
    /// Where NULL sorts, if not where the seal's dialect puts it.
    pub null_rank: Option<NullRank>,
    pub collation: Collation,
    pub floats: FloatRounding,
    /// Whether the result's rows must also come in the answer's order.
    pub checks_order: bool,
}

impl Interpretation {
    /// The sums whose types are tried apart from each other.
    pub const SUM_BITS: usize = 4;

    /// Likewise the keys of a grouping.
    pub const KEY_BITS: usize = 4;

    /// The dialect whose meaning the answer has.
    pub fn dialect_of(&self, shape: &Shape) -> Dialect {
        self.rival.map_or(shape.dialect, |rival| rival.dialect)
    }

    pub fn is_plain_key(&self, key: usize) -> bool {
        self.plain_keys >> key.min(Self::KEY_BITS - 1) & 1 == 1
    }

    pub fn is_numeric(&self, open_sum: usize) -> bool {
        self.integer_sums >> open_sum.min(Self::SUM_BITS - 1) & 1 == 0
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum NullRank {
    Least,
    Greatest,
}

/// How much rounding a server's sum of floats is allowed.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum FloatRounding {
    /// There are no hidden bands, so every group has the tolerance of the base's one scale.
    #[default]
    Coarse,
    /// What adding doubles can lose, up to about 10^-9 of the group's own values.
    Close,
    /// The same for adding in 32 bits, up to about 10^-4.
    Singles,
    /// All that any order of adding can lose.
    Worst,
}

/// What a program computes, by which it can be told from that of a rival.
#[derive(Clone, Default)]
pub(crate) struct Meaning {
    /// The identities of all its columns and conditions.
    pub identities: Vec<String>,
    /// Those of the answer's own columns.
    pub outputs: Vec<String>,
    /// Under a rival, why values are unsettled.
    pub reasons: Vec<&'static str>,
    /// Under a rival, why the answer is another than the same dialect gives otherwise.
    pub departure: Option<&'static str>,
}

/// Which of an interpretation's choices could change an answer.
#[derive(Clone, Default)]
pub(crate) struct Openings {
    pub orders_addresses: bool,
    pub orders_text: bool,
    pub may_cut_decimals: bool,
    pub divides_whole_numbers: bool,
    /// Whether an outer join or a window may have 0 or the empty string where it finds no row.
    pub fills_columns: bool,
    /// Whether anything chooses among rows that may tie.
    pub may_break_ties: bool,
    /// The name of each sum of whole numbers whose type in PostgreSQL is unknown.
    pub sums: Vec<String>,
}

impl Openings {
    /// Notes a sum whose type is unknown, and gives whether it is `numeric` in this interpretation.
    pub(super) fn open_sum(&mut self, name: &str, interpretation: Interpretation) -> bool {
        self.sums.push(name.into());
        interpretation.is_numeric(self.sums.len() - 1)
    }
}
