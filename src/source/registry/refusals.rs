//! What to say about a URL or a file that flowseal knows of, and does not read.

use crate::error::{Error, printable};
use crate::source::net::Location;

/// The first bytes of a file, and what to tell the user about it.
const FOREIGN: &[(&[u8], &str)] = &[
    (b"PARE\x15", "encrypted Parquet; export it without encryption"),
    (b"FEA1\0", "Feather version 1; write it again as version 2"),
    (b"SQLite f", "a SQLite database; export the table as CSV"),
    (b"\xd0\xcf\x11\xe0", "an old Excel file; save it as CSV"),
    (b"\x0c\xa5\x01\0", "a file of nfcapd; print it with nfdump -o csv"),
    (b"\x0c\xa5\x02\0", "a file of nfcapd; print it with nfdump -o csv"),
    (b"PGCOPY\n", "PostgreSQL's binary COPY; use FORMAT csv"),
    (b"PGDMP\x01", "a PostgreSQL dump; export the table as CSV"),
    (b"\xff\x06\0\0sNaP", "Snappy; decompress it into a pipe"),
    (b"7z\xbc\xaf", "a 7z archive; extract it"),
    (b"GMBU\0", "a Network Monitor capture; convert it with editcap -F pcap"),
    (b"\xfd7zXZ\0", "xz; decompress it into a pipe"),
    (b"\x04\x22\x4d\x18", "lz4; decompress it into a pipe"),
    (b"PK\x03\x04", "a zip archive or a spreadsheet; extract it, or save it as CSV"),
    (b"ORC\x0a", "ORC; export it as Parquet"),
    (b"snoop\0\0\0", "a snoop capture; convert it with editcap -F pcap"),
    (b"FLOWSEAL", "a seal or a sketch, not a capture or a table; check the order of the arguments"),
];

/// What a file is and how to convert it, if its first eight bytes are those of a format that is not read.
pub(super) fn foreign_format(start: &[u8]) -> Option<&'static str> {
    if matches!(start, [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..]) {
        return Some("bzip2; decompress it into a pipe");
    }
    FOREIGN.iter().find(|(magic, _)| start.starts_with(magic)).map(|&(_, what)| what)
}

/// How to get at the rows behind a scheme that flowseal does not read.
fn remedy(scheme: &str) -> String {
    let piped =
        |command: &str| format!("download it first, or pipe it in and give - as the input: `{command} | flowseal …`");
    let client = |command: &str| format!("ask that engine through its own client, as in --exec '{command}'");
    // JDBC and SQLAlchemy put a prefix before the engine's name, or a driver after it.
    let engine = scheme.trim_start_matches("jdbc:").split('+').next().unwrap_or(scheme);
    match engine {
        "gs" | "gcs" => piped("gcloud storage cat URL"),
        "hdfs" => piped("hdfs dfs -cat URL"),
        "http" | "https" | "ftp" => piped("curl -fsS URL") + "; for ClickHouse write clickhouse:// or clickhouses://",
        "az" | "abfs" | "abfss" | "wasb" | "wasbs" | "sftp" => {
            "download it first, or pipe it in and give - as the input".into()
        }
        "file" => "give the path alone".into(),
        "mysql" | "mariadb" => "write mysql://".into(),
        "sqlite" | "sqlite3" => client("sqlite3 -csv -header FILE"),
        "duckdb" => client("duckdb -csv FILE"),
        "postgres" | "postgresql" => "write postgres://".into(),
        "clickhouse" => "write clickhouse://, with the server's HTTP port".into(),
        "udp" | "netflow" | "ipfix" | "sflow" => "write flows:// to listen for flow exports".into(),
        _ => "give a file, - for a pipe, --exec for another engine's client, or a postgres://, mysql://, \
              clickhouse://, s3://, kafka:// or flows:// URL"
            .into(),
    }
}

pub(super) fn unsupported_scheme(url: &Location) -> Error {
    Error::usage(format!(
        "cannot read {}: the scheme {}:// is not supported; {}",
        url.shown(),
        printable(&url.scheme),
        remedy(&url.scheme)
    ))
}
