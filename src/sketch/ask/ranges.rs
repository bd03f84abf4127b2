//! The questions about the order of the first key column, which the trees of dyadic intervals answer.

use super::answer::{checked_share, share_value};
use super::{Answer, Estimate, Questions};
use crate::column::{ColumnType, Value, render};
use crate::error::{Error, Result};
use crate::sketch::finished::not_built_with;
use crate::summary::{Dyadic, Ordinal, With};

impl<'s> Questions<'s> {
    fn dyadic(&self) -> Result<&'s Dyadic> {
        self.sketch.body.state.dyadic.as_ref().ok_or_else(|| not_built_with(With::Ranges))
    }

    /// An answer from the trees, without rows yet.
    fn dyadic_answer(&self, dyadic: &Dyadic, columns: Vec<String>) -> Result<Answer> {
        let answer = self.counted_answer(columns, &self.unsigned_counts()?)?;
        Ok(Answer { confidence: 1.0 - dyadic.hashing.delta() - self.sketch.counter_delta(), ..answer })
    }

    /// The total of the keys whose first column lies from `from` to `to`, both included. IPv4 comes before IPv6.
    pub fn range(&self, from: &Value, to: &Value) -> Result<Answer> {
        let dyadic = self.dyadic()?;
        let mut answer = self.dyadic_answer(dyadic, vec!["from".into(), "to".into()])?;
        let ends = [self.key_cell(0, from)?, self.key_cell(0, to)?];
        let [Some(first), Some(last)] = ends.each_ref().map(Ordinal::of) else {
            return Err(Error::usage("a range cannot end at NULL"));
        };
        if first > last {
            return Err(Error::usage(format!("the range from {from} to {to} is empty; give the lower end first")));
        }
        let key = ends.iter().flat_map(|end| self.key_values(std::slice::from_ref(end))).collect();
        answer.rows.push(self.weighed(key, dyadic.range(first, last, self.since()?)));
        Ok(answer)
    }

    /// For each share, the least value of the first key column with that much of the weight at or below it.
    pub fn key_quantiles(&self, shares: &[f64]) -> Result<Answer> {
        let dyadic = self.dyadic()?;
        let mut answer = self.dyadic_answer(dyadic, vec!["quantile".into()])?;
        let since = self.since()?;
        let kind = self.sketch.body.settings.key_columns()[0].kind;
        let value = |ordinal: Ordinal| Value::from_cell(&ordinal.cell(kind.is_address()), kind);
        for &share in shares {
            if let Some(found) = dyadic.quantile(checked_share(share)?, since) {
                answer.rows.push(Estimate {
                    key: vec![share_value(share)],
                    estimate: value(found.estimate),
                    lower: value(found.lower),
                    upper: value(found.upper),
                });
            }
        }
        Ok(Answer { confidence: 1.0 - self.sketch.counter_delta(), ..answer })
    }

    /// The networks that have `share` of the total even without the heavy networks inside them, each with its whole
    /// count.
    pub fn prefixes(&self, share: f64) -> Result<Answer> {
        let dyadic = self.dyadic()?;
        let mut answer = self.dyadic_answer(dyadic, vec!["prefix".into()])?;
        let since = self.since()?;
        let settings = &self.sketch.body.settings;
        let (longest_v4, longest_v6) = match settings.key_columns()[0].kind {
            ColumnType::Address => (32, 128),
            ColumnType::Prefix(v4, v6) => (v4, v6),
            _ => return Err(Error::usage("prefixes need an address first in --by")),
        };
        if checked_share(share)? < dyadic.hashing.epsilon() {
            let least = dyadic.hashing.epsilon() + 1e-5;
            let no_window = if settings.window.is_some() { " and no --window" } else { "" };
            return Err(Error::usage(format!(
                "this sketch tells prefixes apart from a share of {least:.5} on; \
                 ask for that, or use a smaller --epsilon{no_window}"
            )));
        }

        let threshold = (share * dyadic.total(since).estimate as f64).ceil() as i128;
        let mut found = dyadic.heavy_prefixes(threshold, since);
        found.sort_by_key(|prefix| (prefix.first, prefix.length));
        for prefix in found {
            let length = prefix.length as u8;
            let kind = ColumnType::Prefix(longest_v4.min(length), longest_v6.min(length));
            answer.rows.push(self.weighed(vec![render(&prefix.first.cell(true), kind).into()], prefix.count));
        }
        Ok(answer)
    }
}
