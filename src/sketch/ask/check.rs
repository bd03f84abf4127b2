//! Checking a result within ±η for each group, by Count-Min (PIRS §6.1).

use std::cmp::Ordering;

use super::counts::{Counts, Keys};
use super::{Answer, Questions};
use crate::column::{Cell, Reading, Request, Rows, Slot, Tuples, Value};
use crate::error::{Error, ErrorKind, Result};
use crate::field::Fp;
use crate::pipeline::{Pass, Shard, Workers};
use crate::source::{Input, Purpose, in_turn};
use crate::summary::{Bounds, Folder};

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

/// A group that may be off.
struct Suspect {
    form: Fp,
    key: Vec<Cell<'static>>,
    /// What the result gives it; `None` where the result has no row for it.
    claim: Option<i128>,
    /// How far the claim lies outside the group's cells.
    excess: i128,
}

impl Suspect {
    fn worst_first(&self, other: &Self) -> Ordering {
        other.excess.cmp(&self.excess).then_with(|| self.key.cmp(&other.key))
    }
}

/// The rows that lie furthest to one side of their cells.
#[derive(Default)]
struct Extremes {
    rows: Vec<Suspect>,
    /// A row with no more excess than this would not be kept.
    floor: i128,
}

impl Extremes {
    fn trim(&mut self) {
        self.rows.sort_by(Suspect::worst_first);
        if let Some(first_out) = self.rows.get(SHOWN) {
            self.floor = first_out.excess;
        }
        self.rows.truncate(SHOWN);
    }
}

/// How far a claim lies above the bounds, and how far below.
fn excesses(claim: i128, bounds: Bounds) -> [i128; 2] {
    [claim.saturating_sub(bounds.upper), bounds.lower.saturating_sub(claim)]
}

/// One worker's share of the result.
struct Checker<'a> {
    counts: &'a Counts<'a>,
    folder: Folder,
    slots: &'a [Slot],
    /// The claims that are too high, and those that are too low.
    sides: [Extremes; 2],
    /// The heavy keys that the result has not had yet.
    unseen: Keys,
}

impl Checker<'_> {
    fn into_suspects(self) -> impl Iterator<Item = Suspect> {
        let missing =
            self.unseen.into_iter().map(|(form, key)| Suspect { form: Fp::new(form), key, claim: None, excess: 0 });
        self.sides.into_iter().flat_map(|side| side.rows).chain(missing)
    }
}

impl Shard for Checker<'_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let tuples = Tuples { len: rows.len(), input: Some(rows), computed: &[], keys: self.slots, weights: &[] };
        let keys = self.folder.fold(&tuples);
        let claims = rows.column(self.slots.len());
        for row in 0..rows.len() {
            let form = keys.form(row);
            let claim = claims.number(row);
            let bounds = self.counts.within(form, 0.0);
            self.unseen.remove(&form.get());
            for (side, excess) in self.sides.iter_mut().zip(excesses(claim, bounds)) {
                if excess > side.floor {
                    side.rows.push(Suspect { form, key: tuples.key(row), claim: Some(claim), excess });
                }
            }
        }
        for side in &mut self.sides {
            side.trim();
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        for (ours, theirs) in self.sides.iter_mut().zip(other.sides) {
            ours.rows.extend(theirs.rows);
            ours.trim();
        }
        self.unseen.retain(|form, _| other.unseen.contains_key(form));
        Ok(())
    }
}

impl Questions<'_> {
    /// Checks that each row of a result, its key columns and then its total, is within `within` of the
    /// truth. This is far weaker than a seal: a light group that is left out, or one that is given twice,
    /// passes. It is an error if the sketch is too small to catch errors of three times `within`.
    pub fn check<'a>(&self, result: impl Into<Input<'a>>, within: &Value) -> Result<Check> {
        let sketch = self.sketch;
        let counts = self.counts()?;
        let settings = &sketch.body.settings;
        let weight = settings.weight();
        let Some(Cell::Number(allowed @ 0..)) = within.to_cell(weight.kind) else {
            return Err(Error::usage(format!("{within} is not an amount of type {} that is 0 or more", weight.kind)));
        };

        let mut requests = settings.shape.requests();
        requests.truncate(settings.keys);
        requests.push(Request::new(weight.names.clone(), weight.kind, Reading::Aggregate));
        let slots = Vec::from_iter((0..settings.keys).map(Slot::Input));
        let known = counts.known();
        let heavy = known.as_ref().map(|known| known.keys.clone()).unwrap_or_default();
        let checker = || Checker {
            counts: &counts,
            folder: counts.folder.clone(),
            slots: &slots,
            sides: Default::default(),
            unseen: heavy.clone(),
        };
        let parts = in_turn(result.into().parts()?, Purpose::Result(&requests));
        let (checker, account, _) = Pass::new(&Workers::default(), &requests, None, checker)?.run(parts)?;

        // Markov's inequality in every row, at a chance of δ for all the groups together.
        let groups = (account.rows + heavy.len() as u64).max(1) as f64;
        let share = (groups / sketch.delta()).powf(1.0 / settings.depth as f64) / settings.width as f64;
        let mut offenders = self.answer([self.key_names(), vec!["claimed".into()]].concat(), 2.0 * sketch.delta())?;
        for suspect in checker.into_suspects() {
            let bounds = counts.within(suspect.form, share);
            if excesses(suspect.claim.unwrap_or(0), bounds).iter().any(|&excess| excess > allowed) {
                let mut key = self.key_values(&suspect.key);
                key.push(Value::from_cell(&suspect.claim.map_or(Cell::Null, Cell::Number), weight.kind));
                offenders.rows.push(self.weighed(key, bounds));
            }
        }

        let doubt = self.doubt(&counts, share);
        if offenders.rows.is_empty() && doubt > allowed.saturating_mul(2) {
            return Err(self.undecided(allowed, doubt));
        }
        offenders.notes.extend(account.notes);
        offenders.notes.push(match known {
            Some(known) => format!(
                "a group that is left out passes if it has {} or less, and repeated keys are not looked for",
                sketch.amount(known.most_unknown.max(allowed + doubt))
            ),
            None => "groups that are left out, and repeated keys, are not looked for".into(),
        });
        Ok(Check { ok: offenders.rows.is_empty(), caught_beyond: sketch.amount(allowed + doubt), offenders })
    }

    /// How wide a group's bounds can be, if collisions add up to `share` of all the weight.
    fn doubt(&self, counts: &Counts, share: f64) -> i128 {
        let state = &self.sketch.body.state;
        let weight = if state.clock.is_some() { counts.total.upper } else { (state.added + state.removed).into() };
        let widest_cell = counts.view.cells().map(|cell| cell.upper - cell.lower).max().unwrap_or(0);
        (share * weight as f64).ceil() as i128 + widest_cell
    }

    fn undecided(&self, allowed: i128, doubt: i128) -> Error {
        let advice = if allowed > 0 {
            let least = self.sketch.amount((doubt + 1) / 2);
            let epsilon = self.sketch.body.settings.epsilon() * 2.0 * allowed as f64 / doubt as f64;
            format!("give --within {least} or more, or sketch with --epsilon {:.1e}", 0.95 * epsilon)
        } else {
            "use a seal".into()
        };
        let doubt = self.sketch.amount(doubt);
        let message = format!(
            "undecided: no group is clearly off, but over so many groups the sketch is only sure to within {doubt}; \
             {advice}"
        );
        Error::new(ErrorKind::Undecided, message)
    }
}
