//! The file of a sketch that is made from files or from a pipe.

use std::time::{Duration, Instant};

use super::{Sketch, SketchShard};
use crate::error::Result;
use crate::pipeline::{Saver, sum_of};
use crate::source::{Account, CaptureEvent, Listener};
use crate::store::{StoredFile, random_bytes};

pub(crate) struct SketchFile {
    file: Option<StoredFile>,
    /// Every save is the same part, so that `merge` refuses two of them.
    part: [u8; 16],
}

impl SketchFile {
    pub(super) fn new(file: Option<StoredFile>) -> Result<Self> {
        Ok(Self { file, part: random_bytes()? })
    }

    pub fn finish(&self, shard: SketchShard, account: &Account) -> Result<Sketch> {
        let mut sketch = shard.finish(account.tally, account.warnings.clone())?;
        sketch.body.provenance.parts = [self.part].into();
        sketch.body.provenance.is_live = account.is_cut;
        Ok(sketch)
    }

    pub fn save(&self, sketch: &Sketch) -> Result<()> {
        match &self.file {
            Some(file) => file.write(sketch),
            None => Ok(()),
        }
    }

    /// Saves the sum of the workers' copies, while the pipe goes on.
    pub fn save_so_far(&self, copies: Vec<SketchShard>) -> Result<()> {
        if !self.file.as_ref().is_some_and(StoredFile::is_locked) {
            return Ok(());
        }
        let warnings = vec!["the stream had not ended when this was saved, so later rows are missing".into()];
        let account = Account { warnings, is_cut: true, ..Account::default() };
        self.save(&self.finish(sum_of(copies)?, &account)?)
    }
}

/// Saves a pipe's sketch every so often.
pub(super) struct SketchSaver<'f> {
    pub file: &'f SketchFile,
    pub every: Duration,
    pub saved: Instant,
    pub listener: Option<Listener>,
}

impl Saver<SketchShard> for SketchSaver<'_> {
    type Copy = SketchShard;

    fn is_due(&self) -> bool {
        self.saved.elapsed() >= self.every
    }

    fn copy(&mut self, shard: &mut SketchShard) -> SketchShard {
        shard.clone()
    }

    fn save(&mut self, copies: Vec<SketchShard>, _: Account) {
        self.saved = Instant::now();
        if let Err(error) = self.file.save_so_far(copies)
            && let Some(listener) = &self.listener
        {
            listener(CaptureEvent::NotSaved(error));
        }
    }
}
