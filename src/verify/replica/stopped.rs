//! The checks that need one reading: as of a position that is given, and against a seal whose run has ended.

use super::inquiry::{Inquiry, Judged, Search, undecided};
use crate::column::now;
use crate::error::Result;
use crate::seal::Seal;
use crate::source::{Interface, Replay};
use crate::store::Provenance;
use crate::verify::verifier::Verifier;

/// Whether the source says that it has no change which the seal lacks.
fn has_whole_log(seal: &Seal) -> bool {
    let Provenance { position: Some(position), recent: Some(recent), .. } = &seal.body.provenance else { return true };
    !recent.is_running && Interface::of_log(&recent.source, position).ends_at(position)
}

impl Verifier<'_> {
    /// A repair brings a table to the seal's state, and so would undo any later change that it rightly has.
    pub(in crate::verify) fn require_settled_log(&self, result: &Replay) -> Result<()> {
        let is_running = self.seal.body.provenance.recent.as_ref().is_some_and(|recent| recent.is_running);
        if is_running || (result.engine.is_some() && !has_whole_log(self.seal)) {
            return Err(undecided(
                "the table may have changed since the seal was saved, and a repair would undo that; pause its writers, \
                 and seal with --until end, or let `verify` name the wrong rows",
            ));
        }
        Ok(())
    }
}

impl<'a> Inquiry<'_, 'a> {
    /// The user says that the tables have just the commits before this position.
    pub fn run_as_of(mut self, position: &str) -> Result<Judged<'a>> {
        self.following.start_afresh()?;
        let position = self.following.positions().parse_like(position)?;
        let seal = self.following.seal().clone();
        let reading = self.following.during(|| self.subject.read(&self.verifier.on(&seal)))?;
        let since = now();
        while !self.following.positions().has_reached(&position.by_partition) {
            self.await_save(since).map_err(|_| {
                undecided(&format!(
                    "the seal has read its log only up to {}; check again later",
                    self.following.positions()
                ))
            })?;
        }
        let recent = &self.following.recent;
        if !position.has_reached(&recent.oldest.positions) {
            let oldest = self.following.name_of(recent.oldest.number);
            return Err(undecided(&format!("the seal keeps no state before {oldest}; seal with a longer --lag")));
        }
        self.judge(&reading, position.to_string(), |_, _, commit| !position.has(commit))
    }

    /// A server that differs from such a seal may be behind it, or ahead.
    pub fn run_stopped(mut self) -> Result<Judged<'a>> {
        let reading = self.subject.read(self.verifier)?;
        let newest = self.following.recent.newest();
        let judged = self.judge_state(&reading, newest)?;
        if judged.verdict.ok || judged.verdict.only_order {
            return Ok(judged);
        }

        let claimed = self.subject.claim(self.verifier, &reading)?;
        let stated = self.stated_state(&reading);
        let allows_lag = self.verifier.lag.is_some();
        let recent = &self.following.recent;
        let first = if allows_lag { recent.state_at(recent.saved - self.lag).max(stated.unwrap_or(0)) } else { newest };
        if first < newest
            && let Search::Found(judged) = self.try_states(&reading, &claimed, first)?
        {
            return Ok(*judged);
        }
        self.refuse_older_state(&claimed, stated.unwrap_or(0), first)?;

        let end = self.following.positions();
        if !has_whole_log(self.following.seal()) {
            return Err(undecided(&format!(
                "the replica differs from the seal, but that has stopped at {end}, and the log has gone on or cannot be \
                 asked; keep `flowseal seal` running while you check, or give the replica's position with --as-of"
            )));
        }
        if stated != Some(newest) {
            return Err(undecided(&format!(
                "the replica differs from the seal, but may only be slow, since nothing shows that it has applied the \
                 whole log; if it has, give --as-of {end}"
            )));
        }
        Ok(judged)
    }
}
