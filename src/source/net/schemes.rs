//! What to say about a URL that stands where a file should.

use std::path::Path;

use super::location::Location;
use crate::error::{Error, Result, printable};

/// How to get at the rows behind a scheme that flowseal does not read.
fn remedy(scheme: &str) -> String {
    let piped =
        |command: &str| format!("download it first, or pipe it in and give - as the input: `{command} | flowseal …`");
    let client = |command: &str| format!("ask that engine through its own client, as in --exec '{command}'");
    // JDBC and SQLAlchemy put a prefix before the engine's name, or a driver after it.
    let engine = scheme.trim_start_matches("jdbc:").split('+').next().unwrap_or(scheme);
    match engine {
        "s3" | "s3a" | "s3n" => piped("aws s3 cp URL -"),
        "gs" | "gcs" => piped("gcloud storage cat URL"),
        "hdfs" => piped("hdfs dfs -cat URL"),
        "http" | "https" | "ftp" => piped("curl -fsS URL") + "; for ClickHouse write clickhouse:// or clickhouses://",
        "az" | "abfs" | "abfss" | "wasb" | "wasbs" | "sftp" => "download it first, or pipe it in and give - as the input".into(),
        "file" => "give the path alone".into(),
        "mysql" | "mariadb" => client("mysql --batch DATABASE"),
        "sqlite" | "sqlite3" => client("sqlite3 -csv -header FILE"),
        "duckdb" => client("duckdb -csv FILE"),
        "postgres" | "postgresql" => "write postgres://".into(),
        "clickhouse" => "write clickhouse://, with the server's HTTP port".into(),
        "udp" | "netflow" | "ipfix" | "sflow" => "write flows:// to listen for flow exports".into(),
        _ => "give a file, - for a pipe, --exec for another engine's client, or a postgres://, clickhouse://, kafka:// or flows:// URL".into(),
    }
}

/// Refuses a path that is a URL, unless a file has that very name.
pub(crate) fn refuse_url(path: &Path) -> Result<()> {
    let Some(url) = path.to_str().and_then(Location::parse) else { return Ok(()) };
    if url.scheme.contains('/') || path.exists() {
        return Ok(());
    }
    let name = url.shown();
    Err(Error::usage(match &url.scheme[..] {
        "kafka" | "flows" => format!("{name} goes on for ever; give it alone to seal, sketch, export or monitor"),
        scheme => {
            format!("cannot read {name}: the scheme {}:// is not supported; {}", printable(scheme), remedy(scheme))
        }
    }))
}
