//! Inputs that can be read any number of times. What can be read only once is kept in a temporary file.

use super::builder::{Input, Place, Supply};
use crate::error::Result;
#[cfg(feature = "arrow")]
use crate::source::arrow::{Kept, keep_batches};
use crate::source::bytes::{Bytes, spool};
use crate::source::registry::open_stored;
use crate::source::server::Engine;
use crate::source::settings::Settings;

/// An input that can be read again.
pub(crate) struct Replay<'a> {
    pub name: String,
    /// The engine of the server that gave it, if that was asked for a base.
    pub engine: Option<Engine>,
    parts: Vec<Part<'a>>,
}

struct Part<'a> {
    place: Place<'a>,
    settings: Settings,
}

impl<'a> Part<'a> {
    fn keep(input: Input<'a>) -> Result<Self> {
        let Input { supply, settings } = input.asked(|_| true)?;
        let name = &settings.name;
        let place = match supply {
            Supply::Place(Place::Path(path)) if !path.is_file() => {
                let bytes = Bytes::new(name, open_stored(&path, name)?);
                Place::Spooled(spool(bytes.into_reader(0), name)?)
            }
            Supply::Place(place) => place,
            Supply::Reader(reader) => Place::Spooled(spool(reader, name)?),
            Supply::Server(_) => unreachable!("it has been asked"),
            #[cfg(feature = "arrow")]
            Supply::Batches(batches, _) => match keep_batches(batches, name, settings.is_in_memory)? {
                Kept::Held(held) => Place::Held(held),
                Kept::Spooled(file) => Place::Spooled(file),
            },
        };
        Ok(Self { place, settings })
    }

    fn input(&self) -> Input<'a> {
        Input { supply: Supply::Place(self.place.clone()), settings: self.settings.clone() }
    }
}

impl<'a> Input<'a> {
    pub(crate) fn replayable(self) -> Result<Replay<'a>> {
        let name = self.name().into();
        let parts = self.parts()?.into_iter().map(Part::keep).collect::<Result<_>>()?;
        Ok(Replay { name, engine: None, parts })
    }
}

impl<'a> Replay<'a> {
    pub(super) fn of_one(place: Place<'a>, settings: Settings) -> Self {
        Self { name: settings.name.clone(), engine: None, parts: vec![Part { place, settings }] }
    }

    /// What its server has shown of itself, which for a file is nothing.
    pub fn served(&self) -> Engine {
        self.engine.unwrap_or_default()
    }

    pub fn inputs(&self) -> Vec<Input<'a>> {
        self.parts.iter().map(Part::input).collect()
    }

    /// The number of its rows, if they are all in memory as columns.
    #[cfg(feature = "gpu")]
    pub fn rows_in_memory(&self) -> Option<u64> {
        let rows_of = |part: &Part| match &part.place {
            Place::Table(table) => Some(table.len() as u64),
            #[cfg(feature = "arrow")]
            Place::Held(held) => Some(held.lengths().sum::<usize>() as u64),
            _ => None,
        };
        self.parts.iter().map(rows_of).sum()
    }

    /// The same bytes, read in another way.
    pub fn with(&self, change: impl Fn(Input<'a>) -> Input<'a>) -> Self {
        let changed = |part: &Part<'a>| Part { place: part.place.clone(), settings: change(part.input()).settings };
        Self { name: self.name.clone(), engine: self.engine, parts: self.parts.iter().map(changed).collect() }
    }
}
