//! Numbers of any size, with NaN and the infinities. A float meets an exact number by the rule of `floats.rs`.

use crate::column::{ColumnType, ValueType, plain_spelling};

/// No double has more digits after its point.
const MOST_DECIMALS: usize = 1074;

fn float_kind(of: &ValueType) -> Option<ColumnType> {
    match *of {
        ValueType::Plain(kind) if kind.is_float() => Some(kind),
        _ => None,
    }
}

fn read_float(text: &str, kind: ColumnType) -> Option<f64> {
    if kind == ColumnType::Single { text.parse::<f32>().ok().map(f64::from) } else { text.parse().ok() }
}

fn exact_value(float: f64) -> Option<String> {
    plain_spelling(format!("{float:.MOST_DECIMALS$}").as_bytes())
}

/// The shortest spelling, unless that is too long to be what a person wrote and may be taken for an exact number.
fn spelling_of(float: f64, kind: ColumnType, is_beside_exact: bool) -> Option<String> {
    let shortest = plain_spelling(kind.shortest_spelling(float).as_bytes())?;
    let mantissa = shortest.split('e').next()?.replace('.', "");
    let is_short = mantissa.trim_matches(['-', '0']).len() <= f64::DIGITS as usize;
    let may_be_exact = is_beside_exact || float.fract() == 0.0;
    if is_short || !may_be_exact { Some(shortest) } else { exact_value(float) }
}

fn special(text: &str) -> Option<String> {
    let float = text.parse::<f64>().ok().filter(|_| !text.contains(|c: char| c.is_ascii_digit()))?;
    Some(
        if float.is_nan() {
            "NaN"
        } else if float > 0.0 {
            "Infinity"
        } else {
            "-Infinity"
        }
        .into(),
    )
}

/// `own` is the type of the text's side, and `other` that of the side which it is compared with.
pub(super) fn respelt(text: &[u8], own: &ValueType, other: &ValueType) -> Option<String> {
    let text = str::from_utf8(text).ok()?;
    let Some(plain) = plain_spelling(text.as_bytes()) else { return special(text) };
    let is_declared = |of: &ValueType| *of != ValueType::Json;
    match (float_kind(own), float_kind(other)) {
        (None, None) => Some(plain),
        (Some(kind), Some(theirs)) => {
            let shared = if kind == theirs { kind } else { ColumnType::Double };
            plain_spelling(shared.shortest_spelling(read_float(text, kind)?).as_bytes())
        }
        (Some(kind), None) => spelling_of(read_float(text, kind)?, kind, is_declared(other)),
        (None, Some(kind)) => {
            let Some(nearest) = read_float(text, kind).filter(|float| float.is_finite()) else { return Some(plain) };
            let spelling = spelling_of(nearest, kind, is_declared(own))?;
            // Text with nothing but digits is taken at its word. Other text may be the float, printed.
            let may_be_printed = !is_declared(own) && text.contains(['.', 'e', 'E']);
            let is_equal = may_be_printed || spelling == plain || exact_value(nearest)? == plain;
            Some(if is_equal { spelling } else { plain })
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_float_equals_the_numbers_that_it_does_in_a_column() {
        let [float, single, exact] =
            [ColumnType::Double, ColumnType::Single, ColumnType::Integer].map(ValueType::Plain);
        let are_equal = |a: &str, ours: &ValueType, b: &str, theirs: &ValueType| {
            respelt(a.as_bytes(), ours, theirs).unwrap() == respelt(b.as_bytes(), theirs, ours).unwrap()
        };
        assert!(are_equal("0.1", &float, "0.10", &exact));
        assert!(are_equal("1.2345678901234568e18", &float, "1234567890123456768", &exact));
        assert!(!are_equal("1.2345678901234568e18", &float, "1234567890123456800", &exact));
        assert!(!are_equal("1.2345678901234568e18", &float, "1234567890123456800", &ValueType::Json));
        assert!(!are_equal("0.30000000000000004", &float, "0.30000000000000004", &exact));
        assert!(are_equal("0.30000000000000004", &float, "0.300000000000000044", &ValueType::Json));
        assert!(!are_equal("0.1", &single, "0.1", &float));
        assert!(are_equal("0.1", &single, "0.10000000149011612", &float));
        assert!(are_equal("-inf", &float, "-Infinity", &exact));
        assert!(!are_equal("inf", &float, "1e999", &exact));
    }
}
