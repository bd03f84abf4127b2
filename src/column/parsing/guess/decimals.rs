//! Telling versions from numbers by the digits after the point.
//!
//! A program that prints numbers either pads all of them to one length, or drops the zeros at the end and keeps at most
//! `.0`. A column that does neither, as with `1.1` beside `1.10`, may be text whose values a number would run together.

/// Some value has two or more decimals, and ends in 0.
const PADDED: u64 = 1 << 63;

/// What a set of numerals has after the point. Bit n says that one has a point and n decimals.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Decimals(pub u64);

impl Decimals {
    #[inline]
    pub(super) fn of(numeral: &[u8]) -> Self {
        let Some(point) = numeral.iter().position(|&byte| byte == b'.') else { return Self(0) };
        let count = numeral[point + 1..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        // No version has an exponent.
        if matches!(numeral.get(point + 1 + count), Some(b'e' | b'E')) {
            return Self(0);
        }
        let is_padded = count >= 2 && numeral[point + count] == b'0';
        Self(1 << count.min(62) | if is_padded { PADDED } else { 0 })
    }

    pub fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Whether one numeral is padded, and another has a point and a different number of decimals.
    pub fn are_mixed(self) -> bool {
        self.0 & PADDED != 0 && (self.0 & !PADDED).count_ones() > 1
    }
}

#[test]
fn only_padding_beside_another_length_is_mixed() {
    let are_mixed = |numerals: &str| {
        let each = numerals.split(' ').map(|numeral| Decimals::of(numeral.as_bytes()));
        each.fold(Decimals::default(), Decimals::with).are_mixed()
    };
    for numerals in ["1.1 1.10", "1.10 2.125", "3.00 4."] {
        assert!(are_mixed(numerals), "{numerals}");
    }
    for numerals in ["5.50 7.25", "5.0 7.25", "5.50 7 100", "1.1 1.12 1.123", "2.050E+01 1.00525E+03"] {
        assert!(!are_mixed(numerals), "{numerals}");
    }
}
