//! The keys whose counts differ most between two sketches.
//!
//! They are sought among the heavy keys of either sketch, and by group testing where both have `--with changes`.

use std::cmp::Reverse;

use super::counts::Counts;
use super::{Answer, Questions};
use crate::error::Result;
use crate::field::Fp;
use crate::sketch::Sketch;
use crate::sketch::finished::not_built_with;
use crate::summary::{Bounds, With};

/// The estimate is the median of what the key's cells gained.
fn change_of(form: Fp, before: &Counts, after: &Counts) -> Bounds {
    let gain = |cell| after.view.cell(cell).estimate - before.view.cell(cell).estimate;
    let mut gains: Vec<_> = after.view.plane.hashing.cells_of(form).map(gain).collect();
    gains.sort_unstable();
    let now = after.of(form);
    let then = before.of(form);
    Bounds::new(gains[gains.len() / 2], now.lower - then.upper, now.upper - then.lower)
}

impl Questions<'_> {
    /// The keys whose counts differ most in `later`, each with its count there less its count here.
    pub fn changes(&self, later: &Sketch, count: usize) -> Result<Answer> {
        self.sketch.require_comparable(later)?;
        let before = self.counts()?;
        let after = self.of(later).counts()?;
        self.require_same_weight(later)?;

        let is_tested = self.sketch.body.state.changes.is_some() && later.body.state.changes.is_some();
        let mut keys = after.deltoids(Some(&before));
        let mut most_unknown = None;
        if let (Some(known_before), Some(known_after)) = (before.known(), after.known()) {
            keys.extend(known_before.keys);
            keys.extend(known_after.keys);
            // A key that neither knows is light in both, and so changed little, unless counts can be negative.
            if !before.is_signed && !after.is_signed {
                most_unknown = Some(known_before.most_unknown.max(known_after.most_unknown));
            }
        } else if !is_tested {
            return Err(not_built_with(With::Changes));
        }

        let mut ranked: Vec<_> =
            keys.iter().map(|(&form, key)| (change_of(Fp::new(form), &before, &after), key)).collect();
        ranked.sort_by_key(|&(change, key)| (Reverse(change.estimate.abs()), key));
        let mut answer = self.answer(self.key_names(), before.delta() + after.delta())?;
        let mut most_left_out = 0;
        for (change, key) in ranked {
            if change.estimate != 0 && answer.rows.len() < count {
                answer.rows.push(self.weighed(self.key_values(key), change));
            } else {
                most_left_out = change.upper.max(-change.lower).max(most_left_out);
            }
        }
        answer.unlisted = most_unknown.map(|most| self.sketch.amount(most.max(most_left_out)));
        if !is_tested {
            let note = "only keys that are heavy in one of the streams were compared; \
                        for lighter ones, sketch both with --with changes, and no --window";
            answer.notes.push(note.into());
        }
        Ok(answer)
    }
}
