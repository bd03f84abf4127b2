//! The walk over an expression, which gives each part its type and its steps.
//!
//! The walk carries a hint down: the type that is wanted. It decides only how a column of open type is read.
//! This file has the literals and conditions, and hands operators, casts and functions on.

use ColumnType::{Boolean, Integer, Text};
use sqlparser::ast::{self, CastKind, Expr, InTarget, UnaryOperator};

use crate::column::{ColumnType, MAX_SCALE, Offer, Reading, SqlType, Typing, Width, parse_cell};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::dialect::answers::FloatLiterals;
use crate::query::dialect::type_names::Target;
use crate::query::eval::operation::{AT_LEAST, AT_MOST, EQUAL, NOT_EQUAL, Operation};
use crate::query::syntax::nodes::{bare, name_of, placeholder_position};
use crate::query::terms::{Binder, Term};

/// `BETWEEN`, `IN` and `CASE` bind their subject once for each test, which multiplies where they nest.
const MOST_PARTS: usize = 1 << 19;

fn literal(value: &ast::Value, dialect: Dialect) -> Option<Term> {
    Some(match value {
        ast::Value::Null => Term::null(),
        ast::Value::Boolean(truth) => Term::truth(*truth),
        ast::Value::HexStringLiteral(digits) => Term::integer(i128::from_str_radix(digits, 16).ok()?),
        ast::Value::Number(digits, _) => number_literal(digits)?,
        ast::Value::SingleQuotedString(text) => Term::string(&dialect.unescape(text)),
        ast::Value::EscapedStringLiteral(text) | ast::Value::SingleQuotedRawStringLiteral(text) => Term::string(text),
        _ => return None,
    })
}

/// A number has the smallest scale that holds it exactly. If none does, one with an exponent is a float.
fn number_literal(digits: &str) -> Option<Term> {
    let has_exponent = digits.contains(['e', 'E']);
    for kind in (0..=MAX_SCALE).map(ColumnType::with_scale) {
        if let Ok(cell) = parse_cell(digits.as_bytes(), kind, Reading::Exact) {
            return Some(Term::constant(cell.into_owned(), kind).with_fraction(has_exponent || digits.contains('.')));
        }
    }
    if has_exponent { digits.parse().ok().map(Term::float) } else { None }
}

impl Binder<'_, '_> {
    /// Binds an expression. Its type may differ from `hint`.
    pub fn bind(&mut self, expression: &Expr, hint: ColumnType) -> Result<Term> {
        let term = self.bind_by_form(expression, hint)?;
        if term.kind == Boolean && self.is_test(expression) {
            // Where conditions are integers, they have this type.
            return Ok(term.of_type(SqlType::Integer(Width::unsigned(8))));
        }
        self.within_range_of_type(expression, term)
    }

    fn unsupported(&self, expression: &Expr) -> Error {
        Error::query(format!("{} is not supported; see docs/queries.md", quoted(self.as_written(expression))))
    }

    /// Whether a condition is computed, and not handed on from a column, a cast or a constant.
    fn is_test(&self, condition: &Expr) -> bool {
        match condition {
            _ if self.column_of(condition).is_some() => false,
            Expr::Nested(_) | Expr::Value(_) | Expr::Cast { .. } | Expr::Case { .. } => false,
            Expr::UnaryOp { expr, .. } => self.is_test(bare(expr)),
            Expr::Function(call) => !["if", "coalesce", "nullif", "least", "greatest"].contains(&&name_of(call)[..]),
            _ => true,
        }
    }

    /// The type that the engine gives a number in the query's text.
    fn type_of_literal(&self, digits: &str, term: &Term) -> SqlType {
        let has_exponent = digits.contains(['e', 'E']);
        let is_float = match self.traits().float_literals {
            FloatLiterals::None => false,
            FloatLiterals::WithExponent => has_exponent,
            FloatLiterals::WithPointOrExponent => has_exponent || digits.contains('.'),
        };
        match digits.split_once('.') {
            _ if term.kind.is_float() => SqlType::Unknown,
            _ if is_float => SqlType::DOUBLE,
            _ if has_exponent => SqlType::Decimal { precision: None, scale: term.kind.scale() },
            Some((whole, fraction)) if whole.len() + fraction.len() <= MAX_SCALE.into() => {
                let whole = if self.traits().rounds_long_decimals { whole.trim_start_matches('0') } else { whole };
                SqlType::decimal((whole.len() + fraction.len()) as u8, fraction.len() as u8)
            }
            _ => term.whole_number().map_or(SqlType::Unknown, |number| self.type_of_integer_literal(number)),
        }
    }

    fn bind_by_form(&mut self, expression: &Expr, hint: ColumnType) -> Result<Term> {
        self.parts += 1;
        if self.parts > MOST_PARTS {
            return Err(Error::limit(format!(
                "with BETWEEN, IN and CASE written out, the query has over {MOST_PARTS} parts; nest fewer of them"
            )));
        }
        if let Expr::Identifier(ast::Ident { value, quote_style: Some('"'), .. }) = expression
            && self.traits().double_quotes_make_strings
            && !self.catalog.has(value)
        {
            return Ok(Term::string(&self.dialect().unescape(value)));
        }
        if let Some(name) = self.column_of(expression) {
            return self.column(&name, hint);
        }
        if let Some(term) = self.nested_form(expression, hint)? {
            return Ok(term);
        }

        let term = match expression {
            Expr::Nested(inner) => return self.bind(inner, hint),
            _ if let Some(at) = placeholder_position(expression) => self.operands.get(at).cloned(),
            Expr::Value(value) if let ast::Value::Number(digits, _) = &value.value => {
                number_literal(digits).map(|term| Term { sql_type: self.type_of_literal(digits, &term), ..term })
            }
            Expr::Value(value) => literal(&value.value, self.dialect()),
            Expr::TypedString(typed) => self.typed_string(typed)?,
            Expr::Cast { kind: CastKind::Cast | CastKind::DoubleColon, expr, data_type, format: None } => {
                return self.cast_as(expr, data_type);
            }
            Expr::Cast { kind: CastKind::TryCast | CastKind::SafeCast, expr, data_type, format: None } => {
                return self.try_cast_to(expr, Target::of(data_type, self.dialect())?);
            }
            Expr::Subquery(_) | Expr::Exists { .. } | Expr::In { target: InTarget::Subquery(_), .. } => {
                return Err(Error::query(format!(
                    "{} has a subquery in an expression, whose value is not known while the stream goes by; join a \
                     table that is given with --table, or seal the two queries apart",
                    quoted(&self.source)
                )));
            }
            Expr::UnaryOp { op, expr } => self.unary(op, expr)?,
            Expr::BinaryOp { left, op, right } => self.binary(left, op, right)?,
            Expr::Case { operand, conditions, else_result, case_token: _, end_token: _ } => {
                return self.case(operand.as_deref(), conditions, else_result.as_deref(), hint);
            }
            Expr::Function(function) => return self.function(function, hint),
            _ => match self.predicate(expression)? {
                Some(term) => Some(term),
                None => self.special_form(expression, hint)?,
            },
        };
        term.ok_or_else(|| self.unsupported(expression))
    }

    /// Binds an expression that must have this type, or one that converts to it without loss.
    pub fn typed(&mut self, expression: &Expr, kind: ColumnType) -> Result<Term> {
        let term = self.bind(expression, kind)?;
        self.coerce(term, kind)
    }

    /// Binds a number, and gives its scale too.
    pub fn number(&mut self, expression: &Expr) -> Result<(Term, u8)> {
        let term = self.bind(expression, Integer)?;
        self.numeric(term)
    }

    pub fn condition(&mut self, expression: &Expr) -> Result<Term> {
        // Many programs write booleans as 0 and 1.
        if let Some(field) = self.field_of(expression)
            && field.offer == Offer::Convertible(Integer)
            && field.typing == Typing::Guessed
        {
            return self.read(&field, Boolean, Reading::Exact);
        }
        let term = self.bind(expression, Boolean)?;
        self.as_condition(term)
    }

    pub fn as_condition(&mut self, term: Term) -> Result<Term> {
        if term.kind == Integer && self.traits().integers_are_conditions {
            return self.compare(NOT_EQUAL, term, Term::integer(0));
        }
        self.coerce(term, Boolean)
    }

    pub fn is_null(&mut self, expression: &Expr) -> Result<Term> {
        let term = match self.field_of(expression) {
            // Whether a float is there does not depend on its digits.
            Some(field) if field.offer == Offer::Float => self.read(&field, Text, Reading::Rounded)?,
            _ => self.bind(expression, Text)?,
        };
        self.logic(Operation::IsNull, &[&term])
    }

    /// A literal such as `DATE '2026-05-31'`.
    fn typed_string(&mut self, typed: &ast::TypedString) -> Result<Option<Term>> {
        let ast::TypedString { data_type, value, uses_odbc_syntax: _ } = typed;
        let Some(text) = literal(&value.value, self.dialect()) else { return Ok(None) };
        let target = Target::of(data_type, self.dialect())?;
        Ok(Some(self.coerce(text, target.kind)?.of_type(target.sql_type)))
    }

    fn unary(&mut self, operator: &UnaryOperator, operand: &Expr) -> Result<Option<Term>> {
        let term = match operator {
            UnaryOperator::Not | UnaryOperator::BangNot => {
                let condition = self.condition(operand)?;
                self.logic(Operation::Not, &[&condition])?
            }
            UnaryOperator::Plus | UnaryOperator::Minus => {
                let (number, _) = self.number(operand)?;
                if *operator == UnaryOperator::Minus { self.minus(&number)? } else { number }
            }
            _ => return Ok(None),
        };
        Ok(Some(term))
    }

    /// The branches are bound from the last to the first, since each holds all that follow it.
    fn case(
        &mut self,
        subject: Option<&Expr>,
        branches: &[ast::CaseWhen],
        otherwise: Option<&Expr>,
        hint: ColumnType,
    ) -> Result<Term> {
        let mut value = match otherwise {
            Some(otherwise) => self.bind(otherwise, hint)?,
            None => Term::null(),
        };
        for branch in branches.iter().rev() {
            let condition = match subject {
                Some(subject) => self.comparison(EQUAL, subject, &branch.condition)?,
                None => self.condition(&branch.condition)?,
            };
            let then = self.bind(&branch.result, hint)?;
            value = self.branch(&condition, then, value)?;
        }
        Ok(value)
    }

    /// The tests that SQL writes with words, each of which has a form with `NOT`. Gives `None` for anything else.
    fn predicate(&mut self, expression: &Expr) -> Result<Option<Term>> {
        let (holds, is_negated) = match expression {
            Expr::IsNotDistinctFrom(left, right) => (self.are_same(left, right)?, false),
            Expr::IsDistinctFrom(left, right) => (self.are_same(left, right)?, true),
            Expr::IsNull(inner) => (self.is_null(inner)?, false),
            Expr::IsNotNull(inner) => (self.is_null(inner)?, true),
            Expr::IsTrue(inner) => (self.has_truth(inner, true)?, false),
            Expr::IsNotTrue(inner) => (self.has_truth(inner, true)?, true),
            Expr::IsFalse(inner) => (self.has_truth(inner, false)?, false),
            Expr::IsNotFalse(inner) => (self.has_truth(inner, false)?, true),
            Expr::Between { expr, negated, low, high } => {
                let above = self.comparison(AT_LEAST, expr, low)?;
                let below = self.comparison(AT_MOST, expr, high)?;
                (self.logic(Operation::And, &[&above, &below])?, *negated)
            }
            Expr::In { expr, target: InTarget::List(list), negated, global: _ } => (self.is_in(expr, list)?, *negated),
            Expr::Like { negated, any: false, expr, pattern, escape_char }
            | Expr::ILike { negated, any: false, expr, pattern, escape_char } => {
                let ignores_case = matches!(expression, Expr::ILike { .. });
                let Some(holds) = self.like(expr, pattern, escape_char.as_deref(), ignores_case)? else {
                    return Err(self.unsupported(expression));
                };
                (holds, *negated)
            }
            _ => return Ok(None),
        };
        self.negate_if(is_negated, holds).map(Some)
    }

    /// Whether two values are equal or both NULL. This is never NULL itself.
    fn are_same(&mut self, left: &Expr, right: &Expr) -> Result<Term> {
        let are_equal = self.comparison(EQUAL, left, right)?;
        let left_is_null = self.is_null(left)?;
        let right_is_null = self.is_null(right)?;
        let are_null = self.logic(Operation::And, &[&left_is_null, &right_is_null])?;
        self.choose(&are_equal, Term::truth(true), are_null)
    }

    /// `IS TRUE` or `IS FALSE`, which are never NULL.
    fn has_truth(&mut self, condition: &Expr, wanted: bool) -> Result<Term> {
        let condition = self.condition(condition)?;
        let condition = self.negate_if(!wanted, condition)?;
        self.logic(Operation::Choose, &[&condition, &Term::integer(1), &Term::integer(0)])
    }

    fn is_in(&mut self, subject: &Expr, list: &[Expr]) -> Result<Term> {
        let mut is_found = Term::truth(false);
        for item in list {
            let is_null = matches!(item, Expr::Value(item) if item.value == ast::Value::Null);
            if is_null && self.traits().in_ignores_null {
                continue;
            }
            let is_equal = self.comparison(EQUAL, subject, item)?;
            is_found = self.logic(Operation::Or, &[&is_found, &is_equal])?;
        }
        Ok(is_found)
    }
}
