//! One synopsis for many queries (PIRS §4.2).

use std::fmt;

use serde::Deserialize;

use super::base::{ResultReader, Screen, SealedQuery, collect, judge, read_on_cpu, refuse_derived};
use super::hidden::{HiddenPlan, HiddenValues, ZeroRules};
use super::rates::{RateDoubt, require_known_rates};
use super::verdict::Verdict;
use super::verifier::USUAL_MEMORY;
use crate::error::{Error, ErrorKind, Result};
use crate::query::{Dialect, Ordering, Shape, Statement};
use crate::seal::{OlderSettings, Seal, Settings, StoredSettings, older_rate_reader};
use crate::simd::Backend;
use crate::source::{Input, Replay};
use crate::store::{self, FileKind, Key, Sections, Version};
use crate::stored::form::Form;
use crate::stored::older::{NarrowSynopsis, PlainQuery};
use crate::stored::query::Query;
use crate::stored::synopsis as stored;
use crate::synopsis::{Extras, Fingerprint, Hidden, HiddenSum, Record, Synopsis};

/// One set of fingerprints for all of a seal's queries, as if their groups were those of a single
/// query. It says whether all the results are right, and not which is wrong.
#[derive(Clone)]
pub struct JointSeal {
    key: Key,
    body: Body,
    /// For each query. Unlike the fingerprints of the totals, they are not folded together.
    hidden: Vec<Hidden>,
}

#[derive(Clone)]
struct Body {
    settings: Settings,
    /// Each query, with its exact totals and no fingerprints.
    queries: Vec<(Shape, Synopsis)>,
    /// Every query has secrets of its own, so errors in two cannot cancel.
    fingerprints: Vec<Fingerprint>,
}

/// The whole body of a file in format 1. There is no joint seal of format 2.
#[derive(Deserialize)]
struct Format1 {
    settings: OlderSettings,
    queries: Vec<(PlainQuery, NarrowSynopsis)>,
    fingerprints: Vec<stored::Fingerprint>,
}

/// Whether all the results of a [`JointSeal`] are right.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use = "a wrong result is a verdict, not an error"]
pub struct JointVerdict {
    /// Whether they are.
    pub ok: bool,
    /// The most that the chance can be of a wrong result passing.
    pub bound: f64,
    /// What a pass does not prove, as in [`Verdict::caveats`].
    pub caveats: Vec<String>,
    /// What is known to be wrong, in sentences.
    pub reasons: Vec<String>,
}

impl Body {
    /// Aggregates of one query share their secrets, so each keeps its own place within a repetition.
    fn combine<'a>(settings: &Settings, synopses: impl Iterator<Item = &'a Synopsis> + Clone) -> Vec<Fingerprint> {
        let width = synopses.clone().map(|synopsis| synopsis.totals.len()).max().unwrap_or(1);
        let mut sums = vec![Fingerprint::empty(settings.scheme); width * settings.repetitions as usize];
        for synopsis in synopses {
            for (sums, own) in sums.chunks_mut(width).zip(synopsis.fingerprints.chunks(synopsis.totals.len())) {
                sums.iter_mut().zip(own).for_each(|(sum, own)| sum.add(own, settings.scheme));
            }
        }
        sums
    }
}

impl Seal {
    /// Folds the fingerprints of all queries, over the whole stream, into those of one.
    pub fn joint(&self) -> Result<JointSeal> {
        let shapes = &self.body.shapes;
        if (1..shapes.len())
            .any(|query| shapes[..query].iter().any(|earlier| earlier.identity == shapes[query].identity))
        {
            return Err(Error::usage(
                "the seal has the same query twice, and errors in the two could cancel; give each query once",
            ));
        }
        if shapes.iter().any(|shape| !shape.wide.is_empty()) {
            return Err(Error::usage(
                "a joint seal has no second modulus; seal with `wide(false)`, or keep the whole seal",
            ));
        }
        let settings = Settings { extras: Extras::default(), periods: None, time: None, ..self.body.settings.clone() };
        let bases: Vec<_> = (0..shapes.len()).map(|query| self.base(query)).collect();
        let fingerprints = Body::combine(&settings, bases.iter());
        let queries = shapes
            .iter()
            .cloned()
            .zip(bases.into_iter().map(|base| Synopsis { fingerprints: Vec::new(), ..base }))
            .collect();
        let sealed = self.window(None)?;
        if let Some(doubt) = &sealed.doubt {
            return Err(Error::usage(format!("a joint seal cannot keep the doubt that {doubt}; keep the whole seal")));
        }
        for doubt in (0..shapes.len()).filter_map(|query| RateDoubt::of(&sealed, query)) {
            doubt.accept_match()?;
        }
        let mut hidden = sealed.stretch.hidden;
        for sums in hidden.iter_mut().map(|hidden| &mut hidden.sums) {
            sums.retain(|id, _| id.is_count());
            sums.values_mut().for_each(HiddenSum::drop_variants);
        }
        Ok(JointSeal { key: self.key.clone(), body: Body { settings, queries, fingerprints }, hidden })
    }
}

impl JointSeal {
    /// Encrypted and authenticated.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut sections = Sections::default();
        StoredSettings::put(&mut sections, "settings", &self.body.settings)?;
        Vec::<(Query, stored::Synopsis)>::put(&mut sections, "queries", &self.body.queries)?;
        Vec::<stored::Fingerprint>::put(&mut sections, "fingerprints", &self.body.fingerprints)?;
        Vec::<stored::Hidden>::put(&mut sections, "hidden", &self.hidden)?;
        store::wrap(&self.key, FileKind::JointSeal, Version::Proofs, &sections)
    }

    /// Opens what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8], key: &Key) -> Result<Self> {
        let seal = if store::version_of(bytes) == Some(Version::Positions) {
            let Format1 { settings, queries, fingerprints } = store::open(key, FileKind::JointSeal, bytes)?;
            let hidden = vec![Hidden::lacking(); queries.len()];
            let body =
                Body { settings: settings.restore(), queries: queries.restore(), fingerprints: fingerprints.restore() };
            Self { key: key.clone(), body, hidden }
        } else {
            let mut sections: Sections = store::open(key, FileKind::JointSeal, bytes)?;
            let body = Body {
                settings: StoredSettings::require(&mut sections, "settings")?,
                queries: Vec::<(Query, stored::Synopsis)>::require(&mut sections, "queries")?,
                fingerprints: Vec::<stored::Fingerprint>::require(&mut sections, "fingerprints")?,
            };
            let hidden = Vec::<stored::Hidden>::require(&mut sections, "hidden")?;
            sections.finish()?;
            Self { key: key.clone(), body, hidden }
        };
        let fits = |((shape, totals), hidden): (&(Shape, Synopsis), &Hidden)| {
            shape.is_sound()
                && totals.totals.len() == shape.aggregates().count()
                && hidden.fits(&seal.body.settings.layout(key, shape))
        };
        if seal.hidden.len() != seal.body.queries.len() || !seal.body.queries.iter().zip(&seal.hidden).all(fits) {
            return Err(Error::new(ErrorKind::Damaged, "its parts do not fit together; seal the stream again"));
        }
        Ok(seal)
    }

    /// Checks one result for each query, in their order. A query's result is its base, and its rows may come in any
    /// order.
    pub fn verify<'a, I: Into<Input<'a>>>(&self, results: impl IntoIterator<Item = I>) -> Result<JointVerdict> {
        let Body { settings, queries, fingerprints } = &self.body;
        let results: Vec<Input> = results.into_iter().map(Into::into).collect();
        if results.len() != queries.len() {
            return Err(Error::usage(format!(
                "the seal has {} queries; give one result for each, not {}",
                queries.len(),
                results.len()
            )));
        }
        let mut joint = JointVerdict { ok: false, bound: 1.0, caveats: Vec::new(), reasons: Vec::new() };
        let mut claimed = Vec::new();
        let mut chance = 0.0;
        let mut in_doubt = None;
        for (query, result) in results.into_iter().enumerate() {
            let part = self.judge_alone(query, &result.replayable()?)?;
            let of_query = |words: &String| format!("query {}: {words}", query + 1);
            joint.reasons.extend(part.verdict.reasons.iter().map(of_query));
            joint.caveats.extend(part.verdict.caveats.iter().map(of_query));
            chance += part.verdict.bound.powf(1.0 / f64::from(settings.repetitions));
            claimed.push(part.claimed);
            if part.needs_witness {
                in_doubt.get_or_insert(query + 1);
            }
        }
        if joint.reasons.is_empty() && Body::combine(settings, claimed.iter()) != *fingerprints {
            joint
                .reasons
                .push("the grand totals are right, but some result spreads them differently over the groups".into());
        }
        joint.ok = joint.reasons.is_empty();
        joint.bound = f64::min(chance, 1.0).powi(settings.repetitions as i32);
        if joint.ok
            && let Some(query) = in_doubt
        {
            let message = format!(
                "undecided: only a witness can show query {query}'s groups of zeros and NULLs; keep the whole seal"
            );
            return Err(Error::new(ErrorKind::Undecided, message));
        }
        if let Some(doubt) = self.doubt_of_older_rates() {
            if !joint.ok {
                return Err(doubt.undecided());
            }
            joint.caveats.push(doubt.accept_match()?);
        }
        if joint.ok {
            joint.caveats.extend(settings.repetitions_by.accept(joint.bound)?);
        }
        Ok(joint)
    }

    /// Only a query that was sealed in an older format lacks its hidden sums.
    fn doubt_of_older_rates(&self) -> Option<RateDoubt> {
        let mut older = (0..self.hidden.len()).filter(|&query| self.hidden[query].is_lacking);
        let reader = older.find_map(|query| older_rate_reader(query, &self.body.queries[query].0))?;
        Some(RateDoubt::new(&reader, None))
    }

    /// Judges all of one query but the fingerprints of its totals.
    fn judge_alone(&self, query: usize, result: &Replay) -> Result<Part> {
        let (shape, totals) = &self.body.queries[query];
        let layout = self.body.settings.layout(&self.key, shape);
        refuse_derived(result, shape)?;
        let plan = HiddenPlan::new(shape, &layout, totals, &self.hidden[query], &[]);
        let zeros = ZeroRules::new(shape, &layout, totals, &plan, Dialect::Neutral)?;
        let screen =
            Screen::new(shape, &layout, totals, HiddenValues::new(plan, &layout, Backend::best()), Some(zeros));
        let reader = ResultReader::new(shape, &layout, screen, Default::default(), USUAL_MEMORY)?;
        let claim = read_on_cpu(&reader, result)?;
        require_known_rates(&result.name, &claim.account)?;
        let claimed = claim.record.base.clone();

        let mut record = Record::empty(&layout);
        record.base = totals.clone();
        let sealed = SealedQuery { record: &record, hidden: &self.hidden[query] };
        let mut verdict = Verdict::blank(query, shape);
        let judgement = judge(&reader, &|wanted| collect(&reader, result, wanted), sealed, claim, &mut verdict)?;
        if !Ordering::of(shape, &Statement::derivation(shape)?)?.is_empty() {
            verdict.caveats.push("a joint seal does not check its order".into());
        }
        Ok(Part { verdict, claimed, needs_witness: judgement.needs_witness })
    }
}

/// What one query's result shows by itself.
struct Part {
    verdict: Verdict,
    claimed: Synopsis,
    needs_witness: bool,
}

impl fmt::Debug for JointSeal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JointSeal")
            .field("key", &self.key)
            .field("queries", &self.body.queries.len())
            .finish_non_exhaustive()
    }
}
