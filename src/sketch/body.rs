//! A finished sketch's contents, and how they become the structs of `format.rs` and come back from them.

use std::collections::BTreeSet;

use super::settings::{Settings, Windowing};
use super::state::{Clock, State};
use super::{Window, format};
use crate::error::{Error, ErrorKind, Result};
use crate::sections::Sections;
use crate::store::{FileKind, Key, Provenance};
use crate::stored::form::Form;
use crate::stored::provenance;
use crate::summary::window::Tuning;
use crate::summary::{Candidates, Changes, Dyadic, Plane, Summaries, With};

#[derive(Clone)]
pub(super) struct Body {
    pub settings: Settings,
    pub state: State,
    pub provenance: Provenance,
}

impl Body {
    pub fn encode(&self, key: &Key) -> Result<Vec<u8>> {
        let mut sections = Sections::default();
        sections.put("settings", Some(&store_settings(&self.settings)))?;
        provenance::put(&mut sections, &self.provenance)?;
        store_state(&self.state, &mut sections)?;
        self.provenance.wrap(key, FileKind::Sketch, &sections)
    }

    pub fn decode(file: &[u8], key: &Key) -> Result<Self> {
        let mut sections = format::open(file, key)?;
        let settings = restore_settings(sections.require("settings")?)?;
        let mut provenance = provenance::take(&mut sections)?;
        // Only a live source gives these warnings, of its pauses and of what it dropped.
        let has_signs = provenance.warnings.iter().any(|warning| warning.starts_with("the capture "));
        provenance.note_origin(file, has_signs);
        let state = restore_state(&mut sections)?;
        sections.finish()?;

        if !state.is_sound(&settings) {
            return Err(Error::new(ErrorKind::Damaged, "its parts do not fit together; sketch the stream again"));
        }
        Ok(Self { settings, state, provenance })
    }
}

fn store_settings(settings: &Settings) -> format::Settings {
    let window = settings.window.map(|window| format::Windowing {
        length: match window.length {
            Window::Time(time) => format::WindowLength::Time(time),
            Window::Rows(rows) => format::WindowLength::Rows(rows),
        },
        tuning: window.tuning.to_stored(),
        slack: window.slack,
    });
    format::Settings {
        shape: Form::of(&settings.shape),
        keys: settings.keys,
        value: settings.value,
        time: settings.time,
        sampled: settings.sampled,
        depth: settings.depth,
        width: settings.width,
        with: settings.with.iter().copied().map(format::number_of).collect(),
        window,
        source: settings.source.clone(),
    }
}

fn restore_settings(stored: format::Settings) -> Result<Settings> {
    let mut with = BTreeSet::new();
    for number in stored.with {
        let Some(option) = With::all().find(|&option| format::number_of(option) == number) else {
            return Err(Error::new(ErrorKind::Damaged, "has a summary that needs a newer flowseal"));
        };
        with.insert(option);
    }
    let window = stored.window.map(|window| Windowing {
        length: match window.length {
            format::WindowLength::Time(time) => Window::Time(time),
            format::WindowLength::Rows(rows) => Window::Rows(rows),
        },
        tuning: Tuning::from_stored(window.tuning),
        slack: window.slack,
    });
    Ok(Settings {
        shape: stored.shape.restore(),
        keys: stored.keys,
        value: stored.value,
        time: stored.time,
        sampled: stored.sampled,
        depth: stored.depth,
        width: stored.width,
        with,
        window,
        source: stored.source,
    })
}

fn store_state(state: &State, sections: &mut Sections) -> Result<()> {
    let count_min = format::CountMin {
        rows: state.rows,
        added: state.added,
        removed: state.removed,
        plane: state.plane.to_stored(),
    };
    let clock = state.clock.as_ref().map(|clock| format::Clock {
        total: clock.total.to_stored(),
        newest: clock.newest,
        late: clock.late,
        untimed: clock.untimed,
        error: clock.error,
    });
    sections.put("count-min", Some(&count_min))?;
    sections.put("clock", clock.as_ref())?;
    sections.put("top", state.candidates.as_ref().map(Candidates::to_stored).as_ref())?;
    sections.put("ranges", state.dyadic.as_ref().map(Dyadic::to_stored).as_ref())?;
    sections.put("changes", state.changes.as_ref().map(Changes::to_stored).as_ref())?;
    state.summaries.store(sections)
}

fn restore_state(sections: &mut Sections) -> Result<State> {
    let format::CountMin { rows, added, removed, plane } = sections.require("count-min")?;
    let clock = sections.take("clock")?.map(|clock: format::Clock| Clock {
        total: Plane::from_stored(clock.total),
        newest: clock.newest,
        late: clock.late,
        untimed: clock.untimed,
        error: clock.error,
    });
    Ok(State {
        rows,
        added,
        removed,
        plane: Plane::from_stored(plane),
        clock,
        candidates: sections.take("top")?.map(Candidates::from_stored),
        dyadic: sections.take("ranges")?.map(Dyadic::from_stored),
        changes: sections.take("changes")?.map(Changes::from_stored),
        summaries: Summaries::read(sections)?,
    })
}
