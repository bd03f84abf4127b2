//! What a worker computes.

use crate::column::Rows;
use crate::error::{Error, Result};

/// One worker's private share of whatever a pass computes.
pub(crate) trait Shard: Send + Sized {
    fn take(&mut self, rows: Rows) -> Result<()>;
    fn merge(&mut self, other: Self) -> Result<()>;
}

/// Merges the shards of all workers.
pub(crate) fn sum_of<S: Shard>(shards: impl IntoIterator<Item = S>) -> Result<S> {
    let mut shards = shards.into_iter();
    let mut sum = shards.next().ok_or_else(|| Error::usage("a pass needs at least one thread"))?;
    for shard in shards {
        sum.merge(shard)?;
    }
    Ok(sum)
}

impl Shard for () {
    fn take(&mut self, _: Rows) -> Result<()> {
        Ok(())
    }

    fn merge(&mut self, _: Self) -> Result<()> {
        Ok(())
    }
}

impl<A: Shard, B: Shard> Shard for (A, B) {
    fn take(&mut self, rows: Rows) -> Result<()> {
        self.0.take(rows)?;
        self.1.take(rows)
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.0.merge(other.0)?;
        self.1.merge(other.1)
    }
}

impl<S: Shard> Shard for Vec<S> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        self.iter_mut().try_for_each(|shard| shard.take(rows))
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.iter_mut().zip(other).try_for_each(|(ours, theirs)| ours.merge(theirs))
    }
}

/// A shard that can hand something over, and go on.
pub(crate) trait Reporting: Shard {
    type Report: Send;

    fn report(&mut self) -> Self::Report;
}

impl<A: Reporting, B: Reporting> Reporting for (A, Vec<B>) {
    type Report = (A::Report, Vec<B::Report>);

    fn report(&mut self) -> Self::Report {
        (self.0.report(), self.1.iter_mut().map(B::report).collect())
    }
}

impl<S: Shard> Shard for Option<S> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        match self {
            Some(shard) => Shard::take(shard, rows),
            None => Ok(()),
        }
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        match (self, other) {
            (Some(ours), Some(theirs)) => ours.merge(theirs),
            _ => Ok(()),
        }
    }
}
