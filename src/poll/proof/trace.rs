//! Following a failed poll back to the relay that bent it (proof sketches, §5.2).

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use super::census::Census;
use super::part::{Pile, Receipt, Witness};
use super::wire::Digest;
use super::{Part, PublicKey, Registry, Request, Role};

/// What a relay did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Offence {
    /// It signed a false answer that none of its inputs has. This is proven.
    Inflated,
    /// It left out answers that its own inputs have. This is proven.
    Deflated,
    /// What it signed is false or short, and not all of its inputs were shown.
    Withheld,
    /// It accounts for too few of its sensors. They may be down, or cut off.
    Short,
    /// Nothing that it signed has arrived.
    Silent,
}

impl fmt::Display for Offence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["inflated", "deflated", "withheld", "short", "silent"][*self as usize])
    }
}

/// One relay's part in a failure.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Blame {
    /// The relay.
    pub relay: PublicKey,
    /// What it did.
    pub offence: Offence,
    /// What it did, in a sentence.
    pub account: String,
}

struct Tracer<'a> {
    request: &'a Request,
    registry: &'a Registry,
    /// Every genuine signed part that is at hand.
    known: BTreeMap<Digest, (&'a Part, &'a Receipt)>,
    /// Whether each witness that has been checked is false. A signature is slow to check twice.
    is_false: BTreeMap<Witness, bool>,
    found: BTreeSet<(Offence, PublicKey)>,
}

impl Tracer<'_> {
    /// Judged on all that the relay is known to have signed, so that an early part cannot be held against it.
    fn is_short(&self, relay: &PublicKey) -> bool {
        let Some((_, Role::Relay(covers @ 1..))) = self.registry.find(relay) else { return false };
        let signed =
            self.known.values().filter(|(_, receipt)| receipt.relay == *relay).flat_map(|(part, _)| &part.witnesses);
        let census = Census::of(self.request, &Pile::of(self.request, signed));
        let (least, most) = self.request.population();
        census.is_short_of(self.request, covers as f64 * least as f64 / most as f64)
    }

    /// Holds a signed part against its inputs, and notes the offences of its signer.
    fn examine(&mut self, part: &Part, receipt: &Receipt) {
        let request = self.request;
        let relay = receipt.relay;
        let inputs = Vec::from_iter(receipt.inputs.iter().filter_map(|digest| self.known.get(digest).copied()));
        let given = BTreeSet::from_iter(inputs.iter().flat_map(|(input, _)| &input.witnesses));
        let is_false = |witness: &Witness| {
            *self.is_false.entry(*witness).or_insert_with(|| witness.fault(request, self.registry).is_some())
        };
        let has_own_falsehood = part.witnesses.iter().filter(|witness| !given.contains(witness)).any(is_false);
        let shows_all = inputs.len() == receipt.inputs.len();
        let pile = Pile::of(request, &part.witnesses);
        let has_dropped = given.iter().any(|witness| pile.would_take(request, witness));
        let is_short = self.is_short(&relay)
            && !inputs.iter().any(|(_, input)| input.relay != relay && self.is_short(&input.relay));

        if has_own_falsehood && shows_all {
            self.found.insert((Offence::Inflated, relay));
        }
        if has_dropped {
            self.found.insert((Offence::Deflated, relay));
        }
        if (has_own_falsehood || is_short) && !shows_all {
            self.found.insert((Offence::Withheld, relay));
        }
        if is_short && shows_all && !has_dropped {
            self.found.insert((Offence::Short, relay));
        }
    }

    /// Notes the relays that have sensors, and of which no part is at hand.
    fn note_silent_relays(&mut self) {
        let heard = BTreeSet::from_iter(self.known.values().map(|(_, receipt)| receipt.relay));
        for (relay, role) in self.registry.members() {
            if matches!(role, Role::Relay(1..)) && !heard.contains(relay) {
                self.found.insert((Offence::Silent, *relay));
            }
        }
    }
}

impl Request {
    /// Finds who is to blame for the `parts` that arrived, the surest first. `evidence` is what the relays
    /// kept of their inputs. Nobody can be blamed for a part that nobody signed.
    pub fn trace(&self, registry: &Registry, parts: &[Part], evidence: &[Part]) -> Vec<Blame> {
        let mut known = BTreeMap::new();
        for part in parts.iter().chain(evidence) {
            if part.request.id == self.id
                && let Some(receipt) = part.genuine_receipt(registry)
            {
                known.insert(part.digest(), (part, receipt));
            }
        }

        let mut tracer = Tracer { request: self, registry, known, is_false: BTreeMap::new(), found: BTreeSet::new() };
        let mut next = Vec::from_iter(parts.iter().map(Part::digest));
        let mut seen = BTreeSet::new();
        while let Some(digest) = next.pop() {
            if seen.insert(digest)
                && let Some(&(part, receipt)) = tracer.known.get(&digest)
            {
                tracer.examine(part, receipt);
                next.extend(&receipt.inputs);
            }
        }
        // Silence is worth naming only where no relay was caught at anything worse than being short.
        if !tracer.found.iter().any(|(offence, _)| *offence < Offence::Short) {
            tracer.note_silent_relays();
        }

        let blame = |(offence, relay)| {
            let deed = match offence {
                Offence::Inflated => "inflated the poll: it signed a false answer that none of its inputs has",
                Offence::Deflated => "deflated the poll: it left out answers that its own inputs have",
                Offence::Withheld => "signed a false or short part, and not all of its inputs were shown",
                Offence::Short => {
                    "accounts for too few of its sensors: it deflated the poll, or never got their answers"
                }
                Offence::Silent => "sent nothing that arrived",
            };
            Blame { relay, offence, account: format!("{} {deed}", registry.name(&relay)) }
        };
        tracer.found.into_iter().map(blame).collect()
    }
}
