//! A table's columns, and how each is found in a file that may have been written under an older schema.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, ListArray, MapArray, StructArray, UInt32Array, new_null_array};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{ArrowError, DataType, Field, FieldRef, Fields};
use arrow_select::take::take;
use parquet::arrow::PARQUET_FIELD_ID_META_KEY;

pub(crate) enum Shape {
    Plain(DataType),
    Uuid,
    Record(Vec<TableColumn>),
    List(Box<Shape>),
    Map(Box<Shape>, Box<Shape>),
    /// A type of this name, which is an error only for a query that reads it.
    Unread(String),
}

pub(crate) struct TableColumn {
    pub name: String,
    /// It goes by this in a file whose columns have IDs, and otherwise by one of `stored_names`.
    pub id: Option<i32>,
    pub stored_names: Vec<String>,
    pub shape: Shape,
    /// One row with its value in a file that lacks it. Without that, it is NULL there.
    pub default: Option<ArrayRef>,
}

pub(super) fn id_of(field: &FieldRef) -> Option<i32> {
    field.metadata().get(PARQUET_FIELD_ID_META_KEY)?.parse().ok()
}

/// So many copies of a value, or else NULLs.
pub(super) fn repeated(value: Option<&ArrayRef>, shape: &Shape, rows: usize) -> Result<ArrayRef, ArrowError> {
    match value {
        Some(value) => take(&shape.conform(value)?, &UInt32Array::from(vec![0; rows]), None),
        None => Ok(new_null_array(&shape.data_type(), rows)),
    }
}

impl TableColumn {
    pub fn field(&self) -> Field {
        self.shape.field(&self.name)
    }

    /// Its position among a file's columns, or among the members of one.
    pub(super) fn find(&self, stored: &Fields) -> Option<usize> {
        if self.id.is_some() && stored.iter().any(|field| id_of(field).is_some()) {
            return stored.iter().position(|field| id_of(field) == self.id);
        }
        let exact = stored.iter().position(|field| self.stored_names.contains(field.name()));
        let is_alike =
            |field: &FieldRef| self.stored_names.iter().any(|name| name.to_lowercase() == field.name().to_lowercase());
        exact.or_else(|| stored.iter().position(is_alike))
    }
}

/// Whether a table may have come to declare `declared` for what an older file stores as `stored`.
fn is_widening(stored: &DataType, declared: &DataType) -> bool {
    use DataType::*;
    match (stored, declared) {
        (Null, _) | (Float32, Float64) | (Timestamp(..) | Date32, Timestamp(..)) => true,
        (Utf8 | Binary | FixedSizeBinary(_), Utf8 | Binary | FixedSizeBinary(_))
        | (Time32(_) | Time64(_), Time64(_)) => true,
        (Decimal128(_, old) | Decimal256(_, old), Decimal128(_, new)) => old <= new,
        (_, Float64 | Decimal128(..)) => stored.is_integer(),
        _ => stored.is_integer() && declared.is_integer(),
    }
}

fn entry_fields(key: &Shape, value: &Shape) -> Fields {
    [key.field("key").with_nullable(false), value.field("value")].into_iter().collect()
}

fn entries_field(members: Fields) -> FieldRef {
    Arc::new(Field::new("entries", DataType::Struct(members), false))
}

impl Shape {
    pub fn data_type(&self) -> DataType {
        match self {
            Self::Plain(data_type) => data_type.clone(),
            Self::Uuid => DataType::FixedSizeBinary(16),
            Self::Record(members) => DataType::Struct(members.iter().map(TableColumn::field).collect()),
            Self::List(item) => DataType::List(item.field("item").into()),
            Self::Map(key, value) => DataType::Map(entries_field(entry_fields(key, value)), false),
            Self::Unread(_) => DataType::Binary,
        }
    }

    fn field(&self, name: &str) -> Field {
        let field = Field::new(name, self.data_type(), true);
        match self {
            Self::Uuid => {
                field.with_metadata(HashMap::from([("ARROW:extension:name".to_owned(), "arrow.uuid".to_owned())]))
            }
            _ => field,
        }
    }

    /// Whether values that are stored in this type need no change.
    pub(super) fn is_stored_as(&self, stored: &DataType) -> bool {
        match (self, stored) {
            (Self::Plain(DataType::Timestamp(declared, _)), DataType::Timestamp(unit, _)) => declared == unit,
            (Self::Plain(_) | Self::Uuid, _) => self.data_type() == *stored,
            _ => false,
        }
    }

    /// A file's values in the table's type, with the table's members under the table's names.
    pub(super) fn conform(&self, stored: &ArrayRef) -> Result<ArrayRef, ArrowError> {
        let nulls = stored.nulls().cloned();
        match self {
            Self::Unread(name) => Err(ArrowError::NotYetImplemented(format!("the type {name}"))),
            Self::Record(members) if let Some(record) = stored.as_struct_opt() => {
                let conform = |member: &TableColumn| match member.find(record.fields()) {
                    Some(at) => member.shape.conform(record.column(at)),
                    None => repeated(member.default.as_ref(), &member.shape, record.len()),
                };
                let arrays = members.iter().map(conform).collect::<Result<_, _>>()?;
                let fields = members.iter().map(TableColumn::field).collect();
                Ok(Arc::new(StructArray::try_new_with_length(fields, arrays, nulls, record.len())?))
            }
            Self::List(item) if let Some(lists) = stored.as_list_opt::<i32>() => {
                let items = item.conform(lists.values())?;
                Ok(Arc::new(ListArray::try_new(item.field("item").into(), lists.offsets().clone(), items, nulls)?))
            }
            Self::Map(key, value) if let Some(maps) = stored.as_map_opt() => {
                let fields = entry_fields(key, value);
                let arrays = vec![key.conform(maps.keys())?, value.conform(maps.values())?];
                let entries = StructArray::try_new(fields.clone(), arrays, None)?;
                Ok(Arc::new(MapArray::try_new(entries_field(fields), maps.offsets().clone(), entries, nulls, false)?))
            }
            _ => {
                let declared = self.data_type();
                if *stored.data_type() != declared && !is_widening(stored.data_type(), &declared) {
                    let cause = format!("{} where its table has {declared}", stored.data_type());
                    return Err(ArrowError::NotYetImplemented(cause));
                }
                cast_with_options(stored, &declared, &CastOptions { safe: false, ..CastOptions::default() })
            }
        }
    }
}
