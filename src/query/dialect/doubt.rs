//! What flowseal assumed of a query, where the stream had rows for which that matters.

use super::Dialect;

/// An expression for which a server may rightly have other values than the seal.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Doubt {
    /// The expression, as the query has it.
    pub sql: String,
    pub reach: Reach,
    pub cause: Cause,
    /// The engines whose servers may differ.
    pub engines: Vec<Dialect>,
}

/// What another value of an expression can change.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Reach {
    /// Which rows there are, and so anything.
    Rows,
    /// Which group a row is in, but no grand total.
    Groups,
    /// The aggregate at this position.
    Aggregate(usize),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Cause {
    /// The engines mean something else by it than the seal's dialect does.
    Dialect,
    /// The engine's usual collation takes different texts for the same.
    Collation,
    /// It would have other values if the server's column had a zone of its own.
    Zone,
    /// It reads a left-joined table, whose missing rows the server may fill with other values than NULL.
    Filling,
    /// These words, which follow the quoted SQL, say why and what to do.
    Other(String),
    /// A total is cast to a type that holds only these units, and is changed if it lies outside them.
    Cast { least: i128, most: i128 },
    /// It has the alias of a column's name, and the engines take the other one for that name.
    Alias,
}
