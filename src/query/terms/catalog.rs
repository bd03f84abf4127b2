//! The columns that queries can name, and what else decides how they are compiled.

use std::collections::HashMap;
use std::sync::Arc;

use crate::column::{Collation, ColumnType, Field, NameIndex, Reading, Request, Rule, TextKind};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::dialect::rival::Rival;
use crate::query::eval::trusted::Trusted;
use crate::query::shape::base::FloatSum;

/// What a sealer says about its queries.
#[derive(Clone, Copy, Default)]
pub(crate) struct Choices<'a> {
    pub dialect: Dialect,
    /// The meaning that terms have in the place of the dialect's own.
    pub rival: Option<Rival>,
    /// Under a rival, the one reason for which terms are doubted. With `None`, all count.
    pub sole_doubt: Option<&'static str>,
    pub tables: &'a [&'a dyn Trusted],
    /// Sketches take no floats.
    pub takes_floats: bool,
    pub float_bits: Option<i32>,
    /// Sums whose units a sum of the same value takes, in place of its own guess.
    pub earlier_floats: &'a [FloatSum],
    /// Whether sums may pass 2^60; by default the columns' reach and `rows` tell.
    pub is_wide: Option<bool>,
    pub rows: f64,
    /// In an answer, whether what SQL leaves NULL for want of rows is 0 or empty, as in ClickHouse's plain columns.
    pub nothing_is_zero: bool,
    /// In an answer, whether each aggregate may have that or NULL.
    pub nothing_is_mixed: bool,
    /// In an answer, whether a decimal's quotient or quantile is cut to its scale, as in a server with decimals.
    pub cuts_decimals: bool,
    /// In an answer, whether `/` keeps the fraction even of two integers.
    pub keeps_fractions: bool,
    /// In an answer, whether a sample's variance is taken for that of the population.
    pub variances_are_of_population: bool,
    /// In an answer, whether that holds for only some of them.
    pub variances_are_mixed: bool,
    /// In an answer, whether grouping sets give their grand total even if there are no rows.
    pub totals_no_rows: bool,
    /// In an answer, whether a sum of floats of 32 bits is one too, and is computed with as such.
    pub sums_stay_single: bool,
    /// The server's collation, if that is known.
    pub collation: Option<Collation>,
    /// Whether this is for a seal, whose verdicts need hidden sums, and its doubts.
    pub is_for_seal: bool,
    /// Whether sums of floats get hidden bands.
    pub has_bands: bool,
}

/// An input's columns, and those that the queries of one pass have asked for.
pub(crate) struct Catalog<'a> {
    fields: &'a [Field],
    pub(crate) names: Arc<NameIndex>,
    /// How many columns have each name, once it is in lower case.
    lower_names: HashMap<String, usize>,
    pub requests: Vec<Request>,
    /// The positions of the requests for each column.
    requested: HashMap<String, Vec<usize>>,
    pub choices: Choices<'a>,
    /// The columns of the tables that the query in hand joins, under their qualified names.
    pub(crate) joined: HashMap<String, Field>,
}

impl<'a> Catalog<'a> {
    /// The pass reads `requests` in any case.
    pub fn new(fields: &'a [Field], requests: Vec<Request>) -> Self {
        let names = Arc::new(NameIndex::of(fields.iter().map(|field| &field.name)));
        let mut lower_names = HashMap::new();
        for field in fields {
            *lower_names.entry(field.name.to_lowercase()).or_default() += 1;
        }
        let mut requested = HashMap::<_, Vec<_>>::new();
        for (at, request) in requests.iter().enumerate() {
            requested.entry(request.name().into()).or_default().push(at);
        }
        Self { fields, names, lower_names, requests, requested, choices: Choices::default(), joined: HashMap::new() }
    }

    /// What `compile` makes of these columns, and what it asks for.
    pub fn with<T>(fields: &'a [Field], compile: impl FnOnce(&mut Self) -> Result<T>) -> Result<(T, Vec<Request>)> {
        let mut catalog = Self::new(fields, Vec::new());
        let compiled = compile(&mut catalog)?;
        Ok((compiled, catalog.requests))
    }

    pub fn fields(&self) -> &'a [Field] {
        self.fields
    }

    pub fn has(&self, name: &str) -> bool {
        self.joined.contains_key(name) || !self.names.find(name).is_empty()
    }

    /// Whether another column's name differs from this one's only in case.
    pub(crate) fn needs_case(&self, field: &Field) -> bool {
        self.lower_names.get(&field.name.to_lowercase()).is_some_and(|&count| count > 1)
    }

    /// Whether a column is read that the server may order as an enum.
    pub(crate) fn reads_enum(&self) -> bool {
        let has_small_enums = self.choices.dialect.traits().small_dictionaries_are_enums;
        let mut read = self.fields.iter().filter(|field| self.requested.contains_key(&field.name));
        read.any(|field| field.compares_as(has_small_enums) == TextKind::Ranked)
    }

    pub(crate) fn field(&self, name: &str) -> Result<Field> {
        if let Some(field) = self.joined.get(name) {
            return Ok(field.clone());
        }
        match *self.names.find(name) {
            [at] => Ok(self.fields[at].clone()),
            [] if ["current_date", "current_time", "current_timestamp", "localtimestamp"]
                .iter()
                .any(|word| word.eq_ignore_ascii_case(name)) =>
            {
                Err(Error::query(format!("{name} has another value on the server; write the value itself")))
            }
            [] => {
                let known: Vec<_> = self.fields.iter().take(40).map(|field| quoted(&field.name)).collect();
                Err(Error::query(format!("the input has no column {}; it has {}", quoted(name), known.join(", ")))
                    .for_want_of(name))
            }
            _ => Err(Error::query(format!("the input has several columns named {}; rename all but one", quoted(name)))),
        }
    }

    /// The reader holds the values to `rule`, or to a stricter one that was asked for before.
    pub(crate) fn request(&mut self, field: &Field, kind: ColumnType, reading: Reading, rule: Option<Rule>) -> usize {
        let known = self.requested.entry(field.name.clone()).or_default();
        let is_same = |&at: &usize| self.requests[at].kind == kind && self.requests[at].reading == reading;
        let at = known.iter().copied().find(is_same).unwrap_or_else(|| {
            known.push(self.requests.len());
            // What only a rival reads must not stop the run.
            let is_for_rival = self.choices.rival.is_some();
            let request = Request::new(vec![field.name.clone()], kind, reading);
            self.requests.push(Request { is_for_rival, ..request });
            self.requests.len() - 1
        });
        let request = &mut self.requests[at];
        if self.choices.rival.is_some() {
            return at;
        }
        request.is_for_rival = false;
        request.typing = if reading == Reading::Exact { Some(field.typing) } else { None };
        if let Some(rule) = rule
            && request.guess.as_ref().is_none_or(|known| known.rule == Rule::Value && rule != Rule::Value)
        {
            request.guess = Some(field.guess(rule));
        }
        at
    }
}
