//! An Avro file of a change log, read as JSON Lines. One reader of events then serves both.

use std::io::{self, Cursor, Read};

use super::container::{Blocks, Header, damaged};
use super::file::BlockDecoder;
use super::schema::Schema;
use crate::column::Field;
use crate::error::Result;
use crate::source::bytes::{Bytes, Feed};

/// The records of a block that are turned into lines at once.
const LINES: u64 = 256;

struct Lines<'a> {
    name: String,
    decoder: BlockDecoder,
    blocks: Blocks<'a>,
    /// The block in hand, out of its compression.
    block: Cursor<Vec<u8>>,
    /// The records that have been turned into lines.
    rows: u64,
    lines: Cursor<Vec<u8>>,
}

impl Lines<'_> {
    /// Gives false at the end of the file.
    fn refill(&mut self) -> Result<bool> {
        if self.rows == self.blocks.rows {
            if self.block.position() < self.block.get_ref().len() as u64 {
                return Err(damaged(&self.name, self.rows));
            }
            let Some(block) = self.blocks.next()? else { return Ok(false) };
            let plain = self.decoder.codec.decompress(&block.bytes).ok_or_else(|| damaged(&self.name, self.rows))?;
            self.block = Cursor::new(plain.into());
        }

        self.lines.set_position(0);
        self.lines.get_mut().clear();
        let mut rest = &self.block.get_ref()[self.block.position() as usize..];
        for _ in 0..LINES.min(self.blocks.rows - self.rows) {
            let line = self.decoder.records.json_line(&mut rest, self.lines.get_mut());
            line.ok_or_else(|| damaged(&self.name, self.rows))?;
            self.rows += 1;
        }
        self.block.set_position((self.block.get_ref().len() - rest.len()) as u64);
        Ok(true)
    }
}

impl Read for Lines<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.lines.read(into)?;
            if count > 0 || into.is_empty() || !self.refill().map_err(io::Error::other)? {
                return Ok(count);
            }
        }
    }
}

/// A line for each record, and the schema's columns.
pub(crate) fn as_json_lines(mut bytes: Bytes<'_>) -> Result<(Bytes<'_>, Vec<Field>)> {
    let name = bytes.name.clone();
    let header = Header::read(&mut bytes, &name)?;
    let decoder = BlockDecoder::of(&header, Schema::new(true), &name)?;
    let fields = decoder.records.fields.clone();
    let lines = bytes.through(|inner| {
        let mut file = Bytes::new(&name, Feed::Stream(inner));
        // A stream skips only bytes that have been peeked at.
        let header = Header::read(&mut file, &name).map_err(io::Error::other)?;
        let blocks = Blocks::after(&header, file, &name);
        Ok(Lines { name: name.clone(), decoder, blocks, block: Cursor::default(), rows: 0, lines: Cursor::default() })
    })?;
    Ok((lines, fields))
}
