//! What the JSON of a log's values and rows shows without being decoded.

use serde_json::{Map, Value as Json};

use crate::column::Forms;
use crate::source::text::{Objects, Span};

/// How the forms of Debezium's placeholder for an unchanged TOAST value begin: as text, in base 64, in a list of texts,
/// of bytes, of integers and of UUIDs, and in a map that is an object or a text.
const PLACEHOLDERS: [&[u8]; 8] = [
    br#""__debezium_unavailable_value""#,
    br#""X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ==""#,
    br#"["__debezium_unavailable_value""#,
    br#"["X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ==""#,
    b"[95,95,100,101,98,101,122,105,117,109,95,117,110,97,118,",
    br#"["b68a35a7-17ad-35b3-af2a-ae46edb4545a""#,
    br#"{"__debezium_unavailable_value""#,
    br#""{\"__debezium_unavailable_value\""#,
];

#[inline]
pub(super) fn is_placeholder(json: &[u8]) -> bool {
    json.len() >= PLACEHOLDERS[0].len() && PLACEHOLDERS.iter().any(|start| json.starts_with(start))
}

/// Whether it is what a connector writes for an old value that it does not know. Zero in base 64 is `AA==`.
#[inline]
pub(super) fn is_blank(json: &[u8]) -> bool {
    matches!(json, b"" | b"null" | b"0" | b"0.0" | b"false" | br#""""# | br#""AA==""#)
}

/// Whether a string could be in base 64, as bytes and Debezium's decimals are. A writer may escape `/`.
fn may_be_base_64(text: &[u8]) -> bool {
    let escapes = text.windows(2).filter(|pair| pair == br"\/").count();
    let digits = text.strip_suffix(b"==").or(text.strip_suffix(b"=")).unwrap_or(text);
    let is_digit = |byte: &u8| byte.is_ascii_alphanumeric() || br"+/\".contains(byte);
    (text.len() - escapes).is_multiple_of(4) && digits.iter().all(is_digit)
}

/// Those of the `open` forms that a value fits.
#[inline]
pub(super) fn forms_of(json: &[u8], open: Forms) -> Forms {
    let [b'"', text @ .., b'"'] = json else {
        let digits = json.strip_prefix(b"-").unwrap_or(json);
        if !digits.iter().all(u8::is_ascii_digit) {
            return Forms::NONE;
        }
        return open.and(if digits.len() <= 3 { Forms::COUNT.or(Forms::SMALL_COUNT) } else { Forms::COUNT });
    };
    let mut forms = Forms::of_numeral(text);
    if open.has_any(Forms::ISO_INTERVAL.or(Forms::ZONED_TIME)) {
        forms = forms.or(Forms::of_temporal(text));
    }
    if open.has_any(Forms::BASE_64) && may_be_base_64(text) {
        forms = forms.or(Forms::BASE_64);
    }
    open.and(forms)
}

pub(super) fn filled_members(object: &[u8]) -> Vec<String> {
    let members: Map<String, Json> = serde_json::from_slice(object).unwrap_or_default();
    members.into_iter().filter(|(_, value)| !is_blank(value.to_string().as_bytes())).map(|(name, _)| name).collect()
}

/// Spells out the whole old row of an update of Maxwell or Canal, which give only the values that have changed.
#[derive(Clone, Default)]
pub(super) struct OldRowWriter {
    /// The name and the value of each member.
    changed: Vec<[Span; 2]>,
    new: Vec<[Span; 2]>,
    row: Vec<u8>,
}

impl OldRowWriter {
    pub fn write(&mut self, reader: &mut Objects, bytes: &[u8], changed: Span, new: Span) -> &[u8] {
        reader.members(bytes, changed, &mut self.changed);
        reader.members(bytes, new, &mut self.new);
        self.row.clear();
        let mut copied = new.start;
        for &[name, value] in &self.new {
            let is_same = |[own, _]: &&[Span; 2]| bytes[own.range()] == bytes[name.range()];
            if let Some([_, old_value]) = self.changed.iter().find(is_same) {
                self.row.extend_from_slice(&bytes[Span { start: copied, end: value.start }.range()]);
                self.row.extend_from_slice(&bytes[old_value.range()]);
                copied = value.end;
            }
        }
        self.row.extend_from_slice(&bytes[Span { start: copied, end: new.end }.range()]);
        &self.row
    }
}
