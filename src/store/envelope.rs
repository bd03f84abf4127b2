//! The envelope: a plain header, then a body under XChaCha20-Poly1305 with the header authenticated.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;

use chacha20poly1305::XChaCha20Poly1305;
use chacha20poly1305::aead::{Aead, KeyInit, Payload};
use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use super::Key;
use super::kind::{FileKind, Flags, KIND, MAGIC, VERSION, Version, is_chain, is_secret, number, version_of};
use super::random::random_bytes;
use crate::error::{Error, ErrorKind, Result};
use crate::sections::{decode, encode};

const KEY_ID: Range<usize> = 12..20;
const BODY_LENGTH: Range<usize> = 20..28;
const NONCE: Range<usize> = 28..52;
const HEADER_BYTES: usize = NONCE.end;
pub(super) const NONCE_BYTES: usize = NONCE.end - NONCE.start;
pub(super) const TAG_BYTES: usize = 16;
/// The length of an envelope with an empty body.
pub(super) const EMPTY_BYTES: usize = HEADER_BYTES + TAG_BYTES;

fn cipher(key: &Key) -> XChaCha20Poly1305 {
    XChaCha20Poly1305::new(key.seed("envelope", "").bytes().into())
}

pub(super) fn damaged(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Damaged, message)
}

pub(super) fn altered() -> Error {
    damaged("damaged or altered: it fails authentication; copy it again from where it was made")
}

/// `context` is authenticated too. The tag is the last of the bytes.
pub(super) fn encrypt(key: &Key, nonce: [u8; NONCE_BYTES], context: &[u8], plain: &[u8]) -> Result<Vec<u8>> {
    let encrypted = cipher(key).encrypt(&nonce.into(), Payload { msg: plain, aad: context });
    encrypted.map_err(|cause| Error::new(ErrorKind::Internal, format!("cannot encode the file: {cause}")))
}

pub(super) fn decrypt(
    key: &Key,
    nonce: [u8; NONCE_BYTES],
    context: &[u8],
    encrypted: &[u8],
) -> Option<Zeroizing<Vec<u8>>> {
    cipher(key).decrypt(&nonce.into(), Payload { msg: encrypted, aad: context }).map(Zeroizing::new).ok()
}

pub(crate) fn wrap(key: &Key, kind: FileKind, version: Version, body: &impl Serialize) -> Result<Vec<u8>> {
    wrap_bytes(key, kind, version, &Zeroizing::new(encode(body)?))
}

/// For a seal or a sketch, in the newest format.
pub(super) fn wrap_newest(key: &Key, kind: FileKind, flags: Flags, plain: &[u8]) -> Result<Vec<u8>> {
    envelope(key, kind, flags, Version::Proofs, plain)
}

pub(crate) fn wrap_bytes(key: &Key, kind: FileKind, version: Version, plain: &[u8]) -> Result<Vec<u8>> {
    envelope(key, kind, Flags::default(), version, plain)
}

fn envelope(key: &Key, kind: FileKind, flags: Flags, version: Version, plain: &[u8]) -> Result<Vec<u8>> {
    let nonce = random_bytes()?;
    let version = (version as u16).to_le_bytes();
    let length = ((plain.len() + TAG_BYTES) as u64).to_le_bytes();
    let mut file = [MAGIC, &version, &[kind as u8, flags.byte()], &key.id_bytes(), &length, &nonce].concat();
    file.extend(encrypt(key, nonce, &file, plain)?);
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
    let nonce = std::array::from_fn(|at| header[NONCE.start + at]);
    match (decrypt(key, nonce, &ours, body), ours == *header) {
        (Some(plain), true) => Ok(plain),
        (None, false) => {
            let id = number(&header[KEY_ID]).swap_bytes();
            let message = format!(
                "was made with another key ({id:016x}, not {}); name that key with --key or FLOWSEAL_KEY",
                key.id()
            );
            Err(Error::new(ErrorKind::Key, message))
        }
        _ => Err(altered()),
    }
}

/// Reads no more than the header promises, so that a huge file of another kind costs nothing. Of a chain, that is only
/// its opening. Of any other file it is one byte more, which must not be there.
pub(crate) fn read_envelope(file: &mut File) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.take(HEADER_BYTES as u64).read_to_end(&mut bytes)?;
    if bytes.starts_with(MAGIC) && bytes.len() == HEADER_BYTES {
        let length = number(&bytes[BODY_LENGTH]).saturating_add((!is_chain(&bytes)).into());
        file.take(length).read_to_end(&mut bytes)?;
    }
    Ok(bytes)
}

/// For a file that is one envelope.
pub(crate) fn read_file(path: &Path) -> Result<Vec<u8>> {
    File::open(path).and_then(|mut file| read_envelope(&mut file)).map_err(|cause| Error::of_file("read", path, cause))
}
