//! What the catalog says of a table and its publication.
//!
//! The log has no word of `ALTER TABLE` or `ALTER PUBLICATION`, though either can change a table's rows or hide their
//! changes. So a seal keeps the *facts* that it rests on, and is saved only while every one of them still holds.

use std::collections::HashSet;

use super::address::Address;
use super::sql::{Row, Sql, literal};
use crate::error::{Error, Result, quoted};
use crate::query::Dialect;
use crate::source::changes::lacks_old_values;
use crate::store::{Premises, Storage};

pub(super) const START_AGAIN: &str = "run `flowseal drop-slot`, and seal into a new file";

/// A column that the queries read.
pub(super) struct Attribute {
    pub name: String,
    pub type_id: u32,
    pub modifier: i32,
    pub is_enum: bool,
}

/// A table that stores rows: the one that is followed, or one of its partitions or children.
pub(super) struct Leaf {
    pub id: u32,
    pub name: String,
    /// The OIDs of those tables, from the root down to this, that were not made as a partition of their parent. Each may
    /// have brought rows along.
    joined: Vec<String>,
}

#[derive(Default)]
pub(super) struct Catalog {
    pub columns: Vec<Attribute>,
    pub leaves: Vec<Leaf>,
    /// Of the enums that are read.
    pub labels: HashSet<Vec<u8>>,
    /// The facts of the tables that the publication names one by one.
    listings: Vec<String>,
    pub premises: Premises,
}

/// Which columns the queries read.
#[derive(Clone)]
pub(super) struct Reading {
    pub names: Vec<String>,
    /// Whether they stand for `*`, so that one more would change the query.
    pub is_every_column: bool,
}

const EVERY_COLUMN: &str = "the number of columns, all of which the query reads,";

fn column_fact(name: &str) -> String {
    format!("the column {} or its type", quoted(name))
}

fn partition_fact(id: &str) -> String {
    format!("a partition (OID {id}), which was dropped or detached,")
}

const DATABASE: &str = "the server or its database";
const DATABASE_SQL: &str = "SELECT system_identifier || ' ' || oid FROM pg_control_system(), pg_database \
                            WHERE datname = current_database()";

pub(super) fn is_database_of(sql: &Sql, premises: &Premises) -> Result<bool> {
    let found = sql.row(&format!("SELECT ({DATABASE_SQL}) AS database"))?;
    Ok(premises.facts.get(DATABASE).is_some_and(|own| own == found.text("database")))
}

impl Reading {
    /// That of the run which noted these premises. `names` are all of the table's columns.
    pub fn of(premises: &Premises, mut names: Vec<String>) -> Self {
        names.retain(|name| premises.facts.contains_key(&column_fact(name)));
        Self { names, is_every_column: premises.facts.contains_key(EVERY_COLUMN) }
    }
}

/// A table was made as a partition if its columns were inherited in the very command that made its type.
fn leaves_sql(table: u32, publication: &str, names: &str) -> String {
    format!(
        "WITH RECURSIVE tree(id, joined) AS (SELECT {table}::oid, '' UNION
           SELECT inhrelid, joined || CASE WHEN EXISTS (SELECT FROM pg_class c, pg_attribute a, pg_type t
               WHERE c.oid = inhrelid AND c.relispartition AND a.attrelid = c.oid AND t.oid = c.reltype
                 AND a.attinhcount > 0 AND a.xmin = t.xmin AND a.cmin = t.cmin) THEN '' ELSE ' ' || inhrelid END
             FROM pg_inherits JOIN tree ON inhparent = id)
         SELECT c.oid AS id, c.oid::regclass AS name, c.relfilenode AS file, p.pubname IS NOT NULL AS is_published,
           to_jsonb(p)->>'rowfilter' AS filter,
           (SELECT min(wanted) FROM unnest({names}) wanted WHERE NOT to_jsonb(p)->'attnames' ? wanted) AS unlisted,
           (SELECT min(a.attname) FROM pg_attribute a, pg_index i
             WHERE a.attrelid = c.oid AND a.attname = ANY({names}) AND i.indrelid = c.oid
               AND (c.relreplident = 'd' AND i.indisprimary OR c.relreplident = 'i' AND i.indisreplident)
               AND a.attnum <> ALL((i.indkey::int2[])[:i.indnkeyatts - 1])) AS outside_identity,
           (SELECT string_agg(a.xmin::text, ' ' ORDER BY a.attnum) FROM pg_attribute a
             WHERE a.attrelid = c.oid AND a.attname = ANY({names})) AS versions,
           joined, c.relkind = 'r' AND c.relpersistence = 'p' AS is_logged
         FROM tree JOIN pg_class c ON c.oid = id JOIN pg_namespace n ON n.oid = c.relnamespace
         LEFT JOIN pg_publication_tables p ON p.pubname = {publication} AND schemaname = nspname AND tablename = relname
         WHERE c.relkind <> 'p'"
    )
}

/// How the table and its parts came into the publication. One that is taken out and put back gets another number.
fn membership_sql(table: u32, publication: u32, has_schemas: bool) -> String {
    let by_table = format!(
        "WITH RECURSIVE tree(id) AS (SELECT {table}::oid UNION SELECT inhrelid FROM pg_inherits JOIN tree ON inhparent = id),
           kin(id) AS (SELECT id FROM tree UNION SELECT relid FROM pg_partition_ancestors({table}))
         SELECT oid::text AS id, true AS is_listed FROM pg_publication_rel WHERE prpubid = {publication} AND prrelid IN (TABLE kin)"
    );
    if !has_schemas {
        return by_table;
    }
    format!(
        "{by_table} UNION SELECT p.oid || ' ' || c.oid, false FROM pg_publication_namespace p, pg_class c
         WHERE pnpubid = {publication} AND pnnspid = c.relnamespace AND c.oid IN (TABLE kin)"
    )
}

fn require_every_change(publication: &Row, name: &str, is_partitioned: bool) -> Result<()> {
    for operation in ["insert", "update", "delete", "truncate"] {
        if !publication.is_true(&format!("pub{operation}")) {
            return Err(Error::input(format!(
                "the publication {name} leaves out every {operation}; make one that publishes all four operations"
            )));
        }
    }
    if is_partitioned && publication.is_true("pubviaroot") {
        return Err(Error::input(format!(
            "the publication {name} has publish_via_partition_root, which hides the truncation of a partition; make \
             one without it"
        )));
    }
    Ok(())
}

fn require_whole_rows(leaf: &Row, publication: &str) -> Result<()> {
    let table = quoted(leaf.text("name"));
    if !leaf.is_true("is_logged") {
        return Err(Error::input(format!("{table} is unlogged or foreign, so its changes are in no log")));
    }
    let fault = if !leaf.is_true("is_published") {
        format!("does not have the table {table}")
    } else if !leaf.text("filter").is_empty() {
        format!("has a row filter on {table}")
    } else if !leaf.text("unlisted").is_empty() {
        format!("has a column list on {table} that lacks {}", quoted(leaf.text("unlisted")))
    } else if !leaf.text("outside_identity").is_empty() {
        return Err(lacks_old_values(leaf.text("outside_identity")).at(table));
    } else {
        return Ok(());
    };
    Err(Error::input(format!("the publication {publication} {fault}; make one that has all of the table")))
}

impl Catalog {
    /// Refuses a table whose log would not have every change to the columns that are read.
    pub fn read(sql: &Sql, address: &Address, reading: &Reading) -> Result<Self> {
        let table = Self::table(sql, address)?;
        let id = table.number("id")?;
        let mut catalog = Self::default();
        catalog.note(DATABASE, table.text("database"));
        catalog.note("the table that the URL names", table.text("id"));
        catalog.read_publication(sql, address, &table)?;
        catalog.read_columns(sql, id, reading)?;

        let names = Vec::from_iter(reading.names.iter().map(|name| literal(name))).join(", ");
        for leaf in sql.rows(&leaves_sql(id, &literal(&address.publication), &format!("ARRAY[{names}]::text[]")))? {
            require_whole_rows(&leaf, &quoted(&address.publication))?;
            let id = leaf.number("id")?;
            let storage = Storage { file: leaf.number("file")?, definitions: leaf.text("versions").into() };
            catalog.premises.storage.insert(id, storage);
            catalog.leaves.push(Leaf {
                id,
                name: leaf.text("name").into(),
                joined: leaf.text("joined").split_whitespace().map(String::from).collect(),
            });
        }
        // A partition that is detached and attached again has missed the changes in between.
        for link in sql.rows(&format!(
            "WITH RECURSIVE tree(id, link) AS (SELECT {id}::oid, '' UNION
               SELECT inhrelid, i.xmin::text FROM pg_inherits i JOIN tree ON inhparent = id) TABLE tree"
        ))? {
            catalog.note(&partition_fact(link.text("id")), link.text("link"));
        }
        Ok(catalog)
    }

    fn note(&mut self, what: &str, value: &str) {
        self.premises.facts.insert(what.into(), value.into());
    }

    fn table(sql: &Sql, address: &Address) -> Result<Row> {
        let name = literal(&Dialect::Postgres.quote_table(&address.table));
        let table = sql.row(&format!(
            "SELECT c.oid AS id, c.relkind = 'p' OR c.relispartition AS is_partitioned, c.relkind IN ('r', 'p') AS is_table,
               current_setting('wal_level') AS level, current_setting('server_version_num') AS version,
               ({DATABASE_SQL}) AS database
             FROM (SELECT) one LEFT JOIN pg_class c ON c.oid = to_regclass({name})"
        ))?;
        if table.number::<u32>("version")? < 130_000 {
            return Err(Error::input("following a log needs PostgreSQL 13 or later"));
        }
        if table.text("level") != "logical" {
            return Err(Error::input("the server logs no rows; set wal_level = logical, and restart it"));
        }
        if !table.is_true("is_table") {
            return Err(Error::input(format!("there is no table {}; a view has no log", quoted(&address.table))));
        }
        Ok(table)
    }

    fn read_publication(&mut self, sql: &Sql, address: &Address, table: &Row) -> Result<()> {
        let name = quoted(&address.publication);
        let question =
            format!("SELECT xmin AS version, * FROM pg_publication WHERE pubname = {}", literal(&address.publication));
        let Some(publication) = sql.rows(&question)?.pop() else {
            return Err(Error::input(format!("there is no publication {name}; make it with CREATE PUBLICATION")));
        };
        require_every_change(&publication, &name, table.is_true("is_partitioned"))?;
        self.note("the publication", &format!("{} {}", publication.text("oid"), publication.text("version")));

        let has_schemas = table.number::<u32>("version")? >= 150_000;
        for member in sql.rows(&membership_sql(table.number("id")?, publication.number("oid")?, has_schemas))? {
            let fact = format!("the table's place in the publication (OID {})", member.text("id"));
            self.note(&fact, "");
            if member.is_true("is_listed") {
                self.listings.push(fact);
            }
        }
        Ok(())
    }

    fn read_columns(&mut self, sql: &Sql, table: u32, reading: &Reading) -> Result<()> {
        let all = sql.rows(&format!(
            "SELECT attname, attnum, atttypid, atttypmod, attgenerated <> '' AS is_generated, typtype = 'e' AS is_enum
             FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
             WHERE attrelid = {table} AND attnum > 0 AND NOT attisdropped"
        ))?;
        if reading.is_every_column {
            self.note(EVERY_COLUMN, &all.len().to_string());
        }
        for name in &reading.names {
            // A column that is gone leaves no fact.
            let Some(column) = all.iter().find(|column| column.text("attname") == name) else { continue };
            if column.is_true("is_generated") {
                return Err(Error::input(format!(
                    "the column {} is generated, and so not in the log; put its expression in the query",
                    quoted(name)
                )));
            }
            let definition = ["attnum", "atttypid", "atttypmod"].map(|part| column.text(part)).join(" ");
            self.note(&column_fact(name), &definition);
            let type_id = column.number("atttypid")?;
            self.columns.push(Attribute {
                name: name.clone(),
                type_id,
                modifier: column.number("atttypmod")?,
                is_enum: column.is_true("is_enum"),
            });
        }
        self.read_types(sql)
    }

    /// Renaming a label, or adding a field to a composite type, changes the text of values that are stored already.
    fn read_types(&mut self, sql: &Sql) -> Result<()> {
        let types = Vec::from_iter(self.columns.iter().map(|column| column.type_id.to_string())).join(", ");
        for part in sql.rows(&format!(
            "WITH RECURSIVE used(id) AS (SELECT unnest(ARRAY[{types}]::oid[]) UNION
               SELECT unnest(ARRAY[typbasetype, typelem] || ARRAY(SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid))
               FROM pg_type JOIN used ON oid = id)
             SELECT 'a label of an enum (OID ' || oid || ')' AS what, enumlabel::text AS value
               FROM pg_enum WHERE enumtypid IN (TABLE used)
             UNION ALL SELECT 'lc_monetary', current_setting('lc_monetary') WHERE 'money'::regtype IN (TABLE used)
             UNION ALL SELECT 'a composite type (OID ' || t.oid || ')', string_agg(attnum || ':' || atttypid, ' ' ORDER BY attnum)
               FROM pg_type t JOIN pg_attribute ON attrelid = typrelid WHERE t.oid IN (TABLE used) GROUP BY t.oid"
        ))? {
            self.note(part.text("what"), part.text("value"));
            self.labels.insert(part.text("value").into());
        }
        Ok(())
    }

    /// Refuses a table that may have changed, in a way that its log does not show, since the catalog was last read.
    pub fn require_as_before(&self, sql: &Sql, before: &Premises) -> Result<()> {
        let Premises { facts, storage } = &self.premises;
        let unlogged =
            |what: &str| Error::input(format!("{what}, and the log does not have the rows' changes; {START_AGAIN}"));
        if let Some((what, _)) = before.facts.iter().rfind(|&(what, value)| facts.get(what) != Some(value)) {
            return Err(unlogged(&format!("{what} has changed since the snapshot")));
        }
        let is_known = |fact: &String| before.facts.contains_key(fact);
        for leaf in &self.leaves {
            // Rows that a new partition got before it joined the table, or the publication, are not in the log.
            let came_empty =
                leaf.joined.iter().all(|id| is_known(&partition_fact(id))) && self.listings.iter().all(is_known);
            let name = quoted(&leaf.name);
            let new = &storage[&leaf.id];
            match before.storage.get(&leaf.id) {
                // A truncation or VACUUM FULL makes a new file too, but leaves the columns alone.
                Some(old) if old.file != new.file && old.definitions != new.definitions => {
                    return Err(unlogged(&format!("{name} was rewritten, and a column that is read was altered")));
                }
                None if !came_empty && !has_no_pages(sql, leaf.id)? => {
                    return Err(unlogged(&format!("{name} was attached or published after it was made, and has rows")));
                }
                _ => {}
            }
        }
        Ok(())
    }
}

fn has_no_pages(sql: &Sql, table: u32) -> Result<bool> {
    Ok(sql.row(&format!("SELECT pg_relation_size({table}) = 0 AS is_empty"))?.is_true("is_empty"))
}
