//! The values that the names of folders hold, as Hive writes them.

use std::path::Path;

/// A column whose value is in the name of a folder, as in `day=2026-01-31`.
#[derive(Clone)]
pub(crate) struct Partition {
    pub name: String,
    /// `None` for NULL.
    pub value: Option<Vec<u8>>,
    /// Whether it is the word `NULL`, which is NULL from older versions of DuckDB, and text from other writers.
    pub is_in_doubt: bool,
    /// Whether it lies below the folder that was given, and so is a column even if no query names it.
    pub is_inside: bool,
}

impl Partition {
    /// Decides what a folder that is named `NULL` means, now that the user has said which word stands for NULL.
    pub fn settle_doubt(&mut self, null_word: &[u8]) {
        if self.is_in_doubt && null_word != b"NULL" {
            self.value = Some(b"NULL".into());
        }
        self.is_in_doubt = false;
    }
}

/// Replaces each `%` and two hexadecimal digits with their byte.
fn unescape(mut text: &[u8]) -> Vec<u8> {
    let mut plain = Vec::new();
    while let [byte, rest @ ..] = text {
        if let [b'%', high, low, after @ ..] = text
            && let Ok(code) = hex::decode([*high, *low])
        {
            plain.extend(code);
            text = after;
        } else {
            plain.push(*byte);
            text = rest;
        }
    }
    plain
}

/// The partition that the last name in `path` stands for. `given` is the folder that the user gave.
fn partition_at(path: &Path, given: Option<&Path>) -> Option<Partition> {
    let name = path.file_name()?.as_encoded_bytes();
    let equals = name.iter().position(|&byte| byte == b'=').filter(|&at| at > 0)?;
    let value = &name[equals + 1..];
    let is_in_doubt = value == b"NULL";
    let is_null = is_in_doubt || value == b"__HIVE_DEFAULT_PARTITION__";
    Some(Partition {
        name: String::from_utf8_lossy(&unescape(&name[..equals])).into(),
        value: if is_null { None } else { Some(unescape(value)) },
        is_in_doubt,
        is_inside: given.is_some_and(|given| path != given && path.starts_with(given)),
    })
}

/// The partitions that a file lies in, the nearest first. `given` is the folder that the user gave.
pub(crate) fn partitions(file: &Path, given: Option<&Path>) -> Vec<Partition> {
    file.ancestors().skip(1).filter_map(|path| partition_at(path, given)).collect()
}
