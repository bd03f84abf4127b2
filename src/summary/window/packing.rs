//! The buckets of a histogram that is only read, in a quarter of the memory.
//!
//! They lie newest first, as numbers of varying length, with times counted back in the largest unit that divides them.

use super::counter::Bucket;
use crate::varint::{put_varint, take_varint};

#[derive(Clone, Default)]
pub(super) struct Packed(Box<[u8]>);

fn common_divisor(mut a: u64, mut b: u64) -> u64 {
    while b != 0 && a != 1 {
        let remainder = a % b;
        a = b;
        b = remainder;
    }
    a
}

impl Packed {
    /// `buckets` are oldest first.
    pub fn new(buckets: &[Bucket]) -> Self {
        let Some(newest) = buckets.last() else { return Self::default() };
        // For each bucket, the gap between it and the newer one, and its own length.
        let steps = buckets.iter().rev().scan(newest.end, |later, bucket| {
            let gap = later.wrapping_sub(bucket.end);
            *later = bucket.start;
            Some(([gap, bucket.end - bucket.start], bucket))
        });
        let unit = steps.clone().flat_map(|(times, _)| times).fold(0, common_divisor).max(1);
        let mut bytes = Vec::with_capacity(16 * buckets.len() + 20);
        put_varint(&mut bytes, unit);
        put_varint(&mut bytes, newest.end);
        for (times, bucket) in steps {
            let [gap, length] = if unit == 1 { times } else { times.map(|time| time / unit) };
            for number in [gap, length, bucket.early, bucket.early ^ bucket.late] {
                put_varint(&mut bytes, number);
            }
        }
        Self(bytes[..].into())
    }

    pub fn memory(&self) -> usize {
        self.0.len()
    }

    pub fn newest_first(&self) -> impl Iterator<Item = Bucket> {
        let mut bytes = &self.0[..];
        let unit = take_varint(&mut bytes).unwrap_or(0);
        let mut later = take_varint(&mut bytes).unwrap_or(0);
        std::iter::from_fn(move || {
            let end = later.wrapping_sub(take_varint(&mut bytes)? * unit);
            later = end - take_varint(&mut bytes)? * unit;
            let early = take_varint(&mut bytes)?;
            Some(Bucket { start: later, end, early, late: early ^ take_varint(&mut bytes)? })
        })
    }
}
