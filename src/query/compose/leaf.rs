//! One read of the stream or of trusted tables, and the grouped query that stands for it.

use std::collections::{BTreeSet, HashMap};

use sqlparser::ast::{self, Expr};

use crate::query::bind::scope::Item;
use crate::query::split::base::clause;
use crate::query::split::outline::has_column;
use crate::query::syntax::aggregates::has_aggregate;
use crate::query::syntax::nodes::{all_of, identifier};

pub(super) struct Leaf {
    pub from: Vec<ast::TableWithJoins>,
    /// The trusted table that takes the stream's part, if the stream is not there.
    pub table: Option<String>,
    pub conditions: Vec<Expr>,
    /// What has been asked of it, each with the number of its column.
    pub items: Vec<(usize, Item)>,
    /// Those numbers, by the items' canonical spellings.
    pub numbers: HashMap<String, usize>,
    /// The query's own aggregate for each item that was written for one.
    pub origins: HashMap<String, String>,
    /// The number of the column that counts its rows, unless nothing needs that.
    pub count: Option<usize>,
    /// The query's own groupings, if it takes them over. Otherwise it groups by each item that is no aggregate.
    pub sets: Option<Vec<Vec<Expr>>>,
    /// Whether the rows in hand may have been filled by an outer join.
    pub is_filled: bool,
}

impl Leaf {
    pub fn columns(&self) -> impl Iterator<Item = usize> {
        self.items.iter().map(|(number, _)| *number).chain(self.count)
    }

    /// Forgets the items that the answer does not need.
    pub fn keep_only(&mut self, live: &BTreeSet<usize>) {
        self.items.retain(|(number, _)| live.contains(number));
        self.count.take_if(|number| !live.contains(number));
    }

    /// Its first outputs are its [`columns`](Self::columns).
    pub fn sql(&self) -> String {
        let written = |(_, item): &(usize, Item)| match &item.alias {
            Some(alias) => format!("{} AS {}", item.expression, identifier(alias)),
            None => item.expression.to_string(),
        };
        let mut list = Vec::from_iter(self.items.iter().map(written));
        list.push("COUNT(*)".into());

        let plain = self.items.iter().map(|(_, item)| &item.expression).filter(|own| !has_aggregate(own));
        let sets = self.sets.clone().unwrap_or_else(|| vec![plain.cloned().collect()]);
        // A constant would be taken for a position, so it is selected and named by its own.
        let mut key = |key: &Expr| {
            if has_column(key) {
                return key.to_string();
            }
            list.push(key.to_string());
            list.len().to_string()
        };
        let sets = Vec::from_iter(sets.iter().map(|set| Vec::from_iter(set.iter().map(&mut key))));
        let grouping = match &sets[..] {
            [only] if only.is_empty() && self.sets.is_none() => " HAVING COUNT(*) > 0".into(),
            [only] => clause("GROUP BY", only),
            several => {
                let sets = Vec::from_iter(several.iter().map(|set| format!("({})", set.join(", "))));
                format!(" GROUP BY GROUPING SETS ({})", sets.join(", "))
            }
        };
        let filter = clause("WHERE", all_of(self.conditions.iter().cloned()));
        format!("SELECT {}{}{filter}{grouping}", list.join(", "), clause("FROM", &self.from))
    }
}
