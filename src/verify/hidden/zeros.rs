//! What a total of 0 stands for: a sum of 0, a NULL, or no group at all.
//!
//! The fingerprints prove each total, with NULL and a missing row both taken for 0. A group whose total is 0 either has
//! some values that are not positive, and its sum is 0, or has no values, and its sum is NULL.

use serde::{Deserialize, Serialize};

use super::plan::HiddenPlan;
use crate::column::Cell;
use crate::error::{Result, quoted};
use crate::query::{Dialect, Nulls, Shape};
use crate::seal::shows_every_group;
use crate::synopsis::{HiddenId, HiddenKind, Layout, Synopsis};

/// One group, as a result claims it or as it truly is.
pub(in crate::verify) trait Group {
    /// It is 0 for NULL.
    fn total(&self, aggregate: usize) -> i128;
    /// The value of an entry of the plan, if that is known.
    fn hidden(&self, entry: usize) -> Option<i128>;
}

/// An aggregate's two hidden counts, as entries of the plan. One without an entry is 0 for every key.
#[derive(Clone, Copy)]
struct Counts {
    not_positive: Option<usize>,
    nulls: Option<usize>,
}

impl Counts {
    fn of(self, group: &impl Group) -> [Option<i128>; 2] {
        [self.not_positive, self.nulls].map(|entry| entry.map_or(Some(0), |entry| group.hidden(entry)))
    }
}

/// What tells whether an aggregate had any value to add.
#[derive(Clone, Copy)]
enum Evidence {
    /// It is a plain count, and never NULL.
    NeverNull,
    /// The query has one group, so the seal's exact totals say so. An older seal may not.
    Totals {
        had_nothing: Option<bool>,
    },
    /// Another aggregate counts its values.
    CountedBy(usize),
    Hidden(Counts),
}

#[derive(Clone)]
struct Rule {
    name: String,
    evidence: Evidence,
    /// Whether some servers have 0 in the place of NULL. One that does has it in every row.
    may_have_zero: bool,
    /// Whether that is so only because nobody has said which engine it is.
    hangs_on_dialect: bool,
}

/// What the rows of a result have shown, beside those that are flagged.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(in crate::verify) struct ZeroTally {
    /// Whether a row has a 0 or a NULL that nothing known settles.
    pub has_doubt: bool,
    /// The aggregates that are NULL in some row, and those that have 0 in some row where SQL has NULL.
    pub nulls: Vec<usize>,
    pub zeros_for_null: Vec<usize>,
    /// Those that may have 0 for NULL, and have a 0 that is not settled.
    open_zeros: Vec<usize>,
}

fn note(aggregates: &mut Vec<usize>, aggregate: usize) {
    if !aggregates.contains(&aggregate) {
        aggregates.push(aggregate);
    }
}

impl ZeroTally {
    pub fn add(&mut self, other: &Self) {
        self.has_doubt |= other.has_doubt;
        other.nulls.iter().for_each(|&aggregate| note(&mut self.nulls, aggregate));
        other.zeros_for_null.iter().for_each(|&aggregate| note(&mut self.zeros_for_null, aggregate));
        other.open_zeros.iter().for_each(|&aggregate| note(&mut self.open_zeros, aggregate));
    }
}

#[derive(Clone)]
pub(in crate::verify) struct ZeroRules {
    rules: Vec<Rule>,
    /// The aggregates whose hidden counts show a group, where `COUNT(*)` does not.
    shown_by: Vec<Counts>,
    row_count: Option<usize>,
    is_grouped: bool,
    shows_every_group: bool,
}

impl ZeroRules {
    pub fn new(shape: &Shape, layout: &Layout, sealed: &Synopsis, plan: &HiddenPlan, engine: Dialect) -> Result<Self> {
        let engine = if shape.dialect.traits().is_engine { shape.dialect } else { engine };
        let always_may = shape.may_have_zero_for_null(engine)?;
        // ClickHouse's sum of no rows at all is 0, unless its column can be NULL.
        let sums_no_rows = !shape.is_grouped && sealed.tuples == 0;
        let counts = |aggregate: usize| Counts {
            not_positive: plan.position(HiddenId { aggregate, kind: HiddenKind::NotPositive }),
            nulls: plan.position(HiddenId { aggregate, kind: HiddenKind::Null }),
        };
        let mut rules = Vec::new();
        for (aggregate, output) in shape.aggregates().enumerate() {
            let evidence = match output.nulls {
                Nulls::Never => Evidence::NeverNull,
                Nulls::CountedBy(count) => Evidence::CountedBy(count),
                Nulls::AsZero if !shape.is_grouped && plan.is_lacking => Evidence::Totals { had_nothing: None },
                _ if !shape.is_grouped => {
                    Evidence::Totals { had_nothing: Some(sealed.totals[aggregate].nulls == sealed.tuples) }
                }
                _ if layout.counted.contains(&aggregate) => Evidence::Hidden(counts(aggregate)),
                _ => Evidence::NeverNull,
            };
            let hangs_on_dialect = !always_may[aggregate] && sums_no_rows && !engine.traits().is_engine;
            let may_have_zero = always_may[aggregate]
                || hangs_on_dialect
                || (sums_no_rows && engine.traits().empty_aggregates_are_zero);
            rules.push(Rule { name: output.name().into(), evidence, may_have_zero, hangs_on_dialect });
        }
        Ok(Self {
            rules,
            shown_by: layout.counted.iter().map(|&aggregate| counts(aggregate)).collect(),
            row_count: shape.row_count(),
            is_grouped: shape.is_grouped,
            shows_every_group: shows_every_group(shape, |id| plan.is_known(id)),
        })
    }

    pub fn hangs_on_dialect(&self, aggregate: usize) -> bool {
        self.rules[aggregate].hangs_on_dialect
    }

    /// Whether a 0 or a NULL in this aggregate needs a closer look.
    pub fn looks_at(&self, aggregate: usize) -> bool {
        !matches!(self.rules[aggregate].evidence, Evidence::NeverNull) || (aggregate == 0 && self.row_count.is_none())
    }

    /// For a group that exists, and whose total is 0: whether the aggregate had no value to add.
    fn had_nothing(&self, aggregate: usize, group: &impl Group) -> Option<bool> {
        match self.rules[aggregate].evidence {
            Evidence::NeverNull => None,
            Evidence::Totals { had_nothing } => had_nothing,
            Evidence::CountedBy(count) => Some(group.total(count) == 0),
            Evidence::Hidden(counts) => match counts.of(group) {
                [Some(not_positive), _] => Some(not_positive == 0),
                [None, Some(0)] => Some(false),
                [None, Some(nulls)] => self.row_count.map(|rows| nulls == group.total(rows)),
                [None, None] => None,
            },
        }
    }

    /// Whether the stream has the group.
    fn exists(&self, group: &impl Group) -> Option<bool> {
        if !self.is_grouped || (0..self.rules.len()).any(|aggregate| group.total(aggregate) != 0) {
            return Some(true);
        }
        if self.row_count.is_some() {
            return Some(false);
        }
        self.shown_by.iter().find_map(|counts| match counts.of(group) {
            [Some(1..), _] | [_, Some(1..)] => Some(true),
            [Some(_), Some(_)] => Some(false),
            _ => None,
        })
    }

    /// Why a row is wrong to have NULL, or else 0, in this aggregate. It takes the row's totals for true, since the
    /// fingerprints check those.
    pub fn fault(&self, aggregate: usize, is_null: bool, row: &impl Group, tally: &mut ZeroTally) -> Option<String> {
        let Rule { name, evidence, may_have_zero, .. } = &self.rules[aggregate];
        if self.exists(row) == Some(false) {
            return Some("every total is 0 or NULL, which it is for no group of the stream with this key".into());
        }
        match (self.had_nothing(aggregate, row), is_null) {
            _ if matches!(evidence, Evidence::NeverNull) => {}
            (Some(false), true) => {
                return Some(format!("{} is NULL, though the group has values to add", quoted(name)));
            }
            (Some(false), false) => {}
            (Some(true), true) => note(&mut tally.nulls, aggregate),
            (Some(true), false) if *may_have_zero => note(&mut tally.zeros_for_null, aggregate),
            (Some(true), false) => {
                return Some(format!("{} is 0, though no values of the group add up to that", quoted(name)));
            }
            (None, false) if *may_have_zero => note(&mut tally.open_zeros, aggregate),
            (None, _) => tally.has_doubt = true,
        }
        None
    }

    /// Whether a result with the right totals, and with no row flagged, could still be wrong.
    pub fn leaves_doubt(&self, tally: &ZeroTally) -> bool {
        let may_be_mixed = tally.open_zeros.iter().any(|aggregate| tally.nulls.contains(aggregate));
        !self.shows_every_group || tally.has_doubt || may_be_mixed
    }

    /// A group's right row: `Some(None)` if it should have none, and `None` if that cannot be known.
    pub fn right_row(&self, truth: &impl Group, tally: &ZeroTally) -> Option<Option<Vec<Cell<'static>>>> {
        if !self.exists(truth)? {
            return Some(None);
        }
        let cell = |(aggregate, rule): (usize, &Rule)| {
            let total = truth.total(aggregate);
            let has_zero_anyway = !rule.hangs_on_dialect && tally.zeros_for_null.contains(&aggregate);
            if total != 0 || has_zero_anyway || matches!(rule.evidence, Evidence::NeverNull) {
                return Some(Cell::Number(total));
            }
            Some(if self.had_nothing(aggregate, truth)? { Cell::Null } else { Cell::Number(0) })
        };
        self.rules.iter().enumerate().map(cell).collect::<Option<_>>().map(Some)
    }
}
