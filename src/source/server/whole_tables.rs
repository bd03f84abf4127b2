//! Reading a table as it is, where `SELECT *` would give other columns or rows.
//!
//! A server may hide columns from the star, hide rows by a policy, or give rows that it has yet to merge. Each function
//! here takes the table's name as SQL.

use super::catalog::HiddenColumn;
use super::records::Record;
use super::reply::Reply;
use super::{Server, Target};
use crate::column::same_name;
use crate::error::{Error, Result, printable, quoted};
use crate::query::{Dialect, reads_final, stream_of};

/// ClickHouse's error for `FINAL` on a table whose engine merges no rows.
const ILLEGAL_FINAL: &str = "Code: 181";

/// Whether a policy is for this table. Quotes are passed over, so it may also say so for a name that differs in those.
fn is_policy_of(policy: &Record, table: &str) -> bool {
    let bare = |name: &str| name.replace(['`', '"', '\\'], "");
    let table = bare(table);
    let in_its_database = table.strip_prefix(&format!("{}.", bare(policy.text("space"))));
    let name = match in_its_database {
        Some(name) => name,
        None if policy.is_true("is_visible") => &table,
        None => return false,
    };
    let is_for_every_table = policy.text("name").is_empty() && (in_its_database.is_some() || !name.contains('.'));
    is_for_every_table || bare(policy.text("name")) == name
}

fn lets_rows_in(policy: &Record) -> bool {
    policy.is_true("applies") && !policy.is_true("is_restrictive")
}

/// A row is shown if it passes every restrictive policy, and any one of the others.
fn filtering_policy(policies: &[Record]) -> Option<&Record> {
    let opens_all = policies.iter().any(|own| lets_rows_in(own) && !own.is_true("filters"));
    let mut filters = policies.iter().filter(|own| own.is_true("applies") && own.is_true("filters"));
    filters.find(|own| own.is_true("is_restrictive") || !opens_all)
}

impl Server {
    /// The SQL for the rows that a query reads as its stream. `None` if `SELECT *` of the URL's table gives those.
    ///
    /// A hidden column is read if one of `words` names it.
    pub fn sql_for_stream(&self, query: &str, trusted: &[&str], words: &[String]) -> Result<Option<String>> {
        let dialect = self.dialect();
        let table = match self.table() {
            Some(table) => dialect.quote_table(table),
            None => stream_of(query, trusted)?,
        };
        self.require_all_rows(&table)?;
        let mut hidden = match self.hidden_columns(&table) {
            // Not all that can be read can be described. A column that is then lacking is an error of its own.
            Err(error) if error.is_refusal() => Vec::new(),
            hidden => hidden?,
        };
        hidden.retain(|column| words.iter().any(|word| same_name(word, &column.name)));

        let is_final = reads_final(query, trusted);
        if self.table().is_some() && hidden.is_empty() && !(is_final && dialect.traits().has_final_keyword) {
            return Ok(None);
        }
        // To an engine without the keyword, it is an alias that does no harm.
        let ending = if is_final { " FINAL" } else { "" };
        Ok(Some(self.select_with(&table, &hidden) + ending))
    }

    /// The columns of a table that `SELECT *` leaves out. The table's name is SQL.
    pub fn hidden_columns(&self, table: &str) -> Result<Vec<HiddenColumn>> {
        let Target::Url(_, driver) = &self.target else { return Ok(Vec::new()) };
        let Some(how) = driver.catalog.hidden_columns else { return Ok(Vec::new()) };
        let columns = self.records(&format!("{} {table}", how.describe))?;
        Ok((how.read)(&columns))
    }

    /// The SQL for all rows of a table, with these hidden columns after the others. The table's name is SQL.
    pub fn select_with(&self, table: &str, hidden: &[HiddenColumn]) -> String {
        let mut items = vec!["*".to_owned()];
        items.extend(hidden.iter().map(|column| self.dialect().quote_name(&column.name)));
        format!("SELECT {} FROM {table}", items.join(", "))
    }

    /// The SQL that gives every column of a table, and no rows. The table's name is SQL.
    pub fn sql_for_columns(&self, table: &str) -> Result<String> {
        let hidden = self.hidden_columns(table)?;
        Ok(format!("{} LIMIT 0", self.select_with(table, &hidden)))
    }

    /// The reply to [`sql_for_columns`](Self::sql_for_columns).
    pub fn ask_for_columns(&self, table: &str) -> Result<Reply> {
        let sql = self.sql_for_columns(table)?;
        self.ask(Dialect::Neutral, &|_, _| Ok(sql.clone()))
    }

    /// Whether the table's rows depend on the merges that have run so far, unless it is read with `FINAL`.
    ///
    /// The server is left to tell, since it also knows the engine behind a view or a distributed table.
    pub fn takes_final(&self, table: &str) -> Result<bool> {
        if !self.dialect().traits().has_final_keyword {
            return Ok(false);
        }
        match self.records(&format!("SELECT 1 FROM {table} FINAL LIMIT 1")) {
            Err(error) if error.is_refusal() && error.to_string().contains(ILLEGAL_FINAL) => Ok(false),
            outcome => outcome.map(|_| true),
        }
    }

    /// Fails if the server shows a policy by which this user gets only some of the table's rows.
    pub fn require_all_rows(&self, table: &str) -> Result<()> {
        let Target::Url(_, driver) = &self.target else { return Ok(()) };
        let Some(sql) = driver.catalog.row_policies else { return Ok(()) };
        let mut policies = match self.records(sql) {
            // An old server has no policies, and a newer one lists them only for a user who has that right.
            Err(error) if error.is_refusal() => return Ok(()),
            policies => policies?,
        };
        policies.retain(|policy| is_policy_of(policy, table));
        let mut hiding = filtering_policy(&policies);
        // A user whom none of a table's policies lets in sees all of its rows or none, as the server is set up.
        if hiding.is_none()
            && !policies.is_empty()
            && !policies.iter().any(lets_rows_in)
            && self.records(&format!("SELECT 1 FROM {table} LIMIT 1"))?.is_empty()
        {
            hiding = policies.first();
        }
        let Some(policy) = hiding else { return Ok(()) };
        Err(Error::input(format!(
            "{} may hide rows of {} from this user, by the row policy {}; ask as a user who sees every row, or accept \
             the policy by giving the SQL yourself, with --server-query",
            self.name(),
            printable(table),
            quoted(policy.text("policy"))
        )))
    }
}
