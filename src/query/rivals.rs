//! Finding where a server may rightly differ from a seal.
//!
//! Each expression that decides what is sealed is bound again under every rival. Mostly that gives the very same term,
//! and there is nothing to do. Otherwise the plan gets a watch: a condition that is true in a row for which the two
//! differ. The first such row raises its doubt, and the watch then costs nothing more.

use std::sync::Arc;

use sqlparser::ast::{BinaryOperator, Expr};

use crate::column::{Cell, Collation, ColumnType, Slot};
use crate::error::Result;
use crate::query::dialect::Dialect;
use crate::query::dialect::doubt::{Cause, Doubt, Reach};
use crate::query::dialect::rival::{Rival, Variation};
use crate::query::dialect::type_names::Target;
use crate::query::eval::operation::{AT_LEAST, NOT_EQUAL, Operation};
use crate::query::eval::plan::{Operand, Plan, Watch};
use crate::query::functions::Out;
use crate::query::syntax::nodes::{bare, conjuncts, contains};
use crate::query::terms::form::{Form, Usage};
use crate::query::terms::{Binder, Term};

/// A result's float stands for an exact number if it is this close, as a share of it.
const SAME_NUMBER: f64 = 1e-15;

/// A condition for the rows in which some engines may differ.
struct Sign {
    flag: Term,
    doubt: Doubt,
}

/// Whether a sum's value is mere arithmetic, which floats and decimals do alike but for its last digits.
fn is_plain_sum(form: &Form) -> bool {
    let is_more =
        |node: &Expr| matches!(node, Expr::Cast { .. } | Expr::Function(_) | Expr::Floor { .. } | Expr::Ceil { .. });
    form.usage == Usage::Number && !contains(&form.expression, is_more)
}

/// Why an engine's cast may change a total of this scale, if it may.
fn cause_of_cast(target: Target, engine: Dialect, scale: u8) -> Option<Cause> {
    if let Some(range) = target.range_of_totals(engine, scale) {
        return Some(Cause::Cast { least: *range.start(), most: *range.end() });
    }
    // Totals seldom pass 18 characters in a type that is chosen to hold them.
    let is_short = target.length.is_some_and(|length| length < 18);
    if is_short && target.may_cut_total(engine) { Some(Cause::Dialect) } else { None }
}

impl Binder<'_, '_> {
    /// Binds a key of the base.
    pub fn key(&mut self, expression: &Expr) -> Result<Term> {
        self.note_form(expression, Usage::Key, Reach::Groups);
        self.bind_for(Usage::Key, expression)
    }

    /// Binds a condition that chooses the stream's rows.
    pub fn row_condition(&mut self, expression: &Expr) -> Result<Term> {
        let mut pending = vec![expression];
        while let Some(next) = pending.pop() {
            match bare(next) {
                Expr::BinaryOp { left, op: BinaryOperator::And, right } => pending.extend([&**right, &**left]),
                part => self.note_form(part, Usage::Condition, Reach::Rows),
            }
        }
        self.condition(expression)
    }

    /// Notes the casts around an aggregate of this scale. They are the server's affair, unless it may change the total.
    pub fn note_casts_around(&mut self, item: &Expr, aggregate: usize, scale: u8) {
        let mut inner = bare(item);
        let mut doubts: Vec<Doubt> = Vec::new();
        while let Expr::Cast { expr, data_type, .. } = inner {
            for engine in Dialect::ENGINES {
                let target = Target::of(data_type, engine).ok();
                let Some(cause) = target.and_then(|target| cause_of_cast(target, engine, scale)) else { continue };
                match doubts.iter_mut().find(|doubt| doubt.cause == cause) {
                    Some(doubt) if doubt.engines.contains(&engine) => {}
                    Some(doubt) => doubt.engines.push(engine),
                    None => {
                        let reach = Reach::Aggregate(aggregate);
                        doubts.push(Doubt { sql: item.to_string(), reach, cause, engines: vec![engine] });
                    }
                }
            }
            inner = bare(expr);
        }
        self.doubts.extend(doubts);
    }

    /// Notes a sum whose SQL for the server has more digits after the point than some engines keep.
    pub fn note_long_decimals(&mut self, item: &Expr, aggregate: usize) {
        let engines = Dialect::ENGINES.into_iter().filter(|engine| engine.traits().rounds_long_decimals).collect();
        let reach = Reach::Aggregate(aggregate);
        self.doubts.push(Doubt { sql: self.wording.of(item), reach, cause: Cause::Dialect, engines });
    }

    fn bind_for(&mut self, usage: Usage, expression: &Expr) -> Result<Term> {
        match usage {
            Usage::Key => {
                let term = self.bind(expression, ColumnType::Text)?;
                self.as_key(term, self.column_of(expression).is_some())
            }
            Usage::Number => {
                let (number, scale) = self.number(expression)?;
                if scale > 0 && number.sql_type.is_float() && self.variation() == Some(Variation::None) {
                    let reason = "is a float to the server, whose sum is then rounded; CAST it to DOUBLE or DECIMAL";
                    self.doubt_where(&number, reason, |binder| binder.is_present(&number))?;
                }
                Ok(number)
            }
            Usage::Condition => self.condition(expression),
            Usage::Presence => self.is_null(expression),
        }
    }

    /// Gives a finished plan its watches, and returns the doubts that need none. The binder serves nothing after this.
    /// `filled` are the left joins whose missing rows a server may fill with other values than NULL.
    pub fn watch_rivals(&mut self, plan: &mut Plan, lists_rows: bool, filled: &[(usize, Expr)]) -> Result<Vec<Doubt>> {
        let mut standing = std::mem::take(&mut self.doubts);
        if !self.catalog.choices.is_for_seal {
            return Ok(standing);
        }
        self.steps.clone_from(&plan.steps);
        for form in std::mem::take(&mut self.forms) {
            // A copy's columns are judged as they are read, unless an engine is named.
            let is_copied = lists_rows && !self.traits().is_engine && self.column_of(&form.expression).is_some();
            if is_copied && filled.is_empty() {
                continue;
            }
            self.source.clone_from(&form.sql);
            self.parts = 0;
            let own = self.bind_for(form.usage, &form.expression)?;
            let mut signs = self.signs_of_filling(&form, &own, filled)?;
            if !is_copied {
                signs.extend(self.signs_of(&form, &own)?);
            }
            for Sign { flag, doubt } in signs {
                // A joined table's columns are not there yet when the rows are chosen.
                let is_out_of_sight = form.reach == Reach::Rows && self.reads_joined_table(&flag);
                if flag.cell().is_some() || is_out_of_sight {
                    standing.push(doubt);
                } else {
                    let flag = self.slot(&flag);
                    plan.watches.push(Watch { flag, subject: own.operand.clone(), doubt, is_raised: Arc::default() });
                }
            }
        }
        if !plan.watches.is_empty() {
            plan.watched_steps = self.steps.split_off(plan.steps.len());
        }
        Ok(standing)
    }

    fn reads_joined_table(&self, term: &Term) -> bool {
        !self.joined.is_empty() && self.reads_step(term, |step| self.steps[step].operation == Operation::Matches)
    }

    /// Whether a term is computed from one of the steps that are sought, however indirectly.
    fn reads_step(&self, term: &Term, is_sought: impl Fn(usize) -> bool) -> bool {
        let mut is_reached = Vec::new();
        let reads = |slot, is_reached: &[bool]| matches!(slot, Slot::Computed(step) if is_reached[step]);
        for (at, step) in self.steps.iter().enumerate() {
            is_reached.push(is_sought(at) || step.slots().any(|slot| reads(slot, &is_reached)));
        }
        matches!(term.operand, Operand::Slot(slot) if reads(slot, &is_reached))
    }

    /// A sign for each left-joined table that a form reads. It holds for the rows that meet none of the table's.
    fn signs_of_filling(&mut self, form: &Form, own: &Term, filled: &[(usize, Expr)]) -> Result<Vec<Sign>> {
        let fills = |engine: &Dialect| engine.traits().left_join_fills_defaults;
        let mut signs = Vec::new();
        for (table, on) in filled {
            let joined = &self.joined[*table];
            let is_of_the_join = form.reach == Reach::Rows && conjuncts(on).contains(&form.expression);
            if is_of_the_join || !self.reads_step(own, |step| step == joined.matches) {
                continue;
            }
            // Such a row has the match that follows the table's last row.
            let rows = joined.read.values().next().map_or(0, |column| column.rows());
            let operand = Operand::Slot(Slot::Computed(joined.matches));
            let met = Term::new(operand, ColumnType::Integer, format!("the match in {}", joined.alias), rows as f64);
            let flag = self.compare(AT_LEAST, met, Term::integer(rows as i128))?;
            let engines = Dialect::ENGINES.into_iter().filter(fills).collect();
            let doubt = Doubt { sql: self.excerpt(), reach: form.reach, cause: Cause::Filling, engines };
            signs.push(Sign { flag, doubt });
        }
        Ok(signs)
    }

    /// One sign for each way in which the rivals differ, with all the engines that share it.
    fn signs_of(&mut self, form: &Form, own: &Term) -> Result<Vec<Sign>> {
        let choices = self.catalog.choices;
        let mut signs: Vec<Sign> = Vec::new();
        for rival in Rival::all_of(choices.dialect) {
            let is_settled = match rival.variation {
                Variation::LooseCollation => choices.collation == Some(Collation::BYTES),
                Variation::FloatsAndInstants => is_plain_sum(form),
                _ => false,
            };
            if is_settled {
                continue;
            }
            self.catalog.choices.rival = Some(rival);
            let found = self.differences(form, own, rival);
            self.catalog.choices.rival = None;
            self.unsettled.clear();

            for (mut flag, cause) in found? {
                if rival.dialect != choices.dialect && choices.dialect.traits().is_engine {
                    // This counts only if the server turns out to be another engine, so no row pays for it.
                    flag = Term::truth(true);
                }
                let engine = rival.dialect;
                let is_alike = |sign: &&mut Sign| sign.flag.identity == flag.identity;
                if signs
                    .iter_mut()
                    .filter(is_alike)
                    .any(|sign| sign.doubt.engines.contains(&engine) && cause != Cause::Zone)
                {
                    continue;
                }
                match signs.iter_mut().filter(is_alike).find(|sign| sign.doubt.cause == cause) {
                    Some(sign) => sign.doubt.engines.push(engine),
                    None => {
                        let doubt = Doubt { sql: self.excerpt(), reach: form.reach, cause, engines: vec![engine] };
                        signs.push(Sign { flag, doubt });
                    }
                }
            }
        }
        Ok(signs)
    }

    /// The conditions under which the rival in hand has another value, or an unknown one.
    fn differences(&mut self, form: &Form, own: &Term, rival: Rival) -> Result<Vec<(Term, Cause)>> {
        let cause = match rival.variation.explanation() {
            Some(_) if rival.variation == Variation::LooseCollation => Cause::Collation,
            Some(_) if rival.variation == Variation::OtherZone => Cause::Zone,
            Some(words) => Cause::Other(words.into()),
            None => Cause::Dialect,
        };
        self.reasons.clear();
        self.departure = None;
        self.parts = 0;
        let theirs = self.bind_for(form.usage, &form.expression);
        let cause = match self.departure.take() {
            Some(words) if cause == Cause::Dialect => Cause::Other(words.into()),
            _ => cause,
        };
        // What flowseal refuses under a rival may have any value.
        let Ok(theirs) = theirs else { return Ok(vec![(Term::truth(true), cause)]) };

        if cause == Cause::Zone {
            // This counts only if a server turns out to have such a column, so no row pays for it.
            self.catalog.choices.rival = Some(rival.plain());
            let is_same =
                self.bind_for(form.usage, &form.expression).is_ok_and(|plain| plain.identity == theirs.identity);
            return Ok(if is_same { Vec::new() } else { vec![(Term::truth(true), cause)] });
        }

        let mut found = Vec::new();
        if let Some(flag) = self.any_unsettled([&theirs])? {
            let reasons = Cause::Other(self.reasons.join("; or it "));
            found.push((flag, if rival.variation == Variation::None { reasons } else { cause.clone() }));
        }
        if theirs.identity != own.identity || theirs.kind != own.kind {
            let differs = self.without_bounds(|binder| binder.differs(form.usage, own.clone(), theirs));
            found.push((differs.unwrap_or(Term::truth(true)), cause));
        }
        found.retain(|(flag, _)| !matches!(flag.cell(), Some(Cell::Null | Cell::Number(0))));
        Ok(found)
    }

    fn differs(&mut self, usage: Usage, own: Term, theirs: Term) -> Result<Term> {
        let [own, theirs] = [own, theirs].map(Term::plain);
        if usage == Usage::Condition {
            let own = self.choose(&own, Term::truth(true), Term::truth(false))?;
            let theirs = self.choose(&theirs, Term::truth(true), Term::truth(false))?;
            return self.compare(NOT_EQUAL, own, theirs);
        }
        let own_is_null = self.logic(Operation::IsNull, &[&own])?;
        let theirs_is_null = self.logic(Operation::IsNull, &[&theirs])?;
        let only_one_is_null = self.compare(NOT_EQUAL, own_is_null, theirs_is_null)?;
        let are_unequal = match (own.kind, theirs.kind) {
            // A single is written in fewer digits than the double that equals it.
            (ColumnType::Double, ColumnType::Single) if usage == Usage::Key => self.is_present(&own)?,
            (kind, _) if kind.is_float() => {
                // An exact key is read as the seal's type. A double's text may name another single than its value does.
                let kind = if usage == Usage::Key && !theirs.kind.is_float() { kind } else { ColumnType::Double };
                let own = self.as_float(own, kind)?;
                let theirs = self.as_float(theirs, kind)?;
                self.compare(NOT_EQUAL, own, theirs)?
            }
            (_, kind) if kind.is_float() => {
                let own = self.coerce(own, ColumnType::Double)?;
                self.each_row("are apart", ColumnType::Boolean, &[&own, &theirs], |row, _| {
                    let is_near = (row.float(0) - row.float(1)).abs() <= SAME_NUMBER * row.float(0).abs();
                    Out::truth(!is_near)
                })?
            }
            _ => self.compare(NOT_EQUAL, own, theirs)?,
        };
        self.logic(Operation::Or, &[&only_one_is_null, &are_unequal])
    }
}
