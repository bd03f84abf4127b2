//! Why a value does not fit its column, and what is done about it.

use super::kind::ColumnType;
use crate::error::quoted;

/// What to do with a number that its column cannot hold exactly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reading {
    /// A stream's value: refuse it.
    Exact,
    /// A value under `CAST`: round half away from zero.
    Rounded,
    /// A float under a `CAST` to an integer: round half to even.
    RoundedToEven,
    /// A value under a `CAST` of ClickHouse's: drop the further digits.
    Cut,
    /// A float beside an exact copy: its exact value if the column holds that, or else its shortest digits.
    Compared,
    /// A float that is only copied, as its text.
    Float,
    /// A JSON value that is only copied, as it is written.
    Json,
    /// A result's key: refuse it.
    Key,
    /// A result's aggregate: one too large to hold is kept as the largest, to be found wrong.
    Aggregate,
}

impl Reading {
    pub fn is_result(self) -> bool {
        matches!(self, Self::Key | Self::Aggregate)
    }

    pub fn rounds(self) -> bool {
        matches!(self, Self::Rounded | Self::RoundedToEven | Self::Cut)
    }
}

/// Why a value does not fit its column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Misfit {
    NotANumber,
    Abbreviated,
    Punctuated,
    TooPrecise,
    TooLarge,
    Float,
    NotAProtocol,
    NotABoolean,
    NotATime,
    AmbiguousDate,
    NotAnAddress,
    WrongPrefix,
    NotUtf8,
    TextTooLong,
    NotAUuid,
    /// These three would have changed the guess of the type.
    LeadingZero,
    SecondSpelling,
    NotNull,
    NullInDoubt,
    EscapeInDoubt,
}

impl Misfit {
    /// The cause and the remedy, for a message that has already named the place.
    pub fn explain(self, value: &[u8], column: &str, kind: ColumnType, reading: Reading) -> String {
        let in_result = reading.is_result();
        let retype = |cast: &str| match in_result {
            true => format!("the seal has this column as {kind}, so export it as that"),
            false => format!("correct the value, or give the type in the query: CAST({column} AS {cast})"),
        };
        let settle = || {
            let own = match kind {
                ColumnType::Integer => "BIGINT".into(),
                ColumnType::Address => "INET".into(),
                _ => kind.to_string().to_uppercase(),
            };
            format!("write CAST({column} AS TEXT) to keep such values apart, or CAST({column} AS {own})")
        };
        let cause = match self {
            Self::NotANumber if !in_result => format!(
                "is not a number; correct it, or read the column as text: CAST({column} AS TEXT), or for a mark of \
                 no value, CAST(nullif(CAST({column} AS TEXT), 'N/A') AS {})", if kind.scale() > Some(0) { kind.to_string() } else { "BIGINT".into() }
            ),
            Self::NotANumber => format!("is not a number; {}", retype("TEXT")),
            Self::Abbreviated => "is rounded to a unit; export plain numbers (for nfdump, add -N)".into(),
            Self::Punctuated => "has a thousands separator or a decimal comma that leaves doubt; give --decimal point or --decimal comma".into(),
            Self::TooPrecise => format!("has more digits after the point than {kind} holds; {}", retype("DECIMAL(38, 6)")),
            Self::TooLarge => format!("has more than 38 digits; {}", retype("TEXT")),
            Self::Float if in_result => {
                "is a float that names no one exact value; have the server CAST the column to BIGINT or DECIMAL".into()
            }
            Self::Float => format!("is a float; give its type in the query: CAST({column} AS DOUBLE), or CAST({column} AS DECIMAL(18, 2))"),
            Self::NotAProtocol => format!("is not a protocol number or a known name; {}", retype("TEXT")),
            Self::NotABoolean => format!("is not true or false; {}", retype("TEXT")),
            Self::NotATime => format!("is not a {kind} such as {}; {}", example(kind), retype("TEXT")),
            Self::AmbiguousDate => "is an ambiguous date; give --dates day-first or --dates month-first, or write it year first".into(),
Self::NotAUuid => format!("is not a UUID; {}", retype("TEXT")),
Self::LeadingZero => format!("has a zero in front, but the first rows were numbers; {}", settle()),
Self::SecondSpelling => format!("is spelt unlike other rows, so two different values could become one; {}", settle()),
Self::NotNull => format!("is an empty string or a word, and would become NULL because the first rows were {kind}; name the mark of NULL with --null, or {}", settle()),
Self::NullInDoubt => r"may be NULL or text; give --null '\N' if it is NULL, or --null '' if it is text".into(),
            Self::EscapeInDoubt => "may have escapes; give --tsv escaped if ClickHouse or PostgreSQL wrote it, and otherwise --tsv quoted".into(),
            Self::NotAnAddress => format!("is not an IP address; {}", retype("TEXT")),
            Self::WrongPrefix => format!("has a prefix length that does not match {kind}; {}", retype("TEXT")),
            Self::NotUtf8 => "is not UTF-8; name the file's encoding, as in --encoding windows-1252".into(),
            Self::TextTooLong => "is longer than the limit of 1 GiB; group by a digest of it".into(),
        };
        format!("{} {cause}", quoted(value))
    }
}

fn example(kind: ColumnType) -> &'static str {
    match kind {
        ColumnType::Date => "2026-01-31",
        ColumnType::Time => "10:00:00",
        _ => "2026-01-31T10:00:00Z",
    }
}
