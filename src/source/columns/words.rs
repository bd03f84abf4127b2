//! The words of the queries that read a stream. A column is worth sampling only if one of them may be its name.

use std::collections::BTreeSet;

use crate::column::plain_name;

pub(crate) static NO_WORDS: Words = Words { in_order: Vec::new(), plain: BTreeSet::new() };

pub(crate) struct Words {
    in_order: Vec<String>,
    plain: BTreeSet<String>,
}

impl Words {
    pub fn new(in_order: Vec<String>) -> Self {
        Self { plain: in_order.iter().map(|word| plain_name(word)).collect(), in_order }
    }

    pub fn in_order(&self) -> &[String] {
        &self.in_order
    }

    /// Whether one differs from `name` at most in case, spaces or quotes.
    pub fn has(&self, name: &str) -> bool {
        self.plain.contains(&plain_name(name))
    }
}
