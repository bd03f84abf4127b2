//! Signed answers, and how any number of them fold into a few thousand.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::gauge::{Gauge, cell_of};
use super::identity::Signature;
use super::wire::{self, Content, Digest};
use super::{Identity, Kind, Number, PublicKey, Registry, Request, Role};
use crate::error::Result;

/// One sensor's answer. It does not say where it belongs: that follows from the request and the sensor.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Witness {
    pub value: Number,
    pub sensor: PublicKey,
    pub signature: Signature,
}

impl Witness {
    fn digest(request: &Request, value: Number) -> Digest {
        wire::digest("answer", &(request.id, value))
    }

    pub fn sign(request: &Request, sensor: &Identity, value: Number) -> Self {
        Self { value, sensor: sensor.public_key(), signature: sensor.sign(&Self::digest(request, value)) }
    }

    /// Why it must be rejected, if it must.
    pub fn fault(&self, request: &Request, registry: &Registry) -> Option<String> {
        let fault = match registry.find(&self.sensor) {
            Some((number, Role::Sensor)) => self.fault_of_sensor(request, number)?,
            _ => "may not answer",
        };
        Some(format!("there is an answer from {}, which {fault}", registry.name(&self.sensor)))
    }

    fn fault_of_sensor(&self, request: &Request, number: usize) -> Option<&'static str> {
        if !request.admits(number) {
            Some("was registered after the poll opened")
        } else if !request.gauge().takes(request.lot(&self.sensor)) {
            Some("is not in the sample")
        } else if request.kind() == Kind::Count && !matches!(self.value.to_i64(), Some(0 | 1)) {
            Some("says neither yes nor no")
        } else if !self.sensor.has_signed(&Self::digest(request, self.value), &self.signature) {
            Some("did not sign it for this request")
        } else {
            None
        }
    }
}

/// A relay's word for what it sent, and for the signed parts that it was given.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Receipt {
    pub relay: PublicKey,
    pub inputs: BTreeSet<Digest>,
    signature: Signature,
}

/// One answer to a request, or many combined.
#[derive(Clone, Serialize, Deserialize)]
pub struct Part {
    pub(super) request: Request,
    pub(super) witnesses: Vec<Witness>,
    pub(super) receipt: Option<Receipt>,
}

impl Part {
    pub(super) fn new(request: &Request, witnesses: Vec<Witness>) -> Self {
        Self { request: request.clone(), witnesses, receipt: None }
    }

    /// Its signatures are checked when it is used.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        wire::open(Content::Part, bytes)
    }

    /// What a file or a message holds.
    pub fn to_bytes(&self) -> Vec<u8> {
        wire::wrap(Content::Part, self)
    }

    /// The request that it claims to answer.
    pub fn request(&self) -> &Request {
        &self.request
    }

    /// The relay that claims to have signed it.
    pub fn relay(&self) -> Option<PublicKey> {
        self.receipt.as_ref().map(|receipt| receipt.relay)
    }

    pub(crate) fn digest(&self) -> Digest {
        wire::digest("part", self)
    }

    /// What a relay signs.
    fn promise(&self, inputs: &BTreeSet<Digest>) -> Digest {
        wire::digest("relay", &(self.request.id, &self.witnesses, inputs))
    }

    pub(super) fn signed(self, relay: &Identity, inputs: BTreeSet<Digest>) -> Self {
        let signature = relay.sign(&self.promise(&inputs));
        Self { receipt: Some(Receipt { relay: relay.public_key(), inputs, signature }), ..self }
    }

    pub(crate) fn is_signed_for(&self, request: &Request, registry: &Registry) -> bool {
        self.request.id == request.id && self.genuine_receipt(registry).is_some()
    }

    /// Its receipt, if a member in good standing signed that.
    pub(super) fn genuine_receipt(&self, registry: &Registry) -> Option<&Receipt> {
        self.receipt.as_ref().filter(|Receipt { relay, inputs, signature }| {
            registry.find(relay).is_some_and(|(_, role)| role != Role::Revoked)
                && relay.has_signed(&self.promise(inputs), signature)
        })
    }
}

impl fmt::Debug for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Part").field("request", &self.request.id()).field("answers", &self.witnesses.len()).finish()
    }
}

/// A place that one witness can hold.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Slot {
    /// Outside a sketch, each sensor has a slot to itself.
    Own(PublicKey),
    /// A bit of a Flajolet–Martin sketch. Over yes and no, these two are AM-FM's pair of sketches.
    Least(u32),
    Greatest(u32),
}

/// The best witness for each slot. "Best" is a total order, so neither order nor repetition matters.
#[derive(Clone, Default)]
pub(super) struct Pile {
    pub slots: BTreeMap<Slot, Witness>,
}

impl Pile {
    pub fn of<'a>(request: &Request, witnesses: impl IntoIterator<Item = &'a Witness>) -> Self {
        let mut pile = Self::default();
        for witness in witnesses {
            pile.add(request, witness);
        }
        pile
    }

    fn slots_won(&self, request: &Request, witness: &Witness) -> impl Iterator<Item = Slot> + use<> {
        let slots = match request.gauge() {
            Gauge::Sketched(sketches) => {
                let cell = cell_of(sketches, request.lot(&witness.sensor));
                [Some(Slot::Least(cell)), Some(Slot::Greatest(cell))]
            }
            _ => [Some(Slot::Own(witness.sensor)), None],
        };
        let wins = |slot: &Slot| match (slot, self.slots.get(slot)) {
            (Slot::Greatest(_), Some(held)) if held.value != witness.value => witness.value > held.value,
            (_, held) => held.is_none_or(|held| witness < held),
        };
        slots.map(|slot| slot.filter(wins)).into_iter().flatten()
    }

    pub fn would_take(&self, request: &Request, witness: &Witness) -> bool {
        self.slots_won(request, witness).next().is_some()
    }

    /// Puts the witness into each slot that it wins, and returns whether there was one.
    pub fn add(&mut self, request: &Request, witness: &Witness) -> bool {
        let mut has_won = false;
        for slot in self.slots_won(request, witness) {
            self.slots.insert(slot, *witness);
            has_won = true;
        }
        has_won
    }

    pub fn witnesses(&self) -> Vec<Witness> {
        BTreeSet::from_iter(self.slots.values().copied()).into_iter().collect()
    }
}

impl Request {
    /// A sensor's signed answer. For a count, that is only yes or no.
    ///
    /// A sensor that signed two values for one request would let a relay choose between them.
    pub fn answer(&self, sensor: &Identity, value: Number, now: SystemTime) -> Result<Part> {
        sensor.require_asked(self, now)?;
        let value = self.counted(value)?;
        let is_wanted = self.gauge().takes(self.lot(&sensor.public_key()));
        let witnesses = if is_wanted { vec![Witness::sign(self, sensor, value)] } else { Vec::new() };
        Ok(Part::new(self, witnesses))
    }
}
