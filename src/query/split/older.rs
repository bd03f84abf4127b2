//! Formulas from the SQL that seals of format 2 have in their place.
//!
//! That SQL names its inputs as they print, and has a function of flowseal's own for each statistic.

use sqlparser::ast::{self, Expr};

use super::formulas::formula_of;
use crate::error::{Error, ErrorKind, Result};
use crate::query::shape::formula::{Formula, Input, Operator};
use crate::query::syntax::nodes::{arguments, bare, name_of};
use crate::query::syntax::parsing::parse_expression;

/// It parses, so call it on a deep stack.
pub(crate) fn formula_from_sql(sql: &str) -> Result<Formula> {
    formula(&parse_expression(sql)?)
}

fn formula(expression: &Expr) -> Result<Formula> {
    if let Expr::IsNotNull(value) = bare(expression) {
        return Ok(Operator::IsPresent.of([formula(value)?]));
    }
    formula_of(expression, |node| match node {
        Expr::Identifier(name) => Ok(Input::named(&name.value).map(Formula::from)),
        Expr::Function(call) if name_of(call).starts_with("flowseal_") => statistic(call).map(Some),
        _ => Ok(None),
    })
}

fn statistic(call: &ast::Function) -> Result<Formula> {
    let unknown = || Error::new(ErrorKind::Damaged, "its answer has an unknown function; seal the stream again");
    let mut operands = arguments(call)?;
    let operator = match (&name_of(call)[..], &operands[..]) {
        ("flowseal_total", _) => Operator::Total,
        ("flowseal_mean", _) => Operator::Mean,
        ("flowseal_comoment", _) => Operator::Comoment,
        ("flowseal_between", _) => Operator::Between,
        ("flowseal_sum", [_, _, bits, precision]) => {
            let bits = bits.to_string().parse().map_err(|_| unknown())?;
            let precision = precision.to_string().parse().map_err(|_| unknown())?;
            operands.truncate(2);
            Operator::FloatSum { bits, precision }
        }
        _ => return Err(unknown()),
    };
    Ok(Formula::Apply(operator, operands.into_iter().map(formula).collect::<Result<_>>()?))
}
