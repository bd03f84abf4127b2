//! A sensor that remembers what it has answered.

use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use super::{Identity, Number, Part, Request};
use crate::error::{Error, ErrorKind, Result};
use crate::store::{AtomicFile, Lock};

/// A line of the ledger.
struct Entry<'a> {
    request: &'a str,
    /// When the request expires, in seconds since 1970.
    expires: u64,
    value: Number,
}

impl<'a> Entry<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let [request, expires, value] = Vec::from_iter(line.split(' '))[..] else { return None };
        Some(Self { request, expires: expires.parse().ok()?, value: value.parse().ok()? })
    }
}

fn seconds(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs()
}

/// An identity with a ledger on disk, which makes each request single-use: it never signs two values for one.
#[derive(Clone, Debug)]
pub struct Sensor {
    identity: Identity,
    ledger: PathBuf,
}

impl Sensor {
    /// The ledger is made when it is first needed. It keeps a line for each request that has not expired.
    pub fn new(identity: Identity, ledger: impl AsRef<Path>) -> Self {
        Self { identity, ledger: ledger.as_ref().into() }
    }

    /// Answers with the value that it gave before, if any, and else with a new one. Gives that value too.
    pub fn answer(&self, request: &Request, value: impl FnOnce() -> Result<Number>) -> Result<(Part, Number)> {
        let now = SystemTime::now();
        let name = self.ledger.display();
        let id = request.id();
        self.identity.require_asked(request, now)?;
        let lock =
            Lock::wait(&self.ledger).map_err(|error| error.at("a sensor needs a ledger (--ledger names its place)"))?;
        let text = match std::fs::read_to_string(&self.ledger) {
            Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => String::new(),
            read => read.map_err(|cause| Error::io(format_args!("read {name}"), cause))?,
        };

        let mut open = String::new();
        for (number, line) in (1..).zip(text.lines()) {
            let Some(entry) = Entry::parse(line) else {
                let message = format!("{name} line {number} is damaged; remove the file once open polls have expired");
                return Err(Error::new(ErrorKind::Damaged, message));
            };
            if entry.request == id {
                return Ok((request.answer(&self.identity, entry.value, now)?, entry.value));
            }
            if entry.expires >= seconds(now) {
                open += &format!("{line}\n");
            }
        }

        let value = value()?;
        let part = request.answer(&self.identity, value, now)?;
        AtomicFile::write_under(&lock, format!("{open}{id} {} {value}\n", seconds(request.expires())).as_bytes())?;
        Ok((part, value))
    }
}
