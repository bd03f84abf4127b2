//! The columns that two copies have in common.
//!
//! The members of a structure are columns of their own, and the structure only tells whether it is NULL. But where the
//! other side has it as one column, such as JSON or a map, it is compared whole.

use super::names::{Named, path_in};
use super::spellings::Respelling;
use super::types::{Comparison, Meaning, comparisons};
use crate::column::{ColumnType, Field, NameIndex, Offer, Quirk, Reading, Request, Typing, ValueType, same_name};
use crate::error::{Error, Result, quoted};

/// The two copies of one column.
#[derive(Clone)]
pub(crate) struct Pair {
    pub fields: [Field; 2],
    pub meaning: Option<Meaning>,
    /// The first is in use. The others remain to be tried if some row does not fit it.
    comparisons: Vec<Comparison>,
}

fn is_structure(field: &Field) -> bool {
    field.quirk == Some(Quirk::Parent)
}

impl Pair {
    fn new(fields: [&Field; 2], named: &Named) -> Result<Self> {
        let meaning = named.meaning_of(fields.map(|field| &field.name[..]))?;
        let mut pair =
            Self { fields: fields.map(Field::clone), meaning, comparisons: vec![Comparison::both(ColumnType::Text)] };
        if !pair.is_of_presence() {
            pair.comparisons = comparisons(fields, meaning);
        }
        Ok(pair)
    }

    pub fn name(&self) -> &str {
        &self.fields[0].name
    }

    pub fn comparison(&self) -> &Comparison {
        &self.comparisons[0]
    }

    /// Whether the first rows of both sides have nothing but NULLs.
    pub fn has_no_type(&self) -> bool {
        self.fields.iter().all(|field| field.offer == Offer::Unknown)
    }

    fn is_of_presence(&self) -> bool {
        self.fields.iter().all(is_structure) && self.meaning.is_none()
    }

    fn reading(&self, side: usize) -> Reading {
        let own = &self.fields[side];
        let comparison = self.comparison();
        let respelling = comparison.respellings.as_ref().map(|both| &both[side]);
        match (&own.offer, &own.contents) {
            _ if self.is_of_presence() => Reading::Presence,
            (Offer::Unsupported(_), Some(contents)) if contents.of.is_nested() => Reading::Whole,
            (Offer::Unknown, None) if respelling.is_some_and(Respelling::is_of_nested) => Reading::Whole,
            (_, None) if respelling.is_some_and(Respelling::needs_json) => Reading::Whole,
            _ if comparison.are_numbers_guessed && own.is_guessed() => Reading::AnyNumber,
            (_, Some(contents)) if contents.has_any_bytes() && comparison.kinds[side] == ColumnType::Text => {
                Reading::AnyBytes
            }
            _ => Reading::Compared,
        }
    }

    /// For one reading of a side. A type that the side does not declare must not make two of its values one.
    pub fn request(&self, side: usize) -> Request {
        let own = &self.fields[side];
        let kind = self.comparison().kinds[side];
        let mut request = Request::new(vec![own.name.clone()], kind, self.reading(side));
        // Even text may make one value of a string and a number in JSON.
        let may_merge = if kind == ColumnType::Text { own.is_guessed() } else { own.typing != Typing::Declared };
        if may_merge && matches!(self.meaning, None | Some(Meaning::Json)) {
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

    /// Whether a side's column lies within this one, which is compared whole.
    fn covers(&self, side: usize, name: &str) -> bool {
        let own = &self.fields[side];
        let (Some(path), Some(contents)) = (path_in(name, &own.name), &own.contents) else { return false };
        let is_member = match &contents.of {
            ValueType::Record(members) => {
                members.iter().any(|(member, _)| path_in(path, &format!(".{member}")).is_some())
            }
            _ => contents.of == ValueType::Json,
        };
        !path.is_empty() && is_member && self.reading(side) == Reading::Whole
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

/// For each column of the first side, the position of its copy.
fn copies_of([ours, theirs]: [&[&Field]; 2], tables: [&str; 2], named: &Named) -> Result<Vec<Option<usize>>> {
    let is_taken = |name: &str| named.renamed.iter().any(|own| same_name(&own.second, name));
    // A column has no copy if another has been renamed to its name.
    let wanted_name = |field: &&Field| match named.in_second(&field.name) {
        same if same == field.name
            && is_taken(&same)
            && !named.renamed.iter().any(|own| same_name(&own.first, &same)) =>
        {
            None
        }
        name => Some(name),
    };
    let wanted = Vec::from_iter(ours.iter().map(wanted_name));
    let our_names = NameIndex::of(wanted.iter().map(|name| name.as_deref().unwrap_or("\0")));
    let their_names = NameIndex::of(theirs.iter().map(|field| &field.name));
    let mut is_paired = vec![false; theirs.len()];
    let mut copies = Vec::new();
    for (position, name) in wanted.iter().enumerate() {
        let found = name.as_ref().map(|name| find_one(&their_names, name, tables[1])).transpose()?.flatten();
        // A column has one copy, which goes to the one whose name is most like its own.
        let rival = found.map(|at| find_one(&our_names, &theirs[at].name, tables[0])).transpose()?.flatten();
        let copy = found.filter(|&at| !is_paired[at] && rival.is_none_or(|rival| rival == position));
        if let Some(at) = copy {
            is_paired[at] = true;
        }
        copies.push(copy);
    }
    Ok(copies)
}

fn require_comparable(pair: &Pair, tables: [&str; 2], named: &Named) -> Result<()> {
    for (side, field) in pair.fields.iter().enumerate() {
        if let (Offer::Unsupported(kind), None, false) = (&field.offer, &field.contents, pair.is_of_presence()) {
            return Err(Error::input(format!(
                "the column {} of {} is {kind}, which cannot be compared; leave it out with --ignore",
                quoted(&field.name),
                tables[side]
            )));
        }
        if let Some(member) = named.ignored.iter().find(|name| pair.covers(side, name)) {
            let whole = quoted(&field.name);
            return Err(Error::usage(format!(
                "--ignore names {}, but {whole} is compared as one value; leave out all of it",
                quoted(member)
            )));
        }
    }
    Ok(())
}

#[derive(Clone)]
pub(crate) struct Shared {
    pub pairs: Vec<Pair>,
    /// A sentence for each column that only one side has.
    pub lone: Vec<String>,
    /// Likewise for those that are no difference, since their server computes and hides them.
    pub passed_over: Vec<String>,
}

impl Shared {
    /// `tables` are the names of the two sides.
    pub fn of(fields: [&[Field]; 2], tables: [&str; 2], named: &Named) -> Result<Self> {
        let named = &named.fitted_to(fields, tables)?;
        let [ours, theirs] =
            [0, 1].map(|side| Vec::from_iter(fields[side].iter().filter(|own| !named.is_ignored(&own.name, side))));
        let mut pairs = Vec::new();
        let mut unpaired = [Vec::new(), Vec::from_iter(theirs.iter().copied().map(Some))];
        for (&field, copy) in ours.iter().zip(copies_of([&ours, &theirs], tables, named)?) {
            match copy.and_then(|at| unpaired[1][at].take()) {
                Some(copy) => pairs.push(Pair::new([field, copy], named)?),
                None => unpaired[0].push(Some(field)),
            }
        }

        let wholes = Vec::from_iter(
            pairs.iter().filter(|pair| (0..2).any(|side| pair.reading(side) == Reading::Whole)).cloned(),
        );
        let is_covered = |side: usize, field: &Field| {
            field.name.contains('.') && wholes.iter().any(|whole| whole.covers(side, &field.name))
        };
        pairs.retain(|pair| !(0..2).all(|side| is_covered(side, &pair.fields[side])));
        pairs.iter().try_for_each(|pair| require_comparable(pair, tables, named))?;
        if pairs.is_empty() {
            return Err(Error::input(format!(
                "{} and {} have no column in common; give each a header with the same names, or pair them with --rename",
                tables[0], tables[1]
            )));
        }

        let mut lone = Vec::new();
        let mut passed_over = Vec::new();
        for (side, fields) in unpaired.into_iter().enumerate() {
            for field in fields.into_iter().flatten().filter(|field| !is_structure(field) && !is_covered(side, field)) {
                let only = format!("only {} has the column {}", tables[side], quoted(&field.name));
                if named.is_computed(&field.name, side) {
                    passed_over.push(format!("{only}, which its server computes and hides, so it was left out"));
                } else {
                    lone.push(format!("{only}; --ignore leaves it out"));
                }
            }
        }
        Ok(Self { pairs, lone, passed_over })
    }
}
