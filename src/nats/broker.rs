//! The settings of a connection, and the checks that they must pass before anything is sent.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::error::{Error, Result, quoted};
use crate::store::require_private;

/// What a process tells beside its results.
pub enum Notice {
    Ready,
    Warning(String),
    /// The messages dropped so far, and why the latest was.
    Dropped(u64, String),
}

/// Where the server is, and how to be let in.
#[derive(Clone)]
pub struct Broker {
    pub urls: Vec<String>,
    /// The first token of every subject.
    pub prefix: String,
    pub credentials: Option<PathBuf>,
    pub user_and_password: Option<(String, String)>,
    pub token: Option<String>,
    pub authority: Option<PathBuf>,
    pub certificate_and_key: Option<(PathBuf, PathBuf)>,
    pub stop: Arc<AtomicBool>,
    pub tell: Arc<dyn Fn(Notice) + Send + Sync>,
}

/// Returns `name` if it can be one token of a subject.
pub(crate) fn checked_name(name: &str) -> Result<&str> {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    if !is_plain || !(1..=64).contains(&name.len()) {
        return Err(Error::usage(format!("{} cannot be a name; use up to 64 letters, digits, - and _", quoted(name))));
    }
    Ok(name)
}

impl Broker {
    /// Refuses a malformed prefix, and secrets that other users of this machine could read.
    pub(super) fn check(&self) -> Result<()> {
        for token in self.prefix.split('.') {
            checked_name(token)?;
        }
        if self.urls.iter().any(|url| url.contains('@')) {
            return Err(Error::usage(
                "a password in --nats would show in the list of processes; set NATS_USER and NATS_PASSWORD",
            ));
        }
        if let Some(path) = &self.credentials {
            require_private(path, "the credentials in")?;
        }
        if let Some((_, path)) = &self.certificate_and_key {
            require_private(path, "the key")?;
        }
        Ok(())
    }

    pub(super) fn full_subject(&self, subject: &str) -> String {
        format!("{}.{subject}", self.prefix)
    }

    pub(crate) fn warn(&self, warning: impl Into<String>) {
        (self.tell)(Notice::Warning(warning.into()));
    }
}
