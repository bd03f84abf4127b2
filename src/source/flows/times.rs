//! The two clocks of an export: its exporter's, and this machine's.

use std::ops::Range;

use super::columns::{EXPORT_TIME, RECEIVED};
use crate::column::{Request, same_name};

/// One instant, by both clocks.
#[derive(Clone, Copy, Default)]
pub(super) struct Moment {
    pub exported: i128,
    pub received: i128,
}

impl Moment {
    /// An instant at which both clocks are taken to agree.
    pub fn local(instant: i128) -> Self {
        Self { exported: instant, received: instant }
    }

    /// The moment at which this machine's clock says `received`, if both clocks keep their pace.
    pub fn moved_to(self, received: i128) -> Self {
        Self { exported: self.exported + received - self.received, received }
    }

    /// How far the exporter's clock is behind. Exports round their time down, so it may be up to a second less.
    pub fn behind(self) -> i128 {
        self.received - self.exported
    }
}

/// A time with both of its ends. Neither clock has `first` after `last`.
#[derive(Clone, Copy)]
pub(super) struct Interval {
    pub first: Moment,
    pub last: Moment,
}

impl Interval {
    pub fn at(moment: Moment) -> Self {
        Self { first: moment, last: moment }
    }

    pub fn between(one: Moment, other: Moment) -> Self {
        Self::at(one).join(Self::at(other))
    }

    pub fn join(self, other: Self) -> Self {
        let first = Moment {
            exported: self.first.exported.min(other.first.exported),
            received: self.first.received.min(other.first.received),
        };
        let last = Moment {
            exported: self.last.exported.max(other.last.exported),
            received: self.last.received.max(other.last.received),
        };
        Self { first, last }
    }

    /// Its length by this machine's clock.
    pub fn length(self) -> i128 {
        self.last.received - self.first.received
    }
}

/// What decides a row's period. A clock that reads several columns counts as the last of their kinds in this list.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Clock {
    /// Nothing is being sealed by time.
    #[default]
    Unused,
    Arrival,
    Export,
    /// A time within the record, which is by the exporter's clock but lags behind the export.
    Flow,
}

impl Clock {
    pub fn of(requests: &[Request]) -> Self {
        let of_column = |request: &Request| match request.name() {
            name if same_name(name, RECEIVED) => Self::Arrival,
            name if same_name(name, EXPORT_TIME) => Self::Export,
            _ => Self::Flow,
        };
        requests.iter().filter(|request| request.is_clock).map(of_column).max().unwrap_or_default()
    }

    pub fn is_exporters(self) -> bool {
        self >= Self::Export
    }

    pub fn read(self, moment: Moment) -> i128 {
        if self == Self::Arrival { moment.received } else { moment.exported }
    }
}

/// Ranges of time with both of their ends, in order. Those in the same or in neighbouring periods are joined, so that
/// the list stays short and reaches into no other period.
#[derive(Clone, Default)]
pub(super) struct Spans(pub Vec<Range<i128>>);

impl Spans {
    /// Gives whether `time` reaches into a period that no range did before. Without periods, all time is one.
    pub fn insert(&mut self, time: Range<i128>, every: Option<i128>) -> bool {
        let period = |instant: i128| every.map_or(0, |every| instant.div_euclid(every));
        let from = self.0.partition_point(|span| period(span.end) + 1 < period(time.start));
        let to = self.0.partition_point(|span| period(span.start) <= period(time.end) + 1);
        let covers =
            |span: &Range<i128>| period(span.start) <= period(time.start) && period(time.end) <= period(span.end);
        let is_new = !self.0[from..to].iter().any(covers);
        let joined = self.0.drain(from..to).fold(time, |all, span| all.start.min(span.start)..all.end.max(span.end));
        self.0.insert(from, joined);
        is_new
    }
}
