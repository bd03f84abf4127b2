//! Each side's own SQL and the filter. A server runs them itself, and flowseal does for a file.

use std::time::{Duration, Instant};

use sqlparser::dialect::GenericDialect;
use sqlparser::tokenizer::{Token, Tokenizer};

use super::comparer::Comparer;
use super::rows::table::View;
use crate::column::same_name;
use crate::error::{Error, Result, quoted};
use crate::query::{Dialect, without_ending};
use crate::source::{Input, Replay, Server};

/// One side of a comparison, which may be made several times.
pub(super) struct Origin<'a> {
    rows: Rows<'a>,
    pub view: View,
    pub reading: Reading,
}

enum Rows<'a> {
    /// It is asked anew each time.
    Server(Box<Input<'a>>),
    Kept(Replay<'a>),
}

impl<'a> Origin<'a> {
    /// The input, and its server, if flowseal speaks to that itself.
    pub fn database(&self) -> Option<(&Input<'a>, &Server)> {
        let Rows::Server(input) = &self.rows else { return None };
        Some((input, input.as_server().filter(|server| server.has_url())?))
    }

    /// That of the engine which applies the filter.
    pub fn dialect(&self) -> Dialect {
        self.database().map_or(Dialect::Neutral, |(_, server)| server.dialect())
    }

    /// Lets some time go by. Whatever would end a wait for its server ends this too.
    pub fn pause(&self, time: Duration) -> Result<()> {
        let started = Instant::now();
        while let Some(left) = time.checked_sub(started.elapsed()) {
            if self.database().is_some_and(|(_, server)| server.is_interrupted()) {
                return Err(Error::io("wait for --lag", std::io::ErrorKind::Interrupted.into()));
            }
            std::thread::sleep(left.min(Duration::from_millis(100)));
        }
        Ok(())
    }

    /// Its rows as they are now.
    pub fn replay(&self) -> Result<Replay<'a>> {
        match &self.rows {
            Rows::Server(input) => {
                input.server_again().map_or_else(|| unreachable!("it is a server"), Input::replayable)
            }
            Rows::Kept(replay) => Ok(replay.with(|part| part)),
        }
    }
}

/// SQL that both sides share is refused where it would read one table twice, or not the tables that their URLs name.
pub(super) fn require_two_tables(first: &Input, second: &Input) -> Result<()> {
    let (Some(ours), Some(theirs)) = (first.as_server(), second.as_server()) else { return Ok(()) };
    let is_shared =
        first.settings.server_query.is_some() && first.settings.server_query == second.settings.server_query;
    if is_shared && (ours.table() != theirs.table() || ours.name() == theirs.name()) {
        return Err(Error::usage(
            "--server-query would ask both sides for the same table; give each its own SQL with --first-query and \
             --second-query, or name its table with ?table=NAME",
        ));
    }
    Ok(())
}

/// The SQL for all of a server's side, as a subquery may have it.
pub(super) fn sql_of(input: &Input, server: &Server) -> Option<String> {
    match &input.settings.server_query {
        Some(sql) => Some(without_ending(sql, server.dialect()).into()),
        None => Some(format!("SELECT * FROM {}", server.dialect().quote_table(server.table()?))),
    }
}

/// The name of a side's table as SQL, unless the user has written the SQL that reads it.
pub(super) fn table_of(input: &Input, server: &Server) -> Option<String> {
    match &input.settings.server_query {
        Some(_) => input.settings.listed_table.clone(),
        None => Some(server.dialect().quote_table(server.table()?)),
    }
}

/// How a side's whole table is read, where `SELECT *` would not give it as it is.
#[derive(Default)]
pub(super) struct Reading {
    /// The hidden columns whose values the server makes.
    pub computed_columns: Vec<String>,
    pub is_final: bool,
}

/// Has a table read with its hidden columns, and with its rows as they are once they are merged.
fn read_whole_table(input: &mut Input, server: &Server) -> Result<Reading> {
    let Some(table) = table_of(input, server) else { return Ok(Reading::default()) };
    server.require_all_rows(&table)?;
    let hidden = server.hidden_columns(&table)?;
    let is_final = server.takes_final(&table)?;
    if is_final || !hidden.is_empty() {
        let ending = if is_final { " FINAL" } else { "" };
        input.settings.server_query = Some(server.select_with(&table, &hidden) + ending);
        input.settings.listed_table = Some(table);
    }
    let computed = hidden.into_iter().filter(|column| column.is_computed);
    Ok(Reading { computed_columns: computed.map(|column| column.name).collect(), is_final })
}

/// Some rows of those that `sql` gives. A line break ends any comment.
pub(super) fn rows_where(sql: &str, condition: &str) -> String {
    format!("SELECT * FROM ({sql}\n) AS flowseal_rows WHERE ({condition}\n)")
}

impl Comparer {
    /// The filter with the second side's names for the columns that it has renamed.
    fn filter_for_second(&self, filter: &str, dialect: Dialect) -> Result<String> {
        if self.named.renamed.is_empty() {
            return Ok(filter.into());
        }
        let tokens = Tokenizer::new(&GenericDialect, filter).with_unescape(false).tokenize();
        let tokens =
            tokens.map_err(|cause| Error::query(format!("cannot read --where: {}", quoted(cause.to_string()))))?;
        let mut renamed = String::new();
        for (at, token) in tokens.iter().enumerate() {
            let next = tokens[at + 1..].iter().find(|next| !matches!(next, Token::Whitespace(_)));
            // A word before a bracket is a function, and one before a string is a type.
            let is_column = !matches!(next, Some(Token::LParen | Token::SingleQuotedString(_)));
            let renaming = match token {
                Token::Word(word) if is_column => {
                    self.named.renamed.iter().find(|own| same_name(&own.first, &word.value))
                }
                _ => None,
            };
            renamed += &renaming.map_or_else(|| token.to_string(), |own| dialect.quote_name(&own.second));
        }
        Ok(renamed)
    }

    pub(super) fn origin_of<'a>(&self, mut input: Input<'a>, side: usize) -> Result<Origin<'a>> {
        let own_sql = [&self.first_query, &self.second_query][side].clone();
        let database = input.as_server().filter(|server| server.has_url()).cloned();
        let dialect = database.as_ref().map_or(Dialect::Neutral, Server::dialect);
        let filter = match &self.filter {
            Some(filter) if side == 1 => Some(self.filter_for_second(filter, dialect)?),
            filter => filter.clone(),
        };
        if input.as_server().is_none() {
            let view = View { sql: own_sql, filter };
            return Ok(Origin { rows: Rows::Kept(input.replayable()?), view, reading: Reading::default() });
        }

        let mut reading = Reading::default();
        if own_sql.is_some() {
            input.settings.server_query = own_sql;
        } else if let Some(server) = &database {
            reading = read_whole_table(&mut input, server)?;
        }
        let mut view = View { sql: None, filter };
        if let Some(sql) = database.and_then(|server| sql_of(&input, &server))
            && let Some(filter) = view.filter.take()
        {
            input.settings.server_query = Some(rows_where(&sql, &filter));
        }
        Ok(Origin { rows: Rows::Server(input.into()), view, reading })
    }
}
