//! Folders and patterns of part files, and the values that their names hold.

mod listing;
mod logs;
mod markers;
mod partition;
mod pattern;
mod tree;

pub(crate) use self::listing::{is_part_name, list_parts};
pub(crate) use self::logs::{Choice, Lake, metadata_version};
pub(crate) use self::partition::{Partition, partitions};
pub(crate) use self::pattern::Pattern;
#[cfg(feature = "lakes")]
pub(crate) use self::pattern::has_wildcard;
pub(crate) use self::tree::{Entry, Kind, Local, Tree, shown};
