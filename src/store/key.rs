//! The one secret from which all others derive.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use super::AtomicFile;
use super::kind::LABEL;
use super::private::require_private;
use super::random::random_bytes;
use crate::error::{Error, ErrorKind, Result, scheme_instead_of_file};
use crate::field::Seed;

/// A 256-bit secret. Whoever holds it can forge results, so keep it from the system being checked.
#[derive(Clone)]
pub struct Key(Seed);

impl Key {
    /// A new key from the operating system's random source.
    pub fn generate() -> Result<Self> {
        random_bytes().map(Self::from_bytes)
    }

    /// A key that is kept elsewhere, such as in a secrets manager. The bytes must be uniformly random.
    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(Seed::new(bytes))
    }

    /// Where the key is looked for: the file that `FLOWSEAL_KEY` names, or else `flowseal/key` in the
    /// user's configuration folder.
    pub fn default_path() -> Result<PathBuf> {
        let named = std::env::var_os("FLOWSEAL_KEY").filter(|path| !path.is_empty()).map(PathBuf::from);
        named.or_else(|| Some(dirs::config_dir()?.join("flowseal").join("key"))).ok_or_else(|| {
            Error::new(
                ErrorKind::Key,
                "there is no configuration folder for a key; name a key file with --key or FLOWSEAL_KEY",
            )
        })
    }

    /// Makes the key in the configuration folder, unless it is there or `FLOWSEAL_KEY` names another.
    /// Gives its path if this call made it.
    pub fn create_default() -> Result<Option<PathBuf>> {
        let path = Self::default_path()?;
        if path.exists() || std::env::var_os("FLOWSEAL_KEY").is_some_and(|named| !named.is_empty()) {
            return Ok(None);
        }
        let made = path.parent().map_or(Ok(()), std::fs::create_dir_all);
        let made = made.map_err(|cause| {
            Error::io(format_args!("make the folder for {} (--key names another place)", path.display()), cause)
        });
        match made.and_then(|()| Self::generate()?.save_new(&path)) {
            // Another run has made it first.
            Err(_) if path.exists() => Ok(None),
            made => made.map(|()| Some(path)),
        }
    }

    /// Reads a key file. One that other users have access to is refused, but root may share its own with a group.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let refuse = |message: String| Error::new(ErrorKind::Key, message);
        if path.to_string_lossy().contains(LABEL) {
            return Err(refuse("--key and FLOWSEAL_KEY take the path of a key file, not its contents".into()));
        }
        let mut text = Zeroizing::new(Vec::with_capacity(256));
        File::open(path).and_then(|file| file.take(200).read_to_end(&mut text)).map_err(|cause| {
            if let Some(scheme) = scheme_instead_of_file(path, &cause) {
                return refuse(format!(
                    "cannot read the key {scheme}://…: only a local file or a pipe will do; have another tool \
                     print the key, as in --key <(COMMAND)"
                ));
            }
            refuse(format!(
                "cannot read the key {}: {cause}; name the key with --key or FLOWSEAL_KEY, or make one with \
                 `flowseal keygen`",
                path.display()
            ))
        })?;
        let parse = || {
            let (secret, id) = str::from_utf8(&text).ok()?.trim().strip_prefix(LABEL)?.split_once(':')?;
            Some(Self::from_bytes(blake3::Hash::from_hex(secret).ok()?.into())).filter(|key| key.id() == id)
        };
        let key = parse().ok_or_else(|| {
            refuse(format!("{} is not a flowseal key, or is damaged; restore it from a copy", path.display()))
        })?;
        require_private(path, "the key")?;
        Ok(key)
    }

    /// Writes a key file that only its owner can read. An existing file is never replaced.
    pub fn save_new(&self, path: impl AsRef<Path>) -> Result<()> {
        let secret = Zeroizing::new(blake3::Hash::from(*self.0.bytes()).to_hex());
        AtomicFile::write_secret(path.as_ref(), &Zeroizing::new([LABEL, &secret, ":", &self.id(), "\n"].concat()))
    }

    /// A public name for the key, which reveals nothing of it.
    pub fn id(&self) -> String {
        format!("{:016x}", u64::from_be_bytes(self.id_bytes()))
    }

    pub(super) fn id_bytes(&self) -> [u8; 8] {
        let seed = self.seed("key id", "");
        std::array::from_fn(|at| seed.bytes()[at])
    }

    pub(crate) fn secret(&self) -> &[u8; 32] {
        self.0.bytes()
    }

    pub(crate) fn seed(&self, purpose: &str, detail: &str) -> Seed {
        self.0.child(purpose, detail)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Key").field("id", &self.id()).finish_non_exhaustive()
    }
}
