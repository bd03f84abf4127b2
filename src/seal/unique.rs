//! Compiling `--unique` for an input.

use super::Sealer;
use crate::column::{ColumnType, Field, Offer, Request};
use crate::error::{Error, Result};
use crate::query::{Catalog, Statement};
use crate::source::changes::UniqueOptions;

/// A column as part of an ID. What only looks like a number is read as it is spelt, so that `1e3` is not `1000`.
fn as_spelt(field: &Field) -> Field {
    let is_number =
        matches!(field.offer, Offer::Float | Offer::Convertible(ColumnType::Integer | ColumnType::Decimal(_)));
    if !is_number || !field.is_guessed() {
        return field.clone();
    }
    Field { offer: Offer::Convertible(ColumnType::Text), quirk: None, mixes_styles: false, ..field.clone() }
}

/// A part of an ID is a column's name, or else a `CAST`.
fn sql_of(part: &str, fields: &[Field]) -> String {
    let is_cast = part.to_ascii_uppercase().starts_with("CAST(") && fields.iter().all(|field| field.name != part);
    if is_cast { part.into() } else { format!("\"{}\"", part.replace('"', "\"\"")) }
}

impl Sealer<'_> {
    /// The bytes of `--max-memory` that are for the IDs.
    pub(super) fn memory_for_ids(&self) -> u64 {
        if self.unique.is_empty() { 0 } else { self.max_memory / 4 * 3 }
    }

    /// Adds what it must read to `requests`.
    pub(super) fn unique_options(
        &self,
        fields: &[Field],
        requests: &mut Vec<Request>,
    ) -> Result<Option<UniqueOptions>> {
        if self.unique.is_empty() {
            return Ok(None);
        }
        let parts = Vec::from_iter(self.unique.iter().map(|part| sql_of(part, fields)));
        let sql = format!("SELECT {}, COUNT(*) FROM stream GROUP BY ALL", parts.join(", "));
        let spelt_fields = Vec::from_iter(fields.iter().map(as_spelt));
        let mut catalog = Catalog::new(&spelt_fields, std::mem::take(requests));
        let (shape, id) = Statement::parse(&sql)?.compile(&mut catalog).map_err(|error| error.at("--unique"))?;

        let mut catalog = Catalog::new(fields, catalog.requests);
        let mut within = None;
        if let Some(window) = self.unique_within {
            if self.time.is_none() && !catalog.has("ts") {
                let message = "--unique-within needs each row's time, and there is no column ts; name one with --time";
                return Err(Error::usage(message));
            }
            let clock = Statement::compile_clock(self.time.as_deref().unwrap_or("ts"), &mut catalog)?;
            within = Some((window.as_nanos().try_into().unwrap_or(u64::MAX), clock));
        }
        *requests = catalog.requests;
        Ok(Some(UniqueOptions {
            id,
            seed: self.key.seed("unique", &shape.identity),
            identity: shape.identity,
            within,
            most_bytes: self.memory_for_ids(),
            backend: self.workers.backend()?,
        }))
    }
}
