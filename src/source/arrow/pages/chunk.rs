//! The pages of one column in one row group, decompressed.
//!
//! The crate frames them, checks their sums, and undoes every compression but Snappy. Our own decoder of that is twice
//! as fast, so the crate is told that such pages are not compressed.

use std::sync::Arc;

use bytes::{Buf, Bytes};
use parquet::basic::{Compression, Encoding};
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::ChunkReader;
use parquet::file::serialized_reader::SerializedPageReader;

use super::runs::take;
use crate::simd::{Backend, decompress_snappy};
use crate::source::arrow::sizes::LONGEST_PAGE;

pub(super) struct DictionaryPage {
    pub count: usize,
    pub values: Bytes,
}

pub(super) struct DataPage {
    /// These say which rows have a value. A column that cannot be NULL has none.
    pub levels: Bytes,
    pub encoding: Encoding,
    pub values: Bytes,
}

pub(super) struct Chunk {
    reader: Box<dyn PageReader>,
    has_levels: bool,
    is_snappy: bool,
    backend: Backend,
}

impl Chunk {
    pub fn new(
        file: impl ChunkReader + 'static,
        metadata: &ColumnChunkMetaData,
        rows: usize,
        backend: Backend,
    ) -> Result<Self> {
        let is_snappy = metadata.compression() == Compression::SNAPPY;
        let reader = if is_snappy {
            let as_stored = metadata.clone().into_builder().set_compression(Compression::UNCOMPRESSED).build()?;
            SerializedPageReader::new(Arc::new(file), &as_stored, rows, None)?
        } else {
            SerializedPageReader::new(Arc::new(file), metadata, rows, None)?
        };
        let has_levels = metadata.column_descr().max_def_level() > 0;
        Ok(Self { reader: Box::new(reader), has_levels, is_snappy, backend })
    }

    pub fn peek(&mut self) -> Result<Option<PageMetadata>> {
        self.reader.peek_next_page()
    }

    pub fn skip(&mut self) -> Result<()> {
        self.reader.skip_next_page()
    }

    /// Takes a page that has no rows, and gives it if it is a dictionary.
    pub fn take_dictionary(&mut self) -> Result<Option<DictionaryPage>> {
        let Some(Page::DictionaryPage { buf, num_values, .. }) = self.reader.get_next_page()? else { return Ok(None) };
        Ok(Some(DictionaryPage { count: num_values as usize, values: self.decompressed(buf)? }))
    }

    pub fn take_data(&mut self) -> Result<DataPage> {
        match self.reader.get_next_page()? {
            Some(Page::DataPage { buf, encoding, .. }) if !self.has_levels => {
                Ok(DataPage { levels: Bytes::new(), encoding, values: self.decompressed(buf)? })
            }
            Some(Page::DataPage { buf, encoding, def_level_encoding: Encoding::RLE, .. }) => {
                let mut values = self.decompressed(buf)?;
                let length = take(&mut values, 4)?.get_u32_le();
                let levels = take(&mut values, length as usize)?;
                Ok(DataPage { levels, encoding, values })
            }
            Some(Page::DataPageV2 {
                mut buf,
                encoding,
                def_levels_byte_len,
                rep_levels_byte_len,
                is_compressed,
                ..
            }) => {
                take(&mut buf, rep_levels_byte_len as usize)?;
                let levels = take(&mut buf, def_levels_byte_len as usize)?;
                Ok(DataPage { levels, encoding, values: if is_compressed { self.decompressed(buf)? } else { buf } })
            }
            _ => Err(ParquetError::General("a page is not of the kind that its column lists".into())),
        }
    }

    /// Some writers store nothing at all for a page without values.
    fn decompressed(&self, bytes: Bytes) -> Result<Bytes> {
        if !self.is_snappy || bytes.is_empty() {
            return Ok(bytes);
        }
        match decompress_snappy(&bytes, LONGEST_PAGE as usize, self.backend) {
            Some(plain) => Ok(plain.into()),
            None => Err(ParquetError::General("a page's Snappy compression is broken".into())),
        }
    }
}
