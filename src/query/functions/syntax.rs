//! Functions that SQL writes with words or operators of their own.

use sqlparser::ast::{self, BinaryOperator as Binary, CeilFloorKind, DateTimeField, Expr, TrimWhereField};

use crate::column::ColumnType;
use crate::error::Result;
use crate::query::dialect::Dialect;
use crate::query::syntax::nodes::bare;
use crate::query::terms::{Binder, Term};

impl Binder<'_, '_> {
    pub(crate) fn special_form(&mut self, expression: &Expr, hint: ColumnType) -> Result<Option<Term>> {
        let one = Expr::value(ast::Value::Number("1".into(), false));
        match expression {
            // ClickHouse's function of a text and a pattern has the same name.
            Expr::Extract { field, syntax: ast::ExtractSyntax::Comma, expr }
                if matches!(**expr, Expr::Value(_)) && self.catalog.has(&field.to_string()) =>
            {
                self.call("extract", &[&Expr::Identifier(field.to_string().as_str().into()), expr], hint)
            }
            Expr::Extract { field, syntax: _, expr } => {
                self.extract(field.to_string().trim_matches('\''), expr).map(Some)
            }
            Expr::AtTimeZone { timestamp, time_zone } => self.at_time_zone(timestamp, time_zone).map(Some),
            Expr::Floor { expr, field } | Expr::Ceil { expr, field } => {
                let name = if let Expr::Floor { .. } = expression { "floor" } else { "ceil" };
                match field {
                    CeilFloorKind::DateTimeField(DateTimeField::NoDateTime) => self.call(name, &[expr], hint),
                    CeilFloorKind::Scale(digits) => self.call(name, &[expr, &Expr::Value(digits.clone())], hint),
                    CeilFloorKind::DateTimeField(_) => Ok(None),
                }
            }
            Expr::Position { expr, r#in } => self.call("strpos", &[r#in, expr], hint),
            Expr::Substring { expr, substring_from, substring_for, special: _, shorthand: _ } => {
                let given = [Some(&**expr), substring_from.as_deref().or(Some(&one)), substring_for.as_deref()];
                self.call("substring", &Vec::from_iter(given.into_iter().flatten()), hint)
            }
            Expr::Trim { trim_where, trim_what, expr, trim_characters } => {
                let name = match trim_where {
                    Some(TrimWhereField::Leading) => "ltrim",
                    Some(TrimWhereField::Trailing) => "rtrim",
                    _ => "btrim",
                };
                let characters = trim_what.as_deref().into_iter().chain(trim_characters.iter().flatten());
                let mut given = Vec::from_iter([&**expr].into_iter().chain(characters));
                if trim_characters.is_some() && self.dialect() == Dialect::Spark {
                    given.reverse();
                }
                self.trim(name, &given)
            }
            Expr::RLike { negated, expr, pattern, regexp: _ } => {
                self.matches(expr, pattern, "", false).and_then(|term| self.negate_if(*negated, term)).map(Some)
            }
            Expr::CompoundFieldAccess { root, access_chain } => match (bare(root), &access_chain[..]) {
                (Expr::Function(call), [ast::AccessExpr::Subscript(ast::Subscript::Index { index })]) => {
                    self.element_of_split(call, index, self.dialect() == Dialect::Spark)
                }
                _ => Ok(None),
            },
            _ => Ok(None),
        }
    }

    pub(crate) fn special_operator(&mut self, left: &Expr, operator: &Binary, right: &Expr) -> Result<Option<Term>> {
        match &operator.to_string()[..] {
            "||" => self.concatenate(&[left, right], false).map(Some),
            "~" | "~*" | "!~" | "!~*" | "REGEXP" => {
                let spelling = operator.to_string();
                if spelling != "REGEXP" {
                    self.caution_without_dialect("`~` finds its pattern anywhere in the text");
                }
                let term = self.matches(left, right, if spelling.ends_with('*') { "i" } else { "" }, false)?;
                self.negate_if(spelling.starts_with('!'), term).map(Some)
            }
            "<=>" => self
                .bind(&Expr::IsNotDistinctFrom(Box::new(left.clone()), Box::new(right.clone())), ColumnType::Boolean)
                .map(Some),
            "<<=" => self.within(left, right, false).map(Some),
            ">>=" => self.within(right, left, false).map(Some),
            "<<" if self.is_containment(left, right) => self.within(left, right, true).map(Some),
            ">>" if self.is_containment(right, left) => self.within(right, left, true).map(Some),
            "+" => self.shifted(left, right, 1)?.map_or_else(|| self.shifted(right, left, 1), |term| Ok(Some(term))),
            "-" => self.shifted(left, right, -1),
            _ => Ok(None),
        }
    }
}
