//! What verdicts, descriptions and answers hold by name, once for JSON and for Python. It is public for the command
//! line and the Python package alone, and may change in any release.

mod audit;
mod fields;
mod tree;

pub use audit::audit_line;
pub use tree::{Report, ToReport};
