//! Ed25519 identities.

use std::fmt;
use std::str::FromStr;

use ed25519_dalek::{Signer, SigningKey, VerifyingKey};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::wire::{Digest, digest};
use crate::error::{Error, ErrorKind, Result};
use crate::store::IDENTITY_LABEL;

pub(super) type Signature = [[u8; 32]; 2];

/// The public half of an [`Identity`]. Its text is 64 hexadecimal digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PublicKey(pub(super) [u8; 32]);

impl PublicKey {
    pub(super) fn has_signed(&self, digest: &Digest, [r, s]: &Signature) -> bool {
        let signature = ed25519_dalek::Signature::from_components(*r, *s);
        VerifyingKey::from_bytes(&self.0).is_ok_and(|key| key.verify_strict(digest, &signature).is_ok())
    }

    pub(super) fn can_sign(&self) -> bool {
        VerifyingKey::from_bytes(&self.0).is_ok_and(|key| !key.is_weak())
    }
}

impl FromStr for PublicKey {
    type Err = Error;

    /// The message leaves the text out, in case it is a secret key given by mistake.
    fn from_str(text: &str) -> Result<Self> {
        let refusal = |_| Error::usage("a public key is 64 hexadecimal digits, as `flowseal poll identity` prints");
        hex::FromHex::from_hex(text.trim()).map(Self).map_err(refusal)
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The secret key of a sensor, a relay or a querier, with the public key of the one querier that it serves.
#[derive(Clone)]
pub struct Identity {
    key: SigningKey,
    pub(super) querier: PublicKey,
}

impl Identity {
    /// From uniformly random bytes. Without a querier, it is its own.
    pub(crate) fn from_secret(secret: &[u8; 32], querier: Option<PublicKey>) -> Self {
        let key = SigningKey::from_bytes(secret);
        Self { querier: querier.unwrap_or(PublicKey(key.verifying_key().to_bytes())), key }
    }

    /// What goes into the registry.
    pub fn public_key(&self) -> PublicKey {
        PublicKey(self.key.verifying_key().to_bytes())
    }

    pub(super) fn sign(&self, digest: &Digest) -> Signature {
        let signature = self.key.sign(digest);
        [*signature.r_bytes(), *signature.s_bytes()]
    }

    fn checksum(&self) -> String {
        hex::encode(&digest("identity", &(self.public_key(), self.querier))[..4])
    }

    pub(crate) fn to_text(&self) -> Zeroizing<String> {
        let secret = Zeroizing::new(hex::encode(self.key.as_bytes()));
        Zeroizing::new([IDENTITY_LABEL, &secret, ":", &self.querier.to_string(), ":", &self.checksum(), "\n"].concat())
    }

    pub(crate) fn from_text(text: &[u8]) -> Result<Self> {
        let parse = || {
            let (secret, rest) = str::from_utf8(text).ok()?.trim().strip_prefix(IDENTITY_LABEL)?.split_once(':')?;
            let (querier, checksum) = rest.split_once(':')?;
            let secret = Zeroizing::new(hex::FromHex::from_hex(secret).ok()?);
            let identity = Self::from_secret(&secret, Some(querier.parse().ok()?));
            if identity.checksum() == checksum { Some(identity) } else { None }
        };
        let message = "not an identity, or damaged; give a key from `flowseal poll enroll` or `flowseal poll identity`";
        parse().ok_or_else(|| Error::new(ErrorKind::Key, message))
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Identity").field(&self.public_key()).finish()
    }
}
