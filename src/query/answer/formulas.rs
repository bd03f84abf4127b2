//! Binding a derivation's formulas, for the types that their inputs have under one interpretation.

use sqlparser::ast::Expr;

use super::statistics;
use crate::column::{ColumnType, SqlType};
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::query::eval::operation::{EQUAL, GREATER, NOT_EQUAL, Operation};
use crate::query::shape::formula::{Formula, Input, Operator};
use crate::query::syntax::nodes::{placeholder_position, rewrite};
use crate::query::syntax::parsing::parse_expression;
use crate::query::syntax::templates::origin_of;
use crate::query::terms::{Binder, Term};

pub(super) fn damaged() -> Error {
    Error::new(ErrorKind::Damaged, "the seal's answer does not fit its base; seal the stream again")
}

/// The binder's catalog has each input under the name that it prints as.
pub(super) fn bind(binder: &mut Binder, formula: &Formula) -> Result<Term> {
    let term = bind_unrounded(binder, formula)?;
    if is_statistic_of_window(formula) { binder.as_maybe_stored(term) } else { Ok(term) }
}

/// A server stores each value of a window function before it computes with it. The sums of a window are numbered
/// columns, and those of a group are not.
fn is_statistic_of_window(formula: &Formula) -> bool {
    matches!(formula, Formula::Apply(Operator::Mean | Operator::Variance { .. } | Operator::Root, _))
        && formula.any(&|part| matches!(part, Formula::Input(Input::Column(_))))
}

fn bind_unrounded(binder: &mut Binder, formula: &Formula) -> Result<Term> {
    let (operator, operands) = match formula {
        Formula::Input(input) => return binder.column(&input.to_string(), ColumnType::Integer),
        Formula::Integer(number) => return Ok(Term::integer((*number).into())),
        Formula::Apply(operator, operands) => (operator, operands),
    };
    // The variance under a root is no value of the query's own.
    let bind_operand = if *operator == Operator::Root { bind_unrounded } else { bind };
    let terms = operands.iter().map(|operand| bind_operand(binder, operand)).collect::<Result<Vec<_>>>()?;
    match (operator, &terms[..]) {
        (Operator::Written(sql), _) => written(binder, sql, operands, terms),
        (Operator::IsPresent, [value]) => binder.is_present(value),
        (Operator::CountsAsDistinct, [value]) => {
            let counts = binder.is_present(value)?;
            binder.doubt_of_distinct(&counts, value)?;
            Ok(counts)
        }
        (Operator::WeightIfPresent, [value, weight]) => {
            let is_null = binder.logic(Operation::IsNull, &[value])?;
            binder.choose(&is_null, Term::integer(0), weight.clone())
        }
        (Operator::HasRows, [rows, conditions @ ..]) => {
            let mut holds = binder.compare(GREATER, rows.clone(), Term::integer(0))?;
            for condition in conditions {
                let condition = binder.as_condition(condition.clone())?;
                holds = binder.logic(Operation::And, &[&holds, &condition])?;
            }
            Ok(holds)
        }
        (Operator::Grouping(sets_without), [set]) => grouping(binder, sets_without, set),
        (Operator::All, conditions) => all(binder, conditions),
        (Operator::Equal, [a, b]) => {
            let are_equal = binder.compare(EQUAL, a.clone(), b.clone())?;
            binder.if_unordered(a.clone(), Term::truth(false), are_equal)
        }
        (Operator::OnlyIf, [value, condition]) => {
            let condition = binder.as_condition(condition.clone())?;
            binder.choose(&condition, value.clone(), Term::null())
        }
        (Operator::AtLeastOne, [count]) => {
            let is_positive = binder.compare(GREATER, count.clone(), Term::integer(0))?;
            binder.choose(&is_positive, count.clone(), Term::integer(1))
        }
        (Operator::Weighted, [value, counts @ ..]) => weighted(binder, value, counts),
        (Operator::Part, [sum]) => Ok(sum.clone()),
        (Operator::Either, [chosen, other]) => either(binder, chosen, other),
        (Operator::OrDefault, [is_there, value, default]) => or_default(binder, is_there, value, default),
        (Operator::Among, [is_found, _, subject]) if binder.traits().in_ignores_null => {
            let is_null = binder.logic(Operation::IsNull, &[subject])?;
            binder.choose(&is_null, Term::null(), is_found.clone())
        }
        (Operator::Among, [is_found, otherwise, _]) => binder.logic(Operation::Or, &[is_found, otherwise]),
        (Operator::Midnight, [date]) => {
            Ok(binder.coerce(date.clone(), ColumnType::Timestamp)?.of_type(SqlType::Unknown))
        }
        _ => statistic(binder, operator, terms),
    }
}

fn all(binder: &mut Binder, conditions: &[Term]) -> Result<Term> {
    let mut holds = None;
    for condition in conditions {
        let condition = binder.as_condition(condition.clone())?;
        holds = Some(match holds {
            Some(earlier) => binder.logic(Operation::And, &[&earlier, &condition])?,
            None => condition,
        });
    }
    Ok(holds.unwrap_or(Term::truth(true)))
}

fn weighted(binder: &mut Binder, value: &Term, counts: &[Term]) -> Result<Term> {
    let (mut product, _) = binder.numeric(value.clone())?;
    for count in counts {
        // A float of 32 bits would round the product.
        if product.kind.is_float() {
            product = binder.as_float(product, ColumnType::Double)?;
        }
        product = binder.arithmetic(Operation::Multiply, product, count.clone())?;
    }
    Ok(product.with_fraction(value.may_have_fraction).of_type(value.sql_type))
}

fn or_default(binder: &mut Binder, is_there: &Term, value: &Term, default: &Term) -> Result<Term> {
    let chosen = binder.choose(is_there, value.clone(), default.clone())?;
    if !binder.traits().default_takes_type_of_value {
        return Ok(chosen);
    }
    if chosen.kind != value.kind && !value.kind.is_float() {
        return Err(Error::query(format!(
            "the default of lag or lead is {}, and its value is {}; CAST one of them",
            default.kind, value.kind
        )));
    }
    Ok(chosen.with_fraction(value.may_have_fraction).of_type(value.sql_type))
}

fn either(binder: &mut Binder, chosen: &Term, other: &Term) -> Result<Term> {
    let is_open = binder.without_bounds(|binder| {
        let [chosen_is_null, other_is_null] = [chosen, other].map(|term| binder.logic(Operation::IsNull, &[term]));
        let one_is_null = binder.logic(Operation::Compare(NOT_EQUAL), &[&chosen_is_null?, &other_is_null?])?;
        let differ = binder.logic(Operation::Compare(NOT_EQUAL), &[chosen, other])?;
        binder.logic(Operation::Or, &[&one_is_null, &differ])
    })?;
    binder.unsettled.insert(chosen.identity.clone(), is_open);
    Ok(chosen.clone())
}

fn statistic(binder: &mut Binder, operator: &Operator, operands: Vec<Term>) -> Result<Term> {
    let mut numbers = Vec::new();
    for operand in operands {
        let (number, _) = binder.numeric(operand)?;
        numbers.push(number);
    }
    match (operator, &numbers[..]) {
        (Operator::Total, [sum, count]) => statistics::total(binder, sum, count),
        (Operator::WholeDecimal, [sum]) => {
            let marked = binder.arithmetic(Operation::Multiply, sum.clone(), Term::integer(1).with_fraction(true))?;
            Ok(marked.of_type(sum.sql_type))
        }
        (&Operator::FloatSum { bits, precision }, [units, count]) => {
            statistics::float_sum(binder, units, count, bits, precision)
        }
        (Operator::Mean, [sum, count]) => statistics::mean(binder, sum, count),
        (Operator::Comoment, [count, x, y, products]) => statistics::comoment(binder, count, [x, y], products),
        (&Operator::Variance { is_sample }, [comoment, count]) => {
            statistics::variance(binder, comoment, count, is_sample)
        }
        (&Operator::Covariance { is_sample }, [comoment, count]) => {
            statistics::covariance(binder, comoment, count, is_sample)
        }
        (Operator::Correlation, [of_both, of_x, of_y]) => statistics::correlation(binder, of_both, of_x, of_y),
        (Operator::Root, [number]) => statistics::deviation(binder, number),
        (&Operator::QuantileOffset { share }, [count]) => statistics::quantile_offset(binder, count, share),
        (Operator::Between, [low, high, offset]) => statistics::interpolate(binder, low, high, offset),
        _ => Err(damaged()),
    }
}

/// An input goes into the expression by its name, since some functions ask whether an argument is a column.
fn written(binder: &mut Binder, sql: &str, operands: &[Formula], terms: Vec<Term>) -> Result<Term> {
    let template = parse_expression(sql)?;
    let expression = rewrite(&template, |node| {
        Ok(match placeholder_position(node).and_then(|at| operands.get(at)) {
            Some(Formula::Input(input)) => Some(Expr::Identifier(input.to_string().as_str().into())),
            _ => None,
        })
    })?;
    binder.operands = terms;
    if binder.source != binder.wording.query {
        return binder.bind(&expression, ColumnType::Integer);
    }
    // Finding the operands' words takes a search of the query, which only a refusal is worth.
    let is_operand = |node: &Expr| Ok(placeholder_position(node).map(|_| Expr::Identifier("…".into())));
    let outline = rewrite(&template, is_operand)?.to_string();
    binder.source.clone_from(&outline);
    let term = binder.bind(&expression, ColumnType::Integer);
    binder.source.clone_from(&binder.wording.query);
    term.map_err(|error| match origin_of(&template, &binder.wording.whole_query) {
        Some(origin) => Error::new(error.kind(), error.to_string().replace(&quoted(outline), &quoted(origin))),
        None => error,
    })
}

/// The first key gives the highest bit.
fn grouping(binder: &mut Binder, sets_without: &[Vec<usize>], set: &Term) -> Result<Term> {
    let mut bits = Term::integer(0);
    for sets in sets_without {
        let mut bit = Term::integer(0);
        for &number in sets {
            let is_this_set = binder.compare(EQUAL, set.clone(), Term::integer(number as i128))?;
            bit = binder.choose(&is_this_set, Term::integer(1), bit)?;
        }
        let higher = binder.arithmetic(Operation::Multiply, Term::integer(2), bits)?;
        bits = binder.arithmetic(Operation::Add, higher, bit)?;
    }
    Ok(bits)
}
