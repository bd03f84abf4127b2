//! The dotted names of columns, searched by the paths of JSON's members.

use std::collections::BTreeMap;
use std::ops::Bound;

/// Each name, with the first position that it has.
#[derive(Clone)]
pub(super) struct Paths(BTreeMap<String, usize>);

impl Paths {
    pub fn of(names: &[String]) -> Self {
        let mut paths = BTreeMap::new();
        for (at, name) in names.iter().enumerate() {
            paths.entry(name.clone()).or_insert(at);
        }
        Self(paths)
    }

    pub fn position(&self, path: &str) -> Option<usize> {
        self.0.get(path).copied()
    }

    /// That of a name which begins with `prefix`.
    pub fn any_within(&self, prefix: &str) -> Option<usize> {
        let (name, &at) = self.0.range::<str, _>((Bound::Included(prefix), Bound::Unbounded)).next()?;
        name.starts_with(prefix).then_some(at)
    }
}
