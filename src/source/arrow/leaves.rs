//! An Arrow schema as columns: the members of structures are columns too, by dotted name.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, make_array};
use arrow_buffer::NullBuffer;
use arrow_schema::{ArrowError, DataType, FieldRef, Fields, TimeUnit};

use crate::column::{
    Clock, Column, ColumnType, Contents, Conventions, Field, MAX_SCALE, Marking, NANOS_PER_SECOND, NestingFormat,
    Offer, Quirk, Reading, Request, SqlType, Syntax, Typing, ValueType, Width,
};
use crate::error::{Result, quoted};
use crate::query::JsonValue;

pub(crate) fn nanos_per(unit: &TimeUnit) -> i128 {
    match unit {
        TimeUnit::Second => NANOS_PER_SECOND,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1000,
        TimeUnit::Nanosecond => 1,
    }
}

/// The column type that an Arrow type's numbers have, once multiplied by the factor.
pub(super) fn natural(data_type: &DataType) -> Option<(ColumnType, i128)> {
    use DataType::*;
    Some(match data_type {
        _ if data_type.is_integer() => (ColumnType::Integer, 1),
        &(Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) | Decimal256(_, scale)) => {
            match u8::try_from(scale) {
                Ok(scale) => (ColumnType::with_scale(Some(scale).filter(|&scale| scale <= MAX_SCALE)?), 1),
                Err(_) => (ColumnType::Integer, crate::column::power_of_ten(scale.unsigned_abs())?),
            }
        }
        Boolean => (ColumnType::Boolean, 1),
        Date32 => (ColumnType::Date, 1),
        Date64 => (ColumnType::Timestamp, 1_000_000),
        Time32(unit) | Time64(unit) => (ColumnType::Time, nanos_per(unit)),
        Timestamp(unit, _) => (ColumnType::Timestamp, nanos_per(unit)),
        FixedSizeBinary(16) => (ColumnType::Uuid, 1),
        Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => (ColumnType::Text, 1),
        _ => return None,
    })
}

/// `None` if there is no way to read some part of it.
pub(super) fn value_type_of(data_type: &DataType) -> Option<ValueType> {
    use DataType::*;
    let inner = |field: &FieldRef| value_type_of(field.data_type());
    Some(match data_type {
        Null => ValueType::Json,
        Date64 => ValueType::Plain(ColumnType::Date),
        Float32 => ValueType::Plain(ColumnType::Single),
        Float64 => ValueType::Plain(ColumnType::Double),
        FixedSizeBinary(16) => ValueType::Plain(ColumnType::Uuid),
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => ValueType::Bytes,
        Interval(_) | Duration(_) => ValueType::Interval,
        Dictionary(_, values) => value_type_of(values)?,
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) | FixedSizeList(item, _) => {
            ValueType::List(inner(item)?.into())
        }
        Map(entries, _) => match inner(entries)? {
            ValueType::Record(members) => {
                let [(_, key), (_, value)] = <[_; 2]>::try_from(members).ok()?;
                ValueType::Map(key.into(), value.into())
            }
            _ => return None,
        },
        Struct(members) => {
            let member = |field: &FieldRef| Some((field.name().clone(), inner(field)?));
            ValueType::Record(members.iter().map(member).collect::<Option<_>>()?)
        }
        _ => ValueType::Plain(natural(data_type)?.0),
    })
}

fn sql_type(data_type: &DataType) -> SqlType {
    use DataType::*;
    match data_type {
        _ if data_type.is_integer() => {
            let bits = 8 * data_type.primitive_width().unwrap_or(8) as u16;
            SqlType::Integer(Width { bits, is_signed: data_type.is_signed_integer() })
        }
        &(Decimal32(precision, scale)
        | Decimal64(precision, scale)
        | Decimal128(precision, scale)
        | Decimal256(precision, scale)) => SqlType::decimal(precision, scale.max(0).unsigned_abs()),
        Timestamp(unit, zone) => {
            let digits = (NANOS_PER_SECOND / nanos_per(unit)).ilog10() as u8;
            SqlType::timestamp(zone.as_deref().map_or(Clock::Local, Clock::of_zone), digits)
        }
        _ => SqlType::Unknown,
    }
}

pub(super) fn value_type(data_type: &DataType) -> &DataType {
    if let DataType::Dictionary(_, values) = data_type { values } else { data_type }
}

#[derive(Clone)]
pub(super) struct Leaf {
    pub name: String,
    /// Its position in the schema, and then in each structure.
    pub path: Vec<usize>,
    pub field: FieldRef,
    /// Its first column in a Parquet file.
    pub stored: usize,
    pub is_uuid: bool,
}

/// How many columns Parquet stores a type in.
pub(super) fn width(data_type: &DataType) -> usize {
    use DataType::*;
    match data_type {
        Struct(members) => members.iter().map(|member| width(member.data_type())).sum(),
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) | FixedSizeList(item, _) | Map(item, _) => {
            width(item.data_type())
        }
        _ => 1,
    }
}

pub(super) fn leaves(fields: &Fields) -> Vec<Leaf> {
    let mut found = Vec::new();
    let mut stored = 0;
    for (position, field) in fields.iter().enumerate() {
        let is_uuid = field.extension_type_name() == Some("arrow.uuid");
        found.push(Leaf { name: field.name().clone(), path: vec![position], field: field.clone(), stored, is_uuid });
        if let DataType::Struct(members) = field.data_type() {
            found.extend(leaves(members).into_iter().map(|member| Leaf {
                name: format!("{}.{}", field.name(), member.name),
                path: [&[position], &member.path[..]].concat(),
                stored: stored + member.stored,
                ..member
            }));
        }
        stored += width(field.data_type());
    }
    found
}

/// A note, if pandas has stored a named index as a mere range in the metadata.
pub(super) fn unread_index(file: &str, metadata: &arrow_schema::Metadata) -> Option<String> {
    let pandas: serde_json::Value = serde_json::from_str(metadata.get("pandas")?).ok()?;
    let name = quoted(pandas["index_columns"][0]["name"].as_str()?);
    Some(format!("{file} has the pandas index {name} only as a range, which is not read; save it with index=True"))
}

/// The member at a path through structures. It is NULL where its structure is.
pub(super) fn member_at(array: &ArrayRef, path: &[usize]) -> Result<ArrayRef, ArrowError> {
    let (Some(structure), [position, rest @ ..]) = (array.as_struct_opt(), path) else { return Ok(Arc::clone(array)) };
    let member = structure.column(*position);
    if structure.null_count() == 0 || member.data_type().is_null() {
        return member_at(member, rest);
    }
    let nulls = NullBuffer::union(structure.nulls(), member.nulls());
    member_at(&make_array(member.to_data().into_builder().nulls(nulls).build()?), rest)
}

/// ClickHouse writes IPv6 as 16 bytes with no mark, as others write UUIDs and digests. Few of those lie in the
/// ranges that addresses use.
fn are_addresses(sample: &Column) -> bool {
    let mut values = (0..sample.len()).filter(|&row| !sample.is_null(row)).map(|row| sample.address(row));
    let is_uuid = |bits: u128| (1..=8).contains(&(bits >> 76 & 15)) && bits >> 62 & 3 == 2;
    let is_in_use = |bits: u128| matches!(bits >> 112, 0 | 0x64 | 0x2000..0x2e00 | 0x3fff | 0xfc00..);
    let count = values.clone().count();
    let in_use = values.clone().filter(|&bits| is_in_use(bits)).count();
    2 * in_use > count && !values.all(is_uuid)
}

/// The fields for the items of a list, with the types that it declares. There are none for any other type.
fn items_of(data_type: &DataType) -> Result<Vec<Field>> {
    use DataType::*;
    let (List(item) | LargeList(item) | ListView(item) | LargeListView(item) | FixedSizeList(item, _)) = data_type
    else {
        return Ok(Vec::new());
    };
    let mut fields = Vec::new();
    for leaf in leaves(&[item.as_ref().clone().with_name("")].into_iter().collect()) {
        let mut field = Leaf { is_uuid: true, ..leaf.clone() }.describe(|_| Ok(None))?;
        if field.typing == Typing::DeclaredText {
            field.offer = Offer::Convertible(ColumnType::Text);
        }
        fields.push(field);
    }
    Ok(fields)
}

impl Leaf {
    /// `sample` reads the first rows as asked, if there are any and the type matters.
    pub fn describe(&self, mut sample: impl FnMut(&Request) -> Result<Option<Column>>) -> Result<Field> {
        let mut field = self.describe_values(&mut sample)?;
        field.nesting_format = Some(NestingFormat::Arrow);
        field.items = items_of(self.field.data_type())?;
        if !field.items.is_empty()
            && let Some(lists) = sample(&Request::new(vec![self.name.clone()], ColumnType::Text, Reading::Nested))?
        {
            field.measure_items(&Vec::from_iter((0..lists.len()).map(|row| JsonValue(lists.text(row)))));
        }
        Ok(field)
    }

    fn describe_values(&self, mut sample: impl FnMut(&Request) -> Result<Option<Column>>) -> Result<Field> {
        let name = self.name.clone();
        let data_type = value_type(self.field.data_type());
        let mut sample = |kind| sample(&Request::new(vec![self.name.clone()], kind, Reading::Exact));
        let is_proto = name.eq_ignore_ascii_case("proto");
        let field = match (natural(data_type), data_type) {
            (_, DataType::Null) => Field::new(name, Offer::Unknown),
            (_, DataType::Date64) => Field::new(name, Offer::Convertible(ColumnType::Date)),
            (Some((ColumnType::Integer, _)), _) if is_proto => {
                Field::new(name, Offer::Convertible(ColumnType::Protocol))
            }
            (Some((ColumnType::Text, _)), _) => {
                let texts = sample(ColumnType::Text)?.unwrap_or(Column::new(ColumnType::Text));
                let mut values = Vec::from_iter(
                    (0..texts.len()).filter(|&row| !texts.is_null(row)).map(|row| (texts.text(row), Marking::String)),
                );
                if !texts.failures.is_empty() {
                    // A value that could not be read is no address either.
                    values.push((b"?", Marking::String));
                }
                Field::infer(name, &values, Typing::DeclaredText, Conventions::default())
            }
            (Some((ColumnType::Uuid, _)), _) if !self.is_uuid => {
                match sample(ColumnType::Uuid)?.filter(Column::has_value) {
                    Some(values) if !are_addresses(&values) => Field {
                        quirk: Some(Quirk::Also(ColumnType::Address)),
                        ..Field::new(name, Offer::Convertible(ColumnType::Uuid))
                    },
                    _ => Field::new(name, Offer::Convertible(ColumnType::Address)),
                }
            }
            (Some((kind, _)), _) if kind.scale().is_some() => Field {
                reach: sample(kind)?.map_or(0.0, |values| values.reach()),
                ..Field::new(name, Offer::Convertible(kind))
            },
            (Some((kind, _)), _) => Field::new(name, Offer::Convertible(kind)),
            (None, DataType::Float32 | DataType::Float64) => {
                let is_whole = sample(ColumnType::Integer)?.is_some_and(|values| values.failures.is_empty());
                let kind = if *data_type == DataType::Float32 { ColumnType::Single } else { ColumnType::Double };
                let reach = sample(kind)?.map_or(0.0, |values| values.reach());
                Field { quirk: Some(Quirk::Binary { is_whole, kind }), reach, ..Field::new(name, Offer::Float) }
            }
            (None, DataType::Struct(_)) => {
                Field { quirk: Some(Quirk::Parent), ..Field::new(name, Offer::Unsupported("a structure".into())) }
            }
            (None, _) => Field::new(name, Offer::Unsupported(quoted(data_type.to_string()))),
        };
        let contents = match value_type_of(data_type) {
            _ if self.field.extension_type_name() == Some("arrow.json") => Some(ValueType::Json),
            None | Some(ValueType::Plain(_) | ValueType::Json) => None,
            other => other,
        };
        let contents = contents.map(|of| Contents::new(of, Syntax::Json));
        Ok(Field { sql_type: sql_type(data_type), contents, stored_as: Some(self.field.clone()), ..field })
    }
}
