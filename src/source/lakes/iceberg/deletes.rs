//! Delete files. Those that name rows by position are applied, and any other is refused.

use std::collections::HashMap;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use bytes::Bytes;
use iceberg::scan::{FileScanTask, FileScanTaskDeleteFile};
use iceberg::spec::{DataContentType, DataFileFormat};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use roaring::RoaringTreemap;

use super::storage::Files;
use crate::error::printable;
use crate::source::lakes::plan::Failure;

const VECTOR_MAGIC: [u8; 4] = [0xd1, 0xd3, 0x39, 0x64];

/// The deleted positions in each data file, by its path in the log.
type Positions = HashMap<String, RoaringTreemap>;

/// One delete file may bear on many data files, and is read once.
#[derive(Default)]
pub(super) struct Deletes {
    positions: HashMap<String, Positions>,
    vectors: HashMap<String, Bytes>,
}

fn positions_in(file: Bytes) -> Result<Positions, Failure> {
    let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
    let builder = ParquetRecordBatchReaderBuilder::try_new_with_options(file, options)?;
    let mask = ProjectionMask::columns(builder.parquet_schema(), ["file_path", "pos"]);
    let mut found = Positions::new();
    for batch in builder.with_projection(mask).build()? {
        let batch = batch?;
        let paths = batch.column_by_name("file_path").and_then(|column| column.as_string_opt::<i32>());
        let positions = batch.column_by_name("pos").and_then(|column| column.as_primitive_opt::<Int64Type>());
        for (path, position) in paths.ok_or("it has no paths")?.iter().zip(positions.ok_or("it has no positions")?) {
            let (path, position) = path.zip(position).ok_or("it has a NULL")?;
            found.entry(path.into()).or_default().insert(position.try_into()?);
        }
    }
    Ok(found)
}

/// A deletion vector is a length, a mark, a Roaring bitmap, and a checksum of the mark and the bitmap.
fn vector_in(file: &[u8], delete: &FileScanTaskDeleteFile) -> Option<RoaringTreemap> {
    let start = usize::try_from(delete.content_offset?).ok()?;
    let size = usize::try_from(delete.content_size_in_bytes?).ok()?;
    let (length, rest) = file.get(start..)?.get(..size)?.split_first_chunk()?;
    let (marked, checksum) = rest.split_last_chunk()?;
    if u32::from_be_bytes(*length) as usize != marked.len() || u32::from_be_bytes(*checksum) != crc32fast::hash(marked)
    {
        return None;
    }
    RoaringTreemap::deserialize_from(marked.strip_prefix(&VECTOR_MAGIC)?).ok()
}

impl Deletes {
    /// The deleted rows of a data file.
    pub async fn of(&mut self, task: &FileScanTask, files: &Files) -> Result<RoaringTreemap, Failure> {
        let mut deleted = RoaringTreemap::new();
        for delete in task.deletes() {
            let own = self.in_one(delete, task.data_file_path(), files).await;
            deleted |= own.map_err(|cause| format!("the delete file {}: {cause}", printable(&delete.file_path)))?;
        }
        Ok(deleted)
    }

    async fn in_one(
        &mut self,
        delete: &FileScanTaskDeleteFile,
        data: &str,
        files: &Files,
    ) -> Result<RoaringTreemap, Failure> {
        let remedy = "which flowseal does not apply; compact the table, as with rewrite_data_files";
        let logged = &delete.file_path;
        let path = files.path_of(logged);
        match (delete.file_type, delete.file_format) {
            (DataContentType::PositionDeletes, DataFileFormat::Parquet) => {
                if !self.positions.contains_key(logged) {
                    self.positions.insert(logged.clone(), positions_in(files.whole(&path).await?)?);
                }
                Ok(self.positions[logged].get(data).cloned().unwrap_or_default())
            }
            (DataContentType::PositionDeletes, DataFileFormat::Puffin) => {
                if !self.vectors.contains_key(logged) {
                    self.vectors.insert(logged.clone(), files.whole(&path).await?);
                }
                Ok(vector_in(&self.vectors[logged], delete).ok_or("its deletion vector is damaged")?)
            }
            (DataContentType::PositionDeletes, format) => {
                Err(format!("it has position deletes in {format}, {remedy}").into())
            }
            _ => Err(format!("it has equality deletes, {remedy}").into()),
        }
    }
}
