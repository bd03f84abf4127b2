//! A seal as a file. Every format is read, and only the newest is written. docs/file-format.md lists the sections.

mod digest;
pub(crate) mod newest;
pub(crate) mod older;
pub(super) mod opening;
#[cfg(test)]
mod tests;
