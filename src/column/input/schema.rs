//! The columns that an input offers, and those that a pass asks for.

use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::column::parsing::conventions::Conventions;
use crate::column::parsing::guess::{Guess, Marking, Rule};
use crate::column::storage::planes::Column;
use crate::column::types::bad_value::{BadValue, Reading};
use crate::column::types::contents::{Contents, NestingFormat};
use crate::column::types::declared::TextKind;
use crate::column::types::kind::ColumnType;
use crate::column::types::sql_type::SqlType;
use crate::error::Error;

/// A column that an input offers.
#[derive(Clone, Debug)]
pub(crate) struct Field {
    pub name: String,
    pub offer: Offer,
    pub quirk: Option<Quirk>,
    pub typing: Typing,
    pub text_kind: TextKind,
    pub sql_type: SqlType,
    /// What it holds, if that is declared and has no type of its own.
    pub contents: Option<Arc<Contents>>,
    /// That of its file, if the file could have had a nested value in its place.
    pub nesting_format: Option<NestingFormat>,
    pub conventions: Conventions,
    /// Whether its first values are addresses, numbers or days in more than one style.
    pub mixes_styles: bool,
    /// Whether its first values are JSON's numbers or booleans, some bare and some as strings.
    pub mixes_quotes: bool,
    /// Where its first values are days or instants but for such as `infinity`, the type as which a copy reads them.
    pub odd_times: Option<ColumnType>,
    /// Whether its first values are numbers but for such as `NaN`.
    pub has_odd_numbers: bool,
    /// The largest magnitude that its statistics or its first values show; 0 if that is unknown.
    pub reach: f64,
    /// For a column of lists: the item under an empty name, and then its members, as in `.price`.
    pub items: Vec<Field>,
    /// How an Arrow or Parquet file stores it.
    #[cfg(feature = "arrow")]
    pub stored_as: Option<arrow_schema::FieldRef>,
}

/// Where a column's type comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Typing {
    Declared,
    /// It is declared as text, and may hold only addresses.
    DeclaredText,
    /// From values that the file marks as strings, for want of other types.
    Strings,
    Guessed,
}

impl Field {
    pub fn new(name: impl Into<String>, offer: Offer) -> Self {
        Self {
            name: name.into(),
            offer,
            quirk: None,
            typing: Typing::Declared,
            text_kind: TextKind::Plain,
            sql_type: SqlType::Unknown,
            contents: None,
            nesting_format: None,
            conventions: Conventions::default(),
            mixes_styles: false,
            mixes_quotes: false,
            odd_times: None,
            has_odd_numbers: false,
            reach: 0.0,
            items: Vec::new(),
            #[cfg(feature = "arrow")]
            stored_as: None,
        }
    }

    /// What holds its values to a rule.
    pub fn guess(&self, rule: Rule) -> Arc<Guess> {
        let guess = Guess::under(rule);
        let tells_apart = matches!(rule, Rule::Key | Rule::Number);
        Arc::new(if tells_apart { guess.remembering(self.mixes_styles, self.mixes_quotes) } else { guess })
    }

    /// What holds the values of a column that is compared with its copy, which may declare the type.
    pub fn guess_beside(&self, copy: &Self) -> Arc<Guess> {
        let has_declared_type = self.is_guessed() && copy.typing == Typing::Declared;
        self.guess(if has_declared_type { Rule::Number } else { Rule::Key })
    }

    pub fn is_guessed(&self) -> bool {
        matches!(self.typing, Typing::Guessed | Typing::Strings)
    }

    /// How its values compare. DuckDB does not mark an enum in Arrow, but gives it short codes without a sign.
    #[cfg_attr(not(feature = "arrow"), expect(unused_variables))]
    pub fn compares_as(&self, is_from_duckdb: bool) -> TextKind {
        #[cfg(feature = "arrow")]
        if let Some(stored) = &self.stored_as
            && let arrow_schema::DataType::Dictionary(codes, _) = stored.data_type()
            && self.typing == Typing::DeclaredText
        {
            let has_short_codes = matches!(**codes, arrow_schema::DataType::UInt8 | arrow_schema::DataType::UInt16);
            if stored.dict_is_ordered() == Some(true) || (is_from_duckdb && has_short_codes) {
                return TextKind::Ranked;
            }
        }
        if self.typing == Typing::DeclaredText && self.offer == Offer::Convertible(ColumnType::Address) {
            return TextKind::Addresses;
        }
        self.text_kind
    }
}

/// What a column's type leaves unsaid.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Quirk {
    /// It may be a code that only looks like its type, as `+4912` does, so it is copied as text.
    Respelt,
    /// These two spellings are one value.
    Merged(String, String),
    /// Text, but read as this type where the query needs one like it.
    Also(ColumnType),
    /// Floats that are stored as such, and whether the first are all whole.
    Binary { is_whole: bool, kind: ColumnType },
    /// A structure, whose members are columns of their own.
    Parent,
}

/// How an input's column can be read.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Offer {
    /// Only as this type.
    Fixed(ColumnType),
    /// As this type, or as another that a `CAST` names.
    Convertible(ColumnType),
    /// Every value seen is NULL, so the query decides.
    Unknown,
    /// As a float, or through a `CAST` to a decimal.
    Float,
    /// Not at all; this describes the type.
    Unsupported(String),
}

/// A column that a reader must fill.
#[derive(Clone, Debug)]
pub(crate) struct Request {
    /// Names that it may go by, best first.
    pub names: Vec<String>,
    pub kind: ColumnType,
    pub reading: Reading,
    /// Of the first input's column, unless the query or the seal gives the type.
    pub typing: Option<Typing>,
    /// Where the type is a guess, and values that it would make one must stay apart.
    pub guess: Option<Arc<Guess>>,
    /// Whether a value that does not fit is a fault only if its row is used.
    pub is_lenient: bool,
    /// Whether it is read only to see if another engine would differ, so that no value of it is a fault.
    pub is_for_rival: bool,
    /// Whether a query may leave its value unused in some rows.
    pub is_conditional: bool,
    /// Rows with a value outside this are of no use, so a reader may give NULL for them in every column but those of
    /// the clock.
    pub range: Option<RangeInclusive<i128>>,
    /// Whether it is of a result that cannot have more than one row.
    pub is_of_one_row: bool,
    /// Whether a seal takes its rows' times from it.
    pub is_clock: bool,
    /// Those of the file that is being read.
    pub conventions: Conventions,
    /// How to store it in an Arrow or Parquet file, in place of the usual way.
    #[cfg(feature = "arrow")]
    pub stored_as: Option<arrow_schema::FieldRef>,
}

impl Request {
    pub fn new(names: Vec<String>, kind: ColumnType, reading: Reading) -> Self {
        Self {
            names,
            kind,
            reading,
            typing: None,
            guess: None,
            is_lenient: false,
            is_for_rival: false,
            is_conditional: false,
            range: None,
            is_of_one_row: false,
            is_clock: false,
            conventions: Conventions::default(),
            #[cfg(feature = "arrow")]
            stored_as: None,
        }
    }

    /// Sets a row from its text, or marks it as failed.
    #[inline]
    pub fn set_from_text(&self, column: &mut Column, row: usize, text: &[u8], marking: Marking) {
        match self.conventions.read(text, marking, (self.kind, self.reading), self.guess.as_deref()) {
            Ok(cell) => column.set(row, &cell),
            Err(bad_value) => self.refuse(column, row, text, bad_value),
        }
    }

    #[cold]
    pub fn refuse(&self, column: &mut Column, row: usize, text: &[u8], bad_value: BadValue) {
        column.fail(row, Error::input(bad_value.explain(text, self.name(), self.kind, self.reading)));
    }

    pub fn name(&self) -> &str {
        &self.names[0]
    }

    /// Has integers stored in 38 digits, and not in 64 bits.
    #[cfg_attr(not(feature = "arrow"), expect(unused_mut))]
    pub fn widened(mut self) -> Self {
        #[cfg(feature = "arrow")]
        if self.kind == ColumnType::Integer {
            self.stored_as =
                Some(Arc::new(arrow_schema::Field::new(self.name(), arrow_schema::DataType::Decimal128(38, 0), true)));
        }
        self
    }

    pub fn is_aggregate(&self) -> bool {
        self.reading == Reading::Aggregate
    }
}
