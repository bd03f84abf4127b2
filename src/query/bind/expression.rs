//! SQL's operators and literals.

use sqlparser::ast::{self, BinaryOperator as Binary, Expr, InTarget, UnaryOperator};

use super::cast::column_type;
use crate::column::{Cell, ColumnType, MAX_SCALE, Offer, Reading, Typing, parse_cell};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::eval::operation::{AT_LEAST, AT_MOST, EQUAL, Operation};
use crate::query::eval::pattern::Wildcard;
use crate::query::terms::{Binder, Term};

/// `BETWEEN`, `IN` and `CASE` bind their subject once for each test, which multiplies where they nest.
const MOST_PARTS: usize = 1 << 19;

fn literal(value: &ast::Value, dialect: Dialect) -> Option<Term> {
    Some(match value {
        ast::Value::Null => Term::null(),
        ast::Value::Boolean(truth) => Term::constant(Cell::Number((*truth).into()), ColumnType::Boolean),
        ast::Value::HexStringLiteral(digits) => Term::integer(i128::from_str_radix(digits, 16).ok()?),
        ast::Value::Number(digits, _) => (0..=MAX_SCALE)
            .map(ColumnType::with_scale)
            .find_map(|kind| {
                let cell = parse_cell(digits.as_bytes(), kind, Reading::Exact).ok()?.into_owned();
                Some(Term::constant(cell, kind).with_fraction(digits.contains(['.', 'e', 'E'])))
            })
            .or_else(|| digits.parse().ok().filter(|_| digits.contains(['e', 'E'])).map(Term::float))?,
        ast::Value::SingleQuotedString(text) => Term::string(&dialect.unescape(text)),
        ast::Value::EscapedStringLiteral(text) | ast::Value::SingleQuotedRawStringLiteral(text) => Term::string(text),
        _ => return None,
    })
}

fn is_bitwise(operator: &Binary) -> bool {
    use Binary::*;
    matches!(operator, BitwiseAnd | BitwiseOr | BitwiseXor | PGBitwiseXor | PGBitwiseShiftLeft | PGBitwiseShiftRight)
}

fn wildcards(pattern: &str, escape: Option<char>) -> Option<Vec<Wildcard>> {
    let mut characters = pattern.chars();
    let mut next = || {
        Some(match characters.next()? {
            character if Some(character) == escape => characters.next().map(Wildcard::Literal),
            '%' => Some(Wildcard::Any),
            '_' => Some(Wildcard::One),
            character => Some(Wildcard::Literal(character)),
        })
    };
    std::iter::from_fn(&mut next).collect()
}

impl Binder<'_, '_> {
    pub fn bind(&mut self, expression: &Expr, hint: ColumnType) -> Result<Term> {
        self.parts += 1;
        if self.parts > MOST_PARTS {
            return Err(Error::limit(format!(
                "with BETWEEN, IN and CASE written out, the query has over {MOST_PARTS} parts; nest fewer of them"
            )));
        }
        if let (Expr::Identifier(ast::Ident { value, quote_style: Some('"'), .. }), Dialect::Spark) =
            (expression, self.dialect())
            && !self.catalog.has(value)
        {
            return Ok(Term::string(&self.dialect().unescape(value)));
        }
        if let Some(name) = self.column_of(expression) {
            return self.column(&name, hint);
        }
        let unsupported =
            || Error::query(format!("{} is not supported; see docs/queries.md", quoted(expression.to_string())));
        match expression {
            Expr::Nested(inner) => self.bind(inner, hint),
            Expr::Value(value) => literal(&value.value, self.dialect()).ok_or_else(unsupported),
            Expr::TypedString(ast::TypedString { data_type, value, uses_odbc_syntax: _ }) => self.coerce(
                literal(&value.value, self.dialect()).ok_or_else(unsupported)?,
                column_type(data_type, self.dialect())?,
            ),
            Expr::Cast { kind: ast::CastKind::Cast | ast::CastKind::DoubleColon, expr, data_type, format: None } => {
                self.cast_as(expr, data_type)
            }
            Expr::Cast { kind: ast::CastKind::TryCast | ast::CastKind::SafeCast, expr, data_type, format: None } => {
                self.try_cast_as(expr, data_type)
            }
            Expr::Subquery(_) | Expr::Exists { .. } | Expr::In { target: InTarget::Subquery(_), .. } => {
                Err(Error::query(format!(
                    "{} has a subquery in an expression, whose value is not known while the stream goes by; join a table that is given with --table, or seal the two queries apart",
                    quoted(&self.source)
                )))
            }
            Expr::IsDistinctFrom(left, right) | Expr::IsNotDistinctFrom(left, right) => {
                let (equal, left, right) =
                    (self.comparison(EQUAL, left, right)?, self.is_null(left)?, self.is_null(right)?);
                let (both, truth) = (self.logic(Operation::And, &[&left, &right])?, Term::truth(true));
                let same = self.choose(&equal, truth, both)?;
                self.negate_if(matches!(expression, Expr::IsDistinctFrom(..)), same)
            }
            Expr::UnaryOp { op: UnaryOperator::Not | UnaryOperator::BangNot, expr } => {
                self.condition(expr).and_then(|term| self.negate_if(true, term))
            }
            Expr::UnaryOp { op: UnaryOperator::Plus, expr } => Ok(self.number(expr)?.0),
            Expr::UnaryOp { op: UnaryOperator::Minus, expr } => {
                let (term, _) = self.number(expr)?;
                self.negative(&term)
            }
            Expr::BinaryOp { left, op, right } => self.binary(left, op, right)?.ok_or_else(unsupported),
            Expr::IsNull(inner) | Expr::IsNotNull(inner) => {
                let is_null = self.is_null(inner)?;
                self.negate_if(matches!(expression, Expr::IsNotNull(_)), is_null)
            }
            Expr::IsTrue(inner) | Expr::IsNotTrue(inner) | Expr::IsFalse(inner) | Expr::IsNotFalse(inner) => {
                let term = self.condition(inner)?;
                let term = self.negate_if(matches!(expression, Expr::IsFalse(_) | Expr::IsNotFalse(_)), term)?;
                let holds = self.logic(Operation::Choose, &[&term, &Term::integer(1), &Term::integer(0)])?;
                self.negate_if(matches!(expression, Expr::IsNotTrue(_) | Expr::IsNotFalse(_)), holds)
            }
            Expr::Between { expr, negated, low, high } => {
                let (above, below) = (self.comparison(AT_LEAST, expr, low)?, self.comparison(AT_MOST, expr, high)?);
                self.logic(Operation::And, &[&above, &below]).and_then(|term| self.negate_if(*negated, term))
            }
            Expr::In { expr, target: InTarget::List(list), negated, global: _ } => {
                let mut found = Term::constant(Cell::Number(0), ColumnType::Boolean);
                let is_clickhouse = self.dialect() == Dialect::ClickHouse;
                let is_ignored =
                    |item: &&Expr| is_clickhouse && matches!(item, Expr::Value(own) if own.value == ast::Value::Null);
                for item in list.iter().filter(|item| !is_ignored(item)) {
                    let equal = self.comparison(EQUAL, expr, item)?;
                    found = self.logic(Operation::Or, &[&found, &equal])?;
                }
                self.negate_if(*negated, found)
            }
            Expr::Like { negated, any: false, expr, pattern, escape_char }
            | Expr::ILike { negated, any: false, expr, pattern, escape_char } => {
                let (mut text, pattern) = (self.typed(expr, ColumnType::Text)?, self.typed(pattern, ColumnType::Text)?);
                let escape = escape_char.as_ref().map(|escape| self.typed(escape, ColumnType::Text)).transpose()?;
                let escape = escape
                    .as_ref()
                    .map(|escape| escape.text().filter(|text| text.chars().count() <= 1).ok_or_else(unsupported))
                    .transpose()?;
                let pattern = pattern.text().ok_or_else(unsupported)?;
                let escape = escape.or(match self.dialect() {
                    Dialect::Neutral => None,
                    Dialect::DuckDb => Some(""),
                    _ => Some("\\"),
                });
                if escape.is_none() && pattern.contains('\\') {
                    return Err(self.ambiguous("add ESCAPE, to say whether the backslash is one"));
                }
                let mut pattern =
                    wildcards(pattern, escape.and_then(|escape| escape.chars().next())).ok_or_else(|| {
                        Error::query(format!(
                            "the pattern in {} ends with its ESCAPE character; write that twice",
                            quoted(&self.source)
                        ))
                    })?;
                if matches!(expression, Expr::ILike { .. }) {
                    text = self.step(Operation::Lower, ColumnType::Text, &[&text])?;
                    for wildcard in &mut pattern {
                        if let Wildcard::Literal(letter) = wildcard {
                            *letter = letter.to_lowercase().next().unwrap_or(*letter);
                        }
                    }
                }
                self.logic(Operation::Like(crate::query::eval::pattern::Pattern::new(pattern)), &[&text])
                    .and_then(|term| self.negate_if(*negated, term))
            }
            Expr::Case { operand, conditions, else_result, case_token: _, end_token: _ } => {
                let mut value =
                    else_result.as_ref().map_or(Ok(Term::null()), |otherwise| self.bind(otherwise, hint))?;
                for branch in conditions.iter().rev() {
                    let condition = match operand {
                        Some(operand) => self.comparison(EQUAL, operand, &branch.condition)?,
                        None => self.condition(&branch.condition)?,
                    };
                    let then = self.bind(&branch.result, hint)?;
                    value = self.choose(&condition, then, value)?;
                }
                Ok(value)
            }
            Expr::Function(function) => self.function(function, hint),
            _ => self.special_form(expression, hint)?.ok_or_else(unsupported),
        }
    }

    pub fn typed(&mut self, expression: &Expr, kind: ColumnType) -> Result<Term> {
        self.bind(expression, kind).and_then(|term| self.coerce(term, kind))
    }

    pub fn condition(&mut self, expression: &Expr) -> Result<Term> {
        let field = self.column_of(expression).and_then(|name| self.catalog.field(&name).ok());
        match field {
            // Many programs write booleans as 0 and 1.
            Some(field)
                if field.offer == Offer::Convertible(ColumnType::Integer) && field.typing == Typing::Guessed =>
            {
                self.read(&field, ColumnType::Boolean, Reading::Exact)
            }
            _ if matches!(self.dialect(), Dialect::ClickHouse | Dialect::DuckDb) => {
                match self.bind(expression, ColumnType::Boolean)? {
                    number if number.kind == ColumnType::Integer => {
                        self.compare([true, false, true], number, Term::integer(0))
                    }
                    other => self.coerce(other, ColumnType::Boolean),
                }
            }
            _ => self.typed(expression, ColumnType::Boolean),
        }
    }

    pub fn number(&mut self, expression: &Expr) -> Result<(Term, u8)> {
        self.bind(expression, ColumnType::Integer).and_then(|term| self.numeric(term))
    }

    pub fn is_null(&mut self, expression: &Expr) -> Result<Term> {
        let field = self.column_of(expression).map(|name| self.catalog.field(&name)).transpose()?;
        let term = match field {
            // Whether a float is there does not depend on its digits.
            Some(field) if field.offer == Offer::Float => self.read(&field, ColumnType::Text, Reading::Rounded)?,
            _ => self.bind(expression, ColumnType::Text)?,
        };
        self.logic(Operation::IsNull, &[&term])
    }

    fn ambiguous(&self, remedy: &str) -> Error {
        Error::query(format!("engines disagree on what {} means; {remedy}", quoted(&self.source)))
    }

    pub fn comparison(&mut self, outcomes: [bool; 3], left: &Expr, right: &Expr) -> Result<Term> {
        let untyped = [left, right].map(|side| {
            self.column_of(side)
                .is_some_and(|name| self.catalog.field(&name).is_ok_and(|field| field.offer == Offer::Unknown))
        });
        if untyped == [true; 2] && outcomes[0] != outcomes[2] {
            return Err(Error::query(format!(
                "{} orders two columns whose first rows are all NULL, so that their type is unknown; add a CAST",
                quoted(&self.source)
            )));
        }
        // A column without a type takes the other side's.
        let (first, second) = if untyped[1] { (left, right) } else { (right, left) };
        let first = self.bind(first, ColumnType::Text)?;
        let second = self.bind(second, first.hint())?;
        let (left, right) = if untyped[1] { (first, second) } else { (second, first) };
        let mut outcome = self.compare(outcomes, left.clone(), right.clone())?;
        for side in [left, right] {
            outcome = self.if_unordered(side, Term::truth(outcomes[0] && outcomes[2]), outcome)?;
        }
        Ok(outcome)
    }

    fn binary(&mut self, left: &Expr, operator: &Binary, right: &Expr) -> Result<Option<Term>> {
        if let Some(term) = self.special_operator(left, operator, right)? {
            return Ok(Some(term));
        }
        let operation = match operator {
            Binary::Eq => Operation::Compare(EQUAL),
            Binary::NotEq => Operation::Compare([true, false, true]),
            Binary::Lt => Operation::Compare([true, false, false]),
            Binary::Gt => Operation::Compare([false, false, true]),
            Binary::LtEq => Operation::Compare(AT_MOST),
            Binary::GtEq => Operation::Compare(AT_LEAST),
            Binary::And => Operation::And,
            Binary::Or => Operation::Or,
            Binary::Plus => Operation::Add,
            Binary::Minus => Operation::Subtract,
            Binary::Multiply => Operation::Multiply,
            Binary::Divide | Binary::DuckIntegerDivide | Binary::MyIntegerDivide => Operation::Divide,
            Binary::Modulo => Operation::Remainder,
            Binary::BitwiseAnd => Operation::BitAnd,
            Binary::BitwiseOr => Operation::BitOr,
            Binary::PGBitwiseXor => Operation::BitXor,
            Binary::BitwiseXor if self.dialect() == Dialect::Spark => Operation::BitXor,
            Binary::PGBitwiseShiftLeft => Operation::ShiftLeft,
            Binary::PGBitwiseShiftRight => Operation::ShiftRight,
            _ => return Ok(None),
        };
        let is_other_bit_operator = |side: &Expr| matches!(side, Expr::BinaryOp { op, .. } if op != operator && [op, operator].into_iter().all(is_bitwise));
        if is_other_bit_operator(left) || is_other_bit_operator(right) {
            return Err(self.ambiguous("put brackets around one of its bit operators"));
        }

        let term = match operation {
            Operation::Compare(outcomes) => self.comparison(outcomes, left, right),
            Operation::And | Operation::Or => {
                let (left, right) = (self.condition(left)?, self.condition(right)?);
                self.logic(operation, &[&left, &right])
            }
            _ => {
                // Floats that are all whole still have a fraction in their quotient.
                let guesses_whole = self.guesses_whole;
                self.guesses_whole &= *operator != Binary::Divide;
                let [left, right] = [left, right].map(|side| self.bind(side, ColumnType::Integer));
                self.guesses_whole = guesses_whole;
                let (left, right) = (left?, right?);
                // A difference can be far smaller than the last digits of its sides.
                let mut rough = |term: Term| {
                    if term.kind.is_float() && matches!(operator, Binary::Plus | Binary::Minus) {
                        self.before_rounding(term)
                    } else {
                        Ok(term)
                    }
                };
                let (left, right) = (rough(left)?, rough(right)?);
                if *operator == Binary::Divide {
                    self.divide(left, right)
                } else {
                    self.arithmetic(operation, left, right)
                }
            }
        };
        term.map(Some)
    }

    pub fn arithmetic(&mut self, operation: Operation, left: Term, right: Term) -> Result<Term> {
        if let Some(term) = self.time_arithmetic(&operation, &left, &right)? {
            return Ok(term);
        }
        let ((left, left_scale), (right, right_scale)) = (self.numeric(left)?, self.numeric(right)?);
        match (&operation, left_scale + right_scale) {
            _ if left.kind.is_float() || right.kind.is_float() => self.float_arithmetic(operation, left, right),
            (Operation::Add | Operation::Subtract | Operation::Remainder, _) => {
                let (left, right) = self.unify(left, right)?;
                self.step(operation, left.kind, &[&left, &right])
            }
            (Operation::Multiply, scale @ ..=MAX_SCALE) | (_, scale @ 0) => {
                self.step(operation, ColumnType::with_scale(scale), &[&left, &right])
            }
            _ => Err(Error::query(format!(
                "{} has no exact value that engines agree on; divide the totals afterwards",
                quoted(&self.source)
            ))),
        }
    }
}
