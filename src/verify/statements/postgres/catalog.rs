//! Asking PostgreSQL about a table.

use crate::column::Value;
use crate::error::Result;
use crate::query::Dialect;
use crate::source::Server;
use crate::verify::statements::check::ask;
use crate::verify::statements::target::Target;
use crate::verify::statements::transaction::{Catalog, Event};

/// The columns of the table `{table}`, each as `a`, with its default as `d`.
const COLUMNS: &str = "pg_attribute a LEFT JOIN pg_attrdef d ON (d.adrelid, d.adnum) = (a.attrelid, a.attnum) \
                   WHERE a.attrelid = {table} AND a.attnum > 0 AND NOT a.attisdropped";
/// A domain has the operators of its base.
const TYPE_NAME: &str =
    "(SELECT format_type(COALESCE(NULLIF(typbasetype, 0), oid), NULL) FROM pg_type WHERE oid = a.atttypid)";
const IS_GENERATED: &str = "a.attgenerated <> ''";
const IS_STAMP: &str = "(a.attidentity <> '' OR COALESCE(pg_get_expr(d.adbin, d.adrelid), '') \
                    ~* '(nextval|now|_timestamp|uuid[a-z0-9_]*)[(]|current_(date|time)|localtime')";

/// The table, its partitions and its heirs.
const FAMILY: &str = "(WITH RECURSIVE family(id) AS (SELECT CAST({table} AS oid) UNION \
                  SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = id) SELECT id FROM family)";
/// The users' triggers that are enabled, each as `t`, with its function as `p`.
const TRIGGERS: &str = "pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid \
                    WHERE t.tgrelid IN {family} AND NOT t.tgisinternal AND t.tgenabled IN ('O', 'A')";
/// What a trigger may do that the counts of changed rows do not show: it empties a table, or resets a column when
/// a row is updated.
const DESTROYS_UNSEEN: &str = "(p.prosrc ~* '[[:<:]](truncate|drop)[[:space:]]' OR (t.tgtype & 16 <> 0 AND p.prosrc \
                           ~* '(;|begin|then|else)[[:space:]]+new[.][^ :=]+ *:?= *(null|''|[0-9])'))";
const CHANGES_ROWS: &str = "p.prosrc ~* '[[:<:]](delete[[:space:]]+from|merge[[:space:]]+into|\
                        update[[:space:]][^;]*[[:<:]]set)[[:>:]]'";

pub(super) fn read(server: &Server, target: &Target) -> Result<Catalog> {
    let records = |sql: &str| ask(server, target, &about(target, sql));
    let kind = records("SELECT relkind FROM pg_class WHERE oid = {table}")?;
    match kind.first().map(|record| record.text("relkind")) {
        Some("r" | "p") => {}
        Some(_) => return Err(target.refusal("it is a view or a foreign table; name the table behind it")),
        None => return Err(target.refusal(format!("{} has no such table; check its name", server.name()))),
    }
    let columns = records(&format!(
        "SELECT a.attname AS name, {IS_GENERATED} AS is_generated, {IS_STAMP} AS is_stamp, \
         a.attidentity = 'a' AS is_always_identity, {TYPE_NAME} AS type_name, \
         a.attnotnull AND NOT a.atthasdef AND a.attidentity = '' AS is_required, \
         (SELECT typcategory = 'C' FROM pg_type WHERE oid = a.atttypid) AS is_composite \
         FROM {COLUMNS} ORDER BY a.attnum"
    ))?;
    let unique_keys = records(
        "SELECT indexrelid AS id, attname AS name FROM pg_index \
         JOIN pg_attribute ON attrelid = indrelid AND attnum = ANY (indkey[0:indnkeyatts - 1]) \
         WHERE indrelid = {table} AND indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL \
         ORDER BY indisprimary DESC, indexrelid, attnum",
    )?;
    let foreign_keys = records(
        "SELECT k.oid AS id, CAST(k.conrelid AS regclass) AS child, c.attname AS child_column, p.attname AS name \
         FROM pg_constraint k CROSS JOIN unnest(k.conkey, k.confkey) AS pair(child, parent) \
         JOIN pg_attribute c ON (c.attrelid, c.attnum) = (k.conrelid, pair.child) \
         JOIN pg_attribute p ON (p.attrelid, p.attnum) = (k.confrelid, pair.parent) \
         WHERE k.contype = 'f' AND k.confrelid IN {family} AND NOT EXISTS (SELECT FROM pg_constraint whole \
         WHERE whole.oid = k.conparentid AND whole.confrelid IN {family}) ORDER BY k.oid",
    )?;
    let reactions = records(&format!(
        "SELECT 'trigger' AS kind, t.tgname AS name, CAST(t.tgtype & 28 AS integer) AS events, \
         {DESTROYS_UNSEEN} OR {CHANGES_ROWS} AS destructive FROM {TRIGGERS} UNION ALL \
         SELECT 'rule', rulename, CASE ev_type WHEN '2' THEN 16 WHEN '3' THEN 4 ELSE 8 END, true \
         FROM pg_rewrite WHERE ev_class = {{table}} AND ev_enabled IN ('O', 'A')"
    ))?;
    Ok(Catalog::of(&columns, &unique_keys, &foreign_keys, &reactions))
}

/// A query for the names of the generated columns, and perhaps of the stamps, for when there is no catalog to read.
pub(super) fn automatic_columns(target: &Target, with_stamps: bool) -> String {
    let test = if with_stamps { format!("({IS_GENERATED} OR {IS_STAMP})") } else { IS_GENERATED.into() };
    about(target, &format!("SELECT CAST(a.attname AS text) FROM {COLUMNS} AND {test}"))
}

/// A `FROM` clause for the triggers that destroy data unseen, likewise.
pub(super) fn unseen_destroyers(target: &Target, events: &[Event]) -> String {
    let events = events.iter().fold(0, |bits, &event| bits | event as u8);
    about(target, &format!("{TRIGGERS} AND t.tgtype & {events} <> 0 AND {DESTROYS_UNSEEN}"))
}

/// A `FROM` clause for the columns that only the table's heirs have.
pub(super) fn columns_of_heirs(target: &Target) -> String {
    let sql = "pg_attribute WHERE attrelid IN {family} AND attnum > 0 AND NOT attisdropped \
               AND attname NOT IN (SELECT attname FROM pg_attribute WHERE attrelid = {table})";
    about(target, sql)
}

fn about(target: &Target, sql: &str) -> String {
    let name = Dialect::Postgres.literal(&Value::Text(target.table.clone()));
    sql.replace("{family}", FAMILY).replace("{table}", &format!("to_regclass({name})"))
}
