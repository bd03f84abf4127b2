//! What the decoders import from the rest of flowseal. `Datum` and `Row` are as they are there. The rest only
//! describes columns and errors, and does not run for a record.

pub mod column {
    pub const MAX_SCALE: u8 = 38;
    pub const NANOS_PER_SECOND: i128 = 1_000_000_000;

    #[derive(Clone, Copy)]
    pub enum ColumnType {
        Boolean,
        Date,
        Decimal(u8),
        Double,
        Integer,
        Single,
        Text,
        Time,
        Timestamp,
        Uuid,
    }

    impl ColumnType {
        pub fn with_scale(scale: u8) -> Self {
            Self::Decimal(scale)
        }
    }

    #[derive(Clone, Copy)]
    pub enum NumberKind {
        Narrow,
        Wide,
        Decimal,
    }

    #[derive(Clone, Copy)]
    pub enum Datum<'a> {
        Null,
        Number(i128, ColumnType),
        Double(f64),
        Single(f32),
        Text(&'a [u8]),
        Bytes(&'a [u8]),
    }

    impl Datum<'_> {
        #[inline]
        pub fn integer(number: impl Into<i128>) -> Self {
            Self::Number(number.into(), ColumnType::Integer)
        }
    }

    /// A flow has no lists or maps.
    #[derive(Default)]
    pub struct JsonText;

    impl JsonText {
        pub fn open(&mut self, _: u8) {}

        pub fn close(&mut self, _: u8) {}

        pub fn key(&mut self, _: Datum) -> Option<()> {
            None
        }

        pub fn value(&mut self, _: Datum, _: ColumnType) -> Option<()> {
            None
        }

        pub fn datum(&self) -> Datum<'_> {
            Datum::Null
        }
    }

    #[derive(Clone)]
    pub enum Offer {
        Unknown,
        Unsupported(String),
    }

    #[derive(Clone)]
    pub struct Field {
        pub name: String,
        pub offer: Offer,
        pub number_kind: Option<NumberKind>,
    }

    impl Field {
        pub fn new(name: &str, offer: Offer) -> Self {
            Self { name: name.into(), offer, number_kind: None }
        }
    }
}

pub mod error {
    pub type Result<T> = std::result::Result<T, Error>;

    #[derive(Debug)]
    pub struct Error(String);

    impl Error {
        pub fn input(message: impl Into<String>) -> Self {
            Self(message.into())
        }

        pub fn limit(message: impl Into<String>) -> Self {
            Self(message.into())
        }

        pub fn usage(message: impl Into<String>) -> Self {
            Self(message.into())
        }
    }

    pub fn quoted(text: impl AsRef<[u8]>) -> String {
        String::from_utf8_lossy(text.as_ref()).into()
    }
}

pub mod columns {
    use super::column::{ColumnType, Datum, Field, Offer};

    pub const DEEPEST: usize = 32;
    pub const MOST_COLUMNS: usize = 10_000;

    pub trait Row {
        fn put(&mut self, column: usize, datum: Datum);

        fn wants_nested(&self, _column: usize) -> bool {
            false
        }
    }

    pub fn kind_of_bytes(_: &str) -> ColumnType {
        ColumnType::Text
    }

    pub fn declared(name: &str, _: ColumnType) -> Field {
        Field::new(name, Offer::Unknown)
    }

    pub fn of_bytes(name: &str) -> Field {
        Field::new(name, Offer::Unknown)
    }
}
