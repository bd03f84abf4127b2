//! The columns of a mended file: the query's as the seal has them, and the others as they were.

use crate::column::{ColumnType, Field, Offer, Quirk, Reading, Request, Typing};
use crate::error::{Error, Result, quoted};
use crate::source::Encoding;
use crate::verify::base::Findings;

pub(super) struct FileColumns {
    pub requests: Vec<Request>,
    /// For each of the query's outputs, and then each hidden column, its place among the requests.
    pub of_query: Vec<usize>,
}

impl FileColumns {
    /// For the file with this name, which is to be written again in `encoding`.
    pub fn of(findings: &Findings, name: &str, encoding: Encoding) -> Result<Self> {
        let wanted = &findings.reader.requests;
        let (fields, of_query) = &findings.account.columns;
        let has_names = fields.iter().any(|field| !field.name.is_empty());
        if !has_names || of_query.contains(&usize::MAX) {
            return Ok(Self { requests: wanted.clone(), of_query: (0..wanted.len()).collect() });
        }

        let stays_json = encoding == Encoding::JsonLines && findings.account.encoding == Some(encoding);
        let mut requests = Vec::new();
        for (column, field) in fields.iter().enumerate() {
            let request = match of_query.iter().position(|&used| used == column) {
                Some(output) => {
                    let names = [std::slice::from_ref(&field.name), &wanted[output].names].concat();
                    Request { names, ..wanted[output].clone() }
                }
                None if stays_json => Request::new(vec![field.name.clone()], ColumnType::Text, Reading::Json),
                None => copied(field, name)?,
            };
            requests.push(Request {
                #[cfg(feature = "arrow")]
                stored_as: field.stored_as.clone(),
                ..request
            });
        }
        Ok(Self { requests, of_query: of_query.clone() })
    }

    /// Leaves out the hidden bands of a witness, since no cell can restore a wrong group's. They are the last of the
    /// query's columns. Gives whether there were any.
    pub fn drop_bands(&mut self, findings: &Findings) -> bool {
        let bands = findings.reader.screen.hidden.plan.known().filter(|(_, entry)| !entry.id.is_count()).count();
        let mut dropped = self.of_query.split_off(self.of_query.len() - bands);
        dropped.sort_unstable();
        for &band in dropped.iter().rev() {
            self.requests.remove(band);
            for column in self.of_query.iter_mut().filter(|column| **column > band) {
                *column -= 1;
            }
        }
        bands > 0
    }
}

/// How to read a column that is not the query's, so that it is written as it was. Only a declared type is kept.
fn copied(field: &Field, file: &str) -> Result<Request> {
    let request = |kind, reading| Ok(Request::new(vec![field.name.clone()], kind, reading));
    match &field.offer {
        Offer::Unsupported(kind) => Err(Error::input(format!(
            "the column {} of {file} is {kind}, which cannot be copied; export only the query's columns",
            quoted(&field.name)
        ))),
        _ if matches!(field.quirk, Some(Quirk::Binary { .. })) => request(ColumnType::Text, Reading::Float),
        &Offer::Fixed(kind) | &Offer::Convertible(kind) if field.typing == Typing::Declared => {
            request(kind, Reading::Exact)
        }
        _ => request(ColumnType::Text, Reading::Exact),
    }
}
