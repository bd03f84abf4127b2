//! The fields that state a sampling rate, and those that say what it holds for.

use std::fmt;

use crate::source::flows::elements::{Element, iana};
use crate::source::flows::template::{Record, SCOPE, Template, unsigned};

/// What an options record gives a sampling rate for.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Scope {
    /// The whole domain of the options record.
    Domain,
    Sampler(u64),
    /// An input interface. NetFlow v9's scope has no direction, so there it may be an output too.
    Interface(u64),
    Output(u64),
    Template(u64),
    OtherDomain(u64),
}

impl Scope {
    pub fn is_interface(self) -> bool {
        matches!(self, Self::Interface(_) | Self::Output(_))
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Domain | Self::OtherDomain(_) => f.write_str("the flows"),
            Self::Sampler(number) => write!(f, "sampler {number}"),
            Self::Interface(number) | Self::Output(number) => write!(f, "interface {number}"),
            Self::Template(number) => write!(f, "template {number}"),
        }
    }
}

/// What a flow record has by which a rate may be found for it.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Labels {
    pub sampler: Option<u64>,
    pub input: Option<u64>,
    pub output: Option<u64>,
    /// Whether it was sampled on its way out, if it says.
    pub is_egress: Option<bool>,
    pub template: Option<u64>,
}

impl Labels {
    /// Those of a record whose [`subject`](Self::subject) this is.
    pub fn of(subject: Scope) -> Self {
        let none = Self::default();
        match subject {
            Scope::Sampler(number) => Self { sampler: Some(number), ..none },
            Scope::Interface(number) => Self { input: Some(number), ..none },
            Scope::Output(number) => Self { output: Some(number), is_egress: Some(true), ..none },
            Scope::Template(number) => Self { template: Some(number), ..none },
            Scope::Domain | Scope::OtherDomain(_) => none,
        }
    }

    /// The scopes whose rates hold for the record, the best first.
    pub fn scopes(self) -> impl Iterator<Item = Scope> {
        let input = self.input.map(Scope::Interface);
        let output = self.output.map(Scope::Output);
        let undirected_output = self.output.map(Scope::Interface);
        let interfaces = match self.is_egress {
            Some(true) => [output, undirected_output, input],
            Some(false) => [input, output, None],
            None => [input, output, undirected_output],
        };
        let sampler = self.sampler.map(Scope::Sampler);
        sampler.into_iter().chain(interfaces.into_iter().flatten()).chain(self.template.map(Scope::Template))
    }

    /// What the record's rate is waited for under.
    pub fn subject(self) -> Scope {
        self.scopes().next().unwrap_or(Scope::Domain)
    }
}

/// The positions in a template of the elements that tell of sampling.
pub(crate) struct Hints {
    interval: Option<usize>,
    random_interval: Option<usize>,
    /// So many packets in a row are selected, and then so many skipped.
    selected: Option<usize>,
    skipped: Option<usize>,
    /// So many packets are drawn from each population.
    size: Option<usize>,
    population: Option<usize>,
    probability: Option<usize>,
    sampler: Option<usize>,
    input: Option<usize>,
    output: Option<usize>,
    direction: Option<usize>,
    template: Option<usize>,
    domain: Option<usize>,
}

/// One packet in how many is selected, for a probability that is written as a float.
fn inverse(bytes: &[u8]) -> Option<u64> {
    let probability = match bytes.len() {
        4 => f32::from_bits(unsigned(bytes) as u32).into(),
        8 => f64::from_bits(unsigned(bytes)),
        _ => return None,
    };
    if probability > 0.0 { Some((1.0 / probability).round() as u64) } else { None }
}

impl Hints {
    pub fn of(template: &Template) -> Self {
        const V9_INTERFACE: Element = Element { enterprise: SCOPE, number: 2 };
        const V9_TEMPLATE: Element = Element { enterprise: SCOPE, number: 5 };
        let at = |number| template.position(Element::iana(number));
        Self {
            interval: at(iana::SAMPLING_INTERVAL),
            random_interval: at(iana::SAMPLER_RANDOM_INTERVAL),
            selected: at(iana::SAMPLING_PACKET_INTERVAL),
            skipped: at(iana::SAMPLING_PACKET_SPACE),
            size: at(iana::SAMPLING_SIZE),
            population: at(iana::SAMPLING_POPULATION),
            probability: at(iana::SAMPLING_PROBABILITY),
            sampler: at(iana::SAMPLER_ID).or(at(iana::SELECTOR_ID)),
            input: at(iana::INGRESS_INTERFACE).or(template.position(V9_INTERFACE)),
            output: at(iana::EGRESS_INTERFACE),
            direction: at(iana::FLOW_DIRECTION),
            template: at(iana::TEMPLATE_ID).or(template.position(V9_TEMPLATE)),
            domain: at(iana::DOMAIN_ID),
        }
    }

    pub fn has_rate(&self) -> bool {
        self.interval.or(self.random_interval).or(self.selected).or(self.population).or(self.probability).is_some()
    }

    /// The sampling rate that a record states, in any of five ways.
    pub(super) fn rate(&self, record: Record) -> Option<u64> {
        let systematic = match (record.number(self.selected), record.number(self.skipped)) {
            (Some(selected), Some(skipped)) => selected.saturating_add(skipped).checked_div(selected),
            (selected, _) => selected,
        };
        let drawn = match (record.number(self.population), record.number(self.size)) {
            (Some(population), Some(size)) => population.checked_div(size),
            _ => None,
        };
        let by_chance = record.filled(self.probability).and_then(inverse);
        let rates = [record.number(self.interval), record.number(self.random_interval), systematic, drawn, by_chance];
        rates.into_iter().flatten().find(|&rate| rate > 0)
    }

    /// What an options record of `domain` states its rate for. An interface, a template or a domain of 0 is none.
    pub(super) fn scopes(&self, record: Record, domain: u32) -> Vec<Scope> {
        let named = |position| record.number(position).filter(|&number| number != 0);
        let narrow = [
            record.number(self.sampler).map(Scope::Sampler),
            named(self.input).map(Scope::Interface),
            named(self.output).map(Scope::Output),
            named(self.template).map(Scope::Template),
        ];
        let mut scopes = Vec::from_iter(narrow.into_iter().flatten());
        if scopes.is_empty() {
            let other = named(self.domain).filter(|&other| other != u64::from(domain));
            scopes.push(other.map_or(Scope::Domain, Scope::OtherDomain));
        }
        scopes
    }

    /// The labels of a flow record. Its interfaces are left out unless its exporter has rates for some.
    pub(super) fn labels(&self, record: Record, has_interfaces: bool, template: Option<u64>) -> Labels {
        let mut labels = Labels { sampler: record.number(self.sampler), template, ..Labels::default() };
        if has_interfaces {
            labels.input = record.number(self.input);
            labels.output = record.number(self.output);
            labels.is_egress = record.number(self.direction).map(|direction| direction == 1);
        }
        labels
    }
}
