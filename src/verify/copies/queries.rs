//! The SQL that each side's server is asked.

use crate::error::{Error, Result};
use crate::source::Input;

fn give(input: &mut Input, sql: Option<&str>, option: &str) -> Result<()> {
    let Some(sql) = sql else { return Ok(()) };
    if input.as_server().is_none() {
        return Err(Error::usage(format!("{option} is for a server, and {} is none; leave it out", input.name())));
    }
    input.settings.server_query = Some(sql.into());
    Ok(())
}

/// Gives each side its own SQL, if it has any. SQL that both sides share is refused where it would read one table
/// twice, or not the tables that their URLs name.
pub(super) fn assign(first: &mut Input, second: &mut Input, own: [Option<&str>; 2]) -> Result<()> {
    give(first, own[0], "--first-query")?;
    give(second, own[1], "--second-query")?;
    let (Some(ours), Some(theirs)) = (first.as_server(), second.as_server()) else { return Ok(()) };
    let is_shared = own == [None, None]
        && first.settings.server_query.is_some()
        && first.settings.server_query == second.settings.server_query;
    if is_shared && (ours.table() != theirs.table() || ours.name() == theirs.name()) {
        return Err(Error::usage(
            "--server-query would ask both sides for the same table; give each its own SQL with --first-query and \
             --second-query, or name its table with ?table=NAME",
        ));
    }
    Ok(())
}
