//! Compiling `--unique` for an input.

use super::Sealer;
use crate::error::{Error, Result};
use crate::query::{Catalog, Statement};
use crate::source::changes::UniqueOptions;

impl Sealer<'_> {
    /// The bytes of `--max-memory` that are for the IDs.
    pub(super) fn memory_for_ids(&self) -> u64 {
        if self.unique.is_empty() { 0 } else { self.max_memory / 4 * 3 }
    }

    pub(super) fn unique_options(&self, catalog: &mut Catalog) -> Result<Option<UniqueOptions>> {
        if self.unique.is_empty() {
            return Ok(None);
        }
        let quoted_names = Vec::from_iter(self.unique.iter().map(|name| format!("\"{}\"", name.replace('"', "\"\""))));
        let sql = format!("SELECT {}, COUNT(*) FROM stream GROUP BY ALL", quoted_names.join(", "));
        let (shape, id) = Statement::parse(&sql)?.compile(catalog).map_err(|error| error.at("--unique"))?;

        let mut within = None;
        if let Some(window) = self.unique_within {
            if self.time.is_none() && !catalog.has("ts") {
                let message = "--unique-within needs each row's time, and there is no column ts; name one with --time";
                return Err(Error::usage(message));
            }
            let clock = Statement::compile_clock(self.time.as_deref().unwrap_or("ts"), catalog)?;
            within = Some((window.as_nanos().try_into().unwrap_or(u64::MAX), clock));
        }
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
