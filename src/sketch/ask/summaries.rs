//! The questions that the other summaries answer, over the whole stream.

use std::cmp::Reverse;

use super::answer::{checked_share, share_value};
use super::{Answer, Estimate, Questions};
use crate::column::{Batch, Cell, ColumnType, Field, LOW, Offer, Origin, Value, spell_duration};
use crate::error::{Error, Result, counted};
use crate::query::{Catalog, Evaluator, Statement};
use crate::simd::Backend;
use crate::sketch::Sketch;
use crate::summary::classic::{GreenwaldKhanna, Piece, Steps, Wavelets};
use crate::summary::{
    Bounds, Frequent, Hll, Interval, Norm, Norms, Rarity, Sample, Summary, Survivors, Theta, Volume, spelled_columns,
};

/// The chance that the bounds of a sample or a norm fail.
const DELTA: f64 = 0.01;

/// A way to draw the volume over time with few numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Curve {
    /// So many buckets, placed to within 1% of the least squared error.
    Histogram(usize),
    /// So many Haar wavelets, the best ones.
    Wavelets(usize),
    /// Every bin, of which there are at most 512.
    Exact,
}

fn share_of(key: Vec<Value>, share: Interval) -> Estimate {
    Estimate::of(key, share.rounded(1e6), |millionths| Value::Decimal(millionths, 6))
}

impl Questions<'_> {
    /// How many different keys there are. Under deletions, those whose total is not zero.
    pub fn distinct(&self) -> Result<Answer> {
        let state = &self.sketch.body.state;
        let (count, delta) = match state.summaries.get::<Survivors>() {
            Some(survivors) if state.removed > 0 => (survivors.answer(()), 0.01),
            _ => (self.sketch.summary::<Hll>()?.answer(()), 0.003),
        };
        let count = Bounds::new(count.estimate, count.lower, count.upper.min(state.rows.into()));
        Ok(Answer {
            rows: vec![Estimate::of(Vec::new(), count, Value::Integer)],
            ..self.whole_answer(Vec::new(), delta)?
        })
    }

    /// The share of the keys that have exactly `times` rows.
    pub fn rarity(&self, times: u64) -> Result<Answer> {
        let share = self.sketch.summary::<Rarity>()?.answer((times, DELTA));
        Ok(Answer {
            rows: Vec::from_iter(share.map(|share| share_of(vec![times.into()], share))),
            ..self.whole_answer(vec!["times".into()], DELTA)?
        })
    }

    /// The keys that both streams have, as a share of those that either has.
    pub fn similarity(&self, other: &Sketch) -> Result<Answer> {
        let [ours, theirs] = [self.sketch, other].map(|sketch| sketch.summary::<Theta>());
        let [kinds, other_kinds] = [self.sketch, other].map(|sketch| sketch.body.settings.kinds());
        if kinds != other_kinds {
            self.sketch.require_comparable(other)?;
        }
        let jaccard = ours?.answer(theirs?)?;
        let share =
            Interval { estimate: jaccard.estimate(), lower: jaccard.lower_bound(), upper: jaccard.upper_bound() };
        Ok(Answer { rows: vec![share_of(Vec::new(), share)], ..self.whole_answer(Vec::new(), 0.05)? })
    }

    /// For each share, the least value with that much of the rows at or below it. The bounds are certain.
    pub fn quantiles(&self, shares: &[f64]) -> Result<Answer> {
        let settings = &self.sketch.body.settings;
        let mut answer = self.whole_answer(vec!["quantile".into()], 0.0)?;
        let summary = self.sketch.summary::<GreenwaldKhanna>()?;
        let kind = settings.value.map_or(ColumnType::Integer, |column| settings.shape.outputs[column].kind);
        let value = |number| Value::from_cell(&Cell::Number(number), kind);
        for &share in shares {
            if let Some(found) = summary.answer(checked_share(share)?) {
                let bounds = Bounds::new(found.estimate, found.lower, found.upper);
                answer.rows.push(Estimate::of(vec![share_value(share)], bounds, value));
            }
        }
        Ok(answer)
    }

    /// Every key that may have `share` of the total. None is missed, and the bounds are certain.
    pub fn frequent(&self, share: f64) -> Result<Answer> {
        let state = &self.sketch.body.state;
        let summary = self.sketch.summary::<Frequent>()?;
        let threshold = (checked_share(share)? * state.added as f64).ceil() as u64;
        if threshold <= summary.unlisted() && summary.unlisted() > 0 {
            let least = (summary.unlisted() + 1) as f64 / state.added as f64 + 1e-6;
            return Err(Error::usage(format!(
                "below a share of {least:.6} this sketch could miss a key; ask for that, or use a smaller --epsilon"
            )));
        }

        let mut heavy = Vec::new();
        let mut unlisted = i128::from(summary.unlisted());
        for held in summary.answer(1) {
            if held.count.upper >= threshold.into() {
                heavy.push((held.count, self.spelled_key(&held.spelling)?));
            } else {
                unlisted = unlisted.max(held.count.upper);
            }
        }
        heavy.sort_by_cached_key(|(count, key)| (Reverse(count.estimate), key.clone()));
        let rows = heavy.into_iter().map(|(count, key)| self.weighed(self.key_values(&key), count)).collect();
        Ok(Answer { rows, unlisted: Some(self.sketch.amount(unlisted)), ..self.whole_answer(self.key_names(), 0.0)? })
    }

    fn spelled_key(&self, spelling: &str) -> Result<Vec<Cell<'static>>> {
        let columns = spelled_columns(spelling).into_iter().take(self.sketch.body.settings.keys);
        columns.enumerate().map(|(column, text)| self.key_cell(column, &text.into())).collect()
    }

    /// The total weight of the rows that meet a SQL condition on any of the input's columns.
    pub fn sum(&self, condition: &str) -> Result<Answer> {
        let sample = self.sketch.summary::<Sample>()?;
        let amounts = self.amounts_meeting(sample, condition)?;
        let sum = sample.answer((&amounts, DELTA));
        let sum = Bounds::new(sum.estimate, sum.lower, sum.upper.min(self.sketch.body.state.added.into()));

        let mut answer = self.whole_answer(Vec::new(), DELTA)?;
        answer.rows.push(self.weighed(Vec::new(), sum));
        let sampled = counted(sample.rows.len() as u64, "row");
        answer.notes.push(format!("{} of {sampled} in the sample meet the condition", amounts.len()));
        Ok(answer)
    }

    /// The amounts of the sampled rows that meet a SQL condition.
    fn amounts_meeting(&self, sample: &Sample, condition: &str) -> Result<Vec<u64>> {
        let settings = &self.sketch.body.settings;
        let columns = &settings.shape.outputs[settings.sampled..settings.shape.outputs.len() - 1];
        let fields: Vec<_> =
            columns.iter().map(|column| Field::new(column.name(), Offer::Fixed(column.kind))).collect();
        let mut catalog = Catalog::new(&fields, Vec::new());
        let statement = Statement::parse(&format!("SELECT COUNT(*) FILTER (WHERE {condition}) FROM sample"))?;
        let (_, plan) = statement.compile(&mut catalog)?;
        let mut batch = Batch::new(columns.iter().map(|column| column.kind));
        for sampled in sample.rows.iter() {
            batch.push(&sampled.row);
        }
        let projection: Vec<_> = catalog
            .requests
            .iter()
            .filter_map(|request| fields.iter().position(|field| field.name == request.name()))
            .collect();
        let mut evaluator = Evaluator::new(&plan, Backend::Scalar);
        let rows = batch.view(&projection, Origin { file: "the sample", ..Origin::default() });
        // Each row counts 1 or 0, and without a column every row counts 1.
        let meets = evaluator.run(rows)?.weight(0);

        let mut amounts = Vec::new();
        for (row, sampled) in sample.rows.iter().enumerate() {
            if meets.is_none_or(|column| column.limb(LOW, row) == 1) {
                amounts.push(sampled.amount);
            }
        }
        Ok(amounts)
    }

    fn measured(&self, norms: &Norms, norm: Norm) -> Result<Answer> {
        let scale = self.sketch.body.settings.weight().kind.scale().unwrap_or(0);
        let (name, scale) = match norm {
            Norm::L1 => ("L1", scale),
            Norm::L2 => ("L2", scale),
            Norm::F2 => ("F2", 2 * scale),
        };
        let row = Estimate::of(vec![name.into()], norms.answer(norm).rounded(1.0), |units| {
            Value::from_cell(&Cell::Number(units), ColumnType::with_scale(scale))
        });
        Ok(Answer { rows: vec![row], ..self.whole_answer(vec!["norm".into()], DELTA)? })
    }

    /// The size of the vector of counts, to within a small share of itself.
    pub fn norm(&self, norm: Norm) -> Result<Answer> {
        self.measured(self.sketch.summary::<Norms>()?, norm)
    }

    /// The size of the difference between two streams' counts, to within a small share of that difference.
    pub fn distance(&self, other: &Sketch, norm: Norm) -> Result<Answer> {
        let mut difference = self.sketch.summary::<Norms>()?.clone();
        self.sketch.require_comparable(other)?;
        self.require_same_weight(other)?;
        difference.combine(other.summary::<Norms>()?, -1);
        self.measured(&difference, norm)
    }

    /// The weight in each bin of time, as runs of bins with one height. The bounds are the least and
    /// the greatest true bin of the run.
    pub fn shape(&self, curve: Curve) -> Result<Answer> {
        let mut answer = self.whole_answer(vec!["from".into(), "to".into()], 0.0)?;
        let Some(series) = self.sketch.summary::<Volume>()?.answer(512) else {
            return Ok(answer);
        };
        let bins = &series.bins;
        let values = bins.iter().map(|&bin| bin as f64);
        let pieces = match curve {
            Curve::Exact => (0..).zip(values).map(|(bin, height)| Piece { range: bin..bin + 1, height }).collect(),
            Curve::Histogram(buckets) => {
                let mut steps = Steps::new(buckets.min(bins.len()), 0.01)?;
                for value in values {
                    steps.update(value);
                }
                steps.pieces()
            }
            Curve::Wavelets(terms) => {
                let mut wavelets = Wavelets::new(terms);
                for value in values {
                    wavelets.update(value);
                }
                wavelets.pieces()
            }
        };

        let edge = |bin: u64| Value::Timestamp(series.start + series.width * i128::from(bin));
        for Piece { range, height } in pieces {
            let run = bins[range.start as usize..range.end as usize].iter().map(|&bin| i128::from(bin));
            let bounds = Bounds::new(height.round() as i128, run.clone().min().unwrap_or(0), run.max().unwrap_or(0));
            answer.rows.push(self.weighed(vec![edge(range.start), edge(range.end)], bounds));
        }
        answer.notes.push(format!("heights are the weight in each bin of {}", spell_duration(series.width)));
        Ok(answer)
    }
}
