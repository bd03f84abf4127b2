//! The SQL by which two servers give equal hashes to equal rows.
//!
//! Only one direction matters for a verdict: rows that get the same bytes must be equal. Equal rows that get different
//! bytes are fetched, and found to be equal then. So a type is left to flowseal where two values could be written alike.

use crate::column::{Clock, ColumnType, SqlType, Syntax, TextKind, ValueType};
use crate::query::Dialect;
use crate::source::Declared;

/// What the two copies of a column are written as.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Written {
    /// Digits, without zeros after the point. A boolean is 1 or 0.
    Number,
    Day,
    /// In UTC, without zeros after the point. A time of day is written likewise.
    Instant,
    /// In hexadecimal digits of lower case.
    Bytes,
    Text,
    /// The engine's own text for one type that both sides have.
    Own,
    /// Floats of either width, for one engine.
    Float,
}

/// One side's column.
pub(super) struct Column {
    /// Its name, as SQL.
    pub sql: String,
    pub declared: Declared,
    pub written: Written,
    /// Whether the other side declares just the same.
    pub is_like_copy: bool,
}

fn kind_of(declared: &Declared) -> Option<ColumnType> {
    match declared {
        &Declared::Known(kind) | &Declared::Exact(kind, _) => Some(kind),
        Declared::Number => Some(ColumnType::Decimal(1)),
        Declared::Text(TextKind::Plain | TextKind::Ranked) => Some(ColumnType::Text),
        Declared::Holding(_, contents) if contents.of == ValueType::Unpadded => Some(ColumnType::Text),
        Declared::Holding(TextKind::Plain, contents) if contents.of == ValueType::Plain(ColumnType::Text) => {
            Some(ColumnType::Text)
        }
        _ => None,
    }
}

fn holds(declared: &Declared, wanted: ValueType) -> bool {
    matches!(declared, Declared::Holding(_, contents) if contents.of == wanted)
}

fn has_instants(of: &ValueType) -> bool {
    match of {
        ValueType::List(item) => has_instants(item),
        ValueType::Map(key, value) => has_instants(key) || has_instants(value),
        ValueType::Record(members) => members.iter().any(|(_, member)| has_instants(member)),
        plain => *plain == ValueType::Plain(ColumnType::Timestamp),
    }
}

impl Written {
    /// `None` if the two sides do not write its values alike.
    pub fn of(declared: [&Declared; 2], is_one_engine: bool) -> Option<Self> {
        use ColumnType::*;
        let is_exact = |kind: ColumnType| kind.scale().is_some() || kind == Boolean;
        // ClickHouse writes the instants inside a value in their own zone, and leaves that out.
        let hides_zones = matches!(declared[0], Declared::Holding(_, own) if own.syntax == Syntax::ClickHouse && has_instants(&own.of));
        match declared.map(kind_of) {
            [Some(ours), Some(theirs)] if is_exact(ours) && is_exact(theirs) => Some(Self::Number),
            [Some(Date), Some(Date)] => Some(Self::Day),
            [Some(Date | Timestamp), Some(Date | Timestamp)] => Some(Self::Instant),
            [Some(Text | Uuid), Some(Text | Uuid)] => Some(Self::Text),
            [Some(Single | Double), Some(Single | Double)] if is_one_engine => Some(Self::Float),
            _ if is_one_engine && declared[0] == declared[1] && !hides_zones => Some(Self::Own),
            [Some(Time), Some(Time)] => Some(Self::Instant),
            _ if declared.into_iter().all(|own| holds(own, ValueType::Bytes)) => Some(Self::Bytes),
            // PostgreSQL drops the padding as it makes a text.
            _ if declared.contains(&&Declared::Text(TextKind::Padded(b' ')))
                && declared.into_iter().any(|own| holds(own, ValueType::Unpadded)) =>
            {
                Some(Self::Text)
            }
            _ => None,
        }
    }
}

impl Column {
    fn kind(&self) -> Option<ColumnType> {
        kind_of(&self.declared)
    }

    fn may_be_long(&self) -> bool {
        matches!(self.written, Written::Text | Written::Bytes | Written::Own)
    }

    pub fn is_integer(&self) -> bool {
        self.kind() == Some(ColumnType::Integer)
    }
}

/// How one engine writes what is needed.
pub(super) trait Engine: Sync {
    /// A value's text, or NULL. No two values of the column have the same. Unless the column may be long, none is empty
    /// or has a bar in it.
    fn text_of(&self, column: &Column) -> String;

    /// The number of a text's bytes in UTF-8, as text.
    fn length_of(&self, text: &str) -> String;

    /// The texts, one after the other.
    fn joined(&self, texts: &[String]) -> String;

    /// The first 60 bits of the MD5 of a text in UTF-8.
    fn hash_of(&self, text: &str) -> String;

    /// A hash of 60 bits that only the same engine shares, if it has a faster one.
    fn own_hash(&self, _salt: &str, _columns: &[&Column]) -> Option<String> {
        None
    }

    /// An integer from 0 up that only the same engine shares, if it has a cheap one. It only spreads rows over buckets.
    fn own_place(&self, _columns: &[&Column]) -> Option<String> {
        None
    }

    /// The hash, or `stand_in` for a row that is too long for the engine to hash.
    fn unless_too_long(&self, hash: String, _columns: &[&Column], _stand_in: u64) -> String {
        hash
    }

    /// What follows a `SELECT` of a bucket and a hash, to have the engine group its rows well.
    fn before_grouping(&self) -> &'static str {
        ""
    }
}

struct Postgres;

/// The condition that a date lies past the last timestamp, so that a cast would fail.
fn is_past_instants(date: &str) -> String {
    format!("{date} > date '294276-12-31' AND isfinite({date})")
}

/// A row's bytes between two PostgreSQL servers. They begin with a zero, and have each value's type and length. Text is
/// converted first, since two databases may have different encodings.
pub(super) fn postgres_record(columns: &[&Column]) -> String {
    let value = |column: &&Column| match (&column.sql, column.written, column.kind()) {
        (sql, Written::Number, Some(ColumnType::Boolean)) if column.is_like_copy => sql.clone(),
        (sql, Written::Number, Some(ColumnType::Boolean)) => format!("{sql}::int::numeric"),
        (sql, Written::Number, _) if !column.is_like_copy || column.declared == Declared::Number => {
            format!("trim_scale({sql}::numeric)")
        }
        (sql, Written::Number | Written::Day | Written::Bytes, _) => sql.clone(),
        (sql, Written::Text, Some(ColumnType::Uuid)) if column.is_like_copy => sql.clone(),
        (sql, Written::Instant, _) if column.is_like_copy => sql.clone(),
        (sql, Written::Instant, Some(ColumnType::Date)) => {
            let is_far = is_past_instants(sql);
            format!("CASE WHEN {is_far} THEN date_send({sql}) ELSE timestamptz_send({sql}::timestamptz) END")
        }
        (sql, Written::Instant, _) => format!("timestamptz_send({sql}::timestamptz)"),
        (sql, Written::Float, _) => format!("{sql}::float8"),
        (sql, Written::Text, _) => format!("convert_to({sql}::text, 'UTF8')"),
        // A cast would drop the padding of a `char(n)`, and a record's text tells NULL from the empty string.
        (sql, Written::Own, _) => format!("convert_to(ROW({sql})::text, 'UTF8')"),
    };
    format!("record_send(ROW({}))", Vec::from_iter(columns.iter().map(value)).join(", "))
}

/// The first 60 bits of the SHA-256 of a salt and some bytes.
pub(super) fn postgres_digest(salt: &str, bytes: &str) -> String {
    format!("('x' || encode(substr(sha256('{salt}'::bytea || {bytes}), 1, 8), 'hex'))::bit(60)::bigint")
}

impl Engine for Postgres {
    fn text_of(&self, column: &Column) -> String {
        let Column { sql, declared, written, .. } = column;
        let is_in_utc = matches!(declared, Declared::Exact(_, own) if own.clock() == Some(Clock::Utc));
        match (written, column.kind()) {
            (Written::Number, Some(ColumnType::Boolean)) => format!("{sql}::int::text"),
            (Written::Number, Some(ColumnType::Decimal(_))) => format!("trim_scale({sql})::text"),
            (Written::Instant, _) if is_in_utc => format!("({sql} AT TIME ZONE 'UTC')::text"),
            (Written::Instant, Some(ColumnType::Date)) => {
                format!("CASE WHEN {} THEN {sql}::text ELSE {sql}::timestamp::text END", is_past_instants(sql))
            }
            (Written::Bytes, _) => format!("encode({sql}, 'hex')"),
            _ => format!("{sql}::text"),
        }
    }

    fn length_of(&self, text: &str) -> String {
        format!("octet_length(convert_to({text}, 'UTF8'))::text")
    }

    fn joined(&self, texts: &[String]) -> String {
        format!("({})", texts.join(" || "))
    }

    fn hash_of(&self, text: &str) -> String {
        format!("('x' || md5(convert_to({text}, 'UTF8')))::bit(60)::bigint")
    }

    fn own_hash(&self, salt: &str, columns: &[&Column]) -> Option<String> {
        Some(postgres_digest(salt, &postgres_record(columns)))
    }

    fn own_place(&self, columns: &[&Column]) -> Option<String> {
        Some(format!("(hashtextextended(encode({}, 'hex'), 0) & {})", postgres_record(columns), i64::MAX))
    }

    /// The planner would expect as many buckets as keys, and sort the rows on one core. It expects few groups of a union.
    fn before_grouping(&self) -> &'static str {
        " UNION ALL SELECT 0::bigint, 0::bigint FROM generate_series(1, 0)"
    }
}

struct ClickHouse;

impl Engine for ClickHouse {
    fn text_of(&self, column: &Column) -> String {
        let sql = &column.sql;
        let trimmed = |text: String| format!(r"replaceRegexpOne({text}, '(\\.[0-9]*[1-9])0+$|\\.0+$', '\\1')");
        match (column.written, column.kind()) {
            (Written::Number, Some(ColumnType::Boolean)) => format!("toString(toUInt8({sql}))"),
            (Written::Number, Some(ColumnType::Decimal(_))) => trimmed(format!("toString({sql})")),
            (Written::Instant, Some(ColumnType::Date)) => format!("concat(toString({sql}), ' 00:00:00')"),
            (Written::Instant, _) => trimmed(format!("toString({sql}, 'UTC')")),
            (Written::Float, _) => format!("toString(toFloat64({sql}))"),
            _ => format!("toString({sql})"),
        }
    }

    fn length_of(&self, text: &str) -> String {
        format!("toString(length({text}))")
    }

    fn joined(&self, texts: &[String]) -> String {
        format!("concat({})", texts.join(", "))
    }

    fn hash_of(&self, text: &str) -> String {
        format!("toInt64(bitShiftRight(halfMD5({text}), 4))")
    }
}

/// A text that no other float has. MySQL gives a `FLOAT` six digits, and cuts a double's text to 22 characters, so what
/// that has lost follows it.
pub(in crate::verify) fn mysql_float_text(sql: &str) -> String {
    let double = format!("({sql} + 0e0)");
    format!("CONCAT({double}, '~', {double} - CONCAT({double}))")
}

/// MySQL and MariaDB. No text is ever compared, so its collation does not matter.
struct MySql;

impl Engine for MySql {
    fn text_of(&self, column: &Column) -> String {
        let sql = &column.sql;
        // The text must have a point.
        let trimmed = |text: String| format!("TRIM(TRAILING '.' FROM TRIM(TRAILING '0' FROM {text}))");
        let has_fraction = !matches!(column.declared, Declared::Exact(_, SqlType::Timestamp { digits: Some(0), .. }));
        match (column.written, column.kind()) {
            // A sum has neither the zeros of `ZEROFILL` nor the bytes of a `BIT`.
            (Written::Number, Some(ColumnType::Decimal(_))) => trimmed(format!("{sql} + 0.0")),
            (Written::Number, _) => format!("CONCAT({sql} + 0)"),
            (_, Some(ColumnType::Time)) => trimmed(format!("CAST({sql} AS TIME(6))")),
            (Written::Instant, Some(ColumnType::Date)) => format!("CONCAT({sql}, ' 00:00:00')"),
            (Written::Instant, _) if has_fraction => trimmed(sql.clone()),
            (Written::Instant | Written::Day, _) => format!("CONCAT({sql})"),
            (Written::Float, _) => mysql_float_text(sql),
            _ if holds(&column.declared, ValueType::Bytes) => format!("LOWER(HEX({sql}))"),
            _ => format!("CONVERT({sql} USING utf8mb4)"),
        }
    }

    fn length_of(&self, text: &str) -> String {
        format!("LENGTH({text})")
    }

    fn joined(&self, texts: &[String]) -> String {
        format!("CONCAT({})", texts.join(", "))
    }

    fn hash_of(&self, text: &str) -> String {
        format!("CAST(CONV(LEFT(MD5({text}), 15), 16, 10) AS SIGNED)")
    }

    /// A text that would pass `max_allowed_packet` becomes NULL. A byte grows to at most three, and no other value or
    /// mark takes a hundred.
    fn unless_too_long(&self, hash: String, columns: &[&Column], stand_in: u64) -> String {
        let long = columns.iter().filter(|column| column.may_be_long());
        let lengths = String::from_iter(long.map(|column| format!(" + 3 * COALESCE(LENGTH({}), 0)", column.sql)));
        format!("IF({}{lengths} < @@max_allowed_packet, {hash}, {stand_in})", 100 * (1 + columns.len()))
    }
}

pub(super) fn engine_of(dialect: Dialect) -> Option<&'static dyn Engine> {
    match dialect {
        Dialect::Postgres => Some(&Postgres),
        Dialect::ClickHouse => Some(&ClickHouse),
        Dialect::MySql => Some(&MySql),
        _ => None,
    }
}

/// A salted hash of some columns, from 0 to 2^60. `salt` has only hexadecimal digits.
pub(super) fn hash_sql(engine: &dyn Engine, is_one_engine: bool, salt: &str, columns: &[&Column]) -> String {
    if is_one_engine && let Some(own) = engine.own_hash(salt, columns) {
        return own;
    }
    let mut texts = vec![format!("'{salt}'")];
    for column in columns {
        let mut text = engine.text_of(column);
        // Its length tells where a text ends, whatever is in it.
        if column.may_be_long() {
            text = engine.joined(&[engine.length_of(&text), "':'".into(), text]);
        }
        texts.extend(["'|'".into(), format!("coalesce({text}, '')")]);
    }
    engine.hash_of(&engine.joined(&texts))
}
