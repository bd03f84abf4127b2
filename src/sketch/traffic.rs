//! The questions that the other summaries answer, over the whole stream.

use std::cmp::Reverse;

use super::answer::{checked_share, rounded, share_value};
use super::{Answer, Estimate, Questions, Sketch};
use crate::column::{Batch, Cell, ColumnType, Field, LOW, Offer, Origin, Value};
use crate::error::{Error, Result, counted};
use crate::query::{Catalog, Evaluator, Statement};
use crate::simd::Backend;
use crate::summary::classic::{GreenwaldKhanna, Piece, Steps, Wavelets};
use crate::summary::{
    Bounds, Frequent, Hll, Norm, Norms, Rarity, Sample, Summary, Survivors, Theta, Volume, spelled_columns,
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

fn share_of(key: Vec<Value>, share: [f64; 3]) -> Estimate {
    Estimate::of(key, rounded(share, 1e6), |millionths| Value::Decimal(millionths, 6))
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
        Ok(Answer {
            rows: vec![share_of(Vec::new(), [jaccard.estimate(), jaccard.lower_bound(), jaccard.upper_bound()])],
            ..self.whole_answer(Vec::new(), 0.05)?
        })
    }

    /// For each share, the least value with that much of the rows at or below it. The bounds are certain.
    pub fn quantiles(&self, shares: &[f64]) -> Result<Answer> {
        let (settings, mut answer) = (&self.sketch.body.settings, self.whole_answer(vec!["quantile".into()], 0.0)?);
        let summary = self.sketch.summary::<GreenwaldKhanna>()?;
        let kind = settings.value.map_or(ColumnType::Integer, |column| settings.shape.outputs[column].kind);
        for &share in shares {
            let bounds = summary
                .answer(checked_share(share)?)
                .map(|found| Bounds::new(found.estimate, found.lower, found.upper));
            answer.rows.extend(bounds.map(|bounds| {
                Estimate::of(vec![share_value(share)], bounds, |number| Value::from_cell(&Cell::Number(number), kind))
            }));
        }
        Ok(answer)
    }

    /// Every key that may have `share` of the total. None is missed, and the bounds are certain.
    pub fn frequent(&self, share: f64) -> Result<Answer> {
        let state = &self.sketch.body.state;
        let (summary, threshold) =
            (self.sketch.summary::<Frequent>()?, (checked_share(share)? * state.added as f64).ceil() as u64);
        if threshold <= summary.unlisted() && summary.unlisted() > 0 {
            let least = (summary.unlisted() + 1) as f64 / state.added as f64 + 1e-6;
            return Err(Error::usage(format!(
                "below a share of {least:.6} this sketch could miss a key; ask for that, or use a smaller --epsilon"
            )));
        }
        let row = |(spelling, bounds): (String, Bounds)| {
            let columns = spelled_columns(&spelling).into_iter().enumerate().take(self.sketch.body.settings.keys);
            Ok((
                Reverse(bounds.estimate),
                columns.map(|(column, text)| self.key_cell(column, &text.into())).collect::<Result<Vec<_>>>()?,
                bounds,
            ))
        };
        let (heavy, light): (Vec<_>, Vec<_>) =
            summary.answer(1).into_iter().partition(|(_, bounds)| bounds.upper >= threshold.into());
        let left_out = light.iter().map(|(_, bounds)| bounds.upper).fold(summary.unlisted().into(), i128::max);
        let mut rows = heavy.into_iter().map(row).collect::<Result<Vec<_>>>()?;
        rows.sort_by(|a, b| (a.0, &a.1).cmp(&(b.0, &b.1)));
        let rows = rows.into_iter().map(|(_, key, bounds)| self.weighed(self.key_values(&key), bounds)).collect();
        Ok(Answer { rows, unlisted: Some(self.sketch.amount(left_out)), ..self.whole_answer(self.key_names(), 0.0)? })
    }

    /// The total weight of the rows that meet a SQL condition on any of the input's columns.
    pub fn sum(&self, condition: &str) -> Result<Answer> {
        let (settings, state) = (&self.sketch.body.settings, &self.sketch.body.state);
        let sample = self.sketch.summary::<Sample>()?;
        let columns = &settings.shape.outputs[settings.sampled..settings.shape.outputs.len() - 1];
        let fields: Vec<_> =
            columns.iter().map(|column| Field::new(column.name(), Offer::Fixed(column.kind))).collect();
        let mut catalog = Catalog::new(&fields, Vec::new());
        let (_, plan) = Statement::parse(&format!("SELECT COUNT(*) FILTER (WHERE {condition}) FROM sample"))?
            .compile(&mut catalog)?;
        let mut batch = Batch::new(columns.iter().map(|column| column.kind));
        sample.rows.iter().for_each(|sampled| batch.push(&sampled.row));
        let projection: Vec<_> = catalog
            .requests
            .iter()
            .filter_map(|request| fields.iter().position(|field| field.name == request.name()))
            .collect();
        let mut evaluator = Evaluator::new(&plan, Backend::Scalar);
        let meets =
            evaluator.run(batch.view(&projection, Origin { file: "the sample", ..Origin::default() }))?.weight(0);
        let chosen =
            sample.rows.iter().enumerate().filter(|&(row, _)| meets.is_none_or(|column| column.limb(LOW, row) == 1));
        let sum = sample.answer((&Vec::from_iter(chosen.clone().map(|(_, sampled)| sampled.amount)), DELTA));
        let mut answer = self.whole_answer(Vec::new(), DELTA)?;
        answer
            .rows
            .push(self.weighed(Vec::new(), Bounds::new(sum.estimate, sum.lower, sum.upper.min(state.added.into()))));
        answer.notes.push(format!(
            "{} of {} in the sample meet the condition",
            chosen.count(),
            counted(sample.rows.len() as u64, "row")
        ));
        Ok(answer)
    }

    fn measured(&self, norms: &Norms, norm: Norm) -> Result<Answer> {
        let scale = self.sketch.body.settings.weight().kind.scale().unwrap_or(0);
        let (name, scale) = match norm {
            Norm::L1 => ("L1", scale),
            Norm::L2 => ("L2", scale),
            Norm::F2 => ("F2", 2 * scale),
        };
        let row = Estimate::of(vec![name.into()], rounded(norms.answer(norm), 1.0), |units| {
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
        let [ours, theirs] = [self.sketch, other].map(|sketch| sketch.body.settings.weight().kind);
        if ours != theirs {
            return Err(super::stored::unlike("types of weight", ours, theirs));
        }
        difference.combine(other.summary::<Norms>()?, -1);
        self.measured(&difference, norm)
    }

    /// The weight in each bin of time, as runs of bins with one height. The bounds are the least and
    /// the greatest true bin of the run.
    pub fn shape(&self, curve: Curve) -> Result<Answer> {
        let mut answer = self.whole_answer(vec!["from".into(), "to".into()], 0.0)?;
        let Some((start, width, bins)) = self.sketch.summary::<Volume>()?.answer(512) else {
            return Ok(answer);
        };
        let values = bins.iter().map(|&bin| bin as f64);
        let pieces = match curve {
            Curve::Exact => (0..).zip(values).map(|(bin, height)| Piece { range: bin..bin + 1, height }).collect(),
            Curve::Histogram(buckets) => {
                let mut steps = Steps::new(buckets.min(bins.len()), 0.01)?;
                values.for_each(|value| steps.update(value));
                steps.pieces()
            }
            Curve::Wavelets(terms) => {
                let mut wavelets = Wavelets::new(terms);
                values.for_each(|value| wavelets.update(value));
                wavelets.pieces()
            }
        };
        for Piece { range, height } in pieces {
            let (run, edge) =
                (bins[range.start as usize..range.end as usize].iter().map(|&bin| i128::from(bin)), |bin: u64| {
                    Value::Timestamp(start + width * i128::from(bin))
                });
            let bounds = Bounds::new(height.round() as i128, run.clone().min().unwrap_or(0), run.max().unwrap_or(0));
            answer.rows.push(self.weighed(vec![edge(range.start), edge(range.end)], bounds));
        }
        answer.notes.push(format!("heights are the weight in each bin of {}", crate::column::spell_duration(width)));
        Ok(answer)
    }
}
