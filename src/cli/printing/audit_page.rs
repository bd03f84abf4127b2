//! An audit's page: a strip of marks for each query, and the details of the newest periods that failed.

use flowseal::{AuditEntry, AuditState, Auditor, Seal, Value};

use crate::printing::page::{Mark, Page};
use crate::printing::report::{Entry, Sheet};
use crate::printing::terminal::{counted, one_line};

const MOST_MARKS: usize = 4000;
const MOST_DETAILS: usize = 100;

fn mark(state: AuditState, words: String) -> Mark {
    let sign = ['✓', '…', '?', '×'][state as usize];
    Mark { class: state.word(), sign, words, target: None }
}

fn id(entry: &AuditEntry) -> String {
    format!("p{}q{}", entry.time.start, entry.query)
}

/// Gives the entry's period and its state.
fn describe(entry: &AuditEntry) -> String {
    let start = Value::Timestamp(entry.time.start);
    let end = Value::Timestamp(entry.time.end);
    format!("{start} to {end}: {}", entry.state.word())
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

pub fn page(auditor: &Auditor, seal: &Seal, title: &str, failure: Option<&str>) -> String {
    let mut page = Page::new(title);
    page.legend(&AuditState::ALL.map(|state| mark(state, format!("{} {}", auditor.count(state), state.word()))));
    if let Some(failure) = failure {
        page.remark(&format!("The server is not answering: {failure}"));
    }

    let queries = seal.info().queries;
    let failed = auditor.entries().rev().filter(|entry| entry.state > AuditState::Pending);
    let detailed = Vec::from_iter(failed.take(MOST_DETAILS));
    for (number, query) in queries.iter().enumerate() {
        page.heading(&format!("Query {}", number + 1));
        page.remark(&one_line(&query.sql));
        strip(&mut page, auditor, number, &detailed);
    }
    for entry in detailed {
        details(&mut page, entry, queries.len() > 1);
    }
    page.finish()
}
