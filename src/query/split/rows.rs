//! What splitting must know of the rows that a level of a query reads.

use sqlparser::ast::Expr;
use sqlparser::tokenizer::{Token, Tokenizer};

use crate::column::ColumnType;
use crate::error::Result;
use crate::query::bind::scope::Scope;
use crate::query::syntax::nodes::bare;
use crate::query::terms::{Binder, Term};

pub(crate) trait Rows {
    /// A spelling that is the same for two ways to write one expression.
    fn canonical(&self, expression: &Expr) -> Result<String>;
    /// Binds a number. Gives `None` where the sums are not sealed, and so may be of any type.
    fn number(&mut self, expression: &Expr) -> Result<Option<Term>>;
    /// Makes an aggregate the subject of messages, until the next call of this. Gives the query's own words for it.
    fn attend_to(&mut self, call: Option<&Expr>) -> Option<String> {
        call.map(Expr::to_string)
    }
    /// Notes that a call may mean something else to the server.
    fn caution(&mut self, _call: &Expr, _rule: &str) {}
}

/// The stream and its joins, as a query's first level sees them.
pub(crate) struct StreamRows<'s, 'a, 'b> {
    pub binder: &'s mut Binder<'a, 'b>,
    pub scope: &'s Scope,
}

impl StreamRows<'_, '_, '_> {
    /// Writes the expression with the stream's own columns, and makes it the subject of messages.
    pub fn resolve(&mut self, expression: &Expr) -> Result<Expr> {
        self.binder.source = self.binder.wording.of(expression);
        if self.scope.lone_stream().is_some() {
            Ok(expression.clone())
        } else {
            self.scope.resolve(expression, self.binder.catalog.fields())
        }
    }

    pub fn bind(&mut self, expression: &Expr) -> Result<Term> {
        let resolved = self.resolve(expression)?;
        self.binder.bind(&resolved, ColumnType::Text)
    }
}

impl Rows for StreamRows<'_, '_, '_> {
    fn canonical(&self, expression: &Expr) -> Result<String> {
        Ok(spelling(&self.scope.resolve(expression, self.binder.catalog.fields())?))
    }

    fn number(&mut self, expression: &Expr) -> Result<Option<Term>> {
        let resolved = self.resolve(expression)?;
        let (number, _) = self.binder.number(&resolved)?;
        Ok(Some(number))
    }

    fn attend_to(&mut self, call: Option<&Expr>) -> Option<String> {
        let wording = &mut self.binder.wording;
        wording.call = None;
        wording.call = call.map(|call| wording.of(call));
        wording.call.clone()
    }

    fn caution(&mut self, call: &Expr, rule: &str) {
        self.binder.source = call.to_string();
        self.binder.caution(rule);
    }
}

/// The rows of a subquery, as the query around it sees them.
impl Rows for &Scope {
    fn canonical(&self, expression: &Expr) -> Result<String> {
        Ok(spelling(&self.resolve(expression, &[])?))
    }

    fn number(&mut self, _: &Expr) -> Result<Option<Term>> {
        Ok(None)
    }
}

/// The expression without its spaces, and with its words in lower case.
pub(crate) fn spelling(expression: &Expr) -> String {
    let sql = bare(expression).to_string();
    let tokens = Tokenizer::new(&sqlparser::dialect::GenericDialect, &sql).tokenize().unwrap_or_default();
    let spelt = |token| if let Token::Word(word) = token { word.value.to_lowercase() } else { token.to_string() };
    tokens.into_iter().map(spelt).collect()
}

/// Whether it is a bare word that a function takes for a unit of time.
pub(crate) fn is_unit(node: &Expr) -> bool {
    let word = node.to_string().to_lowercase();
    ["second", "minute", "hour", "day", "week", "month", "quarter", "year"].contains(&&word[..])
}
