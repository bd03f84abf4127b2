//! Finding the query's own words for an expression whose operands have become `$1`, `$2` and so on.

use sqlparser::ast::{BinaryOperator, Expr};

use super::nodes::{bare, placeholder_position, rewrite};
use super::parsing::parse_query;
use super::walk::{Step, walk};
use crate::error::Result;

/// Whether an expression is the template, with anything in the place of each operand.
fn fits(expression: &Expr, template: &Expr) -> Result<bool> {
    // Both trees are walked in the same order, so the nodes of one that fits line up with the template's.
    let mut operands = Vec::new();
    rewrite(template, |node| {
        operands.push(placeholder_position(node).map(|_| node.clone()));
        Ok(None)
    })?;
    let mut operands = operands.into_iter();
    Ok(rewrite(expression, |_| Ok(operands.next().flatten()))? == *template)
}

/// Whether each of a node's operands may have become a template of its own.
fn has_whole_operands(node: &Expr) -> bool {
    matches!(
        node,
        Expr::Function(_) | Expr::Subquery(_) | Expr::Exists { .. } | Expr::BinaryOp { op: BinaryOperator::And, .. }
    )
}

/// The expression of a query that fits the template, if just one does.
pub(crate) fn origin_of(template: &Expr, sql: &str) -> Option<String> {
    let mut found = Vec::new();
    // For each node that has been entered, whether its operands are tried.
    let mut entered = Vec::new();
    let searched = walk(&mut parse_query(sql).ok()?, &mut |step| {
        match step {
            Step::IntoExpression(node) => {
                let own = bare(node);
                let is_tried = entered.last().is_none_or(|&is_tried| is_tried);
                let is_conjunction = matches!(own, Expr::BinaryOp { op: BinaryOperator::And, .. });
                if is_tried && !is_conjunction && fits(own, template)? {
                    found.push(own.to_string());
                }
                entered.push(has_whole_operands(node));
            }
            Step::OutOfExpression(_) => drop(entered.pop()),
            _ => {}
        }
        Ok(())
    });
    searched.ok()?;
    found.dedup();
    if found.len() == 1 { found.pop() } else { None }
}

#[test]
fn an_expression_is_named_only_if_no_other_fits() {
    let origin = |template, sql| origin_of(&super::parsing::parse_expression(template).unwrap(), sql);
    let sql = "WITH a AS (SELECT (ts - lag(ts) OVER ()) AS gap, 2 * (x - y), x + y FROM t) SELECT SUM(x + z) FROM a";
    assert_eq!(origin("$1 - $2", sql).unwrap(), "ts - lag(ts) OVER ()");
    assert_eq!(origin("2 * ($1 - $2)", sql).unwrap(), "2 * (x - y)");
    assert_eq!(origin("3 * $1", sql), None);
    assert_eq!(origin("$1 + $2", sql), None);
}
