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
            let scope = (0..2).find_map(|scope| Some((scope, number(hints.scopes[scope])?)));
            self.rates.extend(
                scope
                    .filter(|scope| self.rates.len() < MOST_RATES || self.rates.contains_key(scope))
                    .map(|scope| (scope, rate)),
            );
            // Records need not name an exporter's only sampler.
            self.usual_rate =
                if scope.is_none_or(|(kind, value)| kind == 0 || value == 0) { Some(rate) } else { self.usual_rate };
        }
    }

    pub fn rate(&self, hints: &Hints, header: &Header, records: &Records, record: usize) -> u64 {
        let number = number_in(records, record);
        let scoped = || (0..2).find_map(|scope| self.rates.get(&(scope, number(hints.scopes[scope])?)).copied());
        hints.rate(number).or_else(scoped).or(header.sampling_rate).or(self.usual_rate).unwrap_or(1).max(1)
    }

    /// The instant of an uptime, which wraps: the one that is nearest to the export.
    pub fn instant(
        &self,
        uptime: u32,
        hints: &Hints,
        header: &Header,
        records: &Records,
        record: usize,
    ) -> Option<i128> {
        let exported = header.time / 1_000_000;
        let now = header.uptime.or_else(|| {
            Some((exported as u64).wrapping_sub(number_in(records, record)(hints.started).or(self.started)?) as u32)
        })?;
        Some((exported - i128::from(now.wrapping_sub(uptime) as i32)) * 1_000_000)
    }
}

/// For each column, the fields that may hold it.
pub(super) type Picks = Vec<Vec<(usize, super::elements::Coding)>>;

pub(super) struct Known {
    pub template: Template,
    pub hints: Hints,
    /// When it was last sent.
    pub sent: i128,
    /// Empty until they are needed.
    pub picks: Picks,
}

impl Known {
    pub fn new(template: Template, sent: i128) -> Self {
        Self { hints: Hints::of(&template), template, sent, picks: Vec::new() }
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
    /// What the exporter's clock says when the collector's says `arrival`.
    pub fn time_at(&self, arrival: i128) -> i128 {
        self.time + arrival - self.heard.1
    }
}
