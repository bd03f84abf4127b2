//! From the query's expressions to formulas.

use sqlparser::ast::{self, Expr};

use crate::error::{Error, Result, quoted};
use crate::query::shape::formula::{Formula, Operator};
use crate::query::syntax::nodes::{bare, rewrite};

/// `operand_for` is shown the parts of the expression from the top down, and gives the formula for each that has one.
/// What lies around those parts stays as it is written.
pub(crate) fn formula_of(
    expression: &Expr,
    mut operand_for: impl FnMut(&Expr) -> Result<Option<Formula>>,
) -> Result<Formula> {
    let mut operands = Vec::new();
    let written = rewrite(bare(expression), |node| {
        if is_placeholder(node) {
            return Err(Error::query(format!("{} is a parameter; write its value", quoted(node.to_string()))));
        }
        let Some(operand) = operand_for(node)? else { return Ok(None) };
        operands.push(operand);
        Ok(Some(Expr::value(ast::Value::Placeholder(format!("${}", operands.len())))))
    })?;
    if is_placeholder(&written) {
        return Ok(operands.remove(0));
    }
    Ok(Formula::Apply(Operator::Written(written.to_string()), operands))
}

fn is_placeholder(node: &Expr) -> bool {
    matches!(node, Expr::Value(literal) if matches!(literal.value, ast::Value::Placeholder(_)))
}

/// The sums from which a variance follows.
pub(super) struct Moments {
    pub count: Formula,
    pub sum: Formula,
    pub squares: Formula,
}

impl Moments {
    pub fn comoment(self) -> Formula {
        Operator::Comoment.of([self.count, self.sum.clone(), self.sum, self.squares])
    }

    /// The variance, or with `is_root` the deviation.
    pub fn spread(self, is_sample: bool, is_root: bool) -> Formula {
        let count = self.count.clone();
        let variance = Operator::Variance { is_sample }.of([self.comoment(), count]);
        if is_root { Operator::Root.of([variance]) } else { variance }
    }
}
