//! Which of its own versions each group of a replica has.
//!
//! The cells of `--repair` list the groups in which the replica differs from some state, and by how much. The kept
//! commits tell how each group's totals went before and after that. Together they give the replica's *error* against
//! every version of every group. A group that is neither listed nor changed is right throughout.

use std::collections::HashMap;
use std::ops::Range;

use crate::field::{Fp, P};
use crate::seal::{Seal, TupleBuffer, kept_rows};
use crate::simd::Backend;
use crate::store::Recent;
use crate::synopsis::{Listing, Record, Recorder, Secrets};

/// The replica's totals for a group less the table's, modulo p.
pub(super) type Gap = Vec<Fp>;

/// The totals that a group had through some states.
pub(super) struct Version {
    pub states: Range<u64>,
    pub error: Gap,
}

impl Version {
    pub fn is_right(&self) -> bool {
        self.error.iter().all(|&part| part == Fp::ZERO)
    }
}

/// A group's versions, oldest first. They cover every state.
pub(super) struct History(pub Vec<Version>);

impl History {
    pub fn at(&self, state: u64) -> &Version {
        &self.0[self.0.partition_point(|version| version.states.end <= state)]
    }

    /// The state nearest to `wanted`, from `first` on, in which the group is right.
    pub fn right_state(&self, first: u64, wanted: u64) -> Option<u64> {
        let right = self.0.iter().filter(|version| version.is_right() && version.states.end > first);
        let nearest = right.map(|version| wanted.clamp(version.states.start.max(first), version.states.end - 1));
        nearest.min_by_key(|state| state.abs_diff(wanted))
    }

    pub fn has_changed_since(&self, state: u64) -> bool {
        self.at(state).states.end < u64::MAX
    }

    /// The commit that gave the group the replica's totals, if it has had them at no other time.
    pub fn only_cause(&self) -> Option<u64> {
        let mut right = self.0.iter().filter(|version| version.is_right());
        let only = right.next()?;
        if right.next().is_some() { None } else { only.states.start.checked_sub(1) }
    }
}

pub(super) struct Survey {
    /// By the secret place of the group's key.
    pub groups: HashMap<u64, History>,
    /// The place of each kept row, in the order of the log.
    pub places: Vec<u64>,
    /// The states, from the first that was asked for on, in which the fewest groups are wrong. They rise.
    pub closest: Vec<u64>,
}

pub(super) struct Surveyor<'s> {
    pub seal: &'s Seal,
    pub recent: &'s Recent,
    pub query: usize,
    pub backend: Backend,
}

/// What one commit added to a group's totals.
struct Step {
    commit: u64,
    by: Gap,
}

fn residue(weight: i128) -> Fp {
    Fp::new(weight.rem_euclid(P.into()) as u64)
}

/// `error` is the replica's in the state `known`.
fn history(steps: &[Step], mut error: Gap, known: u64) -> History {
    for step in steps.iter().filter(|step| step.commit < known) {
        error.iter_mut().zip(&step.by).for_each(|(part, &by)| *part += by);
    }
    let mut versions = Vec::new();
    let mut start = 0;
    for step in steps.iter().filter(|step| step.by.iter().any(|&by| by != Fp::ZERO)) {
        versions.push(Version { states: start..step.commit + 1, error: error.clone() });
        start = step.commit + 1;
        error.iter_mut().zip(&step.by).for_each(|(part, &by)| *part -= by);
    }
    versions.push(Version { states: start..u64::MAX, error });
    History(versions)
}

fn closest_states(groups: &HashMap<u64, History>, first: u64, newest: u64) -> Vec<u64> {
    let index = |state: u64| (state.clamp(first, newest + 1) - first) as usize;
    // How many more groups are right in each state than in the one before.
    let mut gains = vec![0_i64; index(newest + 1) + 1];
    for version in groups.values().flat_map(|history| &history.0).filter(|version| version.is_right()) {
        gains[index(version.states.start)] += 1;
        gains[index(version.states.end)] -= 1;
    }
    gains.pop();
    let mut right = 0;
    let rights = Vec::from_iter(gains.iter().map(|gain| {
        right += gain;
        right
    }));
    let most = rights.iter().max();
    (first..).zip(&rights).filter(|&(_, right)| Some(right) == most).map(|(state, _)| state).collect()
}

impl Surveyor<'_> {
    /// `None` if the seal cannot list the replica's differences from any state since `first`.
    pub fn survey(&self, claimed: &Record, first: u64) -> Option<Survey> {
        let (known, listing) = self.list(claimed, first)?;
        let aggregates = self.seal.layouts[self.query].aggregates;
        let places = self.places();
        let mut steps = self.steps(&places);
        let mut groups = HashMap::new();
        for listed in listing.groups {
            let own = steps.remove(&listed.place.get()).unwrap_or_default();
            groups.insert(listed.place.get(), history(&own, listed.deltas[..aggregates].into(), known));
        }
        groups.extend(steps.into_iter().map(|(place, own)| (place, history(&own, vec![Fp::ZERO; aggregates], known))));
        Some(Survey { closest: closest_states(&groups, first, self.recent.newest()), groups, places })
    }

    fn buffer(&self) -> TupleBuffer {
        TupleBuffer::new(&self.seal.body.shapes[self.query])
    }

    /// Goes back, in strides, to a state that is near enough for a whole list. The sides are as in `states.rs`.
    fn list(&self, claimed: &Record, first: u64) -> Option<(u64, Listing)> {
        const MOST_TRIES: usize = 256;
        let layout = &self.seal.layouts[self.query];
        let capacity = layout.extras.peeling.or(layout.extras.locating)?.groups as usize;
        let commits = || self.recent.commits(first..u64::MAX).rev();
        let all_rows: usize = commits().map(|(_, commit)| kept_rows(commit, self.query).count()).sum();
        let stride = (capacity / 2).max(all_rows / MOST_TRIES);

        let mut recorder = Recorder::new(layout, self.backend, false)?;
        let mut records = [claimed.clone(), self.seal.body.timeline.rest.records[self.query].clone()];
        let mut buffers = [self.buffer(), self.buffer()];
        let mut state = self.recent.newest();
        let mut earlier = commits();
        loop {
            let listing = records[0].list(&records[1], layout)?;
            if listing.complete {
                return Some((state, listing));
            }
            if state <= first {
                return None;
            }
            let mut rows = 0;
            while rows <= stride
                && let Some((number, commit)) = earlier.next()
            {
                state = number;
                for row in kept_rows(commit, self.query) {
                    buffers[usize::from(row.is_removal)].push(&row);
                    rows += 1;
                }
            }
            for (buffer, record) in buffers.iter_mut().zip(&mut records) {
                buffer.drain(|tuples| recorder.absorb(tuples, &[], record));
                recorder.flush(record);
            }
        }
    }

    fn places(&self) -> Vec<u64> {
        let mut form = Secrets::placing(&self.seal.layouts[self.query]);
        let mut buffer = self.buffer();
        let mut places = Vec::new();
        let mut rows = self.recent.all_commits().flat_map(|(_, commit)| kept_rows(commit, self.query)).peekable();
        while let Some(row) = rows.next() {
            buffer.push(&row);
            if buffer.is_full() || rows.peek().is_none() {
                buffer.drain(|tuples| {
                    let start = places.len();
                    places.resize(start + tuples.len, 0);
                    form.apply(self.backend, tuples, 0..tuples.len, &mut places[start..]);
                });
            }
        }
        places.into_iter().map(|place| Fp::new(place).get()).collect()
    }

    /// Each group's steps, in order.
    fn steps(&self, places: &[u64]) -> HashMap<u64, Vec<Step>> {
        let aggregates = self.seal.layouts[self.query].aggregates;
        let buffer = self.buffer();
        let mut places = places.iter();
        let mut steps = HashMap::<u64, Vec<Step>>::new();
        for (commit, kept) in self.recent.all_commits() {
            for (row, &place) in kept_rows(kept, self.query).zip(&mut places) {
                let own = steps.entry(place).or_default();
                let mut step =
                    own.pop_if(|last| last.commit == commit).unwrap_or(Step { commit, by: vec![Fp::ZERO; aggregates] });
                for (by, weight) in step.by.iter_mut().zip(buffer.weights_of(&row)) {
                    *by += if row.is_removal { -residue(weight) } else { residue(weight) };
                }
                own.push(step);
            }
        }
        steps
    }
}
