//! SQL, compiled to a plan that turns an input's columns into keys and weights, and a program that derives the answer.

mod aggregates;
mod argument;
mod base;
mod binder;
mod bounds;
mod cast;
mod catalog;
mod clauses;
mod coded;
mod collating;
mod columns;
mod derivation;
mod details;
mod dialect;
mod escaped_characters;
mod evaluator;
mod expression;
mod functions;
mod grouping;
mod hidden_sql;
mod identity;
mod index;
mod joins;
mod kernels;
mod manner;
mod operation;
mod ordering;
mod outline;
mod parsing;
mod pattern;
mod plan;
mod program;
mod quotes;
mod ranges;
#[cfg(test)]
mod reference;
mod scope;
mod server_sql;
mod shape;
mod split;
mod statement;
mod sum_type;
mod syntax;
#[cfg(test)]
mod tests;
mod trusted;
mod unsettled;
mod walk;
mod weights;

pub(crate) use catalog::{Catalog, Choices};
pub(crate) use derivation::{Derivation, Direction, Fold, Limit};
pub(crate) use details::{Details, FloatSum};
pub use dialect::Dialect;
pub(crate) use evaluator::Evaluator;
pub(crate) use grouping::Grouping as BatchGroups;
pub(crate) use hidden_sql::{hidden_name, spare_name};
pub(crate) use manner::{FloatManner, Manner, NullRank, Openings};
pub(crate) use ordering::{Ordering, SortKey};
pub(crate) use parsing::{filtered_names, without_ending};
pub(crate) use plan::Plan;
pub(crate) use program::{Grouping, Link, Listing, Outlet, Place, Program};
pub(crate) use shape::{Beyond, Function, Nulls, Output, Role, Shape};
pub(crate) use statement::Statement;
pub(crate) use trusted::{TableColumn, Trusted};

pub(crate) use server_sql::{base_sql, stream_of, within_time, witness_sql};
