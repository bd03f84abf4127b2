//! What a file's first bytes say that it is.

use std::ops::Range;

pub(super) const MAGIC: &[u8] = b"FLOWSEAL";

pub(super) const VERSION: Range<usize> = 8..10;
pub(super) const KIND: Range<usize> = 10..11;
const FLAGS: usize = 11;
const LIVE: u8 = 1;
const CHAIN: u8 = 2;

/// What a header says of its file from format 3 on.
#[derive(Clone, Copy, Default)]
pub(super) struct Flags {
    /// It holds rows from a live source. That stands here so that a writer with another key can see it too.
    pub is_live: bool,
    /// It is laid out as `chain.rs` says.
    pub is_chain: bool,
}

impl Flags {
    pub fn byte(self) -> u8 {
        u8::from(self.is_live) * LIVE + u8::from(self.is_chain) * CHAIN
    }
}

/// How a body is laid out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Version {
    /// Its fields one after another.
    Positions = 1,
    Sections = 2,
    /// Sections, among them those with which a seal proves more than its totals.
    Proofs = 3,
}

pub(crate) fn version_of(file: &[u8]) -> Option<Version> {
    let found = number(file.get(VERSION)?);
    [Version::Positions, Version::Sections, Version::Proofs].into_iter().find(|&version| version as u64 == found)
}

/// What the header says, which only opening the file proves.
pub(super) fn is_live(file: &[u8]) -> bool {
    file.get(FLAGS).is_some_and(|flags| flags & LIVE != 0)
}

/// What the header says, which only opening the file proves.
pub(crate) fn is_chain(file: &[u8]) -> bool {
    file.starts_with(MAGIC) && file.get(FLAGS).is_some_and(|flags| flags & CHAIN != 0)
}

/// What an envelope holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FileKind {
    /// A [`Seal`](crate::Seal).
    Seal = 1,
    /// A [`JointSeal`](crate::JointSeal).
    JointSeal = 2,
    /// A [`Sketch`](crate::Sketch).
    Sketch = 3,
    /// Passes between a cluster's machines, and is never stored.
    #[doc(hidden)]
    Claim = 4,
    /// What an audit remembers.
    Audit = 5,
}

impl FileKind {
    /// What a file's first bytes say that it is. Only opening it proves that.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        if !bytes.starts_with(MAGIC) {
            return None;
        }
        let code = number(bytes.get(KIND)?);
        [Self::Seal, Self::JointSeal, Self::Sketch, Self::Audit].into_iter().find(|&kind| kind as u64 == code)
    }

    /// What a file says that it is, if it is one of flowseal's. A pipe is never read, so it has no kind.
    pub fn of_file(path: &std::path::Path) -> Option<Self> {
        if !path.is_file() {
            return None;
        }
        let mut file = std::fs::File::open(path).ok()?;
        let mut start = [0; 16];
        std::io::Read::read_exact(&mut file, &mut start).ok()?;
        Self::of(&start)
    }

    pub(super) fn describe(code: u64) -> String {
        match code {
            1 => "a seal".into(),
            2 => "a joint seal".into(),
            3 => "a sketch".into(),
            5 => "an audit's state".into(),
            _ => format!("of unknown kind {code}"),
        }
    }
}

pub(super) fn number(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

pub(super) const LABEL: &str = "flowseal-key-1:";

pub(crate) const IDENTITY_LABEL: &str = "flowseal-identity-1:";

/// Whether a file holds a key or a poll's identity, and so must not be written over.
pub(crate) fn is_secret(file: &[u8]) -> bool {
    [LABEL, IDENTITY_LABEL].iter().any(|label| file.starts_with(label.as_bytes()))
}
