//! The dotted names of columns, searched by the paths of JSON's members.

use std::collections::BTreeMap;
use std::ops::Bound;

/// Each name, with the first position that it has.
#[derive(Clone)]
pub(super) struct Paths {
    positions: BTreeMap<String, usize>,
}

impl Paths {
    pub fn of(names: &[String]) -> Self {
        let mut paths = BTreeMap::new();
        for (at, name) in names.iter().enumerate() {
            paths.entry(name.clone()).or_insert(at);
        }
        Self { positions: paths }
    }

    pub fn position(&self, path: &str) -> Option<usize> {
        self.positions.get(path).copied()
    }

    /// The position of some name which begins with `prefix`.
    pub fn any_within(&self, prefix: &str) -> Option<usize> {
        let (name, &at) = self.positions.range::<str, _>((Bound::Included(prefix), Bound::Unbounded)).next()?;
        if name.starts_with(prefix) { Some(at) } else { None }
    }
}
