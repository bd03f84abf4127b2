//! A sketch that a program fills on its own thread.

use std::sync::Arc;

use super::finished::Sketch;
use super::shard::{Blueprint, SketchShard};
use super::sketcher::Sketcher;
use crate::column::Tally;
use crate::error::Result;
use crate::pipeline::{Offered, Pushed};
use crate::query::Catalog;
use crate::store::random_bytes;

pub(crate) struct Sketching {
    blueprint: Arc<Blueprint>,
    pub pushed: Pushed<SketchShard>,
    /// The name under which snapshots have given out its rows, so that `merge` knows them again.
    name: [u8; 16],
}

impl Sketching {
    pub fn new(sketcher: &Sketcher, offered: Offered) -> Result<Self> {
        let (blueprint, requests) =
            offered.fit(|fields| Catalog::with(fields, |catalog| sketcher.blueprint(catalog)))?;
        let pushed = Pushed::new(offered, &requests, blueprint.backend, SketchShard::new(&blueprint))?;
        Ok(Self { blueprint, pushed, name: random_bytes()? })
    }

    pub fn snapshot(&mut self) -> Result<Sketch> {
        self.pushed.flush()?;
        let (shard, tally) = self.pushed.parts();
        let mut sketch = shard.clone().finish(*tally, Vec::new())?;
        sketch.body.provenance.parts = [self.name].into();
        Ok(sketch)
    }

    /// Gives a snapshot, and starts again as a new part.
    pub fn take(&mut self) -> Result<Sketch> {
        let sketch = self.snapshot()?;
        let name = random_bytes()?;
        let (shard, tally) = self.pushed.parts();
        *shard = SketchShard::new(&self.blueprint);
        *tally = Tally::default();
        self.name = name;
        Ok(sketch)
    }
}
