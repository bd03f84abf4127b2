//! The one error type, and safe quoting of users' text in messages.

use std::fmt::{self, Write};
use std::io;
use std::path::Path;

/// A result whose error means "could not do or decide it". A wrong `GROUP BY` result is not an
/// error: it is a [`Verdict`](crate::Verdict).
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, where, and what to do about it.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    /// A column that a query names, and the inputs opened so far lack.
    pub(crate) missing: Option<Box<str>>,
    /// The message without its remedy, if a server has answered that it does not take some SQL.
    refusal: Option<Box<str>>,
}

/// The broad cause of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Options that are invalid, or do not go together.
    Usage,
    /// SQL that cannot be parsed or verified.
    Query,
    /// A capture, table or result that cannot be read as it stands.
    Input,
    /// A missing, malformed or different key.
    Key,
    /// A stored file that is damaged, or of an unknown kind or version.
    Damaged,
    /// Seals that cannot be merged or compared.
    Incompatible,
    /// A stated limit would be passed.
    Limit,
    /// A result can be proved neither right nor wrong, as when it differs from a seal whose capture lost packets.
    Undecided,
    /// No GPU, or one that failed.
    Device,
    /// The operating system refused a read or a write.
    Io,
    /// The reader of an output has gone away.
    BrokenPipe,
    /// A defect in flowseal or in a library that it uses.
    Internal,
}

impl Error {
    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), missing: None, refusal: None }
    }

    pub(crate) fn usage(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub(crate) fn query(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Query, message)
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    pub(crate) fn limit(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Limit, message)
    }

    #[cfg(feature = "servers")]
    pub(crate) fn refusal(cause: String, remedy: &str) -> Self {
        let error = Self::new(ErrorKind::Io, format!("{cause}; {remedy}"));
        Self { refusal: Some(cause.into()), ..error }
    }

    /// Whether a server has answered that it does not take some SQL.
    pub(crate) fn is_refusal(&self) -> bool {
        self.refusal.is_some()
    }

    /// Gives a server's refusal another remedy. Any other error stays as it is.
    pub(crate) fn if_refused(self, remedy: &str) -> Self {
        match &self.refusal {
            Some(cause) => Self::new(self.kind, format!("{cause}; {remedy}")),
            None => self,
        }
    }

    /// `action` completes "cannot …".
    pub(crate) fn io(action: impl fmt::Display, cause: io::Error) -> Self {
        let kind = if cause.kind() == io::ErrorKind::BrokenPipe { ErrorKind::BrokenPipe } else { ErrorKind::Io };
        Self::new(kind, format!("cannot {action}: {cause}"))
    }

    /// An I/O error for a path at which only a local file will do. A URL there is not shown, since it may hold a
    /// password.
    pub(crate) fn of_file(verb: &str, path: &Path, cause: io::Error) -> Self {
        match scheme_instead_of_file(path, &cause) {
            Some(scheme) => Self::usage(format!(
                "cannot {verb} {scheme}://…: only a local file will do here; check the order of the arguments, or \
                 copy the file with another tool"
            )),
            None => Self::io(format_args!("{verb} {}", printable(&path.to_string_lossy())), cause),
        }
    }

    pub(crate) fn from_panic(panic: &Box<dyn std::any::Any + Send>) -> Self {
        let text = panic.downcast_ref::<String>().map(|text| &text[..]).or(panic.downcast_ref::<&str>().copied());
        Self::new(
            ErrorKind::Internal,
            format!("a worker failed: {}; please report this", quoted(text.unwrap_or("no cause given"))),
        )
    }

    /// Notes that the cause is a column which the inputs lack.
    pub(crate) fn for_want_of(self, column: &str) -> Self {
        Self { missing: Some(column.into()), ..self }
    }

    /// Puts the file or place in front of the message.
    pub(crate) fn at(self, place: impl fmt::Display) -> Self {
        Self::new(self.kind, format!("{place}: {}", self.message))
    }
}

/// The scheme of a path that is no file because it is a URL.
pub(crate) fn scheme_instead_of_file(path: &Path, cause: &io::Error) -> Option<String> {
    let path = path.to_string_lossy();
    let (scheme, _) = path.split_once("://")?;
    if cause.kind() == io::ErrorKind::NotFound && !scheme.contains('/') { Some(printable(scheme)) } else { None }
}

/// Looks an option's value up by name.
pub(crate) fn choose<T: Copy>(what: &str, name: &str, choices: &[(&str, T)]) -> Result<T> {
    if let Some(&(_, choice)) = choices.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) {
        return Ok(choice);
    }
    let known: Vec<_> = choices.iter().map(|&(known, _)| known).collect();
    Err(Error::usage(format!("unknown {what} {}; choose from {}", quoted(name), known.join(", "))))
}

/// Users' text for a message: in quotes, cut to a readable length, with no control characters.
pub(crate) fn quoted(text: impl AsRef<[u8]>) -> String {
    const LONGEST: usize = 200;
    let text = text.as_ref();
    let mut shown = String::from('"');
    for chunk in text[..text.len().min(LONGEST)].utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '\'' => shown.push(character),
                _ => shown.extend(character.escape_debug()),
            }
        }
        for byte in chunk.invalid() {
            let _ = write!(shown, "\\x{byte:02x}");
        }
    }
    shown + if text.len() > LONGEST { "\"…" } else { "\"" }
}

/// A name for a message, with its control characters escaped.
pub(crate) fn printable(name: &str) -> String {
    name.chars().map(|c| if c.is_control() { c.escape_debug().to_string() } else { c.to_string() }).collect()
}

/// A count with its noun, such as "1 row" or "12,000 rows".
pub(crate) fn counted(count: u64, noun: &str) -> String {
    let digits = count.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    format!("{} {noun}{}", groups.join(","), if count == 1 { "" } else { "s" })
}

/// A size for a message, such as "640 bytes" or "1.5 GiB".
pub(crate) fn sized(bytes: f64) -> String {
    let power = (bytes.max(1.0).log2() / 10.0).floor().min(6.0);
    match ["bytes", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power as usize] {
        "bytes" => format!("{bytes:.0} bytes"),
        unit => format!("{:.1} {unit}", bytes / 1024_f64.powf(power)),
    }
}
