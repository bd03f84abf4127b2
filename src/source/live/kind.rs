//! What a kind of live source declares about itself, so that no other code asks for it by name.

use super::watch::Watch;
use crate::column::Field;
use crate::error::Result;
use crate::query::Plan;
use crate::source::net::Location;
use crate::source::reader::Source;
use crate::store::Position;

#[derive(Clone, Copy, Default)]
pub(crate) struct Traits {
    /// Its rows are frames, which have the columns of packets and come in the order of their times.
    pub has_frames: bool,
    /// It can be read again from a saved position, so a run goes on exactly where the last one ended.
    pub is_resumable: bool,
    /// Later records may have members that the first ones lack.
    pub may_gain_columns: bool,
    /// It gives its table's rows and then their changes, which its server keeps only until they are saved.
    pub has_slot: bool,
}

/// Opens a source at its URL, which is empty for a card. A resumable source goes on from the saved position.
type Open = fn(&Watch, Location, Option<&Position>) -> Result<Box<dyn LiveSource>>;

pub(crate) struct LiveKind {
    pub traits: Traits,
    pub open: Open,
}

/// A live source that is opened far enough to know its columns.
pub(crate) trait LiveSource {
    /// `words` are names that the columns in use may have.
    fn fields(&self, watch: &Watch, words: &[String]) -> Vec<Field>;

    /// Whether a resumable source has nothing past the position at which it was opened.
    fn is_at_end(&self, _: &Watch) -> Result<bool> {
        Ok(false)
    }

    /// `clock` gives the rows' times.
    fn into_source<'a>(self: Box<Self>, watch: &'a Watch, clock: Option<&'a Plan>) -> Box<dyn Source + 'a>;
}
