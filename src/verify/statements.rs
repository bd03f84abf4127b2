//! SQL that mends a table of a server's. It is only ever printed.

use super::repair::{Repair, can_mend};
use super::verdict::{Fault, WrongGroup};
use super::verifier::{Findings, Verifier};
use crate::column::{ColumnType, Value, same_name};
use crate::error::{Error, Result, quoted};
use crate::query::{Dialect, Statement, filtered_names, stream_of, within_time};
use crate::sink::Output;
use crate::source::Input;

/// How statements name a table's rows.
struct Table<'t> {
    dialect: Dialect,
    name: String,
    keys: Vec<String>,
    aggregates: Vec<String>,
    /// The condition on the time that was checked, and the column and value that a new row needs for it.
    time: Option<(String, Option<(String, String)>)>,
    /// Whether it has the stream's own rows, so that a count is a number of copies.
    lists_rows: bool,
    wait: &'t str,
}

impl Table<'_> {
    fn rows_of(&self, group: &WrongGroup) -> String {
        let equal = |(name, value): (&String, &Value)| {
            if *value == Value::Null {
                format!("{name} IS NULL")
            } else {
                format!("{name} = {}", self.dialect.literal(value))
            }
        };
        let conditions = Vec::from_iter(
            self.keys.iter().zip(&group.key).map(equal).chain(self.time.as_ref().map(|time| time.0.clone())),
        );
        if conditions.is_empty() { "1 = 1".into() } else { conditions.join(" AND ") }
    }

    /// Fails unless the rows are as they were when they were verified, which also keeps it from being applied twice.
    fn guard(&self, group: &WrongGroup, is_single: bool) -> String {
        let claimed =
            |at: usize| self.dialect.literal(group.claimed.as_ref().map_or(&Value::Null, |claimed| &claimed[at]));
        let mut tests = Vec::from_iter(
            self.aggregates
                .iter()
                .enumerate()
                .map(|(at, name)| format!("SUM({name}) IS NOT DISTINCT FROM {}", claimed(at))),
        );
        tests.extend(
            (self.lists_rows || is_single)
                .then(|| format!("COUNT(*) = coalesce({}, 0)", if is_single { "1".into() } else { claimed(0) })),
        );
        format!(
            "SELECT CAST(CASE WHEN {} THEN NULL ELSE 'the table is not as it was verified' END AS integer) FROM {} WHERE {};\n",
            tests.join(" AND "),
            self.name,
            self.rows_of(group)
        )
    }

    fn insert(&self, group: &WrongGroup, actual: &[Value]) -> String {
        let time = self.time.as_ref().and_then(|time| time.1.clone());
        let names =
            Vec::from_iter(self.keys.iter().chain(&self.aggregates).cloned().chain(time.clone().map(|time| time.0)));
        let values = Vec::from_iter(
            group
                .key
                .iter()
                .chain(actual.iter().take(self.aggregates.len()))
                .map(|value| self.dialect.literal(value))
                .chain(time.map(|time| time.1)),
        );
        let copies = if let (true, [Value::Integer(count), ..]) = (self.lists_rows, actual) { *count } else { 1 };
        let (start, values) = (format!("INSERT INTO {} ({})", self.name, names.join(", ")), values.join(", "));
        match (copies, self.dialect) {
            (1, _) => format!("{start} VALUES ({values});\n"),
            (_, Dialect::ClickHouse) => format!("{start} SELECT {values} FROM numbers({copies});\n"),
            _ => format!("{start} SELECT {values} FROM generate_series(1, {copies});\n"),
        }
    }

    fn updates(&self, group: &WrongGroup, may_update: bool) -> bool {
        may_update && self.dialect != Dialect::ClickHouse && group.fault == Fault::Changed
    }

    /// `may_update` keeps the row's other columns as they are.
    fn mend(&self, group: &WrongGroup, may_update: bool) -> String {
        let (is_clickhouse, rows) = (self.dialect == Dialect::ClickHouse, self.rows_of(group));
        if let (Some(actual), true) = (&group.actual, self.updates(group, may_update)) {
            let settings = Vec::from_iter(
                self.aggregates
                    .iter()
                    .zip(actual)
                    .map(|(name, value)| format!("{name} = {}", self.dialect.literal(value))),
            );
            return self.guard(group, true)
                + &format!("UPDATE {} SET {} WHERE {rows};\n", self.name, settings.join(", "));
        }
        let removal = match (is_clickhouse, &group.claimed) {
            (true, _) => format!("ALTER TABLE {} DELETE WHERE {rows}{};\n", self.name, self.wait),
            (false, Some(_)) => self.guard(group, false) + &format!("DELETE FROM {} WHERE {rows};\n", self.name),
            (false, None) => self.guard(group, false),
        };
        removal + &group.actual.as_ref().map_or(String::new(), |actual| self.insert(group, actual))
    }
}

/// Whether a server has named a sum that had no alias. No table has that column.
fn is_made_up(name: &str) -> bool {
    name == "sum" || name.to_ascii_lowercase().starts_with("sum(")
}

impl Verifier<'_> {
    /// Writes the statements that mend `table`, which holds the result: one transaction for PostgreSQL, or deletions and
    /// insertions for ClickHouse. By default they are for the server that was asked, or else for the seal's dialect.
    pub fn repair_sql<'a, 'o>(
        &self,
        result: impl Into<Input<'a>>,
        table: &str,
        dialect: Option<Dialect>,
        output: impl Into<Output<'o>>,
    ) -> Result<Repair> {
        let result = result.into();
        let sums_rows = result
            .settings
            .server_query
            .as_ref()
            .is_some_and(|sql| Statement::words_of(sql).iter().any(|word| word.eq_ignore_ascii_case("sum")));
        let is_grouped_anew = result
            .as_server()
            .filter(|_| result.settings.server_query.is_none())
            .map(|server| server.table().map(String::from));
        let server_query = result.settings.server_query.clone();
        let (result, output) = (self.fetched(result)?, output.into());
        let (query, engine) = (self.to_repair(&result, &output)?, result.engine.unwrap_or_default());
        let shape = &self.seal.body.shapes[query];
        let lists_rows = Statement::derivation(shape)?.lists_rows();
        let trusted = Vec::from_iter(shape.beyond.tables.iter().map(|table| &table.name[..]));
        let filtered = server_query.as_ref().or(Some(&shape.sql).filter(|_| lists_rows && is_grouped_anew.is_some()));
        if let Some(asked) = is_grouped_anew.filter(|_| !lists_rows)
            && same_name(table, &asked.map_or_else(|| stream_of(&shape.sql, &trusted), Ok)?)
        {
            return Err(Error::usage(format!(
                "{} has the stream's rows, and the seal knows only their totals; load the wrong groups' rows again, or mend a table of totals that --server-query reads",
                quoted(table)
            )));
        }
        let (has_no_count, given) = (self.lacks_counts(query, &result)?, shape.outputs.len() - 1);
        let each_row = Vec::from_iter((0..shape.outputs.len()).map(|at| (at < given).then_some(at)));
        let Findings { mut verdict, account, .. } = self.examine(query, &result, &|reading| {
            if has_no_count {
                reading.through(&shape.requests()[..given], &each_row)
            }
        })?;
        if !can_mend(&mut verdict) {
            return Ok(Repair { written: false, verdict });
        }
        let dialect =
            match dialect.or([engine.dialect, shape.beyond.dialect].into_iter().find(|&own| own != Dialect::Neutral)) {
                Some(Dialect::ClickHouse) => Dialect::ClickHouse,
                _ => Dialect::Postgres,
            };
        let (fields, columns) = &account.columns;
        let name_of = |at: usize| {
            columns
                .get(at)
                .and_then(|&column| fields.get(column))
                .map(|field| &field.name[..])
                .filter(|name| !(name.is_empty() || sums_rows && is_made_up(name)))
                .unwrap_or(shape.outputs[at].name())
        };
        let column = |at: usize| dialect.quote_name(name_of(at));
        // A key of times confines a group to its period. Without one, the table must have the time beside its keys.
        let (range, clock) = (
            self.range()?.filter(|_| !shape.keys().any(|key| key.kind == ColumnType::Timestamp)),
            self.seal.body.settings.time.as_deref(),
        );
        let period = self
            .seal
            .body
            .settings
            .periods
            .filter(|_| sums_rows && !shape.keys().any(|key| key.kind == ColumnType::Timestamp));
        if period.is_some_and(|periods| {
            range.as_ref().map_or(filtered.is_some_and(|sql| sql.contains("{from}")), |range| {
                range.end - range.start > periods.every
            })
        }) {
            return Err(Error::usage(
                "the statements would put each group's rows of several periods into one; mend one period at a time, with --from and --to",
            ));
        }
        let mut named = Statement::words_of(clock.unwrap_or_default());
        named.extend(shape.positions().0.into_iter().map(|at| name_of(at).to_owned()));
        if let Some(other) = filtered
            .iter()
            .flat_map(|sql| filtered_names(sql))
            .find(|name| !named.iter().any(|own| same_name(own, name)))
        {
            return Err(Error::usage(format!(
                "the rows were chosen by {}, which is no key, so the statements would reach rows that were not checked; group by it too, or mend the groups that `verify` lists by hand",
                quoted(other)
            )));
        }
        let time = clock.zip(range).map(|(clock, range)| {
            (
                within_time(clock, &range, dialect),
                (!clock.contains('('))
                    .then(|| (dialect.quote_name(clock), dialect.literal(&Value::Timestamp(range.start)))),
            )
        });
        let (keys, aggregates) = shape.positions();
        let (may_update, aggregates) = (
            !lists_rows && !self.additive && time.is_none() && !sums_rows,
            aggregates.into_iter().filter(|_| !lists_rows).map(column).collect(),
        );
        let table = Table {
            dialect,
            name: dialect.quote_table(table),
            keys: keys.into_iter().map(column).collect(),
            aggregates,
            time,
            lists_rows,
            wait: if engine.deletes_later { "" } else { " SETTINGS mutations_sync = 2" },
        };
        let statements: String = verdict.groups.iter().map(|group| table.mend(group, may_update)).collect();
        let is_replaced =
            |group: &WrongGroup| group.claimed.is_some() && group.actual.is_some() && !table.updates(group, may_update);
        verdict.warnings.extend(verdict.groups.iter().any(is_replaced).then(|| {
            "some rows are deleted and inserted again, so any columns beyond the query's get their defaults".into()
        }));
        let mut sink = output.open()?;
        sink.put(if dialect == Dialect::ClickHouse { statements } else { format!("BEGIN;\nSET LOCAL client_encoding = 'UTF8';\nLOCK TABLE {} IN SHARE ROW EXCLUSIVE MODE;\n{statements}COMMIT;\n", table.name) }.as_bytes())?;
        sink.commit().map(|()| Repair { written: true, verdict })
    }
}
