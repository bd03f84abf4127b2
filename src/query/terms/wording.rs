//! The query's own words for an expression that flowseal may have written.
//!
//! Splitting rewrites aggregates: a mean becomes a sum and a count, and a `FILTER` becomes a `CASE`. Messages quote
//! only what the user wrote.

use std::collections::HashMap;
use std::sync::Arc;

#[derive(Default)]
pub(crate) struct Wording {
    /// The query's own aggregate, while what it needs is being bound.
    pub call: Option<String>,
    /// In a leaf of a composed query, the aggregate for which the planner wrote each item.
    pub origins: HashMap<String, String>,
    /// In an answer, the query's start. It stands for a formula that is none of the answer's columns.
    pub query: String,
    /// In an answer, all of the query.
    pub whole_query: Arc<str>,
}

impl Wording {
    /// The expression itself if the query has it, and otherwise the aggregate that it was written for.
    pub fn of(&self, expression: &impl ToString) -> String {
        let sql = expression.to_string();
        match self.call.as_ref().or_else(|| self.origins.get(&sql)) {
            Some(call) if !call.contains(&sql) => call.clone(),
            _ => sql,
        }
    }
}
