//! Where each hidden sum of a result comes from.

use crate::column::{ColumnType, Reading, Request};
use crate::query::{Nulls, Shape, hidden_name};
use crate::synopsis::{Hidden, HiddenId, HiddenKind, KeyCounts, Layout, Synopsis};

pub(in crate::verify) enum Source {
    /// The seal has the count of each key.
    ByKey(KeyCounts),
    /// The witness has it, as this one of its hidden columns.
    Column(usize),
    Unknown,
}

pub(in crate::verify) struct Entry {
    pub id: HiddenId,
    pub source: Source,
    /// Over the whole stream, which no one group can pass.
    pub total: u128,
}

/// A hidden sum that has no entry is 0 for every key.
pub(in crate::verify) struct HiddenPlan {
    pub entries: Vec<Entry>,
    /// Whether the seal, or a part of it, is too old to have hidden sums.
    pub is_lacking: bool,
}

impl HiddenPlan {
    /// `columns` are the hidden sums that the result has.
    pub fn new(shape: &Shape, layout: &Layout, totals: &Synopsis, sealed: &Hidden, columns: &[HiddenId]) -> Self {
        if sealed.is_lacking {
            return Self::lacking(shape, layout, totals);
        }
        let mut entries = Vec::new();
        for (at, &id) in columns.iter().enumerate() {
            let total = sealed.sums.get(&id).map_or(0, |sum| sum.total());
            entries.push(Entry { id, source: Source::Column(at), total });
        }
        for (id, sum) in sealed.in_use().filter(|(id, _)| !columns.contains(id)) {
            let source = sum.by_key.clone().map_or(Source::Unknown, Source::ByKey);
            entries.push(Entry { id, source, total: sum.total() });
        }
        Self { entries, is_lacking: false }
    }

    /// An older seal knows only which sums never met a NULL. It did not count the NULL conditions of `count_if`.
    fn lacking(shape: &Shape, layout: &Layout, totals: &Synopsis) -> Self {
        let nulls = Vec::from_iter(shape.aggregates().map(|output| output.nulls));
        let mut entries = Vec::new();
        for &aggregate in &layout.counted {
            let unknown = |kind| Entry { id: HiddenId { aggregate, kind }, source: Source::Unknown, total: 0 };
            entries.push(unknown(HiddenKind::NotPositive));
            if totals.totals[aggregate].nulls > 0 || nulls[aggregate] == Nulls::AsZero {
                entries.push(unknown(HiddenKind::Null));
            }
        }
        Self { entries, is_lacking: true }
    }

    /// For rows that are parts of groups, whose hidden counts mean nothing.
    pub fn unused() -> Self {
        Self { entries: Vec::new(), is_lacking: false }
    }

    pub fn position(&self, id: HiddenId) -> Option<usize> {
        self.entries.iter().position(|entry| entry.id == id)
    }

    pub fn is_known(&self, id: HiddenId) -> bool {
        self.position(id).is_none_or(|at| !matches!(self.entries[at].source, Source::Unknown))
    }

    /// The entries that the result is completed with, and their positions.
    pub fn known(&self) -> impl Iterator<Item = (usize, &Entry)> {
        self.entries.iter().enumerate().filter(|(_, entry)| !matches!(entry.source, Source::Unknown))
    }

    /// Whether the witness has every band of every sum of floats.
    pub fn has_bands(&self, shape: &Shape) -> bool {
        let is_there = |entry: &Entry| entry.id.is_count() || matches!(entry.source, Source::Column(_));
        !shape.floats.is_empty() && !self.is_lacking && self.entries.iter().all(is_there)
    }

    /// The result's hidden columns, in their order.
    pub fn requests(&self) -> Vec<Request> {
        let columns = self.entries.iter().filter(|entry| matches!(entry.source, Source::Column(_)));
        columns
            .map(|entry| Request::new(vec![hidden_name(entry.id)], ColumnType::Integer, Reading::Aggregate))
            .collect()
    }
}
