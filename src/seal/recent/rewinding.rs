//! The seal as it would be without some of its last commits.

use super::rows::{TupleBuffer, kept_rows};
use crate::error::Result;
use crate::seal::Seal;
use crate::seal::contents::timeline::Stretch;
use crate::seal::shard::sealing::Adders;
use crate::simd::Backend;
use crate::store::{KeptCommit, Recent};

/// Seals the rows of one query that have one sign.
struct Side {
    rows: TupleBuffer,
    adders: Adders,
}

impl Side {
    fn flush(&mut self, stretch: &mut Stretch) {
        self.rows.drain_with_floats(|tuples| self.adders.absorb(tuples, stretch));
    }
}

impl Seal {
    /// `is_undone` is asked once for each kept row, query by query and in the order of the log. It is given the query,
    /// and the row's commit with its number. The seal that results is a plain one, of that state alone.
    pub(crate) fn rewound(
        &self,
        recent: &Recent,
        backend: Backend,
        mut is_undone: impl FnMut(usize, u64, &KeptCommit) -> bool,
    ) -> Result<Self> {
        let layouts = &self.layouts;
        // The rows that were put in, and those that were taken out.
        let mut stretches = [Stretch::empty(layouts), Stretch::empty(layouts)];
        for (query, shape) in self.body.shapes.iter().enumerate() {
            let side = || Side { rows: TupleBuffer::new(shape), adders: Adders::new(query, &layouts[query], backend) };
            let mut sides = [side(), side()];
            for (number, commit) in recent.all_commits() {
                for row in kept_rows(commit, query) {
                    if !is_undone(query, number, commit) {
                        continue;
                    }
                    let sign = usize::from(row.is_removal);
                    sides[sign].rows.push(&row);
                    if sides[sign].rows.is_full() {
                        sides[sign].flush(&mut stretches[sign]);
                    }
                }
            }
            for (side, stretch) in sides.iter_mut().zip(&mut stretches) {
                side.flush(stretch);
                side.adders.drain_into(stretch);
            }
        }

        let [mut added, removed] = stretches;
        added.negate(layouts);
        added.add(&removed, layouts);
        let mut body = self.body.clone();
        body.timeline.rest.add(&added, layouts);
        body.provenance.recent = None;
        Self::new(&self.key, body)
    }
}
