//! A schema registry, as Confluent's API has it.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value as Json;

use crate::error::{Error, ErrorKind, Result, printable};
use crate::source::avro::{RecordDecoder, Schema};
use crate::source::live::Watch;
use crate::source::net::{Deadline, Location, basic_credentials, http_agent};

const SCHEMA_NOT_FOUND: u32 = 40403;
const MOST_REFERENCES: usize = 100;
const USUAL_TIMEOUT: Duration = Duration::from_secs(30);
/// A run that is told to stop still reads the records that it has taken, and may need their schemas.
const GRACE: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(super) struct Registry {
    at: Location,
    agent: ureq::Agent,
    authorization: Option<String>,
    timeout: Duration,
    stop: Arc<AtomicBool>,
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
        Ok(Some(Self { at, agent, authorization, timeout, stop: watch.stop.clone() }))
    }

    fn deadline(&self) -> Deadline {
        let stop = self.stop.clone();
        let started = Instant::now();
        let interrupt = Arc::new(move || stop.load(Relaxed) && started.elapsed() >= GRACE);
        Deadline::new(Some(self.timeout), Some(interrupt), "check --registry, or allow more with ?timeout=")
    }

    /// Only an unknown schema is the record's fault. Any other failure must not count as a bad record.
    fn get(&self, path: &str) -> Result<Json> {
        let action = format!("ask the registry {} for {path}", self.at.shown());
        let failure = |cause: &dyn ToString| {
            Error::new(ErrorKind::Io, format!("cannot {action}: {}; check --registry", printable(&cause.to_string())))
        };
        let whole_path = format!("{}/{path}", self.at.path.trim_end_matches('/'));
        let url = format!("{}://{}/{}", self.at.scheme, self.at.hosts, whole_path.trim_start_matches('/'));
        let mut request = self.agent.get(url);
        if let Some(authorization) = &self.authorization {
            request = request.header("Authorization", authorization);
        }
        let call = move || {
            let mut response = request.call()?;
            response.body_mut().read_to_vec().map(|body| (response.status(), body))
        };
        let answer = self.deadline().run(call).map_err(|cause| Error::io(&action, cause))?;
        let (status, body) = answer.map_err(|cause| failure(&cause))?;
        match serde_json::from_slice::<Json>(&body) {
            Ok(reply) if status == 200 && reply["schema"].is_string() => Ok(reply),
            Ok(reply) if reply["error_code"] == SCHEMA_NOT_FOUND => {
                Err(Error::input(format!("the registry has no {path}")))
            }
            _ => Err(failure(&status)),
        }
    }

    /// Adds the schema at `path`, after those that it refers to.
    fn add(&self, path: &str, schema: &mut Schema, seen: &mut BTreeSet<String>) -> Result<()> {
        let reply = self.get(path)?;
        if reply["schemaType"].as_str().is_some_and(|kind| kind != "AVRO") {
            return Err(Error::input(format!("{path} is not Avro; for Protobuf give --descriptors")));
        }
        for reference in reply["references"].as_array().into_iter().flatten() {
            let subject = utf8_percent_encode(reference["subject"].as_str().unwrap_or(""), NON_ALPHANUMERIC);
            let path = format!("subjects/{subject}/versions/{}", reference["version"].as_i64().unwrap_or(-1));
            if seen.len() < MOST_REFERENCES && seen.insert(path.clone()) {
                self.add(&path, schema, seen)?;
            }
        }
        schema.add(reply["schema"].as_str().unwrap_or("").as_bytes())
    }

    pub fn decoder(&self, id: u32) -> Result<RecordDecoder> {
        let mut schema = Schema::default();
        self.add(&format!("schemas/ids/{id}"), &mut schema, &mut BTreeSet::new())?;
        RecordDecoder::new(schema)
    }
}
