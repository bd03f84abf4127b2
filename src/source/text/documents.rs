//! JSON that is not one record to a line, rewritten so that it is: arrays, indented objects, and the documents
//! that ClickHouse and pandas wrap around their rows.

use serde_json::value::RawValue;

use super::rewriter::Rewrite;
use crate::error::{counted, quoted};

/// More than this after the rows is no longer a footer.
const LONGEST_TRAILER: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq)]
enum Place {
    /// So many bytes come before the rows.
    Preamble(usize),
    BetweenArrays,
    /// Whether a record may come next, and whether the array may end.
    BetweenRecords {
        may_begin: bool,
        may_end: bool,
    },
    InRecord,
    Trailer,
}

pub(super) struct Documents {
    /// The names of the values, where records are arrays.
    pub names: Option<Vec<String>>,
    /// ClickHouse's types for them, each with its first value that is text.
    pub types: Vec<(String, String)>,
    is_wrapped: bool,
    has_arrays: bool,
    place: Place,
    depth: usize,
    /// In a string, and just after a backslash in one.
    in_string: (bool, bool),
    /// Line breaks of the record in hand, which are written after it.
    held_lines: usize,
    lines: u64,
    records: u64,
    trailer: Vec<u8>,
}

fn first_value(text: &[u8]) -> Option<(&RawValue, usize)> {
    let mut values = serde_json::Deserializer::from_slice(text).into_iter();
    Some((values.next()?.ok()?, values.byte_offset()))
}

/// Of the array that `text` begins with.
fn first_rows(mut text: &[u8]) -> Vec<serde_json::Value> {
    let next = || {
        let rest = text.trim_ascii_start().get(1..)?;
        let (row, length) = first_value(rest)?;
        text = &rest[length..];
        serde_json::from_str(row.get()).ok()
    };
    std::iter::from_fn(next).take(1000).collect()
}

/// Where the array of rows begins in `{"meta": …, "data": [`, and the names and types of the columns.
fn wrapper(text: &[u8]) -> Option<(usize, Vec<(String, String)>)> {
    let (mut rest, mut names) = (text.trim_ascii_start().strip_prefix(b"{")?, None);
    loop {
        let (key, length) = first_value(rest)?;
        rest = rest[length..].trim_ascii_start().strip_prefix(b":")?.trim_ascii_start();
        if key.get() == r#""data""# {
            return Some((text.len() - rest.len(), names.filter(|_| rest.starts_with(b"["))?));
        }
        let (value, length) = first_value(rest)?;
        let value: serde_json::Value = serde_json::from_str(value.get()).ok()?;
        let columns = match key.get() {
            r#""meta""# | r#""columns""# => &value,
            r#""schema""# => &value["fields"],
            r#""index""# => &serde_json::Value::Null,
            _ => return None,
        };
        let name = |column: &serde_json::Value| {
            Some((
                column.as_str().or(column["name"].as_str())?.into(),
                column["type"].as_str().unwrap_or_default().into(),
            ))
        };
        names = columns.as_array().and_then(|columns| columns.iter().map(name).collect()).or(names);
        rest = rest[length..].trim_ascii_start().strip_prefix(b",")?;
    }
}

impl Documents {
    /// `None` for JSON Lines, and for what is not JSON. `start` passes over a byte-order mark.
    pub fn recognise(sample: &[u8], start: usize) -> Option<Self> {
        let text = sample[start..].trim_ascii_start();
        let (line, second) =
            (text.split(|&byte| byte == b'\n').next()?.trim_ascii(), text.get(1..)?.trim_ascii_start().first());
        let wrapped =
            wrapper(&sample[start..]).filter(|_| first_value(line).is_none() || line.len() == text.trim_ascii().len());
        let has_arrays = match (text[0], second?) {
            _ if wrapped.is_some() => true,
            (b'[', b'{' | b']') => {
                first_value(line).is_none()
                    || !text[line.len()..].trim_ascii_start().starts_with(b"[")
                    || line.ends_with(b"}]")
                    || line == b"[]"
            }
            (b'[', b'[') if first_value(line).is_none() || line.len() == text.trim_ascii().len() => true,
            (b'{', b'"') if first_value(line).is_none() && first_value(text).is_some() => false,
            _ => return None,
        };
        let place = Place::Preamble(start + wrapped.as_ref().map_or(0, |wrapped| wrapped.0));
        let types = wrapped.iter().flat_map(|(at, columns)| {
            let rows = first_rows(&sample[start + at..]);
            columns.iter().enumerate().map(move |(at, (name, kind))| {
                let first = rows.iter().find_map(|row| row[name].as_str().or(row[at].as_str()));
                (kind.clone(), first.unwrap_or_default().into())
            })
        });
        Some(Self {
            types: types.collect(),
            is_wrapped: wrapped.is_some(),
            names: wrapped.map(|(_, columns)| columns.into_iter().map(|column| column.0).collect()),
            has_arrays,
            place,
            depth: 0,
            in_string: (false, false),
            held_lines: 0,
            lines: 0,
            records: 0,
            trailer: Vec::new(),
        })
    }

    #[inline]
    fn in_record(&mut self, byte: u8, out: &mut Vec<u8>) {
        match (self.in_string, byte) {
            ((true, is_escaped), _) => self.in_string = (is_escaped || byte != b'"', !is_escaped && byte == b'\\'),
            (_, b'"') => self.in_string = (true, false),
            (_, b'{' | b'[') => self.depth += 1,
            (_, b'}' | b']') => self.depth -= 1,
            (_, b'\n') => {
                self.held_lines += 1;
                return out.push(b' ');
            }
            _ => {}
        }
        out.push(byte);
        if self.depth == 0 {
            // The break that follows a record in the file is the one that ends it here.
            out.extend(std::iter::repeat_n(b'\n', std::mem::replace(&mut self.held_lines, usize::MAX) + 1));
            (self.place, self.records) =
                (Place::BetweenRecords { may_begin: !self.has_arrays, may_end: self.has_arrays }, self.records + 1);
        }
    }
}

impl Rewrite for Documents {
    fn feed(&mut self, text: &[u8], out: &mut Vec<u8>) -> Result<(), String> {
        let open = Place::BetweenRecords { may_begin: true, may_end: self.has_arrays };
        for &byte in text {
            self.lines += u64::from(byte == b'\n');
            if self.place == Place::Preamble(0) {
                self.place = if self.has_arrays { Place::BetweenArrays } else { open };
            }
            match (self.place, byte) {
                (Place::InRecord, _) => self.in_record(byte, out),
                (Place::Trailer, _) => self.trailer.extend((self.trailer.len() < LONGEST_TRAILER).then_some(byte)),
                (Place::Preamble(left), _) => {
                    out.extend((byte == b'\n').then_some(byte));
                    self.place = Place::Preamble(left - 1);
                }
                (_, b'\n') => out.extend((std::mem::take(&mut self.held_lines) == 0).then_some(byte)),
                (_, b' ' | b'\t' | b'\r') => {}
                (Place::BetweenArrays, b'[') => self.place = open,
                (Place::BetweenRecords { may_begin: true, .. }, b'{' | b'[') => {
                    (self.place, self.held_lines) = (Place::InRecord, 0);
                    self.in_record(byte, out);
                }
                (Place::BetweenRecords { may_begin: false, .. }, b',') => {
                    self.place = Place::BetweenRecords { may_begin: true, may_end: false }
                }
                (Place::BetweenRecords { may_end: true, .. }, b']') => {
                    self.place = if self.is_wrapped { Place::Trailer } else { Place::BetweenArrays }
                }
                _ => {
                    return Err(format!(
                        "line {}: {} stands where a JSON object should; export one object for each row",
                        self.lines + 1,
                        quoted([byte])
                    ));
                }
            }
        }
        Ok(())
    }

    fn finish(&mut self, _: &mut Vec<u8>) -> Result<(), String> {
        let cut_short = || "ends inside its JSON, so it is cut short; export it again".to_string();
        match self.place {
            Place::BetweenArrays => return Ok(()),
            Place::BetweenRecords { .. } if !self.has_arrays => return Ok(()),
            Place::Trailer => {}
            _ => return Err(cut_short()),
        }
        let rest: serde_json::Value =
            serde_json::from_slice(&[br#"{"data":0"#, &self.trailer[..]].concat()).map_err(|_| cut_short())?;
        match (rest["exception"].as_str(), rest["rows"].as_u64()) {
            (Some(exception), _) => {
                Err(format!("ends with the server's error {}; run the query again", quoted(exception)))
            }
            (_, Some(said)) if said != self.records => {
                Err(format!("says that it has {}, but has {}; export it again", counted(said, "row"), self.records))
            }
            _ => Ok(()),
        }
    }
}
