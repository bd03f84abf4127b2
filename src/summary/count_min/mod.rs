//! Count-Min arrays, and what is built on their cells: heavy keys, ranges and changes.

mod all_time;
mod changes;
mod dyadic;
mod ordinal;
mod plane;
mod top;

pub(crate) use changes::Changes;
pub(crate) use dyadic::Dyadic;
pub(crate) use ordinal::Ordinal;
pub(crate) use plane::{Plane, View};
pub(crate) use top::{Candidates, Watch};
