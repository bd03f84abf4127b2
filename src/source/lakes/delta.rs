//! Delta Lake. The kernel replays the log from its last checkpoint, and refuses a table that needs a feature it lacks.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::ArrayRef;
use delta_kernel::Snapshot;
use delta_kernel::engine::arrow_conversion::TryIntoArrow;
use delta_kernel::scan::state::ScanFile;
use delta_kernel::schema::{DataType, PrimitiveType, StructField};
use delta_kernel::table_features::ColumnMappingMode;
use delta_kernel_default_engine::DefaultEngineBuilder;
use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use url::Url;

use super::plan::{DataFile, Failure, Plan};
use crate::error::quoted;
use crate::source::arrow::{Fit, Shape, TableColumn};
use crate::source::net::is_object_url;
use crate::source::objects::{Address, Store, connect};

/// The table's folder as the kernel wants it, and the store that it lies in.
fn root_of(table: &Path) -> Result<(Url, Arc<dyn ObjectStore>), Failure> {
    if !is_object_url(table) {
        let root = Url::from_directory_path(table.canonicalize()?).map_err(|()| "its path makes no URL")?;
        return Ok((root, Arc::new(LocalFileSystem::new())));
    }
    let Address { bucket, key } = Address::parse(table)?;
    let mut root = Url::parse(&format!("s3://{bucket}/"))?;
    root.path_segments_mut().map_err(|()| "its path makes no URL")?.pop_if_empty().extend(key.parts()).push("");
    Ok((root, connect(&bucket)?))
}

/// The log has each path as a URL, most often one that is relative to the table.
fn path_of(root: &Url, logged: &str) -> Result<PathBuf, Failure> {
    let url = root.join(logged)?;
    if url.scheme() == "file" {
        return Ok(url.to_file_path().map_err(|()| format!("its log has the path {}", quoted(logged)))?);
    }
    let key = percent_encoding::percent_decode_str(url.path()).decode_utf8()?;
    Ok(format!("{}://{}{key}", url.scheme(), url.host_str().unwrap_or_default()).into())
}

fn shape_of(data_type: &DataType, mode: ColumnMappingMode) -> Result<Shape, Failure> {
    let inner = |data_type| shape_of(data_type, mode).map(Box::new);
    Ok(match data_type {
        DataType::Struct(record) => {
            Shape::Record(record.fields().map(|own| column_of(own, mode)).collect::<Result<_, _>>()?)
        }
        DataType::Array(list) => Shape::List(inner(&list.element_type)?),
        DataType::Map(map) => Shape::Map(inner(&map.key_type)?, inner(&map.value_type)?),
        DataType::Variant(_) => Shape::Unread("variant".into()),
        // The kernel would give their bare numbers.
        DataType::Primitive(PrimitiveType::IntervalYearMonth | PrimitiveType::IntervalDayTime) => {
            Shape::Unread("interval".into())
        }
        DataType::Primitive(_) => Shape::Plain(data_type.try_into_arrow()?),
    })
}

fn column_of(field: &StructField, mode: ColumnMappingMode) -> Result<TableColumn, Failure> {
    let mut column = TableColumn {
        name: field.name().clone(),
        id: None,
        stored_names: Vec::new(),
        shape: shape_of(field.data_type(), mode)?,
        default: None,
    };
    if mode == ColumnMappingMode::Id {
        column.id = Some(field.column_mapping_id().ok_or("a column has no ID")?.try_into()?);
    } else {
        column.stored_names.push(field.physical_name(mode).into());
    }
    Ok(column)
}

/// The values of the partition columns that are not NULL in a file.
fn constants_of(
    file: &ScanFile,
    partitions: &[&StructField],
    mode: ColumnMappingMode,
) -> Result<HashMap<String, ArrayRef>, Failure> {
    let mut constants = HashMap::new();
    for field in partitions {
        if let Some(text) = file.partition_values.get(field.physical_name(mode)) {
            let data_type = field.data_type().as_primitive_opt().ok_or("a partition column is nested")?;
            constants.insert(field.name().clone(), data_type.parse_scalar(text)?.to_array(1)?);
        }
    }
    Ok(constants)
}

pub(super) fn plan(store: &Store, table: &Path, version: Option<&str>) -> Result<Plan, Failure> {
    let (root, client) = root_of(table)?;
    // The kernel would take that for an escape, and look in another folder.
    if root.path().split("%25").skip(1).any(|rest| rest.get(..2).is_some_and(|digits| hex::decode(digits).is_ok())) {
        return Err("its path has a % before two hexadecimal digits; copy it to another".into());
    }
    let engine = DefaultEngineBuilder::new(client).build();
    let mut builder = Snapshot::builder_for(root.as_str());
    if let Some(version) = version {
        builder = builder.at_version(version.parse().map_err(|_| "a version is a whole number, as in ?version=3")?);
    }
    let snapshot = builder.build(&engine)?;

    let schema = snapshot.schema();
    let mode = snapshot.table_configuration().column_mapping_mode();
    let partition_names = snapshot.table_configuration().logical_partition_columns();
    let mut partitions = Vec::new();
    let mut columns = Vec::new();
    for field in schema.fields() {
        let mut column = column_of(field, mode)?;
        // Its value is in the log, whatever a file may hold.
        if partition_names.iter().any(|name| name.to_lowercase() == field.name().to_lowercase()) {
            partitions.push(field);
            column.id = None;
            column.stored_names.clear();
        }
        columns.push(column);
    }
    let columns: Arc<[TableColumn]> = columns.into();

    let mut files = Vec::new();
    let scan = snapshot.clone().scan_builder().build()?;
    for batch in scan.scan_metadata(&engine)? {
        for file in batch?.visit_scan_files(Vec::new(), Vec::push)? {
            let fit = Fit {
                columns: columns.clone(),
                constants: constants_of(&file, &partitions, mode)?,
                deleted: file.dv_info.get_row_indexes(&engine, &root)?.into_iter().flatten().collect(),
                rows: file.stats.map(|stats| stats.num_records),
            };
            files.push(DataFile::new(store, table, path_of(&root, &file.path)?, file.size.try_into()?, fit)?);
        }
    }
    Ok(Plan { columns, files, note: None })
}
