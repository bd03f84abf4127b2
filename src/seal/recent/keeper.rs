//! Which commits a seal keeps, and for how long.

use std::sync::Arc;
use std::time::Duration;

use super::journal::{Journal, JournalReport};
use crate::column::{NANOS_PER_SECOND, now};
use crate::error::{Error, Result};
use crate::seal::Seal;
use crate::seal::sealer::Sealer;
use crate::seal::shard::Blueprint;
use crate::source::net::Location;
use crate::source::{Interface, Mark};
use crate::store::{CommitRun, Oldest, Positions, Provenance, Recent, is_written_directly};

const USUAL_LAG: Duration = Duration::from_secs(30);
/// The groups that a seal of PostgreSQL's log can list, unless the user says.
const USUAL_REPAIR: u64 = 100;
/// The commits may take this share of the memory. A save needs a few times as much while it writes them all.
const MEMORY_SHARE: u64 = 32;
/// A check reads the replica, and then waits for a save. It still needs the states that it began with.
const SLACK: i128 = 10 * NANOS_PER_SECOND;
/// So much is kept however old it is. It shows whether a quiet table has had some row before.
const ALWAYS_KEPT_BYTES: usize = 128 << 10;

impl Seal {
    /// Drops the slot that this seal has made, so that the server keeps its log no longer. The seal can then not go on.
    /// Gives false if the server has no such slot, and refuses one that is another reader's.
    pub fn drop_slot(&self, log: &Interface) -> Result<bool> {
        let slot = self.body.provenance.position.as_ref().and_then(|position| position.slot.as_ref());
        log.drop_slot(Some(
            slot.ok_or_else(|| Error::usage("the seal has no slot; name the one that follows the log"))?,
        ))
    }
}

impl Sealer<'_> {
    /// Refuses what cannot go with a slot. Only a seal that lists groups can tell a damaged replica from a slow one.
    pub(in crate::seal) fn prepare_for_slot(&mut self) -> Result<()> {
        if self.output.as_deref().is_none_or(is_written_directly) {
            return Err(Error::usage("a slot is confirmed only as its seal is saved; give a file with -o"));
        }
        if self.every.is_some() || self.base.is_some() {
            return Err(Error::usage(
                "--changes postgres seals the whole table from a snapshot; leave out --every and --base",
            ));
        }
        if !self.can_list() {
            self.repair = Some(USUAL_REPAIR);
        }
        Ok(())
    }

    /// `None` unless the source is a change log, and the seal stands for its whole table. Tells the source.
    pub(in crate::seal) fn journal_keeper(&self, interface: &mut Interface) -> Result<Option<JournalKeeper>> {
        let is_resumable = interface.traits().is_resumable;
        let source = Location::parse(&interface.watch.name).unwrap_or_default().without_password();
        let subscription = &mut interface.watch.subscription;
        if self.log.changes.is_none() || self.every.is_some() || !is_resumable {
            let refusal =
                Error::usage("--lag keeps the states of a table; give it with --changes, and without --every");
            return if subscription.lag.is_some() { Err(refusal) } else { Ok(None) };
        }
        let lag = subscription.lag.unwrap_or(if subscription.stops_at_end { Duration::ZERO } else { USUAL_LAG });
        subscription.cuts_at_commits = if lag.is_zero() { None } else { Some(lag) };
        let most_bytes = usize::try_from(self.max_memory / MEMORY_SHARE).unwrap_or(usize::MAX);
        Ok(Some(JournalKeeper { source, lag: lag.as_nanos() as i128, most_bytes, truncations: 0 }))
    }
}

/// Brings a seal's recent commits up to date at each mark.
pub(in crate::seal) struct JournalKeeper {
    source: String,
    /// 0 if no commit is kept.
    lag: i128,
    most_bytes: usize,
    /// How often this run had emptied the table by the last mark.
    truncations: u32,
}

impl JournalKeeper {
    /// What a worker needs, if any commit is kept.
    pub fn shard(&self, blueprint: &Blueprint) -> Option<Journal> {
        if self.lag > 0 { Some(Journal::new(blueprint, self.most_bytes)) } else { None }
    }

    pub fn update(&mut self, provenance: &mut Provenance, reports: Vec<JournalReport>, mark: &Mark) {
        let Some(position) = &mark.position else { return };
        let truncations = mark.account.log.truncations;
        let is_emptied = std::mem::replace(&mut self.truncations, truncations) < truncations;
        let has_gap =
            provenance.recent.is_none() || self.lag == 0 || is_emptied || reports.iter().any(|own| own.has_gap);

        let recent = provenance.recent.get_or_insert_default();
        recent.source.clone_from(&self.source);
        recent.lag = self.lag;
        recent.is_running = !mark.is_last;
        recent.saved = now();
        recent.read_until = recent.read_until.max(position.read_until);
        if has_gap {
            // A number is left out, so that no reader joins the commits before the gap to those after it.
            let number = recent.newest() + 1;
            recent.oldest = Oldest { number, nanos: recent.saved, positions: Positions::of(position).by_partition };
            recent.runs.clear();
            return;
        }

        let commits = Vec::from_iter(reports.into_iter().flat_map(|report| report.commits));
        if !commits.is_empty() {
            recent.runs.push_back(Arc::new(CommitRun { first: recent.newest(), commits }));
        }
        self.forget_old(recent);
    }

    fn forget_old(&self, recent: &mut Recent) {
        let needed_from = recent.saved - self.lag - SLACK;
        let mut bytes = recent.bytes();
        while let Some(oldest) = recent.runs.front() {
            let is_needed = oldest.commits.iter().any(|commit| commit.nanos >= needed_from);
            if bytes <= if is_needed { self.most_bytes } else { ALWAYS_KEPT_BYTES.min(self.most_bytes) } {
                return;
            }
            bytes -= oldest.bytes();
            recent.forget_oldest_run();
        }
    }
}
