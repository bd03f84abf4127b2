//! An object for a reader that has said which runs of bytes it will go through, such as a row group's columns.

use std::io;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::object::Object;
use crate::source::bytes::Ranges;

/// Runs with no more between them are fetched as one, since that costs less than another request.
const LONGEST_GAP: u64 = 64 << 10;
/// A reader that looks for a page's header may look this far past the end of its run.
const OVERRUN: u64 = 1 << 10;
const REQUESTS_AT_ONCE: usize = 8;

struct Run {
    range: Range<u64>,
    /// The bytes at hand, and where they begin.
    bytes: Bytes,
    start: u64,
}

pub(super) struct Runs {
    object: Object,
    stride: u64,
    /// In the order of their starts.
    runs: Mutex<Vec<Run>>,
}

impl Runs {
    pub fn new(object: Object, wanted: &[Range<u64>], stride: u64) -> Self {
        let mut wanted = wanted.to_vec();
        wanted.sort_by_key(|range| range.start);
        wanted.dedup();
        let mut runs: Vec<Run> = Vec::new();
        for Range { start, end } in wanted {
            let end = end.saturating_add(OVERRUN).min(object.length());
            match runs.last_mut() {
                _ if start >= end => {}
                // Joined runs are read in turns, so they must fit in one request.
                Some(last) if start <= last.range.end + LONGEST_GAP && end - last.range.start <= stride => {
                    last.range.end = last.range.end.max(end);
                }
                _ => runs.push(Run { range: start..end, bytes: Bytes::new(), start }),
            }
        }
        Self { object, stride, runs: Mutex::new(runs) }
    }

    /// Fetches the beginnings of all runs at once.
    fn begin(&self, runs: &mut [Run]) -> io::Result<()> {
        let first = |run: &Run| self.object.remote.clone().fetch(run.start..run.range.end.min(run.start + self.stride));
        let requests = stream::iter(Vec::from_iter(runs.iter().map(first))).buffered(REQUESTS_AT_ONCE);
        for (run, bytes) in runs.iter_mut().zip(self.object.driver.wait(requests.try_collect::<Vec<_>>())?) {
            run.bytes = bytes;
        }
        Ok(())
    }

    /// Makes the bytes at hand cover `wanted`, and fetches none of them again.
    fn advance(&self, run: &mut Run, wanted: &Range<u64>) -> io::Result<()> {
        let held = run.start..run.start + run.bytes.len() as u64;
        if held.start <= wanted.start && wanted.end <= held.end {
            return Ok(());
        }
        let kept = if held.contains(&wanted.start) { &run.bytes[(wanted.start - held.start) as usize..] } else { &[] };
        let from = wanted.start + kept.len() as u64;
        let fetched = self.object.read(from..run.range.end.min(from + self.stride).max(wanted.end))?;
        run.bytes = [kept, &fetched].concat().into();
        run.start = wanted.start;
        Ok(())
    }
}

impl Ranges for Runs {
    fn length(&self) -> u64 {
        self.object.length()
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let wanted = offset..offset.saturating_add(buffer.len() as u64);
        let mut runs = self.runs.lock().unwrap_or_else(PoisonError::into_inner);
        if runs.first().is_some_and(|run| run.bytes.is_empty()) {
            self.begin(&mut runs)?;
        }
        let begun = runs.partition_point(|run| run.range.start <= offset);
        match runs[..begun].last_mut().filter(|run| run.range.contains(&offset)) {
            Some(run) => {
                self.advance(run, &wanted)?;
                buffer.copy_from_slice(&run.bytes[(offset - run.start) as usize..][..buffer.len()]);
            }
            None => buffer.copy_from_slice(&self.object.read(wanted)?),
        }
        Ok(())
    }
}
