//! The table that is mended: its columns, and how a statement names the rows that were checked.

use std::ops::Range;

use super::selected::{Selected, selected_from};
use super::wording::{BY_COPY, BY_SEAL, Wording};
use crate::column::{ColumnType, NameIndex, Value, same_name};
use crate::error::{Error, Result, printable, quoted};
use crate::query::{Dialect, Shape, Statement, filtered_names, stream_of, within_time};
use crate::source::{Account, Server};
use crate::verify::verifier::Verifier;

/// Where the result came from.
pub(super) struct Origin {
    pub server: Option<Server>,
    /// What the server was asked, if not the query's base.
    pub sql: Option<String>,
}

impl Origin {
    fn has_word(&self, wanted: &str) -> bool {
        let words = Statement::words_of(self.sql.as_deref().unwrap_or_default());
        words.iter().any(|word| word.eq_ignore_ascii_case(wanted))
    }

    /// Whether a row of the result is the sum of any number of the table's.
    fn sums_rows(&self) -> bool {
        ["sum", "sumMerge", "countMerge"].iter().any(|function| self.has_word(function))
    }

    /// Whether a server was asked for the base, and computed it from `table`.
    fn is_base_of(&self, shape: &Shape, table: &str) -> Result<bool> {
        let (Some(server), None) = (&self.server, &self.sql) else { return Ok(false) };
        if let Some(asked) = server.table() {
            return Ok(same_name(table, asked));
        }
        let trusted = Vec::from_iter(shape.tables.iter().map(|table| &table.name[..]));
        Ok(same_name(table, &stream_of(&shape.sql, &trusted)?))
    }

    /// A seal of totals cannot mend the rows that were added up.
    pub fn refuse_raw_rows(&self, shape: &Shape, table: &str) -> Result<()> {
        if !Statement::derivation(shape)?.lists_rows() && self.is_base_of(shape, table)? {
            return Err(Error::usage(format!(
                "{} has the stream's rows, and the seal knows only their totals; load the wrong groups' rows again, \
                 or mend a table of totals that --server-query reads",
                quoted(table)
            )));
        }
        Ok(())
    }

    /// What the result's columns are in `table`, where the SQL that read them tells.
    fn selected(&self, shape: &Shape, table: &str) -> Result<Vec<Selected>> {
        let selected = match &self.sql {
            Some(sql) => selected_from(sql, table),
            None if self.is_base_of(shape, table)? => {
                let trusted = Vec::from_iter(shape.tables.iter().map(|table| &table.name[..]));
                selected_from(shape.server_sql(), &stream_of(&shape.sql, &trusted)?.replace(['"', '`'], ""))
            }
            None => None,
        };
        Ok(selected.unwrap_or_default())
    }
}

/// The time that was checked, where no key confines a group to it.
pub(super) struct Period {
    /// A column's name, or an expression.
    pub clock: String,
    pub range: Range<i128>,
}

pub(super) struct Target {
    pub dialect: Dialect,
    /// The table's name as the user gave it.
    pub name: String,
    /// The table's name as a statement has it.
    pub table: String,
    /// The columns of the keys, and then those of the aggregates. A table of rows has only keys.
    pub columns: Vec<String>,
    pub key_count: usize,
    /// The positions of the keys that tell which row is which.
    pub identifiers: Vec<usize>,
    pub period: Option<Period>,
    /// Whether it has the stream's own rows, so that a count is a number of copies.
    pub lists_rows: bool,
    /// Whether a group may rightly be spread over several rows.
    pub is_summed: bool,
    /// Whether it was read with ClickHouse's `FINAL`.
    pub is_final: bool,
    /// Whether its rows were compared with a copy's. Its JSON is then known by value, and not by the text that the table
    /// has, and its bytes are given in hexadecimal.
    pub is_of_copy: bool,
}

impl Target {
    /// For a table whose rows have been compared with a copy's.
    pub fn of_rows(table: &str, dialect: Dialect, columns: Vec<String>, identifiers: Vec<usize>) -> Self {
        Self {
            dialect,
            name: table.into(),
            table: dialect.quote_table(table),
            key_count: columns.len(),
            columns,
            identifiers,
            period: None,
            lists_rows: true,
            is_summed: false,
            // A copy is read so wherever its engine merges rows.
            is_final: true,
            is_of_copy: true,
        }
    }

    pub fn new(
        verifier: &Verifier,
        shape: &Shape,
        origin: &Origin,
        account: &Account,
        table: &str,
        dialect: Dialect,
    ) -> Result<Self> {
        let lists_rows = Statement::derivation(shape)?.lists_rows();
        let (mut outputs, aggregates) = shape.positions();
        let key_count = outputs.len();
        if !lists_rows {
            outputs.extend(aggregates);
        }
        let selected = origin.selected(shape, table)?;
        let column = |&output: &usize| column_for(shape, output, origin, account, &selected);
        let period = period_of(verifier, shape, origin)?;
        let target = Self {
            dialect,
            name: table.into(),
            table: dialect.quote_table(table),
            columns: outputs.iter().map(column).collect::<Result<_>>()?,
            key_count,
            identifiers: shape.identifiers.clone(),
            is_summed: !lists_rows && (verifier.additive || origin.sums_rows() || period.is_some()),
            period,
            lists_rows,
            is_final: origin.has_word("final"),
            is_of_copy: false,
        };
        let clock = verifier.seal.body.settings.time.as_deref().unwrap_or_default();
        match &origin.sql {
            Some(sql) => target.refuse_other_filters(sql, clock)?,
            None if lists_rows && origin.server.is_some() => target.refuse_other_filters(&shape.sql, clock)?,
            None => {}
        }
        Ok(target)
    }

    /// The statements find rows by their keys and their time, so nothing else may have chosen the rows that were read.
    fn refuse_other_filters(&self, sql: &str, clock: &str) -> Result<()> {
        let mut known = Statement::words_of(clock);
        known.extend_from_slice(self.keys());
        match filtered_names(sql).iter().find(|name| !known.iter().any(|own| same_name(own, name))) {
            Some(other) => Err(Error::usage(format!(
                "the rows were chosen by {}, which is no key, so the statements would reach rows that were not \
                 checked; group by it too, or mend the groups that `verify` lists by hand",
                quoted(other)
            ))),
            None => Ok(()),
        }
    }

    /// Spells each column as the catalog does.
    pub fn match_columns<'n>(&mut self, known: impl Iterator<Item = &'n str>) -> Result<()> {
        let known = Vec::from_iter(known);
        let names = NameIndex::of(&known);
        let spelling = |name: &str| match *names.find(name) {
            [at] => Some(known[at].to_owned()),
            _ => None,
        };
        for at in 0..self.columns.len() {
            self.columns[at] = spelling(&self.columns[at]).ok_or_else(|| {
                self.refusal(format!("it has no column {}; {}", quoted(&self.columns[at]), self.wording().if_no_column))
            })?;
        }
        Ok(())
    }

    pub fn wording(&self) -> &'static Wording {
        if self.is_of_copy { &BY_COPY } else { &BY_SEAL }
    }

    /// `reason` says what is in the way, and what to do.
    pub fn refusal(&self, reason: impl AsRef<str>) -> Error {
        Error::input(format!("cannot mend {}: {}", quoted(&self.name), reason.as_ref()))
    }

    pub fn keys(&self) -> &[String] {
        &self.columns[..self.key_count]
    }

    pub fn aggregates(&self) -> &[String] {
        &self.columns[self.key_count..]
    }

    /// The positions of these columns among the keys, if every one is a key.
    pub fn key_positions(&self, names: &[String]) -> Option<Vec<usize>> {
        names.iter().map(|name| self.keys().iter().position(|key| key == name)).collect()
    }

    /// Whether this column is the time of a row, and no key.
    pub fn is_clock(&self, column: &str) -> bool {
        self.period.as_ref().is_some_and(|period| same_name(&period.clock, column))
    }

    /// The column and the value that put a new row into the period. `known` has the catalog's names, if any.
    pub fn time_of_new_rows<'n>(&self, mut known: impl Iterator<Item = &'n str>) -> Result<Option<(String, Value)>> {
        let Some(Period { clock, range }) = &self.period else { return Ok(None) };
        if Statement::words_of(clock).iter().any(|word| self.keys().iter().any(|key| same_name(key, word))) {
            return Ok(None);
        }
        if clock.contains('(') {
            return Err(self.refusal(format!(
                "a new row needs a time, and that is the expression {}; add the missing rows by hand",
                quoted(clock)
            )));
        }
        let column = known.find(|name| same_name(name, clock)).unwrap_or(clock);
        Ok(Some((column.into(), Value::Timestamp(range.start))))
    }

    /// The condition that a row has these values, and lies in the period.
    pub fn condition(&self, values: impl Iterator<Item = (String, Option<String>)>) -> String {
        self.in_period(vec![all_of(values)])
    }

    /// The condition that all of these hold, and that the row lies in the period.
    pub fn in_period(&self, mut terms: Vec<String>) -> String {
        terms.extend(self.period.iter().map(|period| within_time(&period.clock, &period.range, self.dialect)));
        if terms.is_empty() { "1 = 1".into() } else { terms.join(" AND ") }
    }

    /// A list of names, as SQL.
    pub fn listed<N: AsRef<str>>(&self, names: impl IntoIterator<Item = N>) -> String {
        Vec::from_iter(names.into_iter().map(|name| self.dialect.quote_name(name.as_ref()))).join(", ")
    }

    /// What a message calls a row or a group.
    pub fn describe(&self, key: &[Value]) -> String {
        let shown = match &self.identifiers[..] {
            [] => Vec::from_iter(key.iter().map(Value::to_string)),
            identifiers => Vec::from_iter(identifiers.iter().map(|&at| key[at].to_string())),
        };
        format!("the {} ({})", if self.lists_rows { "row" } else { "group" }, printable(&shown.join(", ")))
    }
}

/// The table's column for one of the query's outputs.
fn column_for(shape: &Shape, output: usize, origin: &Origin, account: &Account, list: &[Selected]) -> Result<String> {
    let (fields, positions) = &account.columns;
    let position = positions.get(output).copied().unwrap_or(usize::MAX);
    match list.get(position) {
        Some(Selected::Column(name)) => return Ok(name.clone()),
        Some(Selected::Computed) => {
            return Err(Error::usage(format!(
                "column {} of the result is computed as the table is read, so its true value cannot be written back; \
                 select the table's own columns or their sums with --server-query, or mend the table by hand",
                position + 1
            )));
        }
        None => {}
    }
    let header = fields.get(position).map_or("", |field| &field.name);
    // A server makes a name up for a sum that has no alias.
    let is_made_up = origin.sums_rows() && (header == "sum" || header.contains('('));
    Ok(if header.is_empty() || is_made_up { shape.outputs[output].name() } else { header }.into())
}

fn period_of(verifier: &Verifier, shape: &Shape, origin: &Origin) -> Result<Option<Period>> {
    // A key of times confines a group to its period. Without one, the table must have the time beside its keys.
    if shape.keys().any(|key| key.kind == ColumnType::Timestamp) {
        return Ok(None);
    }
    let settings = &verifier.seal.body.settings;
    let range = verifier.range()?;
    if let Some(periods) = settings.periods
        && origin.sums_rows()
    {
        let has_several = match &range {
            Some(range) => range.end - range.start > periods.every,
            None => origin.sql.as_ref().is_some_and(|sql| sql.contains("{from}")),
        };
        if has_several {
            return Err(Error::usage(
                "the statements would not know in which period a group is wrong; mend one period at a time, with \
                 --from and --to",
            ));
        }
    }
    Ok(settings.time.clone().zip(range).map(|(clock, range)| Period { clock, range }))
}

/// Names for a message.
pub(super) fn in_words<N: AsRef<str>>(names: impl IntoIterator<Item = N>) -> String {
    Vec::from_iter(names.into_iter().map(|name| quoted(name.as_ref()))).join(", ")
}

/// The condition that each column has its value. Both are given as SQL, and `None` is NULL.
pub(super) fn all_of(values: impl Iterator<Item = (String, Option<String>)>) -> String {
    let equal = |(column, value)| match value {
        Some(value) => format!("{column} = {value}"),
        None => format!("{column} IS NULL"),
    };
    let terms = Vec::from_iter(values.map(equal));
    if terms.is_empty() { "1 = 1".into() } else { terms.join(" AND ") }
}
