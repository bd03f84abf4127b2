//! What a seal keeps of its query.

use super::composition::Composition;
use super::derivation::Derivation;
use crate::column::{ColumnType, Decimals, Reading, Request, SqlType, TextKind};
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::dialect::doubt::Doubt;
use crate::query::dialect::rival::Rival;
use crate::query::eval::trusted::TableRecord;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Function {
    /// Positive for every group that exists.
    CountAll,
    Count,
    Sum,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Key,
    Aggregate(Function),
}

/// When an aggregate may be NULL, which the synopsis takes for 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Nulls {
    Never,
    /// Engines disagree on whether `count_if` of nothing is NULL or 0.
    AsZero,
    /// Where it had no value to add.
    OfNothing,
    /// The same, and the aggregate at this position counts the values.
    CountedBy(usize),
}

/// One column of the result.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Output {
    /// The names that a server may give it, best first.
    pub names: Vec<String>,
    pub kind: ColumnType,
    pub role: Role,
    pub nulls: Nulls,
}

impl Output {
    pub fn name(&self) -> &str {
        &self.names[0]
    }

    /// Its name, or else its SQL if that name is one that flowseal has made up, such as `sum_2`.
    pub fn as_written(&self) -> &str {
        let number = ["sum_", "fixed_"].iter().find_map(|stem| self.name().strip_prefix(stem));
        match self.names.get(1) {
            Some(sql) if number.is_some_and(|number| number.parse::<u32>().is_ok()) => sql
                .strip_prefix("SUM(flowseal_fixed(")
                .and_then(|rest| rest.rsplit_once(", "))
                .map_or(sql, |(value, _)| value),
            _ => self.name(),
        }
    }
}

/// An aggregate of the base that sums `floor(value * 2^bits)`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FloatSum {
    pub aggregate: usize,
    /// The aggregate that counts its values.
    pub count: usize,
    pub bits: i32,
    /// As SQL for the server.
    pub value: String,
    /// Whether the server may add the values in 32 bits.
    pub may_add_singles: bool,
}

/// It decides whether `/` keeps a fraction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum SumType {
    Integer,
    Numeric,
}

/// The types that some rivals have for a base's outputs.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct RivalTypes {
    pub rivals: Vec<Rival>,
    pub types: Vec<SqlType>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Shape {
    pub sql: String,
    /// The query's meaning, without its aliases and spelling. The secrets derive from it.
    pub identity: String,
    /// In the order of the `SELECT` list.
    pub outputs: Vec<Output>,
    /// The query to give the server, where that is not the query itself.
    pub rewritten: Option<String>,
    /// Otherwise the result has one row, even for no tuples.
    pub is_grouped: bool,
    /// Where the query means different things to different engines.
    pub cautions: Vec<String>,
    pub dialect: Dialect,
    /// `None` where the answer is the base, or follows from it as averages do from their sums.
    pub derivation: Option<Derivation>,
    /// The composed query of which this is the first base of the stream, if there is one.
    pub composition: Option<Composition>,
    pub tables: Vec<TableRecord>,
    /// The aggregates whose totals may pass 2^60.
    pub wide: Vec<usize>,
    /// The keys that tell which row of a copy is which.
    pub identifiers: Vec<usize>,
    /// The sums of floats that have hidden bands.
    pub floats: Vec<FloatSum>,
    /// For each aggregate, the type that PostgreSQL gives it, where the input or the query says.
    pub sum_types: Vec<Option<SumType>>,
    /// The collation that the user named, if any.
    pub collation: Option<String>,
    /// Whether the stream's rows met `<` or the like on two texts that collations may order otherwise than bytes do.
    pub hangs_on_collation: bool,
    /// Whether the query reads a column that the input marks as an enum, whose order is its own.
    pub reads_enum: bool,
    /// How each key of the base compares in the derivation. It is empty if all are plain.
    pub key_kinds: Vec<TextKind>,
    /// By column, what the keys that were guessed to be numbers had after the point.
    pub key_decimals: Vec<(String, Decimals)>,
    /// The engine's type for each output. An older seal has none.
    pub sql_types: Vec<SqlType>,
    /// The same under rivals, where an answer could depend on it.
    pub rival_types: Vec<RivalTypes>,
    /// Where a server may rightly differ from the seal, for the rows that the stream had.
    pub doubts: Vec<Doubt>,
}

impl Shape {
    /// What every compiled shape satisfies, and a stored one must.
    pub fn is_sound(&self) -> bool {
        let count = self.aggregates().count();
        let is_sound =
            |output: &Output| !output.names.is_empty() && !matches!(output.nulls, Nulls::CountedBy(at) if at >= count);
        let Self { derivation, wide, identifiers, .. } = self;
        let fits =
            |own: &Derivation| own.base.len() == self.outputs.len() && own.root.outputs.len() == own.columns.len();
        count > 0
            && self.outputs.iter().all(is_sound)
            && derivation.iter().all(fits)
            && wide.iter().all(|&at| at < count)
            && self.floats.iter().all(|float| float.aggregate < count && float.count < count)
            && identifiers.iter().all(|&at| at < self.keys().count())
    }

    /// The type that a rival has for each output. One that is not listed has those of its engine, or else the seal's.
    pub fn types_under(&self, rival: Option<Rival>) -> &[SqlType] {
        let listed = |rival: Rival| self.rival_types.iter().find(|own| own.rivals.contains(&rival));
        let theirs = rival.and_then(|rival| listed(rival).or_else(|| listed(rival.plain())));
        theirs.map_or(&self.sql_types, |theirs| &theirs.types)
    }

    pub fn add_doubts<'d>(&mut self, doubts: impl IntoIterator<Item = &'d Doubt>) {
        for doubt in doubts {
            if !self.doubts.contains(doubt) {
                self.doubts.push(doubt.clone());
            }
        }
    }

    /// Adds what another part of the stream met. The parts are one input, so a guess must hold for all of them.
    pub fn add_findings(&mut self, other: &Self) -> Result<()> {
        self.hangs_on_collation |= other.hangs_on_collation;
        self.add_doubts(&other.doubts);
        for (name, theirs) in &other.key_decimals {
            let Some((_, ours)) = self.key_decimals.iter_mut().find(|(own, _)| own == name) else {
                self.key_decimals.push((name.clone(), *theirs));
                continue;
            };
            *ours = ours.with(*theirs);
            if ours.are_mixed() {
                let message = format!(
                    "the parts write the decimals of {} differently, so it may hold versions, of which 1.1 and 1.10 \
                     would become one; seal each with CAST({name} AS TEXT), or with CAST({name} AS DECIMAL(18, 2))",
                    quoted(name)
                );
                return Err(Error::new(ErrorKind::Incompatible, message));
            }
        }
        Ok(())
    }

    /// Equal for two shapes whose synopses can be added. A fallback's identity leaves the types out.
    pub fn meaning(&self) -> (&str, Vec<Option<u8>>, Vec<bool>) {
        (
            &self.identity,
            self.outputs.iter().map(|output| output.kind.scale()).collect(),
            self.outputs.iter().map(|output| output.kind == ColumnType::Text).collect(),
        )
    }

    /// The position of `COUNT(*)` among the aggregates.
    pub fn row_count(&self) -> Option<usize> {
        self.aggregates().position(|output| output.role == Role::Aggregate(Function::CountAll))
    }

    /// The aggregates that need hidden counts, to show a group whose totals are all 0 or to tell a total of 0 from
    /// NULL.
    ///
    /// The exact totals decide both where there is only one group. A base that an answer is derived from has
    /// `COUNT(*)`,
    /// and a count beside each sum.
    pub fn counted_aggregates(&self) -> Vec<usize> {
        if !self.is_grouped || self.derivation.is_some() {
            return Vec::new();
        }
        let shows_every_group = self.row_count().is_some();
        let is_counted = |output: &Output| match (output.role, output.nulls) {
            (Role::Aggregate(Function::CountAll), _) | (_, Nulls::CountedBy(_)) => false,
            (_, Nulls::Never) => !shows_every_group,
            (_, Nulls::AsZero | Nulls::OfNothing) => true,
        };
        self.aggregates().enumerate().filter(|(_, output)| is_counted(output)).map(|(at, _)| at).collect()
    }

    pub fn server_sql(&self) -> &str {
        self.rewritten.as_ref().unwrap_or(&self.sql)
    }

    pub fn keys(&self) -> impl Iterator<Item = &Output> + Clone {
        self.outputs.iter().filter(|output| output.role == Role::Key)
    }

    pub fn aggregates(&self) -> impl Iterator<Item = &Output> + Clone {
        self.outputs.iter().filter(|output| output.role != Role::Key)
    }

    /// The positions of the keys, and of the aggregates, among the outputs.
    pub fn positions(&self) -> (Vec<usize>, Vec<usize>) {
        (0..self.outputs.len()).partition(|&at| self.outputs[at].role == Role::Key)
    }

    /// The columns that a result must have.
    pub fn requests(&self) -> Vec<Request> {
        let request = |output: &Output| {
            let reading = if output.role == Role::Key { Reading::Key } else { Reading::Aggregate };
            Request { is_of_one_row: !self.is_grouped, ..Request::new(output.names.clone(), output.kind, reading) }
        };
        self.outputs.iter().map(request).collect()
    }
}
