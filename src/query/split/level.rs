//! Splitting one level of a query into sums by key, and a projection that computes the rest from them.

use std::collections::BTreeSet;

use sqlparser::ast::Expr;

use super::formulas::formula_of;
use super::needs::{ChosenBy, KeyFold, Needs};
use super::outline::{Outline, has_column};
use super::rows::{Rows, is_unit};
use crate::error::{Error, Result, quoted};
use crate::query::shape::derivation::{Aggregation, Fold, Folded, Projection, Sorted};
use crate::query::shape::formula::{Formula, Input, Operator};
use crate::query::syntax::aggregates::{Asked, has_aggregate, is_aggregate};
use crate::query::syntax::nodes::{arguments, name_of, parts_of};
use crate::query::terms::catalog::Choices;

pub(crate) struct Level<'r> {
    pub needs: Needs<'r>,
    /// How many of the keys are those of `GROUP BY`, which come first.
    pub grouped: usize,
    pub sets: Vec<Vec<usize>>,
    /// It reads the level's keys, sums and folds. The caller gives it the input that has them.
    pub projection: Projection,
}

/// What the level groups by. One without aggregates groups by all that it selects, and by what chooses its rows.
fn groupings(outline: &Outline) -> Vec<Vec<&Expr>> {
    if !outline.sets.is_empty() {
        return outline.sets.iter().map(|set| set.iter().collect()).collect();
    }
    let mut keys = Vec::from_iter(outline.items.iter().map(|item| &item.expression));
    if !outline.is_distinct && outline.limit.is_some() {
        keys.extend(outline.order.iter().map(|(key, _)| key));
    }
    vec![keys]
}

impl<'r> Level<'r> {
    pub fn of(outline: &Outline, rows: &'r mut dyn Rows, choices: Choices<'r>) -> Result<Self> {
        let mut needs = Needs::new(rows, choices);
        let mut sets = Vec::new();
        for set in groupings(outline) {
            let keys = set.into_iter().filter(|key| has_column(key)).map(|key| needs.key(key));
            sets.push(Vec::from_iter(keys.collect::<Result<BTreeSet<_>>>()?));
        }
        let mut level = Self { grouped: needs.keys.len(), needs, sets, projection: Projection::default() };

        for item in &outline.items {
            let output = level.formula(&item.expression)?;
            level.projection.outputs.push(output);
        }
        level.projection.filter = level.filter(outline)?;
        level.add_order(outline)?;
        if outline.sets.is_empty() && !outline.is_distinct {
            level.projection.repeats = Some(Input::ROWS.into());
        }
        level.projection.limit = outline.limit;
        Ok(level)
    }

    /// Whether sums by all of its keys must be added up again to give its groups.
    pub fn regroups(&self) -> bool {
        self.sets.len() > 1 || !self.needs.folds.is_empty()
    }

    /// The node that gives the level's groups, from rows that have these `keys` and add these `sums`. It has no input
    /// and no filter yet. `has_unique_values` says that no two rows of a group agree in the first further key.
    pub fn aggregation(&self, keys: &[Formula], sums: Vec<Formula>, has_unique_values: bool) -> Aggregation {
        let folded = |&KeyFold { fold, key, by }: &KeyFold| {
            let value = keys[key].clone();
            let by = by.map(|ChosenBy { key, skips_nulls }| {
                let by = key.map_or(Formula::Integer(1), |key| keys[key].clone());
                if skips_nulls { Operator::OnlyIf.of([by, Operator::IsPresent.of([value.clone()])]) } else { by }
            });
            match fold {
                None => Folded { fold: Fold::Sum, value: Operator::WeightIfPresent.of([value, sums[0].clone()]), by },
                // Counting values that cannot repeat needs no memory.
                Some(Fold::CountDistinct) if has_unique_values && key == self.grouped => {
                    Folded { fold: Fold::Sum, value: Operator::CountsAsDistinct.of([value]), by }
                }
                Some(fold) => Folded { fold, value, by },
            }
        };
        let folds = self.needs.folds.iter().map(folded).collect();
        let keys = keys[..self.grouped].to_vec();
        Aggregation { keys, sets: self.sets.clone(), sums, folds, ..Aggregation::default() }
    }

    fn filter(&mut self, outline: &Outline) -> Result<Option<Formula>> {
        let having = outline.having.as_ref().map(|having| self.formula(having)).transpose()?;
        // Keys that are all constant give no row for no rows, though no keys give one.
        let has_only_constant_keys = self.grouped == 0 && outline.sets.iter().all(|set| !set.is_empty());
        if !has_only_constant_keys {
            return Ok(having);
        }
        let mut operands = vec![Input::ROWS.into()];
        operands.extend(having);
        Ok(Some(Formula::Apply(Operator::HasRows, operands)))
    }

    /// An order alone is not worth a larger base, so without a limit it ends at the first key that needs one.
    fn add_order(&mut self, outline: &Outline) -> Result<()> {
        for (expression, direction) in &outline.order {
            let before = self.needs.size();
            let value = self.formula(expression);
            if outline.limit.is_none() && (value.is_err() || self.needs.size() != before) {
                self.needs.shrink_to(before);
                break;
            }
            self.projection.order.push(Sorted { value: value?, direction: *direction });
        }
        Ok(())
    }

    fn group_key(&self, expression: &Expr) -> Result<Option<usize>> {
        Ok(self.needs.known_key(expression)?.filter(|&key| key < self.grouped))
    }

    /// The expression as a formula over the keys, sums and folds.
    fn formula(&mut self, expression: &Expr) -> Result<Formula> {
        formula_of(expression, |node| match node {
            Expr::Function(call) if is_aggregate(call) => {
                let asked = Asked::of(call, self.needs.choices.dialect)?;
                self.needs.aggregate(node, asked).map(Some)
            }
            Expr::Function(call) if matches!(&name_of(call)[..], "grouping" | "grouping_id") => {
                self.grouping(node, &arguments(call)?).map(Some)
            }
            _ if has_aggregate(node) => Ok(None),
            _ if let Some(key) = self.group_key(node)? => Ok(Some(Input::Key(key).into())),
            _ if parts_of(node).is_some() && !is_unit(node) => Err(Error::query(format!(
                "{} is selected but not grouped by; add it to GROUP BY",
                quoted(node.to_string())
            ))),
            _ => Ok(None),
        })
    }

    /// SQL's `GROUPING`, which has a bit for each of its keys, set where the row's grouping leaves that key out.
    fn grouping(&self, call: &Expr, keys: &[&Expr]) -> Result<Formula> {
        let call = quoted(call.to_string());
        if keys.is_empty() {
            return Err(Error::query(format!("{call} needs its columns; name those of GROUP BY")));
        }
        let mut sets_without = Vec::new();
        for key in keys {
            let Some(key) = self.group_key(key)? else {
                return Err(Error::query(format!("{call} names something that is not grouped by")));
            };
            sets_without.push(Vec::from_iter((0..self.sets.len()).filter(|&set| !self.sets[set].contains(&key))));
        }
        if self.sets.len() == 1 {
            return Ok(Formula::Integer(0));
        }
        Ok(Operator::Grouping(sets_without).of([Input::Set.into()]))
    }
}
