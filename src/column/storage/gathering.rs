//! Columns made of the rows of others, and of the entries of dictionaries.

use super::planes::{Column, LOW};
use crate::column::types::float::float_of;
use crate::column::types::kind::ColumnType;

impl Column {
    /// Becomes the chosen rows of `source`, but for its failures.
    pub fn gather(&mut self, source: &Column, chosen: &[u32]) {
        self.kind = source.kind;
        self.reset(0);
        self.entries = source.entries.clone();
        self.is_unspread = source.is_unspread;
        if self.kind == ColumnType::Text && self.entries.is_none() {
            // A dictionary's few texts are copied once.
            if source.text.len() <= 8 * chosen.len() {
                self.text.extend_from_slice(&source.text);
                self.text_starts.extend(chosen.iter().map(|&row| source.text_starts[row as usize]));
            } else {
                for &row in chosen {
                    self.text_starts.push(self.text.len());
                    self.text.extend_from_slice(source.text(row as usize));
                }
            }
        }
        let first = chosen.first().map_or(0, |&row| row);
        let is_run = chosen.last().is_some_and(|&last| last.wrapping_sub(first) as usize == chosen.len() - 1)
            && chosen.iter().zip(&chosen[1..]).fold(true, |rising, (row, next)| rising & (row < next));
        let highest = chosen.iter().fold(0, |any, &row| any.max(row as i32)) as u32;
        for (index, plane) in source.live_planes() {
            // No row is past the end; saying so this way leaves the loop without a branch.
            let Some(last) = plane.len().checked_sub(1) else { continue };
            match is_run {
                true => self.planes[index].extend_from_slice(&plane[first as usize..][..chosen.len()]),
                // A dictionary's marks are mostly its NULL alone, which a batch may not use.
                false
                    if index != LOW
                        && highest < last as u32
                        && plane.len() <= chosen.len()
                        && plane[..=highest as usize].iter().fold(0, |any, limb| any | limb) == 0 => {}
                false => self.planes[index].extend(chosen.iter().map(|&row| plane[last.min(row as usize)])),
            }
        }
        if self.kind == ColumnType::Text {
            self.measure_texts();
        }
        self.drop_zero_planes();
    }

    /// A plane of zeros costs time in every later step.
    pub fn drop_zero_planes(&mut self) {
        for (index, plane) in self.planes.iter_mut().enumerate() {
            if index != LOW && plane.chunks(64).all(|limbs| limbs.iter().fold(0, |any, limb| any | limb) == 0) {
                plane.clear();
            }
        }
    }

    /// Becomes the chosen rows of `source`, with their failures. `chosen` never falls.
    pub fn select(&mut self, source: &Column, chosen: &[u32]) {
        self.gather(source, chosen);
        for (row, reason) in &source.failures {
            let copies = chosen.partition_point(|own| own < row)..chosen.partition_point(|own| own <= row);
            self.failures.extend(copies.map(|copy| (copy as u32, reason.clone())));
        }
    }

    /// Adds the rows of a column that is spread, and has no codes.
    pub fn append(&mut self, source: &Column) {
        let start = self.len();
        for (index, plane) in source.live_planes() {
            self.planes[index].resize(start, 0);
            self.planes[index].extend_from_slice(plane);
        }
        if source.kind == ColumnType::Text {
            for row in 0..source.len() {
                self.text_starts.push(self.text.len());
                self.text.extend_from_slice(source.text(row));
            }
        }
        self.longest_text = self.longest_text.max(source.longest_text);
        self.bounds = None;
        self.resize(start + source.len());
    }

    /// The largest magnitude among its numbers or finite floats.
    pub fn reach(&self) -> f64 {
        let magnitudes = (0..self.len()).map(|row| self.magnitude(row));
        match self.kind.scale() {
            Some(scale) => magnitudes.max().unwrap_or(0) as f64 / 10_f64.powi(scale.into()),
            None if self.kind.is_float() => {
                magnitudes.map(|code| float_of(code as i64)).filter(|value| value.is_finite()).fold(0.0, f64::max)
            }
            None => 0.0,
        }
    }

    /// Becomes a copy with its values in the planes, keeping its memory.
    pub fn flatten(&mut self, source: &Column) {
        if let Some(entries) = &source.entries {
            return self.decode_from(entries, source.plane(LOW));
        }
        for (ours, theirs) in self.planes.iter_mut().zip(&source.planes) {
            ours.clone_from(theirs);
        }
        self.text.clone_from(&source.text);
        self.text_starts.clone_from(&source.text_starts);
        self.failures.clone_from(&source.failures);
        self.kind = source.kind;
        self.longest_text = source.longest_text;
        self.bounds = source.bounds;
        self.entries = None;
        self.is_unspread = source.is_unspread;
        self.spread();
    }

    /// Becomes the values that `codes` stand for.
    pub fn decode_from(&mut self, entries: &Column, codes: &[u32]) {
        self.gather(entries, codes);
        if entries.failures.is_empty() {
            return;
        }
        for (row, code) in (0..).zip(codes) {
            if let Ok(at) = entries.failures.binary_search_by_key(code, |&(entry, _)| entry) {
                let (_, reason) = &entries.failures[at];
                self.failures.push((row, reason.clone()));
            }
        }
    }

    /// Whether any row is not NULL.
    pub fn has_value(&self) -> bool {
        match &self.entries {
            Some(entries) => self.plane(LOW).iter().any(|&code| !entries.is_null(code as usize)),
            None => (0..self.len()).any(|row| !self.is_null(row)),
        }
    }
}
