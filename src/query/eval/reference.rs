//! The meaning of each operation for one row, slowly, for the kernels to be tested against.

use super::kernels::floor_months;
use super::operation::Operation;
use super::pattern::like;
use crate::column::{BadValue, Cell, Reading, is_instant, parse_cell, prefix_mask, rescale, write_cell};

fn truth(cell: &Cell) -> Option<bool> {
    if let Cell::Number(number) = cell { Some(*number != 0) } else { None }
}
fn boolean<'a>(truth: bool) -> Cell<'a> {
    Cell::Number(truth.into())
}

impl Operation {
    /// The value for one row. Absent operands are NULL.
    #[expect(clippy::too_many_lines, reason = "it is a flat table with an arm for each operation")]
    pub fn apply<'a>(&self, [a, b, c]: [Cell<'a>; 3]) -> Result<Cell<'a>, BadValue> {
        let checked =
            |number: Option<i128>| number.filter(|&n| n != i128::MIN).map(Cell::Number).ok_or(BadValue::TooLarge);
        // One character for one, as in DuckDB and PostgreSQL.
        let recased = |text: &[u8], change: fn(char) -> Option<char>| {
            let changed = String::from_iter(String::from_utf8_lossy(text).chars().map(|c| change(c).unwrap_or(c)));
            changed.into_bytes().into()
        };
        Ok(match (self, &a, &b) {
            (Self::IsNull, ..) => boolean(a == Cell::Null),
            (Self::Choose, ..) => {
                if truth(&a) == Some(true) {
                    b
                } else {
                    c
                }
            }
            (Self::And | Self::Or, ..) => {
                let decisive = *self == Self::Or;
                match (truth(&a), truth(&b)) {
                    (a, b) if a == Some(decisive) || b == Some(decisive) => boolean(decisive),
                    (Some(_), Some(_)) => boolean(!decisive),
                    _ => Cell::Null,
                }
            }
            (_, Cell::Null, _) | (Self::Compare(_), _, Cell::Null) => Cell::Null,
            (Self::Copy, ..) => a,
            (Self::Compare(outcomes), ..) => boolean(outcomes[(a.cmp(&b) as i8 + 1) as usize]),
            (&Self::Convert(from, to), ..) => {
                let mut text = Vec::new();
                write_cell(&mut text, &a, from);
                parse_cell(&text, to, Reading::Rounded)?.into_owned()
            }
            (&Self::Prefix(v4, v6), &Cell::Address(bits), _) => Cell::Address(bits & prefix_mask(bits, v4, v6)),
            (Self::Like(pattern), Cell::Text(text), _) => {
                boolean(like(&pattern.wildcards, &String::from_utf8_lossy(text)))
            }
            (Self::Lower, Cell::Text(text), _) => Cell::Text(recased(text, |c| c.to_lowercase().next())),
            (Self::Upper, Cell::Text(text), _) => {
                Cell::Text(recased(text, |c| if c.to_uppercase().len() == 1 { c.to_uppercase().next() } else { None }))
            }
            (Self::Not, &Cell::Number(a), _) => boolean(a == 0),
            (&Self::Rescale(from, to), &Cell::Number(a), _) => Cell::Number(rescale(a, from, to, Reading::Rounded)?),
            (&Self::Instant(scale), &Cell::Number(a), _) => {
                checked(Some(rescale(a, scale, 0, Reading::Rounded)?).filter(|&nanos| is_instant(nanos)))?
            }
            (&Self::Floor(width, origin), &Cell::Number(a), _) => {
                checked(a.checked_sub(origin).and_then(|offset| a.checked_sub(offset.rem_euclid(width))))?
            }
            (&Self::FloorMonths(months), &Cell::Number(a), _) => checked(floor_months(a, months))?,
            (Self::Divide | Self::Remainder, _, Cell::Number(0)) => Cell::Null,
            (_, &Cell::Number(a), &Cell::Number(b)) => checked(match self {
                Self::Add => a.checked_add(b),
                Self::Subtract => a.checked_sub(b),
                Self::Multiply => a.checked_mul(b),
                Self::Divide => a.checked_div(b),
                Self::Remainder => a.checked_rem(b),
                Self::BitAnd => Some(a & b),
                Self::BitOr => Some(a | b),
                Self::BitXor => Some(a ^ b),
                Self::ShiftLeft => u32::try_from(b).ok().and_then(|b| a.checked_mul(2_i128.checked_pow(b)?)),
                Self::ShiftRight => {
                    if b >= 0 {
                        Some(a >> b.min(127))
                    } else {
                        None
                    }
                }
                _ => None,
            })?,
            _ => Cell::Null,
        })
    }
}
