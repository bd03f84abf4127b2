//! Why a value does not fit its column, and what is done about it.

use super::declared::TextKind;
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
    /// A value of one of two copies: refuse it. There is no query, so options name its type.
    Compared,
    /// Text of one of two copies, whose source may store any bytes in it.
    AnyBytes,
    /// A number of one of two copies, as its text, since no type holds both NaN and exact numbers.
    AnyNumber,
    /// A nested value of one of two copies, as JSON that loses nothing of it.
    Whole,
    /// A structure of one of two copies. It is NULL or the text `{…}`, since its members are columns of their own.
    Presence,
    /// A float that is only copied, as its text.
    Float,
    /// A JSON value that is only copied, as it is written.
    Json,
    /// A value of unknown type that is only copied, as text. A list or a map is its JSON.
    Untyped,
    /// A list or a document that a query takes apart: a string is its text, and any other value its JSON.
    Nested,
    /// A result's key: refuse it.
    Key,
    /// A result's aggregate: one too large to hold is kept as the largest, to be found wrong.
    Aggregate,
}

impl Reading {
    /// What [`Presence`](Self::Presence) gives for a structure that is not NULL.
    pub const PRESENT: &[u8] = "{…}".as_bytes();

    /// Whether a plain value too is read as its JSON, so that a string has quotes.
    pub fn keeps_json(self) -> bool {
        matches!(self, Self::Json | Self::Whole)
    }

    pub fn is_of_copy(self) -> bool {
        matches!(self, Self::Compared | Self::AnyBytes | Self::AnyNumber | Self::Whole | Self::Presence)
    }

    pub fn is_result(self) -> bool {
        matches!(self, Self::Key | Self::Aggregate)
    }

    /// Whether a list or a map will do.
    pub fn takes_nested(self) -> bool {
        matches!(self, Self::Json | Self::Untyped | Self::Nested | Self::Whole | Self::Presence)
    }

    pub fn rounds(self) -> bool {
        matches!(self, Self::Rounded | Self::RoundedToEven | Self::Cut)
    }
}

/// Why a value does not fit its column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BadValue {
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
    TooDeep,
    NotJson,
    /// This and the next four would have changed the guess of the type.
    LeadingZero,
    MixedDecimals,
    NoFloat,
    SecondSpelling,
    NotNull,
    MixedQuotes,
    TooManySpellings,
    NullInDoubt,
    EscapeInDoubt,
    /// It ends in this byte, which its server passes over.
    Padded(u8),
}

impl BadValue {
    /// What a message says of a value that should have been a number.
    pub const NOT_A_NUMBER: &str = "is not a number";

    /// The cause and the remedy, for a message that has already named the place.
    pub fn explain(self, value: &[u8], column: &str, kind: ColumnType, reading: Reading) -> String {
        let remedy = self.remedy(column, kind, reading);
        format!("{} {}; {remedy}", quoted(value), self.cause(kind, reading))
    }

    fn cause(self, kind: ColumnType, reading: Reading) -> String {
        match self {
            Self::NotANumber => Self::NOT_A_NUMBER.into(),
            Self::Abbreviated => "is rounded to a unit".into(),
            Self::Punctuated => "has a thousands separator or a decimal comma that leaves doubt".into(),
            Self::TooPrecise => format!("has more digits after the point than {kind} holds"),
            Self::TooLarge => "has more than 38 digits".into(),
            Self::Float if reading.is_result() => "is a float that names no one exact value".into(),
            Self::Float => "is a float".into(),
            Self::NotAProtocol => "is not a protocol number or a known name".into(),
            Self::NotABoolean => "is not true or false".into(),
            Self::NotATime => format!("is not a {kind} such as {}", example(kind)),
            Self::AmbiguousDate => "is an ambiguous date".into(),
            Self::NotAUuid => "is not a UUID".into(),
            Self::NotJson => "is not JSON, which its copy is".into(),
            Self::TooDeep => "is nested over 128 deep".into(),
            Self::LeadingZero if reading == Reading::Compared => "has a zero in front, which a number loses".into(),
            Self::LeadingZero => "has a zero in front, but the first rows were numbers".into(),
            Self::MixedDecimals => "has its decimals unlike other rows, so the column may hold versions, of which \
                                    1.1 and 1.10 would become one"
                .into(),
            Self::NoFloat => "has more digits than a float keeps, but the first rows were floats".into(),
            Self::SecondSpelling => "is spelt unlike other rows, so two different values could become one".into(),
            Self::NotNull => {
                format!("is an empty string or a word, and would become NULL because the first rows were {kind}")
            }
            Self::MixedQuotes => "has quotes unlike other rows, so a string and a bare value could become one".into(),
            Self::TooManySpellings => {
                "is one value too many: a column that mixes spellings may have 1,048,576, so that \
                                       no two become one"
                    .into()
            }
            Self::NullInDoubt => "may be NULL or text".into(),
            Self::EscapeInDoubt => "may have escapes".into(),
            Self::Padded(_) => "is not the value that its server computes with".into(),
            Self::NotAnAddress => "is not an IP address".into(),
            Self::WrongPrefix => format!("has a prefix length that does not match {kind}"),
            Self::NotUtf8 => "is not UTF-8".into(),
            Self::TextTooLong => "is longer than the limit of 1 GiB".into(),
        }
    }

    fn remedy(self, column: &str, kind: ColumnType, reading: Reading) -> String {
        match self {
            Self::Abbreviated => "export plain numbers (for nfdump, add -N)".into(),
            Self::Punctuated => "give --decimal point or --decimal comma".into(),
            Self::AmbiguousDate => "give --dates day-first or --dates month-first, or write it year first".into(),
            Self::NullInDoubt => r"give --null '\N' if it is NULL, or --null '' if it is text".into(),
            Self::EscapeInDoubt => {
                "give --tsv escaped if ClickHouse or PostgreSQL wrote it, and otherwise --tsv quoted".into()
            }
            Self::Padded(byte) => TextKind::Padded(byte).remedy().into(),
            Self::NotUtf8 => "name the file's encoding, as in --encoding windows-1252".into(),
            Self::TextTooLong => "group by a digest of it".into(),
            _ if reading.is_of_copy() => self.remedy_in_a_copy(column),
            Self::Float if reading.is_result() => "have the server CAST the column to BIGINT or DECIMAL".into(),
            _ if reading.is_result() => format!("the seal has this column as {kind}, so export it as that"),
            _ => self.remedy_in_a_query(column, kind),
        }
    }

    fn remedy_in_a_copy(self, column: &str) -> String {
        match self {
            Self::LeadingZero | Self::MixedDecimals | Self::SecondSpelling | Self::TooManySpellings => {
                format!("give --as-text {column} to keep such values apart, or --as-numbers {column}")
            }
            _ => format!("correct the value, or give --as-text {column}"),
        }
    }

    fn remedy_in_a_query(self, column: &str, kind: ColumnType) -> String {
        let own = match kind {
            ColumnType::Integer => "BIGINT".into(),
            ColumnType::Address => "INET".into(),
            _ => kind.to_string(),
        };
        let settle = format!(
            "write CAST({column} AS TEXT) to keep such values apart, or CAST({column} AS {})",
            own.to_uppercase()
        );
        let retype = |cast: &str| format!("correct the value, or give the type in the query: CAST({column} AS {cast})");
        match self {
            Self::NotANumber => format!(
                "correct it, or read the column as text: CAST({column} AS TEXT), or for a mark of no value, \
                 CAST(nullif(CAST({column} AS TEXT), 'N/A') AS {})",
                if kind.scale() > Some(0) { &own } else { "BIGINT" }
            ),
            Self::Float => {
                format!("give its type in the query: CAST({column} AS DOUBLE), or CAST({column} AS DECIMAL(18, 2))")
            }
            Self::LeadingZero | Self::MixedDecimals | Self::NoFloat | Self::SecondSpelling | Self::TooManySpellings => {
                settle
            }
            Self::MixedQuotes => {
                format!("if they are the same to the server, write CAST({column} AS TEXT) in the query, or in --unique")
            }
            Self::NotNull => format!("name the mark of NULL with --null, or {settle}"),
            Self::TooPrecise => retype("DECIMAL(38, 6)"),
            _ => retype("TEXT"),
        }
    }
}

fn example(kind: ColumnType) -> &'static str {
    match kind {
        ColumnType::Date => "2026-01-31",
        ColumnType::Time => "10:00:00",
        _ => "2026-01-31T10:00:00Z",
    }
}
