//! Writing down a log's commits while they are sealed.

use super::rows::encode;
use crate::column::Rows;
use crate::error::Result;
use crate::pipeline::{Reporting, Shard};
use crate::query::Evaluator;
use crate::seal::shard::Blueprint;
use crate::store::KeptCommit;

/// The commits since the last report.
#[derive(Default)]
pub(in crate::seal) struct JournalReport {
    pub commits: Vec<KeptCommit>,
    bytes: usize,
    /// Whether some rows are not among them, so that no earlier state can be had.
    pub has_gap: bool,
}

/// Stands beside a worker's shard, and sees the same rows. Only one worker gets those of a log.
pub(in crate::seal) struct Journal {
    evaluators: Vec<Evaluator>,
    most_bytes: usize,
    report: JournalReport,
}

impl Journal {
    pub fn new(blueprint: &Blueprint, most_bytes: usize) -> Self {
        let evaluators = blueprint.plans.iter().map(|plan| Evaluator::new(plan, blueprint.backend)).collect();
        Self { evaluators, most_bytes, report: JournalReport::default() }
    }
}

impl Shard for Journal {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let report = &mut self.report;
        let change = rows.origin.change;
        let (Some(commit), false) = (rows.origin.commit, report.has_gap || report.bytes > self.most_bytes) else {
            *report = JournalReport { has_gap: true, ..JournalReport::default() };
            return Ok(());
        };
        let mut encoded = Vec::new();
        for (query, evaluator) in self.evaluators.iter_mut().enumerate() {
            encode(&evaluator.run(rows)?, query, change.is_removal, &mut encoded)?;
        }
        report.bytes += encoded.len();
        match report.commits.last_mut() {
            Some(last) if last.partition == commit.partition && last.position == commit.position => {
                last.rows.extend(encoded);
            }
            _ if encoded.is_empty() => {}
            _ => {
                report.bytes += size_of::<KeptCommit>();
                report.commits.push(KeptCommit {
                    partition: commit.partition,
                    position: commit.position,
                    nanos: commit.nanos,
                    rows: encoded,
                });
            }
        }
        Ok(())
    }

    fn merge(&mut self, _: Self) -> Result<()> {
        Ok(())
    }
}

impl Reporting for Journal {
    type Report = JournalReport;

    fn report(&mut self) -> JournalReport {
        for commit in &mut self.report.commits {
            commit.rows.shrink_to_fit();
        }
        std::mem::take(&mut self.report)
    }
}
