//! Expressions against values worked out by hand. `tests/engines` compares them with DuckDB.

use super::*;
use crate::column::{Batch, Cell, ColumnType, Field, Offer, Origin, Reading, Request, parse_cell, render};
use crate::error::Result;
use crate::simd::Backend;

const COLUMNS: [(&str, ColumnType, [Option<&str>; 3]); 5] = [
    ("n", ColumnType::Integer, [Some("7"), Some("-7"), None]),
    ("u", ColumnType::Integer, [Some("4000000000"), Some("0"), Some("6")]),
    ("ip", ColumnType::Address, [Some("10.1.2.3"), Some("2001:db8:1:2::9"), Some("192.0.2.77")]),
    ("ts", ColumnType::Timestamp, [Some("2026-05-31T10:07:30Z"), Some("1969-12-31T23:59:59Z"), None]),
    ("s", ColumnType::Text, [Some("Añb_c"), Some(""), None]),
];

struct Compiled {
    shape: Shape,
    plan: Plan,
    requests: Vec<Request>,
}

fn compile_in(dialect: Dialect, sql: &str) -> Result<Compiled> {
    let fields = COLUMNS.map(|(name, kind, _)| Field::new(name, Offer::Fixed(kind)));
    let mut catalog = Catalog::new(&fields, Vec::new());
    catalog.choices.dialect = dialect;
    let (shape, plan) = Statement::parse(sql)?.compile_base(&mut catalog)?;
    Ok(Compiled { shape, plan, requests: catalog.requests })
}

fn compile(sql: &str) -> Result<Compiled> {
    compile_in(Dialect::Neutral, sql)
}

fn keys(sql: &str) -> String {
    keys_in(Dialect::Neutral, sql)
}

/// The first key of each row that passes.
fn keys_in(dialect: Dialect, sql: &str) -> String {
    let Compiled { shape, plan, requests } = compile_in(dialect, sql).unwrap_or_else(|error| panic!("{sql}: {error}"));
    let mut batch = Batch::new(COLUMNS.map(|(_, kind, _)| kind));
    for row in 0..3 {
        batch.push(&COLUMNS.map(|(_, kind, texts)| {
            texts[row].map_or(Cell::Null, |text| parse_cell(text.as_bytes(), kind, Reading::Exact).unwrap())
        }));
    }
    let projection: Vec<_> =
        requests.iter().map(|request| COLUMNS.iter().position(|column| column.0 == request.name()).unwrap()).collect();
    let mut evaluator = Evaluator::new(&plan, Backend::best());
    let tuples = evaluator.run(batch.view(&projection, Origin::default())).unwrap();
    (0..tuples.len).map(|row| render(&tuples.key(row)[0], shape.outputs[0].kind)).collect::<Vec<_>>().join(" ")
}

#[test]
fn expressions() {
    for (expression, expected) in [
        ("n / 2", "3 -3 NULL"),
        ("n % 4 + 0.25", "3.25 -2.75 NULL"),
        ("10 / u", "0 NULL 1"),
        ("u * u + u", "16000000004000000000 0 42"),
        ("(u & 6) | 1", "1 1 7"),
        ("u >> 1", "2000000000 0 3"),
        ("n > 0 OR u = 6", "true false true"),
        ("n > 0 AND u = 6", "false false NULL"),
        ("n NOT IN (7, 8)", "false true NULL"),
        ("n IS NOT NULL", "true true false"),
        ("CASE WHEN n < 0 THEN 'low' WHEN n > 0 THEN 'high' END", "\"high\" \"low\" NULL"),
        ("coalesce(n, u)", "7 -7 6"),
        ("greatest(n, 0)", "7 0 0"),
        ("abs(n)", "7 7 NULL"),
        ("prefix(ip, 24, 48)", "10.1.2.0/24 2001:db8:1::/48 192.0.2.0/24"),
        ("ip << '10.0.0.0/8'", "true false false"),
        ("ip = '::ffff:192.0.2.77'", "false false true"),
        ("time_bucket('5m', ts)", "2026-05-31T10:05:00Z 1969-12-31T23:55:00Z NULL"),
        ("time_bucket(INTERVAL 1 HOUR, ts)", "2026-05-31T10:00:00Z 1969-12-31T23:00:00Z NULL"),
        ("date_trunc('week', ts)", "2026-05-25T00:00:00Z 1969-12-29T00:00:00Z NULL"),
        ("date_trunc('quarter', ts)", "2026-04-01T00:00:00Z 1969-10-01T00:00:00Z NULL"),
        ("ts::date", "2026-05-31 1969-12-31 NULL"),
        ("ts >= DATE '2026-05-31'", "true false NULL"),
        ("to_timestamp(n)", "1970-01-01T00:00:07Z 1969-12-31T23:59:53Z NULL"),
        ("s LIKE 'A_b%'", "true false NULL"),
        ("s ILIKE '%B!_C' ESCAPE '!'", "true false NULL"),
        ("upper(s)", "\"AÑB_C\" \"\" NULL"),
        ("lower('İΟΣ')", "\"iοσ\" \"iοσ\" \"iοσ\""),
        ("upper('ßé')", "\"ßÉ\" \"ßÉ\" \"ßÉ\""),
        ("CAST(n * 0.25 AS INT)", "2 -2 NULL"),
        ("CAST(n AS TEXT)", "\"7\" \"-7\" NULL"),
    ] {
        assert_eq!(keys(&format!("SELECT {expression}, COUNT(*) FROM t GROUP BY 1")), expected, "{expression}");
    }
}

#[test]
fn each_trait_decides_a_value() {
    use Dialect::{ClickHouse, DuckDb, MySql, Postgres, Spark};
    for (dialect, expression, expected) in [
        (Postgres, "n / 2 = 3", "true false NULL"),
        (DuckDb, "n / 2 = 3.5", "true false NULL"),
        (DuckDb, "CAST(n * 0.25 AS INT)", "2 -2 NULL"),
        (Spark, "CAST(n * 0.25 AS INT)", "1 -1 NULL"),
        (DuckDb, "round(CAST(n * 0.05 AS DOUBLE), 1)", "0.3 -0.3 NULL"),
        (Spark, "round(CAST(n * 0.05 AS DOUBLE), 1)", "0.4 -0.4 NULL"),
        (Spark, "length(CAST(floor(CAST(n AS DOUBLE)) AS STRING))", "1 2 NULL"),
        (DuckDb, "length(CAST(floor(CAST(n AS DOUBLE)) AS TEXT))", "3 4 NULL"),
        (DuckDb, "coalesce(n * 0.125, CAST(n AS DECIMAL(38, 1)))", "0.9 -0.9 NULL"),
        (Postgres, "coalesce(n * 0.125, CAST(n AS DECIMAL(38, 1)))", "0.875 -0.875 NULL"),
        (Postgres, "length(s)", "5 0 NULL"),
        (ClickHouse, "length(s)", "6 0 NULL"),
        (Postgres, "n IN (7, NULL)", "true NULL NULL"),
        (ClickHouse, "n IN (7, NULL)", "true false NULL"),
        (DuckDb, "concat(s, 'x') IS NULL", "false false false"),
        (Spark, "concat(s, 'x') IS NULL", "false false true"),
        (Postgres, "length(substring(s, 0, 2))", "1 0 NULL"),
        (Spark, "length(substring(s, 0, 2))", "2 0 NULL"),
        (ClickHouse, "length(substring(s, 0, 2))", "0 0 NULL"),
        (ClickHouse, "toUInt8(n)", "7 249 NULL"),
        (MySql, "n >> 60", "0 15 NULL"),
        (ClickHouse, "CAST(n AS Decimal(9, 2)) / 9", "0.77 -0.77 NULL"),
        (Spark, "CAST(n AS DECIMAL(9, 2)) / 9", "0.777778 -0.777778 NULL"),
        (MySql, "n / 9", "0.7778 -0.7778 NULL"),
        (Postgres, "length(CAST(s AS VARCHAR(2)))", "2 0 NULL"),
        (DuckDb, "length(CAST(s AS VARCHAR(2)))", "5 0 NULL"),
        (MySql, "greatest(n, 0)", "7 0 NULL"),
        (DuckDb, "dayofweek(ts)", "0 3 NULL"),
        (Spark, "dayofweek(ts)", "1 4 NULL"),
        (ClickHouse, "dayofweek(ts)", "7 3 NULL"),
        (Postgres, "extract(week FROM DATE '2027-01-02') + n", "60 46 NULL"),
        (MySql, "extract(week FROM DATE '2027-01-02') + n", "7 -7 NULL"),
        (Postgres, "extract(microsecond FROM TIMESTAMP '2027-01-02 10:11:12.5') + n", "12500007 12499993 NULL"),
        (MySql, "extract(microsecond FROM TIMESTAMP '2027-01-02 10:11:12.5') + n", "500007 499993 NULL"),
    ] {
        let sql = format!("SELECT {expression}, COUNT(*) FROM t GROUP BY 1");
        assert_eq!(keys_in(dialect, &sql), expected, "{expression} in {dialect}");
    }
}

#[test]
fn a_filter_drops_false_and_null() {
    assert_eq!(keys("SELECT u, COUNT(*) FROM t WHERE n <> 7 GROUP BY ALL"), "0");
    assert_eq!(
        keys("SELECT s, COUNT(*) FROM t WHERE u BETWEEN 1 AND 4000000000 GROUP BY s ORDER BY 2 DESC"),
        "\"Añb_c\" NULL"
    );
}

#[test]
fn the_identity_is_the_meaning_and_not_the_spelling() {
    let identity = |sql| compile(sql).unwrap().shape.identity;
    let plain = identity("SELECT prefix(ip, 8), COUNT(*), SUM(n) FROM t GROUP BY 1");
    assert_eq!(
        plain,
        identity("select PREFIX(x.IP,8) as net, count(1) c, (sum(N))::bigint from x group by net order by c")
    );
    for other in [
        "SELECT prefix(ip, 9), COUNT(*), SUM(n) FROM t GROUP BY 1",
        "SELECT prefix(ip, 8), COUNT(*), SUM(u) FROM t GROUP BY 1",
        "SELECT prefix(ip, 8), COUNT(n), SUM(n) FROM t GROUP BY 1",
        "SELECT prefix(ip, 8), COUNT(*), SUM(n) FROM t WHERE u > 0 GROUP BY 1",
    ] {
        assert_ne!(plain, identity(other), "{other}");
    }
}

#[test]
fn averages_and_deviations_become_sums() {
    let shape = compile("SELECT s, AVG(n) AS mean, STDDEV(n + 1) FROM t GROUP BY 1").unwrap().shape;
    for sum in ["SUM(n) AS mean_sum", "COUNT(n) AS mean_count", "SUM(n + 1)", "COUNT(n + 1)", "(n + 1) * (n + 1)"] {
        assert!(shape.server_sql().contains(sum), "{} lacks {sum}", shape.server_sql());
    }
}

#[test]
fn refusals_give_the_reason() {
    for (sql, reason) in [
        ("SELECT s, COUNT(*) FROM t JOIN v ON t.n = v.n GROUP BY s", "--table"),
        ("SELECT SUM(n) OVER () FROM t", "window"),
        ("SELECT n FROM t UNION SELECT u FROM t", "set operations"),
        ("SELECT s, COUNT(*) FROM t", "not grouped by"),
        ("SELECT s, COUNT(*) FROM t GROUP BY 3", "not a position"),
        ("SELECT SUM(s) FROM t", "needs a number"),
        ("SELECT SUM(nope) FROM t", "no column \"nope\""),
        ("SELECT SUM(n >> 2 & 1) FROM t", "brackets"),
        ("SELECT n % 10 AS n, COUNT(*) FROM t GROUP BY n", "both a column and an alias"),
        ("SELECT COUNT(*) FROM t WHERE s LIKE 'a\\_b'", "ESCAPE"),
        ("SELECT to_timestamp(100000000000000000000000), COUNT(*) FROM t", "gives no timestamp"),
        ("SELEC", "cannot parse"),
    ] {
        let error = compile(sql).err().unwrap_or_else(|| panic!("{sql} was accepted")).to_string();
        assert!(error.contains(reason), "{sql}: {error}");
    }
}

#[test]
fn the_longest_chain_of_operators_fits_the_stack() {
    assert_eq!(keys(&format!("SELECT u{}, COUNT(*) FROM t GROUP BY 1", "+1".repeat(8000))), "4000008000 8000 8006");
    assert!(compile(&format!("SELECT SUM({}u{}) FROM t", "(".repeat(5000), ")".repeat(5000))).is_err());
}
