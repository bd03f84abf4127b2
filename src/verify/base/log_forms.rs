//! A result that may differ from a log's seal only in the form of a key.
//!
//! The seal took what the connector wrote for the value. A result with numbers where the log had base 64, or with dates
//! where it had integers, may then well be right. One whose values have the log's own form is judged as any other.

use super::reader::ResultReader;
use crate::column::{BadValue, ColumnType, Forms, Rows};
use crate::error::{Error, ErrorKind, Result};
use crate::pipeline::Shard;
use crate::seal::Seal;
use crate::source::Replay;
use crate::store::{CodedKey, Repeats};

fn is_number(text: &[u8]) -> bool {
    str::from_utf8(text).is_ok_and(|text| text.trim().parse::<f64>().is_ok())
}

/// Whether it is how a server writes a decimal or bytes.
fn is_decoded(text: &[u8]) -> bool {
    is_number(text) || text.starts_with(br"\x") || text.starts_with(b"0x")
}

/// Whether it could be a date, a time or an interval.
fn is_temporal(text: &[u8]) -> bool {
    !is_number(text) && text.iter().any(u8::is_ascii_digit)
}

/// The spellings that a number fits, also if it is money. Gives `None` for other text, and for a code such as `007`.
fn spellings_of(text: &[u8]) -> Option<Forms> {
    let forms = Forms::of_numeral(text);
    if forms != Forms::NONE {
        return Some(forms);
    }
    let bare = Vec::from_iter(text.iter().copied().filter(|byte| !b"$,".contains(byte)));
    let is_code = matches!(bare[..], [b'0', b'0'..=b'9', ..]);
    (is_number(&bare) && !is_code).then_some(Forms::NONE)
}

/// What a result has in one key.
#[derive(Clone)]
struct Signs {
    /// How many more of its values are in the table's likely form than in the log's.
    balance: i64,
    /// Those that all its numbers fit.
    spellings: Forms,
}

impl Signs {
    fn take(&mut self, text: &[u8], logged: Forms) {
        if logged.has_any(Forms::DECIMAL) {
            self.spellings = self.spellings.and(spellings_of(text).unwrap_or(Forms::ALL));
            return;
        }
        let is_of_table = if logged.has_any(Forms::BASE_64) {
            is_decoded(text)
        } else if logged.has_any(Forms::COUNT) {
            is_temporal(text)
        } else {
            !logged.has_any(Forms::of_temporal(text))
        };
        self.balance += if is_of_table { 1 } else { -1 };
    }

    fn show_other_form(&self, logged: Forms) -> bool {
        let has_numbers = self.spellings != Forms::ALL;
        self.balance > 0 || (has_numbers && !self.spellings.and(logged).has_any(Forms::SPELLINGS))
    }
}

struct Survey<'r> {
    reader: &'r ResultReader<'r>,
    keys: &'r [&'r CodedKey],
    /// For each of those.
    signs: Vec<Signs>,
}

impl Shard for Survey<'_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let tuples = self.reader.tuples(rows);
        for (own, signs) in self.keys.iter().zip(&mut self.signs) {
            let Some(column) = tuples.key_columns().nth(own.key) else { continue };
            if column.kind() != ColumnType::Text {
                continue;
            }
            for row in (0..rows.len()).filter(|&row| !column.is_null(row)) {
                signs.take(column.text(row), own.forms);
            }
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        for (own, more) in self.signs.iter_mut().zip(other.signs) {
            own.balance += more.balance;
            own.spellings = own.spellings.and(more.spellings);
        }
        Ok(())
    }
}

fn coded_keys(seal: &Seal, query: usize) -> impl Iterator<Item = &CodedKey> {
    seal.body.provenance.log.iter().flat_map(|log| &log.coded_keys).filter(move |key| key.query == query)
}

fn undecided(key: &CodedKey) -> Error {
    let message = format!("undecided: the result differs from the seal, but {}", key.forms.doubt(&key.column));
    Error::new(ErrorKind::Undecided, message)
}

/// For a result that differs from the seal. Where there is no `table` to read again, any such key is a doubt.
pub(in crate::verify) fn require_no_decoded_key(
    seal: &Seal,
    query: usize,
    reader: &ResultReader,
    table: Option<&Replay>,
) -> Result<()> {
    let keys = Vec::from_iter(coded_keys(seal, query));
    let decoded = match table {
        Some(table) if !keys.is_empty() => {
            let signs = vec![Signs { balance: 0, spellings: Forms::ALL }; keys.len()];
            let (survey, _) = reader.pass(table, || Survey { reader, keys: &keys, signs: signs.clone() })?;
            keys.iter().zip(survey.signs).find(|(key, signs)| signs.show_other_form(key.forms)).map(|(key, _)| key)
        }
        _ => keys.first(),
    };
    decoded.map_or(Ok(()), |key| Err(undecided(key)))
}

/// For right rows in another order than that of their texts. `is_sorted_by` says whether a key may decide the order.
pub(in crate::verify) fn require_no_coded_order(
    seal: &Seal,
    query: usize,
    is_sorted_by: impl Fn(usize) -> bool,
) -> Result<()> {
    let mut keys = coded_keys(seal, query);
    keys.find(|key| key.forms.has_any(Forms::WITH_OWN_ORDER) && is_sorted_by(key.key))
        .map_or(Ok(()), |key| Err(undecided(key)))
}

/// A right witness does not show in which order the server has its keys.
pub(in crate::verify) fn doubt_of_ordered_key(seal: &Seal, query: usize) -> Option<String> {
    let key = coded_keys(seal, query).find(|key| key.is_ordered && key.forms.has_any(Forms::WITH_OWN_ORDER))?;
    Some(key.forms.doubt(&key.column))
}

/// For two seals that differ. A key that only one of them has from a log may have another form in the other.
pub(in crate::verify) fn require_same_forms(sides: [(&Seal, usize); 2]) -> Result<()> {
    let [first, second] = sides.map(|(seal, query)| Vec::from_iter(coded_keys(seal, query)));
    let most_likely_plain = Forms::BASE_64.or(Forms::WHOLE).or(Forms::SMALL_COUNT);
    for (own, others) in [(&first, &second), (&second, &first)] {
        let is_shared = |key: &CodedKey| others.iter().any(|other| other.key == key.key && other.forms == key.forms);
        if let Some(key) = own.iter().find(|key| !key.forms.has_any(most_likely_plain) && !is_shared(key)) {
            return Err(undecided(key));
        }
    }
    Ok(())
}

/// A result may lack a number only because Debezium has written one for a time.
pub(in crate::verify) fn with_hint_of_times(seal: &Seal, error: Error) -> Error {
    let is_of_debezium =
        matches!(&seal.body.provenance.repeats, Some(Repeats::Log(log)) if log.format.starts_with("debezium"));
    if !is_of_debezium || error.kind() != ErrorKind::Input || !error.to_string().contains(BadValue::NOT_A_NUMBER) {
        return error;
    }
    let hint = "Debezium has written a date, a time or an interval as a number; set its schemas.enable=true and \
                interval.handling.mode=string, or leave the column out of the query";
    Error::new(ErrorKind::Input, format!("{error}. Or else {hint}"))
}
