//! Iceberg's types and values as Arrow's. The crate has its own conversion, but for an older Arrow.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{
    ArrayRef, BinaryArray, BooleanArray, Decimal128Array, Float32Array, Float64Array, Int32Array, Int64Array,
    StringArray, new_null_array,
};
use arrow_cast::cast;
use arrow_schema::{DataType, TimeUnit};
use iceberg::scan::FileScanTask;
use iceberg::spec::{Literal, MappedField, NestedField, PrimitiveLiteral, PrimitiveType, Schema, Transform, Type};

use crate::error::quoted;
use crate::source::arrow::{Shape, TableColumn};
use crate::source::lakes::plan::Failure;

/// The names that each field ID has in files that were written without IDs.
pub(super) type Names = HashMap<i32, Vec<String>>;

pub(super) fn add_names(mapped: &MappedField, names: &mut Names) {
    if let Some(id) = mapped.field_id() {
        names.insert(id, mapped.names().into());
    }
    for member in mapped.fields() {
        add_names(member, names);
    }
}

fn primitive_shape(primitive: &PrimitiveType) -> Result<Shape, Failure> {
    let utc = || Some("UTC".into());
    Ok(Shape::Plain(match *primitive {
        PrimitiveType::Boolean => DataType::Boolean,
        PrimitiveType::Int => DataType::Int32,
        PrimitiveType::Long => DataType::Int64,
        PrimitiveType::Float => DataType::Float32,
        PrimitiveType::Double => DataType::Float64,
        PrimitiveType::Decimal { precision, scale } => DataType::Decimal128(precision.try_into()?, scale.try_into()?),
        PrimitiveType::Date => DataType::Date32,
        PrimitiveType::Time => DataType::Time64(TimeUnit::Microsecond),
        PrimitiveType::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
        PrimitiveType::Timestamptz => DataType::Timestamp(TimeUnit::Microsecond, utc()),
        PrimitiveType::TimestampNs => DataType::Timestamp(TimeUnit::Nanosecond, None),
        PrimitiveType::TimestamptzNs => DataType::Timestamp(TimeUnit::Nanosecond, utc()),
        PrimitiveType::String => DataType::Utf8,
        PrimitiveType::Uuid => return Ok(Shape::Uuid),
        PrimitiveType::Fixed(length) => DataType::FixedSizeBinary(length.try_into()?),
        PrimitiveType::Binary => DataType::Binary,
    }))
}

fn shape_of(declared: &Type, names: &Names) -> Result<Shape, Failure> {
    let inner = |field: &NestedField| shape_of(&field.field_type, names).map(Box::new);
    Ok(match declared {
        Type::Primitive(primitive) => primitive_shape(primitive)?,
        Type::Struct(record) => {
            Shape::Record(record.fields().iter().map(|own| column_of(own, names)).collect::<Result<_, _>>()?)
        }
        Type::List(list) => Shape::List(inner(&list.element_field)?),
        Type::Map(map) => Shape::Map(inner(&map.key_field)?, inner(&map.value_field)?),
        Type::Variant(_) => Shape::Unread("variant".into()),
    })
}

/// One row with a value of a column.
fn row_of(value: &Literal, name: &str, shape: &Shape) -> Result<ArrayRef, Failure> {
    let declared = shape.data_type();
    let unread = || format!("the column {} has a default or a partition value that flowseal cannot read", quoted(name));
    let Literal::Primitive(value) = value else { return Err(unread().into()) };
    let plain: ArrayRef = match value {
        PrimitiveLiteral::Boolean(value) => Arc::new(BooleanArray::from(vec![*value])),
        // A date may have become a time since it was written.
        PrimitiveLiteral::Int(days) if matches!(declared, DataType::Timestamp(..)) => {
            cast(&Int32Array::from(vec![*days]), &DataType::Date32)?
        }
        PrimitiveLiteral::Int(value) => Arc::new(Int32Array::from(vec![*value])),
        PrimitiveLiteral::Long(value) => Arc::new(Int64Array::from(vec![*value])),
        PrimitiveLiteral::Float(value) => Arc::new(Float32Array::from(vec![value.0])),
        PrimitiveLiteral::Double(value) => Arc::new(Float64Array::from(vec![value.0])),
        PrimitiveLiteral::String(value) => Arc::new(StringArray::from(vec![value.as_str()])),
        PrimitiveLiteral::Binary(value) => Arc::new(BinaryArray::from(vec![value.as_slice()])),
        PrimitiveLiteral::UInt128(uuid) => Arc::new(BinaryArray::from(vec![&uuid.to_be_bytes()[..]])),
        PrimitiveLiteral::Int128(unscaled) if let DataType::Decimal128(precision, scale) = declared => {
            Arc::new(Decimal128Array::from(vec![*unscaled]).with_precision_and_scale(precision, scale)?)
        }
        _ => return Err(unread().into()),
    };
    // A cast gives NULL for what does not fit.
    Some(cast(&plain, &declared)?).filter(|row| row.null_count() == 0).ok_or_else(|| unread().into())
}

pub(super) fn column_of(field: &NestedField, names: &Names) -> Result<TableColumn, Failure> {
    let shape = shape_of(&field.field_type, names)?;
    Ok(TableColumn {
        name: field.name.clone(),
        id: Some(field.id),
        stored_names: names.get(&field.id).cloned().unwrap_or_default(),
        default: field.initial_default.as_ref().map(|value| row_of(value, &field.name, &shape)).transpose()?,
        shape,
    })
}

/// The values of the columns by which a file is partitioned. A file that was added from Hive lacks those columns.
pub(super) fn constants_of(task: &FileScanTask, schema: &Schema) -> Result<HashMap<String, ArrayRef>, Failure> {
    let mut constants = HashMap::new();
    let Some(values) = task.partition() else { return Ok(constants) };
    for (partition, value) in task.partition_spec().iter().flat_map(|spec| spec.fields()).zip(values.iter()) {
        if partition.transform == Transform::Identity
            && let Some(field) = schema.as_struct().field_by_id(partition.source_id)
        {
            let shape = shape_of(&field.field_type, &Names::new())?;
            let row = match value {
                Some(value) => row_of(value, &field.name, &shape)?,
                None => new_null_array(&shape.data_type(), 1),
            };
            constants.insert(field.name.clone(), row);
        }
    }
    Ok(constants)
}
