//! Typed columns of rows, their text forms, and the encoding of keys as limbs.

mod digest;
mod events;
mod footprint;
mod forms;
mod input;
mod key_form;
mod names;
mod parsing;
mod rows;
mod storage;
mod table;
mod tally;
mod time_range;
mod types;
mod value;

pub(crate) use digest::{PARTITIONS, SPREAD, digest};
pub(crate) use events::{ColumnSet, DeletedValues, Event, Events, Operation, Presence, columns_in_use};
pub(crate) use footprint::Footprint;
pub(crate) use forms::{ColumnForms, Forms};
pub(crate) use input::datum::{Datum, needs_hex};
pub(crate) use input::fields::{Fields, read_fields};
pub(crate) use input::json_text::JsonText;
pub(crate) use input::schema::{Field, Offer, Quirk, Request, Typing};
pub(crate) use key_form::Form;
pub(crate) use names::{NameIndex, find_name, plain_name, same_name};
pub(crate) use parsing::conventions::{Conventions, NullMark, has_only_escapes, is_null_word};
pub(crate) use parsing::guess::{Decimals, Guess, Marking, Rule, is_code, is_like_literal};
pub(crate) use parsing::notation::Notation;
pub(crate) use parsing::parse::{parse_cell, parse_odd_time, parse_subnet, parse_uuid, prefix_mask};
pub(crate) use parsing::parse_fast::digits;
pub(crate) use rows::{Batch, Change, Key, Origin, Rows, Selection, Slot, Tuples};
pub use storage::arrays::Values;
#[cfg(feature = "gpu")]
pub(crate) use storage::fixed::Extent;
pub(crate) use storage::fixed::FixedTaker;
#[cfg(any(feature = "arrow", feature = "gpu"))]
pub(crate) use storage::fixed::{FixedArray, FixedKind};
pub(crate) use storage::hashing::hash_rows;
pub(crate) use storage::planes::{Column, HEAD_BYTES, LOW, MARK, NEGATIVE, NULL, NUMBER_PLANES, PLANES, limbs_of};
pub(crate) use storage::words::{BLOCK, blocks};
pub use table::Table;
pub(crate) use tally::Tally;
pub use time_range::TimeRange;
pub(crate) use types::bad_value::{BadValue, Reading};
pub(crate) use types::cell::{Cell, IPV4_MAPPED};
pub use types::collation::Collation;
pub(crate) use types::collation::Collator;
pub(crate) use types::contents::{Contents, NestingFormat, Syntax, ValueType};
pub(crate) use types::declared::TextKind;
pub use types::float::Float;
pub(crate) use types::float::{code_of, float_of};
pub use types::kind::ColumnType;
pub(crate) use types::kind::MAX_SCALE;
pub(crate) use types::number::{plain_spelling, power_of_ten, read_float, rescale};
#[cfg(feature = "arrow")]
pub(crate) use types::odd_times::INFINITE_DAY;
pub(crate) use types::protocols::protocol_name;
pub(crate) use types::spelling::{render, write_cell};
pub(crate) use types::sql_type::{Clock, SqlType, Width, ZoneName, is_utc};
pub(crate) use types::time::{
    EPOCH, NANOS_PER_DAY, NANOS_PER_SECOND, is_instant, nanos_of, now, parse_duration, spell_duration,
};
pub use types::time::{duration, instant};
pub use value::Value;
