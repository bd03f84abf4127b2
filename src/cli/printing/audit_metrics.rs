//! An audit's metrics. examples/alerts.yml has the rules that go with them.

use flowseal::{AuditEntry, AuditFeed, AuditState, Auditor};

use crate::printing::metrics::{counter, gauge, gauge_by, text_of};

/// What the metrics tell beside the auditor's own state. Times are nanoseconds since 1970.
#[derive(Default)]
pub struct Activity {
    /// When the last round with all the seals ended.
    pub last_round: Option<i128>,
    pub is_server_down: bool,
    pub failures: u64,
}

fn seconds(nanos: Option<i128>) -> u64 {
    nanos.map_or(0, |nanos| (nanos / 1_000_000_000).max(0) as u64)
}

fn newest_verified<'e>(entries: impl DoubleEndedIterator<Item = &'e AuditEntry>) -> Option<i128> {
    entries.rev().find(|entry| entry.state == AuditState::Verified).map(|entry| entry.time.end)
}

/// The closed time since a period last verified, for the query that is furthest behind.
fn unverified_time(auditor: &Auditor) -> Option<i128> {
    let last_query = auditor.entries().map(|entry| entry.query).max()?;
    let of_query = |query: usize| {
        let mut entries = auditor.entries().filter(move |entry| entry.query == query && !entry.is_expired);
        let since = newest_verified(entries.clone()).or(entries.clone().next().map(|first| first.time.start))?;
        Some(entries.next_back()?.time.end - since)
    };
    (0..=last_query).filter_map(of_query).max()
}

pub fn exposition(auditor: &Auditor, activity: &Activity) -> String {
    let periods = AuditState::ALL.map(|state| (state.word(), auditor.count(state) as u64));
    let mut families = vec![
        gauge_by("audit_periods", "Periods in each state, once for each query.", "state", &periods),
        gauge("audit_server_up", "Whether the last question was answered.", (!activity.is_server_down).into()),
        counter("audit_server_failures_total", "Questions that were not.", activity.failures),
    ];

    let newest = auditor.entries().map(|entry| entry.time.end).max();
    for (name, help, nanos) in [
        ("newest_period", "The end of the newest closed period.", newest),
        ("newest_verified", "The end of the newest verified period.", newest_verified(auditor.entries())),
        ("unverified", "The closed time since a period last verified.", unverified_time(auditor)),
        ("last_unchecked", "When time was last found to have gone unchecked.", auditor.last_unchecked()),
        ("last_recheck", "When verified time was last checked again.", auditor.last_recheck()),
        ("last_round", "When the last round ended.", activity.last_round),
    ] {
        families.push(gauge(&format!("audit_{name}_seconds"), help, seconds(nanos)));
    }

    let by_feed = |name, help, reading: fn(&AuditFeed) -> u64| {
        let readings = Vec::from_iter(auditor.feeds().iter().map(|feed| (&feed.name[..], reading(feed))));
        gauge_by(name, help, "feed", &readings)
    };
    if !auditor.feeds().is_empty() {
        families.extend([
            by_feed("audit_feed_up", "Whether the live source is alive.", |feed| feed.fault.is_none().into()),
            by_feed("audit_feed_last_input_seconds", "When it last had input.", |feed| seconds(Some(feed.last_input))),
            by_feed("audit_feed_behind_seconds", "How late it closes periods.", |feed| seconds(Some(feed.behind))),
        ]);
    }
    text_of(&families)
}
