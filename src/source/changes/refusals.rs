//! The refusals that several readers of logs share.

use crate::error::{Error, printable, quoted};
use crate::source::encoding::Connector;

/// For a log that does not say what this column held before a change.
pub(crate) fn lacks_old_values(column: &str) -> Error {
    Error::input(format!(
        "the log lacks the old values of {}, so it can prove only which keys the table has; log whole rows, with ALTER \
         TABLE … REPLICA IDENTITY FULL in PostgreSQL or binlog_row_image=FULL in MySQL, and take a new snapshot. If \
         the query uses only the key, name that with --primary-key",
        quoted(column)
    ))
}

pub(super) fn several_tables(connector: Connector, [first, second]: [&str; 2]) -> String {
    format!(
        "the log has events of several tables, such as {} and {}; name one, as in --changes {}:{}",
        quoted(first),
        quoted(second),
        connector.name(),
        printable(first)
    )
}
