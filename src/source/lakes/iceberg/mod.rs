//! Iceberg. Its crate plans the scan of a snapshot: the data files, and the delete files that bear on each.

mod columns;
mod current;
mod deletes;
mod scan;
mod storage;

pub(super) use self::scan::plan;
