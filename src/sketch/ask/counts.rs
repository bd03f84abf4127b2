//! The questions that Count-Min answers, over all time or over a range of a window.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::answer::checked_share;
use super::{Answer, Estimate, Questions};
use crate::column::{Cell, ColumnType, MAX_SCALE, Value, prefix_mask};
use crate::error::{Error, Result};
use crate::field::Fp;
use crate::simd::Backend;
use crate::sketch::Sketch;
use crate::sketch::finished::not_built_with;
use crate::summary::{Bounds, Changes, Dyadic, Folder, View, With};

/// Real keys, each under its form.
pub(super) type Keys = BTreeMap<u64, Vec<Cell<'static>>>;

/// The keys that a sketch can name.
pub(super) struct Known {
    pub keys: Keys,
    /// The most that any other key can have.
    pub most_unknown: i128,
}

/// The counts of one sketch in one range.
pub(super) struct Counts<'s> {
    sketch: &'s Sketch,
    pub view: View<'s>,
    pub total: Bounds,
    /// Whether some key's count is known to be below zero.
    pub is_signed: bool,
    pub folder: Folder,
}

impl Counts<'_> {
    /// A key's count, if other keys add no more than `share` of the total to it.
    pub fn within(&self, form: Fp, share: f64) -> Bounds {
        if self.is_signed {
            self.view.signed_count(form, share, self.sketch.body.state.totals())
        } else {
            self.view.count(form, share, self.total)
        }
    }

    /// A key's count, within bounds that fail by a chance of [`delta`](Self::delta).
    pub fn of(&self, form: Fp) -> Bounds {
        self.within(form, self.view.plane.hashing.epsilon())
    }

    pub fn delta(&self) -> f64 {
        self.sketch.delta() * if self.is_signed { 2.0 } else { 1.0 }
    }

    /// `None` if the sketch keeps no keys.
    pub fn known(&self) -> Option<Known> {
        let state = &self.sketch.body.state;
        let candidates = state.candidates.as_ref()?;
        let mut keys = candidates.keys.clone();
        // After many deletions the heavy keys may never have been heavy among the additions.
        if state.removed > 0 {
            keys.extend(self.deltoids(None));
        }
        let most_unknown = match self.sketch.body.settings.window {
            Some(window) => (candidates.share * (1.0 + 2.0 * window.slack) * self.total.upper as f64) as i128,
            None => candidates.threshold.saturating_sub(1).into(),
        };
        Some(Known { keys, most_unknown })
    }

    /// The keys that dominate a cell's change since `earlier`, or its whole count. It finds none unless the sketches
    /// were made with `--with changes`.
    pub fn deltoids(&self, earlier: Option<&Self>) -> Keys {
        let nothing = Changes::default();
        let before = earlier.map_or(Some(&nothing), |earlier| earlier.sketch.body.state.changes.as_ref());
        let (Some(now), Some(before)) = (&self.sketch.body.state.changes, before) else { return Keys::new() };

        let kinds = self.sketch.body.settings.kinds();
        let mut folder = self.folder.clone();
        let mut keys = Keys::new();
        for (cell, count) in self.view.cells().enumerate() {
            let change = count.estimate - earlier.map_or(0, |earlier| earlier.view.cell(cell).estimate);
            if change != 0
                && let Some(key) = now.suspect(before, &kinds, cell, change)
            {
                let form = folder.form_of(&key);
                if self.view.plane.hashing.cells_of(form).any(|own| own == cell) {
                    keys.insert(form.get(), key);
                }
            }
        }
        keys
    }
}

/// A list of the heaviest keys, with what its notes depend on.
struct Heaviest {
    answer: Answer,
    /// The most that a key can have which the sketch cannot name.
    most_unknown: i128,
    total: Bounds,
}

impl<'s> Questions<'s> {
    pub(super) fn counts(&self) -> Result<Counts<'s>> {
        let sketch = self.sketch;
        let since = self.since()?;
        let state = &sketch.body.state;
        let view = state.plane.view(since);
        let folder = sketch.body.settings.folder(&sketch.key, Backend::best());
        let is_signed = state.removed > 0 && (view.is_signed() || state.dyadic.as_ref().is_some_and(Dyadic::is_signed));
        Ok(Counts { sketch, view, total: state.total(since), is_signed, folder })
    }

    /// An answer from these counts, without rows yet.
    pub(super) fn counted_answer(&self, columns: Vec<String>, counts: &Counts) -> Result<Answer> {
        let mut answer = self.answer(columns, counts.delta())?;
        if self.sketch.body.state.removed > 0 && !counts.is_signed {
            let note = "the bounds take it that no key has more deleted than was added; no counter says otherwise";
            answer.notes.push(note.into());
        }
        Ok(answer)
    }

    pub(super) fn unsigned_counts(&self) -> Result<Counts<'s>> {
        let counts = self.counts()?;
        if counts.is_signed {
            return Err(Error::usage(
                "some keys have more deleted than was added, and this question has no bounds then; \
                 ask for their counts or norms",
            ));
        }
        Ok(counts)
    }

    /// The total of one key, with a value for each key column. Text is parsed as its column's type.
    pub fn count(&self, key: &[Value]) -> Result<Answer> {
        let names = self.key_names();
        let mut counts = self.counts()?;
        if key.len() != names.len() {
            let names = names.join(", ");
            let given = key.len();
            return Err(Error::usage(format!("a key here has one value for each of {names}, and {given} were given")));
        }

        let mut cells = Vec::new();
        for (column, value) in key.iter().enumerate() {
            let mut cell = self.key_cell(column, value)?;
            // A host stands for its network.
            let kind = self.sketch.body.settings.key_columns()[column].kind;
            if let (Cell::Address(bits), ColumnType::Prefix(v4, v6)) = (&mut cell, kind) {
                *bits &= prefix_mask(*bits, v4, v6);
            }
            cells.push(cell);
        }
        let form = counts.folder.form_of(&cells);
        let row = self.weighed(self.key_values(&cells), counts.of(form));
        Ok(Answer { rows: vec![row], ..self.counted_answer(names, &counts)? })
    }

    /// Up to `most` of the known keys that may have `share` of the total, the heaviest first.
    fn heaviest(&self, most: usize, share: f64) -> Result<Heaviest> {
        let counts = self.counts()?;
        let Known { keys, most_unknown } = counts.known().ok_or_else(|| not_built_with(With::Top))?;
        let mut ranked: Vec<_> = keys.iter().map(|(&form, key)| (counts.of(Fp::new(form)), key)).collect();
        ranked.sort_by_key(|&(count, key)| (Reverse(count.estimate), key));

        let mut answer = self.counted_answer(self.key_names(), &counts)?;
        let mut unlisted = most_unknown;
        for (count, key) in ranked {
            let is_heavy = count.upper > 0 && count.upper as f64 >= share * counts.total.lower as f64;
            if is_heavy && answer.rows.len() < most {
                answer.rows.push(self.weighed(self.key_values(key), count));
            } else {
                unlisted = unlisted.max(count.upper);
            }
        }
        answer.unlisted = Some(self.sketch.amount(unlisted));
        Ok(Heaviest { answer, most_unknown, total: counts.total })
    }

    /// The heaviest keys. Only those with about ε of the total or more can be told apart.
    pub fn top(&self, count: usize) -> Result<Answer> {
        let Heaviest { mut answer, most_unknown, total } = self.heaviest(count, 0.0)?;
        if most_unknown <= 0 {
            return Ok(answer);
        }
        let state = &self.sketch.body.state;
        let most = self.sketch.amount(most_unknown);
        let may_be_heavy = most_unknown as f64 > self.sketch.body.settings.epsilon() * total.upper as f64;
        if state.removed > 0 && state.changes.is_none() && may_be_heavy {
            let note = format!("after so many deletions, keys with up to {most} may be missing; sketch --with changes");
            answer.notes.push(note);
        } else if answer.rows.len() < count {
            let note =
                format!("no other key has more than {most}; to tell lighter ones apart, use a smaller --epsilon");
            answer.notes.push(note);
        }
        Ok(answer)
    }

    /// Every key that may have `share` of the total or more.
    pub fn heavy(&self, share: f64) -> Result<Answer> {
        let Heaviest { mut answer, most_unknown, total } = self.heaviest(usize::MAX, checked_share(share)?)?;
        if most_unknown > 0 && most_unknown as f64 >= share * total.lower as f64 {
            let most = self.sketch.amount(most_unknown);
            answer.notes.push(format!(
                "keys with up to {most} may be missing; use a smaller --epsilon, or --with changes under deletions"
            ));
        }
        Ok(answer)
    }

    /// Σ a(key)·b(key): the rows that a join of the two streams on their keys would have.
    pub fn join(&self, other: &Sketch) -> Result<Answer> {
        let (ours, theirs) = self.beside(other)?;
        let a = ours.unsigned_counts()?;
        let b = theirs.unsigned_counts()?;
        let scale_of = |sketch: &Sketch| sketch.body.settings.weight().kind.scale().unwrap_or(0);
        let scale = scale_of(self.sketch) + scale_of(other);
        if scale > MAX_SCALE {
            return Err(Error::limit("the product of the weights has more than 38 digits after the point"));
        }

        let product = a.view.inner_product(&b.view, [a.total, b.total]);
        let value = |units| Value::from_cell(&Cell::Number(units), ColumnType::with_scale(scale));
        let mut answer = ours.counted_answer(Vec::new(), &a)?;
        answer.rows.push(Estimate::of(Vec::new(), product, value));
        if self.sketch.counter_delta() > 0.0 {
            answer.notes.push("randomized waves give no proven confidence for joins".into());
        }
        Ok(answer)
    }

    /// Σ count², the second moment.
    pub fn self_join(&self) -> Result<Answer> {
        self.join(self.sketch)
    }
}
