//! Checking a result within ±η for each group, by Count-Min (PIRS §6.1).

use std::collections::BTreeMap;

use super::counts::Counts;
use super::{Answer, Questions};
use crate::column::{Cell, Reading, Request, Rows, Slot, Tuples, Value};
use crate::error::{Error, ErrorKind, Result};
use crate::field::Fp;
use crate::pipeline::{Pass, Shard, Workers};
use crate::source::{Input, Purpose, in_turn};

/// The most offending rows that are kept, on each side.
const SHOWN: usize = 100;

/// Whether every group of a result is near its true value.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use = "a wrong result is a verdict, not an error"]
pub struct Check {
    /// False if some group is off by more than was allowed.
    pub ok: bool,
    /// A row that is off by more than this is caught; a smaller error may pass.
    pub caught_beyond: Value,
    /// The groups that are off the most. The last key column is what the result claims, or NULL where it has no row.
    pub offenders: Answer,
}

type Row = (i128, Fp, Vec<Cell<'static>>, Cell<'static>);

struct Checker<'a> {
    counts: &'a Counts<'a>,
    folder: crate::summary::Folder,
    slots: &'a [Slot],
    /// By how much each is above its estimate, or below.
    extremes: [Vec<Row>; 2],
    floors: [i128; 2],
    /// The heavy keys that the result has not had yet.
    unseen: BTreeMap<u64, Vec<Cell<'static>>>,
}

impl Checker<'_> {
    fn keep_extremes(&mut self) {
        for (rows, floor) in self.extremes.iter_mut().zip(&mut self.floors) {
            rows.sort_by(|a, b| (b.0, &a.2).cmp(&(a.0, &b.2)));
            *floor = rows.get(SHOWN).map_or(*floor, |row| row.0);
            rows.truncate(SHOWN);
        }
    }
}

impl Shard for Checker<'_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let tuples = Tuples { len: rows.len(), input: Some(rows), computed: &[], keys: self.slots, weights: &[] };
        let (keys, claims) = (self.folder.fold(&tuples), rows.column(self.slots.len()));
        for row in 0..rows.len() {
            let (form, claim) = (keys.form(row), claims.number(row));
            let bounds = self.counts.within(form, 0.0);
            self.unseen.remove(&form.get());
            for (side, excess) in
                [claim.saturating_sub(bounds.upper), bounds.lower.saturating_sub(claim)].into_iter().enumerate()
            {
                if excess > self.floors[side] {
                    self.extremes[side].push((excess, form, tuples.key(row), Cell::Number(claim)));
                }
            }
        }
        self.keep_extremes();
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.extremes.iter_mut().zip(other.extremes).for_each(|(ours, theirs)| ours.extend(theirs));
        self.unseen.retain(|form, _| other.unseen.contains_key(form));
        self.keep_extremes();
        Ok(())
    }
}

impl Questions<'_> {
    /// Checks that each row of a result, its key columns and then its total, is within `within` of the
    /// truth. This is far weaker than a seal: a light group that is left out, or one that is given twice,
    /// passes. It is an error if the sketch is too small to catch errors of three times `within`.
    pub fn check<'a>(&self, result: impl Into<Input<'a>>, within: &Value) -> Result<Check> {
        let (sketch, counts) = (self.sketch, self.counts()?);
        let (settings, weight) = (&sketch.body.settings, sketch.body.settings.weight());
        let Some(Cell::Number(allowed @ 0..)) = within.to_cell(weight.kind) else {
            return Err(Error::usage(format!("{within} is not an amount of type {} that is 0 or more", weight.kind)));
        };
        let mut requests = settings.shape.requests();
        requests.truncate(settings.keys);
        requests.push(Request::new(weight.names.clone(), weight.kind, Reading::Aggregate));
        let (slots, purpose) = (Vec::from_iter((0..settings.keys).map(Slot::Input)), Purpose::Result(&requests));
        let (heavy, unlisted) = counts.candidates().map_or((BTreeMap::new(), None), |(keys, most)| (keys, Some(most)));
        let checker = || Checker {
            counts: &counts,
            folder: counts.folder.clone(),
            slots: &slots,
            extremes: Default::default(),
            floors: [0; 2],
            unseen: heavy.clone(),
        };
        let parts = in_turn(result.into().parts()?, purpose);
        let (checker, account, _) = Pass::new(&Workers::default(), &requests, None, checker)?.run(parts)?;

        // Markov's inequality in every row, at a chance of δ for all the groups together.
        let groups = (account.rows + heavy.len() as u64).max(1) as f64;
        let share = (groups / sketch.delta()).powf(1.0 / settings.depth as f64) / settings.width as f64;
        let missing = checker.unseen.into_iter().map(|(form, key)| (0, Fp::new(form), key, Cell::Null));
        let mut offenders = self.answer([self.key_names(), vec!["claimed".into()]].concat(), 2.0 * sketch.delta())?;
        for (_, form, key, claim) in checker.extremes.into_iter().flatten().chain(missing) {
            let (bounds, claimed) =
                (counts.within(form, share), if let Cell::Number(claimed) = claim { claimed } else { 0 });
            if claimed.saturating_sub(bounds.upper).max(bounds.lower.saturating_sub(claimed)) > allowed {
                offenders.rows.push(
                    self.weighed([self.key_values(&key), vec![Value::from_cell(&claim, weight.kind)]].concat(), bounds),
                );
            }
        }
        let state = &sketch.body.state;
        let mass = if state.clock.is_some() { counts.total.upper } else { (state.added + state.removed).into() };
        let doubt = (share * mass as f64).ceil() as i128
            + counts.view.cells().map(|cell| cell.upper - cell.lower).max().unwrap_or(0);
        if offenders.rows.is_empty() && doubt > allowed.saturating_mul(2) {
            let least = sketch.amount((doubt + 1) / 2);
            let (doubt, epsilon) = (sketch.amount(doubt), settings.epsilon() * 2.0 * allowed as f64 / doubt as f64);
            let advice = if allowed > 0 {
                format!("give --within {least} or more, or sketch with --epsilon {:.1e}", 0.95 * epsilon)
            } else {
                "use a seal".into()
            };
            return Err(Error::new(
                ErrorKind::Undecided,
                format!(
                    "undecided: no group is clearly off, but over so many groups the sketch is only sure to within {doubt}; {advice}"
                ),
            ));
        }
        offenders.notes.extend(account.notes);
        offenders.notes.push(match unlisted {
            Some(most) => format!(
                "a group that is left out passes if it has {} or less, and repeated keys are not looked for",
                sketch.amount(most.max(allowed + doubt))
            ),
            None => "groups that are left out, and repeated keys, are not looked for".into(),
        });
        Ok(Check { ok: offenders.rows.is_empty(), caught_beyond: sketch.amount(allowed + doubt), offenders })
    }
}
