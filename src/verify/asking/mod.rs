//! Asking a server for the base of a query, over the time that is checked.

mod comparisons;
mod exact_text;

use std::ops::Range;

use self::comparisons::groups_rows;
pub(super) use self::comparisons::may_match_texts;
use self::exact_text::{EXACT_ROWS, ExactTables};
use super::verifier::Verifier;
use crate::column::{Collation, NANOS_PER_SECOND, Value, same_name};
use crate::error::{Error, Result};
use crate::query::{Cause, Dialect, Shape, Statement, base_sql, stream_of};
use crate::source::{Input, Replay, Server};

/// A table that is given: rows that can be read again, or a server that has not been asked yet.
pub(super) enum Offered<'a> {
    File(Replay<'a>),
    Server(Box<Input<'a>>),
}

impl<'a> Offered<'a> {
    pub fn of(input: Input<'a>) -> Result<Self> {
        if input.as_server().is_some() { Ok(Self::Server(input.into())) } else { input.replayable().map(Self::File) }
    }
}

impl Verifier<'_> {
    pub(super) fn table_of<'a>(&self, offered: Offered<'a>) -> Result<Replay<'a>> {
        match offered {
            Offered::File(table) => Ok(table),
            Offered::Server(server) => self.fetched(*server),
        }
    }

    /// Makes an input one that can be read again, as a wrong result is. A server's reply goes to a temporary file.
    pub(super) fn fetched<'a>(&self, input: Input<'a>) -> Result<Replay<'a>> {
        let Some(server) = input.as_server() else { return input.replayable() };
        let query = self.required_query()?;
        let shape = self.shape(query);
        let hidden = if self.additive { &[] } else { &self.seal.hidden_columns[query][..] };
        let range = self.range()?;
        let time_filter = self.seal.body.settings.time.as_deref().zip(range.as_ref());
        let ends = range.clone().or_else(|| self.whole_time());

        let table = if self.is_for_table { None } else { server.table() };
        if input.settings.server_query.is_none() && server.has_url() {
            server.require_all_rows(&table_sql(shape, table, server)?)?;
            for joined in &shape.tables {
                server.require_all_rows(&server.dialect().quote_name(&joined.name))?;
            }
        }
        let exact = match input.settings.server_query {
            None if self.needs_exact_text(query, server)? => {
                ExactTables::of(server, shape, &table_sql(shape, table, server)?)?
            }
            _ => None,
        };
        let base = |dialect: Dialect| {
            let table = if exact.is_some() { Some(EXACT_ROWS) } else { table };
            let sql = dialect.with_own_quotes(base_sql(shape, hidden, time_filter, table, dialect)?, shape.dialect);
            let sql = dialect.without_longest_match(&sql)?;
            Ok(match &exact {
                Some(tables) => tables.put_into(&sql, dialect),
                None => sql,
            })
        };
        let reply = server.ask(shape.dialect, &|dialect, _| match &input.settings.server_query {
            Some(sql) => with_ends(sql, ends.as_ref(), dialect),
            None => base(dialect),
        })?;
        let mut engine = reply.engine;
        engine.compares_bytes = exact.is_some();
        let is_loose = engine.dialect.traits().has_loose_collation && !engine.compares_bytes;
        let own_sql = input.settings.server_query.as_deref();
        engine.groups_loosely = is_loose && own_sql.is_none_or(groups_rows);
        engine.filters_loosely = is_loose && may_match_texts(&shape.sql) && own_sql.is_none_or(may_match_texts);
        // The user's own SQL may have other settings.
        engine.joins_with_nulls &= input.settings.server_query.is_none();
        if engine.dialect.traits().times_keep_zones && shape.doubts.iter().any(|doubt| doubt.cause == Cause::Zone) {
            let table = table_sql(shape, server.table(), server);
            let words = Statement::words_of(&shape.sql);
            let is_named = |name: &str| words.iter().any(|word| same_name(word, name));
            // An old server cannot describe a zone's times, so a failure counts as one.
            engine.has_zoned_times = input.settings.server_query.is_none()
                && table.and_then(|table| server.has_zoned_times(&table, is_named)).unwrap_or(true);
        }
        let mut replay = input.replied(reply).replayable()?;
        replay.engine = Some(engine);
        Ok(replay)
    }

    /// A collation that the user has named is the server's own, and stays.
    fn needs_exact_text(&self, query: usize, server: &Server) -> Result<bool> {
        let is_by_bytes = self.known_collation(query)?.is_none_or(|known| known == Collation::BYTES);
        Ok(is_by_bytes && server.dialect().traits().has_loose_collation)
    }

    /// A range that holds every row of the stream: its periods, or else its whole seconds.
    fn whole_time(&self) -> Option<Range<i128>> {
        let body = &self.seal.body;
        let kept = &body.timeline.periods;
        if let Some(periods) = body.settings.periods
            && let (Some(first), Some(last)) = (kept.keys().next(), kept.keys().next_back())
            && !body.timeline.has_expired()
        {
            return Some(first * periods.every..(last + 1) * periods.every);
        }
        let (first, last) = body.provenance.tally.span?;
        let second_of = |instant: i128| instant - instant.rem_euclid(NANOS_PER_SECOND);
        Some(second_of(first)..second_of(last) + NANOS_PER_SECOND)
    }
}

/// The stream's table as SQL for the server, which is the query's own unless another is named.
fn table_sql(shape: &Shape, named: Option<&str>, server: &Server) -> Result<String> {
    let dialect = server.dialect();
    if let Some(table) = named {
        return Ok(dialect.quote_table(table));
    }
    let trusted = Vec::from_iter(shape.tables.iter().map(|table| &table.name[..]));
    Ok(dialect.with_own_quotes(stream_of(&shape.sql, &trusted)?, shape.dialect))
}

/// Puts the ends of the time in the places of `{from}` and `{to}`, which the user may have put in quotes.
fn with_ends(sql: &str, ends: Option<&Range<i128>>, dialect: Dialect) -> Result<String> {
    let mut sql = sql.to_string();
    let Some(ends) = ends else {
        if sql.contains("{from}") || sql.contains("{to}") {
            return Err(Error::usage(
                "--server-query has {from} or {to}, but the seal has no times; seal with --every, or leave them out",
            ));
        }
        return Ok(sql);
    };
    for (mark, instant) in [("{from}", ends.start), ("{to}", ends.end)] {
        let literal = dialect.literal(&Value::Timestamp(instant));
        sql = sql.replace(&format!("'{mark}'"), mark).replace(mark, &literal);
    }
    Ok(sql)
}
