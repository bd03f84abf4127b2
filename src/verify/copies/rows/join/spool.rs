//! Records of words, gathered by the first word's top byte. They go to a temporary file once they are many.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;

use crate::column::PARTITIONS;
use crate::source::read_at;

/// What one worker holds in memory.
const MOST_WORDS: usize = 2 << 20;

pub(super) struct Spool {
    held: Vec<Vec<u64>>,
    words: usize,
    file: Option<File>,
    /// For each partition, the bytes of the file that it has.
    spilled: Vec<Vec<Range<u64>>>,
    written: u64,
}

impl Spool {
    pub fn new() -> Self {
        Self {
            held: vec![Vec::new(); PARTITIONS],
            words: 0,
            file: None,
            spilled: vec![Vec::new(); PARTITIONS],
            written: 0,
        }
    }

    pub fn push(&mut self, record: &[u64]) -> io::Result<()> {
        self.held[(record[0] >> 56) as usize].extend_from_slice(record);
        self.words += record.len();
        if self.words < MOST_WORDS {
            return Ok(());
        }
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(tempfile::tempfile()?),
        };
        for (held, spilled) in self.held.iter_mut().zip(&mut self.spilled) {
            file.write_all(bytemuck::cast_slice(held))?;
            spilled.push(self.written..self.written + 8 * held.len() as u64);
            self.written += 8 * held.len() as u64;
            held.clear();
        }
        self.words = 0;
        Ok(())
    }

    /// Appends the records of a partition.
    pub fn read(&self, partition: usize, words: &mut Vec<u64>) -> io::Result<()> {
        for (file, bytes) in self.file.iter().cycle().zip(&self.spilled[partition]) {
            let start = words.len();
            words.resize(start + (bytes.end - bytes.start) as usize / 8, 0);
            read_at(file, bytemuck::cast_slice_mut(&mut words[start..]), bytes.start)?;
        }
        words.extend_from_slice(&self.held[partition]);
        Ok(())
    }
}
