//! The forms in which a connector may have written a value that the table has in another.
//!
//! A value fits some forms, and a column fits those that all of its values do. So the parts of a log may be looked at
//! in any order, and one value that is plainly a word clears its column.

/// A set of forms. Its bits are stored in seals.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Forms {
    pub bits: u64,
}

impl Forms {
    pub const NONE: Self = Self { bits: 0 };
    /// What a column fits before its first value.
    pub const ALL: Self = Self { bits: u64::MAX };

    /// Bytes, or a decimal's digits.
    pub const BASE_64: Self = Self { bits: 1 };
    /// A number in a string.
    pub const DECIMAL: Self = Self { bits: 1 << 1 };
    /// An interval as Debezium spells it, such as `P0Y0M3DT0H0M0S`.
    pub const ISO_INTERVAL: Self = Self { bits: 1 << 2 };
    /// An interval that a schema has declared, and that is sealed as PostgreSQL spells it.
    pub const DECLARED_INTERVAL: Self = Self { bits: 1 << 3 };
    /// An integer, which may count days or parts of a second.
    pub const COUNT: Self = Self { bits: 1 << 4 };
    /// One below 1,000. A column of dates or times with only such values would lie close around their origin.
    pub const SMALL_COUNT: Self = Self { bits: 1 << 5 };
    /// A time of day in UTC, such as `10:00:00Z`, which the table has with its own offset.
    pub const ZONED_TIME: Self = Self { bits: 1 << 6 };
    /// A decimal in its fewest digits.
    const SHORTEST: Self = Self { bits: 1 << 7 };
    /// A decimal without a point. Each higher bit is for one more digit after it.
    pub const WHOLE: Self = Self { bits: 1 << 8 };
    /// Under any one of these, a number has just one spelling.
    pub const SPELLINGS: Self = Self { bits: u64::MAX << 7 };

    /// The times that a log has as text, and a table spells otherwise.
    pub const SPELT_TIMES: Self = Self::ISO_INTERVAL.or(Self::DECLARED_INTERVAL).or(Self::ZONED_TIME);
    /// A table orders such values otherwise than their texts.
    pub const WITH_OWN_ORDER: Self = Self::SPELT_TIMES.or(Self::DECIMAL);

    pub const fn or(self, other: Self) -> Self {
        Self { bits: self.bits | other.bits }
    }

    pub const fn and(self, other: Self) -> Self {
        Self { bits: self.bits & other.bits }
    }

    pub fn has_any(self, other: Self) -> bool {
        self.bits & other.bits != 0
    }

    /// Those of a number's text. Zeros in front mark a code, which is no number.
    #[inline]
    pub fn of_numeral(text: &[u8]) -> Self {
        let unsigned = text.strip_prefix(b"-").unwrap_or(text);
        let digits_in = |part: &[u8]| part.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let (whole, rest) = unsigned.split_at(digits_in(unsigned));
        match (whole, rest) {
            ([], b"NAN" | b"POSITIVE_INFINITY" | b"NEGATIVE_INFINITY") => Self::DECIMAL,
            ([] | [b'0', _, ..], _) => Self::NONE,
            (_, []) => Self::DECIMAL.or(Self::WHOLE).or(Self::SHORTEST),
            (_, [b'.', fraction @ ..]) if !fraction.is_empty() && digits_in(fraction) == fraction.len() => {
                let scale = Self { bits: Self::WHOLE.bits << fraction.len().min(63) };
                let shortest = if fraction.ends_with(b"0") { Self::NONE } else { Self::SHORTEST };
                Self::DECIMAL.or(scale).or(shortest)
            }
            _ if rest.windows(2).any(|pair| pair == b"E-" || pair == b"E+") => Self::DECIMAL,
            _ => Self::NONE,
        }
    }

    /// Those of a text that has the shape of Debezium's intervals or its times with a zone. Both always have every part.
    pub fn of_temporal(text: &[u8]) -> Self {
        let marks = text.iter().filter(|byte| !matches!(byte, b'0'..=b'9' | b'-' | b'.'));
        if marks.clone().eq(b"PYMDTHMS") {
            Self::ISO_INTERVAL
        } else if marks.eq(b"::Z") {
            Self::ZONED_TIME
        } else {
            Self::NONE
        }
    }

    /// What a column of this form may be in the table, and how to settle that. It follows the word "but".
    pub fn doubt(self, column: &str) -> String {
        let name = crate::error::quoted(column);
        if self.has_any(Self::BASE_64) {
            format!(
                "the log has no schema, and its {name} may hold decimals or bytes in base 64, which were taken for \
                 text; leave it out of the query, or set Debezium's schemas.enable=true"
            )
        } else if self.has_any(Self::DECIMAL) {
            format!(
                "the log's {name} may hold decimals as strings, which were taken for text; give its type in the \
                 query, as in CAST({column} AS DECIMAL(18, 2)) or CAST({column} AS TEXT)"
            )
        } else if self.has_any(Self::ISO_INTERVAL) {
            format!(
                "the log's {name} may hold intervals in ISO 8601, which were taken for text; leave it out of the \
                 query, or give the log as JSON with its schema (schemas.enable=true)"
            )
        } else if self.has_any(Self::ZONED_TIME) {
            format!(
                "the log's {name} may hold times with a zone, which Debezium writes in UTC without their own offsets; \
                 leave it out of the query"
            )
        } else if self.has_any(Self::DECLARED_INTERVAL) {
            format!(
                "the log's {name} holds intervals, which were sealed as PostgreSQL spells them and have other \
                 spellings too; leave it out of the query"
            )
        } else {
            format!(
                "the log's {name} may hold dates, times or intervals as numbers, which were taken for integers; set \
                 Debezium's schemas.enable=true and interval.handling.mode=string, or if they are integers write \
                 CAST({column} AS BIGINT) in its place"
            )
        }
    }
}

/// The forms that each column in use has fitted so far.
#[derive(Clone, Default)]
pub(crate) struct ColumnForms {
    /// Those that are left out at the end have had no value.
    pub columns: Vec<Forms>,
}

impl ColumnForms {
    pub fn narrow(&mut self, column: usize, forms: Forms) {
        if self.columns.len() <= column {
            self.columns.resize(column + 1, Forms::ALL);
        }
        self.columns[column] = self.columns[column].and(forms);
    }

    pub fn add(&mut self, other: &Self) {
        for (column, &forms) in other.columns.iter().enumerate() {
            self.narrow(column, forms);
        }
    }

    /// A column without values fits none.
    pub fn of(&self, column: usize) -> Forms {
        self.columns.get(column).copied().filter(|&forms| forms != Forms::ALL).unwrap_or(Forms::NONE)
    }
}
