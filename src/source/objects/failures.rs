//! What to say of a request that failed.

use std::error::Error;
use std::io::{self, ErrorKind};

use crate::error::printable;
use crate::source::bytes::STORE_FAILED;

const SECRETS: [&str; 4] = ["AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_TOKEN", "AWS_SSE_CUSTOMER_KEY_BASE64"];

fn element<'t>(xml: &'t str, name: &str) -> Option<&'t str> {
    xml.split_once(&format!("<{name}>"))?.1.split('<').next()
}

/// The text of an error that may hold a server's reply. S3 repeats a refused request in its reply, with the session's
/// token, so only the code and the message of that are kept.
pub(crate) fn without_secrets(text: &str) -> String {
    let mut text = match element(text, "Code") {
        Some(code) => format!("{code}: {}", element(text, "Message").unwrap_or_default().trim_end_matches('.')),
        None => text.into(),
    };
    // A very short value would be found in any text, and so be told by its absence.
    for secret in SECRETS.iter().filter_map(|name| std::env::var(name).ok()).filter(|secret| secret.len() >= 6) {
        text = text.replace(&secret, "…");
    }
    printable(&String::from_iter(text.lines().next().unwrap_or_default().chars().take(500)))
}

pub(super) fn changed() -> io::Error {
    io::Error::other(format!("{STORE_FAILED}has changed it while it was being read; wait until it is complete"))
}

pub(super) fn failure(error: object_store::Error) -> io::Error {
    use object_store::Error::{NotFound, PermissionDenied, Precondition, Unauthenticated};
    let said = error.to_string();
    let mut cause: &dyn Error = &error;
    while let Some(deeper) = cause.source() {
        cause = deeper;
    }
    let mut reason = without_secrets(&said);
    if !said.contains(&cause.to_string()) {
        reason = format!("{reason}: {}", without_secrets(&cause.to_string()));
    }
    let is_denied = matches!(error, PermissionDenied { .. } | Unauthenticated { .. }) || said.contains("403 Forbidden");
    let (kind, text) = match error {
        Precondition { .. } => return changed(),
        NotFound { .. } if !said.contains("NoSuchBucket") => (ErrorKind::NotFound, "has no such object".into()),
        _ if is_denied => {
            (ErrorKind::PermissionDenied, format!("refuses ({reason}); check the credentials and their rights"))
        }
        _ => (
            ErrorKind::Other,
            format!("failed ({reason}); check the bucket, AWS_REGION, AWS_ENDPOINT_URL and the credentials"),
        ),
    };
    io::Error::new(kind, format!("{STORE_FAILED}{text}"))
}
