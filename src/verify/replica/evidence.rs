//! What shows that a replica is damaged and not slow, when it does not say how far it has come.
//!
//! A group is *suspect* if it equals none of its versions within the lag. One reading can show no more, for the
//! replica may be the table as it was long ago. Nor does it help that the replica changes: it may be applying old
//! changes. So two readings are compared, and all of this must hold:
//!
//! - The group is suspect in both, with the same error. A group that keeps changing must be so for a whole lag, since
//!   a replica that applies changes out of order has totals that the table never had.
//! - No group has changed in the replica without a recent commit, as those of a slow one do when it catches up.
//! - Groups have taken on totals that commits gave them after the first reading, and that they have had at no other
//!   time that the seal remembers. There are several such commits, and one in every partition.
//!
//! The replica has then applied a change that is more than the lag younger than any which it lacks.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::versions::{Gap, History, Survey};
use crate::store::Recent;

/// An old change may look like a new one by chance, where values are few.
const LEAST_LATER_COMMITS: usize = 3;

struct Suspect {
    /// Whether the table had not changed it within the lag.
    is_quiet: bool,
    /// Its error against each of the states that the replica may be in.
    errors: HashSet<Gap>,
}

/// The first of the two readings.
pub(super) struct Suspicion {
    started: i128,
    /// The seal's state once it had passed the reading.
    newest: u64,
    /// The state that the replica was nearest to.
    closest: u64,
    suspects: HashMap<u64, Suspect>,
    /// The groups that were not right in the closest state, and so may already have had later totals.
    differing: HashSet<u64>,
}

pub(super) enum Finding {
    /// The replica is damaged, and nearest to this state.
    Damaged(u64),
    /// A later reading may show it.
    Open,
    /// The first reading is of no further use.
    Void,
}

fn errors_of(history: &History, survey: &Survey) -> HashSet<Gap> {
    let is_closest = |states: &std::ops::Range<u64>| {
        survey
            .closest
            .get(survey.closest.partition_point(|&state| state < states.start))
            .is_some_and(|state| states.contains(state))
    };
    history.0.iter().filter(|version| is_closest(&version.states)).map(|version| version.error.clone()).collect()
}

impl Suspicion {
    /// `first` is the oldest state within the lag. `None` if no group is suspect.
    pub fn of(survey: &Survey, first: u64, recent: &Recent, started: i128) -> Option<Self> {
        let closest = *survey.closest.last()?;
        let mut suspicion =
            Self { started, newest: recent.newest(), closest, suspects: HashMap::new(), differing: HashSet::new() };
        for (&place, history) in survey.groups.iter().filter(|(_, history)| !history.at(closest).is_right()) {
            suspicion.differing.insert(place);
            if history.right_state(first, closest).is_none() {
                let suspect =
                    Suspect { is_quiet: !history.has_changed_since(first), errors: errors_of(history, survey) };
                suspicion.suspects.insert(place, suspect);
            }
        }
        if suspicion.suspects.is_empty() { None } else { Some(suspicion) }
    }

    pub fn count(&self) -> usize {
        self.suspects.len()
    }

    /// Weighs a later reading, which has the suspects of `later`. Only those that both have stay suspect.
    pub fn weigh(
        &mut self,
        later: &Self,
        survey: &Survey,
        recent: &Recent,
        partitions: &BTreeSet<i32>,
        lag: i128,
    ) -> Finding {
        let was_right = |place: &&u64| !self.differing.contains(place);
        let mut has_old_change =
            later.suspects.keys().filter(was_right).any(|place| !survey.groups[place].has_changed_since(self.closest));
        self.suspects.retain(|place, suspect| {
            suspect.errors.retain(|error| later.suspects.get(place).is_some_and(|own| own.errors.contains(error)));
            let is_rewritten = survey.groups.get(place).is_some_and(|history| history.has_changed_since(self.newest));
            has_old_change |= suspect.errors.is_empty() && suspect.is_quiet && !is_rewritten;
            !suspect.errors.is_empty()
        });
        if has_old_change || self.suspects.is_empty() {
            return Finding::Void;
        }
        let applied = self.later_commits(survey, recent);
        if applied.len() < LEAST_LATER_COMMITS || !partitions.is_subset(&applied.into_iter().collect()) {
            return Finding::Open;
        }
        let has_lasted = later.started - self.started >= lag;
        let proven = self.suspects.iter().filter(|(_, suspect)| suspect.is_quiet || has_lasted);
        let Some((place, suspect)) = proven.min_by_key(|&(place, _)| place) else { return Finding::Open };
        let has_that_error = |state: &&u64| suspect.errors.contains(&survey.groups[place].at(**state).error);
        survey.closest.iter().rfind(has_that_error).map_or(Finding::Open, |&state| Finding::Damaged(state))
    }

    /// The partition of each commit that came after the first reading, and that the replica has applied.
    fn later_commits(&self, survey: &Survey, recent: &Recent) -> Vec<i32> {
        let groups = survey.groups.iter().filter(|(place, _)| !self.differing.contains(place));
        let causes = HashSet::<u64>::from_iter(groups.filter_map(|(_, history)| history.only_cause()));
        let later = recent.commits(self.newest..u64::MAX).filter(|(_, commit)| commit.nanos >= self.started);
        later.filter(|(number, _)| causes.contains(number)).map(|(_, commit)| commit.partition).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::super::versions::Version;
    use super::*;
    use crate::field::Fp;
    use crate::store::{CommitRun, KeptCommit};

    /// The replica's error against each version of a group, and the state in which that version begins.
    type Versions<'v> = &'v [(u64, u64)];

    const DAMAGED: Versions = &[(0, 5)];
    /// Groups that have taken on the commits 0, 1 and 2.
    const APPLIED: [Versions; 3] = [&[(0, 1), (1, 0)], &[(0, 1), (2, 0)], &[(0, 1), (3, 0)]];

    fn survey(groups: &[Versions], closest: u64) -> Survey {
        let history = |versions: &Versions| {
            let ends = versions.iter().skip(1).map(|&(start, _)| start).chain([u64::MAX]);
            let version = |(&(start, error), end)| Version { states: start..end, error: vec![Fp::new(error)] };
            History(versions.iter().zip(ends).map(version).collect())
        };
        Survey { groups: (0..).zip(groups.iter().map(history)).collect(), places: Vec::new(), closest: vec![closest] }
    }

    /// The first reading comes before any commit, and the second after four in partition 0.
    fn is_damaged(first: &[Versions], second: &[Versions], partitions: &[i32]) -> bool {
        let mut suspicion = Suspicion::of(&survey(first, 0), 0, &Recent::default(), 0).unwrap();
        let commits = vec![KeptCommit { partition: 0, position: 0, nanos: 1, rows: Vec::new() }; 4];
        let recent = Recent { runs: [Arc::new(CommitRun { first: 0, commits })].into(), ..Recent::default() };
        let second = survey(second, 4);
        let later = Suspicion::of(&second, 0, &recent, 2).unwrap();
        let finding = suspicion.weigh(&later, &second, &recent, &partitions.iter().copied().collect(), 10);
        matches!(finding, Finding::Damaged(4))
    }

    #[test]
    fn every_condition_is_needed() {
        let [a, b, c] = APPLIED;
        assert!(is_damaged(&[DAMAGED], &[DAMAGED, a, b, c], &[0]));

        let blinking: Versions = &[(0, 0), (3, 1), (4, 0)];
        let right: Versions = &[(0, 0)];
        for (why, first, second) in [
            ("too few later commits", &[DAMAGED][..], &[DAMAGED, a, b][..]),
            ("a value that the group had before", &[DAMAGED], &[DAMAGED, a, b, blinking]),
            ("another error", &[DAMAGED], &[&[(0, 6)], a, b, c]),
            ("a suspect has mended itself", &[DAMAGED, DAMAGED], &[DAMAGED, right, a, b, c]),
            ("a group has changed by itself", &[DAMAGED], &[DAMAGED, DAMAGED, a, b, c]),
        ] {
            assert!(!is_damaged(first, second, &[0]), "{why}");
        }
        assert!(!is_damaged(&[DAMAGED], &[DAMAGED, a, b, c], &[0, 1]), "a partition stands still");
    }
}
