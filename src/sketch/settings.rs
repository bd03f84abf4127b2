//! The options that decide a sketch's values. Two sketches merge only if theirs agree.

use std::collections::BTreeSet;

use super::Window;
use crate::column::ColumnType;
use crate::field::Seed;
use crate::query::{Function, Output, Role, Shape};
use crate::simd::Backend;
use crate::store::Key;
use crate::summary::window::Tuning;
use crate::summary::{Candidates, Folder, With};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Settings {
    /// The query that feeds the sketch. Its keys are the sketch's own, then the value, the time and the sampled
    /// columns, as far as they are used. Its last column is the weight.
    pub shape: Shape,
    /// How many of those keys are the sketch's own.
    pub keys: usize,
    /// The column whose quantiles are kept.
    pub value: Option<usize>,
    /// The column of each row's time.
    pub time: Option<usize>,
    /// The first of the sampled columns.
    pub sampled: usize,
    pub depth: usize,
    pub width: usize,
    pub with: BTreeSet<With>,
    pub window: Option<Windowing>,
    /// The options that name columns, as they were given.
    pub source: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Windowing {
    pub length: Window,
    pub tuning: Tuning,
    /// The share of a range's total that the buffer's slices may add to the error.
    pub slack: f64,
}

impl Settings {
    pub fn key_columns(&self) -> &[Output] {
        &self.shape.outputs[..self.keys]
    }

    pub fn kinds(&self) -> Vec<ColumnType> {
        self.key_columns().iter().map(|column| column.kind).collect()
    }

    pub fn weight(&self) -> &Output {
        &self.shape.outputs[self.shape.outputs.len() - 1]
    }

    pub fn is_weighted(&self) -> bool {
        self.weight().role != Role::Aggregate(Function::CountAll)
    }

    pub fn epsilon(&self) -> f64 {
        std::f64::consts::E / self.width as f64
    }

    /// Whether it has a window of so many rows, and not one of time.
    pub fn counts_rows(&self) -> bool {
        self.window.is_some_and(|window| matches!(window.length, Window::Rows(_)))
    }

    pub fn has(&self, with: With) -> bool {
        self.with.contains(&with)
    }

    /// The secrets do not depend on the columns' names, so sources can be joined with destinations.
    pub(super) fn seed(key: &Key, purpose: &str) -> Seed {
        key.seed("sketch", purpose)
    }

    pub fn folder(&self, key: &Key, backend: Backend) -> Folder {
        Folder::new(&Self::seed(key, "form"), &self.kinds(), backend)
    }

    /// The depth and the width of the arrays for ranges.
    ///
    /// Every level of a window's tree has a histogram in each cell, so its arrays are kept small.
    pub fn dyadic_shape(&self) -> (usize, usize) {
        if self.window.is_some() { (self.depth.min(3), self.width.min(256)) } else { (self.depth, self.width) }
    }

    /// Candidates are kept from half of ε on; in a window, whose cells are less sure, from ε.
    pub fn candidates(&self) -> Candidates {
        let (share, room) = if self.window.is_some() { (self.epsilon(), 16) } else { (self.epsilon() / 2.0, 4) };
        Candidates::new(share.min(0.5), room * self.width + 1024)
    }
}
