//! The columns that options name.

use super::types::Meaning;
use crate::column::{Field, same_name};
use crate::error::{Error, Result, quoted};

/// A column of the first copy, and its name in the second.
#[derive(Clone)]
pub(crate) struct Renaming {
    pub first: String,
    pub second: String,
}

#[derive(Clone, Default)]
pub(crate) struct Named {
    pub ignored: Vec<String>,
    pub as_text: Vec<String>,
    pub as_numbers: Vec<String>,
    pub as_json: Vec<String>,
    pub renamed: Vec<Renaming>,
    /// Whether they are for many tables, so that any one may lack them.
    pub are_optional: bool,
    /// For each side, the hidden columns that its server computes. The other side need not have them.
    pub computed: [Vec<String>; 2],
}

/// The rest of a member's name, from its dot on. It is empty for the structure itself.
pub(crate) fn path_in<'n>(name: &'n str, structure: &str) -> Option<&'n str> {
    if same_name(structure, name) {
        return Some("");
    }
    name.strip_prefix(structure).filter(|rest| rest.starts_with('.'))
}

pub(crate) fn has_column(fields: &[Field], name: &str) -> bool {
    fields.iter().any(|field| same_name(&field.name, name))
}

impl Named {
    fn meanings(&self) -> [(&'static str, &[String], Meaning); 3] {
        [
            ("as-text", &self.as_text, Meaning::Text),
            ("as-numbers", &self.as_numbers, Meaning::Numbers),
            ("as-json", &self.as_json, Meaning::Json),
        ]
    }

    /// Each column that is named, after the option that names it.
    pub fn all(&self) -> Vec<(&'static str, &str)> {
        let mut all = Vec::from_iter(self.ignored.iter().map(|name| ("ignore", &name[..])));
        for (option, names, _) in self.meanings() {
            all.extend(names.iter().map(|name| (option, &name[..])));
        }
        for Renaming { first, second } in &self.renamed {
            all.extend([("rename", &first[..]), ("rename", &second[..])]);
        }
        all
    }

    /// The options for two tables, which must have the columns that are named.
    pub fn fitted_to(&self, fields: [&[Field]; 2], tables: [&str; 2]) -> Result<Self> {
        let mut fitted = self.clone();
        if self.are_optional {
            fitted.renamed.retain(|own| has_column(fields[0], &own.first) && has_column(fields[1], &own.second));
            return Ok(fitted);
        }

        let meanings = self.meanings().map(|(option, names, _)| (option, names));
        for (option, names) in meanings.into_iter().chain([("ignore", &self.ignored[..])]) {
            if let Some(unknown) = names.iter().find(|name| !fields.iter().any(|own| has_column(own, name))) {
                return Err(Error::usage(format!("--{option} names {}, which neither table has", quoted(unknown))));
            }
        }
        for (position, Renaming { first, second }) in self.renamed.iter().enumerate() {
            if let Some((side, name)) =
                [(0, first), (1, second)].into_iter().find(|&(side, name)| !has_column(fields[side], name))
            {
                return Err(Error::usage(format!(
                    "--rename names {}, which {} lacks; write the first table's name, then =, then the second's",
                    quoted(name),
                    tables[side]
                )));
            }
            if self.renamed[..position].iter().any(|own| same_name(&own.first, first) || same_name(&own.second, second))
            {
                return Err(Error::usage(format!(
                    "--rename gives {} or {} twice; keep one",
                    quoted(first),
                    quoted(second)
                )));
            }
        }
        Ok(fitted)
    }

    /// What the second copy calls a column of the first. A structure's members follow it, unless they are renamed too.
    pub fn in_second(&self, name: &str) -> String {
        let renamings = self.renamed.iter().filter_map(|own| Some((path_in(name, &own.first)?, &own.second)));
        renamings.min_by_key(|(path, _)| path.len()).map_or(name.into(), |(path, second)| format!("{second}{path}"))
    }

    /// A structure is left out with all of its members, and a renamed column by either of its names.
    pub fn is_ignored(&self, name: &str, side: usize) -> bool {
        let names_it = |ignored: &String| {
            let other_name = self.renamed.iter().find_map(|own| match side {
                0 if same_name(&own.second, ignored) => Some(&own.first),
                1 if same_name(&own.first, ignored) => Some(&own.second),
                _ => None,
            });
            [Some(ignored), other_name].into_iter().flatten().any(|own| path_in(name, own).is_some())
        };
        self.ignored.iter().any(names_it)
    }

    pub fn is_computed(&self, name: &str, side: usize) -> bool {
        self.computed[side].iter().any(|own| path_in(name, own).is_some())
    }

    /// `names` are those of one column on the two sides.
    pub fn meaning_of(&self, names: [&str; 2]) -> Result<Option<Meaning>> {
        let is_named = |own: &String| names.iter().any(|name| same_name(own, name));
        let mut given = self.meanings().into_iter().filter(|(_, columns, _)| columns.iter().any(is_named));
        match (given.next(), given.next()) {
            (Some((one, ..)), Some((other, ..))) => {
                Err(Error::usage(format!("--{one} and --{other} both name {}; give one", quoted(names[0]))))
            }
            (only, _) => Ok(only.map(|(.., meaning)| meaning)),
        }
    }
}
