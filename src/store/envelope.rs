//! The envelope: a plain header, then a body under XChaCha20-Poly1305 with the header authenticated.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use chacha20poly1305::XChaCha20Poly1305;
use chacha20poly1305::aead::{Aead, KeyInit, Payload};
use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use super::Key;
use super::kind::{FileKind, KIND, MAGIC, VERSION, Version, is_secret, number, version_of};
use super::random::random_bytes;
use crate::error::{Error, ErrorKind, Result};
use crate::sections::{Sections, decode, encode};

const KEY_ID: Range<usize> = 12..20;
const BODY_LENGTH: Range<usize> = 20..28;
const NONCE: Range<usize> = 28..52;
const HEADER_BYTES: usize = NONCE.end;
const TAG_BYTES: usize = 16;

fn cipher(key: &Key) -> XChaCha20Poly1305 {
    XChaCha20Poly1305::new(key.seed("envelope", "").bytes().into())
}

fn damaged(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Damaged, message)
}

fn internal(cause: &dyn std::fmt::Display) -> Error {
    Error::new(ErrorKind::Internal, format!("cannot encode the file: {cause}"))
}

pub(crate) fn wrap(key: &Key, kind: FileKind, version: Version, body: &impl Serialize) -> Result<Vec<u8>> {
    wrap_bytes(key, kind, version, &Zeroizing::new(encode(body)?))
}

/// For a seal or a sketch, in the newest format.
pub(super) fn wrap_sections(key: &Key, kind: FileKind, is_live: bool, sections: &Sections) -> Result<Vec<u8>> {
    encrypt(key, [kind as u8, is_live.into()], Version::Proofs, &Zeroizing::new(encode(sections)?))
}

pub(crate) fn wrap_bytes(key: &Key, kind: FileKind, version: Version, plain: &[u8]) -> Result<Vec<u8>> {
    encrypt(key, [kind as u8, 0], version, plain)
}

fn encrypt(key: &Key, kind_and_live: [u8; 2], version: Version, plain: &[u8]) -> Result<Vec<u8>> {
    let nonce: [u8; 24] = random_bytes()?;
    let length = ((plain.len() + TAG_BYTES) as u64).to_le_bytes();
    let mut file = [MAGIC, &(version as u16).to_le_bytes(), &kind_and_live, &key.id_bytes(), &length, &nonce].concat();
    let sealed =
        cipher(key).encrypt(&nonce.into(), Payload { msg: plain, aad: &file }).map_err(|cause| internal(&cause))?;
    file.extend(sealed);
    Ok(file)
}

pub(crate) fn open<T: DeserializeOwned>(key: &Key, kind: FileKind, file: &[u8]) -> Result<T> {
    decode(&open_bytes(key, kind, file)?)
}

pub(crate) fn open_bytes(key: &Key, kind: FileKind, file: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
    if is_secret(file) {
        return Err(damaged("a key, and not a seal or a sketch; a key goes after --key"));
    }
    if file.is_empty() || !file.starts_with(&MAGIC[..file.len().min(MAGIC.len())]) {
        return Err(damaged("not a flowseal file, or its first bytes are damaged; check the order of the arguments"));
    }
    let Some((header, body)) = file.split_first_chunk::<HEADER_BYTES>() else {
        return Err(damaged(format!("cut short after {} bytes, inside its header; copy it again", file.len())));
    };
    let version = number(&header[VERSION]);
    let found = number(&header[KIND]);
    let length = number(&header[BODY_LENGTH]);
    if version_of(file).is_none() {
        return Err(damaged(format!("has format version {version}, so it is damaged or needs a newer flowseal")));
    }
    if found != kind as u64 {
        let found = FileKind::describe(found);
        let wanted = FileKind::describe(kind as u64);
        return Err(damaged(format!(
            "its header says that it is {found}, not {wanted}; check the command, and the order of its arguments"
        )));
    }
    if length != body.len() as u64 {
        let how = if length > body.len() as u64 { "cut short or damaged" } else { "damaged" };
        return Err(damaged(format!(
            "{how}: its header promises a body of {length} bytes, which it does not have; copy it again"
        )));
    }
    // Decrypting as if the id were ours tells a damaged id from another key.
    let mut ours = *header;
    ours[KEY_ID].copy_from_slice(&key.id_bytes());
    let nonce: [u8; 24] = std::array::from_fn(|at| header[NONCE.start + at]);
    match (cipher(key).decrypt(&nonce.into(), Payload { msg: body, aad: &ours }).map(Zeroizing::new), ours == *header) {
        (Ok(plain), true) => Ok(plain),
        (Err(_), false) => {
            let id = number(&header[KEY_ID]).swap_bytes();
            let message = format!(
                "was made with another key ({id:016x}, not {}); name that key with --key or FLOWSEAL_KEY",
                key.id()
            );
            Err(Error::new(ErrorKind::Key, message))
        }
        _ => Err(damaged("damaged or altered: it fails authentication; copy it again from where it was made")),
    }
}

/// Reads no more than the header promises, so that a huge file of another kind costs nothing.
pub(crate) fn read_file(path: &Path) -> Result<Vec<u8>> {
    let read = || {
        let mut file = File::open(path)?;
        let mut bytes = Vec::new();
        (&mut file).take(HEADER_BYTES as u64).read_to_end(&mut bytes)?;
        if bytes.starts_with(MAGIC) && bytes.len() == HEADER_BYTES {
            file.take(number(&bytes[BODY_LENGTH]).saturating_add(1)).read_to_end(&mut bytes)?;
        }
        Ok(bytes)
    };
    read().map_err(|cause| Error::of_file("read", path, cause))
}
