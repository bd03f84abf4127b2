//! Avro's container files.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Read};
use std::sync::Arc;

use super::decoder::{RecordDecoder, take_bytes, take_long};
use super::schema::Schema;
use crate::column::Origin;
use crate::error::{Error, Result, quoted};
use crate::source::bytes::{Bytes, Pipe, is_cut};
use crate::source::columns::{SAMPLE_ROWS, Sample, Wanted};
use crate::source::encoding::Encoding;
use crate::source::opened::{Content, Opened};
use crate::source::reader::{Account, Demand, Runner, Source, Take, hand_over};
use crate::source::settings::Settings;

pub(crate) const MAGIC: &[u8] = b"Obj\x01";
const LONGEST_HEADER: usize = 4 << 20;
/// Compressed or not.
const LONGEST_BLOCK: u64 = 256 << 20;
const BATCH_ROWS: u64 = 4096;

#[derive(Clone, Copy)]
enum Codec {
    None,
    Deflate,
    Snappy,
    Zstandard,
}

impl Codec {
    fn expand(self, block: &[u8]) -> Option<Cow<'_, [u8]>> {
        let whole = |reader: &mut dyn Read| {
            let mut plain = Vec::new();
            reader.take(LONGEST_BLOCK + 1).read_to_end(&mut plain).ok().map(|_| plain)
        };
        Some(
            match self {
                Self::None => return Some(block.into()),
                Self::Deflate => whole(&mut flate2::bufread::DeflateDecoder::new(block))?,
                Self::Zstandard => whole(&mut zstd::Decoder::with_buffer(block).ok()?)?,
                Self::Snappy => {
                    let (packed, check) = block.split_last_chunk().filter(|own| {
                        snap::raw::decompress_len(own.0).is_ok_and(|length| length as u64 <= LONGEST_BLOCK)
                    })?;
                    let (plain, mut sum) = (snap::raw::Decoder::new().decompress_vec(packed).ok()?, flate2::Crc::new());
                    sum.update(&plain);
                    Some(plain).filter(|_| sum.sum() == u32::from_be_bytes(*check))?
                }
            }
            .into(),
        )
    }
}

struct Block {
    rows: u64,
    rows_before: u64,
    bytes: Vec<u8>,
}

struct Container<'a> {
    name: String,
    file: BufReader<Box<dyn Read + 'a>>,
    pipe: Option<Arc<Pipe>>,
    marker: [u8; 16],
    rows: u64,
    /// The blocks that were read for the sample.
    ahead: std::vec::IntoIter<Block>,
}

fn damaged(name: &str, row: u64) -> Error {
    Error::input(format!(
        "{name} is cut short or damaged near row {}, or has a block of over 256 MiB; copy or export it again",
        row + 1
    ))
}

impl Container<'_> {
    fn number(&mut self) -> io::Result<Option<u64>> {
        let mut digits = Vec::new();
        for byte in (&mut self.file).bytes().take(10) {
            digits.push(byte?);
            if digits.last() < Some(&0x80) {
                break;
            }
        }
        Ok(take_long(&mut &digits[..])
            .and_then(|number| number.try_into().ok())
            .filter(|&number| number <= LONGEST_BLOCK))
    }

    fn next(&mut self) -> Result<Option<Block>> {
        if let Some(block) = self.ahead.next() {
            return Ok(Some(block));
        }
        let mut read = || {
            if self.file.fill_buf()?.is_empty() {
                return Ok(Some(None));
            }
            let (Some(rows), Some(length), mut bytes) = (self.number()?, self.number()?, Vec::new()) else {
                return Ok(None);
            };
            let is_whole = (&mut self.file).take(length + 16).read_to_end(&mut bytes)? as u64 == length + 16
                && bytes.split_off(length as usize) == self.marker;
            Ok(is_whole.then_some(Some(Block { rows, rows_before: self.rows, bytes })))
        };
        let block = match read() {
            Ok(block) => block.ok_or_else(|| damaged(&self.name, self.rows))?,
            Err(_) if is_cut(&self.pipe) => None,
            Err(cause) => return Err(Bytes::unreadable(&self.name, cause)),
        };
        self.rows += block.as_ref().map_or(0, |block| block.rows);
        Ok(block)
    }
}

impl Source for (Container<'_>, Codec, RecordDecoder) {
    fn read(self: Box<Self>, demand: &Demand, runner: &mut dyn Runner) -> Result<Account> {
        let (mut container, codec, walk) = *self;
        let (name, wanted, walk) = (&container.name.clone(), &Wanted::new(&walk.fields, demand.requests), &walk);
        let work = |_| {
            let mut batch = demand.batch();
            move |block: Block, take: &mut Take| {
                let plain = codec.expand(&block.bytes).ok_or_else(|| damaged(name, block.rows_before))?;
                let (mut rest, end) = (&plain[..], block.rows_before + block.rows);
                for start in (block.rows_before..end).step_by(BATCH_ROWS as usize) {
                    batch.reset(0);
                    (start..end.min(start + BATCH_ROWS)).try_for_each(|row| {
                        walk.record(&mut rest, &mut wanted.row(demand.requests, &mut batch))
                            .ok_or_else(|| damaged(name, row))
                    })?;
                    Wanted::finish(&mut batch);
                    if let Some((row, index, cause)) = batch.settle(demand.requests, demand.is_for_evaluator) {
                        return Err(Error::input(format!(
                            "{name} row {}, column {}: {cause}",
                            start + row as u64 + 1,
                            quoted(demand.requests[index].name())
                        )));
                    }
                    take(batch.view(demand.in_order, Origin::after(demand.origin(name), start)))?;
                }
                (demand.advance)(block.bytes.len() as u64);
                if rest.is_empty() { Ok(()) } else { Err(damaged(name, end)) }
            }
        };
        hand_over(runner, || container.next(), (0..demand.workers).map(work).collect())?;
        Ok(Account::of_rows(container.rows))
    }
}

/// The schema, the codec's name and the marker that ends each block.
fn take_header<'b>(bytes: &mut &'b [u8]) -> Option<(&'b [u8], &'b [u8], [u8; 16])> {
    let (_, mut schema, mut codec) = (bytes.split_off(..MAGIC.len())?, None, &b"null"[..]);
    while let Some(count) = Some(take_long(bytes)?).filter(|&count| count != 0) {
        if count < 0 {
            take_long(bytes)?;
        }
        for _ in 0..count.unsigned_abs() {
            match (take_bytes(bytes, None)?, take_bytes(bytes, None)?) {
                (b"avro.schema", text) => schema = Some(text),
                (b"avro.codec", name) => codec = name,
                _ => {}
            }
        }
    }
    Some((schema?, codec, bytes.split_off(..16)?.try_into().ok()?))
}

pub(crate) fn open<'a>(mut bytes: Bytes<'a>, settings: &Settings) -> Result<Opened<'a>> {
    let (name, mut schema) = (&settings.name, Schema::default());
    let size = if take_header(&mut bytes.peek(1 << 16)?).is_some() { 1 << 16 } else { LONGEST_HEADER };
    let mut rest = bytes.peek(size)?;
    let (length, (text, codec, marker)) = (rest.len(), take_header(&mut rest).ok_or_else(|| damaged(name, 0))?);
    let codec = match codec {
        b"null" => Codec::None,
        b"deflate" => Codec::Deflate,
        b"snappy" => Codec::Snappy,
        b"zstandard" => Codec::Zstandard,
        other => {
            return Err(Error::input(format!(
                "{name} is compressed with {}; write it with deflate, snappy or zstandard",
                quoted(other)
            )));
        }
    };
    let (walk, start) = (
        schema.add(text).and_then(|()| RecordDecoder::new(schema)).map_err(|error| error.at(name))?,
        length - rest.len(),
    );
    let mut container = Container {
        name: name.clone(),
        pipe: bytes.pipe.clone(),
        file: BufReader::with_capacity(1 << 16, bytes.into_reader(start)),
        marker,
        rows: 0,
        ahead: Vec::new().into_iter(),
    };
    let (mut sample, mut ahead) = (Sample::new(walk.fields.len()), Vec::new());
    while container.rows < SAMPLE_ROWS as u64
        && ahead.len() < 16
        && let Some(block) = container.next()?
    {
        let plain = codec.expand(&block.bytes).unwrap_or_default();
        let mut rest = &plain[..];
        // Any fault is told when the block is read.
        let _ = (0..block.rows.min(SAMPLE_ROWS as u64)).try_for_each(|_| walk.record(&mut rest, &mut sample));
        ahead.push(block);
    }
    container.ahead = ahead.into_iter();
    let fields = sample.refine(&walk.fields, &settings.habits);
    Ok(Opened::new(name, fields, Content::Serial(Box::new((container, codec, walk))), Encoding::CSV))
}
