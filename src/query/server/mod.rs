//! The SQL that a server is sent.

pub(super) mod hidden_sql;
pub(super) mod sql;
