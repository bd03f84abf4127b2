//! One worker's means of running a plan: each filter or join first, and all else only on the rows that pass it.
//!
//! A plan is turned once into a list of tasks, each of which fills one register. A step is scheduled when a gate or an
//! output first needs it. A register that is needed after a later gate is narrowed through that gate, and not computed
//! again. A filter with both cheap and costly conditions is two gates, of which the first is a screen: it drops the
//! rows that fail a cheap condition, if those are many.
//!
//! All columns are kept from batch to batch, so that running allocates next to nothing.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::argument::{Argument, constant};
use super::coded::Memo;
use super::conjuncts::Conjuncts;
use super::filter::{Picks, first_failure};
use super::grouping::Grouping;
use super::index::{Pairs, Probe};
use super::kernels::unnest;
use super::operation::Operation;
use super::plan::{Gate, Operand, Plan, Step, Watch};
use crate::column::{BLOCK, Column, ColumnType, LOW, Rows, Selection, Slot, Tuples};
use crate::error::{Error, Result};
use crate::query::dialect::doubt::Reach;
use crate::simd::Backend;

/// A column of the batch in hand. Register r owns the columns 2r, for its values, and 2r + 1, for them flattened.
#[derive(Clone)]
struct Register {
    slot: Slot,
    is_constant: bool,
    is_flattened: bool,
    /// The register whose codes it has.
    origin: usize,
}

#[derive(Clone)]
struct Task {
    /// The register that it fills.
    register: usize,
    work: Work,
}

#[derive(Clone)]
enum Work {
    Compute {
        step: Step,
        operands: [usize; 3],
        memo: Memo,
    },
    /// Takes the rows of the register `whole` through the gate of this number.
    Narrow {
        whole: usize,
        gate: usize,
    },
    Pass(Passage),
    /// Does the tasks that fill its register with a watch's flag, until some row has raised that.
    Watch {
        tasks: Vec<Task>,
        is_raised: Arc<AtomicBool>,
    },
}

/// A gate in its place among the tasks.
#[derive(Clone)]
struct Passage {
    gate: Gate,
    /// How many gates come before it.
    number: usize,
    /// The registers that it reads.
    read: Vec<usize>,
    /// Whether it is a filter that need not drop any row, since the next has its conditions too.
    is_screen: bool,
}

#[derive(Clone, Default)]
struct Outputs {
    keys: Vec<Slot>,
    weights: Vec<Option<Slot>>,
}

/// The latest register that holds a slot's values.
#[derive(Clone)]
struct Latest {
    register: usize,
    /// How many gates its rows have passed.
    passed: usize,
}

type Known = HashMap<Slot, Latest>;

/// An error, and the position of its row among the rows in hand.
type Failure = (u32, Error);

#[derive(Clone)]
pub(crate) struct Evaluator {
    backend: Backend,
    registers: Vec<Register>,
    columns: Vec<Column>,
    tasks: Vec<Task>,
    /// The registers of the keys and of the weights.
    keys: Vec<usize>,
    weights: Vec<Option<usize>>,
    /// The rows that have passed each gate.
    picks: Vec<Picks>,
    /// The gates that this batch has passed.
    passed: usize,
    /// After two gates or more, the first holds the input's row for each row in hand. The second is room to work in.
    composed: [Vec<u32>; 2],
    probe: Probe,
    /// How many rows are in hand.
    len: usize,
    slots: Outputs,
    among: Vec<u32>,
    selection: Selection,
    grouping: Grouping,
}

fn view<'a>(columns: &'a [Column], rows: &Rows<'a>, slot: Slot) -> &'a Column {
    match slot {
        Slot::Input(request) => rows.column(request),
        Slot::Computed(index) => &columns[index],
    }
}

fn tuples<'a>(
    len: usize,
    rows: Rows<'a>,
    computed: &'a [Column],
    Outputs { keys, weights }: &'a Outputs,
) -> Tuples<'a> {
    Tuples { len, input: Some(rows), computed, keys, weights }
}

impl Evaluator {
    pub fn new(plan: &Plan, backend: Backend) -> Self {
        let mut new = Self {
            backend,
            registers: Vec::new(),
            columns: Vec::new(),
            tasks: Vec::new(),
            keys: Vec::new(),
            weights: Vec::new(),
            picks: Vec::new(),
            passed: 0,
            composed: Default::default(),
            probe: Probe::default(),
            len: 0,
            slots: Default::default(),
            among: Vec::new(),
            selection: Selection::default(),
            grouping: Grouping::default(),
        };
        let mut known = Known::new();
        let mut steps = [&plan.steps[..], &plan.watched_steps].concat();
        let (of_rows, of_values): (Vec<_>, Vec<_>) =
            plan.watches.iter().partition(|watch| watch.doubt.reach == Reach::Rows);
        for watch in of_rows {
            new.schedule_watch(&steps, watch, &known);
        }
        for gate in plan.filter.map(Gate::Filter).iter().chain(&plan.gates) {
            new.schedule_gate(&mut steps, gate, &mut known);
        }
        new.keys = new.schedule(&steps, &plan.keys, &mut known);
        let weighted = Vec::from_iter(plan.weights.iter().flatten().copied());
        let mut registers = new.schedule(&steps, &weighted, &mut known).into_iter();
        new.weights = plan.weights.iter().map(|slot| if slot.is_some() { registers.next() } else { None }).collect();
        for watch in of_values {
            new.schedule_watch(&steps, watch, &known);
        }
        new
    }

    /// A watch may read the registers that are there, but no later task reads its own, since those may go unfilled.
    fn schedule_watch(&mut self, steps: &[Step], watch: &Watch, known: &Known) {
        let start = self.tasks.len();
        let register = self.schedule(steps, &[watch.flag], &mut known.clone())[0];
        let work = Work::Watch { tasks: self.tasks.split_off(start), is_raised: watch.is_raised.clone() };
        self.tasks.push(Task { register, work });
    }

    /// A row for which the flag cannot be computed raises it too.
    fn watch(
        &mut self,
        rows: &Rows,
        register: usize,
        tasks: &mut [Task],
        is_raised: &AtomicBool,
    ) -> Result<(), Failure> {
        if is_raised.load(Ordering::Relaxed) {
            return Ok(());
        }
        for task in tasks {
            self.perform(rows, task)?;
        }
        let slot = self.flat(rows, register, false);
        let flag = view(&self.columns, rows, slot);
        if !flag.failures.is_empty() || flag.bits() > 0 {
            is_raised.store(true, Ordering::Relaxed);
        }
        Ok(())
    }

    fn schedule_gate(&mut self, steps: &mut Vec<Step>, gate: &Gate, known: &mut Known) {
        let (read, matches) = match *gate {
            Gate::Filter(condition) => {
                let conjuncts = Conjuncts::of(condition, steps);
                if let Some(cheap) = conjuncts.screen() {
                    let read = self.schedule(steps, &cheap, known);
                    self.add_gate(gate, read, true);
                }
                let read = self.schedule(steps, &conjuncts.all(), known);
                self.add_gate(gate, read, false);
                return;
            }
            Gate::Join { ref keys, matches, .. } => (keys.clone(), matches),
            Gate::Unnest { list, items, .. } => {
                // What is computed from the list alone is computed once, and not for each item.
                let of_list = |step: &Step| step.slots().eq([list]);
                let ahead =
                    (0..steps.len()).filter(|&step| of_list(&steps[step]) && steps[step].kind != ColumnType::Text);
                self.schedule(steps, &Vec::from_iter(ahead.map(Slot::Computed)), known);
                (vec![list], items)
            }
            Gate::Refine { condition, matches, .. } => (vec![condition, Slot::Computed(matches)], matches),
        };
        let read = self.schedule(steps, &read, known);
        let register = self.add_gate(gate, read, false);

        // A join gives new matches, so what was computed from the earlier ones no longer holds.
        let mut stale = HashSet::from([Slot::Computed(matches)]);
        for (index, step) in steps.iter().enumerate() {
            if step.slots().any(|slot| stale.contains(&slot)) {
                stale.insert(Slot::Computed(index));
            }
        }
        known.retain(|slot, _| !stale.contains(slot));
        known.insert(Slot::Computed(matches), Latest { register, passed: self.picks.len() });
    }

    /// Adds the task of passing a gate, and gives its register.
    fn add_gate(&mut self, gate: &Gate, read: Vec<usize>, is_screen: bool) -> usize {
        let kind = if let Gate::Unnest { .. } = gate { ColumnType::Text } else { ColumnType::Integer };
        let register = self.add(Column::new(kind), None);
        let passage = Passage { gate: gate.clone(), number: self.picks.len(), read, is_screen };
        self.tasks.push(Task { register, work: Work::Pass(passage) });
        self.picks.push(Picks::default());
        register
    }

    /// Adds the tasks that these slots still need, and gives their registers.
    fn schedule(&mut self, steps: &[Step], slots: &[Slot], known: &mut Known) -> Vec<usize> {
        let mut wanted = HashSet::<_>::from_iter(slots.iter().copied());
        let mut due = Vec::new();
        for (index, step) in steps.iter().enumerate().rev() {
            let slot = Slot::Computed(index);
            if wanted.contains(&slot) && !known.contains_key(&slot) {
                wanted.extend(step.slots());
                due.push((slot, step));
            }
        }

        for (slot, step) in due.into_iter().rev() {
            let operands = step.operands.each_ref().map(|operand| match operand {
                Operand::Slot(slot) => self.register_of(*slot, known),
                Operand::Constant(cell) => {
                    let register = self.add(constant(cell, BLOCK), None);
                    self.registers[register].is_constant = true;
                    register
                }
            });
            let register = self.add(Column::new(step.kind), None);
            let work = Work::Compute { step: step.clone(), operands, memo: Memo::default() };
            self.tasks.push(Task { register, work });
            known.insert(slot, Latest { register, passed: self.picks.len() });
        }
        slots.iter().map(|&slot| self.register_of(slot, known)).collect()
    }

    /// Adds a register, whose values are those of `input` if that is given.
    fn add(&mut self, column: Column, input: Option<Slot>) -> usize {
        let origin = self.registers.len();
        self.registers.push(Register {
            slot: input.unwrap_or(Slot::Computed(2 * origin)),
            is_constant: false,
            is_flattened: false,
            origin,
        });
        let flat = Column::new(column.kind());
        self.columns.extend([column, flat]);
        origin
    }

    /// The register that holds a slot's values in the rows that have passed every gate so far.
    fn register_of(&mut self, slot: Slot, known: &mut Known) -> usize {
        let latest = known
            .entry(slot)
            .or_insert_with(|| Latest { register: self.add(Column::new(ColumnType::Integer), Some(slot)), passed: 0 });
        while latest.passed < self.picks.len() {
            let register = self.add(Column::new(ColumnType::Integer), None);
            self.tasks.push(Task { register, work: Work::Narrow { whole: latest.register, gate: latest.passed } });
            *latest = Latest { register, passed: latest.passed + 1 };
        }
        latest.register
    }

    /// The input's row for each row in hand, unless they are the same.
    pub fn chosen(&self) -> Option<&[u32]> {
        match self.passed {
            0 => None,
            1 => Some(&self.picks[0].rows),
            _ => Some(&self.composed[0]),
        }
    }

    /// Takes the rows in hand through a gate. A join puts its matches in `register`.
    fn pass(&mut self, rows: &Rows, register: usize, passage: &Passage) -> Result<(), Failure> {
        let number = passage.number;
        if passage.is_screen {
            self.screen(rows, passage);
        } else if let Gate::Filter(_) = passage.gate {
            self.filter(rows, passage)?;
        } else {
            self.join(rows, register, passage)?;
        }
        let picks = &self.picks[number].rows;
        if number > 0 {
            let [latest, spare] = &mut self.composed;
            let sources = if number == 1 { &self.picks[0].rows } else { &*latest };
            spare.clear();
            spare.extend(picks.iter().map(|&row| sources[row as usize]));
            std::mem::swap(latest, spare);
        }
        self.len = picks.len();
        self.passed = number + 1;
        Ok(())
    }

    /// Leaves all the rows unless it can drop half, since narrowing the other columns has its cost too.
    fn screen(&mut self, rows: &Rows, passage: &Passage) {
        let may_have_failed = passage.read.iter().any(|&register| self.may_have_failed(rows, register));
        let conditions = passage.read.iter().map(|&register| view(&self.columns, rows, self.registers[register].slot));
        let picks = &mut self.picks[passage.number];
        picks.filter(conditions, self.len, self.backend);
        if may_have_failed || picks.rows.len() > self.len / 2 {
            picks.pick_all(self.len, self.backend);
        }
    }

    fn filter(&mut self, rows: &Rows, passage: &Passage) -> Result<(), Failure> {
        if passage.read.iter().any(|&register| self.may_have_failed(rows, register)) {
            let slots = Vec::from_iter(passage.read.iter().map(|&register| self.flat(rows, register, false)));
            let conditions = Vec::from_iter(slots.into_iter().map(|slot| view(&self.columns, rows, slot)));
            if let Some((row, reason)) = first_failure(&conditions) {
                return Err((row, Error::new(reason.kind(), reason.to_string())));
            }
        }
        let conditions = passage.read.iter().map(|&register| view(&self.columns, rows, self.registers[register].slot));
        self.picks[passage.number].filter(conditions, self.len, self.backend);
        Ok(())
    }

    /// Joins a table or a list's items, or refines the join before.
    fn join(&mut self, rows: &Rows, register: usize, passage: &Passage) -> Result<(), Failure> {
        let &Passage { ref gate, number, ref read, .. } = passage;
        // The list of keys is not in use yet, so it lends its memory.
        let mut slots = std::mem::take(&mut self.slots.keys);
        slots.clear();
        for &register in read {
            if let Some(failure) = self.failure(rows, register) {
                return Err(failure);
            }
            slots.push(self.flat(rows, register, !matches!(gate, Gate::Unnest { .. })));
        }

        let (earlier, later) = self.columns.split_at_mut(2 * register);
        let column = |at: usize| view(earlier, rows, slots[at]);
        let met = &mut later[0];
        let (before, picks) = self.picks.split_at_mut(number);
        let picks = &mut picks[0].rows;
        if let Gate::Join { index, keeps_all, .. } = gate {
            let keys = Vec::from_iter((0..slots.len()).map(column));
            index.0.join(&keys, self.len, *keeps_all, &mut self.probe, picks, met).map_err(|error| (0, error))?;
        } else if let Gate::Unnest { keeps_all, .. } = *gate {
            unnest(column(0), self.len, keeps_all, &mut self.probe, picks, met).map_err(|error| (0, error))?;
        } else if let Gate::Refine { unmet, lengths, .. } = gate {
            let sources = &before[number - 1].rows;
            let pairs = Pairs { sources, truths: column(0).plane(LOW), matches: column(1).plane(LOW) };
            pairs.refine(*unmet, lengths.as_ref().map_or(&[], |lengths| &lengths.0), picks, met);
        }
        self.slots.keys = slots;
        Ok(())
    }

    /// Where the register's values are without codes, and if `is_spread`, with their text in the planes.
    fn flat(&mut self, rows: &Rows, register: usize, is_spread: bool) -> Slot {
        let Register { slot, is_flattened, .. } = &mut self.registers[register];
        let (earlier, later) = self.columns.split_at_mut(2 * register + 1);
        if is_spread && let Slot::Computed(own) = *slot {
            earlier[own].spread();
        }
        let column = view(earlier, rows, *slot);
        if column.is_spread() || (column.entries.is_none() && !is_spread) {
            return *slot;
        }
        if !std::mem::replace(is_flattened, true) {
            later[0].flatten(column);
        }
        Slot::Computed(2 * register + 1)
    }

    fn perform(&mut self, rows: &Rows, task: &mut Task) -> Result<(), Failure> {
        let register = task.register;
        let (earlier, later) = self.columns.split_at_mut(2 * register);
        match &mut task.work {
            Work::Pass(passage) => return self.pass(rows, register, passage),
            Work::Watch { tasks, is_raised } => return self.watch(rows, register, tasks, is_raised),
            Work::Narrow { whole, gate } => {
                let Register { mut slot, origin, .. } = self.registers[*whole];
                // If every row has passed, the same column serves.
                if !self.picks[*gate].has_all() {
                    self.picks[*gate].narrow(view(earlier, rows, slot), &mut later[0], self.backend);
                    slot = Slot::Computed(2 * register);
                }
                self.registers[register].slot = slot;
                self.registers[register].origin = origin;
            }
            Work::Compute {
                step: Step { operation: Operation::Lookup(column), .. }, operands: [matches, ..], ..
            } => {
                let matches = view(earlier, rows, self.registers[*matches].slot);
                column.0.look_up(matches.plane(LOW), &mut later[0]);
            }
            Work::Compute { step, operands, memo } => self.run_step(rows, register, step, *operands, memo),
        }
        Ok(())
    }

    /// Runs a step on its operands' dictionaries if it can, and otherwise on every row.
    fn run_step(&mut self, rows: &Rows, register: usize, step: &Step, operands: [usize; 3], memo: &mut Memo) {
        let backend = self.backend;
        let slots = operands.map(|at| self.registers[at].slot);
        let constants = operands.map(|at| self.registers[at].is_constant);
        let origins = operands.map(|at| self.registers[at].origin);
        let (earlier, later) = self.columns.split_at_mut(2 * register);
        let arguments =
            [0, 1, 2].map(|at| Argument { column: view(earlier, rows, slots[at]), is_constant: constants[at] });
        if constants != [true; 3]
            && let Some(same_codes) = memo.run(step, arguments, origins, self.len, &mut later[0], backend)
        {
            self.registers[register].origin = origins.get(same_codes).copied().unwrap_or(register);
            return;
        }

        self.registers[register].origin = register;
        let slots = operands.map(|operand| self.flat(rows, operand, false));
        let (earlier, later) = self.columns.split_at_mut(2 * register);
        let arguments =
            [0, 1, 2].map(|at| Argument { column: view(earlier, rows, slots[at]), is_constant: constants[at] });
        step.run(arguments, self.len, &mut later[0], backend);
    }

    /// A dictionary's entry that has failed may be in no row.
    fn may_have_failed(&self, rows: &Rows, register: usize) -> bool {
        let column = view(&self.columns, rows, self.registers[register].slot);
        !column.entries.as_deref().unwrap_or(column).failures.is_empty()
    }

    /// The first row of the register that has failed, and why.
    fn failure(&mut self, rows: &Rows, register: usize) -> Option<Failure> {
        if !self.may_have_failed(rows, register) {
            return None;
        }
        let slot = self.flat(rows, register, false);
        let (row, reason) = view(&self.columns, rows, slot).failures.first()?;
        Some((*row, Error::new(reason.kind(), reason.to_string())))
    }

    /// The rows that pass the filter, as keys and weights.
    pub fn run<'a>(&'a mut self, rows: Rows<'a>) -> Result<Tuples<'a>> {
        self.compute(rows)?;
        Ok(self.select(rows, None))
    }

    /// Runs the plan on a batch. An error names the place of its row in the input.
    pub fn compute(&mut self, rows: Rows) -> Result<()> {
        let mut tasks = std::mem::take(&mut self.tasks);
        let computed = self.compute_with(&rows, &mut tasks);
        self.tasks = tasks;
        computed.map_err(|(row, error)| {
            error.at(rows.place(self.chosen().map_or(row, |chosen| chosen[row as usize]) as usize))
        })
    }

    /// Runs the plan, but gives false if a join would make more than `room` rows. Fewer rows may then be tried.
    pub fn compute_within(&mut self, rows: Rows, room: Option<usize>) -> Result<bool> {
        self.probe.room = room;
        match self.compute(rows) {
            Err(_) if std::mem::take(&mut self.probe.is_full) => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }

    fn compute_with(&mut self, rows: &Rows, tasks: &mut [Task]) -> Result<(), Failure> {
        for register in &mut self.registers {
            register.is_flattened = false;
        }
        self.len = rows.len();
        self.passed = 0;
        for task in tasks {
            self.perform(rows, task)?;
        }

        let keys = self.keys.len();
        let failures = (0..keys + self.weights.len()).filter_map(|at| {
            let register = if at < keys { self.keys[at] } else { self.weights[at - keys]? };
            self.failure(rows, register)
        });
        match failures.min_by_key(|&(row, _)| row) {
            Some(first) => Err(first),
            None => Ok(()),
        }
    }

    /// Notes where the outputs are, with the keys flattened or as they are.
    fn outputs(&mut self, rows: &Rows, are_keys_flat: bool) {
        let Outputs { mut keys, mut weights } = std::mem::take(&mut self.slots);
        keys.clear();
        weights.clear();
        keys.extend((0..self.keys.len()).map(|at| {
            if are_keys_flat { self.flat(rows, self.keys[at], true) } else { self.registers[self.keys[at]].slot }
        }));
        weights.extend((0..self.weights.len()).map(|at| self.weights[at].map(|weight| self.flat(rows, weight, false))));
        self.slots = Outputs { keys, weights };
    }

    /// After [`compute`](Self::compute): those of `among`, or of all rows, that pass the filter.
    pub fn select<'a>(&'a mut self, rows: Rows<'a>, among: Option<&[u32]>) -> Tuples<'a> {
        self.outputs(&rows, true);
        let mut own = std::mem::take(&mut self.among);
        own.clear();
        if let Some((among, chosen)) = among.zip(self.chosen()) {
            let mut at = chosen.partition_point(|row| Some(row) < among.first());
            for row in among {
                while chosen.get(at).is_some_and(|passed| passed <= row) {
                    if chosen[at] == *row {
                        own.push(at as u32);
                    }
                    at += 1;
                }
            }
        }
        self.among = own;
        let all = tuples(self.len, rows, &self.columns, &self.slots);
        among.map_or(all, |among| self.selection.gather(&all, if self.passed == 0 { among } else { &self.among }))
    }

    /// After [`compute`](Self::compute), whether the rows fall in so few groups that [`groups`](Self::groups) has them.
    pub fn add_up(&mut self, rows: Rows) -> bool {
        if !self.keys.iter().any(|&key| view(&self.columns, &rows, self.registers[key].slot).entries.is_some()) {
            return false;
        }
        self.outputs(&rows, false);
        self.grouping.add_up(&tuples(self.len, rows, &self.columns, &self.slots), self.backend)
    }

    /// The groups, and the weights of their rows without the keys.
    pub fn groups<'a>(&'a self, rows: Rows<'a>) -> (&'a Grouping, Tuples<'a>) {
        (&self.grouping, Tuples { keys: &[], ..tuples(self.len, rows, &self.columns, &self.slots) })
    }

    /// Tuples that need as much memory as any fewer than `rows` can. Their values mean nothing.
    pub fn rehearse<'a>(&'a mut self, rows: Rows<'a>, every_plane: bool) -> Tuples<'a> {
        // A batch without rows makes the dictionaries of constant texts.
        let mut empty = crate::column::Batch::new((0..rows.width()).map(|request| rows.column(request).kind()));
        empty.reset(0);
        let _ = self.compute(empty.view(&Vec::from_iter(0..rows.width()), rows.origin));
        self.len = rows.len();
        for picks in &mut self.picks {
            picks.rehearse(rows.len());
        }
        self.composed.fill((0..rows.len() as u32).collect());
        self.among.reserve(rows.len());
        let of_watches = self.tasks.iter().flat_map(|task| match &task.work {
            Work::Watch { tasks, .. } => &tasks[..],
            _ => &[],
        });
        for task in self.tasks.iter().chain(of_watches) {
            let own = 2 * task.register;
            self.columns[own].saturate(rows.len(), every_plane);
            if self.columns[own].kind() == ColumnType::Text {
                self.columns[own + 1].saturate(rows.len(), every_plane);
            }
        }
        self.outputs(&rows, true);
        let all = tuples(self.len, rows, &self.columns, &self.slots);
        self.selection.gather(&all, &self.composed[0][1..])
    }
}
