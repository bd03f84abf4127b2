//! Brings an audit's entries up to date with the seal.
//!
//! Each closed period has one entry for each query. An entry starts afresh whenever the seal holds something else for
//! its period, and keeps only its number of tries.

use std::ops::Range;

use super::ledger::{Book, Entry, EntryKey, Sealed, State};
use crate::column::now;
use crate::error::{Error, ErrorKind, Result};
use crate::seal::{Body, Stretch};
use crate::synopsis::Hidden;
use crate::verify::verifier::Verifier;

/// A longer run of empty periods is a break in the stream, and is not asked for.
const MOST_EMPTY_PERIODS: i128 = 1000;

/// A digest of a period's synopses, so that a verdict does not outlive its rows when as many others take their place.
/// State files store it, so its value must never change.
fn digest(stretch: Option<&Stretch>) -> [u8; 16] {
    let bases = Vec::from_iter(stretch.iter().flat_map(|own| &own.records).map(|record| &record.base));
    let mut bytes = postcard::to_allocvec(&bases).unwrap_or_default();
    for (id, sum) in stretch.iter().flat_map(|own| &own.hidden).flat_map(Hidden::in_use) {
        bytes.extend(postcard::to_allocvec(&(id, &sum.record.base)).unwrap_or_default());
    }
    blake3::hash(&bytes).as_bytes().as_chunks().0[0]
}

/// The numbers of the periods before `end` that the seal has, and of the short runs of empty ones between them.
fn closed_periods(body: &Body, end: i128) -> impl Iterator<Item = i128> {
    let periods = &body.timeline.periods;
    let following = periods.keys().skip(1).map(Some).chain([None]);
    let with_empty = |(&period, next): (&i128, Option<&i128>)| match next {
        Some(&next) if next - period <= MOST_EMPTY_PERIODS => period..next,
        _ => period..period + 1,
    };
    periods.keys().zip(following).flat_map(with_empty).filter(move |&period| period < end)
}

fn sealed_in(body: &Body, period: i128, time: &Range<i128>) -> Sealed {
    let stretch = body.timeline.periods.get(&period);
    Sealed {
        rows: stretch.map_or(0, |own| own.rows),
        lost: stretch.map_or(0, |own| own.lost),
        is_interrupted: body.timeline.is_interrupted(Some(time.clone())),
        digest: digest(stretch),
    }
}

/// Names what is audited, and refuses a book that is about something else.
fn subject_of(book: &Book, body: &Body, server: &str, every: i128) -> Result<String> {
    let identities = Vec::from_iter(body.shapes.iter().map(|shape| &shape.identity[..]));
    let subject = format!("{server} {every} {}", identities.join(" "));
    if !book.entries.is_empty() && book.subject != subject {
        return Err(Error::new(
            ErrorKind::Incompatible,
            "the audit's state is of another seal, server or --server-query; name a new file with --state",
        ));
    }
    Ok(subject)
}

/// Adds the periods that have closed, and reopens those that have gained rows. Returns whether the book has changed.
pub(super) fn follow(book: &mut Book, verifier: &Verifier, server: &str, lag: i128) -> Result<bool> {
    let body = &verifier.seal.body;
    let now = now();
    let Some(periods) = body.settings.periods else {
        return Err(Error::usage("the seal has no periods; seal with --every, or check it whole with `verify`"));
    };
    let every = periods.every;
    let subject = subject_of(book, body, server, every)?;
    let queries = verifier.named_query()?.map_or(0..body.shapes.len(), |query| query..query + 1);
    let mut has_changed = book.subject != subject;
    book.subject = subject;

    // What the seal has dropped can no longer be tried. A verdict against it stays on the page.
    if let Some(first) = body.timeline.periods.keys().next() {
        book.entries.retain(|key, entry| key.start >= first * every || entry.state > State::Pending);
    }

    let closed_until = body.provenance.position.as_ref().map_or(now, |position| position.closed.min(now));
    for period in closed_periods(body, closed_until.div_euclid(every)) {
        let time = period * every..(period + 1) * every;
        let sealed = sealed_in(body, period, &time);
        for query in queries.clone() {
            let key = EntryKey { start: time.start, query };
            let known = book.entries.get(&key);
            if known.is_some_and(|entry| entry.sealed == sealed) {
                continue;
            }
            let tries = known.map_or(0, |entry| entry.tries);
            let since = if tries > 0 { now } else { time.end };
            let entry = Entry {
                time: time.clone(),
                query,
                tries,
                bound: 1.0,
                rows: sealed.rows,
                is_reopened: tries > 0,
                sealed,
                since,
                next_try: since + lag,
                ..Entry::default()
            };
            book.entries.insert(key, entry);
            has_changed = true;
        }
    }
    Ok(has_changed)
}
