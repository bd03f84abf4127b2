//! A round of an audit whose seals follow logs. Such a seal has no periods, so the whole replica is checked each time.
//!
//! An entry stands for a run of checks that ended alike. Only the newest of each query counts, and the others are on
//! record as expired periods are.

use super::book::{Book, Entry, EntryKey, State};
use super::job::AuditJob;
use super::ledger::Ledger;
use super::round::{AuditChange, AuditLines, RoundOutcome, ServerFailure, bound_after};
use super::seals::{Question, Seals};
use super::settle::group_rows;
use crate::column::{NANOS_PER_SECOND, now};
use crate::error::{Error, ErrorKind, Result};
use crate::seal::Seal;
use crate::verify::verdict::Verdict;

/// The earlier entries that are kept for each query.
const MOST_ON_RECORD: usize = 1000;
/// The pause after a check that passed is at least this many times as long as the check took, to spare the server.
const REST_AFTER_PASS: i128 = 10;

fn ask(job: &AuditJob, seal: &Seal, question: &Question) -> Result<Verdict> {
    if !job.once && seal.body.provenance.recent.as_ref().is_some_and(|recent| !recent.is_running) {
        let message = "undecided: the seal no longer follows its log; start `flowseal seal` again";
        return Err(Error::new(ErrorKind::Undecided, message));
    }
    let mut verifier = (job.verifier)(seal)?.base(question.query_in_sum);
    verifier.lag = job.schedule.replica_lag.or(verifier.lag);
    verifier.verify(job.server_for(question.sql.as_deref())?)
}

/// What a check that began at `started` has found. `last` is the query's newest entry.
fn entry_of(reply: &Result<Verdict>, last: Option<&Entry>, query: usize, started: i128) -> Entry {
    let rejections = last.filter(|last| last.state != State::Verified).map_or(0, |last| last.tries);
    let entry = Entry { time: started..now(), query, tries: rejections + 1, bound: 1.0, ..Entry::default() };
    match (reply, last) {
        (Ok(verdict), _) if verdict.ok => {
            Entry { state: State::Verified, bound: bound_after(verdict, rejections), rows: verdict.tuples, ..entry }
        }
        (Ok(verdict), _) => {
            let reasons = verdict.reasons.clone();
            Entry { state: State::Wrong, rows: verdict.tuples, reasons, groups: group_rows(verdict), ..entry }
        }
        // A fault that was proved stands until the replica verifies.
        (Err(_), Some(last)) if last.state == State::Wrong => {
            Entry { time: entry.time, tries: entry.tries, ..last.clone() }
        }
        (Err(error), _) => Entry { state: State::Undecided, reasons: vec![error.to_string()], ..entry },
    }
}

/// Gives whether the entry is news, and does not just prolong the last.
fn record(book: &mut Book, mut entry: Entry) -> bool {
    let earlier = Vec::from_iter(book.entries_of(entry.query).map(Entry::key));
    for key in earlier.iter().rev().skip(MOST_ON_RECORD) {
        book.entries.remove(key);
    }
    let mut is_news = true;
    if let Some(last) = earlier.last().and_then(|key| book.entries.get_mut(key)) {
        is_news = last.state != entry.state || last.groups.len() != entry.groups.len();
        last.is_expired = true;
        // The entries of a query stay in order, even if the clock is set back.
        entry.time.start = if is_news { entry.time.start.max(last.time.start + 1) } else { last.time.start };
    }
    book.entries.insert(entry.key(), entry);
    is_news
}

/// Checks the queries that are due, or all of them in a run's first round.
pub(super) fn check_replicas(
    job: &AuditJob,
    seals: &Seals,
    ledger: &mut Ledger,
    lines: &mut dyn AuditLines,
    is_first: bool,
) -> Result<RoundOutcome> {
    let mut outcome = RoundOutcome { has_changed: is_first, ..RoundOutcome::default() };
    for question in &seals.questions {
        let started = now();
        let last = ledger.book.entries_of(question.query).next_back();
        if job.is_stopped() || (!is_first && last.is_some_and(|last| started < last.next_try)) {
            continue;
        }
        let seal = &seals.sums[question.sum].seal;
        let reply = match ask(job, seal, question) {
            Err(_) if job.is_stopped() => break,
            Err(error) if error.kind() != ErrorKind::Undecided => {
                outcome.failure =
                    Some(ServerFailure { key: EntryKey { start: started, query: question.query }, error });
                break;
            }
            reply => reply,
        };

        let mut entry = entry_of(&reply, last, question.query, started);
        let sealed_lag = seal.body.provenance.recent.as_ref().map_or(0, |recent| recent.lag);
        let lag = job.schedule.replica_lag.map_or(sealed_lag, |lag| lag.as_nanos() as i128);
        let rest = if entry.state == State::Verified { REST_AFTER_PASS * (entry.time.end - started) } else { 0 };
        entry.next_try = entry.time.end + lag.max(rest).max(NANOS_PER_SECOND);
        let book = &mut ledger.book;
        let mut line = String::new();
        if record(book, entry)
            && let Some(entry) = book.entries.values().rfind(|entry| entry.query == question.query)
        {
            book.sequence += 1;
            line = lines.spell(book.sequence, &AuditChange::Period { entry, verdict: reply.as_ref().ok() });
        }
        ledger.commit(&line, &mut |unsent: &str| lines.publish(unsent))?;
        outcome.has_reply = true;
        outcome.has_changed = true;
    }
    Ok(outcome)
}
