//! Sending one query at a time over HTTP, and reading the head of its reply.

use std::io::{self, BufRead, BufReader, Read};

use ureq::http::{Response, StatusCode};

use super::body::Body;
use crate::error::{Error, ErrorKind, Result};
use crate::source::net::{Deadline, Location, basic_credentials, http_agent};
use crate::source::server::reply::{Patience, remedy_for_refusal, scrubbed};
use crate::source::text::unescaped;

/// The parameters of a URL that do not go to the server.
const OWN_PARAMETERS: [&str; 5] = ["table", "secure", "sslrootcert", "timeout", "readonly"];

pub(super) struct Answer {
    pub names: Vec<String>,
    pub types: Vec<String>,
    pub rows: BufReader<Body>,
}

pub(super) struct Connection<'c> {
    at: &'c Location,
    agent: ureq::Agent,
    deadline: Deadline,
    url: String,
    user: String,
    password: Option<String>,
    /// The names and values of the settings that go with each query.
    pub settings: Vec<(&'c str, &'c str)>,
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

/// A value from the environment, or else from the configuration of ClickHouse's own client.
fn configured(name: &str) -> Option<String> {
    if let Ok(value) = std::env::var(format!("CLICKHOUSE_{}", name.to_uppercase())) {
        return Some(value);
    }
    let file = std::fs::read_to_string(dirs::home_dir()?.join(".clickhouse-client/config.xml")).ok()?;
    let file = without(&file, "<!--", "-->");
    let file = without(&file, "<connections_credentials>", "</connections_credentials>");
    let (_, element) = file.split_once(&format!("<{name}>"))?;
    let (value, _) = element.split_once("</")?;
    let mut value = value.to_owned();
    for (entity, plain) in [("&lt;", "<"), ("&gt;", ">"), ("&quot;", "\""), ("&apos;", "'"), ("&amp;", "&")] {
        value = value.replace(entity, plain);
    }
    Some(value)
}

impl<'c> Connection<'c> {
    /// Nothing is sent yet.
    pub fn new(at: &'c Location, patience: &Patience) -> Result<Self> {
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

    fn unanswered(&self, cause: io::Error) -> Error {
        Error::io(format_args!("ask {}", self.at.shown()), cause)
    }

    fn send(&self, sql: &str) -> Result<Response<ureq::Body>> {
        let mut parameters = self.settings.clone();
        if !self.at.path.is_empty() {
            parameters.push(("database", &self.at.path));
        }
        let given = self.at.parameters.iter().map(|(name, value)| (&name[..], &value[..]));
        parameters.extend(given.filter(|(name, _)| !OWN_PARAMETERS.contains(name)));
        let credentials = basic_credentials(&self.user, self.password.as_deref());
        let request = self.agent.post(&self.url).query_pairs(parameters).header("Authorization", credentials);

        let statement = format!("{sql}\nFORMAT TabSeparatedWithNamesAndTypes");
        let sent = self.deadline.run(move || request.send(statement)).map_err(|cause| self.unanswered(cause))?;
        sent.map_err(|cause| {
            let cause = cause.to_string();
            let remedy = if cause.contains("certificate") {
                "name the certificate of its authority with ?sslrootcert=FILE"
            } else {
                "check that the URL has its HTTP port, and that the server is running"
            };
            let cause = scrubbed(&cause, self.password.as_deref());
            Error::new(ErrorKind::Io, format!("cannot ask {}: {cause}; {remedy}", self.at.shown()))
        })
    }

    fn refusal(&self, status: StatusCode, mut body: BufReader<Body>) -> Error {
        let _ = io::copy(&mut (&mut body).take(1 << 20), &mut io::sink());
        let words = body.get_ref().explanation();
        let remedy = if words.to_lowercase().contains("password") {
            "give the password in CLICKHOUSE_PASSWORD"
        } else {
            remedy_for_refusal(self.at)
        };
        Error::refusal(format!("{} refused the query ({status}): {words}", self.at.shown()), remedy)
    }

    /// The fields of the next line. There are none unless the line is whole.
    fn header_line(&self, body: &mut BufReader<Body>) -> Result<Vec<String>> {
        let mut line = Vec::new();
        let read = body.take(16 << 20).read_until(b'\n', &mut line);
        read.map_err(|cause| Error::io(format_args!("read {}", self.at.shown()), cause))?;
        let Some(line) = line.strip_suffix(b"\n") else { return Ok(Vec::new()) };
        Ok(line.split(|&byte| byte == b'\t').map(unescaped).collect())
    }

    fn unusable(&self, cause: &str) -> Error {
        let name = self.at.shown();
        let remedy = "check any proxy before the server, and ask again";
        Error::new(ErrorKind::Io, format!("the reply of {name} cannot be used: {cause}; {remedy}"))
    }

    pub fn post(&self, sql: &str) -> Result<Answer> {
        let response = self.send(sql)?;
        let status = response.status();
        let headers = response.headers();
        let has_end = headers.contains_key("content-length") || headers.contains_key("transfer-encoding");
        let is_refused = status != 200 || headers.contains_key("x-clickhouse-exception-code");
        let inner = self.deadline.reader(response.into_body().into_reader()).map_err(|cause| self.unanswered(cause))?;
        let mut rows = BufReader::with_capacity(1 << 16, Body::new(inner, self.password.clone()));
        if is_refused {
            return Err(self.refusal(status, rows));
        }

        let names = self.header_line(&mut rows)?;
        let types = self.header_line(&mut rows)?;
        if !has_end {
            return Err(self.unusable("nothing shows where it ends"));
        }
        let is_type = |name: &String| name.starts_with(char::is_uppercase) && !name.starts_with("Code: ");
        if types.is_empty() || types.len() != names.len() || !types.iter().all(is_type) {
            let cause = rows.get_ref().exception();
            return Err(self.unusable(cause.as_deref().unwrap_or("it has no names and types")));
        }
        Ok(Answer { names, types, rows })
    }
}
