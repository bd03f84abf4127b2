//! Making a seal's twin.

use std::collections::HashSet;
use std::sync::Arc;

use super::contents::twin::{Read, Twin, is_guessed, may_have_twin};
use super::sealer::Sealer;
use super::shard::{Blueprint, SealShard};
use crate::column::{NameIndex, Request, Rows};
use crate::error::Result;
use crate::pipeline::{Absent, Shard, Stream};
use crate::query::{Catalog, Choices, Shape};

pub(super) struct TwinBlueprint {
    blueprint: Arc<Blueprint>,
    reads: Vec<(usize, Read)>,
}

impl Sealer<'_> {
    /// `None` where no type is guessed from text. The variants and wide totals cannot change their scale, so they have
    /// none either.
    pub(super) fn twin_blueprint(
        &self,
        stream: &Stream,
        main: &Blueprint,
        requests: &[Request],
    ) -> Result<Option<TwinBlueprint>> {
        let statements = self.statements()?;
        let compile = |catalog: &mut Catalog| {
            catalog.choices = Choices { is_wide: Some(false), ..self.choices(&[], 0.0) };
            statements.iter().map(|statement| statement.compile_base(catalog, true)).collect::<Result<Vec<_>>>()
        };
        let is_beyond = |shape: &Shape| {
            !shape.beyond.wide.is_empty() || !shape.beyond.tables.is_empty() || !shape.details.floats.is_empty()
        };
        if !may_have_twin(&main.settings.extras, requests) || main.shapes.iter().any(is_beyond) {
            return Ok(None);
        }
        let (_, used) = Catalog::with(&stream.fields, compile)?;
        let (shapes, plans): (Vec<_>, _) =
            compile(&mut Catalog::new(&stream.fields, requests.into()))?.into_iter().unzip();
        let names = NameIndex::of(requests.iter().map(Request::name));
        let read = |own: &Request| {
            let is_same = |&at: &usize| requests[at].kind == own.kind && requests[at].reading == own.reading;
            let at = names.spelled(own.name()).iter().copied().find(is_same)?;
            Some((at, Read { name: own.name().to_lowercase(), kind: own.kind, is_all_null: false }))
        };
        let layouts = shapes.iter().map(|shape| main.settings.layout(&self.key, shape)).collect();
        let blueprint = Blueprint {
            settings: main.settings.clone(),
            shapes,
            plans,
            layouts,
            clock: main.clock.clone(),
            backend: main.backend,
            allowance: main.allowance,
        };
        if !used.iter().any(is_guessed) {
            return Ok(None);
        }
        Ok(Some(TwinBlueprint { blueprint: Arc::new(blueprint), reads: used.iter().filter_map(read).collect() }))
    }
}

pub(super) struct TwinShard<'b> {
    blueprint: &'b TwinBlueprint,
    /// `None` once a key has not fitted the twin's scale. The seal itself is none the worse.
    shard: Option<SealShard>,
    absent: Absent,
}

impl<'b> TwinShard<'b> {
    pub fn new(blueprint: &'b TwinBlueprint) -> Self {
        Self {
            blueprint,
            shard: Some(SealShard::new(&blueprint.blueprint)),
            absent: Absent(blueprint.reads.iter().map(|read| read.0).collect()),
        }
    }

    pub fn finish(self) -> Option<Twin> {
        let mut shard = self.shard?;
        let Blueprint { shapes, settings, layouts, .. } = &*self.blueprint.blueprint;
        let mut timeline = shard.drain();
        if let Some(periods) = settings.periods {
            timeline.expire(periods, layouts);
        }
        let absent = HashSet::<usize>::from_iter(self.absent.0);
        let reads = self
            .blueprint
            .reads
            .iter()
            .map(|(at, read)| Read { is_all_null: absent.contains(at), ..read.clone() })
            .collect();
        Some(Twin { reads, shapes: shapes.clone(), null_keys: shard.null_keys(), timeline })
    }
}

impl Shard for TwinShard<'_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        self.shard.take_if(|shard| shard.take(rows).is_err());
        self.absent.take(rows)
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.shard = Option::take(&mut self.shard)
            .zip(other.shard)
            .and_then(|(mut ours, theirs)| ours.merge(theirs).ok().map(|()| ours));
        self.absent.merge(other.absent)
    }
}
