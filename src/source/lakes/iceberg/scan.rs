//! From a table's metadata to the files of one snapshot.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures_util::TryStreamExt;
use iceberg::TableIdent;
use iceberg::scan::FileScanTask;
use iceberg::spec::{DataFileFormat, ManifestContentType, ManifestFile, SnapshotRef, TableMetadata};
use iceberg::table::{StaticTable, Table};

use super::columns::{Names, add_names, column_of, constants_of};
use super::current::Candidates;
use super::deletes::Deletes;
use super::storage::Files;
use crate::error::{printable, quoted};
use crate::source::arrow::{Fit, TableColumn};
use crate::source::folder::{Kind, Tree};
use crate::source::lakes::plan::{DataFile, Failure, Plan};
use crate::source::objects::Store;

/// A snapshot is chosen by its ID, or by the name of a tag or a branch.
fn chosen<'m>(metadata: &'m TableMetadata, choice: &str) -> Result<&'m SnapshotRef, Failure> {
    let by_id = choice.parse().ok().and_then(|id| metadata.snapshot_by_id(id));
    let found = by_id.or_else(|| metadata.snapshot_for_ref(choice));
    Ok(found.ok_or_else(|| format!("it has no snapshot, tag or branch {}; it may have expired", quoted(choice)))?)
}

/// The crate plans on several tasks, and one that panics only ends the list early. So the files are counted too.
async fn tasks_of(table: &Table, snapshot: &SnapshotRef) -> Result<Vec<FileScanTask>, Failure> {
    let scan = table.scan().snapshot_id(snapshot.snapshot_id()).build()?;
    let tasks: Vec<_> = scan.plan_files().await?.try_collect().await?;

    let manifests = table.manifest_list_reader(snapshot).load().await?;
    let of_data = manifests.entries().iter().filter(|manifest| manifest.content == ManifestContentType::Data);
    let live =
        |manifest: &ManifestFile| Some(manifest.added_files_count? as usize + manifest.existing_files_count? as usize);
    if of_data.map(live).sum::<Option<usize>>().is_some_and(|listed| listed != tasks.len()) {
        return Err("its manifests do not have as many files as their list says".into());
    }
    Ok(tasks)
}

struct Scan {
    store: Arc<Store>,
    /// The table's folder, if its metadata file lies where that tells it.
    folder: Option<PathBuf>,
    candidates: Candidates,
    choice: Option<String>,
}

impl Scan {
    async fn plan(self) -> Result<Plan, Failure> {
        let place = self.folder.as_ref().unwrap_or(&self.candidates.highest);
        let mut files = Files::new(&self.store, place);
        let metadata = self.candidates.read(&files).await?;
        if self.folder.is_some() {
            files = files.moved_from(metadata.location());
        }
        let table = StaticTable::from_metadata(metadata, TableIdent::from_strs(["flowseal", "input"])?, files.io())
            .await?
            .into_table();
        let metadata = table.metadata();

        // The columns may have changed since the last snapshot. A chosen one has those of its own time.
        let mut snapshot = metadata.current_snapshot();
        let mut schema = metadata.current_schema().clone();
        if let Some(choice) = &self.choice {
            schema = snapshot.insert(chosen(metadata, choice)?).schema(metadata)?;
        }
        let mut names = Names::new();
        for mapped in metadata.table_properties().default_name_mapping()?.iter().flat_map(|mapping| mapping.fields()) {
            add_names(mapped, &mut names);
        }
        let columns = schema.as_struct().fields().iter().map(|field| column_of(field, &names));
        let columns: Arc<[TableColumn]> = columns.collect::<Result<_, _>>()?;

        let mut plan = Plan { columns, files: Vec::new(), note: self.candidates.note.clone() };
        let Some(snapshot) = snapshot else { return Ok(plan) };
        let mut deletes = Deletes::default();
        for task in tasks_of(&table, snapshot).await? {
            let logged = task.data_file_path();
            let format = task.data_file_format();
            if format != DataFileFormat::Parquet {
                return Err(format!("{} is {format}; rewrite the table's files as Parquet", printable(logged)).into());
            }
            let fit = Fit {
                columns: plan.columns.clone(),
                constants: constants_of(&task, &schema)?,
                deleted: deletes.of(&task, &files).await?,
                rows: task.record_count(),
            };
            plan.files.push(DataFile::new(&self.store, place, files.path_of(logged), task.file_size_in_bytes(), fit)?);
        }
        Ok(plan)
    }
}

/// `path` is the table's folder, or one of its metadata files.
pub(crate) fn plan(tree: &dyn Tree, store: &Arc<Store>, path: &Path, choice: Option<&str>) -> Result<Plan, Failure> {
    let mut scan = Scan {
        store: store.clone(),
        folder: None,
        candidates: Candidates::named(path),
        choice: choice.map(Into::into),
    };
    if tree.kind(path)? == Some(Kind::Folder) {
        scan.folder = Some(path.into());
        scan.candidates = Candidates::in_folder(tree, path)?;
    } else if let Some(parent) = tree.resolved(path).parent().filter(|parent| parent.ends_with("metadata")) {
        scan.folder = parent.parent().map(Into::into);
    }
    store.driver.wait(async { Ok(scan.plan().await) })?
}
