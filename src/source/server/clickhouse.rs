//! ClickHouse, over HTTP.

use std::io::{self, BufRead, BufReader, Read};
use std::sync::LazyLock;

use super::reply::{Declared, Engine, Patience, Question, Reply, scrubbed};
use crate::column::{ColumnType, MAX_SCALE, NumberKind, TextKind};
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::query::Dialect;
use crate::source::net::{Deadline, Location, TimedReader, basic_credentials, http_agent, is_given_up};

const MAY_CUT: &str = "may cut its reply short without an error";
/// Each is set if the server knows it and lets it be changed. With a `readonly` of 2, only settings can change.
/// The last part is the harm for which a profile that fixes another value is refused.
const SETTINGS: [(&str, &str, Option<&str>); 24] = [
    ("readonly", "2", None),
    ("date_time_output_format", "iso", None),
    ("session_timezone", "UTC", None),
    ("join_use_nulls", "1", None),
    ("cast_keep_nullable", "1", None),
    ("format_tsv_null_representation", "\\N", Some("prints NULL as if it were a value")),
    ("output_format_tsv_crlf_end_of_line", "0", Some("ends its rows with a carriage return")),
    ("result_overflow_mode", "throw", Some(MAY_CUT)),
    ("timeout_overflow_mode", "throw", Some(MAY_CUT)),
    ("read_overflow_mode", "throw", Some(MAY_CUT)),
    ("group_by_overflow_mode", "throw", Some(MAY_CUT)),
    ("sort_overflow_mode", "throw", Some(MAY_CUT)),
    ("distinct_overflow_mode", "throw", Some(MAY_CUT)),
    ("join_overflow_mode", "throw", Some(MAY_CUT)),
    ("set_overflow_mode", "throw", Some(MAY_CUT)),
    ("transfer_overflow_mode", "throw", Some(MAY_CUT)),
    ("read_overflow_mode_leaf", "throw", Some(MAY_CUT)),
    ("timeout_overflow_mode_leaf", "throw", Some(MAY_CUT)),
    ("limit", "0", Some(MAY_CUT)),
    ("offset", "0", Some(MAY_CUT)),
    ("extremes", "0", Some("adds rows of extremes to its reply")),
    ("skip_unavailable_shards", "0", Some(MAY_CUT)),
    ("use_query_cache", "0", None),
    ("mutations_sync", "", None),
];
const OWN_PARAMETERS: [&str; 4] = ["table", "secure", "sslrootcert", "timeout"];
const TAIL_BYTES: usize = 16 << 10;

/// An error may come after the status line, as the last text of the body.
struct Body {
    inner: TimedReader,
    tail: Vec<u8>,
    password: Option<String>,
}

impl Body {
    /// Rows after it would have tabs, so that a log of errors is not mistaken for one. An error that quotes a tab, or
    /// that began before the tail, is known by its last words.
    fn exception(&self) -> Option<String> {
        static PATTERNS: LazyLock<[Option<regex::bytes::Regex>; 2]> = LazyLock::new(|| {
            let start = r"(?:Code: \d+[.,] [^\t\n]*Exception|\n__exception__\r?\n)";
            let end = r"(?:e\.what\(\) = DB::\w*Exception|\(version \d[^\t\n]*\)|\n__exception__)\s*";
            [format!("(?s-u){start}(?:[^\t]*|.*{end})$"), format!("(?s-u).{{0,200}}{end}$")]
                .map(|pattern| regex::bytes::Regex::new(&pattern).ok())
        });
        let [whole, end] = PATTERNS.each_ref().map(|pattern| pattern.as_ref()?.find(&self.tail));
        let found = String::from_utf8_lossy(whole.or(end.filter(|_| self.tail.len() == TAIL_BYTES))?.as_bytes());
        Some(scrubbed(found.find("Code: ").map_or(&found[..], |at| &found[at..]), self.password.as_deref()))
    }
}

impl Read for Body {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.inner.read(buffer);
        if let Ok(count @ 1..) = read {
            self.tail.extend_from_slice(&buffer[count.saturating_sub(TAIL_BYTES)..count]);
            self.tail.drain(..self.tail.len().saturating_sub(TAIL_BYTES));
            return Ok(count);
        }
        if read.as_ref().is_err_and(is_given_up) {
            return read;
        }
        match (self.exception(), read) {
            _ if buffer.is_empty() => Ok(0),
            (Some(words), _) => {
                Err(io::Error::other(format!("the reply ended in an error: {words}; ask again once that is mended")))
            }
            (None, Ok(_)) if self.tail.last().is_none_or(|&last| last == b'\n') => Ok(0),
            (None, read) => Err(io::Error::other(format!(
                "the reply was cut short{}; ask again",
                read.err().map(|cause| format!(" ({cause})")).unwrap_or_default()
            ))),
        }
    }
}

struct Connection<'c> {
    at: &'c Location,
    agent: ureq::Agent,
    deadline: Deadline,
    url: String,
    user: String,
    password: Option<String>,
    settings: Vec<(&'c str, &'c str)>,
}

/// The text, less every part from `start` to `end`.
fn without(mut text: &str, start: &str, end: &str) -> String {
    let mut kept = String::new();
    while let Some((before, inside)) = text.split_once(start) {
        kept += before;
        text = inside.split_once(end).map_or("", |(_, after)| after);
    }
    kept + text
}

/// From the environment, or else from the configuration of ClickHouse's own client.
fn configured(name: &str) -> Option<String> {
    std::env::var(format!("CLICKHOUSE_{}", name.to_uppercase())).ok().or_else(|| {
        let file = std::fs::read_to_string(dirs::home_dir()?.join(".clickhouse-client/config.xml")).ok()?;
        let file = without(&without(&file, "<!--", "-->"), "<connections_credentials>", "</connections_credentials>");
        let (value, _) = file.split_once(&format!("<{name}>"))?.1.split_once("</")?;
        Some(
            [("&lt;", "<"), ("&gt;", ">"), ("&quot;", "\""), ("&apos;", "'"), ("&amp;", "&")]
                .iter()
                .fold(value.into(), |text: String, (entity, plain)| text.replace(entity, plain)),
        )
    })
}

impl<'c> Connection<'c> {
    /// Nothing is sent yet.
    fn new(at: &'c Location, patience: &Patience) -> Result<Self> {
        let (host, port) = at.host_and_port()?;
        let host = if host.is_empty() { "localhost" } else { host };
        let is_secure = at.scheme == "clickhouses" || (at.parameter("secure").is_some() && !at.turns_tls_off());
        let password = at.password.clone().or_else(|| configured("password"));
        if !is_secure {
            at.require_safe_in_clear(host, password.as_deref(), "clickhouses")?;
        }
        let host = if host.contains(':') { format!("[{host}]") } else { host.into() };
        let url = if is_secure {
            format!("https://{host}:{}/", port.unwrap_or(8443))
        } else {
            format!("http://{host}:{}/", port.unwrap_or(8123))
        };
        let timeout = at.duration("timeout")?.or(patience.timeout);
        let remedy = "check the server, or allow more with ?timeout=";
        Ok(Self {
            at,
            agent: http_agent(is_secure, at.parameter("sslrootcert"), timeout)?,
            deadline: Deadline::new(timeout, patience.interrupt.clone(), remedy),
            url,
            user: at.user.clone().or_else(|| configured("user")).unwrap_or("default".into()),
            password,
            settings: Vec::new(),
        })
    }

    /// The names and the types of the columns, and the rows.
    fn post(&self, sql: &str) -> Result<([Vec<String>; 2], BufReader<Body>)> {
        let (name, password) = (self.at.shown(), self.password.as_deref());
        let given = self
            .at
            .parameters
            .iter()
            .map(|(name, value)| (&name[..], &value[..]))
            .filter(|(name, _)| !OWN_PARAMETERS.contains(name) && *name != "readonly");
        let database = Some(("database", &self.at.path[..])).filter(|(_, name)| !name.is_empty());
        let request = self
            .agent
            .post(&self.url)
            .query_pairs(self.settings.iter().copied().chain(database).chain(given))
            .header("Authorization", basic_credentials(&self.user, password));
        let statement = format!("{sql}\nFORMAT TabSeparatedWithNamesAndTypes");
        let unanswered = |cause| Error::io(format_args!("ask {name}"), cause);
        let response = self.deadline.run(move || request.send(statement)).map_err(unanswered)?.map_err(|cause| {
            let remedy = if cause.to_string().contains("certificate") {
                "name the certificate of its authority with ?sslrootcert=FILE"
            } else {
                "check that the URL has its HTTP port, and that the server is running"
            };
            Error::new(
                ErrorKind::Io,
                format!("cannot ask {name}: {}; {remedy}", scrubbed(&cause.to_string(), password)),
            )
        })?;
        let (status, has_end) = (
            response.status(),
            ["content-length", "transfer-encoding"].iter().any(|header| response.headers().contains_key(*header)),
        );
        let is_refused = status != 200 || response.headers().contains_key("x-clickhouse-exception-code");
        let inner = self.deadline.reader(response.into_body().into_reader()).map_err(unanswered)?;
        let mut body =
            BufReader::with_capacity(1 << 16, Body { inner, tail: Vec::new(), password: self.password.clone() });
        if is_refused {
            // Whatever came is the best explanation there is.
            let _ = io::copy(&mut (&mut body).take(1 << 20), &mut io::sink());
            let words = body
                .get_ref()
                .exception()
                .unwrap_or_else(|| scrubbed(&String::from_utf8_lossy(&body.get_ref().tail), password));
            let remedy = if words.to_lowercase().contains("password") {
                "give the password in CLICKHOUSE_PASSWORD"
            } else {
                "name its table with ?table=NAME, or give the SQL with --server-query"
            };
            return Err(Error::new(ErrorKind::Io, format!("{name} refused the query ({status}): {words}; {remedy}")));
        }
        let mut line = || {
            let mut line = Vec::new();
            (&mut body)
                .take(16 << 20)
                .read_until(b'\n', &mut line)
                .map_err(|cause| Error::io(format_args!("read {name}"), cause))?;
            Ok::<_, Error>(Vec::from_iter(
                line.strip_suffix(b"\n")
                    .into_iter()
                    .flat_map(|line| line.split(|&byte| byte == b'\t'))
                    .map(crate::source::text::unescaped),
            ))
        };
        let header = [line()?, line()?];
        if !has_end
            || header[0].len() != header[1].len()
            || header[1].is_empty()
            || !header[1].iter().all(|name| name.starts_with(char::is_uppercase) && !name.starts_with("Code: "))
        {
            let cause = if has_end {
                body.get_ref().exception().unwrap_or("it has no names and types".into())
            } else {
                "nothing shows where it ends".into()
            };
            return Err(Error::new(
                ErrorKind::Io,
                format!(
                    "the reply of {name} cannot be used: {cause}; check any proxy before the server, and ask again"
                ),
            ));
        }
        Ok((header, body))
    }
}

fn declared(name: &str) -> Declared {
    let name =
        ["LowCardinality(", "Nullable("].iter().fold(name, |name, wrapper| name.strip_prefix(wrapper).unwrap_or(name));
    let name = name.trim_end_matches(')');
    let (family, arguments) = name.split_once('(').unwrap_or((name, ""));
    Declared::Known(match family.trim_end_matches(|c: char| c.is_ascii_digit()) {
        _ if matches!(family, "Int8" | "Int16" | "Int32" | "UInt8" | "UInt16") => {
            return Declared::Exact(ColumnType::Integer, NumberKind::Narrow);
        }
        "Int" | "UInt" => return Declared::Exact(ColumnType::Integer, NumberKind::Wide),
        "Decimal" => match arguments.rsplit(',').next().and_then(|scale| scale.trim().parse().ok()) {
            Some(scale @ ..=MAX_SCALE) => return Declared::Exact(ColumnType::with_scale(scale), NumberKind::Decimal),
            _ => return Declared::Number,
        },
        "Float" => {
            if family == "Float32" {
                ColumnType::Single
            } else {
                ColumnType::Double
            }
        }
        "Bool" => ColumnType::Boolean,
        "Date" => ColumnType::Date,
        "DateTime" => ColumnType::Timestamp,
        "UUID" => ColumnType::Uuid,
        "IPv" => ColumnType::Address,
        "FixedString" => return Declared::Text(TextKind::Padded(0)),
        "Enum" => return Declared::Text(TextKind::Ranked),
        "Array" | "Tuple" | "Map" => return Declared::Text(TextKind::Opaque),
        "SimpleAggregateFunction" => {
            return declared(arguments.split_once(", ").map_or("", |(_, inner)| inner));
        }
        _ => return Declared::Text(TextKind::Plain),
    })
}

pub(super) fn ask(at: &Location, patience: &Patience, question: Question) -> Result<Reply> {
    let mut connection = Connection::new(at, patience)?;
    let (names, mut known) =
        (Vec::from_iter(SETTINGS.iter().map(|(name, ..)| format!("'{name}'"))).join(", "), Vec::new());
    // In one row, since a `limit` in the user's profile cuts this reply too.
    let lines = r"arrayStringConcat(groupArray(concat(name, '\t', value, '\t', timezone(), '\n')))";
    let (_, mut rows) = connection.post(&format!("SELECT {lines} FROM system.settings WHERE name IN ({names})"))?;
    rows.read_to_end(&mut known).map_err(|cause| Error::io(format_args!("read {}", at.shown()), cause))?;
    let unfit = |harm: &str, name: &str, wanted: &str| {
        Error::input(format!("{} {harm}; set {name} to {wanted} in the profile of its user", at.shown()))
    };
    if known.is_empty() {
        return Err(unfit(MAY_CUT, "offset", "0"));
    }
    let known = crate::source::text::unescaped(&known);
    let row_of = |name: &str| {
        known.lines().filter_map(|line| line.strip_prefix(name)?.strip_prefix('\t')?.split_once('\t')).next()
    };
    let (lock, zone) = row_of("readonly").unwrap_or(("0", "UTC"));
    for (name, wanted, harm) in SETTINGS {
        if let Some(harm) = harm
            && lock == "1"
            && row_of(name).is_some_and(|(own, _)| own != wanted)
        {
            return Err(unfit(harm, name, wanted));
        }
    }
    let is_due = |(name, value): &(&str, &str)| {
        lock != "1" && !value.is_empty() && if *name == "readonly" { lock == "0" } else { row_of(name).is_some() }
    };
    connection.settings = SETTINGS.into_iter().map(|(name, value, _)| (name, value)).filter(is_due).collect();
    let sql = question(Dialect::ClickHouse, &mut |sql| {
        connection.post(&format!("{sql} LIMIT 0")).map(|([names, _], _)| names)
    })?;
    let ([names, types], body) = connection.post(&sql)?;
    let has_offsets = row_of("date_time_output_format").is_some_and(|(format, _)| lock != "1" || format == "iso");
    let is_local = |name: &&String| {
        matches!(declared(name), Declared::Known(ColumnType::Timestamp))
            && !crate::source::text::is_utc(name.split('\'').nth(1).unwrap_or(zone))
    };
    if let Some(column) = types.iter().position(|name| !has_offsets && is_local(&name)) {
        return Err(Error::input(format!(
            "{} prints the times of {} without their zone; select toTimeZone(…, 'UTC') with --server-query",
            at.shown(),
            quoted(&names[column])
        )));
    }
    let engine = Engine { dialect: Dialect::ClickHouse, deletes_later: row_of("mutations_sync").is_none() };
    Ok(Reply {
        engine,
        columns: Some(names.into_iter().zip(types.iter().map(|name| declared(name))).collect()),
        body: Box::new(body),
    })
}
