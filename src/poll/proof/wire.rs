//! Requests and parts as bytes. They hold no secret, so relays need no key to read them.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, ErrorKind, Result, sized};

const MAGIC: &[u8] = b"FLOWPOLL";
const FORMAT_VERSION: u8 = 1;

/// Over twice the largest part that any request can call for.
pub(crate) const LONGEST_MESSAGE: usize = 32 << 20;

pub(super) type Digest = [u8; 32];

#[derive(Clone, Copy)]
pub(super) enum Content {
    Request = 1,
    Part = 2,
}

/// Encoding into memory fails only for a sequence of unknown length, and there is none here.
fn encoded(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).unwrap_or_default()
}

/// Digests for different purposes never agree.
pub(super) fn digest(purpose: &str, value: &impl Serialize) -> Digest {
    blake3::hash(&encoded(&("flowseal poll", purpose, value))).into()
}

pub(super) fn wrap(content: Content, value: &impl Serialize) -> Vec<u8> {
    [MAGIC, &[FORMAT_VERSION, content as u8], &encoded(value)].concat()
}

pub(super) fn open<T: DeserializeOwned>(content: Content, bytes: &[u8]) -> Result<T> {
    let wanted = match content {
        Content::Request => "request",
        Content::Part => "part",
    };
    let cause = match bytes.strip_prefix(MAGIC) {
        _ if bytes.len() > LONGEST_MESSAGE => {
            format!("longer than any {wanted}, past {}", sized(LONGEST_MESSAGE as f64))
        }
        Some([FORMAT_VERSION, code, body @ ..]) if *code == content as u8 => match postcard::take_from_bytes(body) {
            Ok((value, [])) => return Ok(value),
            _ => "cut short or damaged; copy it again".into(),
        },
        Some([FORMAT_VERSION, ..]) => format!("not a {wanted}; check the order of the arguments"),
        Some([version, ..]) => format!("has format version {version}, so it is damaged or needs a newer flowseal"),
        _ => format!("not a poll's {wanted}; give a file that `flowseal poll` wrote"),
    };
    Err(Error::new(ErrorKind::Damaged, cause))
}
