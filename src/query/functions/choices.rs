//! Choosing among values, and changing their types.

use sqlparser::ast::Expr;

use crate::column::{ColumnType, MAX_SCALE};
use crate::error::Result;
use crate::query::eval::operation::{EQUAL, Operation};
use crate::query::terms::{Binder, Term};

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

pub(super) fn call(binder: &mut Binder, name: &str, arguments: &[&Expr], hint: ColumnType) -> Result<Option<Term>> {
    match (name, arguments) {
        ("if" | "iff" | "multiif", &[condition, then, ref rest @ ..]) if rest.len() % 2 == 1 => {
            let (condition, then) = (binder.condition(condition)?, binder.bind(then, hint)?);
            let otherwise =
                if let [last] = rest { Some(binder.bind(last, hint)?) } else { call(binder, "multiif", rest, hint)? };
            binder.choose(&condition, then, otherwise.unwrap_or(Term::null()))
        }
        ("nvl2", &[value, then, otherwise]) => {
            let (is_null, then) = (binder.is_null(value)?, binder.bind(then, hint)?);
            binder.bind(otherwise, then.hint()).and_then(|otherwise| binder.choose(&is_null, otherwise, then))
        }
        ("nullif", &[value, unwanted]) => {
            let (value, unwanted) = (binder.bind(value, hint)?, binder.bind(unwanted, hint)?);
            let equal = binder.compare(EQUAL, value.clone(), unwanted)?;
            binder.choose(&equal, Term::null(), value)
        }
        ("coalesce" | "ifnull" | "nvl" | "least" | "greatest", &[first, ref others @ ..]) => {
            let first = binder.bind(first, hint)?;
            others.iter().try_fold(first, |best, other| {
                let other = binder.bind(other, best.hint())?;
                if let "least" | "greatest" = name {
                    return binder.extreme(name == "greatest", best, other);
                }
                binder.logic(Operation::IsNull, &[&best]).and_then(|is_null| binder.choose(&is_null, other, best))
            })
        }
        ("isnull" | "isnotnull", &[value]) => {
            binder.is_null(value).and_then(|term| binder.negate_if(name == "isnotnull", term))
        }
        ("tonullable" | "assumenotnull" | "tolowcardinality" | "materialize", &[value]) => binder.bind(value, hint),
        ("todecimal32" | "todecimal64" | "todecimal128", &[value, scale]) => {
            let scale = binder.constant_integer(scale, "a scale")?.clamp(0, MAX_SCALE.into());
            binder.cast(value, ColumnType::with_scale(scale as u8))
        }
        (_, &[value]) if let Some(kind) = named_type(name) => {
            if kind == ColumnType::Integer && name.starts_with("to") && name != "toint64" {
                binder.caution("a number that the type cannot hold does not wrap around");
            }
            binder.cast(value, kind)
        }
        (_, &[value]) if let Some(kind) = name.strip_suffix("ornull").and_then(named_type) => {
            binder.try_cast(value, kind, !name.starts_with("touint"))
        }
        (_, &[value])
            if let Some(kind) = name
                .strip_suffix("orzero")
                .and_then(named_type)
                .filter(|kind| kind.is_float() || kind.scale().is_some()) =>
        {
            let term = binder.try_cast(value, kind, !name.starts_with("touint"))?;
            let (is_bad, is_null) = (binder.logic(Operation::IsNull, &[&term])?, binder.is_null(value)?);
            binder.choose(&is_bad, Term::integer(0), term).and_then(|term| binder.choose(&is_null, Term::null(), term))
        }
        _ => return Ok(None),
    }
    .map(Some)
}
