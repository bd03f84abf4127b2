//! Choosing among values, and changing their types.

use sqlparser::ast::Expr;

use crate::column::{ColumnType, MAX_SCALE};
use crate::error::Result;
use crate::query::eval::operation::{EQUAL, Operation};
use crate::query::terms::{Binder, Term};

pub(super) fn call(binder: &mut Binder, name: &str, arguments: &[&Expr], hint: ColumnType) -> Result<Option<Term>> {
    let term = match (name, arguments) {
        ("if" | "iff" | "multiif", [_, _, _, ..]) if arguments.len() % 2 == 1 => branches(binder, arguments, hint)?,
        ("nvl2", &[value, then, otherwise]) => {
            let is_null = binder.is_null(value)?;
            let then = binder.bind(then, hint)?;
            let otherwise = binder.bind(otherwise, then.hint())?;
            binder.choose(&is_null, otherwise, then)?
        }
        ("nullif", &[value, unwanted]) => {
            let value = binder.bind(value, hint)?;
            let unwanted = binder.bind(unwanted, hint)?;
            let equal = binder.compare(EQUAL, value.clone(), unwanted)?;
            binder.choose(&equal, Term::null(), value)?
        }
        ("coalesce" | "ifnull" | "nvl" | "least" | "greatest", &[first, ref others @ ..]) => {
            best_of(binder, name, first, others, hint)?
        }
        ("isnull" | "isnotnull", &[value]) => {
            let is_null = binder.is_null(value)?;
            binder.negate_if(name == "isnotnull", is_null)?
        }
        ("tonullable" | "assumenotnull" | "tolowcardinality" | "materialize", &[value]) => binder.bind(value, hint)?,
        ("todecimal32" | "todecimal64" | "todecimal128", &[value, scale]) => {
            let scale = binder.constant_integer(scale, "a scale")?.clamp(0, MAX_SCALE.into());
            binder.cast(value, ColumnType::with_scale(scale as u8))?
        }
        (_, &[value]) => return conversion(binder, name, value),
        _ => return Ok(None),
    };
    Ok(Some(term))
}

/// The arguments are conditions and values in turn, and then the value for the rows that meet no condition.
fn branches(binder: &mut Binder, arguments: &[&Expr], hint: ColumnType) -> Result<Term> {
    let &[condition, then, ref rest @ ..] = arguments else {
        return binder.bind(arguments[0], hint);
    };
    let condition = binder.condition(condition)?;
    let then = binder.bind(then, hint)?;
    let otherwise = branches(binder, rest, hint)?;
    binder.choose(&condition, then, otherwise)
}

/// The least value, the greatest, or under any other name the first that is not NULL.
fn best_of(binder: &mut Binder, name: &str, first: &Expr, others: &[&Expr], hint: ColumnType) -> Result<Term> {
    let mut best = binder.bind(first, hint)?;
    for other in others {
        let other = binder.bind(other, best.hint())?;
        best = if matches!(name, "least" | "greatest") {
            binder.extreme(name == "greatest", best, other)?
        } else {
            let is_null = binder.logic(Operation::IsNull, &[&best])?;
            binder.choose(&is_null, other, best)?
        };
    }
    Ok(best)
}

/// A cast that is written as a function, such as `toInt32`, `toInt32OrNull` or `toInt32OrZero`.
fn conversion(binder: &mut Binder, name: &str, value: &Expr) -> Result<Option<Term>> {
    if let Some(kind) = named_type(name) {
        if kind == ColumnType::Integer && name.starts_with("to") && name != "toint64" {
            binder.caution("a number that the type cannot hold does not wrap around");
        }
        return binder.cast(value, kind).map(Some);
    }

    let is_signed = !name.starts_with("touint");
    if let Some(kind) = name.strip_suffix("ornull").and_then(named_type) {
        return binder.try_cast(value, kind, is_signed).map(Some);
    }
    if let Some(kind) = name.strip_suffix("orzero").and_then(named_type)
        && (kind.is_float() || kind.scale().is_some())
    {
        let number = binder.try_cast(value, kind, is_signed)?;
        let has_failed = binder.logic(Operation::IsNull, &[&number])?;
        let was_null = binder.is_null(value)?;
        let number = binder.choose(&has_failed, Term::integer(0), number)?;
        return binder.choose(&was_null, Term::null(), number).map(Some);
    }
    Ok(None)
}

/// The type in the name of one of ClickHouse's conversions, or of Spark's.
fn named_type(name: &str) -> Option<ColumnType> {
    Some(match name {
        "tofloat32" | "float" => ColumnType::Single,
        "tofloat64" | "double" => ColumnType::Double,
        _ => match name.trim_end_matches(|c: char| c.is_ascii_digit()) {
            "toint" | "touint" | "int" | "bigint" => ColumnType::Integer,
            "tostring" | "string" => ColumnType::Text,
            "toipv" | "inet" => ColumnType::Address,
            "touuid" => ColumnType::Uuid,
            "tobool" => ColumnType::Boolean,
            _ => return None,
        },
    })
}
