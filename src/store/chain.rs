//! A file that grows: a chain of encrypted pieces, so that a save need not write again what the file already holds.
//!
//! It opens with an envelope whose body is empty. The *commit* follows, and then the pieces. Each piece is
//! authenticated together with the tag of what stands before it, so none can be moved, dropped or brought in from
//! another file. The commit names the end of the last piece and authenticates that piece's tag, so a file that was cut
//! short is refused, even at the end of a piece.
//!
//! A save writes its pieces past that end and syncs them. Only then does it overwrite the commit, which lies within the
//! file's first sector. Readers ignore all past the committed end. So whenever a writer is killed, and whenever a
//! reader looks, the file stands for exactly one of its saves.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::Path;

use super::envelope::{self, EMPTY_BYTES, NONCE_BYTES, TAG_BYTES, altered, damaged};
use super::key::Key;
use super::kind::{FileKind, Flags, is_chain};
use super::random::random_bytes;
use crate::error::{Error, Result};
use crate::sections::{Sections, decode};

/// The end of the last piece, and a code that authenticates it.
type Commit = [u8; 8 + TAG_BYTES];

const FIRST_PIECE: u64 = (EMPTY_BYTES + size_of::<Commit>()) as u64;

/// How far a chain has been written or read.
#[derive(Clone)]
pub(crate) struct Chain {
    key: Key,
    /// The empty envelope. Its nonce tells this chain from any that replaces it.
    opening: Vec<u8>,
    end: u64,
    last_tag: [u8; TAG_BYTES],
    /// Its length before anything was appended.
    written_bytes: u64,
}

fn read_failure(cause: io::Error) -> Error {
    if cause.kind() == io::ErrorKind::UnexpectedEof { cut_short() } else { Error::io("read it", cause) }
}

fn cut_short() -> Error {
    damaged("cut short or damaged: it ends before its last save does; copy it again")
}

fn read_array<const N: usize>(input: &mut impl Read) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map_err(read_failure)?;
    Ok(bytes)
}

/// Takes no more memory than the input has bytes, whatever `length` says.
fn read_up_to(input: &mut impl Read, length: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.take(length).read_to_end(&mut bytes).map_err(read_failure)?;
    Ok(bytes)
}

fn tag_of(encrypted: &[u8]) -> [u8; TAG_BYTES] {
    encrypted.last_chunk().copied().unwrap_or_default()
}

impl Chain {
    fn without_pieces(key: &Key, opening: Vec<u8>) -> Self {
        Self { key: key.clone(), last_tag: tag_of(&opening), opening, end: FIRST_PIECE, written_bytes: 0 }
    }

    fn commit(&self) -> Commit {
        let end = self.end.to_le_bytes();
        let code = blake3::keyed_hash(self.key.seed("commit", "").bytes(), &[&end[..], &self.last_tag].concat());
        let mut commit = Commit::default();
        commit[..8].copy_from_slice(&end);
        commit[8..].copy_from_slice(&code.as_bytes()[..TAG_BYTES]);
        commit
    }

    /// Writes a new chain into an empty output. `failed` gives the error for that output.
    pub fn write(
        key: &Key,
        kind: FileKind,
        is_live: bool,
        pieces: impl Iterator<Item = Result<Sections>>,
        output: &mut (impl Write + Seek),
        failed: impl Fn(io::Error) -> Error,
    ) -> Result<Self> {
        let opening = envelope::wrap_newest(key, kind, Flags { is_live, is_chain: true }, &[])?;
        let mut chain = Self::without_pieces(key, opening);
        output.write_all(&[&chain.opening[..], &Commit::default()].concat()).map_err(&failed)?;
        for piece in pieces {
            output.write_all(&chain.link(&piece?)?).map_err(&failed)?;
        }
        chain.write_commit(output).map_err(failed)?;
        chain.written_bytes = chain.end;
        Ok(chain)
    }

    /// The bytes of the next piece.
    fn link(&mut self, sections: &Sections) -> Result<Vec<u8>> {
        let nonce: [u8; NONCE_BYTES] = random_bytes()?;
        let encrypted = envelope::encrypt(&self.key, nonce, &self.last_tag, &sections.encode()?)?;
        let piece = [&(encrypted.len() as u64).to_le_bytes()[..], &nonce, &encrypted].concat();
        self.end += piece.len() as u64;
        self.last_tag = tag_of(&encrypted);
        Ok(piece)
    }

    fn write_commit(&self, output: &mut (impl Write + Seek)) -> io::Result<()> {
        output.seek(SeekFrom::Start(EMPTY_BYTES as u64))?;
        output.write_all(&self.commit())
    }

    /// The file at `path`, if it is this chain just as it was last written.
    pub fn reopen(&self, path: &Path) -> Option<File> {
        let mut file = File::options().read(true).write(true).open(path).ok()?;
        let start = read_up_to(&mut file, FIRST_PIECE).ok()?;
        let is_unchanged = start == [&self.opening[..], &self.commit()].concat();
        if is_unchanged && file.metadata().ok()?.len() >= self.end { Some(file) } else { None }
    }

    /// Adds one save to the file that [`reopen`](Self::reopen) gave, or gives false if the file had better be
    /// written anew: if it would have doubled, or if this save alone is half as large. After an error the file has all
    /// of the save or none.
    pub fn append(
        &mut self,
        mut file: File,
        pieces: impl Iterator<Item = Result<Sections>>,
        failed: impl Fn(io::Error) -> Error,
    ) -> Result<bool> {
        let mut longer = self.clone();
        let write_pieces = || {
            file.seek(SeekFrom::Start(self.end)).map_err(&failed)?;
            for piece in pieces {
                let bytes = longer.link(&piece?)?;
                let is_large = longer.end - self.end > self.written_bytes / 2;
                if is_large || longer.end > 2 * self.written_bytes {
                    return Ok(false);
                }
                file.write_all(&bytes).map_err(&failed)?;
            }
            file.sync_data().map_err(&failed)?;
            Ok(true)
        };
        let outcome = write_pieces();
        if !matches!(outcome, Ok(true)) {
            // The disk gets its room back.
            let _ = file.set_len(self.end);
            return outcome;
        }
        longer.write_commit(&mut file).and_then(|()| file.sync_data()).map_err(failed)?;
        *self = longer;
        Ok(true)
    }

    /// Reads a whole chain, and gives `take` each piece. What it was given is not to be trusted until this returns.
    pub fn read(
        key: &Key,
        kind: FileKind,
        input: &mut impl Read,
        take: impl FnMut(Sections) -> Result<()>,
    ) -> Result<Self> {
        let opening = read_up_to(input, EMPTY_BYTES as u64)?;
        envelope::open_bytes(key, kind, &opening)?;
        if !is_chain(&opening) {
            return Err(altered());
        }
        let commit = read_array(input)?;
        let mut chain = Self::without_pieces(key, opening);
        chain.read_pieces(commit, input, take)?;
        Ok(chain)
    }

    /// Gives `take` the pieces that the file has gained, on the terms of [`read`](Self::read). It fails if another
    /// file has taken this one's place.
    pub fn catch_up(&mut self, path: &Path, take: impl FnMut(Sections) -> Result<()>) -> Result<()> {
        let mut file = File::open(path).map_err(read_failure)?;
        if read_up_to(&mut file, EMPTY_BYTES as u64)? != self.opening {
            return Err(altered());
        }
        let commit = read_array(&mut file)?;
        file.seek(SeekFrom::Start(self.end)).map_err(read_failure)?;
        self.read_pieces(commit, &mut BufReader::new(file), take)
    }

    fn read_pieces(
        &mut self,
        commit: Commit,
        input: &mut impl Read,
        mut take: impl FnMut(Sections) -> Result<()>,
    ) -> Result<()> {
        let end = u64::from_le_bytes(read_array(&mut &commit[..])?);
        while self.end < end {
            let length = u64::from_le_bytes(read_array(input)?);
            let nonce = read_array(input)?;
            let encrypted = read_up_to(input, length)?;
            if encrypted.len() as u64 != length {
                return Err(cut_short());
            }
            let plain = envelope::decrypt(&self.key, nonce, &self.last_tag, &encrypted).ok_or_else(altered)?;
            take(decode(&plain)?)?;
            self.end += (8 + NONCE_BYTES) as u64 + length;
            self.last_tag = tag_of(&encrypted);
        }
        // Hashes are compared in constant time.
        if blake3::hash(&commit) != blake3::hash(&self.commit()) {
            return Err(altered());
        }
        Ok(())
    }
}
