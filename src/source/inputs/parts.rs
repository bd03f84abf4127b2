//! The files that an input stands for, if it is a folder, a pattern, or a table with a log.

use std::path::{Path, PathBuf};
#[cfg(feature = "lakes")]
use std::sync::Arc;

use super::builder::{Input, Place, Supply};
use crate::error::{Error, Result};
use crate::source::folder::{
    Choice, Entry, Kind, Lake, Local, Pattern, Tree, is_part_name, list_parts, metadata_version, partitions, shown,
};
use crate::source::net::is_object_url;
use crate::source::registry::{open_stored, url_of};
use crate::source::settings::Settings;
#[cfg(feature = "lakes")]
use crate::source::{encoding::LogFormat, lakes, objects::Store};

/// Where an input's files are.
enum Site {
    Local,
    #[cfg(feature = "lakes")]
    Objects(Arc<Store>),
}

impl Site {
    fn tree(&self) -> &dyn Tree {
        match self {
            Self::Local => &Local,
            #[cfg(feature = "lakes")]
            Self::Objects(store) => &**store,
        }
    }

    fn place(&self, file: &Path) -> std::io::Result<Place<'static>> {
        match self {
            Self::Local => Ok(Place::Path(file.into())),
            #[cfg(feature = "lakes")]
            Self::Objects(store) => store.object(file).map(Place::Object),
        }
    }
}

/// The kind of table at a path, if it is one with a log.
fn lake_at(tree: &dyn Tree, path: &Path, kind: Option<Kind>) -> Result<Option<Lake>> {
    match kind {
        Some(Kind::Folder) => Lake::of_folder(tree, path, &tree.sorted_entries(path)?),
        Some(Kind::File) if path.file_name().and_then(metadata_version).is_some() => Ok(Some(Lake::Iceberg)),
        _ => Ok(None),
    }
}

/// What really has a name is what is meant, even if the name looks like more than a path.
fn split_choice(given: &Path) -> (&Path, Option<Choice<'_>>) {
    if given.exists() { (given, None) } else { Choice::split(given) }
}

impl<'a> Input<'a> {
    /// The input itself, or the files that it stands for in the order of their names.
    pub(crate) fn parts(self) -> Result<Vec<Self>> {
        let Some(given) = self.file_path() else { return Ok(vec![self]) };
        // A part is a file, whatever its name looks like.
        if self.settings.folder.is_some() {
            return Ok(vec![self]);
        }
        let Some(site) = self.site_of(given)? else { return Ok(vec![self]) };
        let tree = site.tree();
        let (path, choice) = split_choice(given);
        let kind = tree.kind(path).map_err(|cause| self.unread(cause))?;
        let lake = lake_at(tree, path, kind)?;
        let choice = choice.map(|choice| choice.value_for(path, lake)).transpose()?;
        if let Some(lake) = lake {
            return self.lake_parts(&site, lake, path, choice);
        }

        match (kind, Pattern::new(path)) {
            (Some(Kind::Folder), _) => {
                let files = list_parts(tree, path)?;
                self.with_files(&site, path, files, "holds no data files; give the folder of the part files")
            }
            (None, Some(pattern)) => {
                let files = pattern.files(tree)?;
                self.with_files(&site, pattern.base, files, "matches no file; check the pattern")
            }
            _ => {
                let place = site.place(path).map_err(|cause| self.unread(cause))?;
                Ok(vec![Self { supply: Supply::Place(place), ..self }])
            }
        }
    }

    /// `None` for a URL of something that has no folders.
    fn site_of(&self, path: &Path) -> Result<Option<Site>> {
        Ok(match url_of(path) {
            None => Some(Site::Local),
            #[cfg(feature = "lakes")]
            Some(_) if is_object_url(path) => Some(Site::Objects(self.new_store()?)),
            Some(_) => None,
        })
    }

    /// What the input holds, if it is a folder or a prefix of many tables, but for what is hidden.
    pub(crate) fn entries(&self) -> Result<Option<Vec<Entry>>> {
        let Some(folder) = self.file_path() else { return Ok(None) };
        let Some(site) = self.site_of(folder)? else {
            // This names the feature that the URL needs.
            return if is_object_url(folder) { open_stored(folder, self.name()).map(|_| None) } else { Ok(None) };
        };
        let tree = site.tree();
        let kind = tree.kind(folder).map_err(|cause| self.unread(cause))?;
        if let Some(lake) = lake_at(tree, folder, kind)? {
            return Err(Error::usage(format!(
                "{} is {}; leave out --tables, or give the folder that holds it",
                self.name(),
                lake.what()
            )));
        }
        if kind != Some(Kind::Folder) {
            return Ok(None);
        }
        let mut entries = tree.sorted_entries(folder)?;
        entries.retain(|entry| is_part_name(&entry.name));
        Ok(Some(entries))
    }

    fn unread(&self, cause: std::io::Error) -> Error {
        Error::io(format_args!("read {}", self.name()), cause)
    }

    fn part(&self, place: Place<'a>, name: String, folder: &Path) -> Self {
        Self {
            supply: Supply::Place(place),
            settings: Settings { name, folder: Some(folder.into()), ..self.settings.clone() },
        }
    }

    /// `if_none` is what to say of the input if there are no files.
    fn with_files(&self, site: &Site, folder: &Path, files: Vec<PathBuf>, if_none: &str) -> Result<Vec<Self>> {
        if files.is_empty() {
            return Err(Error::input(format!("{} {if_none}", self.name())));
        }
        let part = |file: PathBuf| {
            let mut part = self.part(site.place(&file).map_err(|cause| self.unread(cause))?, shown(&file), folder);
            part.settings.partitions = partitions(&file, Some(folder));
            Ok(part)
        };
        files.into_iter().map(part).collect()
    }

    #[cfg(feature = "lakes")]
    fn new_store(&self) -> Result<Arc<Store>> {
        Store::new().map(Arc::new).map_err(|cause| self.unread(cause))
    }

    #[cfg(feature = "lakes")]
    fn lake_parts(&self, site: &Site, lake: Lake, table: &Path, choice: Option<&str>) -> Result<Vec<Self>> {
        let store = match site {
            Site::Local => self.new_store()?,
            Site::Objects(store) => store.clone(),
        };
        let files = lakes::files(lake, site.tree(), &store, table, choice)?;
        let is_feed = files.iter().all(|file| file.has_column("_change_type"));
        let is_read_as_log = match self.settings.log.format() {
            Some(LogFormat::Delta) => !is_feed,
            Some(LogFormat::Events { .. }) => true,
            _ => false,
        };
        if is_read_as_log {
            return Err(Error::usage(format!(
                "{} is {}, whose own change feed is not read; leave out --changes to read its rows, or export the feed",
                self.name(),
                lake.what()
            )));
        }
        let part = |file: lakes::LakeFile| {
            let name = file.path().map_or_else(|| self.name().into(), shown);
            self.part(Place::Lake(Arc::new(file)), name, table)
        };
        Ok(files.into_iter().map(part).collect())
    }

    #[cfg(not(feature = "lakes"))]
    fn lake_parts(&self, _: &Site, lake: Lake, _: &Path, _: Option<&str>) -> Result<Vec<Self>> {
        Err(Error::input(format!("{} is {}; build flowseal with `--features lakes`", self.name(), lake.what())))
    }

    /// Whether a file at this path, which has no links in it, would lie among those that the input stands for.
    pub(crate) fn would_take(&self, file: &Path) -> bool {
        let Some(given) = self.file_path().filter(|given| !is_object_url(given)) else { return false };
        let (path, _) = split_choice(given);
        let below = |folder: &Path| file.strip_prefix(Local.resolved(folder)).ok();
        if path.exists() {
            return path.is_dir() && below(path).is_some_and(|names| names.iter().all(is_part_name));
        }
        Pattern::new(path).is_some_and(|pattern| below(pattern.base).is_some_and(|names| pattern.would_take(names)))
    }
}

#[cfg(all(test, not(feature = "lakes")))]
mod tests {
    use super::Input;

    #[test]
    fn a_table_is_named_with_the_feature_that_it_needs() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join("_delta_log")).unwrap();
        let said = Input::path(folder.path()).parts().unwrap_err().to_string();
        assert!(said.contains("Delta Lake table") && said.contains("--features lakes"), "{said}");

        let said = Input::path("s3://bucket/key").into_bytes().err().unwrap().to_string();
        assert!(said.contains("--features lakes"), "{said}");
    }
}
