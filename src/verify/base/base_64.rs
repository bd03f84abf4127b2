//! A result that has numbers where a log without its schema had text, all of which could be in base 64.
//!
//! The seal then took a decimal's code for its value, and the result may well be right. One that has words there shows
//! that the column is text.

use super::reader::ResultReader;
use crate::column::{ColumnType, Rows};
use crate::error::{Error, ErrorKind, Result};
use crate::pipeline::Shard;
use crate::seal::{Seal, doubt_of_base_64};
use crate::source::Replay;
use crate::store::Base64Key;

/// Whether it is how a server writes a decimal or bytes.
fn is_decoded(text: &[u8]) -> bool {
    let is_number = str::from_utf8(text).is_ok_and(|text| text.trim().parse::<f64>().is_ok());
    is_number || text.starts_with(br"\x") || text.starts_with(b"0x")
}

struct Survey<'r> {
    reader: &'r ResultReader<'r>,
    keys: &'r [&'r Base64Key],
    /// For each of those, how many more of its values are decoded than are not.
    balances: Vec<i64>,
}

impl Shard for Survey<'_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let tuples = self.reader.tuples(rows);
        for (own, balance) in self.keys.iter().zip(&mut self.balances) {
            let Some(column) = tuples.key_columns().nth(own.key) else { continue };
            if column.kind() != ColumnType::Text {
                continue;
            }
            for row in (0..rows.len()).filter(|&row| !column.is_null(row)) {
                *balance += if is_decoded(column.text(row)) { 1 } else { -1 };
            }
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        for (own, more) in self.balances.iter_mut().zip(other.balances) {
            *own += more;
        }
        Ok(())
    }
}

/// For a result that differs from the seal. Where there is no `table` to read again, any such key is a doubt.
pub(in crate::verify) fn require_no_decoded_key(
    seal: &Seal,
    query: usize,
    reader: &ResultReader,
    table: Option<&Replay>,
) -> Result<()> {
    let all = seal.body.provenance.log.iter().flat_map(|log| &log.base_64_keys);
    let keys = Vec::from_iter(all.filter(|key| key.query == query));
    let decoded = match table {
        Some(table) if !keys.is_empty() => {
            let (survey, _) = reader.pass(table, || Survey { reader, keys: &keys, balances: vec![0; keys.len()] })?;
            keys.iter().zip(survey.balances).find(|&(_, balance)| balance > 0).map(|(key, _)| key)
        }
        _ => keys.first(),
    };
    let Some(key) = decoded else { return Ok(()) };
    let message = format!("undecided: the result differs from the seal, but {}", doubt_of_base_64(&key.column));
    Err(Error::new(ErrorKind::Undecided, message))
}
