//! An Avro file as a source. One thread reads its blocks, and the workers decompress and decode them.

use std::collections::VecDeque;

use super::codec::Codec;
use super::container::{Block, Blocks, Header, damaged};
use super::decoder::RecordDecoder;
use super::schema::Schema;
use crate::column::{Batch, NestingFormat, Origin};
use crate::error::{Error, Result, quoted};
use crate::source::bytes::Bytes;
use crate::source::columns::{SAMPLE_ROWS, Sample, Wanted};
use crate::source::encoding::Encoding;
use crate::source::opened::{Content, Opened};
use crate::source::reader::{Account, Demand, Runner, Source, Take, hand_over};
use crate::source::settings::Settings;

const BATCH_ROWS: u64 = 4096;
const SAMPLE_BLOCKS: usize = 16;

/// All that it takes to decode a block of one file.
pub(super) struct BlockDecoder {
    name: String,
    pub codec: Codec,
    pub records: RecordDecoder,
}

impl BlockDecoder {
    /// `schema` is still empty.
    pub fn of(header: &Header, mut schema: Schema, name: &str) -> Result<Self> {
        let Some(codec) = Codec::named(&header.codec) else {
            let codec = quoted(&header.codec);
            return Err(Error::input(format!(
                "{name} is compressed with {codec}; write it with deflate, snappy, zstandard, bzip2 or xz"
            )));
        };
        schema.add(&header.schema).map_err(|error| error.at(name))?;
        let records = RecordDecoder::new(schema).map_err(|error| error.at(name))?;
        Ok(Self { name: name.into(), codec, records })
    }

    /// Adds a block's first records to the sample. Any fault is told when the block is decoded.
    fn sample(&self, block: &Block, sample: &mut Sample) {
        let plain = self.codec.decompress(&block.bytes).unwrap_or_default();
        let mut rest = &plain[..];
        for _ in 0..block.rows.min(SAMPLE_ROWS as u64) {
            if self.records.record(&mut rest, sample).is_none() {
                break;
            }
        }
    }

    fn decode(
        &self,
        block: &Block,
        wanted: &Wanted,
        demand: &Demand,
        batch: &mut Batch,
        take: &mut Take,
    ) -> Result<()> {
        let name = &self.name;
        let plain = self.codec.decompress(&block.bytes).ok_or_else(|| damaged(name, block.rows_before))?;
        let mut rest = &plain[..];
        let end = block.rows_before + block.rows;
        for start in (block.rows_before..end).step_by(BATCH_ROWS as usize) {
            batch.reset(0);
            for row in start..end.min(start + BATCH_ROWS) {
                if self.records.record(&mut rest, &mut wanted.row(demand.requests, batch)).is_none() {
                    return Err(damaged(name, row));
                }
            }
            Wanted::finish(batch);
            if let Some((row, index, cause)) = batch.settle(demand.requests, demand.is_for_evaluator) {
                let row = start + row as u64 + 1;
                let column = quoted(demand.requests[index].name());
                return Err(Error::input(format!("{name} row {row}, column {column}: {cause}")));
            }
            take(batch.view(demand.in_order, Origin::after(demand.origin(name), start)))?;
        }
        (demand.advance)(block.bytes.len() as u64);
        if rest.is_empty() { Ok(()) } else { Err(damaged(name, end)) }
    }
}

struct AvroFile<'a> {
    decoder: BlockDecoder,
    /// The blocks that were read for the sample, and then the rest.
    sampled: VecDeque<Block>,
    blocks: Blocks<'a>,
}

impl Source for AvroFile<'_> {
    fn read(self: Box<Self>, demand: &Demand, runner: &mut dyn Runner) -> Result<Account> {
        let Self { decoder, mut sampled, mut blocks } = *self;
        let decoder = &decoder;
        let wanted = &Wanted::new(&decoder.records.fields, demand.requests);
        let next = || match sampled.pop_front() {
            Some(block) => Ok(Some(block)),
            None => blocks.next(),
        };
        let worker = |_| {
            let mut batch = demand.batch();
            move |block: Block, take: &mut Take| decoder.decode(&block, wanted, demand, &mut batch, take)
        };
        hand_over(runner, next, (0..demand.workers).map(worker).collect())?;
        Ok(Account::of_rows(blocks.rows))
    }
}

pub(crate) fn open<'a>(mut bytes: Bytes<'a>, settings: &Settings) -> Result<Opened<'a>> {
    let name = &settings.name;
    let header = Header::read(&mut bytes, name)?;
    let mut schema = Schema::default();
    schema.is_of_copy = settings.is_copy;
    let decoder = BlockDecoder::of(&header, schema, name)?;

    let mut blocks = Blocks::after(&header, bytes, name);
    let mut sample = Sample::new(decoder.records.fields.len());
    let mut sampled = VecDeque::new();
    while blocks.rows < SAMPLE_ROWS as u64
        && sampled.len() < SAMPLE_BLOCKS
        && let Some(block) = blocks.next()?
    {
        decoder.sample(&block, &mut sample);
        sampled.push_back(block);
    }

    let mut fields = sample.refine(&decoder.records.fields, &settings.conventions);
    for field in &mut fields {
        field.nesting_format = Some(NestingFormat::Avro);
    }
    let content = Content::Serial(Box::new(AvroFile { decoder, sampled, blocks }));
    Ok(Opened { gives_json: true, ..Opened::new(name, fields, content, Encoding::CSV) })
}
