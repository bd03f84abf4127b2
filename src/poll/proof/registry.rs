//! Who may take part in a querier's polls.

use std::collections::HashMap;
use std::fmt;

use super::wire::Digest;
use super::{Identity, PublicKey};
use crate::error::{Error, ErrorKind, Result};

const LABEL: &str = "flowseal-registry-1";

/// What a member of a registry does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// It answers, and may relay too.
    Sensor,
    /// It only relays, for so many sensors; 0 if that is not known.
    Relay(u64),
    /// It may do nothing any more.
    Revoked,
}

/// The public keys of a fleet. It holds no secret, but whoever can change it can add sensors.
///
/// Members keep their numbers for good, so a request can name those that there were when it was made.
#[derive(Clone)]
pub struct Registry {
    pub(super) querier: PublicKey,
    members: Vec<(PublicKey, Role)>,
    numbers: HashMap<PublicKey, usize>,
    /// For each length of the list, a digest of the keys so far.
    digests: Vec<Digest>,
}

impl Registry {
    /// A registry without members.
    pub fn new(querier: &Identity) -> Self {
        Self::of(querier.public_key())
    }

    fn of(querier: PublicKey) -> Self {
        Self { querier, members: Vec::new(), numbers: HashMap::new(), digests: vec![querier.0] }
    }

    pub(crate) fn querier(&self) -> PublicKey {
        self.querier
    }

    /// The members, in the order of their numbers, from 0.
    pub fn members(&self) -> &[(PublicKey, Role)] {
        &self.members
    }

    fn push(&mut self, key: PublicKey, role: Role) -> Result<usize> {
        let number = self.members.len();
        let known = *self.numbers.entry(key).or_insert(number);
        if known != number {
            return Err(Error::usage(format!("that key is number {known} already; each needs its own")));
        }
        self.members.push((key, role));
        self.digests.push(blake3::keyed_hash(&self.digests[number], &key.0).into());
        Ok(number)
    }

    /// Adds a member, and returns its number. It counts in requests that are opened from now on.
    pub fn add(&mut self, key: PublicKey, role: Role) -> Result<usize> {
        if key.can_sign() {
            self.push(key, role)
        } else {
            Err(Error::usage("that is not an Ed25519 public key; copy it again"))
        }
    }

    /// From now on its signature is rejected, in open polls too.
    pub fn revoke(&mut self, key: &PublicKey) -> Result<()> {
        let number = self.numbers.get(key).ok_or_else(|| Error::usage(format!("{key} is not in the registry")))?;
        self.members[*number].1 = Role::Revoked;
        Ok(())
    }

    pub(super) fn find(&self, key: &PublicKey) -> Option<(usize, Role)> {
        self.numbers.get(key).map(|&number| (number, self.members[number].1))
    }

    pub(crate) fn require_member(&self, relay: &Identity) -> Result<()> {
        match self.find(&relay.public_key()) {
            None | Some((_, Role::Revoked)) => {
                Err(Error::usage("the relay's key is not in the registry; add it with `flowseal poll add`"))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn digest_of_first(&self, members: u64) -> Option<Digest> {
        self.digests.get(usize::try_from(members).ok()?).copied()
    }

    /// What a message calls the key's owner.
    pub(super) fn name(&self, key: &PublicKey) -> String {
        match self.find(key) {
            Some((number, Role::Sensor)) => format!("sensor {number} ({key:.8})"),
            Some((number, Role::Relay(_))) => format!("relay {number} ({key:.8})"),
            Some((number, Role::Revoked)) => format!("the revoked member {number} ({key:.8})"),
            None => format!("the unregistered key {key:.8}"),
        }
    }

    pub(crate) fn from_text(text: &str) -> Result<Self> {
        let words = |line| Vec::from_iter(str::split_whitespace(line));
        let mut lines =
            text.trim_start_matches('\u{feff}').lines().map(words).zip(1..).filter(|(words, _)| !words.is_empty());
        let Some(&[LABEL, querier]) = lines.next().map(|(words, _)| words).as_deref() else {
            return Err(Error::new(
                ErrorKind::Damaged,
                "not a registry; give the file that `flowseal poll enroll` wrote",
            ));
        };
        let mut registry = Self::of(querier.parse().map_err(|error: Error| error.at("line 1"))?);
        for (words, line) in lines {
            registry.add_line(&words).map_err(|error| error.at(format_args!("line {line}")))?;
        }
        Ok(registry)
    }

    fn add_line(&mut self, words: &[&str]) -> Result<usize> {
        let refusal = || Error::new(ErrorKind::Damaged, "write `sensor KEY`, `relay KEY COUNT` or `revoked KEY`");
        let role = match words {
            ["sensor", _] => Role::Sensor,
            ["relay", _, covers] => Role::Relay(covers.parse().map_err(|_| refusal())?),
            ["revoked", _] => Role::Revoked,
            _ => return Err(refusal()),
        };
        self.push(words[1].parse()?, role)
    }
}

/// The text of its file.
impl fmt::Display for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{LABEL} {}", self.querier)?;
        self.members.iter().try_for_each(|(key, role)| match role {
            Role::Sensor => writeln!(f, "sensor {key}"),
            Role::Relay(covers) => writeln!(f, "relay {key} {covers}"),
            Role::Revoked => writeln!(f, "revoked {key}"),
        })
    }
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Registry").field("querier", &self.querier).field("members", &self.members.len()).finish()
    }
}
