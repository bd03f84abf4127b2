//! What is known of one exporter's domain.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};

use foldhash::HashMap;

use super::datagram::{Format, Header};
use super::elements::{Coding, Element, iana};
use super::numbering::Numbering;
use super::sample::FrameFields;
use super::sampling::{Hints, Rates};
use super::template::Template;
use super::times::{Interval, Moment};

/// An observation domain of one exporter.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Domain {
    pub format: Format,
    pub exporter: Option<IpAddr>,
    pub number: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct SessionKey {
    pub sender: Option<SocketAddr>,
    pub domain: Domain,
}

impl SessionKey {
    pub fn new(sender: Option<SocketAddr>, header: &Header) -> Self {
        Self { sender, domain: Domain { format: header.format, exporter: header.exporter, number: header.domain } }
    }
}

/// A field of a template that may hold a column's value.
#[derive(Clone, Copy)]
pub(super) struct Pick {
    pub position: usize,
    pub coding: Coding,
}

/// A template that an exporter has sent.
pub(super) struct Known {
    pub template: Template,
    pub hints: Hints,
    pub frame: Option<FrameFields>,
    /// The position of the field that says when the exporter started.
    pub started: Option<usize>,
    /// When it was last sent.
    pub sent: Moment,
    /// Before this, by the exporter's clock, its number stood for another template.
    pub changed: Option<i128>,
    /// For each column, the fields that may hold it. This is empty until it is needed.
    pub picks: Vec<Vec<Pick>>,
}

impl Known {
    pub fn new(template: Template, sent: Moment) -> Self {
        Self {
            hints: Hints::of(&template),
            frame: FrameFields::of(&template),
            started: template.position(Element::iana(iana::SYSTEM_INIT_TIME)),
            template,
            sent,
            changed: None,
            picks: Vec::new(),
        }
    }
}

/// A set of records that cannot be read yet.
pub(super) struct Waiting {
    pub header: Header,
    pub template: u16,
    pub bytes: Vec<u8>,
}

/// A set of records that has come before its sampling rate.
pub(super) struct Held {
    pub set: Waiting,
    /// When its rate is no longer waited for, by this machine's clock.
    pub until: i128,
}

#[derive(Default)]
pub(super) struct Session {
    pub templates: HashMap<u16, Known>,
    pub rates: Rates,
    /// When the exporter started, in milliseconds since 1970.
    pub started: Option<u64>,
    pub numbering: Numbering,
    /// The sets that have come before their templates.
    pub waiting: VecDeque<Waiting>,
    /// These have been counted, and their templates stay as they are until they have been read.
    pub held: VecDeque<Held>,
    /// When its latest datagram came, and the collector's count of datagrams then.
    pub latest: Moment,
    pub last_datagram: u64,
}

impl Session {
    /// Whether the message was overtaken by a change of this template.
    pub fn is_outdated(&self, header: &Header, template: u16) -> bool {
        self.numbering.is_overtaken(header)
            && self.templates.get(&template).and_then(|known| known.changed).is_some_and(|time| header.time < time)
    }

    /// Whether a datagram that changed a template or a rate may have been missed since that was last `sent`.
    pub fn may_have_missed_change(&self, sent: Moment) -> bool {
        self.numbering.missed.is_some_and(|missed| missed > sent.received)
    }

    /// The times of the records that are unread, or whose rate may yet turn out wrong.
    pub fn doubts(&self, now: i128) -> impl Iterator<Item = Interval> {
        self.unread().chain(self.rates.doubts(now))
    }

    /// The times of the records that may yet come, or that wait for a template or a rate.
    pub fn unread(&self) -> impl Iterator<Item = Interval> {
        let from_to =
            |(first, last): (&Waiting, &Waiting)| Interval::between(first.header.moment(), last.header.moment());
        let waiting = self.waiting.front().zip(self.waiting.back()).map(from_to);
        let held = self.held.front().zip(self.held.back()).map(|(first, last)| from_to((&first.set, &last.set)));
        let holes = self.numbering.open_holes().map(|loss| loss.time);
        holes.chain(waiting).chain(held)
    }
}
