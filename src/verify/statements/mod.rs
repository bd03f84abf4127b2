//! SQL that mends a table of a server's. It is only ever printed.
//!
//! `target` says how the statements name the table's rows, and `plan` what must happen to each wrong one. `postgres`,
//! `mysql` and `clickhouse` write that for their engine, the first two through `transaction`.
//!
//! The statements may change only what the seal shows to be wrong. They may not lose a column outside the query, or a
//! row of another group or table. Whatever that depends on is a `check`. Where there is a server, flowseal reads its
//! catalog and runs the checks itself, so it refuses before it prints anything. The statements begin with the same
//! checks, since the table may have changed, and since a result from a file comes with no catalog.

mod check;
mod clickhouse;
mod copies;
mod mysql;
mod plan;
mod postgres;
mod selected;
mod target;
mod transaction;
mod wording;

use super::base::{BaseCheck, Findings, Mapping};
use super::repair::{Repair, can_mend};
use super::verdict::WrongGroup;
use super::verifier::Verifier;
use crate::error::Result;
use crate::query::Dialect;
use crate::sink::Output;
use crate::source::{Input, Replay, Server};
use target::{Origin, Target};

/// Writes nothing unless every check passes. Gives what the user should know before running the statements.
fn write_script(
    target: Target,
    groups: &[WrongGroup],
    server: Option<&Server>,
    deletes_later: bool,
    output: Output,
) -> Result<Vec<String>> {
    let script = match target.dialect {
        Dialect::ClickHouse => clickhouse::script(target, groups, server, deletes_later)?,
        Dialect::MySql => mysql::script(target, groups, server)?,
        _ => postgres::script(target, groups, server)?,
    };
    let mut sink = output.open()?;
    for statement in &script.statements {
        sink.put(format!("{statement};\n").as_bytes())?;
    }
    sink.commit()?;
    Ok(script.warnings)
}

impl<'s> Verifier<'s> {
    /// Writes the statements that mend `table`, which holds the result: one transaction for PostgreSQL or MySQL, or
    /// mutations and insertions for ClickHouse. By default they are for the server that was asked, or else for the seal's
    /// dialect.
    ///
    /// It is an error if they would lose anything that the seal cannot restore.
    pub fn repair_sql<'a, 'o>(
        &self,
        result: impl Into<Input<'a>>,
        table: &str,
        dialect: Option<Dialect>,
        output: impl Into<Output<'o>>,
    ) -> Result<Repair> {
        let result = result.into();
        let output = output.into();
        let origin = Origin { server: result.as_server().cloned(), sql: result.settings.server_query.clone() };
        let result = self.fetched(result)?;
        let query = self.to_repair(&result, &output)?;
        let shape = &self.seal.body.shapes[query];
        origin.refuse_raw_rows(shape, table)?;

        let Findings { mut verdict, account, .. } = self.examine_table(query, &result)?;
        if !can_mend(&mut verdict) {
            return Ok(Repair { written: false, verdict });
        }
        if verdict.groups.is_empty() {
            output.open()?.commit()?;
            return Ok(Repair { written: true, verdict });
        }

        let engine = result.served();
        let known = [engine.dialect, shape.dialect].into_iter().find(|own| own.traits().is_engine);
        let dialect = match dialect.or(self.dialect).or(known) {
            Some(own @ (Dialect::ClickHouse | Dialect::MySql)) => own,
            _ => Dialect::Postgres,
        };
        let target = Target::new(self, shape, &origin, &account, table, dialect)?;
        let server = origin.server.as_ref().filter(|server| server.has_url() && engine.dialect == dialect);
        let warnings = write_script(target, &verdict.groups, server, engine.deletes_later, output)?;
        verdict.warnings.extend(warnings);
        Ok(Repair { written: true, verdict })
    }

    /// A table of rows has no column for the base's count, so each of its rows counts once.
    fn examine_table(&self, query: usize, result: &Replay) -> Result<Findings<'s>> {
        let mut requests = self.shape(query).requests();
        requests.pop();
        let columns = (0..requests.len()).map(Some).chain([None]).collect();
        let mapping = Mapping { requests, columns };
        let mut check = BaseCheck::new(self, query);
        if self.lacks_counts(query, result)? {
            check.mapping = Some(&mapping);
        }
        check.run(result)
    }
}
