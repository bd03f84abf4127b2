//! The framing of an Avro file: a header, and then blocks that each end with the header's marker.

use std::io::{self, BufRead, BufReader, Read};
use std::sync::Arc;

use super::codec::LONGEST_BLOCK;
use super::decoder::{take_bytes, take_long};
use crate::error::{Error, Result};
use crate::source::bytes::{Bytes, Pipe, is_cut};

pub(crate) const MAGIC: &[u8] = b"Obj\x01";
const USUAL_HEADER: usize = 1 << 16;
const LONGEST_HEADER: usize = 4 << 20;
const MARKER_BYTES: usize = 16;

/// `row` counts from 0.
pub(super) fn damaged(name: &str, row: u64) -> Error {
    Error::input(format!(
        "{name} is cut short or damaged near row {}, or has a block of over 256 MiB; copy or export it again",
        row + 1
    ))
}

pub(super) struct Header {
    pub schema: Vec<u8>,
    pub codec: Vec<u8>,
    marker: [u8; MARKER_BYTES],
    length: usize,
}

impl Header {
    pub fn read(bytes: &mut Bytes, name: &str) -> Result<Self> {
        // A pipe is not made to wait for more bytes than most headers have.
        match Self::parse(bytes.peek(USUAL_HEADER)?) {
            Some(header) => Ok(header),
            None => Self::parse(bytes.peek(LONGEST_HEADER)?).ok_or_else(|| damaged(name, 0)),
        }
    }

    /// The header is a map, which is written as runs of entries that each follow their count.
    fn parse(start: &[u8]) -> Option<Self> {
        let mut rest = start.get(MAGIC.len()..)?;
        let mut schema = None;
        let mut codec = &b"null"[..];
        while let count = take_long(&mut rest)?
            && count != 0
        {
            if count < 0 {
                let _length_of_run = take_long(&mut rest)?;
            }
            for _ in 0..count.unsigned_abs() {
                let key = take_bytes(&mut rest, None)?;
                let value = take_bytes(&mut rest, None)?;
                match key {
                    b"avro.schema" => schema = Some(value),
                    b"avro.codec" => codec = value,
                    _ => {}
                }
            }
        }
        let (&marker, blocks) = rest.split_first_chunk()?;
        Some(Self { schema: schema?.into(), codec: codec.into(), marker, length: start.len() - blocks.len() })
    }
}

pub(super) struct Block {
    pub rows: u64,
    pub rows_before: u64,
    /// They are still compressed.
    pub bytes: Vec<u8>,
}

enum Next {
    Block(Block),
    End,
    Damage,
}

/// The blocks of a file, in their order.
pub(super) struct Blocks<'a> {
    name: String,
    file: BufReader<Box<dyn Read + 'a>>,
    pipe: Option<Arc<Pipe>>,
    marker: [u8; MARKER_BYTES],
    /// The rows in the blocks so far.
    pub rows: u64,
}

impl<'a> Blocks<'a> {
    pub fn after(header: &Header, bytes: Bytes<'a>, name: &str) -> Self {
        let pipe = bytes.pipe.clone();
        let file = BufReader::with_capacity(1 << 16, bytes.into_reader(header.length));
        Self { name: name.into(), file, pipe, marker: header.marker, rows: 0 }
    }

    /// Reads a block's count of rows or of bytes. Gives `None` if no block can have it.
    fn read_count(&mut self) -> io::Result<Option<u64>> {
        let mut digits = Vec::new();
        for byte in (&mut self.file).bytes().take(10) {
            let byte = byte?;
            digits.push(byte);
            if byte < 0x80 {
                break;
            }
        }
        let count = take_long(&mut &digits[..]).and_then(|count| u64::try_from(count).ok());
        Ok(count.filter(|&count| count <= LONGEST_BLOCK))
    }

    fn read_block(&mut self) -> io::Result<Next> {
        if self.file.fill_buf()?.is_empty() {
            return Ok(Next::End);
        }
        let (Some(rows), Some(length)) = (self.read_count()?, self.read_count()?) else { return Ok(Next::Damage) };
        let mut bytes = Vec::new();
        (&mut self.file).take(length + MARKER_BYTES as u64).read_to_end(&mut bytes)?;
        if bytes.get(length as usize..) != Some(&self.marker[..]) {
            return Ok(Next::Damage);
        }
        bytes.truncate(length as usize);
        Ok(Next::Block(Block { rows, rows_before: self.rows, bytes }))
    }

    pub fn next(&mut self) -> Result<Option<Block>> {
        match self.read_block() {
            Ok(Next::Block(block)) => {
                self.rows += block.rows;
                Ok(Some(block))
            }
            Ok(Next::End) => Ok(None),
            Ok(Next::Damage) => Err(damaged(&self.name, self.rows)),
            // A pipe that was stopped ends with its last whole block.
            Err(_) if is_cut(&self.pipe) => Ok(None),
            Err(cause) => Err(Bytes::unreadable(&self.name, cause)),
        }
    }
}
