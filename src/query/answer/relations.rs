//! Compiling the nodes that begin a stage: joins, windows, unions and series.
//!
//! Each ends the chains of its inputs with a link that spools what it needs of their rows.

use std::collections::BTreeSet;

use super::compiler::{Chain, Compiler, Scanned};
use super::formulas::damaged;
use super::link::{Folding, Listing, Outlet, Place, Spooling};
use super::linker::{Linked, Linker, Relation, is_own_sum};
use super::stage::{Calculation, Filling, Joining, Reckoning, Source, Stepping, Windowing};
use crate::column::{Clock, ColumnType, SqlType, TextKind};
use crate::error::{Error, Result};
use crate::query::shape::derivation::{
    Direction, Extension, Fold, Join, JoinKind, Measure, Series, Union, Window, WindowFunction,
};
use crate::query::shape::formula::{Formula, Input};
use crate::query::terms::Term;

const RISING: Direction = Direction { is_descending: false, has_nulls_first: false };

/// A stage that is complete.
struct Spooled {
    stage: usize,
    kinds: Vec<ColumnType>,
    output: Relation,
}

/// One side of a join, or one branch of a union. Its values stand after the columns that it keeps.
struct Side {
    chain: Chain,
    keeps: Vec<usize>,
}

impl Side {
    fn value(&self, at: usize) -> (Formula, Place) {
        let (input, place) = self.chain.output[self.keeps.len() + at];
        (input.into(), place)
    }
}

/// What values of several places have in common, once they are in one column.
struct Common {
    place: Place,
    has_bounds: bool,
    may_be_unsettled: bool,
}

/// Spools all of a link's columns, sorted by these.
fn spool_all(linker: &Linker, order: Vec<(usize, Direction)>, repeats: Option<usize>, output: Relation) -> Linked {
    let columns = (0..linker.columns.len()).collect();
    Linked { outlet: Outlet::Spool(Spooling { columns, order, repeats }), output }
}

impl Compiler<'_> {
    /// Ends a chain with a link whose outlet is a spool.
    fn spool(&mut self, mut chain: Chain, compile: impl FnOnce(&mut Linker) -> Result<Linked>) -> Result<Spooled> {
        self.add_link(&mut chain, None, compile)?;
        let kinds = match chain.stage.links.last() {
            Some(link) if let Outlet::Spool(spooling) = &link.outlet => {
                spooling.columns.iter().map(|&column| link.kinds[column]).collect()
            }
            _ => unreachable!("the caller has made a spool"),
        };
        self.stages.push(chain.stage);
        Ok(Spooled { stage: self.stages.len() - 1, kinds, output: chain.output })
    }

    /// A link that computes one value from rows with these columns.
    fn calculation(
        &mut self,
        input: &Relation,
        kinds: Vec<ColumnType>,
        compile: impl FnOnce(&mut Linker) -> Result<Term>,
    ) -> Result<Calculation> {
        let mut value = 0;
        let (link, _) = self.link(input, None, |linker| {
            let term = compile(linker)?;
            let place = linker.place(term)?;
            linker.require_certain(&place)?;
            value = place.value;
            let listing = Listing { outputs: vec![place], order: Vec::new(), repeats: None, limit: None };
            Ok(Linked { outlet: Outlet::Rows(listing), output: Relation::new() })
        })?;
        Ok(Calculation { link, kinds, value })
    }

    /// Computes some values, whose types must be known before they can be spooled.
    fn side(&mut self, mut chain: Chain, wanted: &BTreeSet<usize>, values: Vec<Formula>) -> Result<Side> {
        let is_wanted = |(input, _): &(Input, Place)| match input {
            Input::Column(number) if wanted.contains(number) => Some(*number),
            _ => None,
        };
        let keeps = Vec::from_iter(chain.output.iter().filter_map(is_wanted));
        // The numbers of a query's own columns never come near these.
        let columns = (usize::MAX / 2..).zip(values).collect();
        let extension = Extension { columns, keeps: keeps.clone(), ..Extension::default() };
        self.add_link(&mut chain, None, |linker| linker.extended(&extension))?;
        Ok(Side { chain, keeps })
    }

    /// `what` names the values for a message.
    fn common(&mut self, places: &[Place], what: &str) -> Result<Common> {
        let typed = Vec::from_iter(places.iter().copied().filter(|place| !place.is_null));
        let input = Relation::from_iter(typed.iter().enumerate().map(|(at, place)| (Input::Output(at), *place)));
        let mut kind = ColumnType::Integer;
        let mut sql_type = SqlType::Unknown;
        self.link(&input, None, |linker| {
            linker.binder.source = what.into();
            let mut all = Term::null();
            for (name, _) in &input {
                let term = linker.bind(&(*name).into())?;
                sql_type = linker.binder.type_of_choice(&term, &all);
                all = linker.binder.unify(term, all)?.0.of_type(sql_type);
            }
            kind = all.kind;
            linker.extended(&Extension::default())
        })?;
        let text_kind = match typed.iter().find(|place| place.text_kind != TextKind::Plain) {
            Some(marked) if marked.kind == kind => marked.text_kind,
            _ => TextKind::Plain,
        };
        let place = Place {
            is_rounded: kind.is_float() && typed.iter().any(|place| place.is_rounded || place.kind != kind),
            is_numeric: typed.iter().any(|place| place.is_numeric),
            is_total: typed.iter().any(|place| place.is_total),
            is_of_relative_rank: typed.iter().any(|place| place.is_of_relative_rank),
            is_null: typed.is_empty(),
            text_kind,
            sql_type,
            ..Place::at(0, kind)
        };
        let has_bounds = typed.iter().any(Place::has_bounds);
        Ok(Common { place, has_bounds, may_be_unsettled: typed.iter().any(|place| place.unsettled.is_some()) })
    }

    /// How the server fills the columns of a join or of a window.
    fn filling(&mut self) -> Filling {
        if !self.traits().left_join_fills_defaults {
            return Filling::Null;
        }
        self.openings.fills_columns = true;
        self.meaning.identities.push(format!("fills with zero: {}", self.interpretation.fills_with_zero));
        if self.interpretation.fills_with_zero { Filling::Zero } else { Filling::UnsettledNull }
    }

    /// Spools one side of a join by its keys, which get these types. Gives the keys' columns too. With
    /// `needs_flags`, each column that it keeps can be marked as unsettled.
    fn spool_by_keys(&mut self, side: Side, kinds: &[ColumnType], needs_flags: bool) -> Result<(Spooled, Vec<usize>)> {
        let values = Vec::from_iter((0..kinds.len()).map(|at| side.value(at)));
        let mut keys = Vec::new();
        let spooled = self.spool(side.chain, |linker| {
            let mut output = linker.kept(&side.keeps)?;
            if needs_flags {
                let flag = linker.own_column(Term::truth(false));
                output.iter_mut().for_each(|(_, place)| _ = place.unsettled.get_or_insert(flag));
            }
            for (value, &kind) in values.iter().zip(kinds) {
                let term = converted(linker, value, kind)?;
                let place = linker.place(term)?;
                linker.require_certain(&place)?;
                keys.push(place.value);
            }
            Ok(spool_all(linker, keys.iter().map(|&key| (key, RISING)).collect(), None, output))
        })?;
        Ok((spooled, keys))
    }

    /// The kind of join that the engine takes it for.
    fn kind_of(&mut self, join: &Join) -> Result<JoinKind> {
        if join.kind != JoinKind::Full || !self.traits().full_is_an_alias {
            return Ok(join.kind);
        }
        if self.interpretation.rival.is_none() {
            return Err(Error::query(
                "MySQL has no FULL JOIN, and may read FULL as an alias before an inner join; write a LEFT JOIN, and add \
                 the other side's unmatched rows with UNION ALL",
            ));
        }
        // With OUTER between the words, that engine gives no result at all.
        if !self.has_words("full", "join") {
            return Ok(join.kind);
        }
        self.meaning.identities.push("a full join is an inner join".into());
        Ok(JoinKind::Inner)
    }

    pub fn join(&mut self, join: &Join, scanned: Scanned) -> Result<Chain> {
        let kind = self.kind_of(join)?;
        let mut wanted = BTreeSet::from_iter(join.keeps.iter().copied());
        if let Some(condition) = &join.condition {
            condition.for_each_input(&mut |input| wanted.extend(input.number()));
        }
        let left = self.node(&join.left, scanned)?;
        let left = self.side(left, &wanted, join.keys.iter().map(|key| key.left.clone()).collect())?;
        let right = self.node(&join.right, scanned)?;
        let right = self.side(right, &wanted, join.keys.iter().map(|key| key.right.clone()).collect())?;
        let mut key_kinds = Vec::new();
        for at in 0..join.keys.len() {
            let [(_, ours), (_, theirs)] = [left.value(at), right.value(at)];
            key_kinds.push(self.common(&[ours, theirs], "the equality of a join")?.place.kind);
        }
        let is_filled = join.may_fill && matches!(join.kind, JoinKind::Left | JoinKind::Full);
        let filling = if is_filled { self.filling() } else { Filling::Null };
        let unsettles = filling == Filling::UnsettledNull;
        let (left, left_keys) = self.spool_by_keys(left, &key_kinds, unsettles && join.kind == JoinKind::Full)?;
        let (right, _) = self.spool_by_keys(right, &key_kinds, unsettles)?;

        let left_width = left.kinds.len();
        let mut kinds = [left.kinds, right.kinds].concat();
        let mut output = left.output.clone();
        output.extend(right.output.iter().map(|&(input, place)| (input, place.after(left_width))));
        let mut condition = None;
        if let Some(formula) = &join.condition {
            condition = Some(self.calculation(&output, kinds.clone(), |linker| {
                let term = linker.bind(formula)?;
                linker.binder.as_condition(term)
            })?);
        }
        if let JoinKind::Mark(number) = join.kind {
            kinds.truncate(left_width);
            kinds.push(ColumnType::Boolean);
            output = left.output;
            output.push((Input::Column(number), Place::at(left_width, ColumnType::Boolean)));
        }

        let strict = join.keys.iter().zip(left_keys).filter(|(key, _)| !key.matches_null);
        let joining = Joining {
            kind,
            left: left.stage,
            right: right.stage,
            left_width,
            has_keys: !join.keys.is_empty(),
            strict_keys: strict.map(|(_, column)| column).collect(),
            condition,
            filling,
            flags: output.iter().filter_map(|(_, place)| place.unsettled).collect(),
        };
        Ok(Chain::new(Source::Join(joining.into()), kinds, output))
    }

    pub fn window(&mut self, window: &Window, scanned: Scanned) -> Result<Chain> {
        let filling = if window.measures.iter().any(may_find_no_row) { self.filling() } else { Filling::Null };
        let mut windowing = Windowing {
            input: 0,
            partition: Vec::new(),
            order: Vec::new(),
            reaches: Vec::new(),
            reckonings: Vec::new(),
            filling,
            may_skip_nulls: self
                .is_foreign_with(|traits| traits.first_value_skips_nulls, &["first_value", "last_value"]),
        };
        let mut measured = Relation::new();
        self.openings.may_break_ties = true;
        let chain = self.node(&window.input, scanned)?;
        let spooled = self.spool(chain, |linker| {
            let output = linker.kept(&window.keeps)?;
            add_keys(linker, window, &mut windowing)?;
            for measure in &window.measures {
                measured.push((Input::Column(measure.column), reckon(linker, measure, &mut windowing.reckonings)?));
            }
            let mut order = Vec::from_iter(windowing.partition.iter().map(|&key| (key, RISING)));
            order.extend(windowing.order.iter().map(|(place, direction)| (place.value, *direction)));
            // Equal rows then stand together, and a tie is broken in the same way on any number of threads.
            order.extend((0..linker.columns.len()).map(|column| (column, RISING)));
            let mut linked = spool_all(linker, order, None, output);
            if let (Some(formula), Outlet::Spool(spooling)) = (&window.repeats, &mut linked.outlet) {
                let repeats = linker.place_of(formula)?;
                linker.require_settled(&repeats);
                spooling.repeats = Some(repeats.value);
            }
            Ok(linked)
        })?;

        let Spooled { stage, mut kinds, mut output } = spooled;
        output.extend(measured.into_iter().map(|(input, place)| (input, place.after(kinds.len()))));
        kinds.extend(windowing.reckonings.iter().flat_map(|reckoning| [reckoning.kind, ColumnType::Boolean]));
        windowing.input = stage;
        self.without_sort_keys(Chain::new(Source::Window(windowing), kinds, output))
    }

    pub fn union(&mut self, union: &Union, scanned: Scanned) -> Result<Chain> {
        let mut sides = Vec::new();
        for branch in &union.branches {
            if branch.values.len() != union.columns.len() {
                return Err(damaged());
            }
            let chain = self.node(&branch.input, scanned)?;
            sides.push(self.side(chain, &BTreeSet::new(), branch.values.clone())?);
        }

        let mut commons = Vec::new();
        let mut kinds = Vec::new();
        let mut output = Relation::new();
        for (at, &number) in union.columns.iter().enumerate() {
            let places = Vec::from_iter(sides.iter().map(|side| side.value(at).1));
            let common = self.common(&places, "a column of UNION, INTERSECT, EXCEPT or VALUES")?;
            let mut place = common.place.after(kinds.len());
            kinds.push(place.kind);
            if common.has_bounds {
                place.ends = [kinds.len(), kinds.len() + 1];
                kinds.extend([place.kind; 2]);
            }
            if common.may_be_unsettled {
                place.unsettled = Some(kinds.len());
                kinds.push(ColumnType::Boolean);
            }
            output.push((Input::Column(number), place));
            commons.push(common);
        }

        let mut stages = Vec::new();
        for side in sides {
            let values = Vec::from_iter((0..commons.len()).map(|at| side.value(at)));
            stages.push(self.spool(side.chain, |linker| spool_branch(linker, &values, &commons))?.stage);
        }
        Ok(Chain::new(Source::Union(stages), kinds, output))
    }

    pub fn series(&mut self, series: &Series, scanned: Scanned) -> Result<Chain> {
        let own = Input::Column(series.column);
        let second =
            series.next.with_inputs(&mut |input| if input == own { series.start.clone() } else { input.into() });
        let chain = self.node(&series.input, scanned)?;
        let keeps = Vec::from_iter(chain.output.iter().filter_map(|(input, _)| input.number()));
        let mut sql_type = SqlType::Unknown;
        let mut ends = [0; 2];
        let spooled = self.spool(chain, |linker| {
            let output = linker.kept(&keeps)?;
            linker.binder.source = "a series".into();
            let [start, stop] = [&series.start, &series.stop].map(|formula| linker.bind(formula));
            let (start, stop) = linker.binder.unify(start?, stop?)?;
            let second = linker.bind(&second)?;
            let has_zone = start.kind == ColumnType::Date && linker.binder.traits().series_of_dates_has_zone;
            sql_type = if has_zone { SqlType::timestamp(Clock::Utc, 6) } else { second.sql_type };
            let (start, _) = linker.binder.unify(start, second)?;
            let (start, stop) = linker.binder.unify(start, stop)?;
            if start.kind.scale().is_none() && !matches!(start.kind, ColumnType::Date | ColumnType::Timestamp) {
                return Err(Error::query(format!("a series has {}; give it exact numbers or times", start.kind)));
            }
            for (column, end) in ends.iter_mut().zip([start, stop]) {
                let place = linker.place(end)?;
                linker.require_certain(&place)?;
                *column = place.value;
            }
            Ok(spool_all(linker, Vec::new(), None, output))
        })?;

        let Spooled { stage, mut kinds, mut output } = spooled;
        let [start, stop] = ends;
        let kind = kinds[start];
        let place = Place { sql_type, ..Place::at(0, kind) };
        let next = self.calculation(&vec![(own, place)], vec![kind], |linker| {
            let next = linker.bind(&series.next)?;
            linker.binder.coerce(next, kind)
        })?;
        output.push((own, place.after(kinds.len())));
        kinds.push(kind);
        let stepping = Stepping { input: stage, start, stop, next, includes_stop: series.includes_stop };
        Ok(Chain::new(Source::Series(stepping.into()), kinds, output))
    }
}

/// Whether a measure is one of its frame's values, and so has none if the frame is empty.
fn may_find_no_row(measure: &Measure) -> bool {
    use WindowFunction::{FirstPresent, Last, LastPresent, Nth};
    matches!(
        measure.function,
        Nth(_) | Last | FirstPresent | LastPresent | WindowFunction::Fold(Fold::Least | Fold::Greatest)
    )
}

/// A side's value in the type that it shares with the other sides.
fn converted(linker: &mut Linker, (formula, place): &(Formula, Place), kind: ColumnType) -> Result<Term> {
    let term = if place.is_null { Term::null() } else { linker.bind(formula)? };
    linker.binder.coerce(term, kind)
}

/// Spools a branch's values in the columns that all branches have.
fn spool_branch(linker: &mut Linker, values: &[(Formula, Place)], commons: &[Common]) -> Result<Linked> {
    linker.hands_on_flags = true;
    let mut columns = Vec::new();
    for (value, common) in values.iter().zip(commons) {
        let term = converted(linker, value, common.place.kind)?;
        let place = linker.place(term)?;
        columns.push(place.value);
        if common.has_bounds {
            columns.extend(place.ends);
        }
        if common.may_be_unsettled {
            columns.push(place.unsettled.unwrap_or_else(|| linker.column(Term::truth(false))));
        }
    }
    Ok(Linked {
        outlet: Outlet::Spool(Spooling { columns, order: Vec::new(), repeats: None }),
        output: Relation::new(),
    })
}

/// Adds the columns that say where a row stands among the others.
fn add_keys(linker: &mut Linker, window: &Window, windowing: &mut Windowing) -> Result<()> {
    for key in &window.partition {
        let place = linker.place_of(key)?;
        linker.require_certain(&place)?;
        windowing.partition.push(place.value);
    }
    for sorted in &window.order {
        let (place, direction) = linker.sort_key(sorted, true)?;
        linker.require_settled(&place);
        windowing.order.push((place, direction));
    }
    for reach in &window.reaches {
        let key = linker.bind(&window.order.first().ok_or_else(damaged)?.value)?;
        let reach = linker.bind(reach)?;
        let (key, reach) = linker.binder.unify(key, reach)?;
        let key = linker.place(key)?;
        linker.require_certain(&key)?;
        windowing.reaches.push([key.value, linker.place(reach)?.value]);
    }
    Ok(())
}

/// Adds what a measure needs. Gives its place, counted from the first column that the reckonings add.
fn reckon(linker: &mut Linker, measure: &Measure, reckonings: &mut Vec<Reckoning>) -> Result<Place> {
    use WindowFunction::*;
    let Measure { function, frame, .. } = *measure;
    let mut add = |column: usize, kind: ColumnType| {
        reckonings.push(Reckoning { function, column, frame, kind });
        2 * (reckonings.len() - 1)
    };
    let place = match function {
        RowNumber | Rank | DenseRank | Ntile(_) => Place {
            is_total: true,
            sql_type: linker.type_of_count(),
            ..Place::at(add(0, ColumnType::Integer), ColumnType::Integer)
        },
        PercentRank | CumeDist => {
            let is_of_relative_rank = linker.binder.traits().rounds_relative_ranks;
            Place { is_rounded: true, is_of_relative_rank, ..Place::at(add(0, ColumnType::Double), ColumnType::Double) }
        }
        Within(_) => Place::at(add(0, ColumnType::Boolean), ColumnType::Boolean),
        Fold(fold) => {
            let is_own_sum = matches!(fold, self::Fold::Sum | self::Fold::SumDistinct) && is_own_sum(&measure.value);
            linker.fold(fold, &measure.value, None, is_own_sum, &mut |own: Folding, kind| add(own.column, kind))?
        }
        Nth(_) | Last | FirstPresent | LastPresent => {
            let own = linker.place_of(&measure.value)?;
            linker.require_settled(&own);
            let value = add(own.value, own.kind);
            let ends = if own.has_bounds() { own.ends.map(|end| add(end, own.kind)) } else { [value; 2] };
            Place { value, ends, ..own }
        }
    };
    Ok(Place { unsettled: Some(place.value + 1), ..place })
}
