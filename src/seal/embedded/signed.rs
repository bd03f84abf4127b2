//! What a program's own shard fills: plain rows, or rows with a column of signs.

use std::sync::Arc;

use crate::column::{Request, Rows};
use crate::error::Result;
use crate::packet::BATCH_ROOM;
use crate::pipeline::Shard;
use crate::seal::growing::empty_log;
use crate::seal::shard::net::NetShard;
use crate::seal::shard::{Blueprint, SealShard};
use crate::source::changes::{Signs, Splitter};
use crate::store::LogOrigin;

struct Signing {
    signs: Signs,
    splitter: Splitter,
    /// The projection of the queries' columns.
    in_order: Vec<usize>,
}

pub(crate) struct Signed {
    blueprint: Arc<Blueprint>,
    net: NetShard,
    signing: Option<Signing>,
    /// As of the last [`settle`](Self::settle), if there are signs.
    pub(super) log: Option<LogOrigin>,
}

impl Signed {
    /// `requests` are those of the queries.
    pub(super) fn new(blueprint: &Arc<Blueprint>, requests: &[Request], signs: Option<Signs>) -> Self {
        let net = match signs {
            Some(_) => NetShard::of_log(blueprint),
            None => NetShard::plain(SealShard::rehearsed(blueprint, requests, BATCH_ROOM)),
        };
        let signing = |signs| Signing { signs, splitter: Splitter::default(), in_order: (0..requests.len()).collect() };
        let mut signed = Self { blueprint: blueprint.clone(), net, signing: signs.map(signing), log: None };
        signed.forget_log();
        signed
    }

    /// Is called when its rows have been taken away.
    pub(super) fn forget_log(&mut self) {
        self.log = self.signing.as_ref().map(|_| empty_log(&self.blueprint));
    }

    /// Subtracts the rows that have been taken out, and gives the shard of all that is left.
    pub(super) fn settle(&mut self) -> &mut SealShard {
        let samples = self.net.subtract();
        if let Some(log) = &mut self.log {
            log.add_samples(self.blueprint.shapes.iter().map(|shape| &shape.identity).zip(&samples));
            log.trim();
        }
        &mut self.net.added
    }
}

impl Shard for Signed {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let Some(Signing { signs, splitter, in_order }) = &mut self.signing else { return self.net.take(rows) };
        splitter.split_alone(rows, signs, in_order, &mut |rows| self.net.take(rows))
    }

    /// A program merges its shards through `Shard::merge`, which leaves the other ready for more.
    fn merge(&mut self, other: Self) -> Result<()> {
        self.net.merge(other.net)
    }
}
