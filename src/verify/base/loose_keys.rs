//! Whether a witness has keys that a server's loose collation could have merged in the result beside it.

use super::reader::ResultReader;
use crate::column::{Collation, ColumnType, Rows};
use crate::error::Result;
use crate::pipeline::Shard;
use crate::source::Replay;

struct Search<'r> {
    reader: &'r ResultReader<'r>,
    is_found: bool,
}

impl Shard for Search<'_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let tuples = self.reader.tuples(rows);
        for column in tuples.key_columns().filter(|column| column.kind() == ColumnType::Text) {
            let mut texts = (0..rows.len()).filter(|&row| !column.is_null(row)).map(|row| column.text(row));
            self.is_found = self.is_found || texts.any(Collation::has_other_spellings);
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.is_found |= other.is_found;
        Ok(())
    }
}

pub(in crate::verify) fn has_loose_keys(reader: &ResultReader, witness: &Replay) -> Result<bool> {
    let (search, _) = reader.pass(witness, || Search { reader, is_found: false })?;
    Ok(search.is_found)
}
