//! Refusing what would decompress to too much. The Arrow crates allocate whatever a file claims.

use std::io::{self, Cursor, Read};

use crate::error::sized;
use crate::source::bytes::Ranges;
use crate::varint::take_varint;

pub(super) const LONGEST_PAGE: u64 = 512 << 20;
const LONGEST_BATCH: u64 = 4 << 30;
const LONGEST_METADATA: u64 = 64 << 20;
pub(super) const DEEPEST_SCHEMA: usize = 128;

fn within(what: &str, bytes: u64, limit: u64) -> io::Result<usize> {
    match usize::try_from(bytes) {
        Ok(size) if bytes <= limit => Ok(size),
        _ => Err(io::Error::other(format!(
            "{what} claims {}, and the limit is {}",
            sized(bytes as f64),
            sized(limit as f64)
        ))),
    }
}

/// A Parquet page's header begins with two Thrift integers: its type, and its size when decompressed.
pub(super) fn check_page(header: &[u8]) -> io::Result<()> {
    const NEXT_INTEGER: u8 = 0x15;
    let [NEXT_INTEGER, _, NEXT_INTEGER, size @ ..] = header else { return Ok(()) };
    within("a page", postcard::from_bytes::<i32>(size).map_or(0, |size| size.max(0) as u64), LONGEST_PAGE).map(drop)
}

/// Takes one element of a Parquet schema off the front, and gives its fifth field: how many children it has.
fn take_element(bytes: &mut &[u8]) -> Option<u64> {
    let mut field = 0_u64;
    let mut children = 0;
    // The structures that have yet to end, of which the element is the first.
    let mut open = 1_usize;
    while open > 0 {
        let header = *bytes.first()?;
        *bytes = &bytes[1..];
        if header == 0 {
            open -= 1;
            continue;
        }
        let own = if header >> 4 == 0 { take_varint(bytes)? >> 1 } else { field + u64::from(header >> 4) };
        if open == 1 {
            field = own;
        }
        // Thrift's booleans, byte, integers, text and structure.
        let length = match header & 15 {
            1 | 2 => 0,
            3 => 1,
            4..=6 => {
                let number = take_varint(bytes)?;
                if open == 1 && field == 5 {
                    children = number >> 1;
                }
                0
            }
            8 => take_varint(bytes)? as usize,
            12 => {
                open += 1;
                0
            }
            _ => return None,
        };
        *bytes = bytes.get(length..)?;
    }
    Some(children)
}

/// The crate walks a schema on the stack. A Parquet footer begins with a version, and then lists the schema's
/// elements, each before its children. `None` leaves any other footer to the crate.
pub(super) fn is_too_deep(footer: &[u8]) -> Option<bool> {
    let [0x15, _, 0x19, list, elements @ ..] = footer else { return None };
    let mut bytes = elements;
    let short = u64::from(*list >> 4);
    let count = if short == 15 { take_varint(&mut bytes)? } else { short };
    let mut awaited: Vec<u64> = Vec::new();
    for _ in 0..count {
        if let Some(siblings) = awaited.last_mut() {
            *siblings -= 1;
        }
        awaited.push(take_element(&mut bytes)?);
        if awaited.len() > DEEPEST_SCHEMA {
            return Some(true);
        }
        while awaited.last() == Some(&0) {
            awaited.pop();
        }
    }
    Some(false)
}

/// Each compressed buffer begins with its size. `read` fills from an offset into the message's body.
fn check_batch(metadata: &[u8], read: impl Fn(&mut [u8], u64) -> io::Result<()>) -> io::Result<()> {
    let Ok(message) = arrow_ipc::root_as_message(metadata) else { return Ok(()) };
    let batch = message
        .header_as_record_batch()
        .or(message.header_as_dictionary_batch().and_then(|dictionary| dictionary.data()));
    let compressed = batch.filter(|batch| batch.compression().is_some());
    let Some(buffers) = compressed.and_then(|batch| batch.buffers()) else { return Ok(()) };
    let mut total = 0_u64;
    for buffer in buffers {
        let mut size = [0; 8];
        if buffer.length() >= 8 && read(&mut size, buffer.offset() as u64).is_ok() {
            total = total.saturating_add(i64::from_le_bytes(size).max(0) as u64);
        }
    }
    within("a record batch", total, LONGEST_BATCH).map(drop)
}

/// Whatever else is wrong with the file is left for its reader to find.
pub(super) fn check_file(file: &dyn Ranges) -> io::Result<()> {
    let length = file.length();
    let bytes = |what, count: u64, at: u64| {
        let mut bytes = vec![0; within(what, count, LONGEST_METADATA)?];
        file.read_at(&mut bytes, at).map(|()| bytes).map_err(|_| io::Error::other(format!("{what} lies past the end")))
    };
    let end = bytes("the footer", 10, length.saturating_sub(10))?;
    let size = u32::from_le_bytes(end.as_chunks().0[0]).into();
    let footer = bytes("the footer", size, length.saturating_sub(10 + size))?;
    let Ok(footer) = arrow_ipc::root_as_footer(&footer) else { return Ok(()) };
    for block in [footer.dictionaries(), footer.recordBatches()].into_iter().flatten().flatten() {
        let start = block.offset() as u64;
        let size = block.metaDataLength() as u64;
        within("a record batch", block.bodyLength() as u64, length)?;
        let framed = bytes("a message", size, start)?;
        let metadata = framed.strip_prefix(&[0xff; 4]).unwrap_or(&framed).get(4..).unwrap_or_default();
        check_batch(metadata, |buffer, at| file.read_at(buffer, (start + size).saturating_add(at)))?;
    }
    Ok(())
}

/// An Arrow stream that is let through one checked message at a time.
pub(super) struct CheckedStream<R> {
    source: R,
    message: Cursor<Vec<u8>>,
}

impl<R: Read> CheckedStream<R> {
    pub fn new(source: R) -> Self {
        Self { source, message: Cursor::default() }
    }

    fn next_message(&mut self) -> io::Result<()> {
        self.message.set_position(0);
        let bytes = self.message.get_mut();
        bytes.clear();
        let mut take = |count: usize, bytes: &mut Vec<u8>| (&mut self.source).take(count as u64).read_to_end(bytes);
        take(8, bytes)?;
        let Some(&size) = bytes.as_chunks().0.get(1) else { return Ok(()) };
        take(within("a message", u32::from_le_bytes(size).into(), LONGEST_METADATA)?, bytes)?;
        let start = bytes.len();
        let body = arrow_ipc::root_as_message(&bytes[8..]).map_or(0, |message| message.bodyLength());
        take(within("a record batch", body as u64, LONGEST_BATCH)?, bytes)?;
        check_batch(&bytes[8..start], |buffer, at| {
            bytes[start..].get(at as usize..).unwrap_or_default().read_exact(buffer)
        })
    }
}

impl<R: Read> Read for CheckedStream<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.message.position() == self.message.get_ref().len() as u64 {
            self.next_message()?;
        }
        self.message.read(buffer)
    }
}
