//! What a stored sketch holds.

use super::state::{Clock, Settings, State};
use crate::error::{Error, ErrorKind, Result};
use crate::store::{self, FileKind, Key, Provenance, Sections, Version};
use crate::summary::classic::GreenwaldKhanna;
use crate::summary::{
    Candidates, Changes, Dyadic, Frequent, Hll, Norms, Plane, Rarity, Sample, Summaries, Summary, Survivors, Theta,
    Volume,
};

#[derive(Clone)]
pub(super) struct Body {
    pub settings: Settings,
    pub state: State,
    pub provenance: Provenance,
}

impl Body {
    pub fn encode(&self, key: &Key) -> Result<Vec<u8>> {
        let (state, mut sections) = (&self.state, Sections::default());
        sections.put("settings", Some(&self.settings))?;
        sections.put("provenance", Some(&self.provenance))?;
        sections.put("position", self.provenance.position.as_ref())?;
        sections.put("count-min", Some(&(state.rows, state.added, state.removed, &state.plane)))?;
        sections.put("clock", state.clock.as_ref())?;
        sections.put("top", state.candidates.as_ref())?;
        sections.put("ranges", state.dyadic.as_ref())?;
        sections.put("changes", state.changes.as_ref())?;
        state.summaries.store(&mut sections)?;
        self.provenance.wrap(key, FileKind::Sketch, &sections)
    }

    pub fn decode(file: &[u8], key: &Key) -> Result<Self> {
        let mut sections = match store::version_of(file) {
            Some(Version::Positions) => sections_of_version_1(file, key)?,
            _ => store::open(key, FileKind::Sketch, file)?,
        };
        let settings = sections.require("settings")?;
        let mut provenance = Provenance { position: sections.take("position")?, ..sections.require("provenance")? };
        // Only a live source gives these warnings, of its pauses and of what it dropped.
        let has_signs = provenance.warnings.iter().any(|warning| warning.starts_with("the capture "));
        provenance.note_origin(file, has_signs);
        let (rows, added, removed, plane) = sections.require("count-min")?;
        let state = State {
            rows,
            added,
            removed,
            plane,
            clock: sections.take("clock")?,
            candidates: sections.take("top")?,
            dyadic: sections.take("ranges")?,
            changes: sections.take("changes")?,
            summaries: Summaries::read(&mut sections)?,
        };
        sections.finish()?;
        match state.is_sound(&settings) {
            true => Ok(Self { settings, state, provenance }),
            false => Err(Error::new(ErrorKind::Damaged, "its parts do not fit together; sketch the stream again")),
        }
    }
}

/// Version 1 has the same contents by position.
fn sections_of_version_1(file: &[u8], key: &Key) -> Result<Sections> {
    let mut sections = Sections::default();
    macro_rules! in_order {
    ($($name:ident: $type:ty => $tag:expr,)*) => {
        let (settings, count_min, ($($name,)*), provenance): (Settings, (u64, u64, u64, Plane), ($(Option<$type>,)*), Provenance) =
            store::open(key, FileKind::Sketch, file)?;
        $(sections.put($tag, $name.as_ref())?;)*
        sections.put("settings", Some(&settings))?;
        sections.put("count-min", Some(&count_min))?;
        sections.put("provenance", Some(&provenance))?;
    };
}
    in_order! {
        clock: Clock => "clock",
        top: Candidates => "top",
        ranges: Dyadic => "ranges",
        changes: Changes => "changes",
        hll: Hll => Hll::TAG,
        survivors: Survivors => Survivors::TAG,
        rarity: Rarity => Rarity::TAG,
        theta: Theta => Theta::TAG,
        quantiles: GreenwaldKhanna => GreenwaldKhanna::TAG,
        frequent: Frequent => Frequent::TAG,
        sample: Sample => Sample::TAG,
        norms: Norms => Norms::TAG,
        volume: Volume => Volume::TAG,
    }
    Ok(sections)
}
