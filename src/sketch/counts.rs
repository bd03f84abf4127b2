//! The questions that Count-Min answers, over all time or over a range of a window.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::answer::{checked_share, share_value};
use super::{Answer, Estimate, Questions, Sketch};
use crate::column::{Cell, ColumnType, MAX_SCALE, Value, render};
use crate::error::{Error, Result};
use crate::field::Fp;
use crate::simd::Backend;
use crate::summary::{Bounds, Dyadic, Folder, Ordinal, View, With};

/// The counts of one sketch in one range.
pub(super) struct Counts<'s> {
    sketch: &'s Sketch,
    pub view: View<'s>,
    pub total: Bounds,
    signed: bool,
    pub folder: Folder,
}

impl Counts<'_> {
    /// `share` is how much of the total other keys may add.
    pub fn within(&self, form: Fp, share: f64) -> Bounds {
        let state = &self.sketch.body.state;
        if self.signed {
            self.view.signed_count(form, share, (state.added.into(), state.removed.into()))
        } else {
            self.view.count(form, share, self.total)
        }
    }

    fn of(&self, form: Fp) -> Bounds {
        self.within(form, self.view.plane.hashing.epsilon())
    }

    fn delta(&self) -> f64 {
        self.sketch.delta() * if self.signed { 2.0 } else { 1.0 }
    }

    /// The keys that it knows, and the most that any other can have.
    pub fn candidates(&self) -> Option<(BTreeMap<u64, Vec<Cell<'static>>>, i128)> {
        let (settings, state) = (&self.sketch.body.settings, &self.sketch.body.state);
        let mut keys = state.candidates.as_ref()?.keys.clone();
        // After many deletions the heavy keys may never have been heavy among the additions.
        if state.removed > 0 {
            keys.extend(self.deltoids(None));
        }
        let unlisted = state.candidates.as_ref().map(|candidates| match settings.window {
            Some(window) => (candidates.share * (1.0 + 2.0 * window.slack) * self.total.upper as f64) as i128,
            None => candidates.threshold.saturating_sub(1).into(),
        });
        Some((keys, unlisted?))
    }

    /// The keys that dominate a cell's change since `earlier`, or its whole count.
    fn deltoids(&self, earlier: Option<&Self>) -> Vec<(u64, Vec<Cell<'static>>)> {
        let (nothing, mut folder) = (Default::default(), self.folder.clone());
        let tables = self
            .sketch
            .body
            .state
            .changes
            .as_ref()
            .zip(earlier.map_or(Some(&nothing), |earlier| earlier.sketch.body.state.changes.as_ref()));
        let change = self
            .view
            .cells()
            .enumerate()
            .map(|(cell, now)| now.estimate - earlier.map_or(0, |earlier| earlier.view.cell(cell).estimate));
        let suspects = tables
            .map(|(now, before)| now.suspects(before, &self.sketch.body.settings.kinds(), change))
            .unwrap_or_default();
        let belongs = |(cell, key): (usize, Vec<Cell<'static>>)| {
            Some((folder.form_of(&key), key))
                .filter(|(form, _)| self.view.plane.hashing.cells_of(*form).any(|own| own == cell))
        };
        suspects.into_iter().filter_map(belongs).map(|(form, key)| (form.get(), key)).collect()
    }
}

impl<'s> Questions<'s> {
    pub(super) fn counts(&self) -> Result<Counts<'s>> {
        let (sketch, since) = (self.sketch, self.since()?);
        let (state, view) = (&sketch.body.state, sketch.body.state.plane.view(since));
        let folder = sketch.body.settings.folder(&sketch.key, Backend::best());
        let signed = state.removed > 0 && (view.is_signed() || state.dyadic.as_ref().is_some_and(Dyadic::is_signed));
        Ok(Counts { sketch, view, total: state.total(since), signed, folder })
    }

    fn counted_answer(&self, columns: Vec<String>, counts: &Counts) -> Result<Answer> {
        let mut answer = self.answer(columns, counts.delta())?;
        if self.sketch.body.state.removed > 0 && !counts.signed {
            answer.notes.push(
                "the bounds take it that no key has more deleted than was added; no counter says otherwise".into(),
            );
        }
        Ok(answer)
    }

    fn unsigned_counts(&self) -> Result<Counts<'s>> {
        let counts = self.counts()?;
        if counts.signed {
            Err(Error::usage(
                "some keys have more deleted than was added, and this question has no bounds then; ask for their counts or norms",
            ))
        } else {
            Ok(counts)
        }
    }

    /// The total of one key, with a value for each key column. Text is parsed as its column's type.
    pub fn count(&self, key: &[Value]) -> Result<Answer> {
        let (names, mut counts) = (self.key_names(), self.counts()?);
        if key.len() != names.len() {
            return Err(Error::usage(format!(
                "a key here has one value for each of {}, and {} were given",
                names.join(", "),
                key.len()
            )));
        }
        let cell = |(column, value)| {
            Ok(match (self.key_cell(column, value)?, self.sketch.body.settings.key_columns()[column].kind) {
                // A host stands for its network.
                (Cell::Address(bits), ColumnType::Prefix(v4, v6)) => {
                    Cell::Address(bits & crate::column::prefix_mask(bits, v4, v6))
                }
                (cell, _) => cell,
            })
        };
        let cells = key.iter().enumerate().map(cell).collect::<Result<Vec<_>>>()?;
        let form = counts.folder.form_of(&cells);
        Ok(Answer {
            rows: vec![self.weighed(self.key_values(&cells), counts.of(form))],
            ..self.counted_answer(names, &counts)?
        })
    }

    /// The known keys that `keep` passes, the heaviest first; and the most that an unknown key can have.
    fn heaviest(&self, most: usize, keep: impl Fn(Bounds, Bounds) -> bool) -> Result<(Answer, i128, Bounds)> {
        let counts = self.counts()?;
        let known = counts.candidates();
        let (keys, unlisted) = self.sketch.needs(known.as_ref(), With::Top)?;
        let (mut rows, light): (Vec<_>, Vec<_>) = keys
            .iter()
            .map(|(&form, key)| (counts.of(Fp::new(form)), key))
            .partition(|(bounds, _)| bounds.upper > 0 && keep(*bounds, counts.total));
        rows.sort_by_key(|&(bounds, key)| (Reverse(bounds.estimate), key));
        let left_out = rows.iter().skip(most).chain(&light).map(|(bounds, _)| bounds.upper).fold(*unlisted, i128::max);
        let rows =
            rows.into_iter().take(most).map(|(bounds, key)| self.weighed(self.key_values(key), bounds)).collect();
        Ok((
            Answer {
                rows,
                unlisted: Some(self.sketch.amount(left_out)),
                ..self.counted_answer(self.key_names(), &counts)?
            },
            *unlisted,
            counts.total,
        ))
    }

    /// The heaviest keys. Only those with about ε of the total or more can be told apart.
    pub fn top(&self, count: usize) -> Result<Answer> {
        let (mut answer, unlisted, total) = self.heaviest(count, |_, _| true)?;
        let (state, most) = (&self.sketch.body.state, self.sketch.amount(unlisted));
        if state.removed > 0
            && unlisted > 0
            && state.changes.is_none()
            && unlisted as f64 > self.sketch.body.settings.epsilon() * total.upper as f64
        {
            answer
                .notes
                .push(format!("after so many deletions, keys with up to {most} may be missing; sketch --with changes"));
        } else if answer.rows.len() < count && unlisted > 0 {
            answer.notes.push(format!(
                "no other key has more than {most}; to tell lighter ones apart, use a smaller --epsilon"
            ));
        }
        Ok(answer)
    }

    /// Every key that may have `share` of the total or more.
    pub fn heavy(&self, share: f64) -> Result<Answer> {
        let share = checked_share(share)?;
        let (mut answer, unlisted, total) =
            self.heaviest(usize::MAX, |bounds, total| bounds.upper as f64 >= share * total.lower as f64)?;
        if unlisted > 0 && unlisted as f64 >= share * total.lower as f64 {
            answer.notes.push(format!(
                "keys with up to {} may be missing; use a smaller --epsilon, or --with changes under deletions",
                self.sketch.amount(unlisted)
            ));
        }
        Ok(answer)
    }

    fn dyadic(&self, columns: Vec<String>) -> Result<(&'s Dyadic, Answer)> {
        let dyadic = self.sketch.needs(self.sketch.body.state.dyadic.as_ref(), With::Ranges)?;
        let answer = self.counted_answer(columns, &self.unsigned_counts()?)?;
        Ok((dyadic, Answer { confidence: 1.0 - dyadic.hashing.delta() - self.sketch.counter_delta(), ..answer }))
    }

    /// The total of the keys whose first column lies from `from` to `to`, both included. IPv4 comes before IPv6.
    pub fn range(&self, from: &Value, to: &Value) -> Result<Answer> {
        let (dyadic, answer) = self.dyadic(vec!["from".into(), "to".into()])?;
        let ends = [self.key_cell(0, from)?, self.key_cell(0, to)?];
        let [Some(first), Some(last)] = ends.each_ref().map(Ordinal::of) else {
            return Err(Error::usage("a range cannot end at NULL"));
        };
        if first > last {
            return Err(Error::usage(format!("the range from {from} to {to} is empty; give the lower end first")));
        }
        let key = ends.iter().flat_map(|end| self.key_values(std::slice::from_ref(end))).collect();
        Ok(Answer { rows: vec![self.weighed(key, dyadic.range(first, last, self.since()?))], ..answer })
    }

    /// For each share, the least value of the first key column with that much of the weight at or below it.
    pub fn key_quantiles(&self, shares: &[f64]) -> Result<Answer> {
        let ((dyadic, mut answer), since) = (self.dyadic(vec!["quantile".into()])?, self.since()?);
        let kind = self.sketch.body.settings.key_columns()[0].kind;
        for &share in shares {
            if let Some(ordinals) = dyadic.quantile(checked_share(share)?, since) {
                let [estimate, lower, upper] =
                    ordinals.map(|ordinal| Value::from_cell(&ordinal.cell(kind.is_address()), kind));
                answer.rows.push(Estimate { key: vec![share_value(share)], estimate, lower, upper });
            }
        }
        Ok(Answer { confidence: 1.0 - self.sketch.counter_delta(), ..answer })
    }

    /// The networks that have `share` of the total even without the heavy networks inside them, each with its whole count.
    pub fn prefixes(&self, share: f64) -> Result<Answer> {
        let ((dyadic, answer), since) = (self.dyadic(vec!["prefix".into()])?, self.since()?);
        let (longest_v4, longest_v6) = match self.sketch.body.settings.key_columns()[0].kind {
            ColumnType::Address => (32, 128),
            ColumnType::Prefix(v4, v6) => (v4, v6),
            _ => return Err(Error::usage("prefixes need an address first in --by")),
        };
        if checked_share(share)? < dyadic.hashing.epsilon() {
            return Err(Error::usage(format!(
                "this sketch tells prefixes apart from a share of {:.5} on; ask for that, or use a smaller --epsilon{}",
                dyadic.hashing.epsilon() + 1e-5,
                if self.sketch.body.settings.window.is_some() { " and no --window" } else { "" }
            )));
        }
        let mut found = dyadic.heavy_prefixes((share * dyadic.total(since).estimate as f64).ceil() as i128, since);
        found.sort_by_key(|&(first, length, _)| (first, length));
        let row = |(first, length, bounds): (Ordinal, u32, Bounds)| {
            let kind = ColumnType::Prefix(longest_v4.min(length as u8), longest_v6.min(length as u8));
            self.weighed(vec![render(&first.cell(true), kind).into()], bounds)
        };
        Ok(Answer { rows: found.into_iter().map(row).collect(), ..answer })
    }

    /// Σ a(key)·b(key): the rows that a join of the two streams on their keys would have.
    pub fn join(&self, other: &Sketch) -> Result<Answer> {
        let (ours, theirs) = self.beside(other)?;
        let (a, b) = (ours.unsigned_counts()?, theirs.unsigned_counts()?);
        let scale: u8 =
            [self.sketch, other].iter().filter_map(|sketch| sketch.body.settings.weight().kind.scale()).sum();
        if scale > MAX_SCALE {
            return Err(Error::limit("the product of the weights has more than 38 digits after the point"));
        }
        let size = Estimate::of(Vec::new(), a.view.inner_product(&b.view, [a.total, b.total]), |units| {
            Value::from_cell(&Cell::Number(units), ColumnType::with_scale(scale))
        });
        let mut answer = Answer { rows: vec![size], ..ours.counted_answer(Vec::new(), &a)? };
        answer.notes.extend(
            (self.sketch.counter_delta() > 0.0).then(|| "randomized waves give no proven confidence for joins".into()),
        );
        Ok(answer)
    }

    /// Σ count², the second moment.
    pub fn self_join(&self) -> Result<Answer> {
        self.join(self.sketch)
    }

    /// The keys whose counts differ most in `later`, each with its count there less its count here.
    pub fn changes(&self, later: &Sketch, count: usize) -> Result<Answer> {
        let (ours, theirs) = (*self, self.beside(later)?.1.at_own_end());
        let (before, after) = (ours.counts()?, theirs.counts()?);
        if self.sketch.body.settings.weight().kind != later.body.settings.weight().kind {
            return Err(super::stored::unlike(
                "types of weight",
                self.sketch.body.settings.weight().kind,
                later.body.settings.weight().kind,
            ));
        }
        let tested = [self.sketch, later].iter().all(|sketch| sketch.body.state.changes.is_some());
        let (lists, mut keys) =
            (before.candidates().zip(after.candidates()), BTreeMap::from_iter(after.deltoids(Some(&before))));
        self.sketch.needs((tested || lists.is_some()).then_some(&()), With::Changes)?;
        let unlisted = lists.map(|((first, most_before), (second, most_after))| {
            keys.extend(first.into_iter().chain(second));
            most_before.max(most_after)
        });
        let change = |form: Fp| {
            let mut rows: Vec<_> = after
                .view
                .plane
                .hashing
                .cells_of(form)
                .map(|cell| after.view.cell(cell).estimate - before.view.cell(cell).estimate)
                .collect();
            rows.sort_unstable();
            let (now, then) = (after.of(form), before.of(form));
            Bounds::new(rows[rows.len() / 2], now.lower - then.upper, now.upper - then.lower)
        };
        let (mut rows, steady): (Vec<_>, Vec<_>) =
            keys.iter().map(|(&form, key)| (change(Fp::new(form)), key)).partition(|(bounds, _)| bounds.estimate != 0);
        rows.sort_by_key(|&(bounds, key)| (Reverse(bounds.estimate.abs()), key));
        let left_out = rows.iter().skip(count).chain(&steady).map(|(bounds, _)| bounds.upper.max(-bounds.lower));
        let unlisted = unlisted.map(|unknown| left_out.fold(unknown, i128::max));
        let mut answer = ours.answer(self.key_names(), before.delta() + after.delta())?;
        answer.rows =
            rows.into_iter().take(count).map(|(bounds, key)| self.weighed(self.key_values(key), bounds)).collect();
        answer.unlisted = unlisted.filter(|_| !before.signed && !after.signed).map(|most| self.sketch.amount(most));
        answer.notes.extend((!tested).then(|| "only keys that are heavy in one of the streams were compared; for lighter ones, sketch both with --with changes, and no --window".into()));
        Ok(answer)
    }
}
