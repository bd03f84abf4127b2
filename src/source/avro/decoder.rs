//! The walk through a record of one schema.

use std::ops::Range;

use super::schema::{Schema, Type};
use crate::column::{ColumnType, Datum, Field, NumberKind, Offer};
use crate::error::{Error, Result};
use crate::source::columns::{DEEPEST, MOST_COLUMNS, Row, declared, of_bytes};
use crate::varint::{take_small_varint, take_varint, unzigzag};

#[derive(Clone)]
enum Step {
    /// A type, and its column.
    Read(usize, usize),
    Skip(usize),
    /// A union of NULL and one other type: its branches, the other's steps, and their columns.
    Optional(usize, Vec<Step>, Range<usize>),
}

#[derive(Clone)]
pub(crate) struct RecordDecoder {
    schema: Schema,
    steps: Vec<Step>,
    pub fields: Vec<Field>,
}

#[inline(always)]
pub(super) fn take_long(bytes: &mut &[u8]) -> Option<i64> {
    take_varint(bytes).map(unzigzag)
}

#[inline(always)]
pub(super) fn take_bytes<'b>(bytes: &mut &'b [u8], fixed: Option<usize>) -> Option<&'b [u8]> {
    let length = fixed.or_else(|| unzigzag(take_small_varint(bytes)?).try_into().ok())?;
    bytes.split_off(..length)
}

impl RecordDecoder {
    pub fn new(schema: Schema) -> Result<Self> {
        let mut walk = Self { steps: Vec::new(), fields: Vec::new(), schema };
        let mut steps = Vec::new();
        walk.plan(walk.schema.root, "", &mut Vec::new(), (&mut steps, &mut 0))?;
        Ok(Self { steps, ..walk })
    }

    /// `around` has the records that it lies in, so that a recursive one ends.
    fn plan(
        &mut self,
        own: usize,
        path: &str,
        around: &mut Vec<usize>,
        (steps, visits): (&mut Vec<Step>, &mut usize),
    ) -> Result<()> {
        *visits += 1;
        if self.fields.len() >= MOST_COLUMNS || *visits > 10 * MOST_COLUMNS {
            return Err(Error::limit(format!("the Avro schema has more than {MOST_COLUMNS} columns; write fewer")));
        }
        let (name, is_null) =
            (if path.is_empty() { "value" } else { path }, |at: usize| matches!(self.schema.types[at], Type::Null));
        let field = match self.schema.types[own].clone() {
            Type::Record(members) if !around.contains(&own) && around.len() < DEEPEST => {
                around.push(own);
                members.iter().try_for_each(|(member, inner)| {
                    self.plan(*inner, format!("{path}.{member}").trim_start_matches('.'), around, (steps, visits))
                })?;
                around.pop();
                return Ok(());
            }
            Type::Union(branches)
                if branches.len() <= 2
                    && let [other] = Vec::from_iter((0..branches.len()).filter(|&at| !is_null(branches[at])))[..] =>
            {
                let (first, mut inner) = (self.fields.len(), Vec::new());
                self.plan(branches[other], path, around, (&mut inner, visits))?;
                steps.push(Step::Optional(other, inner, first..self.fields.len()));
                return Ok(());
            }
            Type::Null => Field::new(name, Offer::Unknown),
            Type::Boolean => declared(name, ColumnType::Boolean),
            Type::Float => declared(name, ColumnType::Single),
            Type::Double => declared(name, ColumnType::Double),
            Type::Text | Type::Enum(_) => declared(name, ColumnType::Text),
            Type::Integer(own) => Field { number_kind: Some(own), ..declared(name, ColumnType::Integer) },
            Type::Bytes(_, Some(kind)) if kind.scale().is_some() => {
                Field { number_kind: Some(NumberKind::Decimal), ..declared(name, kind) }
            }
            Type::Whole(kind, _) | Type::Bytes(_, Some(kind)) => declared(name, kind),
            Type::Bytes(..) => of_bytes(name),
            Type::Union(_) => Field::new(name, Offer::Unsupported("a union of several types".into())),
            Type::Array(_) | Type::Map(_) | Type::Record(_) => {
                Field::new(name, Offer::Unsupported("a list, a map or a recursive record".into()))
            }
        };
        steps.push(if let Offer::Unsupported(_) = field.offer {
            Step::Skip(own)
        } else {
            Step::Read(own, self.fields.len())
        });
        self.fields.push(field);
        Ok(())
    }

    /// Takes a record off the front. `None` if it does not follow the schema.
    #[inline]
    pub(in crate::source) fn record(&self, bytes: &mut &[u8], row: &mut impl Row) -> Option<()> {
        self.follow(&self.steps, bytes, row)
    }

    fn follow(&self, steps: &[Step], bytes: &mut &[u8], row: &mut impl Row) -> Option<()> {
        for step in steps {
            match step {
                &Step::Read(own, column) => row.put(column, self.value(own, bytes)?),
                // Values that take no bytes must not take unbounded time.
                &Step::Skip(own) => self.skip(own, bytes, 0, &mut (64 * bytes.len() + 1024))?,
                Step::Optional(other, inner, columns) => match unzigzag(take_small_varint(bytes)?) {
                    branch if branch == *other as i64 => self.follow(inner, bytes, row)?,
                    0 | 1 => columns.clone().for_each(|column| row.put(column, Datum::Null)),
                    _ => return None,
                },
            }
        }
        Some(())
    }

    #[inline(always)]
    fn value<'v, 'b: 'v>(&'v self, own: usize, bytes: &mut &'b [u8]) -> Option<Datum<'v>> {
        Some(match &self.schema.types[own] {
            Type::Integer(_) => Datum::integer(take_long(bytes)?),
            &Type::Whole(kind, unit) => Datum::Number(i128::from(take_long(bytes)?) * unit, kind),
            Type::Text => Datum::Text(take_bytes(bytes, None)?),
            Type::Boolean => {
                Datum::Number((*bytes.split_off_first().filter(|&&byte| byte <= 1)?).into(), ColumnType::Boolean)
            }
            Type::Float => Datum::Single(f32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?)),
            Type::Double => Datum::Double(f64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?)),
            Type::Enum(symbols) => Datum::Text(symbols.get(usize::try_from(take_long(bytes)?).ok()?)?.as_bytes()),
            &Type::Bytes(fixed, None | Some(ColumnType::Uuid)) => Datum::Bytes(take_bytes(bytes, fixed)?),
            &Type::Bytes(fixed, Some(kind)) => {
                let digits = take_bytes(bytes, fixed)?;
                let sign = -i128::from(digits.first().is_some_and(|&first| first >= 0x80));
                Datum::Number(
                    digits.iter().try_fold(sign, |number, &byte| number.checked_mul(256)?.checked_add(byte.into()))?,
                    kind,
                )
            }
            _ => Datum::Null,
        })
    }

    fn skip(&self, own: usize, bytes: &mut &[u8], depth: usize, budget: &mut usize) -> Option<()> {
        *budget = budget.checked_sub(1).filter(|_| depth <= 8 * DEEPEST)?;
        match &self.schema.types[own] {
            Type::Record(members) => {
                members.iter().try_for_each(|member| self.skip(member.1, bytes, depth + 1, budget))
            }
            Type::Union(branches) => {
                self.skip(*branches.get(usize::try_from(take_long(bytes)?).ok()?)?, bytes, depth + 1, budget)
            }
            list @ &(Type::Array(item) | Type::Map(item)) => loop {
                match take_long(bytes)? {
                    0 => return Some(()),
                    ..0 => _ = take_bytes(bytes, None)?,
                    count => (0..count).try_for_each(|_| {
                        if let Type::Map(_) = list {
                            take_bytes(bytes, None)?;
                        }
                        self.skip(item, bytes, depth + 1, budget)
                    })?,
                }
            },
            _ => self.value(own, bytes).map(drop),
        }
    }
}
