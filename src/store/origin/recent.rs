//! The last changes of a log that is being followed, from which the seal's earlier states can be had again.
//!
//! Commits are numbered in the order in which they were read. *State* n is the table just before commit n, so the seal
//! itself is the state that has the number of the next commit.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

/// What one commit did to the queries' rows.
#[derive(Clone, PartialEq)]
pub(crate) struct KeptCommit {
    pub partition: i32,
    pub position: u64,
    /// When it was made, by the clock of the machine that sealed it.
    pub nanos: i128,
    /// As `seal/recent/rows.rs` encodes them.
    pub rows: Vec<u8>,
}

impl KeptCommit {
    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.rows.len()
    }
}

/// The commits between two saves. They are stored, and forgotten, together.
#[derive(PartialEq)]
pub(crate) struct CommitRun {
    /// The number of the first.
    pub first: u64,
    pub commits: Vec<KeptCommit>,
}

impl CommitRun {
    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.commits.iter().map(KeptCommit::bytes).sum::<usize>()
    }

    pub fn end(&self) -> u64 {
        self.first + self.commits.len() as u64
    }
}

/// The oldest state that can be had.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Oldest {
    pub number: u64,
    /// A time by which the table had reached it.
    pub nanos: i128,
    /// For each partition, a position by which it had.
    pub positions: BTreeMap<i32, u64>,
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct Recent {
    /// The log's URL, without a password.
    pub source: String,
    /// For how many nanoseconds the run keeps commits at least, while they fit.
    pub lag: i128,
    pub is_running: bool,
    pub saved: i128,
    /// The seal has every commit that had been made by this time.
    pub read_until: i128,
    pub oldest: Oldest,
    /// They follow each other, from the oldest state on.
    pub runs: VecDeque<Arc<CommitRun>>,
}

impl Recent {
    /// The number of the seal's own state.
    pub fn newest(&self) -> u64 {
        self.runs.back().map_or(self.oldest.number, |run| run.end())
    }

    pub fn bytes(&self) -> usize {
        self.runs.iter().map(|run| run.bytes()).sum()
    }

    /// The commits that have these numbers, each with its number.
    pub fn commits(&self, numbers: Range<u64>) -> impl DoubleEndedIterator<Item = (u64, &KeptCommit)> {
        self.runs.iter().flat_map(move |run| {
            let own = numbers.start.max(run.first)..numbers.end.min(run.end());
            own.map(|number| (number, &run.commits[(number - run.first) as usize]))
        })
    }

    pub fn all_commits(&self) -> impl DoubleEndedIterator<Item = (u64, &KeptCommit)> {
        self.commits(0..u64::MAX)
    }

    /// The state before the first commit that passes the test, or else the newest.
    pub fn state_before(&self, test: impl Fn(&KeptCommit) -> bool) -> u64 {
        self.all_commits().find(|(_, commit)| test(commit)).map_or(self.newest(), |(number, _)| number)
    }

    /// The oldest state that the table still had at this time, of those that are kept.
    pub fn state_at(&self, nanos: i128) -> u64 {
        self.state_before(|commit| commit.nanos >= nanos)
    }

    pub fn forget_oldest_run(&mut self) {
        let Some(run) = self.runs.pop_front() else { return };
        self.oldest.number = run.end();
        for commit in &run.commits {
            self.oldest.nanos = self.oldest.nanos.max(commit.nanos);
            self.oldest.positions.insert(commit.partition, commit.position + 1);
        }
    }

    /// Takes back the commits that an earlier save of the same seal had, if none is missing in between.
    pub fn reach_back(&mut self, earlier: &Self) {
        if earlier.newest() < self.oldest.number || earlier.oldest.number > self.oldest.number {
            return;
        }
        for run in earlier.runs.iter().rev().filter(|run| run.end() <= self.oldest.number) {
            self.runs.push_front(run.clone());
        }
        self.oldest.clone_from(&earlier.oldest);
    }

    /// Whether its runs follow each other, as those from a file must.
    pub fn is_sound(&self) -> bool {
        let starts = [self.oldest.number].into_iter().chain(self.runs.iter().map(|run| run.end()));
        self.runs.iter().zip(starts).all(|(run, start)| run.first == start)
    }
}
