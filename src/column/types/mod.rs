//! The types of columns, and single values of each.

pub(super) mod bad_value;
pub(super) mod cell;
pub(super) mod collation;
pub(super) mod contents;
pub(super) mod declared;
pub(super) mod float;
pub(super) mod kind;
pub(super) mod number;
pub(super) mod odd_times;
pub(super) mod protocols;
pub(super) mod spelling;
pub(super) mod sql_type;
pub(super) mod time;
