//! Parquet's small integers: runs of one value, and groups of eight that are packed bit by bit.

use bytes::Bytes;
use parquet::errors::{ParquetError, Result};

use crate::simd::{Backend, unpack};
use crate::varint::take_varint;

pub(super) fn cut_short() -> ParquetError {
    ParquetError::General("a page has fewer values than it says".into())
}

pub(super) fn take(bytes: &mut Bytes, count: usize) -> Result<Bytes> {
    if count <= bytes.len() { Ok(bytes.split_to(count)) } else { Err(cut_short()) }
}

pub(super) struct Runs {
    backend: Backend,
    bytes: Bytes,
    at: usize,
    width: usize,
    /// The value of the current run, and how many more times it comes.
    repeated: u32,
    repeats_left: usize,
    packed_groups: usize,
    /// A group of which only some values were wanted, and how many are left at its end.
    group: [u32; 8],
    group_left: usize,
}

impl Runs {
    pub fn new(bytes: Bytes, width: usize, backend: Backend) -> Result<Self> {
        match width {
            ..=32 => Ok(Self {
                backend,
                bytes,
                at: 0,
                width,
                repeated: 0,
                repeats_left: 0,
                packed_groups: 0,
                group: [0; 8],
                group_left: 0,
            }),
            _ => Err(ParquetError::General("a page's codes are over 32 bits wide".into())),
        }
    }

    fn begin_run(&mut self) -> Result<()> {
        let mut rest = self.bytes.get(self.at..).unwrap_or_default();
        let header = take_varint(&mut rest).ok_or_else(cut_short)?;
        let count = (header >> 1) as usize;
        let is_packed = header & 1 == 1;
        if is_packed {
            self.packed_groups = count;
        } else {
            let little_endian = rest.split_off(..self.width.div_ceil(8)).ok_or_else(cut_short)?;
            self.repeated = little_endian.iter().rev().fold(0, |value, &byte| value << 8 | u32::from(byte));
            self.repeats_left = count;
        }
        self.at = self.bytes.len() - rest.len();
        Ok(())
    }

    fn is_between_runs(&self) -> bool {
        self.repeats_left == 0 && self.packed_groups == 0 && self.group_left == 0
    }

    /// Passes over the next `count` values if they are all `value`, as levels are in a column without NULLs.
    pub fn skip_if_all(&mut self, value: u32, count: usize) -> Result<bool> {
        if self.is_between_runs() {
            self.begin_run()?;
        }
        let are_all = self.repeated == value && self.repeats_left >= count;
        if are_all {
            self.repeats_left -= count;
        }
        Ok(are_all)
    }

    fn unpack(&mut self, groups: &mut [[u32; 8]]) -> Result<()> {
        let rest = self.bytes.get(self.at..).unwrap_or_default();
        let room = rest.len().saturating_sub(8);
        let is_ample = groups.len() * self.width < room;
        let safe = if is_ample { groups.len() } else { room.checked_div(self.width).unwrap_or(0) };
        unpack(rest, self.width, &mut groups[..safe], self.backend);
        // The last groups are padded, and some writers leave out the end of the very last.
        for (index, group) in groups.iter_mut().enumerate().skip(safe) {
            let own = match rest.get(index * self.width..) {
                Some(own) if !own.is_empty() || self.width == 0 => own,
                _ => return Err(cut_short()),
            };
            let mut padded = [0; 40];
            let length = own.len().min(padded.len());
            padded[..length].copy_from_slice(&own[..length]);
            unpack(&padded, self.width, std::slice::from_mut(group), self.backend);
        }
        self.at += groups.len() * self.width;
        self.packed_groups -= groups.len();
        Ok(())
    }

    pub fn read(&mut self, mut out: &mut [u32]) -> Result<()> {
        while !out.is_empty() {
            let count = if self.group_left > 0 {
                let count = self.group_left.min(out.len());
                out[..count].copy_from_slice(&self.group[8 - self.group_left..][..count]);
                self.group_left -= count;
                count
            } else if self.repeats_left > 0 {
                let count = self.repeats_left.min(out.len());
                out[..count].fill(self.repeated);
                self.repeats_left -= count;
                count
            } else if self.packed_groups == 0 {
                self.begin_run()?;
                0
            } else if out.len() >= 8 {
                let groups = self.packed_groups.min(out.len() / 8);
                self.unpack(&mut out.as_chunks_mut().0[..groups])?;
                8 * groups
            } else {
                let mut group = [[0; 8]];
                self.unpack(&mut group)?;
                self.group = group[0];
                self.group_left = 8;
                0
            };
            out = &mut out[count..];
        }
        Ok(())
    }
}
