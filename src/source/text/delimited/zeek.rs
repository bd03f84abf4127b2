//! The header of a Zeek log, which declares its dialect, its columns and their types.

use crate::source::encoding::Dialect;

/// The `#` lines at the top of a Zeek log.
pub(super) struct Zeek {
    pub dialect: Dialect,
    pub fields_line: Vec<u8>,
    pub names: Vec<String>,
    pub types: Vec<String>,
    pub null: Vec<u8>,
}

impl Zeek {
    pub fn recognise(sample: &[u8]) -> Option<Self> {
        let lines = || {
            sample.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii_end).take_while(|line| line.starts_with(b"#"))
        };
        let delimiter = match lines().next()?.strip_prefix(b"#separator ")? {
            [b'\\', b'x', code @ ..] => *hex::decode(code).ok()?.first()?,
            [plain] => *plain,
            _ => return None,
        };
        let line = |name: &[u8]| lines().find(|line| line.split(|&byte| byte == delimiter).next() == Some(name));
        let values = |name| -> Vec<String> {
            let Some(line) = line(name) else { return Vec::new() };
            line.split(|&byte| byte == delimiter).skip(1).map(|value| String::from_utf8_lossy(value).into()).collect()
        };
        Some(Self {
            dialect: Dialect { delimiter, escaped: true, comments: true, ..Dialect::CSV },
            fields_line: line(b"#fields")?.into(),
            names: values(b"#fields"),
            types: values(b"#types"),
            null: values(b"#unset_field").pop().unwrap_or("-".into()).into(),
        })
    }
}
