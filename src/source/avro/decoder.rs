//! Decoding records of one schema, by steps that are planned once and put each value straight into its column.
//!
//! This is our own for speed, which `benches/run decoders` measures. For all 12 columns of a flow record, arrow-avro
//! and serde_avro_fast take about twice as long, and apache-avro 9 times. For 3 columns arrow-avro comes closer, at 1.4
//! to 1.6 times, but it needs Arrow, which a lean build leaves out.

use std::ops::Range;
use std::sync::Arc;

use super::schema::{Schema, Type};
use crate::column::{ColumnType, Contents, Datum, Field, JsonText, Offer, Quirk, Reading, SqlType, Syntax, ValueType};
use crate::error::{Error, Result};
use crate::source::columns::connect::{decimal_units, scaled_decimal};
use crate::source::columns::{DEEPEST, MOST_COLUMNS, Row, declared, kind_of_bytes, of_bytes};
use crate::varint::{take_small_varint, take_varint, unzigzag};

/// Values within each other may lie this deep in a list, a map or a union.
const DEEPEST_NESTED: usize = 8 * DEEPEST;

#[derive(Clone)]
enum Step {
    Read {
        type_at: usize,
        column: usize,
    },
    /// A list, a map or the like, which is passed over unless it is copied.
    Nested {
        type_at: usize,
        column: usize,
    },
    /// The start of a record that is a column beside its members. It takes no bytes.
    Structure {
        type_at: usize,
        column: usize,
    },
    /// A union of NULL and one other type, which is in this branch and fills these columns.
    Optional {
        branch: usize,
        steps: Vec<Step>,
        columns: Range<usize>,
    },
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

/// Takes the position of an enum's symbol or a union's branch off the front.
#[inline(always)]
fn take_choice<'c, T>(bytes: &mut &[u8], choices: &'c [T]) -> Option<&'c T> {
    choices.get(usize::try_from(take_long(bytes)?).ok()?)
}

/// The column of a type that is not taken apart.
fn column_of(own: &Type, name: &str) -> Field {
    match *own {
        Type::Null | Type::VariableDecimal => Field::new(name, Offer::Unknown),
        Type::Boolean => declared(name, ColumnType::Boolean),
        Type::Float => declared(name, ColumnType::Single),
        Type::Double => declared(name, ColumnType::Double),
        Type::Enum(_) => declared(name, ColumnType::Text),
        Type::String(kind) => declared(name, kind),
        Type::Temporal { kind, sql_type, .. } => Field { sql_type, ..declared(name, kind) },
        Type::Integer(width) => Field { sql_type: SqlType::Integer(width), ..declared(name, ColumnType::Integer) },
        Type::Decimal { kind, precision, .. } => {
            Field { sql_type: SqlType::Decimal { precision, scale: kind.scale() }, ..declared(name, kind) }
        }
        Type::FixedUuid { .. } => declared(name, ColumnType::Uuid),
        Type::Bytes { .. } => of_bytes(name),
        Type::Union(_) => Field::new(name, Offer::Unsupported("a union of several types".into())),
        Type::Array(_) | Type::Map(_) | Type::Record(_) => {
            Field::new(name, Offer::Unsupported("a list, a map or a recursive record".into()))
        }
    }
}

fn structure(name: &str) -> Field {
    Field { quirk: Some(Quirk::Parent), ..Field::new(name, Offer::Unsupported("a record".into())) }
}

/// Flattens a schema's records into columns, and finds the steps that fill them.
struct Planner<'s> {
    types: &'s [Type],
    fields: Vec<Field>,
    /// Whether a record within another is a column too.
    has_structures: bool,
    /// The records around the type in hand, so that one which holds itself ends.
    around: Vec<usize>,
    /// Records without columns cost time too.
    visits: usize,
    /// The types that have been visited inside lists.
    item_visits: usize,
}

impl Planner<'_> {
    /// The only branch of a union that is not NULL, if it has no more than two.
    fn only_branch(&self, branches: &[usize]) -> Option<usize> {
        let is_null = |type_at: usize| matches!(self.types[type_at], Type::Null);
        match *branches {
            [only] if !is_null(only) => Some(0),
            [first, second] if is_null(first) != is_null(second) => Some(usize::from(is_null(first))),
            _ => None,
        }
    }

    /// The fields for the items of a list. A list whose types are too many has none, and so is of use only to a copy.
    fn items(&mut self, item: usize) -> Vec<Field> {
        const NAME: &str = "item";
        if self.around.len() >= DEEPEST || self.item_visits >= MOST_COLUMNS {
            return Vec::new();
        }
        // The item's own place counts too, so that lists in lists end.
        let mut around = self.around.clone();
        around.push(usize::MAX);
        let mut planner = Planner { fields: Vec::new(), has_structures: false, around, visits: 0, ..*self };
        let planned = planner.plan(item, NAME, &mut Vec::new());
        self.item_visits = planner.item_visits + planner.visits;
        if planned.is_err() {
            return Vec::new();
        }
        let mut fields = planner.fields;
        if fields.first().is_none_or(|first| first.name != NAME) {
            fields.insert(0, structure(NAME));
        }
        for field in &mut fields {
            field.name.drain(..NAME.len());
        }
        fields
    }

    /// What a value of a type holds. A type that is too large to describe, as one that holds itself is, ends as JSON.
    fn value_type(&self, type_at: usize, depth: usize, budget: &mut usize) -> ValueType {
        *budget = budget.saturating_sub(1);
        let mut inner = |type_at: usize| match *budget {
            1.. if depth < DEEPEST => self.value_type(type_at, depth + 1, budget),
            _ => ValueType::Json,
        };
        match &self.types[type_at] {
            &Type::Array(item) => ValueType::List(inner(item).into()),
            &Type::Map(value) => ValueType::Map(ValueType::Plain(ColumnType::Text).into(), inner(value).into()),
            Type::Record(members) => {
                ValueType::Record(members.iter().map(|member| (member.name.clone(), inner(member.type_at))).collect())
            }
            Type::Union(branches) => self.only_branch(branches).map_or(ValueType::Json, |only| inner(branches[only])),
            Type::Bytes { .. } => ValueType::Bytes,
            plain => match column_of(plain, "") {
                Field { quirk: Some(Quirk::Binary { kind, .. }), .. }
                | Field { offer: Offer::Convertible(kind), .. } => ValueType::Plain(kind),
                _ => ValueType::Json,
            },
        }
    }

    fn contents_of(&self, type_at: usize) -> Arc<Contents> {
        Contents::new(self.value_type(type_at, 0, &mut 1000), Syntax::Json)
    }

    /// Appends the steps for a value whose dotted name is `path`.
    fn plan(&mut self, type_at: usize, path: &str, steps: &mut Vec<Step>) -> Result<()> {
        self.visits += 1;
        if self.fields.len() >= MOST_COLUMNS || self.visits > 10 * MOST_COLUMNS {
            return Err(Error::limit(format!("the Avro schema has more than {MOST_COLUMNS} columns; write fewer")));
        }

        let column = self.fields.len();
        match &self.types[type_at] {
            Type::Record(members) if !self.around.contains(&type_at) && self.around.len() < DEEPEST => {
                if self.has_structures && !path.is_empty() {
                    self.fields.push(Field { contents: Some(self.contents_of(type_at)), ..structure(path) });
                    steps.push(Step::Structure { type_at, column });
                }
                self.around.push(type_at);
                for member in members {
                    self.plan(member.type_at, format!("{path}.{}", member.name).trim_start_matches('.'), steps)?;
                }
                self.around.pop();
            }
            Type::Union(branches) if let Some(branch) = self.only_branch(branches) => {
                let mut inner = Vec::new();
                self.plan(branches[branch], path, &mut inner)?;
                steps.push(Step::Optional { branch, steps: inner, columns: column..self.fields.len() });
            }
            other => {
                let mut field = column_of(other, if path.is_empty() { "value" } else { path });
                if let &Type::Array(item) = other {
                    field.items = self.items(item);
                }
                let is_read = !matches!(field.offer, Offer::Unsupported(_));
                if !is_read || matches!(other, Type::Bytes { .. }) {
                    field.contents = Some(self.contents_of(type_at));
                }
                steps.push(if is_read { Step::Read { type_at, column } } else { Step::Nested { type_at, column } });
                self.fields.push(field);
            }
        }
        Ok(())
    }
}

impl RecordDecoder {
    pub fn new(schema: Schema) -> Result<Self> {
        let mut planner = Planner {
            types: &schema.types,
            fields: Vec::new(),
            has_structures: schema.is_of_copy,
            around: Vec::new(),
            visits: 0,
            item_visits: 0,
        };
        let mut steps = Vec::new();
        planner.plan(schema.root, "", &mut steps)?;
        let fields = planner.fields;
        Ok(Self { schema, steps, fields })
    }

    /// Takes a record off the front. Gives `None` if it does not follow the schema.
    #[inline]
    pub fn record(&self, bytes: &mut &[u8], row: &mut impl Row) -> Option<()> {
        self.follow(&self.steps, bytes, row)
    }

    /// Reads the whole payload of a topic's record. Confluent's serializers write plain bytes without their length.
    #[cfg(feature = "kafka")]
    #[inline]
    pub fn payload(&self, mut bytes: &[u8], row: &mut impl Row) -> Option<()> {
        match self.schema.types[self.schema.root] {
            Type::Bytes { fixed: None } => row.put(0, Datum::Bytes(std::mem::take(&mut bytes))),
            Type::Decimal { fixed: None, kind, .. } => {
                row.put(0, Datum::Number(decimal_units(std::mem::take(&mut bytes))?, kind))
            }
            _ => self.record(&mut bytes, row)?,
        }
        if bytes.is_empty() { Some(()) } else { None }
    }

    /// Takes a record off the front, and appends it as a line of JSON.
    pub fn json_line(&self, bytes: &mut &[u8], lines: &mut Vec<u8>) -> Option<()> {
        let mut writer = JsonWriter { decoder: self, json: JsonText::default(), budget: 64 * bytes.len() + 1024 };
        writer.write(self.schema.root, "", bytes, 0)?;
        if let Datum::Json(text) = writer.json.datum() {
            lines.extend_from_slice(text);
        }
        lines.push(b'\n');
        Some(())
    }

    fn follow(&self, steps: &[Step], bytes: &mut &[u8], row: &mut impl Row) -> Option<()> {
        for step in steps {
            match step {
                &Step::Read { type_at, column } => row.put(column, self.value(type_at, bytes)?),
                &Step::Nested { type_at, column } => self.nested(type_at, column, bytes, row)?,
                &Step::Structure { type_at, column } => self.structure(type_at, column, bytes, row)?,
                Step::Optional { branch, steps, columns } => match unzigzag(take_small_varint(bytes)?) {
                    taken if taken == *branch as i64 => self.follow(steps, bytes, row)?,
                    0 | 1 => {
                        for column in columns.clone() {
                            row.put(column, Datum::Null);
                        }
                    }
                    _ => return None,
                },
            }
        }
        Some(())
    }

    /// Takes a value that has no parts off the front.
    #[inline(always)]
    fn value<'v, 'b: 'v>(&'v self, type_at: usize, bytes: &mut &'b [u8]) -> Option<Datum<'v>> {
        Some(match &self.schema.types[type_at] {
            Type::Integer(_) => Datum::integer(take_long(bytes)?),
            &Type::Temporal { kind, factor, .. } => Datum::Number(i128::from(take_long(bytes)?) * factor, kind),
            Type::String(_) => Datum::Text(take_bytes(bytes, None)?),
            Type::Boolean => match *bytes.split_off_first()? {
                truth @ (0 | 1) => Datum::Number(truth.into(), ColumnType::Boolean),
                _ => return None,
            },
            Type::Float => Datum::Single(f32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?)),
            Type::Double => Datum::Double(f64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?)),
            Type::Enum(symbols) => Datum::Text(take_choice(bytes, symbols)?.as_bytes()),
            &Type::Bytes { fixed } => Datum::Bytes(take_bytes(bytes, fixed)?),
            &Type::FixedUuid { size } => Datum::Bytes(take_bytes(bytes, Some(size))?),
            &Type::Decimal { fixed, kind, .. } => Datum::Number(decimal_units(take_bytes(bytes, fixed)?)?, kind),
            Type::VariableDecimal => {
                let scale = take_long(bytes)?;
                let (units, kind) = scaled_decimal(take_bytes(bytes, None)?, scale)?;
                Datum::Number(units, kind)
            }
            _ => Datum::Null,
        })
    }

    #[inline(never)]
    fn nested(&self, type_at: usize, column: usize, bytes: &mut &[u8], row: &mut impl Row) -> Option<()> {
        // Values that take no bytes must not take unbounded time.
        let mut budget = 64 * bytes.len() + 1024;
        if !row.wants_nested(column) {
            return self.skip(type_at, bytes, 0, &mut budget);
        }
        let mut writer = JsonWriter { decoder: self, json: JsonText::default(), budget };
        writer.write(type_at, &self.fields[column].name, bytes, 0)?;
        row.put(column, writer.json.datum());
        Some(())
    }

    /// Leaves the record's bytes for its members.
    #[inline(never)]
    fn structure(&self, type_at: usize, column: usize, mut bytes: &[u8], row: &mut impl Row) -> Option<()> {
        if row.wants_presence(column) {
            row.put(column, Datum::Json(Reading::PRESENT));
        } else if row.wants_nested(column) {
            self.nested(type_at, column, &mut bytes, row)?;
        }
        Some(())
    }

    /// Passes over a value of any type. Each value within it takes one off the `budget`.
    fn skip(&self, type_at: usize, bytes: &mut &[u8], depth: usize, budget: &mut usize) -> Option<()> {
        if depth > DEEPEST_NESTED {
            return None;
        }
        *budget = budget.checked_sub(1)?;
        match &self.schema.types[type_at] {
            Type::Record(members) => {
                for member in members {
                    self.skip(member.type_at, bytes, depth + 1, budget)?;
                }
            }
            Type::Union(branches) => self.skip(*take_choice(bytes, branches)?, bytes, depth + 1, budget)?,
            // The items come in runs that each follow their count. A negative count is followed by the run's length.
            list @ &(Type::Array(item) | Type::Map(item)) => {
                while let count = take_long(bytes)?
                    && count != 0
                {
                    if count < 0 {
                        take_bytes(bytes, None)?;
                        continue;
                    }
                    for _ in 0..count {
                        if let Type::Map(_) = list {
                            let _key = take_bytes(bytes, None)?;
                        }
                        self.skip(item, bytes, depth + 1, budget)?;
                    }
                }
            }
            _ => _ = self.value(type_at, bytes)?,
        }
        Some(())
    }
}

/// Writes one value of any type as JSON. A union is its branch's value, and a record is an object.
struct JsonWriter<'d> {
    decoder: &'d RecordDecoder,
    json: JsonText,
    /// How many more values it may hold.
    budget: usize,
}

impl JsonWriter<'_> {
    /// `name` is that of the field which holds the value.
    fn write(&mut self, type_at: usize, name: &str, bytes: &mut &[u8], depth: usize) -> Option<()> {
        if depth > DEEPEST_NESTED {
            return None;
        }
        self.budget = self.budget.checked_sub(1)?;
        let decoder = self.decoder;
        match &decoder.schema.types[type_at] {
            Type::Record(members) => {
                self.json.open(b'{');
                for member in members {
                    self.json.key(Datum::Text(member.name.as_bytes()))?;
                    self.write(member.type_at, &member.name, bytes, depth + 1)?;
                }
                self.json.close(b'}');
            }
            Type::Union(branches) => self.write(*take_choice(bytes, branches)?, name, bytes, depth + 1)?,
            &Type::Array(item) => {
                self.json.open(b'[');
                each_item(bytes, |bytes| self.write(item, name, bytes, depth + 1))?;
                self.json.close(b']');
            }
            &Type::Map(item) => {
                self.json.open(b'{');
                each_item(bytes, |bytes| {
                    self.json.key(Datum::Text(take_bytes(bytes, None)?))?;
                    self.write(item, name, bytes, depth + 1)
                })?;
                self.json.close(b'}');
            }
            Type::Bytes { .. } => self.json.value(decoder.value(type_at, bytes)?, kind_of_bytes(name))?,
            Type::FixedUuid { .. } => self.json.value(decoder.value(type_at, bytes)?, ColumnType::Uuid)?,
            _ => self.json.value(decoder.value(type_at, bytes)?, ColumnType::Text)?,
        }
        Some(())
    }
}

/// Has `take` take each item of a list or a map off the front.
fn each_item(bytes: &mut &[u8], mut take: impl FnMut(&mut &[u8]) -> Option<()>) -> Option<()> {
    while let count = take_long(bytes)?
        && count != 0
    {
        if count < 0 {
            let _length = take_long(bytes)?;
        }
        for _ in 0..count.unsigned_abs() {
            take(bytes)?;
        }
    }
    Some(())
}
