//! Ways past the authentication, so that the fuzz targets reach the parsers behind it.

pub use crate::monitor::fuzzing::monitor;
use crate::packet::{Link, agreement};
pub use crate::source::kafka::fuzzing::payload;
pub use crate::source::pgoutput;
use crate::store::{self, FileKind, Key};

/// A `version` that does not exist stands for the nearest that does.
pub fn wrap(key: &Key, kind: FileKind, version: u8, body: &[u8]) -> Vec<u8> {
    let version = match version {
        ..=1 => store::Version::Positions,
        2 => store::Version::Sections,
        _ => store::Version::Proofs,
    };
    store::wrap_bytes(key, kind, version, body).unwrap()
}

/// Each bit of `columns` chooses one. The link type must be known.
pub fn decode_both_ways(link_type: u16, frames: &[(Vec<u8>, u32)], columns: u32) {
    let requests = agreement::requests(|column| columns >> (column % 32) & 1 == 1);
    agreement::agreed_rows(Link::from_code(link_type).unwrap(), frames, &requests);
}

pub fn unwrap(key: &Key, kind: FileKind, file: &[u8]) -> Vec<u8> {
    store::open_bytes(key, kind, file).unwrap().to_vec()
}

pub fn registry(text: &str) -> Option<crate::poll::Registry> {
    crate::poll::Registry::from_text(text).ok()
}
