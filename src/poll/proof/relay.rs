//! Combining parts on their way to the querier.

use std::collections::BTreeMap;
use std::fmt;

use super::part::Pile;
use super::{Identity, Part, PublicKey, Registry, Request};
use crate::error::{Error, ErrorKind, Result};

/// An honest relay's later parts hold all that its earlier ones did, so one is usually enough.
const MOST_FROM_ONE: usize = 8;

/// Combines the parts of one poll. Order and repetition make no difference, so any topology works.
#[derive(Clone)]
pub struct Relay<'r> {
    request: Request,
    registry: Option<&'r Registry>,
    pile: Pile,
    /// The signed parts that it took on trust, by their signers.
    kept: BTreeMap<PublicKey, Vec<Part>>,
}

fn rejection(message: String) -> Error {
    Error::new(ErrorKind::Damaged, message)
}

impl<'r> Relay<'r> {
    /// A relay that checks nothing, and leaves that to the querier.
    pub fn new(request: &Request) -> Self {
        Self { request: request.clone(), registry: None, pile: Pile::default(), kept: BTreeMap::new() }
    }

    /// A relay that takes another relay's signed word, and checks all else. It can [`sign`](Self::sign).
    pub fn checking(request: &Request, registry: &'r Registry) -> Result<Self> {
        request.require_made_for(registry)?;
        Ok(Self { registry: Some(registry), ..Self::new(request) })
    }

    /// Adds a part, and returns whether it had anything new. On an error nothing changes.
    pub fn add(&mut self, part: &Part) -> Result<bool> {
        if part.request.id != self.request.id {
            let message = "it answers another request; combine the parts of one poll";
            return Err(Error::new(ErrorKind::Incompatible, message));
        }
        let mut is_new = false;
        match (self.registry, part.relay()) {
            (None, _) => {}
            (Some(registry), None) => self.check_witnesses(part, registry)?,
            (Some(registry), Some(signer)) => is_new = self.keep_signed(part, signer, registry)?,
        }
        for witness in &part.witnesses {
            is_new |= self.pile.add(&self.request, witness);
        }
        Ok(is_new)
    }

    /// Checks those witnesses of an unsigned part that the relay would pass on.
    fn check_witnesses(&self, part: &Part, registry: &Registry) -> Result<()> {
        for witness in &part.witnesses {
            if self.pile.would_take(&self.request, witness)
                && let Some(fault) = witness.fault(&self.request, registry)
            {
                return Err(rejection(fault));
            }
        }
        Ok(())
    }

    /// Keeps a signed part as evidence, unless an earlier one of its signer holds all that it does. Returns whether it
    /// was kept.
    fn keep_signed(&mut self, part: &Part, signer: PublicKey, registry: &Registry) -> Result<bool> {
        let name = registry.name(&signer);
        if part.genuine_receipt(registry).is_none() {
            return Err(rejection(format!("it has no valid signature of {name}")));
        }
        let holds = |larger: &Part, smaller: &Part| {
            let pile = Pile::of(&self.request, &larger.witnesses);
            !smaller.witnesses.iter().any(|witness| pile.would_take(&self.request, witness))
        };
        let kept = self.kept.entry(signer).or_default();
        if kept.iter().any(|earlier| holds(earlier, part)) {
            return Ok(false);
        }
        kept.retain(|earlier| !holds(part, earlier));
        if kept.len() == MOST_FROM_ONE {
            return Err(Error::limit(format!("{name} has signed too many unlike parts; have it combine them")));
        }
        kept.push(part.clone());
        Ok(true)
    }

    /// Everything so far, unsigned.
    pub fn part(&self) -> Part {
        Part::new(&self.request, self.pile.witnesses())
    }

    /// Everything so far, with the relay's signature, which makes it answerable for anything that its
    /// [`inputs`](Self::inputs) do not explain.
    pub fn sign(&self, relay: &Identity) -> Result<Part> {
        let Some(registry) = self.registry else {
            return Err(Error::usage("a relay must check what it signs; give it the registry"));
        };
        registry.require_member(relay)?;
        Ok(self.part().signed(relay, self.inputs().map(Part::digest).collect()))
    }

    /// The signed parts that it took on trust. It must show them if the poll fails.
    pub fn inputs(&self) -> impl Iterator<Item = &Part> {
        self.kept.values().flatten()
    }
}

impl fmt::Debug for Relay<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Relay").field("request", &self.request).finish_non_exhaustive()
    }
}
