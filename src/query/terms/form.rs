//! The expressions that are bound again under each rival.

use sqlparser::ast::Expr;

use crate::query::dialect::doubt::Reach;

/// An expression that decides what is sealed.
pub(crate) struct Form {
    pub expression: Expr,
    /// What messages quote for it.
    pub sql: String,
    pub usage: Usage,
    pub reach: Reach,
}

/// What the query takes of an expression.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Usage {
    Key,
    Number,
    /// Whether it is true.
    Condition,
    /// Whether it is NULL.
    Presence,
}
