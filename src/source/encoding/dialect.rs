//! How one delimited file spells its fields, in both directions.

use crate::column::Marking;

/// Fields are read and written here, since the `csv` crate cannot tell an empty field, which is NULL, from `""`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Dialect {
    pub delimiter: u8,
    /// `\n`, with or without `\r` before it, or else `\r` alone.
    pub newline: u8,
    /// Backslash escapes in place of quotes.
    pub escaped: bool,
    /// Spaces around fields only align them.
    pub padded: bool,
    /// Inside quotes, `\"` stands for a quote, as Spark writes it.
    pub backslash_quotes: bool,
    /// Lines that begin with `#` are no rows.
    pub comments: bool,
}

/// The letter after a backslash, and the byte that it stands for. Only the first four are written.
const ESCAPES: [(u8, u8); 8] =
    [(b't', b'\t'), (b'n', b'\n'), (b'r', b'\r'), (b'\\', b'\\'), (b'0', 0), (b'b', 8), (b'f', 12), (b'v', 11)];

impl Dialect {
    pub const CSV: Self = Self {
        delimiter: b',',
        newline: b'\n',
        escaped: false,
        padded: false,
        backslash_quotes: false,
        comments: false,
    };

    /// Only Zeek's logs have both escapes and comments.
    fn is_zeek(&self) -> bool {
        self.escaped && self.comments
    }

    /// A field's text and how it is marked, or `None` for the NULL of a dialect with escapes. `scratch` holds
    /// the text if it had to be rewritten.
    #[inline]
    pub fn read<'a>(&self, raw: &'a [u8], scratch: &'a mut Vec<u8>) -> Option<(&'a [u8], Marking)> {
        let raw = if self.padded { raw.trim_ascii() } else { raw };
        let (text, special, marking) = match raw {
            br"\N" if self.escaped => return None,
            b"(empty)" if self.is_zeek() => return Some((b"", Marking::Quoted)),
            _ if self.escaped => (raw, [b'\\'; 2], Marking::Bare),
            [b'"', inner @ .., b'"'] => {
                (inner, [b'"', if self.backslash_quotes { b'\\' } else { b'"' }], Marking::Quoted)
            }
            _ => return Some((raw, Marking::Bare)),
        };
        if !text.iter().any(|byte| special.contains(byte)) {
            return Some((text, marking));
        }
        self.unescape(text, special, scratch);
        Some((scratch, Marking::Quoted))
    }

    /// Each of the `special` bytes begins an escape.
    #[inline]
    fn unescape(&self, text: &[u8], special: [u8; 2], scratch: &mut Vec<u8>) {
        scratch.clear();
        let mut rest = text;
        while let [byte, after @ ..] = rest {
            let (meant, length) = match after {
                _ if !special.contains(byte) => (*byte, 1),
                [b'x', high, low, ..]
                    if self.is_zeek()
                        && let Ok(code) = hex::decode([*high, *low]) =>
                {
                    (code[0], 4)
                }
                [code, ..] if self.escaped => {
                    (ESCAPES.iter().find(|(known, _)| known == code).map_or(*code, |&(_, meant)| meant), 2)
                }
                [quoted, ..] => (*quoted, 2),
                [] => (*byte, 1),
            };
            scratch.push(meant);
            rest = &rest[length..];
        }
    }

    /// Appends a field as [`read`](Self::read) would read it. `None` is NULL.
    pub fn write(&self, out: &mut Vec<u8>, text: Option<&[u8]>) {
        match text {
            None if self.escaped => out.extend_from_slice(br"\N"),
            None => {}
            Some(text) if self.escaped => Self::write_escaped(out, text),
            Some(text) if self.needs_quotes(text) => self.write_quoted(out, text),
            Some(text) => out.extend_from_slice(text),
        }
    }

    fn write_escaped(out: &mut Vec<u8>, text: &[u8]) {
        for &byte in text {
            match ESCAPES[..4].iter().find(|(_, meant)| *meant == byte) {
                Some(&(code, _)) => out.extend([b'\\', code]),
                None => out.push(byte),
            }
        }
    }

    #[inline]
    fn needs_quotes(&self, text: &[u8]) -> bool {
        text.is_empty()
            || (self.comments && text[0] == b'#')
            || text.iter().any(|byte| b"\",;|\t\r\n\\".contains(byte))
            || text.trim_ascii().len() != text.len()
    }

    fn write_quoted(&self, out: &mut Vec<u8>, text: &[u8]) {
        out.push(b'"');
        for &byte in text {
            match byte {
                b'"' | b'\\' if self.backslash_quotes => out.extend([b'\\', byte]),
                b'"' => out.extend([byte, byte]),
                _ => out.push(byte),
            }
        }
        out.push(b'"');
    }
}
