//! A query, as the newest format holds it.

use super::columns::{ColumnType, Decimals, SqlType, TextKind};
use super::derivation::Derivation;
use super::form::mirror;
use crate::query;

mirror! {
    struct Query for query::Shape {
        sql: String,
        identity: String,
        outputs: Vec<Output>,
        rewritten: Option<String>,
        is_grouped: bool,
        cautions: Vec<String>,
        dialect: Dialect,
        derivation: Option<Derivation>,
        composition: Option<Composition>,
        tables: Vec<TableRecord>,
        wide: Vec<usize>,
        identifiers: Vec<usize>,
        floats: Vec<FloatSum>,
        sum_types: Vec<Option<SumType>>,
        collation: Option<String>,
        hangs_on_collation: bool,
        reads_enum: bool,
        key_kinds: Vec<TextKind>,
        key_decimals: Vec<(String, Decimals)>,
        sql_types: Vec<SqlType>,
        rival_types: Vec<RivalTypes>,
        doubts: Vec<Doubt>,
    }
}

mirror! {
    struct Composition for query::Composition {
        sql: String,
        bases: Vec<BasePlace>,
        derivation: Derivation,
        cautions: Vec<String>,
        ambiguities: Vec<Ambiguity>,
    }
}

mirror! {
    struct Ambiguity for query::Ambiguity { words: String, engines: Vec<Dialect>, is_of_order: bool }
}

mirror! {
    enum BasePlace for query::BasePlace { Stream(base: usize), Table(seal: TableSeal) }
}

mirror! {
    struct TableSeal for query::TableSeal { name: String, digest: [u8; 16], file: Vec<u8> }
}

mirror! {
    struct Output for query::Output { names: Vec<String>, kind: ColumnType, role: Role, nulls: Nulls }
}

mirror! {
    enum Role for query::Role { Key, Aggregate(function: Function) }
}

mirror! {
    enum Function for query::Function { CountAll, Count, Sum }
}

mirror! {
    enum Nulls for query::Nulls { Never, AsZero, OfNothing, CountedBy(aggregate: usize) }
}

mirror! {
    enum Dialect for query::Dialect { Neutral, DuckDb, Postgres, ClickHouse, Spark, MySql }
}

mirror! {
    struct RivalTypes for query::RivalTypes { rivals: Vec<Rival>, types: Vec<SqlType> }
}

mirror! {
    struct Rival for query::Rival { dialect: Dialect, variation: Variation }
}

mirror! {
    enum Variation for query::Variation {
        None, DecimalsAndLocalTimes, FloatsAndInstants, Less, More, LooseCollation, OtherZone
    }
}

mirror! {
    struct Doubt for query::Doubt { sql: String, reach: Reach, cause: Cause, engines: Vec<Dialect> }
}

mirror! {
    enum Reach for query::Reach { Rows, Groups, Aggregate(position: usize) }
}

mirror! {
    enum Cause for query::Cause { Dialect, Collation, Zone, Filling, Other(words: String), Cast { least: i128, most: i128 }, Alias }
}

mirror! {
    struct TableRecord for query::TableRecord { name: String, rows: u64, digest: [u8; 16] }
}

mirror! {
    struct FloatSum for query::FloatSum {
        aggregate: usize,
        count: usize,
        bits: i32,
        value: String,
        may_add_singles: bool,
    }
}

mirror! {
    enum SumType for query::SumType { Integer, Numeric }
}
