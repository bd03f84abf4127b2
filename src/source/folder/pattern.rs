//! Patterns such as `parts/*.parquet`, which stand for the files that they match.
//!
//! A pattern takes files as a folder does: it passes over markers, and refuses hidden files and tables with a log.

use std::collections::{BTreeSet, HashSet};
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use super::listing::{is_visible, list, open_folder, refuse_hidden};
use super::logs::refuse_inside_logged;
use super::tree::{Entry, Kind, Tree};
use crate::error::Result;

/// One of the names between a pattern's slashes.
enum Step {
    /// `**`, which is any number of folders.
    AnyDepth,
    /// The name as it is written, and what else it matches.
    Name(OsString, Option<glob::Pattern>),
}

impl Step {
    fn new(name: &OsStr) -> Self {
        if name == "**" {
            return Self::AnyDepth;
        }
        Self::Name(name.into(), name.to_str().and_then(|text| glob::Pattern::new(text).ok()))
    }

    fn matches(&self, name: &OsStr) -> bool {
        match self {
            Self::AnyDepth => true,
            Self::Name(own, wild) => {
                own == name || wild.as_ref().is_some_and(|wild| wild.matches(&name.to_string_lossy()))
            }
        }
    }

    /// Whether it spells out the `_` or the dot that hides a name.
    fn asks_for_hidden(&self) -> bool {
        matches!(self, Self::Name(own, _) if matches!(own.as_encoded_bytes(), [b'_' | b'.', ..]))
    }
}

pub(crate) struct Pattern<'p> {
    /// The folders before the first wildcard.
    pub base: &'p Path,
    steps: Vec<Step>,
}

pub(crate) fn has_wildcard(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().iter().any(|byte| b"*?[".contains(byte))
}

/// Whether the names lead to a match, or into a folder that is one.
fn leads_to_match(steps: &[Step], names: &[&OsStr]) -> bool {
    match (steps, names) {
        ([], _) => true,
        (_, []) => false,
        ([Step::AnyDepth, rest @ ..], _) => (0..names.len()).any(|depth| leads_to_match(rest, &names[depth..])),
        ([step, rest @ ..], [name, deeper @ ..]) => step.matches(name) && leads_to_match(rest, deeper),
    }
}

impl<'p> Pattern<'p> {
    /// `None` if the path has no wildcard.
    pub fn new(path: &'p Path) -> Option<Self> {
        let base = path.ancestors().find(|folder| !has_wildcard(folder))?;
        let steps = Vec::from_iter(path.strip_prefix(base).ok()?.iter().map(Step::new));
        if steps.is_empty() { None } else { Some(Self { base, steps }) }
    }

    /// Whether a file at this path below the base would be one of its files.
    pub fn would_take(&self, below: &Path) -> bool {
        leads_to_match(&self.steps, &Vec::from_iter(below))
    }

    /// Its files, each once, in the order of their names. A folder that matches gives all of its own.
    pub fn files(&self, tree: &dyn Tree) -> Result<Vec<PathBuf>> {
        refuse_inside_logged(tree, self.base)?;
        let mut search = Search { tree, visited: HashSet::new(), found: BTreeSet::new() };
        search.descend(self.base, &self.steps, 0)?;
        Ok(Vec::from_iter(search.found))
    }
}

struct Search<'t> {
    tree: &'t dyn Tree,
    /// Each folder with the number of steps that were left, since `**` can lead there in many ways.
    visited: HashSet<(PathBuf, usize)>,
    found: BTreeSet<PathBuf>,
}

impl Search<'_> {
    fn descend(&mut self, folder: &Path, steps: &[Step], depth: usize) -> Result<()> {
        if !self.visited.insert((folder.into(), steps.len())) {
            return Ok(());
        }
        let [step, rest @ ..] = steps else { return list(self.tree, folder, depth, &mut self.found) };
        let mut entries = open_folder(self.tree, folder, depth)?;
        let mut next = rest;
        match step {
            Step::AnyDepth => {
                self.descend(folder, rest, depth)?;
                entries.retain(|entry| entry.kind == Kind::Folder);
                next = steps;
            }
            // What really has the name is all that is meant.
            Step::Name(name, _) if entries.iter().any(|entry| entry.name == *name) => {
                entries.retain(|entry| entry.name == *name);
            }
            Step::Name(..) => entries.retain(|entry| step.matches(&entry.name)),
        }
        for entry in entries {
            self.follow(folder, &entry, step, next, depth)?;
        }
        Ok(())
    }

    /// Takes an entry that `step` matches, and looks in it for what the `next` steps match.
    fn follow(&mut self, folder: &Path, entry: &Entry, step: &Step, next: &[Step], depth: usize) -> Result<()> {
        let path = folder.join(&entry.name);
        if entry.kind == Kind::File && !next.is_empty() {
            return Ok(());
        }
        if !is_visible(entry) && !step.asks_for_hidden() {
            return refuse_hidden(self.tree, &path, entry.kind, depth);
        }
        match entry.kind {
            Kind::Folder => self.descend(&path, next, depth + 1),
            Kind::File => {
                self.found.insert(path);
                Ok(())
            }
        }
    }
}
