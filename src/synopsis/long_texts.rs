//! What a table of cells gives back of a text that is longer than a key's planes.
//!
//! The planes hold a text's length and its head, which is its first 64 bytes. Cells also sum the *digest* of its tail,
//! and as many pieces of that tail as were asked for. A digest is what the tail adds to the key's placing form, so two
//! different tails of one length have the same digest with a chance of 2^-61.

use std::fmt;

use super::cells::Word;
use crate::column::{Cell, Form, HEAD_BYTES};
use crate::field::Fp;

/// The whole bytes that fit an element of the field.
pub(super) const PIECE_BYTES: usize = 7;

/// How much of each text a seal recovers. One that recovers less comes first in their order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Recovery {
    /// The head, and one digest for all the tails of a key together. Formats 1 and 2 have this.
    #[default]
    Heads,
    /// So many bytes, which are no fewer than the head's, and a digest for each column.
    Bytes(usize),
}

impl Recovery {
    pub const MOST_BYTES: usize = 1 << 16;

    pub fn bytes(self) -> usize {
        match self {
            Self::Heads => HEAD_BYTES,
            Self::Bytes(bytes) => bytes.clamp(HEAD_BYTES, Self::MOST_BYTES),
        }
    }

    /// The pieces that are kept of a text of this length.
    pub(super) fn pieces_of(self, length: usize) -> usize {
        length.min(self.bytes()).saturating_sub(HEAD_BYTES).div_ceil(PIECE_BYTES)
    }

    /// The most words that a cell has for the tail of one column.
    pub(super) fn words(self) -> usize {
        if self == Self::Heads { 0 } else { 1 + self.pieces_of(usize::MAX) }
    }

    pub(super) fn keeps(self, word: Word) -> bool {
        match word {
            Word::Digest(_) => self != Self::Heads,
            Word::Piece(_, piece) => usize::from(piece) < self.pieces_of(usize::MAX),
            _ => true,
        }
    }

    /// Each text of a whole key that has a tail, as it would be known if it were cut.
    pub fn cuts_of(self, key: &[Cell], placing: &mut Form) -> Vec<Cut> {
        let mut cuts = Vec::new();
        for (column, cell) in key.iter().enumerate() {
            if let Cell::Text(text) = cell
                && text.len() > HEAD_BYTES
            {
                let digest = Digest(placing.tail_term(column, &text[HEAD_BYTES..]).get());
                cuts.push(Cut { column, length: text.len(), digest });
            }
        }
        if self == Self::Heads {
            let joint = Digest::of(cuts.iter().map(|cut| Fp::new(cut.digest.0)).sum());
            for cut in cuts.iter_mut() {
                cut.digest = joint;
            }
        }
        cuts
    }
}

/// One of a tail's pieces, as a number. It is 0 past the tail's end.
#[inline]
pub(super) fn piece_of(tail: &[u8], piece: usize) -> u64 {
    let bytes = tail.chunks(PIECE_BYTES).nth(piece).unwrap_or_default();
    bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// It would tell of the seal's secrets, so it can only be compared.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Digest(u64);

impl Digest {
    pub(super) fn of(term: Fp) -> Self {
        Self(term.get())
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Digest")
    }
}

/// A text of which a recovered key has only the start. Two texts are equal if this and their heads are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Cut {
    /// Its position in the key.
    pub column: usize,
    /// The bytes of the whole text.
    pub length: usize,
    pub digest: Digest,
}
