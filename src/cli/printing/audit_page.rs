//! An audit's page: a strip of marks for each query, and the details of the newest periods that failed.

use flowseal::{AuditEntry, AuditProgress, AuditState, Auditor, Value};

use crate::printing::page::{Mark, Page};
use crate::printing::report::{Entry, Sheet};
use crate::printing::terminal::{counted, one_line};

const MOST_MARKS: usize = 4000;
const MOST_DETAILS: usize = 100;

fn mark(state: AuditState, words: String) -> Mark {
    let sign = ['✓', '…', '!', '?', '×'][state as usize];
    Mark { class: state.word(), sign, words, target: None }
}

fn id(entry: &AuditEntry) -> String {
    format!("p{}q{}", entry.time.start, entry.query)
}

/// Gives the entry's period and its state.
fn describe(entry: &AuditEntry) -> String {
    let start = Value::Timestamp(entry.time.start);
    let end = Value::Timestamp(entry.time.end);
    let ending = if entry.is_expired { ", and expired" } else { "" };
    format!("{start} to {end}: {}{ending}", entry.state.word())
}

fn in_seconds(instant: i128) -> Value {
    Value::Timestamp(instant - instant.rem_euclid(1_000_000_000))
}

/// Draws the newest periods of one query. The marks of those that are `detailed` lead to their details.
fn strip(page: &mut Page, auditor: &Auditor, query: usize, detailed: &[&AuditEntry]) {
    let mut entries = Vec::from_iter(auditor.entries().rev().filter(|entry| entry.query == query).take(MOST_MARKS));
    entries.reverse();
    let mut marks = Vec::new();
    for &entry in &entries {
        let mut own = mark(entry.state, format!("{}, {}", describe(entry), counted(entry.rows, "row")));
        if detailed.iter().any(|&shown| std::ptr::eq(shown, entry)) {
            own.target = Some(id(entry));
        }
        marks.push(own);
    }
    page.strip(&marks);

    match (entries.first(), entries.last()) {
        (Some(first), Some(last)) => {
            let start = Value::Timestamp(first.time.start);
            let end = Value::Timestamp(last.time.end);
            page.remark(&format!("From {start} to {end}, the oldest first."));
        }
        _ => page.remark("No period has closed yet."),
    }
}

fn details(page: &mut Page, entry: &AuditEntry, names_query: bool) {
    let mut heading = describe(entry);
    if names_query {
        heading += &format!(" in query {}", entry.query + 1);
    }
    page.target(&id(entry), &heading);
    for reason in &entry.reasons {
        page.remark(reason);
    }
    if let Some((header, rows)) = entry.groups.split_first() {
        page.table(&Sheet::new(header, rows.iter().map(|row| row.iter().map(Entry::word).collect())));
    } else if entry.state == AuditState::Wrong {
        page.remark("The seal cannot name the groups. Seal with --repair N, or with a larger N.");
    }
}

/// Says how fresh the page is, and what is amiss beside the periods.
fn summary(page: &mut Page, progress: &AuditProgress, now: i128) {
    let auditor = progress.auditor;
    page.legend(&AuditState::ALL.map(|state| mark(state, format!("{} {}", auditor.count(state), state.word()))));
    page.remark(&format!("Written at {}. A running audit writes this page at least once a minute.", in_seconds(now)));
    if let Some(rechecked) = auditor.last_recheck() {
        page.remark(&format!("Verified time was last checked again at {}.", in_seconds(rechecked)));
    }
    if progress.queries.is_empty() {
        page.heading("The audit is waiting for a seal");
    }
    if let Some(failure) = progress.failure {
        page.heading("The server is not answering");
        page.remark(&failure.to_string());
    }
    for feed in auditor.feeds() {
        if let Some(fault) = &feed.fault {
            page.heading(&format!("The feed {} is dead", feed.name));
            page.remark(fault);
        } else {
            page.remark(&format!("The feed {} last had input by {}.", feed.name, in_seconds(feed.last_input)));
        }
    }
}

/// `now` is in nanoseconds since 1970.
pub fn page(progress: &AuditProgress, title: &str, now: i128) -> String {
    let mut page = Page::new(title);
    summary(&mut page, progress, now);

    let failed = progress.auditor.entries().rev().filter(|entry| entry.state > AuditState::Pending);
    let detailed = Vec::from_iter(failed.take(MOST_DETAILS));
    for &(query, sql) in &progress.queries {
        page.heading(&format!("Query {}", query + 1));
        page.remark(&one_line(sql));
        strip(&mut page, progress.auditor, query, &detailed);
    }
    for entry in detailed {
        details(&mut page, entry, progress.queries.len() > 1);
    }
    page.finish()
}
