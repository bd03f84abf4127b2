//! What shows that a replica is damaged and not slow, when it does not say how far it has come.
//!
//! A group is *suspect* if it equals none of its versions within the lag. One reading can show no more, for the
//! replica may be the table as it was long ago. Nor does it help that the replica changes: it may be applying old
//! changes. So two readings are compared, and all of this must hold:
//!
//! - The group is suspect in both, with the same error. A group that keeps changing must be so for a whole lag, since
//!   a replica that applies changes out of order has totals that the table never had.
//! - No other suspect has mended itself, which is how a slow replica catches up.
//! - In every partition, some group has taken on totals that a commit gave it after the first reading, and that it
//!   has had at no other time that the seal remembers.
//!
//! The replica has then applied a change that is more than the lag younger than any which it lacks.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::versions::{Gap, History, Survey};
use crate::store::Recent;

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
            Self { started, newest: recent.newest(), suspects: HashMap::new(), differing: HashSet::new() };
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
        let mut has_caught_up = false;
        self.suspects.retain(|place, suspect| {
            suspect.errors.retain(|error| later.suspects.get(place).is_some_and(|own| own.errors.contains(error)));
            let is_rewritten = survey.groups.get(place).is_some_and(|history| history.has_changed_since(self.newest));
            has_caught_up |= suspect.errors.is_empty() && suspect.is_quiet && !is_rewritten;
            !suspect.errors.is_empty()
        });
        if has_caught_up || self.suspects.is_empty() {
            return Finding::Void;
        }
        if !partitions.is_subset(&self.advanced_partitions(survey, recent)) {
            return Finding::Open;
        }
        let has_lasted = later.started - self.started >= lag;
        let proven = self.suspects.iter().filter(|(_, suspect)| suspect.is_quiet || has_lasted);
        let Some((place, suspect)) = proven.min_by_key(|&(place, _)| place) else { return Finding::Open };
        let has_that_error = |state: &&u64| suspect.errors.contains(&survey.groups[place].at(**state).error);
        survey.closest.iter().rfind(has_that_error).map_or(Finding::Open, |&state| Finding::Damaged(state))
    }

    /// The partitions of which the replica has applied a commit that came after the first reading.
    fn advanced_partitions(&self, survey: &Survey, recent: &Recent) -> BTreeSet<i32> {
        let groups = survey.groups.iter().filter(|(place, _)| !self.differing.contains(place));
        let causes = HashSet::<u64>::from_iter(groups.filter_map(|(_, history)| history.only_cause()));
        let later = recent.commits(self.newest..u64::MAX).filter(|(_, commit)| commit.nanos >= self.started);
        later.filter(|(number, _)| causes.contains(number)).map(|(_, commit)| commit.partition).collect()
    }
}
