//! The rates of all the domains of each exporter. A router may send options from its control card, and flows from each
//! line card.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::RangeInclusive;

use foldhash::HashMap;

use super::hints::Scope;

/// The rates of one exporter.
#[derive(Default)]
pub(crate) struct Announced {
    /// By their scope, and by the domain that stated them.
    rates: BTreeMap<(Scope, u32), u64>,
    /// It is another number after each change.
    pub version: u64,
}

impl Announced {
    /// The domain and the value of each rate for some scopes.
    pub(super) fn within(&self, scopes: RangeInclusive<Scope>) -> impl Iterator<Item = (u32, u64)> {
        let (first, last) = scopes.into_inner();
        self.rates.range((first, 0)..=(last, u32::MAX)).map(|(&(_, domain), &rate)| (domain, rate))
    }

    pub(super) fn has_interfaces(&self) -> bool {
        self.within(Scope::Interface(0)..=Scope::Output(u64::MAX)).next().is_some()
    }
}

#[derive(Default)]
pub(crate) struct Announcements {
    exporters: HashMap<Option<IpAddr>, Announced>,
    changes: u64,
    nothing: Announced,
}

impl Announcements {
    pub fn of(&self, exporter: Option<IpAddr>) -> &Announced {
        self.exporters.get(&exporter).unwrap_or(&self.nothing)
    }

    pub fn insert(&mut self, exporter: Option<IpAddr>, domain: u32, scope: Scope, rate: u64) {
        let announced = self.exporters.entry(exporter).or_default();
        announced.rates.insert((scope, domain), rate);
        self.changes += 1;
        announced.version = self.changes;
    }

    pub fn remove(&mut self, exporter: Option<IpAddr>, domain: u32, scope: Scope) {
        let Some(announced) = self.exporters.get_mut(&exporter) else { return };
        announced.rates.remove(&(scope, domain));
        if announced.rates.is_empty() {
            self.exporters.remove(&exporter);
        }
    }
}
