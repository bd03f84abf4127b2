//! A seal as a file: which section holds what. docs/file-format.md lists them.

use super::stored::Body;
use super::timeline::Timeline;
use super::twin::Twin;
use crate::error::Result;
use crate::query::{Beyond, Details};
use crate::seal::Seal;
use crate::store::{self, FileKind, Key, Sections, Version};
use crate::synopsis::{Hidden, Wide};

/// For each period and query, and then for each aggregate and repetition.
type WideSection = Vec<Vec<Vec<Wide>>>;

impl Seal {
    /// Opens a seal that [`to_bytes`](Self::to_bytes) or [`save`](Self::save) wrote.
    pub fn from_bytes(bytes: &[u8], key: &Key) -> Result<Self> {
        let mut seal = Self::open(bytes, key)?;
        seal.body.provenance.note_origin(bytes, seal.body.timeline.is_live());
        Ok(seal)
    }

    fn open(bytes: &[u8], key: &Key) -> Result<Self> {
        if store::version_of(bytes) == Some(Version::Positions) {
            let mut body: Body = store::open(key, FileKind::Seal, bytes)?;
            body.timeline.restore_hidden(Vec::new());
            return Self::new(key, body);
        }
        let mut sections: Sections = store::open(key, FileKind::Seal, bytes)?;
        let mut seal = Self::new(key, take_body(&mut sections)?)?;
        if let Some(mut twin) = sections.take::<Twin>("twin")? {
            twin.timeline.restore_hidden(sections.take("twin hidden")?.unwrap_or_default());
            seal.as_twin(&twin)?;
            seal.twin = Some(twin);
        }
        sections.finish()?;
        Ok(seal)
    }

    /// Encrypted and authenticated, so it may pass through the system that it checks.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut sections = Sections::default();
        put_body(&mut sections, &self.body)?;
        if let Some(twin) = &self.twin {
            sections.put("twin", Some(twin))?;
            sections.put("twin hidden", Some(&hidden_of(&twin.timeline)))?;
        }
        self.body.provenance.wrap(&self.key, FileKind::Seal, &sections)
    }
}

fn take_body(sections: &mut Sections) -> Result<Body> {
    let mut body: Body = sections.require("seal")?;
    body.settings.repetitions_by = sections.take("repetitions")?.unwrap_or_default();
    body.settings.extras.recovery = sections.take("texts")?.unwrap_or_default();
    body.provenance.position = sections.take("position")?;
    body.provenance.lost_records = sections.take("lost records")?.unwrap_or(false);
    body.provenance.forwarded = sections.take("forwarded")?;

    let queries: Vec<Beyond> = sections.take("queries")?.unwrap_or_default();
    for (shape, beyond) in body.shapes.iter_mut().zip(queries) {
        shape.beyond = beyond;
    }
    let details: Vec<Details> = sections.take("details")?.unwrap_or_default();
    for (shape, details) in body.shapes.iter_mut().zip(details) {
        shape.details = details;
    }
    body.timeline.restore_hidden(sections.take("hidden")?.unwrap_or_default());
    let wide: WideSection = sections.take("wide")?.unwrap_or_default();
    for (record, wide) in body.timeline.stretches_mut().flat_map(|stretch| &mut stretch.records).zip(wide) {
        record.base.wide = wide;
    }
    Ok(body)
}

/// For each period and query.
fn hidden_of(timeline: &Timeline) -> Vec<&Hidden> {
    timeline.stretches().flat_map(|stretch| &stretch.hidden).collect()
}

fn put_body(sections: &mut Sections, body: &Body) -> Result<()> {
    sections.put("seal", Some(body))?;
    sections.put("repetitions", Some(&body.settings.repetitions_by))?;
    let extras = &body.settings.extras;
    if extras.can_list() {
        sections.put("texts", Some(&extras.recovery))?;
    }
    sections.put("position", body.provenance.position.as_ref())?;
    if body.provenance.lost_records {
        sections.put("lost records", Some(&true))?;
    }
    sections.put("forwarded", body.provenance.forwarded.as_ref())?;

    let queries = Vec::from_iter(body.shapes.iter().map(|shape| &shape.beyond));
    if queries.iter().any(|&beyond| *beyond != Beyond::default()) {
        sections.put("queries", Some(&queries))?;
    }
    let details = Vec::from_iter(body.shapes.iter().map(|shape| &shape.details));
    sections.put("details", Some(&details))?;
    sections.put("hidden", Some(&hidden_of(&body.timeline)))?;
    let records = body.timeline.stretches().flat_map(|stretch| &stretch.records);
    let wide = Vec::from_iter(records.map(|record| &record.base.wide));
    if wide.iter().any(|prints| !prints.is_empty()) {
        sections.put("wide", Some(&wide))?;
    }
    Ok(())
}
