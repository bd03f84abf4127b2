//! Giving each column of a derived base a name of its own.

use std::collections::HashMap;

use sqlparser::ast::Expr;

use crate::column::NameIndex;
use crate::query::bind::scope::Scope;
use crate::query::syntax::nodes::column_name;

pub(super) struct PartNames<'s> {
    scope: &'s Scope,
    /// The query's own words, which a name that is made up must not hide.
    words: NameIndex,
    taken: NameIndex,
    /// For each stem, the first number that has not been tried.
    numbers: HashMap<&'static str, usize>,
}

impl<'s> PartNames<'s> {
    pub fn new(scope: &'s Scope, words: &[String]) -> Self {
        Self { scope, words: NameIndex::of(words), taken: NameIndex::default(), numbers: HashMap::new() }
    }

    /// The alias that the query has for the next part if that is free, or none for a column, or else one made up.
    pub fn alias_for(&mut self, expression: &Expr, given: Option<&str>, stem: &'static str) -> Option<String> {
        let is_usable = |alias: &&str| !self.taken.has(alias) && (!self.scope.has(alias) || alias.contains('.'));
        let alias = match (given.filter(is_usable), column_name(expression)) {
            (Some(alias), _) => alias.into(),
            (None, Some(column)) if !self.taken.has(column) => {
                self.taken.push(column);
                return None;
            }
            (None, _) => self.make_up(stem),
        };
        self.taken.push(&alias);
        Some(alias)
    }

    fn make_up(&mut self, stem: &'static str) -> String {
        let number = self.numbers.entry(stem).or_insert(usize::from(stem != "row_count"));
        loop {
            let name = if *number == 0 { stem.into() } else { format!("{stem}_{number}") };
            *number += 1;
            if !self.taken.has(&name) && !self.scope.has(&name) && !self.words.has(&name) {
                return name;
            }
        }
    }
}
