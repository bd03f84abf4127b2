//! The messages of pgoutput, PostgreSQL's own format for changes, in its first version.
//!
//! In that version a transaction is sent whole, once it has committed, and values are the text that `COPY` would give.

use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Datum<'m> {
    Null,
    /// A large value that an update has left alone.
    Unchanged,
    Text(&'m [u8]),
}

/// What the log has of a row before its update or deletion.
#[derive(Debug, PartialEq)]
pub(super) enum Old<'m> {
    Whole(Vec<Datum<'m>>),
    /// The columns outside the replica identity stand as NULL.
    Key(Vec<Datum<'m>>),
    /// The key is that of the new row.
    SameKey,
}

#[derive(Debug, PartialEq)]
pub(super) struct Attribute {
    pub name: String,
    pub is_key: bool,
    pub type_id: u32,
    pub modifier: i32,
}

/// Times are microseconds since 2000, by the server's clock.
#[derive(Debug, PartialEq)]
pub(super) enum Message<'m> {
    Begin {
        commit: u64,
        time: i64,
        transaction: u32,
    },
    Commit {
        end: u64,
    },
    Relation {
        id: u32,
        columns: Vec<Attribute>,
    },
    Insert {
        relation: u32,
        new: Vec<Datum<'m>>,
    },
    Update {
        relation: u32,
        old: Old<'m>,
        new: Vec<Datum<'m>>,
    },
    Delete {
        relation: u32,
        old: Old<'m>,
    },
    Truncate {
        relations: Vec<u32>,
    },
    /// The name of a type, or of a transaction's origin.
    Other,
}

/// The bytes of a message that have yet to be read.
struct Rest<'m>(&'m [u8]);

impl<'m> Rest<'m> {
    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_be_bytes)
    }

    fn u64(&mut self) -> Option<u64> {
        self.array().map(u64::from_be_bytes)
    }

    fn name(&mut self) -> Option<String> {
        let name = self.0.split_off(..memchr::memchr(0, self.0)?)?;
        self.byte()?;
        Some(String::from_utf8_lossy(name).into())
    }

    /// A count of two bytes, and so many items.
    fn list<T>(&mut self, item: fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let count = u16::from_be_bytes(self.array()?);
        (0..count).map(|_| item(self)).collect()
    }

    fn attribute(&mut self) -> Option<Attribute> {
        let is_key = self.byte()? & 1 == 1;
        Some(Attribute { is_key, name: self.name()?, type_id: self.u32()?, modifier: self.u32()?.cast_signed() })
    }

    fn datum(&mut self) -> Option<Datum<'m>> {
        match self.byte()? {
            b'n' => Some(Datum::Null),
            b'u' => Some(Datum::Unchanged),
            b't' => {
                let length = self.u32()? as usize;
                self.0.split_off(..length).map(Datum::Text)
            }
            _ => None,
        }
    }

    fn old_row(&mut self) -> Option<Old<'m>> {
        if self.0.starts_with(b"N") {
            return Some(Old::SameKey);
        }
        match self.byte()? {
            b'O' => self.list(Self::datum).map(Old::Whole),
            b'K' => self.list(Self::datum).map(Old::Key),
            _ => None,
        }
    }

    fn new_row(&mut self) -> Option<Vec<Datum<'m>>> {
        if self.byte()? == b'N' { self.list(Self::datum) } else { None }
    }

    fn message(&mut self) -> Option<Message<'m>> {
        Some(match self.byte()? {
            b'B' => Message::Begin { commit: self.u64()?, time: self.u64()?.cast_signed(), transaction: self.u32()? },
            b'C' => {
                let _flags = self.byte()?;
                let _start = self.u64()?;
                Message::Commit { end: self.u64()? }
            }
            b'R' => {
                let id = self.u32()?;
                let _schema = self.name()?;
                let _table = self.name()?;
                let _identity = self.byte()?;
                Message::Relation { id, columns: self.list(Self::attribute)? }
            }
            b'I' => Message::Insert { relation: self.u32()?, new: self.new_row()? },
            b'U' => Message::Update { relation: self.u32()?, old: self.old_row()?, new: self.new_row()? },
            b'D' => Message::Delete { relation: self.u32()?, old: self.old_row()? },
            b'T' => {
                let count = self.u32()?;
                let _options = self.byte()?;
                Message::Truncate { relations: (0..count).map(|_| self.u32()).collect::<Option<_>>()? }
            }
            b'Y' | b'O' => Message::Other,
            _ => return None,
        })
    }
}

pub(super) fn malformed() -> Error {
    Error::input("the server sent a message that is not pgoutput's; check that the URL names PostgreSQL itself")
}

pub(super) fn parse(bytes: &[u8]) -> Result<Message<'_>> {
    Rest(bytes).message().ok_or_else(malformed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_update_is_read_whole_or_refused() {
        let bytes = b"U\0\0\x40\x01O\0\x02t\0\0\0\x017t\0\0\0\x02abN\0\x02nu";
        let old = Old::Whole(vec![Datum::Text(b"7"), Datum::Text(b"ab")]);
        let new = vec![Datum::Null, Datum::Unchanged];
        assert_eq!(parse(bytes).unwrap(), Message::Update { relation: 0x4001, old, new });
        for length in 0..bytes.len() {
            assert!(parse(&bytes[..length]).is_err(), "{length}");
        }
    }

    #[test]
    fn a_length_past_the_end_takes_no_memory() {
        assert!(parse(b"T\xff\xff\xff\xff\0\0\0\0\x01").is_err());
        assert!(parse(b"I\0\0\0\x01N\xff\xfft\xff\xff\xff\xffa").is_err());
    }
}
