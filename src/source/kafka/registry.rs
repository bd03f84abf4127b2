//! A schema registry, as Confluent's API has it.
//!
//! A registry may be divided into contexts, each with its own numbers for schemas. A subject in one is spelt
//! `:.context:subject`. Given a subject without that, the registry looks for the context in which it has the number.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value as Json;
use ureq::http::StatusCode;

use super::framing::SchemaId;
use crate::error::{Error, ErrorKind, Result, printable, quoted};
use crate::source::avro::{RecordDecoder, Schema};
use crate::source::live::Watch;
use crate::source::net::{Deadline, Location, basic_credentials, http_agent};

/// The registry's codes for a subject, a version and a schema that it does not have.
const NOT_FOUND: [u64; 3] = [40401, 40402, 40403];
/// The statuses after which Confluent's own client asks again.
const PASSING: [u16; 6] = [408, 429, 500, 502, 503, 504];
const MOST_REFERENCES: usize = 100;
const USUAL_TIMEOUT: Duration = Duration::from_secs(30);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// A registry that has never answered is more likely misnamed than restarting.
const TRIES_AT_FIRST: u32 = 4;
/// How long a schema that cannot be used is not asked for again. It may only be new to this node of the registry.
const REFUSAL_LASTS: Duration = Duration::from_secs(2);
/// A run that is told to stop still reads the records that it has taken, and may need their schemas.
const GRACE: Duration = Duration::from_secs(2);

pub(super) struct Registry {
    at: Location,
    agent: ureq::Agent,
    authorization: Option<String>,
    timeout: Duration,
    stop: Arc<AtomicBool>,
    /// The subject under which a topic's schemas usually are.
    subject: String,
    /// Whether the schemas are those of a change log.
    is_for_log: bool,
    has_answered: bool,
    refused: HashMap<SchemaId, Refusal>,
}

struct Refusal {
    made: Instant,
    cause: String,
}

struct Reply {
    status: StatusCode,
    retry_after: Option<Duration>,
    /// Null if it is no JSON.
    body: Json,
}

impl Reply {
    fn complaint(&self) -> String {
        match self.body["message"].as_str() {
            Some(message) => format!("{}, {}", self.status, quoted(message)),
            None => self.status.to_string(),
        }
    }
}

fn escaped(subject: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-');
    utf8_percent_encode(subject, RESERVED).to_string()
}

/// The `:.context:` that a subject begins with. It is empty for the default context.
fn context_of(subject: &str) -> &str {
    let end = subject.strip_prefix(":.").and_then(|rest| rest.find(':'));
    end.map_or("", |end| &subject[..end + 3])
}

impl Registry {
    pub fn of(watch: &Watch) -> Result<Option<Self>> {
        let Some(url) = &watch.subscription.registry else { return Ok(None) };
        let at = Location::parse(url)
            .filter(|at| matches!(&at.scheme[..], "http" | "https"))
            .ok_or_else(|| Error::usage("--registry needs an http:// or https:// URL"))?;
        at.require_known(&["sslrootcert", "secure", "timeout"])?;
        let is_secure = at.scheme == "https";
        if at.parameter("secure").is_some() && at.turns_tls_off() == is_secure {
            return Err(Error::usage("?secure= contradicts the scheme of --registry; write https:// alone for TLS"));
        }
        let password = at.password.clone().or_else(|| std::env::var("SCHEMA_REGISTRY_PASSWORD").ok());
        let authorization = at.user.as_ref().map(|user| basic_credentials(user, password.as_deref()));
        if authorization.is_some() && !is_secure {
            at.require_safe_in_clear(at.host_and_port()?.0, password.as_deref(), "https")?;
        }
        let timeout = at.duration("timeout")?.unwrap_or(USUAL_TIMEOUT);
        let agent = http_agent(is_secure, at.parameter("sslrootcert"), Some(timeout))?;
        let topic = Location::parse(&watch.name).unwrap_or_default().path;
        Ok(Some(Self {
            at,
            agent,
            authorization,
            timeout,
            stop: watch.stop.clone(),
            subject: format!("{topic}-value"),
            is_for_log: watch.log.changes.is_some(),
            has_answered: false,
            refused: HashMap::new(),
        }))
    }

    fn deadline(&self) -> Deadline {
        let stop = self.stop.clone();
        let started = Instant::now();
        let interrupt = Arc::new(move || stop.load(Relaxed) && started.elapsed() >= GRACE);
        Deadline::new(Some(self.timeout), Some(interrupt), "check --registry, or allow more with ?timeout=")
    }

    fn action(&self, path: &str) -> String {
        format!("ask the registry {} for {path}", self.at.shown())
    }

    fn failure(&self, path: &str, cause: &str) -> Error {
        Error::new(ErrorKind::Io, format!("cannot {}: {}; check --registry", self.action(path), printable(cause)))
    }

    /// One exchange, to be run on a thread of its own.
    fn exchange(&self, path: &str) -> impl FnOnce() -> Result<Reply, ureq::Error> + use<> {
        let whole_path = format!("{}/{path}", self.at.path.trim_end_matches('/'));
        let url = format!("{}://{}/{}", self.at.scheme, self.at.hosts, whole_path.trim_start_matches('/'));
        let mut request = self.agent.get(url);
        if let Some(authorization) = &self.authorization {
            request = request.header("Authorization", authorization);
        }
        move || {
            let mut response = request.call()?;
            let seconds = response.headers().get("Retry-After").and_then(|value| value.to_str().ok()?.parse().ok());
            let body = serde_json::from_slice(&response.body_mut().read_to_vec()?).unwrap_or_default();
            Ok(Reply { status: response.status(), retry_after: seconds.map(Duration::from_secs), body })
        }
    }

    /// Asks until the registry is neither busy nor away, with longer and longer pauses.
    fn ask(&mut self, path: &str) -> Result<Reply> {
        let deadline = self.deadline();
        let mut pause = FIRST_PAUSE;
        let mut tries = 0;
        loop {
            let answer = deadline.run(self.exchange(path)).map_err(|cause| Error::io(self.action(path), cause))?;
            tries += 1;
            self.has_answered |= answer.is_ok();
            let (complaint, asked_for) = match answer {
                Ok(reply) if !PASSING.contains(&reply.status.as_u16()) => return Ok(reply),
                Ok(reply) => (reply.complaint(), reply.retry_after),
                Err(cause) if self.has_answered || tries < TRIES_AT_FIRST => (cause.to_string(), None),
                Err(cause) => return Err(self.failure(path, &cause.to_string())),
            };

            let began = Instant::now();
            let length = pause.max(asked_for.unwrap_or_default());
            let waited = deadline.wait(|tick| {
                std::thread::sleep(tick);
                if began.elapsed() >= length { Some(()) } else { None }
            });
            let action = format!("{} ({})", self.action(path), printable(&complaint));
            waited.map_err(|cause| Error::io(action, cause))?;
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }

    /// Only an unknown schema is the record's fault. Any other failure must not count as a bad record.
    fn schema_in(&self, reply: Reply, path: &str) -> Result<Json> {
        if reply.status == 200 && reply.body["schema"].is_string() {
            return Ok(reply.body);
        }
        if reply.body["error_code"].as_u64().is_some_and(|code| NOT_FOUND.contains(&code)) {
            return Err(Error::input(format!("the registry has no {path}")));
        }
        Err(self.failure(path, &reply.complaint()))
    }

    /// The schema that a record names, and its context.
    fn named(&mut self, id: SchemaId) -> Result<(Json, String)> {
        if let SchemaId::Guid(_) = id {
            let path = format!("schemas/guids/{id}");
            let reply = self.ask(&path)?;
            let found = self.schema_in(reply, &path)?;
            let context = if found["references"][0].is_null() { String::new() } else { self.context_of_guid(&path)? };
            return Ok((found, context));
        }
        let path = format!("schemas/ids/{id}");
        let mut reply = self.ask(&format!("{path}?subject={}", escaped(&self.subject)))?;
        // A producer may name its subjects after its records, and not after the topic.
        if reply.status == 403 || reply.status == 404 {
            reply = self.ask(&path)?;
        }
        let found = self.schema_in(reply, &path)?;
        let context = context_of(found["subject"].as_str().unwrap_or("")).into();
        Ok((found, context))
    }

    /// A schema that is found by its GUID comes without a subject. The URL may name the context itself.
    fn context_of_guid(&mut self, path: &str) -> Result<String> {
        if self.at.path.split('/').any(|part| part == "contexts") {
            return Ok(String::new());
        }
        let places = self.ask(&format!("{path}/ids"))?.body;
        let contexts = places.as_array().into_iter().flatten().filter_map(|place| place["context"].as_str());
        // The default context, which is a dot alone, sorts first.
        Ok(match contexts.min() {
            None | Some(".") => String::new(),
            Some(context) => format!(":{context}:"),
        })
    }

    /// Adds a schema after those that it refers to, which are in its own context unless they name another.
    fn add(&mut self, found: &Json, context: &str, schema: &mut Schema, seen: &mut BTreeSet<String>) -> Result<()> {
        if let Some(kind) = found["schemaType"].as_str().filter(|kind| *kind != "AVRO") {
            let kind = quoted(kind);
            return Err(Error::input(format!("its schema is {kind}, and not Avro; for Protobuf give --descriptors")));
        }
        for reference in found["references"].as_array().into_iter().flatten() {
            let given = reference["subject"].as_str().unwrap_or("");
            let subject = if context_of(given).is_empty() { format!("{context}{given}") } else { given.into() };
            let version = reference["version"].as_i64().unwrap_or(-1);
            let path = format!("subjects/{}/versions/{version}", escaped(&subject));
            if !seen.insert(path.clone()) {
                continue;
            }
            if seen.len() > MOST_REFERENCES {
                return Err(Error::input(format!("its schema refers to more than {MOST_REFERENCES} others")));
            }
            // A version that was only marked as deleted still serves the records that were written with it.
            let reply = self.ask(&format!("{path}?deleted=true"))?;
            self.add(&self.schema_in(reply, &path)?, context_of(&subject), schema, seen)?;
        }
        schema.add(found["schema"].as_str().unwrap_or("").as_bytes())
    }

    fn fetch(&mut self, id: SchemaId) -> Result<RecordDecoder> {
        let (found, context) = self.named(id)?;
        let mut schema = Schema::new(self.is_for_log);
        self.add(&found, &context, &mut schema, &mut BTreeSet::new())?;
        RecordDecoder::new(schema)
    }

    /// An error of the kind `Input` is the fault of the records that name this schema.
    pub fn decoder(&mut self, id: SchemaId) -> Result<RecordDecoder> {
        self.refused.retain(|_, refusal| refusal.made.elapsed() < REFUSAL_LASTS);
        if let Some(refusal) = self.refused.get(&id) {
            return Err(Error::input(&refusal.cause));
        }
        let outcome = self.fetch(id);
        if let Err(error) = &outcome
            && error.kind() == ErrorKind::Input
        {
            self.refused.insert(id, Refusal { made: Instant::now(), cause: error.to_string() });
        }
        outcome
    }
}
