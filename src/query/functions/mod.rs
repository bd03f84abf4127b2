//! Functions of single rows, a file for each family.
//!
//! A family is a method that matches a name and its arguments, and gives `None` for those of others.

mod addresses;
mod calendar;
mod choices;
mod floats;
mod formats;
mod intervals;
mod kernel;
mod numbers;
mod patterns;
mod syntax;
mod text;
mod zones;

use sqlparser::ast::{self, Expr};

use crate::column::ColumnType;
use crate::error::{Error, Result, quoted};
use crate::query::syntax::aggregates::is_aggregate;
use crate::query::syntax::nodes::{arguments, is_distinct, name_of};
use crate::query::terms::{Binder, Term};

pub(super) use addresses::{WITHIN, network_ends};
pub(super) use kernel::Out;
pub(super) use numbers::Rounding;

type Family = fn(&mut Binder, &str, &[&Expr], ColumnType) -> Result<Option<Term>>;

const FAMILIES: [Family; 9] = [
    addresses::call,
    calendar::call,
    choices::call,
    floats::call,
    formats::call,
    intervals::call,
    numbers::call,
    patterns::call,
    text::call,
];

impl Binder<'_, '_> {
    pub fn function(&mut self, function: &ast::Function, hint: ColumnType) -> Result<Term> {
        let call = quoted(function.to_string());
        if function.over.is_some() {
            return Err(Error::query(format!(
                "{call} is a window function, which is not supported; verify the query inside it"
            )));
        }
        if is_aggregate(function) {
            return Err(Error::query(format!(
                "{call} is an aggregate, where a value of one row is needed; put a condition on it in HAVING, and another aggregate of it in an outer query"
            )));
        }
        if function.filter.is_some() || is_distinct(function) {
            return Err(Error::query(format!("{call} is no aggregate, so it cannot have FILTER or DISTINCT")));
        }
        let name = name_of(function);
        self.call(&name, &arguments(function)?, hint)?.ok_or_else(|| {
            Error::query(match &name[..] {
                "now" | "today" | "yesterday" | "current_date" | "current_timestamp" | "random" | "rand" => {
                    format!("{call} has another value on the server; write the value itself")
                }
                _ => format!("{call} is an unknown function, or has the wrong arguments; see docs/functions.md"),
            })
        })
    }

    /// `name` is in lower case.
    pub fn call(&mut self, name: &str, arguments: &[&Expr], hint: ColumnType) -> Result<Option<Term>> {
        FAMILIES.iter().find_map(|family| family(self, name, arguments, hint).transpose()).transpose()
    }
}
