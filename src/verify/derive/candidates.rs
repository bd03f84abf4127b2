//! The interpretations under which an answer is derived, and what a pass under each of them proves.

use super::answer::Outcome;
use crate::column::Collation;
use crate::query::{FloatRounding, Function, Interpretation, NullRank, Openings, Role, Shape, Statement};

/// Each collation costs a pass over the witness, so those of single languages are tried only on a small one.
const MOST_ROWS_FOR_LANGUAGES: u64 = 100_000;

#[derive(Clone)]
pub(in crate::verify) struct Candidate {
    pub interpretation: Interpretation,
    /// What the verdict says of a pass under it.
    pub meanings: Vec<String>,
    /// If flowseal may not take the server to be like this, why a pass under it leaves the result undecided.
    pub doubt: Option<String>,
}

impl Candidate {
    fn with(&self, change: impl FnOnce(&mut Interpretation), meaning: &str) -> Self {
        let mut candidate = self.clone();
        change(&mut candidate.interpretation);
        candidate.meanings.push(meaning.into());
        candidate
    }

    fn doubted(&self, change: impl FnOnce(&mut Interpretation), doubt: String) -> Self {
        let mut candidate = Self { doubt: Some(doubt), ..self.clone() };
        change(&mut candidate.interpretation);
        candidate
    }
}

/// Keeps each candidate, and adds its variations.
fn vary(candidates: &mut Vec<Candidate>, variations: impl Fn(&Candidate) -> Vec<Candidate>) {
    let more = Vec::from_iter(candidates.iter().flat_map(variations));
    candidates.extend(more);
}

/// The candidate that `first` was, and the others that could give another answer. Those with a doubt come last.
pub(in crate::verify) fn candidates(
    shape: &Shape,
    first: Interpretation,
    openings: &Openings,
    outcome: &Outcome,
    is_collation_known: bool,
) -> (Candidate, Vec<Candidate>) {
    let dialect = first.dialect_of(shape);
    let mut all = types_of_sums(first, openings);
    if openings.orders_addresses {
        let meaning = "the server orders addresses as text";
        vary(&mut all, |candidate| {
            vec![candidate.with(|interpretation| interpretation.sorts_addresses_as_text = true, meaning)]
        });
    }
    if dialect.traits().absent_keys_are_zero {
        let keys = most_keys_of_grouping_sets(shape).min(Interpretation::KEY_BITS);
        let meaning = "the server has 0 or the empty string for a key that a total leaves out, and not NULL";
        vary(&mut all, |candidate| {
            (1..1 << keys).rev().map(|plain| candidate.with(|own| own.plain_keys = plain, meaning)).collect()
        });
    }
    if dialect.traits().empty_aggregates_are_zero && may_aggregate_no_rows(shape, outcome.tuples) {
        let meaning = "the server has 0 or the empty string where there are no rows, and not NULL";
        vary(&mut all, |candidate| {
            let mut others = vec![candidate.with(|interpretation| interpretation.nothing_is_zero = true, meaning)];
            if first.rival.is_some() && sums_and_folds(shape) > 1 {
                others.push(candidate.with(|interpretation| interpretation.nothing_is_mixed = true, meaning));
            }
            others
        });
    }
    if openings.fills_columns && dialect.traits().left_join_fills_defaults {
        let fill = |interpretation: &mut Interpretation| interpretation.fills_with_zero = true;
        let meaning = "the server has 0 or the empty string where a join or a window finds no row, and not NULL";
        vary(&mut all, |candidate| vec![candidate.with(fill, meaning)]);
    }
    if openings.may_cut_decimals {
        let meaning = "the server has decimals, and cuts a quotient or a quantile to their scale";
        vary(&mut all, |candidate| vec![candidate.with(|interpretation| interpretation.cuts_decimals = true, meaning)]);
    }
    let places_nulls = Statement::words_of(&shape.sql).iter().any(|word| word.eq_ignore_ascii_case("nulls"));
    if !shape.dialect.traits().is_engine && outcome.has_sorted_null && !places_nulls {
        let mut ranks = vec![
            (NullRank::Greatest, "NULL sorts above every value"),
            (NullRank::Least, "NULL sorts below every value"),
        ];
        if first.rival.is_some() {
            ranks.retain(|&(rank, _)| dialect.sorts_nulls_first(rank == NullRank::Greatest));
        }
        vary(&mut all, |candidate| {
            ranks.iter().map(|&(rank, meaning)| candidate.with(|own| own.null_rank = Some(rank), meaning)).collect()
        });
    }
    if first.floats == FloatRounding::Close {
        vary(&mut all, |candidate| looser_floats(shape, candidate));
    }
    if openings.orders_text && !is_collation_known {
        let count = if outcome.witness_rows <= MOST_ROWS_FOR_LANGUAGES { usize::MAX } else { Collation::GENERAL };
        vary(
            &mut all,
            |candidate| if candidate.doubt.is_none() { other_collations(candidate, count) } else { Vec::new() },
        );
    }
    let own = all.remove(0);
    all.sort_by_key(|candidate| candidate.doubt.is_some());
    (own, all)
}

fn most_keys_of_grouping_sets(shape: &Shape) -> usize {
    let aggregations = shape.derivation.iter().flat_map(|derivation| derivation.aggregations());
    let with_sets = aggregations.filter(|aggregation| aggregation.sets.len() > 1);
    with_sets.map(|aggregation| aggregation.keys.len()).max().unwrap_or(0)
}

/// How many aggregates a query has that may be NULL for want of rows.
fn sums_and_folds(shape: &Shape) -> usize {
    let sums = shape.aggregates().filter(|output| output.role == Role::Aggregate(Function::Sum));
    let aggregations = shape.derivation.iter().flat_map(|derivation| derivation.aggregations());
    sums.count() + aggregations.map(|aggregation| aggregation.folds.len()).sum::<usize>()
}

/// Otherwise an aggregate is NULL only because its values are, and so its column is one that can be NULL.
fn may_aggregate_no_rows(shape: &Shape, tuples: u64) -> bool {
    let is_condition = |word: &String| {
        let word = word.to_ascii_lowercase();
        word == "filter" || (word.ends_with("if") && !["if", "nullif", "multiif"].contains(&&word[..]))
    };
    let has_outer_query = shape.derivation.as_ref().is_some_and(|derivation| derivation.projections().count() > 1);
    tuples == 0 || has_outer_query || Statement::words_of(&shape.sql).iter().any(is_condition)
}

/// One candidate for each way in which the sums of unknown types can be integers or `numeric`.
fn types_of_sums(first: Interpretation, openings: &Openings) -> Vec<Candidate> {
    let sums = if openings.divides_whole_numbers { &openings.sums[..] } else { &[] };
    let candidate = |integer_sums: u8| {
        let interpretation = Interpretation { integer_sums, ..first };
        let meaning = |(at, sum): (usize, &String)| {
            if interpretation.is_numeric(at) {
                format!("{sum} is numeric, so `/` keeps its fraction")
            } else {
                format!("{sum} is an integer, so `/` drops its fraction")
            }
        };
        Candidate { interpretation, meanings: sums.iter().enumerate().map(meaning).collect(), doubt: None }
    };
    (0..1 << sums.len().min(Interpretation::SUM_BITS)).map(candidate).collect()
}

fn looser_floats(shape: &Shape, candidate: &Candidate) -> Vec<Candidate> {
    let may_add_singles = shape.floats.iter().any(|float| float.may_add_singles);
    let doubt = if may_add_singles {
        "a server that adds floats in 32 bits could be so far off; CAST the column to DOUBLE, here and on the server"
    } else {
        "rounding in so long a sum of floats could be so far off; CAST the column to DECIMAL, here and on the server"
    };
    let mut looser =
        vec![candidate.doubted(|interpretation| interpretation.floats = FloatRounding::Worst, doubt.into())];
    let traits = candidate.interpretation.dialect_of(shape).traits();
    if may_add_singles && traits.is_engine && traits.sums_singles_as_singles {
        looser.insert(
            0,
            candidate
                .with(|interpretation| interpretation.floats = FloatRounding::Singles, "the sum of reals is a real"),
        );
    }
    looser
}

/// Any common collation may explain an order. One that decides which rows or values there are must be named.
fn other_collations(candidate: &Candidate, count: usize) -> Vec<Candidate> {
    let other = |collation: Collation| {
        let change = |interpretation: &mut Interpretation| interpretation.collation = collation;
        if candidate.interpretation.checks_order {
            return candidate.with(change, &format!("text is ordered as by --collation {collation}"));
        }
        let doubt = format!(
            "it is right if the server orders text as --collation {collation} does, and not by its bytes; give the \
             server's --collation"
        );
        candidate.doubted(change, doubt)
    };
    Collation::common().take(count).skip(1).map(other).collect()
}
