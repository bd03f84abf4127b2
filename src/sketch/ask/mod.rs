//! The questions that a finished sketch answers. Every answer has the one form in `answer.rs`.

mod answer;
mod changes;
mod check;
mod counts;
mod ranges;
mod summaries;

pub use answer::{Answer, Estimate, Questions};
pub use check::Check;
pub use summaries::Curve;
