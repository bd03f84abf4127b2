//! Knowing the end of a Debezium event by its likeness to an earlier one's.
//!
//! Most of an event follows its two rows, and differs from the last only in some digits and in the letter of `op`. Text
//! that is alike in that way has the same members at the same places, so it is compared and not parsed.

use wide::u8x16;

use crate::source::text::Span;

const MOST_ENDINGS: usize = 8;
/// Once so many events in a row were like none, only one in so many more is kept.
const PATIENCE: u32 = 32;

/// Sixteen bytes, each of which must be at least `least`, and at most `slack` above that.
#[derive(Clone)]
struct Block {
    at: usize,
    least: u8x16,
    slack: u8x16,
}

#[derive(Clone)]
pub(super) struct Ending<const PARTS: usize> {
    pub length: usize,
    /// The last one overlaps the one before.
    blocks: Vec<Block>,
    /// Counted from its start.
    pub parts: [Span; PARTS],
}

impl<const PARTS: usize> Ending<PARTS> {
    /// `letter` is where any small letter may stand.
    fn new(text: &[u8], letter: usize, parts: [Span; PARTS]) -> Option<Self> {
        // Other digits in an escape could spell another member's name.
        if text.windows(2).any(|pair| pair == br"\u") {
            return None;
        }
        let range_at = |at: usize| match text[at] {
            b'0'..=b'9' => [b'0', 9],
            b'a'..=b'z' if at == letter => [b'a', 25],
            byte => [byte, 0],
        };
        let block_at = |at: usize| {
            let [least, slack] = [0, 1].map(|end| u8x16::new(std::array::from_fn(|nth| range_at(at + nth)[end])));
            Block { at, least, slack }
        };
        let last = text.len().checked_sub(16)?;
        Some(Self { length: text.len(), blocks: (0..last).step_by(16).chain([last]).map(block_at).collect(), parts })
    }

    #[inline]
    fn begins(&self, text: &[u8]) -> bool {
        let Some(text) = text.get(..self.length) else { return false };
        let mut excess = u8x16::splat(0);
        for Block { at, least, slack } in &self.blocks {
            let Some(&bytes) = text.get(*at..).and_then(<[u8]>::first_chunk) else { return false };
            excess |= (u8x16::new(bytes) - *least).saturating_sub(*slack);
        }
        excess == u8x16::splat(0)
    }
}

#[derive(Clone, Default)]
pub(super) struct Endings<const PARTS: usize> {
    /// The one that was found last is the first.
    known: Vec<Ending<PARTS>>,
    misses: u32,
}

impl<const PARTS: usize> Endings<PARTS> {
    /// Whether it is worth looking for one.
    pub fn are_promising(&self) -> bool {
        !self.known.is_empty() && (self.misses < PATIENCE || self.misses.is_multiple_of(PATIENCE))
    }

    /// The one that `text` begins like.
    #[inline]
    pub fn find(&mut self, text: &[u8]) -> Option<&Ending<PARTS>> {
        let at = self.known.iter().position(|ending| ending.begins(text))?;
        if at > 0 {
            self.known[..=at].rotate_right(1);
        }
        self.misses = 0;
        self.known.first()
    }

    /// Takes an ending that had to be parsed. Its parts are counted from its start.
    pub fn learn(&mut self, text: &[u8], letter: usize, parts: [Span; PARTS]) {
        self.misses = self.misses.wrapping_add(1);
        if (self.misses < PATIENCE || self.misses.is_multiple_of(PATIENCE))
            && let Some(ending) = Ending::new(text, letter, parts)
        {
            self.known.truncate(MOST_ENDINGS - 1);
            self.known.insert(0, ending);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_digits_and_the_one_letter_may_differ() {
        let text = br#","source":{"lsn":1905,"db":"a"},"op":"c"}"#;
        let letter = text.len() - 3;
        let ending = Ending::new(text, letter, []).unwrap();
        for at in 0..text.len() {
            for byte in 0..=u8::MAX {
                let mut other = *text;
                other[at] = byte;
                let is_alike = byte == text[at]
                    || (byte.is_ascii_digit() && text[at].is_ascii_digit())
                    || (byte.is_ascii_lowercase() && at == letter);
                assert_eq!(ending.begins(&other), is_alike, "{byte} at {at}");
            }
        }
        assert!(!ending.begins(&text[..text.len() - 1]));
        assert!(Ending::new(br#","source":null,"\u0061p":"c"}"#, 0, []).is_none());
    }
}
