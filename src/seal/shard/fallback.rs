//! Making a seal's fallback, for which `contents/fallback.rs` gives the reason.
//!
//! The queries are evaluated once. Each one's tuples then go to a second set of fingerprints, which the workers keep
//! as further queries of the same timeline.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::column::{Column, ColumnType, Reading, Rows, Slot, Tuples, rescale};
use crate::query::{Role, Shape};
use crate::seal::contents::fallback::{Fallback, FallbackQuery, Read};
use crate::seal::contents::timeline::Timeline;

/// A key cannot change its scale once it is in a fingerprint, so every fallback has its decimal keys at this one. The
/// rare key that is finer keeps its own, and merges only with its like.
const KEY_SCALE: u8 = 12;

/// Something that any worker may come to see, and that then stays true.
#[derive(Default)]
struct Seen(AtomicBool);

impl Seen {
    fn get(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    fn set(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    fn note_values(&self, column: &Column) {
        if !self.get() && column.has_value() {
            self.set();
        }
    }
}

/// A column that the queries read.
struct Watched {
    request: usize,
    /// What is known of it before any row has come.
    read: Read,
    value: Seen,
}

/// What all workers share of a fallback.
pub(crate) struct FallbackPlan {
    /// The queries, with the fallback's identities and types.
    pub shapes: Vec<Shape>,
    columns: Vec<Watched>,
    /// For each query and key.
    key_values: Vec<Vec<Seen>>,
    /// A key that does not fit [`KEY_SCALE`]. The seal then has no fallback, and is none the worse otherwise.
    huge_key: Seen,
}

impl FallbackPlan {
    /// `shapes` already have the fallback's identities.
    pub fn new(mut shapes: Vec<Shape>) -> Self {
        for output in shapes.iter_mut().flat_map(|shape| &mut shape.outputs) {
            if output.role == Role::Key && matches!(output.kind, ColumnType::Decimal(..KEY_SCALE)) {
                output.kind = ColumnType::Decimal(KEY_SCALE);
            }
        }
        let key_values = shapes.iter().map(|shape| shape.keys().map(|_| Seen::default()).collect()).collect();
        Self { shapes, columns: Vec::new(), key_values, huge_key: Seen::default() }
    }

    /// Adds a column that the queries read, by its place among the requests.
    pub fn watch(&mut self, request: usize, read: Read) {
        self.columns.push(Watched { request, read, value: Seen::default() });
    }

    pub(super) fn note_rows(&self, rows: Rows) {
        for column in &self.columns {
            column.value.note_values(rows.column(column.request));
        }
    }

    pub(super) fn note_keys(&self, query: usize, tuples: &Tuples) {
        for (value, key) in self.key_values[query].iter().zip(tuples.key_columns()) {
            value.note_values(key);
        }
    }

    pub(super) fn finish(&self, timeline: Timeline) -> Option<Fallback> {
        if self.huge_key.get() {
            return None;
        }
        let read = |column: &Watched| Read { is_all_null: !column.value.get(), ..column.read.clone() };
        let query = |(shape, values): (&Shape, &Vec<Seen>)| {
            FallbackQuery::of(shape, values.iter().map(|value| !value.get()).collect())
        };
        Some(Fallback {
            reads: self.columns.iter().map(read).collect(),
            queries: self.shapes.iter().zip(&self.key_values).map(query).collect(),
            timeline,
        })
    }
}

/// One worker's means of bringing a query's decimal keys to [`KEY_SCALE`].
pub(super) struct KeyScaler {
    /// The scale of each key that needs it.
    scales: Vec<Option<u8>>,
    /// The keys, and then the weights.
    columns: Vec<Column>,
    keys: Vec<Slot>,
    weights: Vec<Option<Slot>>,
}

impl KeyScaler {
    /// `None` if no key needs it.
    pub fn new(own: &Shape, fallback: &Shape) -> Option<Self> {
        let pairs = own.keys().zip(fallback.keys());
        let scales =
            Vec::from_iter(pairs.map(|(from, to)| if from.kind == to.kind { None } else { from.kind.scale() }));
        if scales.iter().all(Option::is_none) {
            return None;
        }
        let outputs = fallback.keys().chain(fallback.aggregates());
        Some(Self {
            columns: outputs.map(|output| Column::new(output.kind)).collect(),
            keys: (0..scales.len()).map(Slot::Computed).collect(),
            weights: Vec::new(),
            scales,
        })
    }

    pub fn scaled(&mut self, tuples: &Tuples, plan: &FallbackPlan) -> Tuples<'_> {
        for ((column, key), scale) in self.columns.iter_mut().zip(tuples.key_columns()).zip(&self.scales) {
            let Some(scale) = *scale else {
                column.clone_from(key);
                continue;
            };
            column.reset(tuples.len);
            for row in 0..tuples.len {
                match rescale(key.number(row), scale, KEY_SCALE, Reading::Exact) {
                    _ if key.is_null(row) => column.set_null(row),
                    Ok(units) => column.set_number(row, units),
                    Err(_) => plan.huge_key.set(),
                }
            }
        }
        self.weights.clear();
        for aggregate in 0..tuples.weights.len() {
            let place = self.keys.len() + aggregate;
            let weight = tuples.weight(aggregate);
            if let Some(weight) = weight {
                self.columns[place].clone_from(weight);
            }
            self.weights.push(weight.map(|_| Slot::Computed(place)));
        }
        Tuples { len: tuples.len, input: None, computed: &self.columns, keys: &self.keys, weights: &self.weights }
    }
}
