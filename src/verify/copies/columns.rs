//! The columns that two copies have in common.

use super::types::{Comparison, Meaning, comparisons};
use crate::column::{ColumnType, Field, NameIndex, Offer, Quirk, Reading, Request, Typing, same_name};
use crate::error::{Error, Result, quoted};

/// The columns that options name.
#[derive(Clone, Default)]
pub(super) struct Named {
    pub ignored: Vec<String>,
    pub as_text: Vec<String>,
    pub as_numbers: Vec<String>,
}

impl Named {
    fn require_known(&self, fields: [&[Field]; 2]) -> Result<()> {
        let is_known = |name: &&String| fields.iter().copied().flatten().any(|field| same_name(&field.name, name));
        for (option, names) in [("ignore", &self.ignored), ("as-text", &self.as_text), ("as-numbers", &self.as_numbers)]
        {
            if let Some(unknown) = names.iter().find(|name| !is_known(name)) {
                return Err(Error::usage(format!("--{option} names {}, which neither table has", quoted(unknown))));
            }
        }
        Ok(())
    }

    /// A structure is left out with all of its members.
    fn is_ignored(&self, name: &str) -> bool {
        let is_member = |own: &str| name.strip_prefix(own).is_some_and(|rest| rest.starts_with('.'));
        self.ignored.iter().any(|own| same_name(own, name) || is_member(own))
    }

    fn meaning_of(&self, name: &str) -> Result<Option<Meaning>> {
        match [&self.as_text, &self.as_numbers].map(|names| names.iter().any(|own| same_name(own, name))) {
            [true, true] => {
                Err(Error::usage(format!("--as-text and --as-numbers both name {}; give one", quoted(name))))
            }
            [true, false] => Ok(Some(Meaning::Text)),
            [false, true] => Ok(Some(Meaning::Numbers)),
            [false, false] => Ok(None),
        }
    }
}

/// The two copies of one column.
pub(super) struct Pair {
    fields: [Field; 2],
    meaning: Option<Meaning>,
    /// The first is in use. The others remain to be tried if some row does not fit it.
    comparisons: Vec<Comparison>,
}

impl Pair {
    pub fn name(&self) -> &str {
        &self.fields[0].name
    }

    pub fn comparison(&self) -> Comparison {
        self.comparisons[0]
    }

    /// For one reading of a side. A type that the side does not declare must not make two of its values one.
    pub fn request(&self, side: usize) -> Request {
        let own = &self.fields[side];
        let kind = self.comparison().kinds[side];
        let mut request = Request::new(vec![own.name.clone()], kind, Reading::Compared);
        // Even text may make one value of a string and a number in JSON.
        let may_merge = if kind == ColumnType::Text { own.is_guessed() } else { own.typing != Typing::Declared };
        if may_merge && self.meaning.is_none() {
            request.guess = Some(own.guess_beside(&self.fields[1 - side]));
        }
        request
    }

    /// Goes on to the next comparison once these requests have failed, if there is one that could settle the matter.
    /// None can tell whether `1.1` and `1.10` are one value, unless their file declares them as text.
    pub fn try_another(&mut self, failed: [&Request; 2]) -> bool {
        let is_in_doubt = |side: usize| {
            self.fields[side].is_guessed() && failed[side].guess.as_ref().is_some_and(|own| own.doubts_numbers())
        };
        if self.comparisons.len() == 1 || is_in_doubt(0) || is_in_doubt(1) {
            return false;
        }
        self.comparisons.remove(0);
        true
    }
}

pub(super) struct Shared {
    pub pairs: Vec<Pair>,
    /// A sentence for each column that only one side has.
    pub lone: Vec<String>,
}

fn require_comparable(field: &Field, table: &str) -> Result<()> {
    match &field.offer {
        Offer::Unsupported(kind) => Err(Error::input(format!(
            "the column {} of {table} is {kind}, which cannot be compared; leave it out with --ignore",
            quoted(&field.name)
        ))),
        _ => Ok(()),
    }
}

/// The position of the only column that has this name, or one like it.
fn find_one(names: &NameIndex, name: &str, table: &str) -> Result<Option<usize>> {
    match *names.find(name) {
        [] => Ok(None),
        [only] => Ok(Some(only)),
        _ => Err(Error::input(format!("{table} has several columns named {}; give each its own name", quoted(name)))),
    }
}

impl Shared {
    /// `tables` are the names of the two sides.
    pub fn of(fields: [&[Field]; 2], tables: [&str; 2], named: &Named) -> Result<Self> {
        named.require_known(fields)?;
        let is_compared = |field: &&Field| field.quirk != Some(Quirk::Parent) && !named.is_ignored(&field.name);
        let [ours, theirs] = fields.map(|all| Vec::from_iter(all.iter().filter(is_compared)));
        for field in &ours {
            require_comparable(field, tables[0])?;
        }
        for field in &theirs {
            require_comparable(field, tables[1])?;
        }

        let lone = |field: &Field, table: &str| {
            format!("only {table} has the column {}; --ignore leaves it out", quoted(&field.name))
        };
        let mut shared = Self { pairs: Vec::new(), lone: Vec::new() };
        let [our_names, their_names] = [&ours, &theirs].map(|all| NameIndex::of(all.iter().map(|field| &field.name)));
        let mut is_paired = vec![false; theirs.len()];
        for (position, &field) in ours.iter().enumerate() {
            let found = find_one(&their_names, &field.name, tables[1])?;
            // A column has one copy, which goes to the one whose name is most like its own.
            let rival = match found {
                Some(at) => find_one(&our_names, &theirs[at].name, tables[0])?,
                None => None,
            };
            let Some(at) = found.filter(|&at| !is_paired[at] && rival.is_none_or(|rival| rival == position)) else {
                shared.lone.push(lone(field, tables[0]));
                continue;
            };
            is_paired[at] = true;
            let meaning = named.meaning_of(&field.name)?;
            let comparisons = comparisons([field, theirs[at]], meaning);
            shared.pairs.push(Pair { fields: [field.clone(), theirs[at].clone()], meaning, comparisons });
        }
        let unpaired = theirs.iter().zip(is_paired).filter(|(_, is_paired)| !is_paired);
        shared.lone.extend(unpaired.map(|(field, _)| lone(field, tables[1])));
        if shared.pairs.is_empty() {
            return Err(Error::input(format!(
                "{} and {} have no column in common; give each a header with the same names",
                tables[0], tables[1]
            )));
        }
        Ok(shared)
    }
}
