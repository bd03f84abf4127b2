//! SQL, compiled to a plan that turns an input's columns into keys and weights, and a program that derives the answer.
//!
//! A query passes through the folders in this order. `syntax` parses it. `split` divides it into a base of sums by key
//! and a derivation. `bind` walks the base's expressions, with `functions` for their calls, and makes them `terms`:
//! typed steps with an identity. `eval` runs those steps on batches of rows. `shape` is what a seal keeps of the query.
//! From that, `server` writes the SQL for a witness, and `answer` compiles the derivation. A query that one base cannot
//! stand for goes to `compose` first, which writes a simple query for each of its bases.
//!
//! Wherever engines differ, the code asks the table in `dialect`.

mod alias_clashes;
mod answer;
mod bind;
mod compose;
mod dialect;
mod eval;
mod functions;
mod json;
mod rivals;
mod selection;
mod server;
mod shape;
mod split;
mod statement;
mod syntax;
mod terms;
#[cfg(test)]
mod tests;

pub(crate) use alias_clashes::doubts_of_aliases;
pub(crate) use answer::interpretation::{FloatRounding, Interpretation, Meaning, NullRank, Openings};
pub(crate) use answer::link::{Folding, Grouping, Link, Listing, Outlet, Place, Spooling};
pub(crate) use answer::ordering::{Ordering, SortKey};
pub(crate) use answer::program::Program;
pub(crate) use answer::stage::{Calculation, Filling, Joining, Reckoning, Source, Stepping, Windowing};
pub(crate) use compose::asked::{SealedBase, compose_question};
pub(crate) use compose::draft::{Draft, LeafQuery};
pub use dialect::Dialect;
pub(crate) use dialect::doubt::{Cause, Doubt, Reach};
pub(crate) use dialect::rival::{Rival, Variation};
pub(crate) use eval::evaluator::Evaluator;
pub(crate) use eval::grouping::Grouping as BatchGroups;
pub(crate) use eval::plan::Plan;
pub(crate) use eval::trusted::{TableColumn, TableRecord, Trusted};
pub(crate) use selection::{RowSelection, Selected};
pub(crate) use server::hidden_sql::{hidden_name, spare_name};
pub(crate) use shape::base::{FloatSum, Function, Nulls, Output, RivalTypes, Role, Shape, SumType};
pub(crate) use shape::composition::{Ambiguity, BasePlace, Composition, TableSeal};
pub(crate) use shape::derivation::{
    Aggregation, AnswerColumn, Branch, Derivation, Direction, Edge, Extension, Fold, Folded, Frame, Join, JoinKey,
    JoinKind, Limit, Measure, Node, Projection, Rank, Read, Series, Sorted, Tie, Union, Window, WindowFunction,
};
pub(crate) use shape::formula::{Formula, Input, Operator};
pub(crate) use split::older::formula_from_sql;
pub(crate) use statement::Statement;
pub(crate) use syntax::parsing::{filtered_names, on_deep_stack, without_ending};
pub(crate) use terms::catalog::{Catalog, Choices};

pub(crate) use json::JsonValue;
pub(crate) use server::sql::{base_sql, reads_final, stream_of, within_time, witness_sql};
