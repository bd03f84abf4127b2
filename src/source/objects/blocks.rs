//! An object for readers that ask for a few bytes at a time, which are fetched in blocks.
//!
//! The first and the last block are short, since every format is told by its start and some by their end. Once the
//! blocks between are read in order, the next few are fetched ahead.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use tokio::sync::OnceCell;

use super::object::{Object, Remote};
use super::runs::Runs;
use crate::source::bytes::{Feed, Ranges};

/// An object up to this length is one block.
const SMALL: u64 = 1 << 20;
const EDGE_BYTES: u64 = 64 << 10;
const BLOCK_BYTES: u64 = 4 << 20;
const BLOCKS_AHEAD: usize = 4;
const BLOCKS_KEPT: usize = 16;

struct Block {
    range: Range<u64>,
    bytes: OnceCell<Bytes>,
}

impl Block {
    /// Those that ask at once share one request.
    async fn load(self: Arc<Self>, remote: Arc<Remote>) -> io::Result<Bytes> {
        self.bytes.get_or_try_init(|| remote.fetch(self.range.clone())).await.cloned()
    }
}

struct Blocks {
    object: Object,
    /// The oldest come first.
    kept: Mutex<VecDeque<Arc<Block>>>,
}

impl Blocks {
    fn range_around(&self, offset: u64) -> Range<u64> {
        let length = self.object.length();
        if length <= SMALL {
            return 0..length;
        }
        let tail = length - EDGE_BYTES;
        if offset < EDGE_BYTES {
            return 0..EDGE_BYTES;
        }
        if offset >= tail {
            return tail..length;
        }
        let start = offset - (offset - EDGE_BYTES) % BLOCK_BYTES;
        start..tail.min(start + BLOCK_BYTES)
    }

    /// The block with this byte, which may be new and empty.
    fn entry(&self, kept: &mut VecDeque<Arc<Block>>, offset: u64) -> Arc<Block> {
        if let Some(block) = kept.iter().find(|block| block.range.contains(&offset)) {
            return block.clone();
        }
        let block = Arc::new(Block { range: self.range_around(offset), bytes: OnceCell::new() });
        if kept.len() == BLOCKS_KEPT {
            kept.pop_front();
        }
        kept.push_back(block.clone());
        block
    }

    fn block_at(&self, offset: u64) -> Arc<Block> {
        let mut kept = self.kept.lock().unwrap_or_else(PoisonError::into_inner);
        let block = self.entry(&mut kept, offset);
        let is_in_order = kept.iter().any(|before| before.range.end == block.range.start && before.range.start > 0);
        if is_in_order {
            let next = (block.range.end..self.object.length()).step_by(BLOCK_BYTES as usize);
            for offset in next.take(BLOCKS_AHEAD) {
                self.read_ahead(&mut kept, offset);
            }
        }
        block
    }

    fn read_ahead(&self, kept: &mut VecDeque<Arc<Block>>, offset: u64) {
        if kept.iter().any(|block| block.range.contains(&offset)) {
            return;
        }
        let loading = self.entry(kept, offset).load(self.object.remote.clone());
        // After a failure, whoever needs the block asks again.
        self.object.driver.start(async { drop(loading.await) });
    }
}

impl Ranges for Blocks {
    fn length(&self) -> u64 {
        self.object.length()
    }

    fn read_at(&self, mut buffer: &mut [u8], mut offset: u64) -> io::Result<()> {
        while !buffer.is_empty() {
            self.object.require_inside(&(offset..offset.saturating_add(buffer.len() as u64)))?;
            let block = self.block_at(offset);
            let bytes = match block.bytes.get() {
                Some(bytes) => bytes.clone(),
                None => self.object.driver.wait(block.clone().load(self.object.remote.clone()))?,
            };
            let mut rest = &bytes[(offset - block.range.start) as usize..];
            let count = io::Read::read(&mut rest, buffer)?;
            buffer = &mut buffer[count..];
            offset += count as u64;
        }
        Ok(())
    }

    fn for_runs(&self, runs: &[Range<u64>], stride: u64) -> Option<Arc<dyn Ranges>> {
        if self.length() <= SMALL { None } else { Some(Arc::new(Runs::new(self.object.clone(), runs, stride))) }
    }
}

impl Object {
    /// Its bytes, with a memory for blocks that lasts as long as they are being read.
    pub fn feed(&self) -> Feed<'static> {
        if self.length() == 0 {
            return Feed::Memory(&[]);
        }
        Feed::Ranges(Arc::new(Blocks { object: self.clone(), kept: Mutex::default() }))
    }
}
