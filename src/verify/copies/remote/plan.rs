//! How each server hashes its rows and puts them in buckets, if the two can do that alike.

use super::buckets::Hashed;
use super::keyed::Keyed;
use super::row_hash::{Column, Engine, Written, engine_of, hash_sql, postgres_record};
use crate::error::{Result, quoted};
use crate::query::Dialect;
use crate::source::{Fetched, Input, Server};
use crate::store::random_bytes;
use crate::verify::copies::columns::pairs::Pair;
use crate::verify::copies::columns::types::Meaning;
use crate::verify::copies::comparer::Comparer;
use crate::verify::copies::local::position_among;
use crate::verify::copies::queries::table_of;
use crate::verify::copies::rows::table::{Table, View};

pub(crate) type Database<'d> = (&'d Input<'d>, &'d Server);

pub(super) struct Plan {
    pub sides: [Hashed; 2],
    /// Where the sides may be cut into ranges of keys.
    pub keyed: Option<[Keyed; 2]>,
}

/// How each side writes its columns. The error says why they cannot write them alike.
fn columns_of(pairs: &[Pair], dialects: [Dialect; 2], empty: &[Fetched; 2]) -> Result<[Vec<Column>; 2], String> {
    let mut columns = [Vec::new(), Vec::new()];
    for pair in pairs {
        let declared = [0, 1].map(|side| empty[side].declared(&pair.fields[side].name));
        let [Some(ours), Some(theirs)] = declared else {
            return Err("a server did not name its columns".into());
        };
        // Text that is asked for is each server's own spelling of a value.
        let is_like_copy = ours == theirs;
        let keeps_spelling = pair.meaning == Some(Meaning::Text);
        let written = Written::of([ours, theirs], dialects[0] == dialects[1])
            .filter(|&own| !keeps_spelling || own == Written::Text);
        if pair.meaning == Some(Meaning::Numbers) && !matches!(written, Some(Written::Number | Written::Float)) {
            return Err(format!("only its values tell whether {} has numbers", quoted(pair.name())));
        }
        let Some(written) = written else {
            return Err(format!(
                "the servers do not write {} alike; with --ignore they hash the rest",
                quoted(pair.name())
            ));
        };
        for (side, declared) in [ours, theirs].into_iter().enumerate() {
            let sql = dialects[side].quote_name(&pair.fields[side].name);
            columns[side].push(Column { sql, declared: declared.clone(), written, is_like_copy });
        }
    }
    Ok(columns)
}

impl Comparer {
    /// The name of a side's table, as SQL, if all of its rows are compared.
    fn whole_table(&self, (input, server): Database) -> Option<String> {
        if self.filter.is_some() || self.has_own_sql() {
            return None;
        }
        table_of(input, server)
    }

    /// The columns that choose a row's bucket. They need not be unique, and without any, the whole row does.
    fn placing_columns(&self, pairs: &[Pair], servers: [&Server; 2]) -> Result<Vec<usize>> {
        let identifiers = self.identifiers_among(pairs)?;
        if !identifiers.is_empty() {
            return Ok(identifiers);
        }
        for server in servers {
            let Some(table) = server.table() else { continue };
            // A key is only a help, and the URL's table may be one that no SQL reads.
            let key = server.primary_key(&server.dialect().quote_table(table)).unwrap_or_default();
            if !key.is_empty()
                && let Some(positions) = key.iter().map(|name| position_among(pairs, name)).collect()
            {
                return Ok(positions);
            }
        }
        Ok((0..pairs.len()).collect())
    }

    /// The inner error says why the servers cannot hash their rows. `empty` has each side's columns.
    pub(super) fn plan(
        &self,
        databases: [Database; 2],
        sqls: [String; 2],
        empty: &[Fetched; 2],
    ) -> Result<Result<Plan, String>> {
        let replays = [0, 1].map(|side| empty[side].replay(databases[side].0));
        let tables = [Table::open(&replays[0], 0, View::default())?, Table::open(&replays[1], 1, View::default())?];
        let pairs = self.shared_by(&tables)?.pairs;
        let servers = databases.map(|(_, server)| server);
        let dialects = servers.map(Server::dialect);
        let is_one_engine = dialects[0] == dialects[1];
        let [Some(first), Some(second)] = dialects.map(engine_of) else {
            return Ok(Err("a server cannot hash them".into()));
        };

        let columns = match columns_of(&pairs, dialects, empty) {
            Ok(columns) => columns,
            Err(reason) => return Ok(Err(reason)),
        };

        let mut placing = self.placing_columns(&pairs, servers)?;
        // Rows that are near each other must share their bucket.
        placing.retain(|&at| self.tolerances.iter().all(|own| position_among(&pairs, &own.column) != Some(at)));
        if placing.is_empty() {
            return Ok(Err("no column that would choose a row's bucket is without a tolerance".into()));
        }
        let is_by_integer = matches!(placing[..], [only] if columns.iter().all(|own| own[only].is_integer()));
        let salt = hex::encode(random_bytes::<8>()?);
        // Each side has its own, so a bucket with a row that cannot be hashed differs but by chance, and is fetched.
        let stand_ins = [random_bytes()?, random_bytes()?].map(|bytes| u64::from_le_bytes(bytes) >> 4);
        let hashed = |side: usize, engine: &'static dyn Engine| {
            let hash = |columns: &[&Column]| {
                engine.unless_too_long(hash_sql(engine, is_one_engine, &salt, columns), columns, stand_ins[side])
            };
            let placing = Vec::from_iter(placing.iter().map(|&at| &columns[side][at]));
            let place = match engine.own_place(&placing) {
                _ if is_by_integer => placing[0].sql.clone(),
                Some(own) if is_one_engine => own,
                _ => hash(&placing),
            };
            let hash = hash(&Vec::from_iter(&columns[side]));
            Hashed { server: servers[side].clone(), engine, sql: sqls[side].clone(), hash, place }
        };
        let keyed = |side: usize| {
            Some(Keyed {
                table: self.whole_table(databases[side])?,
                key: pairs[placing[0]].fields[side].name.clone(),
                record: postgres_record(&Vec::from_iter(&columns[side])),
                salt: salt.clone(),
            })
        };
        let may_have_ranges = is_by_integer && dialects == [Dialect::Postgres; 2];
        let keyed = if may_have_ranges { keyed(0).zip(keyed(1)).map(Into::into) } else { None };
        Ok(Ok(Plan { sides: [hashed(0, first), hashed(1, second)], keyed }))
    }
}
