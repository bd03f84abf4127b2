//! What is known of one exporter's domain.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::datagram::Header;
use super::numbering::Numbering;
use super::template::{Records, SCOPE, Template, unsigned};

const MOST_RATES: usize = 4096;

/// Where a template has the elements that tell of sampling and of the clock.
#[derive(Clone, Default)]
pub(super) struct Hints {
    /// Intervals by v9's two ways; selected and skipped packets; selected packets and their population.
    rates: [Option<usize>; 6],
    /// A sampler, and an interface.
    scopes: [Option<usize>; 2],
    started: Option<usize>,
}

impl Hints {
    pub fn of(template: &Template) -> Self {
        let at = |number| template.position((0, number));
        Self {
            rates: [34, 50, 305, 306, 309, 310].map(at),
            scopes: [at(48).or(at(302)), at(10).or(template.position((SCOPE, 2)))],
            started: at(160),
        }
    }

    fn rate(&self, number: impl Fn(Option<usize>) -> Option<u64>) -> Option<u64> {
        let [interval, random, selected, skipped, size, population] = self.rates.map(number);
        let systematic = skipped.map_or(selected, |skipped| selected?.saturating_add(skipped).checked_div(selected?));
        [interval, random, systematic, population.zip(size).and_then(|(population, size)| population.checked_div(size))]
            .into_iter()
            .flatten()
            .find(|&rate| rate > 0)
    }
}

/// What options records have said.
#[derive(Default)]
pub(super) struct Options {
    /// By the position of the scope among [`Hints::scopes`], and its value.
    rates: HashMap<(usize, u64), u64>,
    usual_rate: Option<u64>,
    /// Milliseconds since 1970.
    started: Option<u64>,
}

fn number_in<'r>(records: &'r Records, record: usize) -> impl Fn(Option<usize>) -> Option<u64> + Copy + 'r {
    move |position| Some(records.field(record, position?)).filter(|bytes| !bytes.is_empty()).map(unsigned)
}

impl Options {
    pub fn learn(&mut self, hints: &Hints, records: &Records) {
        for number in (0..records.count).map(|record| number_in(records, record)) {
            self.started = number(hints.started).or(self.started);
            let Some(rate) = hints.rate(number) else { continue };
            let mut scopes = (0..2).filter_map(|scope| Some((scope, number(hints.scopes[scope])?)));
            for scope in scopes.clone() {
                if self.rates.len() < MOST_RATES || self.rates.contains_key(&scope) {
                    self.rates.insert(scope, rate);
                }
            }
            // Records need not name an exporter's only sampler.
            if scopes.next().is_none_or(|(kind, value)| kind == 0 || value == 0) {
                self.usual_rate = Some(rate);
            }
        }
    }

    pub fn rate(&self, hints: &Hints, header: &Header, records: &Records, record: usize) -> u64 {
        let number = number_in(records, record);
        let scoped = || (0..2).find_map(|scope| self.rates.get(&(scope, number(hints.scopes[scope])?)).copied());
        hints.rate(number).or_else(scoped).or(header.sampling_rate).or(self.usual_rate).unwrap_or(1).max(1)
    }

    /// The instant of an uptime, which wraps: the latest that is at most a day after the export.
    pub fn instant(
        &self,
        uptime: u32,
        hints: &Hints,
        header: &Header,
        records: &Records,
        record: usize,
    ) -> Option<i128> {
        const DAY: u32 = 86_400_000;
        let exported = header.time / 1_000_000;
        let now = header.uptime.or_else(|| {
            Some((exported as u64).wrapping_sub(number_in(records, record)(hints.started).or(self.started)?) as u32)
        })?;
        Some((exported + i128::from(DAY) - i128::from(now.wrapping_add(DAY).wrapping_sub(uptime))) * 1_000_000)
    }
}

/// For each column, the fields that may hold it.
pub(super) type Picks = Vec<Vec<(usize, super::elements::Coding)>>;

pub(super) struct Known {
    pub template: Template,
    pub hints: Hints,
    /// When it was last sent.
    pub sent: i128,
    /// Before this, its number stood for another template.
    pub changed: Option<i128>,
    /// Empty until they are needed.
    pub picks: Picks,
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
    /// The time in its latest header, and the collector's own count of datagrams and clock then.
    pub time: i128,
    pub heard: (u64, i128),
}

impl Session {
    /// Whether the message was overtaken by a change of this template.
    pub fn is_outdated(&self, header: &Header, template: u16) -> bool {
        self.numbering.is_overtaken(header)
            && self.templates.get(&template).and_then(|known| known.changed).is_some_and(|time| header.time < time)
    }

    /// What the exporter's clock says when the collector's says `arrival`.
    pub fn time_at(&self, arrival: i128) -> i128 {
        self.time + arrival - self.heard.1
    }
}
