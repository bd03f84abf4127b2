//! Queries and synopses as formats 1 and 2 hold them. What those had no place for is restored as absent.

use serde::{Deserialize, Serialize};

use super::form::Form;
use super::query::{Dialect, Output, TableRecord};
use super::stages::Stages;
use super::synopsis::{Cells, Fingerprint, Grid, Tolerance, Total};
use crate::error::Result;
use crate::field::Fp;
use crate::query::Shape;
use crate::synopsis::{self, Recovery};

/// A query of exact sums by key. Format 1 has no other, and nor has a sketch of any format.
#[derive(Serialize, Deserialize)]
pub(crate) struct PlainQuery {
    sql: String,
    identity: String,
    outputs: Vec<Output>,
    rewritten: Option<String>,
    is_grouped: bool,
    cautions: Vec<String>,
}

impl Form for PlainQuery {
    type Working = Shape;

    fn of(shape: &Shape) -> Self {
        Self {
            sql: shape.sql.clone(),
            identity: shape.identity.clone(),
            outputs: Form::of(&shape.outputs),
            rewritten: shape.rewritten.clone(),
            is_grouped: shape.is_grouped,
            cautions: shape.cautions.clone(),
        }
    }

    fn restore(self) -> Shape {
        let Self { sql, identity, outputs, rewritten, is_grouped, cautions } = self;
        Shape { sql, identity, outputs: outputs.restore(), rewritten, is_grouped, cautions, ..Shape::default() }
    }
}

/// What format 2 adds to a plain query, in its section `queries`.
#[derive(Deserialize)]
pub(crate) struct QueryAdditions {
    dialect: Dialect,
    derivation: Option<Stages>,
    tables: Vec<TableRecord>,
    wide: Vec<usize>,
    identifiers: Vec<usize>,
}

impl QueryAdditions {
    pub fn add_to(self, shape: &mut Shape) -> Result<()> {
        shape.dialect = self.dialect.restore();
        shape.derivation = self.derivation.map(Stages::into_tree).transpose()?;
        shape.tables = self.tables.restore();
        shape.wide = self.wide;
        shape.identifiers = self.identifiers;
        Ok(())
    }
}

#[derive(Deserialize)]
pub(crate) struct Extras {
    tolerance: Option<Tolerance>,
    delta: f64,
    estimate: bool,
    peeling: Option<Grid>,
    locating: Option<Grid>,
}

impl Extras {
    pub fn restore(self) -> synopsis::Extras {
        synopsis::Extras {
            tolerance: self.tolerance.restore(),
            delta: self.delta,
            estimate: self.estimate,
            peeling: self.peeling.restore(),
            locating: self.locating.restore(),
            recovery: Recovery::Heads,
        }
    }
}

/// A synopsis without its wide fingerprints, which format 2 keeps in a section of their own.
#[derive(Serialize, Deserialize)]
pub(crate) struct NarrowSynopsis {
    tuples: u64,
    longest_text: u32,
    totals: Vec<Total>,
    fingerprints: Vec<Fingerprint>,
}

impl Form for NarrowSynopsis {
    type Working = synopsis::Synopsis;

    fn of(working: &synopsis::Synopsis) -> Self {
        Self {
            tuples: working.tuples,
            longest_text: working.longest_text,
            totals: Form::of(&working.totals),
            fingerprints: Form::of(&working.fingerprints),
        }
    }

    fn restore(self) -> synopsis::Synopsis {
        synopsis::Synopsis {
            tuples: self.tuples,
            longest_text: self.longest_text,
            totals: self.totals.restore(),
            fingerprints: self.fingerprints.restore(),
            wide: Vec::new(),
            turnover: None,
        }
    }
}

#[derive(Deserialize)]
pub(crate) struct Record {
    base: NarrowSynopsis,
    buckets: Vec<Fp>,
    peelable: Cells,
    gauge: Vec<Fp>,
    bits: Cells,
}

impl Record {
    pub fn restore(self) -> synopsis::Record {
        synopsis::Record {
            base: self.base.restore(),
            buckets: self.buckets,
            peelable: self.peelable.restore(),
            gauge: self.gauge,
            bits: self.bits.restore(),
        }
    }
}
