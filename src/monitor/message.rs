//! What sites and the coordinator say, encrypted and authenticated under the shared key.
//!
//! Messages are in postcard's encoding, so the order of variants and fields is the protocol.

use chacha20poly1305::XChaCha20Poly1305;
use chacha20poly1305::aead::{Aead, KeyInit};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Terms;
use crate::column::{Cell, ColumnType};
use crate::error::{Error, ErrorKind, Result};
use crate::field::Seed;

/// Four times the report of the largest sketch.
const LONGEST: usize = 16 << 20;

/// A key with its values, so that an event can show it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct NamedKey {
    /// The secret number that stands for the key in the sketch.
    pub form: u64,
    pub values: Vec<Cell<'static>>,
}

/// Bounds on how far the length of one row of the sketch has moved. Either may be negative.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct RowDrift {
    pub rise: f64,
    pub fall: f64,
}

/// A process's random session, and how many messages it had sent. It is the message's nonce, and lets
/// a receiver refuse anything that it has seen or that is older.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Stamp {
    pub session: [u8; 8],
    pub count: u64,
}

impl Stamp {
    pub fn advance(&mut self, next: Self) -> Result<()> {
        if next.count <= self.count {
            return Err(unusable("it is a replay"));
        }
        *self = next;
        Ok(())
    }
}

/// What the coordinator asks for in a round.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Wanted {
    Everything,
    Cells(Vec<u32>),
    /// The first phase of §6.4.
    Drifts,
    /// The drifts of only these sites, in the hope that they balance each other (§6.1).
    DriftsOf(Vec<u16>),
}

impl Wanted {
    /// Whether the site with this number must report.
    pub fn concerns(&self, site: u16) -> bool {
        match self {
            Self::DriftsOf(asked) => asked.contains(&site),
            _ => true,
        }
    }
}

/// What a site reports in a round.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Figures {
    Counts(Vec<u64>),
    Drifts(Vec<RowDrift>),
}

/// What a site needs to work out its next safe zone.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Zone {
    /// The sums of the cells that were asked for. After a round over everything, `named` has all heavy keys.
    Heavy { sums: Vec<u64>, named: Vec<NamedKey>, cleared: Vec<u64> },
    /// The summed sketch.
    Sums(Vec<u64>),
    /// The mean of the drifts that were asked for, and the round that was settled before.
    Balanced { mean: Vec<RowDrift>, after: u64 },
}

/// What the coordinator says to all sites.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Order {
    /// `absent` are the numbers of the sites that must say hello.
    Beacon {
        settled: u64,
        absent: Vec<u16>,
    },
    Welcome {
        hello: Stamp,
        number: u16,
        sites: u16,
        settled: u64,
        terms: Terms,
    },
    Refusal {
        hello: Stamp,
        why: String,
    },
    Ask {
        round: u64,
        wanted: Wanted,
    },
    Settle {
        round: u64,
        sites: u16,
        zone: Zone,
    },
}

/// What must be the same at every site.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Keying {
    pub columns: Vec<(String, ColumnType)>,
    pub is_weighted: bool,
}

impl Keying {
    /// The columns' names may differ.
    pub fn is_like(&self, other: &Self) -> bool {
        let mut pairs = self.columns.iter().zip(&other.columns);
        self.is_weighted == other.is_weighted
            && self.columns.len() == other.columns.len()
            && pairs.all(|((_, ours), (_, theirs))| ours.stored_like(*theirs))
    }
}

/// A site has left its zone, through these keys or cells. For the self-join size both are empty.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Alarm {
    pub suspects: Vec<NamedKey>,
    pub cells: Vec<u32>,
}

/// By which terms a site has been counting, and for how long.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Counted {
    pub terms: Terms,
    pub nanos: u64,
}

/// A site asks for a seat.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Hello {
    /// The stamp of the beacon that it answers, which shows that it is fresh.
    pub beacon: Stamp,
    pub name: String,
    pub keying: Keying,
    pub counted: Option<Counted>,
}

/// What a site says to the coordinator.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum News {
    Hello(Hello),
    /// The count in the stamp of the beacon that it answers.
    Alive(u64),
    Alarm {
        settled: u64,
        alarm: Alarm,
    },
    Report {
        round: u64,
        figures: Figures,
    },
}

fn nonce(Stamp { session, count }: Stamp) -> chacha20poly1305::XNonce {
    let bytes: [u8; 24] = bytemuck::cast([session, count.to_le_bytes(), [0; 8]]);
    bytes.into()
}

/// One end of the line. The two directions have different keys, so no message can be sent back.
pub(super) struct Channel {
    outward: XChaCha20Poly1305,
    inward: XChaCha20Poly1305,
    /// The stamp of the last message sent.
    pub stamp: Stamp,
    pub outbox: Vec<Vec<u8>>,
}

impl Channel {
    /// `session` must be random, and new.
    pub fn new(seed: &Seed, from: &str, to: &str, session: [u8; 8]) -> Self {
        let cipher_of = |sender| XChaCha20Poly1305::new(seed.child("sender", sender).bytes().into());
        Self { outward: cipher_of(from), inward: cipher_of(to), stamp: Stamp { session, count: 0 }, outbox: Vec::new() }
    }

    /// Neither encoding into memory nor encrypting so little can fail.
    pub fn send(&mut self, message: &impl Serialize) {
        self.send_bytes(&postcard::to_stdvec(message).unwrap_or_default());
    }

    pub fn send_bytes(&mut self, plain: &[u8]) {
        self.stamp.count += 1;
        let header = postcard::to_stdvec(&self.stamp).unwrap_or_default();
        let sealed = self.outward.encrypt(&nonce(self.stamp), plain).unwrap_or_default();
        self.outbox.push([header, sealed].concat());
    }

    pub fn open<T: DeserializeOwned>(&self, bytes: &[u8]) -> Result<(Stamp, T)> {
        let (stamp, sealed) = match postcard::take_from_bytes(bytes) {
            Ok(parts) if bytes.len() <= LONGEST => parts,
            _ => return Err(unusable("it is malformed, or too long")),
        };
        let Ok(plain) = self.inward.decrypt(&nonce(stamp), sealed) else {
            return Err(unusable("it is damaged, or was made with another key"));
        };
        let message = postcard::from_bytes(&plain).map_err(|_| unusable("it is from another version of flowseal"))?;
        Ok((stamp, message))
    }
}

/// The error for a message that is dropped.
pub(super) fn unusable(why: &str) -> Error {
    Error::new(ErrorKind::Damaged, why)
}
