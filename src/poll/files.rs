//! Where polls meet files, the clock and the random source.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::Path;
use std::time::SystemTime;

use zeroize::Zeroizing;

use super::{Identity, Number, Part, Poll, Registry, Relay, Request, Role};
use crate::error::{Error, ErrorKind, Result, printable};
use crate::poll::proof::LONGEST_MESSAGE;
use crate::store::{AtomicFile, Key, Lock, random_bytes, require_private};

/// Reads one byte past `most`, so that the parser refuses a longer file.
fn load<T>(path: &Path, most: usize, parse: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    let name = printable(&path.to_string_lossy());
    // An identity fits at once, so no copy of its secret is left behind by growing.
    let mut bytes = Zeroizing::new(Vec::with_capacity(512));
    let read = File::open(path).and_then(|file| file.take(most as u64 + 1).read_to_end(&mut bytes));
    read.map_err(|cause| Error::of_file("read", path, cause))?;
    parse(&bytes).map_err(|error| error.at(name))
}

fn make_folder(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder).map_err(|cause| Error::io(format_args!("make {}", folder.display()), cause))
}

/// Writes a new file that only its owner can read, without waiting for the disk.
fn write_unsynced_secret(path: &Path, text: &str) -> Result<()> {
    let mut options = File::options();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let written = options.open(path).and_then(|mut file| file.write_all(text.as_bytes()));
    written.map_err(|cause| Error::io(format_args!("write {}", path.display()), cause))
}

impl Identity {
    /// The querier's identity, which derives from its key.
    pub fn querier(key: &Key) -> Self {
        Self::from_secret(key.seed("querier", "").bytes(), None)
    }

    /// A new identity that serves the registry's querier. It counts once it is added there.
    pub fn generate(registry: &Registry) -> Result<Self> {
        Ok(Self::from_secret(&Zeroizing::new(random_bytes()?), Some(registry.querier())))
    }

    /// Reads an identity's file, which must be as private as a key's.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let identity = load(path.as_ref(), 400, Self::from_text)?;
        require_private(path.as_ref(), "the identity")?;
        Ok(identity)
    }

    /// Writes a file that only its owner can read. An existing file is never replaced.
    pub fn save_new(&self, path: impl AsRef<Path>) -> Result<()> {
        AtomicFile::write_secret(path.as_ref(), &self.to_text())
    }
}

impl Registry {
    /// Makes a folder with `registry`, the sensors' `0.key` and on, and the relays' `relay-0.key` and on.
    /// Relay r is taken to serve the sensors whose number leaves r when divided by the number of relays.
    pub fn enroll(querier: &Identity, sensors: u64, relays: u64, folder: impl AsRef<Path>) -> Result<Self> {
        let folder = folder.as_ref();
        let Some(members @ ..=10_000_000) = sensors.checked_add(relays) else {
            return Err(Error::limit("a registry holds up to ten million members"));
        };
        let path_of = |member: u64| match member.checked_sub(sensors) {
            None => folder.join(format!("{member}.key")),
            Some(relay) => folder.join(format!("relay-{relay}.key")),
        };
        for path in (0..members).map(path_of).chain([folder.join("registry")]) {
            if path.symlink_metadata().is_ok() {
                let taken = path.display();
                let message = format!("{taken} exists, and enrolling replaces nothing; choose another folder");
                return Err(Error::new(ErrorKind::Key, message));
            }
        }

        make_folder(folder)?;
        let mut registry = Self::new(querier);
        for member in 0..members {
            let identity = Identity::generate(&registry)?;
            // Syncing each of so many would take minutes. The registry comes last, and says that all are there.
            write_unsynced_secret(&path_of(member), &identity.to_text())?;
            let role = match member.checked_sub(sensors) {
                None => Role::Sensor,
                Some(relay) => Role::Relay(sensors.saturating_sub(relay).div_ceil(relays)),
            };
            registry.add(identity.public_key(), role)?;
        }
        registry.save(folder.join("registry"))?;
        Ok(registry)
    }

    /// Reads a registry's file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        const LONGEST: usize = 1 << 30;
        let parse = |bytes: &[u8]| Self::from_text(&String::from_utf8_lossy(bytes));
        // Its first line shows at once whether a huge file is something else.
        if path.as_ref().is_file() {
            load(path.as_ref(), 200, |start| {
                parse(start.trim_ascii_start().split(|&byte| byte == b'\n').next().unwrap_or_default())
            })?;
        }
        load(path.as_ref(), LONGEST, |bytes| {
            if bytes.len() > LONGEST { Err(Error::limit("a registry may have 1 GiB")) } else { parse(bytes) }
        })
    }

    /// Writes the file whole, or leaves it as it was.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        AtomicFile::write_whole(path.as_ref(), self.to_string().as_bytes())
    }

    /// Changes a registry's file, so that two changes at once cannot lose one.
    pub fn edit<T>(path: impl AsRef<Path>, change: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let lock = Lock::wait(path.as_ref())?;
        let mut registry = Self::load(&path)?;
        let outcome = change(&mut registry)?;
        AtomicFile::write_under(&lock, registry.to_string().as_bytes())?;
        Ok(outcome)
    }
}

impl Poll {
    /// Draws a nonce, and signs the request.
    pub fn open(self, querier: &Identity, registry: &Registry) -> Result<Request> {
        self.sign(querier, registry, random_bytes()?, SystemTime::now())
    }
}

impl Number {
    /// Reads a file that holds one number.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let parse = |bytes: &[u8]| {
            if bytes.len() > 1024 {
                Err(Error::input("too long for a number"))
            } else {
                String::from_utf8_lossy(bytes).parse()
            }
        };
        load(path.as_ref(), 1024, parse)
    }
}

impl Request {
    /// Reads a request's file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        load(path.as_ref(), LONGEST_MESSAGE, Self::from_bytes)
    }
}

impl Part {
    /// Reads a part's file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        load(path.as_ref(), LONGEST_MESSAGE, Self::from_bytes)
    }
}

impl Relay<'_> {
    /// Writes its [`inputs`](Self::inputs) into a folder, under names that no other part has.
    pub fn keep_inputs(&self, folder: impl AsRef<Path>) -> Result<()> {
        let path = |part: &Part| folder.as_ref().join(format!("{}.part", hex::encode(&part.digest()[..16])));
        make_folder(folder.as_ref())?;
        for part in self.inputs() {
            AtomicFile::write_whole(&path(part), &part.to_bytes())?;
        }
        Ok(())
    }
}
