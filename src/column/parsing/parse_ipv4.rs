//! Dotted IPv4 addresses, read many at a time.
//!
//! An address's first eight bytes hold its first two octets, and its last eight the other two. With
//! those from each row, the rest is the same arithmetic for all, which vectorises.

use crate::column::{Column, LOW};
use crate::simd::Backend;

const ROWS: usize = 64;

/// XORed onto text, this leaves each digit's value.
const ZEROS: u32 = 0x3030_3030;
const DOT: u32 = (b'.' ^ b'0') as u32;

/// The first and the last eight bytes. The shortest address has seven, and is padded.
#[inline(always)]
fn ends(text: &[u8]) -> [u32; 4] {
    let (front, back) = match (text.first_chunk(), text.last_chunk(), text) {
        (Some(&front), Some(&back), _) => (u64::from_le_bytes(front), u64::from_le_bytes(back)),
        (.., &[a, b, c, d, e, f, g]) => {
            let front = u64::from_le_bytes([a, b, c, d, e, f, g, 0]);
            (front, front << 8)
        }
        _ => (0, 0),
    };
    [front as u32, (front >> 32) as u32, back as u32, (back >> 32) as u32]
}

/// Faults are bits and not comparisons, which would have to go through the slower mask registers.
#[derive(Clone, Copy)]
struct Octet {
    value: u32,
    /// The bits of its word that its digits leave over: 8, 16 or 24.
    spare: u32,
    faults: u32,
}

impl Octet {
    /// `digits` has the units in its top byte. The lowest bytes of `leading` and `dot` count.
    #[inline(always)]
    fn new(digits: u32, spare: u32, leading: u32, dot: u32) -> Self {
        let value = (digits >> 8 & 0xff) * 100 + (digits >> 16 & 0xff) * 10 + (digits >> 24);
        let not_digits = (digits | digits.wrapping_add(0x7676_7676)) & 0x8080_8080;
        // Some programs read a leading zero as octal.
        let leading_zero = ((leading & 0xff).wrapping_sub(1) & spare.wrapping_sub(24)) >> 31;
        Self { value, spare, faults: not_digits | leading_zero | value >> 8 | (dot ^ DOT) & 0xff }
    }

    /// From the second and the third byte inward. A dot has the bit of 16, and no digit does.
    #[inline(always)]
    fn spare(second: u32, third: u32) -> u32 {
        8 + (second >> 1 & 8) + ((second | third) >> 1 & 8)
    }

    #[inline(always)]
    fn first_of(word: u32) -> Self {
        let spare = Self::spare(word >> 8, word >> 16);
        Self::new(word << spare, spare, word, word >> (32 - spare))
    }

    #[inline(always)]
    fn last_of(word: u32) -> Self {
        let spare = Self::spare(word >> 16, word >> 8);
        Self::new(word >> spare << spare, spare, word >> spare, word >> (spare - 8))
    }
}

/// The address, and zero if the text is exactly that.
#[inline(always)]
fn address([first, second, third, last]: [u32; 4], length: u32) -> (u32, u32) {
    let a = Octet::first_of(first);
    let d = Octet::last_of(last);
    let b = Octet::first_of(first >> 8 >> (32 - a.spare) | second << (a.spare - 8));
    let c = Octet::last_of(last << 8 << (32 - d.spare) | third >> (d.spare - 8));
    // The middle dot is met from both sides, so every byte has been checked if the lengths agree.
    let covered = 19 - (a.spare + b.spare + c.spare + d.spare) / 8;
    let faults = a.faults | b.faults | c.faults | d.faults | covered ^ length;
    (a.value << 24 | b.value << 16 | c.value << 8 | d.value, faults)
}

/// One alone, for formats that are read a row at a time.
#[inline]
pub(in crate::column) fn read_address(text: &[u8]) -> Option<u32> {
    let (limb, faults) = address(ends(text).map(|word| word ^ ZEROS), text.len().min(16) as u32);
    if faults == 0 { Some(limb) } else { None }
}

struct Block {
    ends: [[u32; ROWS]; 4],
    lengths: [u32; ROWS],
    limbs: [u32; ROWS],
    faults: [u32; ROWS],
}

impl Block {
    /// Whether any row has a fault.
    #[inline(always)]
    fn read(&mut self) -> bool {
        let mut any = 0;
        for row in 0..ROWS {
            let word = |index: usize| self.ends[index][row] ^ ZEROS;
            let (limb, faults) = address([word(0), word(1), word(2), word(3)], self.lengths[row]);
            self.limbs[row] = if faults == 0 { limb } else { 0 };
            self.faults[row] = faults;
            any |= faults;
        }
        any != 0
    }
}

/// Reads a text for each row of `column`, which holds zeros; `careful` takes those that are not plain IPv4.
#[inline(always)]
pub(super) fn read_addresses<'a>(
    backend: Backend,
    column: &mut Column,
    mut texts: impl Iterator<Item = &'a [u8]>,
    mut careful: impl FnMut(&mut Column, usize),
) {
    let rows = column.len();
    let mut block = Block { ends: [[0; ROWS]; 4], lengths: [0; ROWS], limbs: [0; ROWS], faults: [0; ROWS] };
    for start in (0..rows).step_by(ROWS) {
        let count = ROWS.min(rows - start);
        for (row, text) in (0..count).zip(&mut texts) {
            [block.ends[0][row], block.ends[1][row], block.ends[2][row], block.ends[3][row]] = ends(text);
            block.lengths[row] = text.len().min(16) as u32;
        }
        let has_faults = backend.vectorised(
            #[inline(always)]
            || block.read(),
        );
        column.plane_mut(LOW)[start..][..count].copy_from_slice(&block.limbs[..count]);
        if has_faults {
            (0..count).filter(|&row| block.faults[row] != 0).for_each(|row| careful(column, start + row));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use rand::seq::IndexedRandom;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::column::ColumnType;

    #[test]
    fn exactly_what_the_standard_library_accepts_is_read() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let texts = Vec::from_iter((0..100_001).map(|round| {
            let limits = [(); 4].map(|()| *[10, 100, 270].choose(&mut rng).unwrap());
            let octets = limits.map(|limit| rng.random_range(0..limit).to_string());
            let mut text = octets.join(".").into_bytes();
            for _ in 0..round % 4 {
                let (at, byte) =
                    (rng.random_range(0..=text.len()), *b"0012359...:/ \0\xb0\xff".choose(&mut rng).unwrap());
                text.splice(at..text.len().min(at + rng.random_range(0..3)), rng.random_bool(0.7).then_some(byte));
            }
            text
        }));
        let (mut column, mut declined) = (Column::new(ColumnType::Address), vec![false; texts.len()]);
        column.reset(texts.len());
        let decline = |_: &mut Column, row: usize| declined[row] = true;
        read_addresses(Backend::best(), &mut column, texts.iter().map(|text| &text[..]), decline);
        for (row, text) in texts.iter().enumerate() {
            let expected = String::from_utf8_lossy(text).parse().ok().map(Ipv4Addr::to_bits);
            assert_eq!(read_address(text), expected);
            let found = (declined[row], column.limb(LOW, row));
            assert_eq!(found, (expected.is_none(), expected.unwrap_or(0)), "{}", text.escape_ascii());
        }
    }
}
