//! The order in which trusted tables are joined, and how the rows of each are found.

use std::sync::Arc;

use crate::column::{Batch, Cell, Column, ColumnType, Origin, Reading, Request, Slot};
use crate::error::{Error, Result, quoted};
use crate::query::eval::evaluator::Evaluator;
use crate::query::eval::index::{Alternative, Index};
use crate::query::eval::operation::{AT_LEAST, AT_MOST, EQUAL, Operation, Shared};
use crate::query::eval::plan::{Gate, Operand, Plan, Step};
use crate::query::functions::{WITHIN, network_ends};
use crate::query::terms::{Binder, Term};
use crate::simd::Backend;

/// A set of the stream, which is bit 0, and the tables.
type Sources = u64;

/// Each side of an `OR` has an index of its own, which takes memory. With more sides, every row is tested.
const MOST_ALTERNATIVES: usize = 16;

/// A condition between a table and the rows so far: its slot, its operation, their side, and the table's.
type Link = (Slot, Operation, Slot, Slot);

/// One way to find a table's rows, and the conditions that it settles.
struct Access {
    index: Index,
    keys: Vec<Slot>,
    settled: Vec<Slot>,
}

struct Planner<'p, 'a, 'b> {
    binder: &'p mut Binder<'a, 'b>,
    /// Of each step.
    sources: Vec<Sources>,
    present: Sources,
}

/// The gates for these conditions on all rows, and these left joins.
pub(crate) fn plan_joins(binder: &mut Binder, conditions: &[Term], outer: &[(usize, Term)]) -> Result<Vec<Gate>> {
    let mut slot = |term: &Term| binder.slot(term);
    let (conditions, outer) = (
        Vec::from_iter(conditions.iter().map(&mut slot)),
        Vec::from_iter(outer.iter().map(|(table, on)| (*table, slot(on)))),
    );
    let mut planner = Planner { binder, sources: Vec::new(), present: 1 };
    for (index, step) in planner.binder.steps.iter().enumerate() {
        let own = planner.binder.joined.iter().position(|joined| joined.matches == index).map_or(0, |table| 2 << table);
        let all = step.slots().fold(own, |all, slot| all | planner.sources_of(slot));
        planner.sources.push(all);
    }
    let (mut pending, mut gates) =
        (Vec::from_iter(conditions.into_iter().flat_map(|slot| planner.conjuncts(slot))), Vec::new());
    let mut left = Vec::from_iter(0..planner.binder.joined.len());
    // A table that is filtered thins the rows out for the others.
    left.sort_by_key(|&table| !pending.iter().any(|&slot| planner.sources_of(slot) == 2 << table));
    loop {
        let due = Vec::from_iter(pending.extract_if(.., |slot| planner.sources_of(*slot) & !planner.present == 0));
        gates.extend(planner.all_of(&due)?.map(Gate::Filter));
        let on = |table| outer.iter().find(|outer| outer.0 == table).map(|outer| outer.1);
        let mut best = None::<(usize, Access)>;
        for &table in left.iter().filter(|&&table| on(table).is_none()) {
            if best.as_ref().is_none_or(|best| best.1.index.fan_out() > 1.0)
                && let Some(access) = planner.access(table, &pending)?
                && best.as_ref().is_none_or(|best| access.index.fan_out() < best.1.index.fan_out())
            {
                best = Some((table, access));
            }
        }
        let is_ready = |table: &&usize| {
            on(**table).is_some_and(|on| planner.sources_of(on) & !planner.present & !(2 << **table) == 0)
        };
        let next = best
            .as_ref()
            .map(|best| &best.0)
            .or(left.iter().find(is_ready))
            .or(left.iter().find(|&&table| on(table).is_none()));
        let Some(&table) = next else { return Ok(gates) };
        let (mut own, rows, matches) =
            (on(table).map(|on| planner.conjuncts(on)), planner.rows(table)?, planner.binder.joined[table].matches);
        let access = match (best, &own) {
            (Some((_, access)), _) => Some(access),
            (_, Some(own)) => planner.access(table, own)?,
            _ => None,
        };
        let Access { index, keys, settled } = access.unwrap_or_else(|| Access {
            index: Index::of_keys(Vec::new(), rows),
            keys: Vec::new(),
            settled: Vec::new(),
        });
        gates.push(Gate::Join { index: Shared(Arc::new(index)), keys, matches, keeps_all: own.is_some() });
        own.as_mut().unwrap_or(&mut pending).retain(|slot| !settled.contains(slot));
        gates.extend(planner.all_of(&own.unwrap_or_default())?.map(|condition| Gate::Refine {
            condition,
            matches,
            unmet: rows as u32,
        }));
        planner.present |= 2 << table;
        left.retain(|&other| other != table);
    }
}

impl Planner<'_, '_, '_> {
    fn sources_of(&self, slot: Slot) -> Sources {
        if let Slot::Computed(step) = slot { self.sources[step] } else { 1 }
    }

    /// Its operation, if the first two operands are columns.
    fn binary(&self, slot: Slot) -> Option<(&Operation, Slot, Slot)> {
        let Slot::Computed(step) = slot else { return None };
        let Step { operation, operands: [Operand::Slot(a), Operand::Slot(b), _], .. } = &self.binder.steps[step] else {
            return None;
        };
        Some((operation, *a, *b))
    }

    /// Conditions that together mean the same. What both sides of an `OR` need is one of them.
    fn conjuncts(&self, slot: Slot) -> Vec<Slot> {
        match self.binary(slot) {
            Some((Operation::And, a, b)) => [self.conjuncts(a), self.conjuncts(b)].concat(),
            Some((Operation::Or, a, b)) => {
                let others = self.conjuncts(b);
                self.conjuncts(a).into_iter().filter(|own| others.contains(own)).chain([slot]).collect()
            }
            _ => vec![slot],
        }
    }

    /// Conditions of which any one is enough.
    fn disjuncts(&self, slot: Slot) -> Vec<Slot> {
        let mut pending = vec![slot];
        let mut sides = Vec::new();
        while let Some(slot) = pending.pop() {
            match self.binary(slot) {
                Some((Operation::Or, a, b)) => pending.extend([b, a]),
                _ => sides.push(slot),
            }
        }
        sides
    }

    fn all_of(&mut self, conditions: &[Slot]) -> Result<Option<Slot>> {
        let mut terms = conditions
            .iter()
            .map(|&slot| Term::new(Operand::Slot(slot), ColumnType::Boolean, format!("{slot:?}"), 1.0));
        let Some(first) = terms.next() else { return Ok(None) };
        let all = terms.try_fold(first, |all, next| self.binder.logic(Operation::And, &[&all, &next]))?;
        Ok(Some(self.binder.slot(&all)))
    }

    fn rows(&mut self, table: usize) -> Result<usize> {
        let joined = &mut self.binder.joined[table];
        if let (true, Some(first)) = (joined.read.is_empty(), joined.table.fields()?.first()) {
            joined.read.insert(
                String::new(),
                joined.table.column(&Request::new(vec![first.name.clone()], ColumnType::Text, Reading::Rounded))?,
            );
        }
        Ok(joined.read.values().next().map_or(0, |column| column.rows()))
    }

    /// The values of expressions that need only this table, in each of its rows.
    fn evaluate(&mut self, table: usize, slots: Vec<Slot>) -> Result<Vec<Column>> {
        let (index, joined) =
            (Shared(Arc::new(Index::of_keys(Vec::new(), self.rows(table)?))), &self.binder.joined[table]);
        let every_row = Gate::Join { index, keys: Vec::new(), matches: joined.matches, keeps_all: false };
        let plan = Plan { steps: self.binder.steps.clone(), keys: slots, gates: vec![every_row], ..Plan::default() };
        let (mut evaluator, one_row) = (Evaluator::new(&plan, Backend::Scalar), Batch { len: 1, ..Batch::new([]) });
        Ok(evaluator
            .run(one_row.view(&[], Origin { file: joined.table.name(), ..Origin::default() }))?
            .key_columns()
            .cloned()
            .collect())
    }

    fn access(&mut self, table: usize, conditions: &[Slot]) -> Result<Option<Access>> {
        if let Some(access) = self.access_by_links(table, &self.links(table, conditions))? {
            return Ok(Some(access));
        }
        for &condition in conditions {
            if let Some(access) = self.access_by_alternatives(table, condition)? {
                return Ok(Some(access));
            }
        }
        Ok(None)
    }

    /// For an `OR` whose every side can use an index.
    fn access_by_alternatives(&mut self, table: usize, condition: Slot) -> Result<Option<Access>> {
        let sides = Vec::from_iter(self.disjuncts(condition).into_iter().map(|side| self.conjuncts(side)));
        let links = Vec::from_iter(sides.iter().map(|side| self.links(table, side)));
        // Any other condition may be there to keep a key from being computed where that would fail.
        let has_only_links = sides.iter().zip(&links).all(|(side, links)| side.len() == links.len());
        if !(2..=MOST_ALTERNATIVES).contains(&sides.len()) || !has_only_links {
            return Ok(None);
        }
        let mut alternatives = Vec::new();
        let mut keys = Vec::new();
        let mut settled = vec![condition];
        for links in &links {
            let Some(access) = self.access_by_links(table, links)? else { return Ok(None) };
            if access.settled.len() < links.len() {
                settled.clear();
            }
            alternatives.push(Alternative { index: access.index, keys: access.keys.len() });
            keys.extend(access.keys);
        }
        Ok(Some(Access { index: Index::of_any(alternatives, self.rows(table)?), keys, settled }))
    }

    fn links(&self, table: usize, conditions: &[Slot]) -> Vec<Link> {
        let link = |&slot: &Slot| {
            let (operation, a, b) = self.binary(slot)?;
            let is_link =
                |known, own| self.sources_of(own) == 2 << table && self.sources_of(known) & !self.present == 0;
            match operation {
                _ if is_link(a, b) && matches!(operation, Operation::Compare(_)) => {
                    Some((slot, operation.clone(), a, b))
                }
                &Operation::Compare([less, equal, greater]) if is_link(b, a) => {
                    Some((slot, Operation::Compare([greater, equal, less]), b, a))
                }
                Operation::Call(call) if is_link(b, a) && WITHIN.contains(&&call.0.name[..]) => {
                    Some((slot, operation.clone(), b, a))
                }
                _ => None,
            }
        };
        conditions.iter().filter_map(link).collect()
    }

    fn access_by_links(&mut self, table: usize, links: &[Link]) -> Result<Option<Access>> {
        let with = |outcomes| links.iter().filter(move |link| link.1 == Operation::Compare(outcomes));
        if with(EQUAL).next().is_some() {
            let index =
                Index::of_keys(self.evaluate(table, with(EQUAL).map(|link| link.3).collect())?, self.rows(table)?);
            return Ok(Some(Access {
                index,
                keys: with(EQUAL).map(|link| link.2).collect(),
                settled: with(EQUAL).map(|link| link.0).collect(),
            }));
        }
        if let Some((slot, Operation::Call(call), address, network)) =
            links.iter().find(|link| matches!(link.1, Operation::Call(_)))
        {
            let (texts, mut ends) =
                (self.evaluate(table, vec![*network])?.remove(0), Batch::new([ColumnType::Address; 2]));
            for row in 0..texts.len() {
                let refusal = |_| {
                    Error::input(format!(
                        "{} row {}: {} is not a network; write one such as 10.0.0.0/8",
                        self.binder.joined[table].table.name(),
                        row + 1,
                        quoted(texts.text(row))
                    ))
                };
                let own = if texts.is_null(row) {
                    None
                } else {
                    network_ends(texts.text(row), call.0.name == WITHIN[1]).map_err(refusal)?
                };
                ends.push(&own.map_or([Cell::Null, Cell::Null], |own| own.map(Cell::Address)));
            }
            return Ok(Index::of_ranges(&ends.columns[0], &ends.columns[1], true).map(|index| Access {
                index,
                keys: vec![*address],
                settled: vec![*slot],
            }));
        }
        let Some((low, high)) = with(AT_LEAST).find_map(|low| Some((low, with(AT_MOST).find(|high| high.2 == low.2)?)))
        else {
            return Ok(None);
        };
        let ends = self.evaluate(table, vec![low.3, high.3])?;
        let index = (ends[0].kind() != ColumnType::Text).then(|| Index::of_ranges(&ends[0], &ends[1], false)).flatten();
        Ok(index.map(|index| Access { index, keys: vec![low.2], settled: vec![low.0, high.0] }))
    }
}
