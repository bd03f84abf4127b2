//! What is known of one exporter's domain.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::datagram::Header;
use super::elements::{Coding, Element, iana};
use super::numbering::Numbering;
use super::template::{Record, Records, SCOPE, Template};

const MOST_RATES: usize = 4096;

/// What an options record gives a sampling rate for.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Scope {
    Sampler(u64),
    Interface(u64),
}

/// The positions in a template of the elements that tell of sampling and of the clock.
pub(super) struct Hints {
    interval: Option<usize>,
    random_interval: Option<usize>,
    /// So many packets in a row are selected, and then so many skipped.
    selected: Option<usize>,
    skipped: Option<usize>,
    /// So many packets are drawn from each population.
    size: Option<usize>,
    population: Option<usize>,
    sampler: Option<usize>,
    interface: Option<usize>,
    started: Option<usize>,
}

impl Hints {
    fn of(template: &Template) -> Self {
        const V9_INTERFACE: Element = Element { enterprise: SCOPE, number: 2 };
        let at = |number| template.position(Element::iana(number));
        Self {
            interval: at(iana::SAMPLING_INTERVAL),
            random_interval: at(iana::SAMPLER_RANDOM_INTERVAL),
            selected: at(iana::SAMPLING_PACKET_INTERVAL),
            skipped: at(iana::SAMPLING_PACKET_SPACE),
            size: at(iana::SAMPLING_SIZE),
            population: at(iana::SAMPLING_POPULATION),
            sampler: at(iana::SAMPLER_ID).or(at(iana::SELECTOR_ID)),
            interface: at(iana::INGRESS_INTERFACE).or(template.position(V9_INTERFACE)),
            started: at(iana::SYSTEM_INIT_TIME),
        }
    }

    /// The sampling rate that a record states, in any of four ways.
    fn rate(&self, record: Record) -> Option<u64> {
        let systematic = match (record.number(self.selected), record.number(self.skipped)) {
            (Some(selected), Some(skipped)) => selected.saturating_add(skipped).checked_div(selected),
            (selected, _) => selected,
        };
        let drawn = match (record.number(self.population), record.number(self.size)) {
            (Some(population), Some(size)) => population.checked_div(size),
            _ => None,
        };
        let rates = [record.number(self.interval), record.number(self.random_interval), systematic, drawn];
        rates.into_iter().flatten().find(|&rate| rate > 0)
    }

    /// The sampler and the interface that a record names, in that order.
    fn scopes(&self, record: Record) -> impl Iterator<Item = Scope> + use<> {
        let sampler = record.number(self.sampler).map(Scope::Sampler);
        let interface = record.number(self.interface).map(Scope::Interface);
        sampler.into_iter().chain(interface)
    }
}

/// What options records have said.
#[derive(Default)]
pub(super) struct Options {
    rates: HashMap<Scope, u64>,
    usual_rate: Option<u64>,
    /// When the exporter started, in milliseconds since 1970.
    started: Option<u64>,
}

impl Options {
    pub fn learn(&mut self, hints: &Hints, records: &Records) {
        for record in records.iter() {
            self.started = record.number(hints.started).or(self.started);
            let Some(rate) = hints.rate(record) else { continue };
            for scope in hints.scopes(record) {
                if self.rates.len() < MOST_RATES || self.rates.contains_key(&scope) {
                    self.rates.insert(scope, rate);
                }
            }
            // Records need not name an exporter's only sampler, so any rate but an interface's is the usual one.
            if !matches!(hints.scopes(record).next(), Some(Scope::Interface(1..))) {
                self.usual_rate = Some(rate);
            }
        }
    }

    pub fn rate(&self, hints: &Hints, header: &Header, record: Record) -> u64 {
        let scoped = || hints.scopes(record).find_map(|scope| self.rates.get(&scope).copied());
        hints.rate(record).or_else(scoped).or(header.sampling_rate).or(self.usual_rate).unwrap_or(1).max(1)
    }

    /// The instant of an uptime, which wraps: the latest that is at most a day after the export.
    pub fn instant(&self, uptime: u32, hints: &Hints, header: &Header, record: Record) -> Option<i128> {
        const DAY: u32 = 86_400_000;
        let exported = header.time / 1_000_000;
        let now = match header.uptime {
            Some(now) => now,
            None => {
                let started = record.number(hints.started).or(self.started)?;
                (exported as u64).wrapping_sub(started) as u32
            }
        };
        let before_next_day = now.wrapping_add(DAY).wrapping_sub(uptime);
        Some((exported + i128::from(DAY) - i128::from(before_next_day)) * 1_000_000)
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
    /// When it was last sent.
    pub sent: i128,
    /// Before this, its number stood for another template.
    pub changed: Option<i128>,
    /// For each column, the fields that may hold it. This is empty until it is needed.
    pub picks: Vec<Vec<Pick>>,
}

impl Known {
    pub fn new(template: Template, sent: i128) -> Self {
        Self { hints: Hints::of(&template), template, sent, changed: None, picks: Vec::new() }
    }
}

/// A set of records that has come before its template.
pub(super) struct Waiting {
    pub header: Header,
    pub template: u16,
    pub bytes: Vec<u8>,
}

#[derive(Default)]
pub(super) struct Session {
    pub templates: HashMap<u16, Known>,
    pub options: Options,
    pub numbering: Numbering,
    pub waiting: VecDeque<Waiting>,
    /// The time in its latest header.
    pub time: i128,
    /// The collector's own clock when that header came, and its count of datagrams then.
    pub arrival: i128,
    pub last_datagram: u64,
}

impl Session {
    /// Whether the message was overtaken by a change of this template.
    pub fn is_outdated(&self, header: &Header, template: u16) -> bool {
        self.numbering.is_overtaken(header)
            && self.templates.get(&template).and_then(|known| known.changed).is_some_and(|time| header.time < time)
    }

    /// What the exporter's clock says when the collector's says `arrival`.
    pub fn time_at(&self, arrival: i128) -> i128 {
        self.time + arrival - self.arrival
    }
}
