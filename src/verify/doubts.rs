//! Whether something that flowseal assumed of the query could explain a difference, which is then no proof.
//!
//! A doubt reaches only so far. One about a key changes no grand total, and one about a sum changes no other sum. A
//! result is proved wrong if any aggregate differs in a way that no doubt reaches.

use super::asking::may_match_texts;
use super::verdict::Verdict;
use super::verifier::Verifier;
use crate::column::{Collation, ColumnType};
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::query::{Cause, Dialect, Doubt, Reach, Variation};
use crate::source::{Engine, Replay};
use crate::synopsis::Synopsis;

const FILLS_LEFT_JOINS: &str = "reads a left-joined table, whose missing rows ClickHouse fills with zeros and empty \
                                texts; end the query with SETTINGS join_use_nulls = 1 there, or name another engine \
                                with --dialect";

const HIDES_COLUMN: &str = "has an alias that is also a column, and only ClickHouse takes the alias where that name \
                            is used; give the server's --dialect, or choose another alias";

/// An aggregate that a result has otherwise than the seal.
#[derive(Clone)]
pub(super) struct Unequal {
    pub aggregate: usize,
    /// The result's grand total less the seal's. It is 0 if only the groups differ.
    pub gap: i128,
}

pub(super) fn explains(reach: Reach, unequal: &Unequal) -> bool {
    match reach {
        Reach::Rows => true,
        Reach::Groups => unequal.gap == 0,
        Reach::Aggregate(aggregate) => aggregate == unequal.aggregate,
    }
}

/// Whether a doubt is of a cast that holds every total that the stream's values can make.
fn is_settled_by_totals(doubt: &Doubt, sealed: &Synopsis) -> bool {
    let (&Cause::Cast { least, most }, Reach::Aggregate(aggregate)) = (&doubt.cause, doubt.reach) else { return false };
    sealed.totals.get(aggregate).is_some_and(|total| {
        let positive = total.absolute.saturating_add_signed(total.sum) / 2;
        let negative = total.absolute.saturating_sub(positive);
        positive <= most.unsigned_abs() && negative <= least.unsigned_abs()
    })
}

/// Says that these engines mean something else by some quoted SQL than a seal of the dialect `sealed` does. Other engines
/// may do so too, so the remedy names a dialect only if the server's is `known`.
pub(super) fn other_meaning(subject: &str, engines: &[Dialect], sealed: Dialect, known: Option<Dialect>) -> String {
    let names = Vec::from_iter(engines.iter().map(Dialect::to_string));
    let listed = match &names[..] {
        [first @ .., last] if !first.is_empty() => format!("{} and {last}", first.join(", ")),
        _ => names.concat(),
    };
    let remedy = match known {
        Some(engine) => format!("seal with --dialect {engine}"),
        None => "seal with the server's --dialect".into(),
    };
    let own = if sealed.traits().is_engine { format!("in {sealed}") } else { "without a dialect".into() };
    format!("{subject} has another meaning in {listed} than {own}; {remedy}")
}

/// The error for a difference that a meaning could explain, whose answer has failed. `words` say which meaning. A failure
/// of the machine stays as it is.
pub(super) fn not_ruled_out(words: &str, failure: Error) -> Error {
    if !matches!(failure.kind(), ErrorKind::Input | ErrorKind::Query | ErrorKind::Limit) {
        return failure;
    }
    let message = format!(
        "undecided: the witness is right and the result differs from its answer, but {words}. flowseal cannot compute \
         that answer: {failure}"
    );
    Error::new(ErrorKind::Undecided, message)
}

impl Verifier<'_> {
    /// The engine that computed a result, if that is known.
    pub(super) fn engine(&self, query: usize, served: Engine) -> Option<Dialect> {
        let known = [Some(served.dialect), self.dialect, Some(self.shape(query).dialect)];
        known.into_iter().flatten().find(|dialect| dialect.traits().is_engine)
    }

    /// A result is taken to be from the server that has given its witness, unless the user has named its engine.
    pub(super) fn with_engine_of(&self, witness: &Replay) -> Self {
        let mut verifier = self.clone();
        verifier.dialect = self.dialect.or(witness.engine.map(|engine| engine.dialect));
        verifier
    }

    /// The seal's doubts that hold for this engine.
    fn doubts(&self, query: usize, served: Engine) -> Vec<Doubt> {
        let engine = self.engine(query, served);
        let mut doubts = self.shape(query).doubts.clone();
        if let Some(engine) = engine {
            doubts.iter_mut().for_each(|doubt| doubt.engines.retain(|&own| own == engine));
        }
        let is_settled = |doubt: &Doubt| match doubt.cause {
            Cause::Collation => served.compares_bytes || self.collation == Some(Collation::BYTES),
            Cause::Zone => !served.has_zoned_times,
            Cause::Filling => served.joins_with_nulls,
            _ => false,
        };
        doubts.retain(|doubt| !doubt.engines.is_empty() && !is_settled(doubt));
        doubts
    }

    fn in_words(&self, query: usize, served: Engine, doubt: &Doubt) -> String {
        let sealed = self.shape(query).dialect;
        let explained =
            |variation: Variation| format!("{} {}", quoted(&doubt.sql), variation.explanation().unwrap_or_default());
        match &doubt.cause {
            Cause::Other(words) if doubt.engines.contains(&sealed) || !sealed.traits().is_engine => {
                format!("{} {words}", quoted(&doubt.sql))
            }
            Cause::Filling => format!("{} {FILLS_LEFT_JOINS}", quoted(&doubt.sql)),
            Cause::Alias => format!("{} {HIDES_COLUMN}", quoted(&doubt.sql)),
            Cause::Cast { .. } => format!(
                "{} may have met a total that its type cannot hold, which the server then changes; CAST it to a wider \
                 type, with a sign",
                quoted(&doubt.sql)
            ),
            Cause::Collation => explained(Variation::LooseCollation),
            Cause::Zone => explained(Variation::OtherZone),
            _ => other_meaning(&quoted(&doubt.sql), &doubt.engines, sealed, self.engine(query, served)),
        }
    }

    /// Words for a doubt that flowseal has settled by the way in which it asked the server, if there is one.
    pub(super) fn doubt_settled_by_asking(&self, query: usize, served: Engine) -> Option<String> {
        let is_settled = |doubt: &&Doubt| match doubt.cause {
            Cause::Filling => served.joins_with_nulls,
            Cause::Collation => served.compares_bytes && self.collation != Some(Collation::BYTES),
            _ => false,
        };
        Some(self.in_words(query, Engine::default(), self.shape(query).doubts.iter().find(is_settled)?))
    }

    /// Words for keys that a loose collation may merge once they are grouped again or joined. A right witness shows only
    /// that it has merged none of the base's whole keys.
    pub(super) fn doubt_of_regrouped_texts(&self, query: usize, served: Engine) -> Option<String> {
        let is_of_keys = |doubt: &Doubt| doubt.cause == Cause::Collation && doubt.reach == Reach::Groups;
        let doubt = self.doubts(query, served).into_iter().find(is_of_keys)?;
        Some(self.in_words(query, served, &doubt))
    }

    /// Words for an alias that the server may take otherwise. A right witness does not settle that.
    pub(super) fn doubt_of_alias(&self, query: usize, served: Engine) -> Option<String> {
        let doubt = self.doubts(query, served).into_iter().find(|doubt| doubt.cause == Cause::Alias)?;
        Some(self.in_words(query, served, &doubt))
    }

    /// How the known engine computes a result that flowseal has not asked for itself: with its usual collation.
    fn unasked(&self, query: usize, served: Engine) -> Engine {
        let dialect = self.engine(query, served).unwrap_or_default();
        let groups_loosely = dialect.traits().has_loose_collation;
        let filters_loosely = groups_loosely && may_match_texts(&self.shape(query).sql);
        Engine { dialect, groups_loosely, filters_loosely, ..Engine::default() }
    }

    /// The reach and the words of the doubt that a result has merged texts which its witness has kept apart.
    pub(super) fn doubt_of_loose_result(&self, query: usize, served: Engine) -> Option<(Reach, String)> {
        let doubt = self.doubt_of_loose_texts(query, self.unasked(query, served))?;
        Some((doubt.reach, self.in_words(query, served, &doubt)))
    }

    /// The doubt that a server has taken two texts for one. Only a seal in its own dialect has watched for such texts,
    /// so any other has it for its keys, and for all rows if the query may compare texts.
    fn doubt_of_loose_texts(&self, query: usize, served: Engine) -> Option<Doubt> {
        let shape = self.shape(query);
        let is_by_bytes = self.known_collation(query).ok()? == Some(Collation::BYTES);
        if is_by_bytes || !(served.groups_loosely || served.filters_loosely) || shape.dialect == served.dialect {
            return None;
        }
        let (sql, reach) = if served.filters_loosely {
            (&shape.sql[..], Reach::Rows)
        } else {
            (shape.keys().find(|key| key.kind == ColumnType::Text)?.name(), Reach::Groups)
        };
        let words = "may have texts that the server's collation takes for the same; seal with its --dialect, or if it \
                     compares their bytes, add --collation bytes";
        let cause = Cause::Other(words.into());
        Some(Doubt { sql: sql.into(), reach, cause, engines: vec![shape.dialect] })
    }

    /// The doubt that a sum has wrapped, which takes a gap of a multiple of 2^64 and values that can add up so far.
    fn doubt_of_wrapping(&self, query: usize, unequal: &Unequal, sealed: &Synopsis) -> Option<Doubt> {
        if unequal.gap % (1 << 64) != 0 || sealed.totals[unequal.aggregate].absolute < 1 << 63 {
            return None;
        }
        let output = self.shape(query).aggregates().nth(unequal.aggregate)?;
        let words = "may have wrapped around at 64 bits, as ClickHouse's sums do; CAST its values to Int128";
        Some(Doubt {
            sql: output.name().into(),
            reach: Reach::Aggregate(unequal.aggregate),
            cause: Cause::Other(words.into()),
            engines: vec![self.shape(query).dialect],
        })
    }

    /// Refuses to call a result wrong if the doubts explain all that differs.
    pub(super) fn require_proof(
        &self,
        served: Engine,
        sealed: &Synopsis,
        differences: &[Unequal],
        verdict: &mut Verdict,
    ) -> Result<()> {
        let query = verdict.query;
        let engine = self.engine(query, served);
        let mut doubts = self.doubts(query, served);
        doubts.retain(|doubt| !is_settled_by_totals(doubt, sealed));
        let own = self.shape(query).dialect;
        if own.traits().is_engine && engine != Some(own) {
            verdict.notes.extend(doubts.iter().take(3).map(|doubt| self.in_words(query, served, doubt)));
        }
        if verdict.ok {
            return Ok(());
        }
        if engine.is_none_or(|engine| engine.traits().sums_wrap) {
            doubts.extend(differences.iter().filter_map(|unequal| self.doubt_of_wrapping(query, unequal, sealed)));
        }

        let was_asked = served.dialect.traits().is_engine;
        let computed_by = if was_asked { served } else { self.unasked(query, served) };
        doubts.extend(self.doubt_of_loose_texts(query, computed_by));

        let mut named = doubts.first();
        for unequal in differences.iter().rev() {
            named = doubts.iter().find(|doubt| explains(doubt.reach, unequal));
            if named.is_none() {
                break;
            }
        }
        let Some(doubt) = named else { return Ok(()) };
        let message =
            format!("undecided: the result differs from the seal, but {}", self.in_words(query, served, doubt));
        Err(Error::new(ErrorKind::Undecided, message))
    }

    /// A result may be unreadable only because its engine gives an expression another type.
    pub(super) fn with_doubt(&self, query: usize, served: Engine, error: Error) -> Error {
        // A cast's own type is one that can be read.
        match self.doubts(query, served).iter().find(|doubt| !matches!(doubt.cause, Cause::Cast { .. })) {
            Some(doubt) if error.kind() == ErrorKind::Input => {
                Error::new(ErrorKind::Input, format!("{error}. Or else {}", self.in_words(query, served, doubt)))
            }
            _ => error,
        }
    }
}
