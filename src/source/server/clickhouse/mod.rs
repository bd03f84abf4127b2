//! ClickHouse, over HTTP.

mod body;
mod connection;
mod profile;
mod types;

use self::connection::{Answer, Connection};
use self::profile::Profile;
use self::types::declared;
use super::reply::{Engine, Patience, Question, Reply};
use crate::column::ColumnType;
use crate::error::{Error, Result, quoted};
use crate::query::Dialect;
use crate::source::columns::Declared;
use crate::source::net::Location;
use crate::source::text::is_utc;

/// Whether a type is that of times in another zone than UTC. One that names no zone has the server's.
fn is_local_time(type_name: &str, server_zone: &str) -> bool {
    let zone = type_name.split('\'').nth(1).unwrap_or(server_zone);
    matches!(declared(type_name), Declared::Exact(ColumnType::Timestamp, _)) && !is_utc(zone)
}

pub(super) fn ask(at: &Location, patience: &Patience, question: Question) -> Result<Reply> {
    let mut connection = Connection::new(at, patience)?;
    let profile = Profile::read(&connection, at)?;
    connection.settings = profile.changes();

    let mut describe = |sql: &str| Ok(connection.post(&format!("{sql} LIMIT 0"))?.names);
    let sql = question(Dialect::ClickHouse, &mut describe)?;
    let Answer { names, types, rows } = connection.post(&sql)?;
    if !profile.prints_offsets()
        && let Some(column) = types.iter().position(|name| is_local_time(name, profile.zone()))
    {
        return Err(Error::input(format!(
            "{} prints the times of {} without their zone; select toTimeZone(…, 'UTC') with --server-query",
            at.shown(),
            quoted(&names[column])
        )));
    }

    let engine = Engine {
        dialect: Dialect::ClickHouse,
        deletes_later: profile.value("mutations_sync").is_none(),
        joins_with_nulls: profile.joins_with_nulls(),
        ..Engine::default()
    };
    let columns = names.into_iter().zip(types.iter().map(|name| declared(name))).collect();
    Ok(Reply { engine, columns: Some(columns), body: Box::new(rows) })
}
