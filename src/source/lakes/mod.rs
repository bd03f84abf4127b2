//! Tables of Delta Lake and Iceberg. Their own crates read the log, and say which files and rows count.
//! Each of those files is then an input, which our reader of Parquet reads.

mod delta;
mod iceberg;
mod plan;

use std::path::Path;
use std::sync::Arc;

pub(crate) use self::plan::LakeFile;
use super::folder::{Lake, Tree};
use super::objects::Store;
use crate::error::Result;

/// The files of a table in the chosen state, or else in the latest. `tree` is where `path` lies.
pub(crate) fn files(
    lake: Lake,
    tree: &dyn Tree,
    store: &Arc<Store>,
    path: &Path,
    choice: Option<&str>,
) -> Result<Vec<LakeFile>> {
    let plan = match lake {
        Lake::Delta => delta::plan(store, path, choice),
        Lake::Iceberg => iceberg::plan(tree, store, path, choice),
    };
    plan.map(plan::Plan::into_files).map_err(|cause| plan::unreadable(lake, path, &cause))
}
