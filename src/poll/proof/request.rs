//! A querier's signed question, and where it places each sensor.

use std::fmt;
use std::str::FromStr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use super::gauge::Gauge;
use super::identity::Signature;
use super::wire::{self, Content, Digest};
use super::{Identity, Number, PublicKey, Registry, Role};
use crate::column::{Value, nanos_of};
use crate::error::{Error, ErrorKind, Result, choose};

/// What a poll finds out.
// Requests store the position of a variant: add new ones at the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Kind {
    /// How many sensors say yes (AM-FM).
    Count,
    /// A uniform sample of their values (AM-Sample).
    Sample,
    /// Ranks and quantiles of their values (FM3).
    Order,
}

impl Kind {
    const NAMES: [(&str, Self); 3] = [("count", Self::Count), ("sample", Self::Sample), ("order", Self::Order)];
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(Self::NAMES[*self as usize].0)
    }
}

impl FromStr for Kind {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("kind of poll", name, &Self::NAMES)
    }
}

/// Builds a [`Request`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Poll {
    kind: Kind,
    question: String,
    at_least: Option<Number>,
    at_most: Option<Number>,
    population: Option<(u64, u64)>,
    size: u32,
    epsilon: Option<f64>,
    delta: f64,
    lifetime: Duration,
}

impl Poll {
    /// With defaults that raise a false alarm less than once in a hundred polls.
    pub fn new(kind: Kind) -> Self {
        Self {
            kind,
            question: String::new(),
            at_least: None,
            at_most: None,
            population: None,
            size: if kind == Kind::Sample { 2048 } else { 512 },
            epsilon: None,
            delta: 0.01,
            lifetime: Duration::from_secs(86_400),
        }
    }

    setters! {
        /// What is asked, in words that the sensors understand.
        question(text: impl Into<String>) => question = text.into();
        /// For a count: a sensor says yes only if its value is this or more.
        at_least(value: Number) => at_least = Some(value);
        /// For a count: a sensor says yes only if its value is this or less.
        at_most(value: Number) => at_most = Some(value);
        /// How many sensors are up, if not all that are registered.
        population(range: std::ops::RangeInclusive<u64>) => population = Some(range.into_inner());
        /// The number of sketches, 512 by default; or the expected size of a sample, 2,048 by default.
        size(size: u32) => size = size;
        /// The share of the population that may seem to be missing before the poll fails.
        epsilon(share: f64) => epsilon = Some(share);
        /// The chance that an answer's bounds fail; 0.01 by default.
        delta(chance: f64) => delta = chance;
        /// For how long sensors will answer; a day by default.
        lifetime(length: Duration) => lifetime = length;
    }

    fn check(&self) -> Result<()> {
        let largest = if self.kind == Kind::Sample { 65_536 } else { 4096 };
        if !(16..=largest).contains(&self.size) {
            return Err(Error::usage(format!("--size must be 16 to {largest}")));
        }
        if self.question.len() > 4096 {
            return Err(Error::usage("a question may have 4,096 bytes"));
        }
        if self.epsilon.is_some_and(|share| !(0.0..1.0).contains(&share)) {
            return Err(Error::usage("--epsilon must be from 0 to below 1"));
        }
        if !(1e-30..=0.5).contains(&self.delta) {
            return Err(Error::usage("--delta must be from 1e-30 to 0.5"));
        }
        if self.at_least.zip(self.at_most).is_some_and(|(least, most)| least > most) {
            return Err(Error::usage("--at-least is above --at-most, so nobody could say yes; swap them"));
        }
        if self.kind != Kind::Count && self.at_least.or(self.at_most).is_some() {
            return Err(Error::usage("--at-least and --at-most are for --kind count"));
        }
        if self.lifetime.as_secs() > u32::MAX.into() {
            return Err(Error::usage("a request cannot last for so long"));
        }
        if !self.population.is_some_and(|(least, most)| (1..=most).contains(&least)) {
            let message = "a poll needs at least one sensor, and a --population that rises, such as 950..1000";
            return Err(Error::usage(message));
        }
        Ok(())
    }

    /// `nonce` must be random, and new.
    pub(crate) fn sign(
        mut self,
        querier: &Identity,
        registry: &Registry,
        nonce: [u8; 32],
        now: SystemTime,
    ) -> Result<Request> {
        if querier.public_key() != registry.querier {
            return Err(Error::new(
                ErrorKind::Key,
                "the registry was made with another key; name that with --key or FLOWSEAL_KEY",
            ));
        }
        let sensors = registry.members().iter().filter(|(_, role)| *role == Role::Sensor).count() as u64;
        let (_, most) = *self.population.get_or_insert((sensors, sensors));
        if most > sensors {
            return Err(Error::usage(format!("--population is more than the registry's {sensors} sensors")));
        }
        self.check()?;

        let members = registry.members().len() as u64;
        let roll = registry.digest_of_first(members).unwrap_or_default();
        let opened = now.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let terms = Terms { poll: self, nonce, opened, members, roll };
        let id = wire::digest("request", &terms);
        Ok(Request { signature: querier.sign(&id), terms, id })
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct Terms {
    poll: Poll,
    nonce: [u8; 32],
    /// In seconds since 1970.
    opened: u64,
    /// Only those who were registered before the nonce was drawn count: a later key could be chosen for its place.
    members: u64,
    /// The digest of those members' keys.
    roll: Digest,
}

/// A signed question with a random nonce. Answers to it fit no other request.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "(Terms, Signature)", into = "(Terms, Signature)")]
pub struct Request {
    terms: Terms,
    signature: Signature,
    pub(super) id: Digest,
}

impl TryFrom<(Terms, Signature)> for Request {
    type Error = Error;

    fn try_from((terms, signature): (Terms, Signature)) -> Result<Self> {
        terms.poll.check()?;
        Ok(Self { id: wire::digest("request", &terms), terms, signature })
    }
}

impl From<Request> for (Terms, Signature) {
    fn from(request: Request) -> Self {
        (request.terms, request.signature)
    }
}

impl Request {
    /// Its signature is checked when it is used.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        wire::open(Content::Request, bytes)
    }

    /// What a file or a message holds.
    pub fn to_bytes(&self) -> Vec<u8> {
        wire::wrap(Content::Request, self)
    }

    /// A name that no other request has.
    pub fn id(&self) -> String {
        hex::encode(&self.id[..16])
    }

    /// What it finds out.
    pub fn kind(&self) -> Kind {
        self.terms.poll.kind
    }

    /// What it asks.
    pub fn question(&self) -> &str {
        &self.terms.poll.question
    }

    /// When sensors stop answering.
    pub fn expires(&self) -> SystemTime {
        UNIX_EPOCH + Duration::from_secs(self.terms.opened.min(1 << 36) + 1) + self.terms.poll.lifetime
    }

    pub(super) fn delta(&self) -> f64 {
        self.terms.poll.delta
    }

    /// The fewest and the most sensors that are up.
    pub(super) fn population(&self) -> (u64, u64) {
        self.terms.poll.population.unwrap_or((1, 1))
    }

    /// A fleet so small that a sketch would hold nearly every answer anyway keeps them all.
    pub(super) fn gauge(&self) -> Gauge {
        let (least, most) = self.population();
        let size = self.terms.poll.size;
        match self.kind() {
            Kind::Sample if least > size.into() => Gauge::Sampled(f64::from(size) / least as f64),
            Kind::Count | Kind::Order if most > (4 * size).into() => Gauge::Sketched(size),
            _ => Gauge::Exact,
        }
    }

    /// The share of so many sensors that may seem to be missing.
    pub(super) fn epsilon(&self, sensors: f64) -> f64 {
        let usual = self.gauge().usual_epsilon(sensors);
        let Some(given) = self.terms.poll.epsilon else { return usual };
        // The given share is for the whole fleet. A part of it may be further off by chance.
        let (least, _) = self.population();
        given + usual - self.gauge().usual_epsilon(least as f64)
    }

    /// Random bits that a sensor cannot choose, whatever it answers.
    pub(super) fn lot(&self, sensor: &PublicKey) -> u64 {
        u64::from_le_bytes(blake3::keyed_hash(&self.id, &sensor.0).as_bytes().as_chunks().0[0])
    }

    pub(super) fn require_signed_by(&self, querier: &PublicKey) -> Result<()> {
        if !querier.has_signed(&self.id, &self.signature) {
            let message = "the request is altered, or from another querier; get it again from the one that this fleet \
                           serves";
            return Err(Error::new(ErrorKind::Key, message));
        }
        Ok(())
    }

    pub(super) fn require_made_for(&self, registry: &Registry) -> Result<()> {
        self.require_signed_by(&registry.querier)?;
        if registry.digest_of_first(self.terms.members) != Some(self.terms.roll) {
            let message = "the request was opened with another registry, or a newer one; give that with --registry";
            return Err(Error::new(ErrorKind::Incompatible, message));
        }
        Ok(())
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        self.id == other.id && self.signature == other.signature
    }

    pub(super) fn admits(&self, member: usize) -> bool {
        (member as u64) < self.terms.members
    }

    pub(crate) fn require_open(&self, now: SystemTime) -> Result<()> {
        if now > self.expires() {
            let end = Value::Timestamp(nanos_of(self.expires()));
            return Err(Error::usage(format!("the request expired at {end}; open a new one")));
        }
        Ok(())
    }

    /// What a sensor's value counts as. In a count, that is 1 for yes and 0 for no.
    pub(super) fn counted(&self, value: Number) -> Result<Number> {
        let Poll { kind, at_least, at_most, .. } = self.terms.poll;
        if kind != Kind::Count {
            return Ok(value);
        }
        if at_least.is_some() || at_most.is_some() {
            let is_yes = at_least.is_none_or(|least| least <= value) && at_most.is_none_or(|most| value <= most);
            return Ok(i64::from(is_yes).into());
        }
        if !matches!(value.to_i64(), Some(0 | 1)) {
            return Err(Error::usage(format!("this count takes yes or no, 1 or 0, and not {value}")));
        }
        Ok(value)
    }
}

impl Identity {
    pub(crate) fn require_asked(&self, request: &Request, now: SystemTime) -> Result<()> {
        request.require_signed_by(&self.querier)?;
        request.require_open(now)
    }
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Request").field("id", &self.id()).field("poll", &self.terms.poll).finish()
    }
}
