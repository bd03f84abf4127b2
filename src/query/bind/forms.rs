//! Functions that SQL writes with words or operators of their own, such as `EXTRACT(… FROM …)` and `||`.

use sqlparser::ast::{self, BinaryOperator as Binary, CeilFloorKind, DateTimeField, Expr, TrimWhereField};

use crate::column::ColumnType;
use crate::error::{Error, Result, quoted};
use crate::query::syntax::nodes::bare;
use crate::query::terms::{Binder, Term};

impl Binder<'_, '_> {
    /// Gives `None` if the expression is no such form.
    pub(super) fn special_form(&mut self, expression: &Expr, hint: ColumnType) -> Result<Option<Term>> {
        match expression {
            // ClickHouse's function of a text and a pattern has the same name.
            Expr::Extract { field, syntax: ast::ExtractSyntax::Comma, expr }
                if matches!(**expr, Expr::Value(_)) && self.catalog.has(&field.to_string()) =>
            {
                let column = Expr::Identifier(field.to_string().as_str().into());
                self.call("extract", &[&column, expr], hint)
            }
            Expr::Extract { field: ast::DateTimeField::Week(None), syntax: _, expr }
                if self.traits().extracts_weeks_from_sunday =>
            {
                self.extract("week_from_sunday", expr).map(Some)
            }
            Expr::Extract { field, syntax: _, expr } => {
                self.extract(field.to_string().trim_matches('\''), expr).map(Some)
            }
            Expr::AtTimeZone { timestamp, time_zone } => self.at_time_zone(timestamp, time_zone).map(Some),
            Expr::Floor { expr, field } => self.rounding_form("floor", expr, field, hint),
            Expr::Ceil { expr, field } => self.rounding_form("ceil", expr, field, hint),
            Expr::Position { expr, r#in } => self.call("strpos", &[r#in, expr], hint),
            Expr::Substring { expr, substring_from, substring_for, special: _, shorthand: _ } => {
                let one = Expr::value(ast::Value::Number("1".into(), false));
                let mut arguments = vec![&**expr, substring_from.as_deref().unwrap_or(&one)];
                arguments.extend(substring_for.as_deref());
                self.call("substring", &arguments, hint)
            }
            Expr::Trim { trim_where, trim_what, expr, trim_characters } => {
                let name = match trim_where {
                    Some(TrimWhereField::Leading) => "ltrim",
                    Some(TrimWhereField::Trailing) => "rtrim",
                    _ => "btrim",
                };
                let mut arguments = vec![&**expr];
                arguments.extend(trim_what.as_deref());
                if let Some(after_comma) = trim_characters {
                    arguments.extend(after_comma);
                    if self.traits().trim_takes_characters_first {
                        arguments.reverse();
                    }
                }
                self.trim(name, &arguments)
            }
            Expr::RLike { negated, expr, pattern, regexp: _ } => {
                let is_found = self.matches(expr, pattern, "", false)?;
                self.negate_if(*negated, is_found).map(Some)
            }
            Expr::CompoundFieldAccess { root, access_chain } => match (bare(root), &access_chain[..]) {
                (Expr::Function(call), [ast::AccessExpr::Subscript(ast::Subscript::Index { index })]) => {
                    self.element_of_split(call, index, self.traits().lists_start_at_zero)
                }
                _ => Ok(None),
            },
            _ => Ok(None),
        }
    }

    fn rounding_form(
        &mut self,
        name: &str,
        number: &Expr,
        to: &CeilFloorKind,
        hint: ColumnType,
    ) -> Result<Option<Term>> {
        match to {
            CeilFloorKind::DateTimeField(DateTimeField::NoDateTime) => self.call(name, &[number], hint),
            CeilFloorKind::Scale(digits) => self.call(name, &[number, &Expr::Value(digits.clone())], hint),
            CeilFloorKind::DateTimeField(_) => Ok(None),
        }
    }

    /// The operators of text, networks and intervals. Gives `None` for any other use of an operator.
    pub(super) fn special_operator(&mut self, left: &Expr, operator: &Binary, right: &Expr) -> Result<Option<Term>> {
        let spelling = operator.to_string();
        let term = match &spelling[..] {
            // A query without a dialect that joins texts so is not meant for a server that takes it for OR.
            "||" if self.traits().bars_are_or && !self.is_foreign() => {
                let source = quoted(&self.source);
                return Err(Error::query(format!(
                    "in {source}, MySQL's settings decide what || means; write concat or OR"
                )));
            }
            "||" => self.concatenate(&[left, right], false)?,
            "REGEXP" => self.matches(left, right, "", false)?,
            "~" | "~*" | "!~" | "!~*" => {
                self.caution_without_dialect("`~` finds its pattern anywhere in the text");
                let flags = if spelling.ends_with('*') { "i" } else { "" };
                let is_found = self.matches(left, right, flags, false)?;
                self.negate_if(spelling.starts_with('!'), is_found)?
            }
            "<=>" => {
                let in_words = Expr::IsNotDistinctFrom(Box::new(left.clone()), Box::new(right.clone()));
                self.bind(&in_words, ColumnType::Boolean)?
            }
            "<<=" => self.within(left, right, false)?,
            ">>=" => self.within(right, left, false)?,
            "<<" if self.is_containment(left, right) => self.within(left, right, true)?,
            ">>" if self.is_containment(right, left) => self.within(right, left, true)?,
            "+" => match self.shifted(left, right, 1)? {
                Some(later) => later,
                None => return self.shifted(right, left, 1),
            },
            "-" => return self.shifted(left, right, -1),
            _ => return Ok(None),
        };
        Ok(Some(term))
    }
}
