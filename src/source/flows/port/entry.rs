//! What the list of sources knows of `flows://`.

use super::listener::FlowPort;
use crate::column::Field;
use crate::error::Result;
use crate::query::Plan;
use crate::source::flows::columns::{fields, require_elements};
use crate::source::live::{LiveKind, LiveSource, Traits, Watch};
use crate::source::net::Location;
use crate::source::reader::Source;
use crate::store::Position;

pub(crate) const PORT: LiveKind = LiveKind {
    traits: Traits { has_frames: false, is_resumable: false, may_gain_columns: false, has_slot: false },
    open,
};

/// A port that is bound only when it is read.
struct Unbound {
    address: String,
}

fn open(watch: &Watch, url: Location, _: Option<&Position>) -> Result<Box<dyn LiveSource>> {
    require_elements(&watch.columns)?;
    Ok(Box::new(Unbound { address: url.hosts }))
}

impl LiveSource for Unbound {
    fn fields(&self, watch: &Watch, words: &[String]) -> Vec<Field> {
        fields(words.iter().chain(&watch.columns))
    }

    fn into_source<'a>(self: Box<Self>, watch: &'a Watch, _: Option<&'a Plan>) -> Box<dyn Source + 'a> {
        Box::new(FlowPort { watch, address: self.address })
    }
}
