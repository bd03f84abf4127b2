//! The seal of a table as it was where its change log begins.

use super::{Seal, Sealer};
use crate::error::Result;
use crate::source::LogOptions;
use crate::store::Repeats;

impl Sealer<'_> {
    pub(super) fn log_options(&self) -> LogOptions {
        LogOptions { has_base: self.base.is_some(), ..self.log.clone() }
    }

    /// A log must sum as the seal does that it is added to, whatever its own first rows suggest.
    pub(super) fn adopt_sums(&mut self, earlier: &Seal) {
        let shapes = &earlier.body.shapes;
        self.earlier_floats = shapes.iter().flat_map(|shape| shape.floats.clone()).collect();
        if shapes.iter().all(|shape| shape.wide.is_empty()) {
            self.is_wide.get_or_insert(false);
        }
    }

    pub(super) fn load_base(&self) -> Result<Option<Seal>> {
        self.base.as_ref().map(|path| Seal::load(path, &self.key)).transpose()
    }
}

impl Seal {
    /// Adds the table that its log began with. Unlike a merge, this knows which of the two came first.
    pub(super) fn put_on(&mut self, mut base: Self) -> Result<()> {
        if self.body.provenance.log.as_ref().is_some_and(|log| log.is_truncated) {
            self.notes.push("the log empties its table, so the base no longer counts".into());
            return Ok(());
        }
        let earlier = base.body.provenance.log.clone().unwrap_or_default();
        // This seal's ledger went on from the base's, and so knows all that it did.
        let repeats = self.body.provenance.repeats.take();
        let knows_base = matches!(base.body.provenance.repeats.take(), Some(Repeats::Log(_)));
        let own_doubts = self.body.provenance.log.as_mut().map(|log| std::mem::take(&mut log.open_doubts));
        if let Some(log) = &mut base.body.provenance.log {
            log.is_truncated = false;
            if knows_base {
                log.open_doubts.clear();
            }
        }
        let notes = std::mem::take(&mut self.notes);
        self.merge(&base).map_err(|error| error.at("cannot add the log to its --base"))?;
        self.notes = notes;

        let provenance = &mut self.body.provenance;
        provenance.repeats = repeats;
        let log = provenance.log.get_or_insert_default();
        log.is_truncated = earlier.is_truncated;
        log.has_unknown_row = earlier.has_unknown_row;
        log.open_doubts = own_doubts.unwrap_or_default();
        Ok(())
    }
}
