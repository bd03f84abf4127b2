//! Inputs that have an end: how a user names one, how it is opened, and how several become one source.

mod builder;
mod fetched;
mod open;
mod parts;
mod replay;
mod selection;
mod sequence;
#[cfg(feature = "arrow")]
mod splits;
mod table;

pub use builder::Input;
pub(crate) use fetched::Fetched;
pub(crate) use open::in_turn;
pub(crate) use replay::Replay;
pub(crate) use sequence::Sequence;
#[cfg(feature = "arrow")]
pub use splits::Split;
