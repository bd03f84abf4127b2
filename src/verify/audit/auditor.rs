//! When a period is tried, and what a failed try means.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::ledger::{Entry, Ledger, State};
use crate::column::{NANOS_PER_SECOND, Value, now};
use crate::error::{Error, ErrorKind, Result};
use crate::query::{Function, Role};
use crate::seal::{Body, Stretch};
use crate::source::Input;
use crate::store::Key;
use crate::synopsis::Hidden;
use crate::verify::verdict::Verdict;
use crate::verify::verifier::Verifier;

/// The wrong groups that are kept for the page.
const MOST_GROUPS: usize = 100;
/// A longer run of empty periods is a break in the stream, and is not asked for.
const MOST_EMPTY_PERIODS: i128 = 1000;
const LONGEST_WAIT: i128 = 300 * NANOS_PER_SECOND;

pub struct Auditor {
    ledger: Ledger,
    lag: i128,
    patience: i128,
}

/// What one round works with.
pub struct Round<'r> {
    pub verifier: Verifier<'r>,
    pub server: &'r dyn Fn() -> Result<Input<'static>>,
    /// Tries every period that is not verified, however lately that was done.
    pub is_thorough: bool,
    pub stop: &'r AtomicBool,
    /// An entry's new state as a line, given its number and any verdict.
    pub line: &'r dyn Fn(u64, &Entry, Option<&Verdict>) -> String,
    pub print: &'r mut dyn FnMut(&str) -> Result<()>,
}

fn group_rows(verdict: &Verdict) -> Vec<Vec<String>> {
    let sides = verdict.aggregates.iter().flat_map(|name| [format!("claimed {name}"), format!("true {name}")]);
    let header = ["fault".into()].into_iter().chain(verdict.keys.iter().cloned()).chain(sides).collect();
    let rows = verdict.groups.iter().take(MOST_GROUPS).map(|group| {
        let sides = (0..verdict.aggregates.len()).flat_map(|at| {
            [&group.claimed, &group.actual]
                .map(|side| side.as_ref().map_or(String::new(), |values| values[at].to_string()))
        });
        [group.fault.to_string()].into_iter().chain(group.key.iter().map(Value::to_string)).chain(sides).collect()
    });
    (!verdict.groups.is_empty()).then_some(header).into_iter().chain(rows).collect()
}

/// So that a verdict does not outlive the rows that it was of, though as many others take their place.
fn digest(stretch: Option<&Stretch>) -> [u8; 16] {
    let bases = Vec::from_iter(stretch.iter().flat_map(|own| &own.records).map(|record| &record.base));
    let mut bytes = postcard::to_allocvec(&bases).unwrap_or_default();
    for (id, sum) in stretch.iter().flat_map(|own| &own.hidden).flat_map(Hidden::in_use) {
        bytes.extend(postcard::to_allocvec(&(id, &sum.record.base)).unwrap_or_default());
    }
    blake3::hash(&bytes).as_bytes().as_chunks().0[0]
}

impl Auditor {
    /// A period is first tried `lag` after its end, and one that still fails `give_up` after its end is wrong.
    pub fn open(state: &Path, key: &Key, log: Option<&Path>, lag: Duration, give_up: Duration) -> Result<Self> {
        Ok(Self {
            ledger: Ledger::open(state, key, log)?,
            lag: lag.as_nanos() as i128,
            patience: give_up.as_nanos() as i128,
        })
    }

    /// In the order of their times.
    pub fn entries(&self) -> impl DoubleEndedIterator<Item = &Entry> + Clone {
        self.ledger.book.entries.values()
    }

    /// Adds the periods that have closed, and reopens those that have gained rows.
    fn follow(&mut self, verifier: &Verifier, server: &str) -> Result<bool> {
        let (Body { settings, shapes, timeline, provenance }, book, now) =
            (&verifier.seal.body, &mut self.ledger.book, now());
        let periods = settings.periods.ok_or_else(|| {
            Error::usage("the seal has no periods; seal with --every, or check it whole with `verify`")
        })?;
        let subject = format!(
            "{server} {} {}",
            periods.every,
            Vec::from_iter(shapes.iter().map(|shape| &shape.identity[..])).join(" ")
        );
        if !book.entries.is_empty() && book.subject != subject {
            return Err(Error::new(
                ErrorKind::Incompatible,
                "the audit's state is of another seal, server or --server-query; name a new file with --state",
            ));
        }
        let (every, queries) =
            (periods.every, verifier.named_query()?.map_or(0..shapes.len(), |query| query..query + 1));
        let end = provenance.position.as_ref().map_or(now, |position| position.closed.min(now)).div_euclid(every);
        let (first, mut has_changed) = (timeline.periods.keys().next().copied(), book.subject != subject);
        book.subject = subject;
        // What the seal has dropped can no longer be tried. A verdict against it stays on the page.
        book.entries.retain(|&(start, _), entry| {
            first.is_none_or(|first| start >= first * every) || entry.state > State::Pending
        });
        let next = timeline.periods.keys().skip(1).map(Some).chain([None]);
        let with_empty = |(&period, next): (&i128, Option<&i128>)| {
            period..next.copied().filter(|next| next - period <= MOST_EMPTY_PERIODS).unwrap_or(period + 1)
        };
        for period in timeline.periods.keys().zip(next).flat_map(with_empty).filter(|&period| period < end) {
            let (time, stretch) = (period * every..(period + 1) * every, timeline.periods.get(&period));
            let sealed = (
                stretch.map_or(0, |own| own.rows),
                stretch.map_or(0, |own| own.lost),
                timeline.is_interrupted(Some(time.clone())),
                digest(stretch),
            );
            for query in queries.clone() {
                let known = book.entries.get(&(time.start, query));
                if known.is_some_and(|entry| entry.sealed == sealed) {
                    continue;
                }
                let tries = known.map_or(0, |entry| entry.tries);
                let since = if tries > 0 { now } else { time.end };
                book.entries.insert(
                    (time.start, query),
                    Entry {
                        time: time.clone(),
                        query,
                        tries,
                        bound: 1.0,
                        rows: sealed.0,
                        is_reopened: tries > 0,
                        sealed,
                        since,
                        next_try: since + self.lag,
                        ..Entry::default()
                    },
                );
                has_changed = true;
            }
        }
        Ok(has_changed)
    }

    /// Tries each period that is due. Gives whether anything changed, and the server's failure if it had one.
    pub fn round(&mut self, round: Round) -> Result<(bool, Option<Error>)> {
        let Round { verifier, server, is_thorough, stop, line, print } = round;
        let asked = server()?;
        let name = [asked.name()].into_iter().chain(asked.settings.server_query.as_deref());
        let mut has_changed = self.follow(&verifier, &Vec::from_iter(name).join(" "))?;
        let (mut lines, mut saved, mut failure, started) = (String::new(), Instant::now(), None, now());
        let is_due = |entry: &Entry| {
            entry.state != State::Verified
                && started >= if is_thorough { entry.since + self.lag } else { entry.next_try }
        };
        let oldest = verifier
            .seal
            .body
            .timeline
            .periods
            .keys()
            .next()
            .zip(verifier.seal.body.settings.periods)
            .map_or(i128::MAX, |(period, periods)| period * periods.every);
        let due = Vec::from_iter(
            self.ledger
                .book
                .entries
                .iter()
                .filter(|(key, entry)| {
                    is_due(entry) && key.0 >= oldest && verifier.query.is_none_or(|own| own == key.1)
                })
                .map(|(&key, _)| key),
        );
        let mut failed = Vec::new();
        for key in due.into_iter().take_while(|_| !stop.load(Ordering::Relaxed)) {
            let book = &mut self.ledger.book;
            let Some(entry) = book.entries.get_mut(&key) else { continue };
            let verdict = match verifier.clone().query(key.1).between(entry.time.clone()).verify(server()?) {
                Err(error) if error.kind() != ErrorKind::Undecided => {
                    failure = Some(error);
                    break;
                }
                verdict => verdict,
            };
            (entry.tries, has_changed) = (entry.tries + 1, true);
            entry.next_try = now()
                + ((now() - entry.since) / 8)
                    .clamp(NANOS_PER_SECOND, LONGEST_WAIT)
                    .min(NANOS_PER_SECOND << entry.tries.min(20));
            match verdict {
                Ok(verdict) if verdict.ok => {
                    (entry.state, entry.bound, entry.reasons, entry.groups) =
                        (State::Verified, (verdict.bound * entry.tries as f64).min(1.0), Vec::new(), Vec::new());
                    book.sequence += 1;
                    lines += &line(book.sequence, entry, Some(&verdict));
                }
                verdict => failed.push((key, verdict)),
            }
            if saved.elapsed().as_secs() >= 1 {
                self.ledger.commit(&std::mem::take(&mut lines), print)?;
                saved = Instant::now();
            }
        }
        // Only now is it known how far the server has come.
        let book = &mut self.ledger.book;
        let reached = book
            .entries
            .values()
            .filter(|entry| entry.state == State::Verified && entry.rows > 0)
            .map(|entry| entry.time.start)
            .max();
        for (key, verdict) in failed {
            let Some(entry) = book.entries.get_mut(&key) else { continue };
            let counts = Vec::from_iter(
                verifier.seal.body.shapes[key.1]
                    .outputs
                    .iter()
                    .filter(|own| own.role == Role::Aggregate(Function::CountAll))
                    .map(|own| own.name()),
            );
            let has_all_rows = |verdict: &Verdict| {
                !counts.is_empty()
                    && !verdict
                        .totals
                        .iter()
                        .any(|gap| counts.contains(&&gap.aggregate[..]) && gap.claimed < gap.sealed)
            };
            let has_caught_up = verdict.as_ref().is_ok_and(has_all_rows)
                || (!entry.is_reopened && reached > Some(key.0))
                || started >= entry.since + self.patience;
            let state = match &verdict {
                _ if !has_caught_up && entry.state == State::Pending => State::Pending,
                Ok(_) => State::Wrong,
                Err(_) => State::Undecided,
            };
            let is_new = std::mem::replace(&mut entry.state, state) != state || entry.reasons.is_empty();
            (entry.reasons, entry.groups) = verdict.as_ref().map_or_else(
                |error| (vec![error.to_string()], Vec::new()),
                |verdict| (verdict.reasons.clone(), group_rows(verdict)),
            );
            if is_new {
                book.sequence += 1;
                lines += &line(book.sequence, entry, verdict.as_ref().ok());
            }
        }
        if has_changed || !book.unsent.1.is_empty() {
            self.ledger.commit(&lines, print)?;
        }
        Ok((has_changed, failure))
    }
}
