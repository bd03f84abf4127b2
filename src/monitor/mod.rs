//! Geometric monitoring over ECM-sketches (Papapetrou et al., §6).
//!
//! The coordinator gives every site a convex safe zone. While each site's drift, scaled by the number of
//! sites, stays inside it, so does their mean, which is the truth, and nobody needs to say anything.

mod clock;
mod coordinator;
mod feed;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod heavy;
mod message;
mod network;
mod self_join;
mod simulation;
mod site;
mod terms;
#[cfg(test)]
mod tests;

pub use coordinator::{Event, Status};
pub use feed::Source;
pub use network::{coordinate, watch};
pub use simulation::{Outcome, Simulation};
pub use terms::{Question, Terms};
