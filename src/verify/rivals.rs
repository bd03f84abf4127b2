//! Whether a result that differs from its answer is the answer under another engine's meaning, or for other types.
//!
//! A difference is a proof only once every rival has been ruled out. One whose answer cannot be computed has not been.

use super::derive::{Outcome, candidates};
use super::deriving::Deriving;
use super::doubts::{not_ruled_out, other_meaning};
use crate::column::Collation;
use crate::error::{Result, quoted};
use crate::query::{Interpretation, Meaning, Program, Rival, Variation};

/// What decides the answer of a program.
fn meaning_of(program: &Program) -> (Vec<String>, Interpretation) {
    (program.meaning.identities.clone(), Interpretation { rival: None, ..program.interpretation })
}

impl Deriving<'_> {
    /// The programs for an interpretation, and for those of its variations that a server may have.
    fn programs(&self, first: Interpretation, outcome: &Outcome) -> Result<Vec<Program>> {
        let mut programs = vec![self.compile(first)?];
        let (_, others) = candidates(self.shape(), first, &programs[0].openings, outcome, true);
        for candidate in others.into_iter().filter(|candidate| candidate.doubt.is_none()) {
            programs.push(self.compile(candidate.interpretation)?);
        }
        Ok(programs)
    }

    /// The rivals that the server may be.
    fn possible_rivals(&self) -> Vec<Rival> {
        let served = self.witness.served();
        let engine = self.verifier.engine(self.query, served);
        let compares_bytes =
            self.verifier.known_collation(self.query).is_ok_and(|known| known == Some(Collation::BYTES));
        let mut rivals = Rival::all_of(self.shape().dialect);
        rivals.retain(|rival| engine.is_none_or(|engine| engine == rival.dialect));
        rivals.retain(|rival| match rival.variation {
            Variation::LooseCollation => !compares_bytes,
            Variation::OtherZone => served.has_zoned_times,
            _ => true,
        });
        rivals
    }

    /// Why the difference is no proof, if some rival explains it. Each new meaning costs a pass over the witness.
    pub(super) fn rival_doubt(&self, first: Interpretation, outcome: &Outcome) -> Result<Option<String>> {
        let own = self.programs(first, outcome)?;
        let mut tried = Vec::from_iter(own.iter().map(meaning_of));
        let own = &own[0].meaning;
        let mut failure = None;
        for rival in self.possible_rivals() {
            let Ok(programs) = self.programs(Interpretation { rival: Some(rival), ..first }, outcome) else {
                // What flowseal refuses under a rival may have any value.
                return Ok(Some(self.in_words(rival, own, &Meaning::default())));
            };
            for program in programs {
                let meaning = meaning_of(&program);
                if tried.contains(&meaning) {
                    continue;
                }
                tried.push(meaning);
                match self.attempt_if_readable(program.interpretation) {
                    Ok(Some(attempt)) if attempt.verdict.ok => {
                        return Ok(Some(self.in_words(rival, own, &program.meaning)));
                    }
                    Ok(Some(attempt)) if attempt.outcome.doubt.is_some() => {
                        return self.why_unsettled(rival, own, &program).map(Some);
                    }
                    Ok(_) => {}
                    Err(error) => {
                        failure.get_or_insert(not_ruled_out(&self.in_words(rival, own, &program.meaning), error));
                    }
                }
            }
        }
        failure.map_or(Ok(None), Err)
    }

    /// Whether a rival's program still excuses the result if only this reason unsettles values.
    fn is_excused_by(&self, program: &Program, reason: &'static str) -> Result<bool> {
        let attempt =
            self.attempt_if_readable(Interpretation { sole_doubt: Some(reason), ..program.interpretation })?;
        Ok(attempt.is_some_and(|attempt| attempt.outcome.doubt.is_some()))
    }

    /// Words for a rival under which the result differs only in unsettled values. Its program lists every reason that
    /// could hold, so each is tried alone.
    fn why_unsettled(&self, rival: Rival, own: &Meaning, program: &Program) -> Result<String> {
        const NO_REASON: &str = "";
        let mut reasons = program.meaning.reasons.clone();
        reasons.sort_unstable();
        reasons.dedup();
        if rival.variation != Variation::None || reasons.is_empty() || self.is_excused_by(program, NO_REASON)? {
            return Ok(self.in_words(rival, own, &program.meaning));
        }
        let sql = self.differing_part(own, &program.meaning);
        for reason in &reasons {
            if reasons.len() == 1 || self.is_excused_by(program, reason)? {
                return Ok(format!("{sql} {reason}"));
            }
        }
        Ok(format!("{sql} {}", reasons.join("; or it ")))
    }

    /// Quotes the few columns that a rival computes or doubts otherwise, if there are such.
    fn differing_part(&self, own: &Meaning, theirs: &Meaning) -> String {
        const MOST_NAMED: usize = 3;
        let columns = self.derivation.columns.iter().zip(own.outputs.iter().zip(&theirs.outputs));
        let differing = columns.filter(|(_, (own, theirs))| own != theirs);
        let named = Vec::from_iter(differing.map(|(column, _)| quoted(column.sql())));
        match named.len() {
            0 => "a part of the query".into(),
            1..=MOST_NAMED => named.join(" or "),
            _ => format!("{} or another column", named[..MOST_NAMED].join(", ")),
        }
    }

    /// Says that a rival means something else by a part of the query.
    fn in_words(&self, rival: Rival, own: &Meaning, theirs: &Meaning) -> String {
        let sealed = self.shape().dialect;
        let subject = self.differing_part(own, theirs);
        match rival.variation.explanation() {
            Some(words) => format!("{subject} {words}"),
            None if rival.dialect == sealed => match theirs.departure {
                Some(words) => format!("{subject} {words}"),
                None => format!("{subject} has other values on some servers of {sealed}"),
            },
            None => {
                let known = self.verifier.engine(self.query, self.witness.served());
                other_meaning(&subject, &[rival.dialect], sealed, known)
            }
        }
    }
}
