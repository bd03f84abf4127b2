//! What a replay's workers keep, and how that is held against the exact answer.

use crate::column::{Request, Table, Tally, Value};
use crate::error::{Error, ErrorKind, Result};
use crate::packet;
use crate::query::Catalog;
use crate::seal::{Outlook, SealShard, Sealer};
use crate::simd::Kernel;
use crate::sketch::{SketchShard, Sketcher};
use crate::source::Input;
use crate::store::Key;
use crate::summary::With;
use crate::synopsis::Scheme;

#[derive(Clone)]
pub enum Subject {
    /// The seal of a query.
    Seal(String),
    Sketch {
        by: String,
        weight: Option<String>,
        with: Vec<With>,
    },
}

/// A worker's shard. Just one of the two is there, as the subject is a seal or a sketch.
pub(super) type Kept = (Option<SealShard>, Option<SketchShard>);

pub(super) fn internal(what: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Internal, format!("{what}; please report this"))
}

impl Subject {
    /// The query that has the exact answer.
    pub fn sql(&self) -> String {
        match self {
            Self::Seal(sql) => sql.clone(),
            Self::Sketch { by, weight, .. } => {
                let total = weight.as_ref().map_or("COUNT(*)".into(), |weight| format!("SUM({weight})"));
                format!("SELECT {by}, {total} FROM packets GROUP BY ALL")
            }
        }
    }

    /// What sets it apart from others with the same query.
    pub fn label(&self, scheme: Scheme) -> String {
        match self {
            Self::Seal(_) => scheme.to_string(),
            Self::Sketch { with, .. } => with.iter().fold("sketch".into(), |label, with| format!("{label}+{with}")),
        }
    }

    /// A shard for each thread, and the columns that they read.
    pub(super) fn start(
        &self,
        key: &Key,
        kernel: Kernel,
        scheme: Scheme,
        threads: usize,
    ) -> Result<(Vec<Kept>, Vec<Request>)> {
        match self {
            Self::Seal(sql) => {
                let sealer = Sealer::new(key).query(sql).kernel(kernel).scheme(scheme).threads(threads);
                let outlook = Outlook { has_frames: true, is_live: false, has_known_end: true, likely_rows: 0.0 };
                let (blueprint, requests) = packet::fit(|fields| sealer.blueprint(fields, Vec::new(), outlook))?;
                let shard = |_| (Some(SealShard::rehearsed(&blueprint, &requests, packet::BATCH_ROWS)), None);
                Ok(((0..threads).map(shard).collect(), requests))
            }
            Self::Sketch { by, weight, with } => {
                let mut sketcher = Sketcher::new(key, by).kernel(kernel).threads(threads);
                if let Some(weight) = weight {
                    sketcher = sketcher.weight(weight);
                }
                for &summary in with {
                    sketcher = sketcher.with(summary);
                }
                let (blueprint, requests) =
                    packet::fit(|fields| Catalog::with(fields, |catalog| sketcher.blueprint(catalog)))?;
                Ok(((0..threads).map(|_| (None, Some(SketchShard::new(&blueprint)))).collect(), requests))
            }
        }
    }
}

/// A seal must verify the exact answer. A sketch must have the exact total, and count no key too low.
pub(super) fn check((seal, sketch): Kept, key: &Key, exact: &Table) -> Result<()> {
    if let Some(shard) = seal {
        let seal = shard.finish(key, Vec::new())?;
        let verdict = seal.verifier().device(crate::verify::Device::Cpu).verify(Input::table(exact))?;
        if !verdict.exact {
            return Err(internal(format!("the seal is not the exact answer's: {}", verdict.reasons.join("; "))));
        }
    }
    if let Some(shard) = sketch {
        let sketch = shard.finish(Tally::default(), Vec::new())?;
        let mut total = 0;
        let units = |value: &Value| value.units().0;
        for (index, row) in exact.rows().enumerate() {
            let Some((count, key)) = row.split_last() else { continue };
            total += units(count);
            if index < 1000 && sketch.ask().count(key)?.rows.iter().any(|row| units(&row.upper) < units(count)) {
                return Err(internal("the sketch counts a key too low"));
            }
        }
        if total != units(&sketch.info().total) {
            return Err(internal("the sketch's total is not the exact one"));
        }
    }
    Ok(())
}
