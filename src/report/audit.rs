//! The lines of an audit, and its periods and feeds. The names of their fields are stable.

use super::tree::{Report, ToReport};
use crate::column::Value;
use crate::object;
use crate::verify::{AuditChange, AuditEntry, AuditFeed, AuditState};

impl ToReport for AuditEntry {
    fn report(&self) -> Report {
        let bound = if self.state == AuditState::Verified { Some(self.bound) } else { None };
        object! {
            "state": self.state.word(),
            "start": Value::Timestamp(self.time.start),
            "end": Value::Timestamp(self.time.end),
            "query_number": self.query + 1,
            "tries": self.tries,
            "reopened": self.is_reopened,
            "expired": self.is_expired,
            "bound": bound,
            "reasons": self.reasons,
        }
    }
}

impl ToReport for AuditFeed {
    fn report(&self) -> Report {
        let in_micros = |instant: i128| Value::Timestamp(instant - instant.rem_euclid(1000));
        object! {
            "state": self.word(),
            "feed": self.name,
            "saved": in_micros(self.saved),
            "last_input": in_micros(self.last_input),
            "reasons": Vec::from_iter(&self.fault),
        }
    }
}

/// One line of JSON, with its line break.
pub fn audit_line(sequence: u64, change: &AuditChange) -> String {
    let mut parts = vec![object! { "sequence": sequence }];
    match change {
        AuditChange::Period { entry, verdict } => parts.extend([entry.report(), object! { "verdict": verdict }]),
        AuditChange::Feed(feed) => parts.push(feed.report()),
    }
    let mut members = Vec::new();
    for part in parts {
        if let Report::Object(own) = part {
            members.extend(own);
        }
    }
    Report::Object(members).line()
}
