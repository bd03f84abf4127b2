//! A sensor that remembers what it has answered.

use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use super::{Identity, Number, Part, Request};
use crate::error::{Error, ErrorKind, Result};
use crate::store::{AtomicFile, Lock};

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
        let (now, name, id) = (SystemTime::now(), self.ledger.display(), request.id());
        self.identity.require_asked(request, now)?;
        let lock =
            Lock::wait(&self.ledger).map_err(|error| error.at("a sensor needs a ledger (--ledger names its place)"))?;
        let text = match std::fs::read_to_string(&self.ledger) {
            Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => String::new(),
            read => read.map_err(|cause| Error::io(format_args!("read {name}"), cause))?,
        };
        let (seconds, mut open) =
            (|time: SystemTime| time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs(), String::new());
        for (number, line) in (1..).zip(text.lines()) {
            let entry = match Vec::from_iter(line.split(' '))[..] {
                [asked, expires, given] => {
                    expires.parse::<u64>().ok().zip(given.parse().ok()).map(|entry| (asked, entry))
                }
                _ => None,
            };
            let damaged = || {
                Error::new(
                    ErrorKind::Damaged,
                    format!("{name} line {number} is damaged; remove the file once open polls have expired"),
                )
            };
            match entry.ok_or_else(damaged)? {
                (asked, (_, given)) if asked == id => return Ok((request.answer(&self.identity, given, now)?, given)),
                (_, (expires, _)) if expires >= seconds(now) => open += &format!("{line}\n"),
                _ => {}
            }
        }
        let value = value()?;
        let part = request.answer(&self.identity, value, now)?;
        AtomicFile::write_under(&lock, format!("{open}{id} {} {value}\n", seconds(request.expires())).as_bytes())?;
        Ok((part, value))
    }
}
