//! Closing a poll, and the questions that it then answers.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::{Bound, Range, RangeBounds};

use super::census::Census;
use super::gauge::Gauge;
use super::part::Pile;
use super::{Kind, Number, Part, PublicKey, Registry, Request};
use crate::error::{Error, ErrorKind, Result, counted};

/// The kinds of poll whose answers are values, and not only yes or no.
const WITH_VALUES: &[Kind] = &[Kind::Order, Kind::Sample];

/// An estimate, with bounds that hold whatever the relays did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reading {
    /// The likeliest value.
    pub estimate: Number,
    /// The true value is no less; `None` if it could be any.
    pub lower: Option<Number>,
    /// The true value is no greater; `None` if it could be any.
    pub upper: Option<Number>,
}

impl Reading {
    /// Moves the estimate within its bounds.
    fn new(estimate: Number, lower: Option<Number>, upper: Option<Number>) -> Self {
        let raised = lower.map_or(estimate, |lower| lower.max(estimate));
        Self { estimate: upper.map_or(raised, |upper| upper.min(raised)), lower, upper }
    }

    fn of_floats(estimate: f64, lower: Option<f64>, upper: Option<f64>) -> Self {
        Self::new(Number::nearest(estimate), lower.map(Number::nearest), upper.map(Number::nearest))
    }
}

/// A closed poll. Its questions are errors unless it is `ok`.
#[non_exhaustive]
#[must_use = "tampering is a finding, not an error"]
pub struct Findings {
    /// Whether every answer is genuine, and not too many are missing.
    pub ok: bool,
    /// Why not, in sentences.
    pub reasons: Vec<String>,
    /// About how many sensors the answers stand for.
    pub sensors: u64,
    /// The witnesses, as the papers count them: one that is both the least and the greatest of its bit counts twice.
    pub witnesses: usize,
    /// The different signatures that were checked.
    pub signatures: usize,
    /// For each reading, the least chance that its bounds hold.
    pub confidence: f64,
    kind: Kind,
    /// The fewest and the most sensors that there can be.
    least: f64,
    most: f64,
    delta: f64,
    census: Census,
    sample: Vec<(PublicKey, Number)>,
}

impl Request {
    /// Checks what has arrived. This needs no secret, so anyone with the registry can repeat it.
    pub fn close(&self, registry: &Registry, parts: &[Part]) -> Result<Findings> {
        const SHOWN: usize = 5;
        self.require_made_for(registry)?;
        let mut reasons = Vec::new();
        for part in parts {
            if !self.is_same(&part.request) {
                reasons.push("a part answers another request, as a replay would".into());
            } else if let Some(relay) = part.relay()
                && part.genuine_receipt(registry).is_none()
            {
                reasons.push(format!("a part has no valid signature of {}", registry.name(&relay)));
            }
        }

        let of_this_poll = parts.iter().filter(|part| part.request.id == self.id);
        let distinct = BTreeSet::from_iter(of_this_poll.flat_map(|part| &part.witnesses));
        let mut pile = Pile::default();
        for witness in &distinct {
            if let Some(fault) = witness.fault(self, registry) {
                reasons.push(fault);
            } else {
                pile.add(self, witness);
            }
        }
        if reasons.len() > SHOWN {
            let more = counted((reasons.len() - SHOWN) as u64, "more fault");
            reasons.truncate(SHOWN);
            reasons.push(format!("and {more} like that"));
        }
        Ok(Findings { signatures: distinct.len(), ..Findings::new(self, &pile, reasons) })
    }
}

/// A number of sensors, between bounds.
struct Headcount {
    estimate: f64,
    lower: f64,
    upper: f64,
}

impl Findings {
    pub(super) fn new(request: &Request, pile: &Pile, mut reasons: Vec<String>) -> Self {
        let census = Census::of(request, pile);
        let (least, most) = request.population();
        let kind = request.kind();
        let sensors = census.accounted_for().round() as u64;
        let is_exact = census.gauge == Gauge::Exact;
        if census.is_short_of(request, least as f64) || census.values.is_empty() {
            reasons.push(format!(
                "the answers account for {}{} of {least}: some were dropped, or sensors are down (--population allows \
                 for that)",
                if is_exact { "" } else { "about " },
                counted(sensors, "sensor")
            ));
        }
        let mut sample = Vec::new();
        if kind == Kind::Sample {
            sample.extend(pile.slots.values().map(|witness| (witness.sensor, witness.value)));
        }
        Self {
            ok: reasons.is_empty(),
            reasons,
            sensors,
            witnesses: if kind == Kind::Count { pile.witnesses().len() } else { pile.slots.len() },
            signatures: 0,
            confidence: if is_exact { 1.0 } else { 1.0 - request.delta() },
            kind,
            least: least as f64,
            most: census.gauge.at_least(census.from[0], request.delta()).max(most as f64),
            delta: request.delta(),
            census,
            sample,
        }
    }

    /// Fails unless the poll passed and is of one of these kinds.
    fn require(&self, kinds: &[Kind]) -> Result<()> {
        if !self.ok {
            return Err(Error::new(ErrorKind::Undecided, format!("the poll failed: {}", self.reasons.join("; "))));
        }
        if !kinds.contains(&self.kind) {
            return Err(Error::usage(format!("this question needs --kind {}", kinds[0])));
        }
        Ok(())
    }

    /// Counts the sensors whose values lie at these positions of the census.
    fn within(&self, Range { start, end }: Range<usize>, delta: f64) -> Headcount {
        let Census { below, from, gauge, values } = &self.census;
        let is_last = end == values.len();
        let sure = |estimate| gauge.at_least(estimate, if start == 0 || is_last { delta } else { delta / 2.0 });
        // Witnesses prove only lower bounds. That on the sensors outside the range gives the upper bound inside it.
        let (inside, outside) = match gauge {
            Gauge::Sketched(_) if start == 0 => (sure(below[end]), sure(from[end])),
            Gauge::Sketched(_) if is_last => (sure(from[start]), sure(below[start])),
            Gauge::Sketched(_) => {
                (sure(below[end]) + sure(from[start]) - self.most, sure(below[start]) + sure(from[end]))
            }
            _ => (gauge.at_least(below[end] - below[start], delta), gauge.at_least(below[start] + from[end], delta)),
        };
        let share = self.census.share_below(end) - self.census.share_below(start);
        Headcount {
            estimate: (share * self.population()).round(),
            lower: inside.max(0.0),
            upper: (self.most - outside).max(inside).max(0.0),
        }
    }

    fn population(&self) -> f64 {
        self.census.from[0].clamp(self.least, self.most)
    }

    fn tally(&self, positions: Range<usize>) -> Reading {
        let count = self.within(positions, self.delta);
        Reading::of_floats(count.estimate, Some(count.lower), Some(count.upper))
    }

    /// How many sensors said yes.
    pub fn yes(&self) -> Result<Reading> {
        self.require(&[Kind::Count])?;
        let Census { values, from, .. } = &self.census;
        let first = values.partition_point(|&value| value < 1.into());
        // Scaling to the population would let a relay raise the count by dropping those who said no.
        let Reading { lower, upper, .. } = self.tally(first..values.len());
        Ok(Reading::new(Number::nearest(from[first].round()), lower, upper))
    }

    /// How many sensors have a value in a range. `..value` gives that value's rank.
    pub fn count(&self, range: impl RangeBounds<Number>) -> Result<Reading> {
        self.require(WITH_VALUES)?;
        let values = &self.census.values;
        let start = values.partition_point(|value| !(range.start_bound(), Bound::Unbounded).contains(value));
        let end = values.partition_point(|value| (Bound::Unbounded, range.end_bound()).contains(value));
        Ok(self.tally(start..end.max(start)))
    }

    fn quantile_within(&self, share: f64, delta: f64) -> Reading {
        let census = &self.census;
        let values = &census.values;
        // A share such as 0.3 is stored a little above or below itself.
        let share = share * (1.0 - 4.0 * f64::EPSILON);
        let rank = (share * self.most).ceil().max(1.0);
        let sure = |&estimate: &f64| census.gauge.at_least(estimate, delta);
        let upper = census.below[1..].partition_point(|below| sure(below) < rank);
        let lower = census.from.partition_point(|from| sure(from) > self.most - rank).checked_sub(1);
        let middle = first_where(values.len() - 1, |position| census.share_below(position + 1) >= share);
        Reading::new(values[middle], lower.map(|position| values[position]), values.get(upper).copied())
    }

    /// The least value that has this share of the sensors at or below it.
    pub fn quantile(&self, share: f64) -> Result<Reading> {
        self.require(WITH_VALUES)?;
        require_share(share)?;
        Ok(self.quantile_within(share, self.delta))
    }

    /// The median distance from the median.
    pub fn mad(&self) -> Result<Reading> {
        self.require(WITH_VALUES)?;
        let values = &self.census.values;
        let delta = self.delta / 3.0;
        let Reading { estimate: centre, lower, upper } = self.quantile_within(0.5, delta);
        let mut radii = Vec::from_iter(values.iter().map(|value| value.distance(centre)));
        radii.sort_by(f64::total_cmp);
        let around = |radius: f64| {
            let start = values.partition_point(|&value| value < centre && value.distance(centre) > radius);
            start..values.partition_point(|&value| value < centre || value.distance(centre) <= radius)
        };
        // This finds the least radius within which one side of the count reaches half of so many sensors.
        let reaching = |side: fn(Headcount) -> f64, sensors: f64| {
            let too_small = radii.partition_point(|&radius| side(self.within(around(radius), delta)) < sensors / 2.0);
            radii.get(too_small).copied()
        };
        let estimate = reaching(|count| count.estimate, self.population());
        let shortest = reaching(|count| count.upper, self.least);
        let longest = reaching(|count| count.lower, self.most);

        // The true median may lie this far from the centre, and moves the answer by no more.
        let doubt = lower.zip(upper).map(|(lower, upper)| lower.distance(centre).max(upper.distance(centre)));
        let least = shortest.zip(doubt).map_or(0.0, |(radius, doubt)| (radius - doubt).max(0.0));
        let most = longest.zip(doubt).map(|(radius, doubt)| radius + doubt);
        Ok(Reading::of_floats(estimate.unwrap_or(least), Some(least), most))
    }

    /// The mean without the lowest and the highest `share` of the sensors.
    pub fn trimmed_mean(&self, share: f64) -> Result<Reading> {
        self.require(WITH_VALUES)?;
        require_share(share)?;
        if share >= 0.5 {
            return Err(Error::usage("trimming half from each end leaves nothing; give a share below 0.5"));
        }
        let estimate = self.mean_of_slices(share, self.population().round(), 0.5, |reading| Some(reading.estimate));
        let lower = self.mean_of_slices(share, self.most, 0.0, |reading| reading.lower);
        let upper = self.mean_of_slices(share, self.most, 1.0, |reading| reading.upper);
        Ok(Reading::of_floats(estimate.unwrap_or_default(), lower, upper))
    }

    /// Trims a fleet of so many sensors, cuts the rest into slices by rank, and takes the mean of one quantile of each.
    /// `place` is 0 for a slice's first rank, and 1 for its last.
    fn mean_of_slices(&self, trim: f64, sensors: f64, place: f64, side: fn(Reading) -> Option<Number>) -> Option<f64> {
        let cut = (trim * sensors * (1.0 + 4.0 * f64::EPSILON)).floor().min(((sensors - 1.0) / 2.0).floor());
        let kept = sensors - 2.0 * cut;
        let slices = if self.census.gauge == Gauge::Exact { kept } else { kept.min(64.0) };
        let ranks_before = |slice: u32| cut + (kept * f64::from(slice) / slices).floor();
        let mut sum = 0.0;
        for slice in 0..slices as u32 {
            let size = ranks_before(slice + 1) - ranks_before(slice);
            let rank = ranks_before(slice) + 1.0 + place * (size - 1.0);
            sum += size * side(self.quantile_within(rank / sensors, self.delta / slices))?.to_f64();
        }
        Some(sum / kept)
    }

    /// The values that about this share of the sensors have, or more, with their counts; the commonest first.
    pub fn frequent(&self, share: f64) -> Result<Vec<(Number, Reading)>> {
        self.require(WITH_VALUES)?;
        require_share(share)?;
        let census = &self.census;
        let mut rows = Vec::new();
        for (position, &value) in census.values.iter().enumerate() {
            if census.share_below(position + 1) - census.share_below(position) >= share - 1e-12 {
                rows.push((value, self.tally(position..position + 1)));
            }
        }
        rows.sort_by_key(|(_, count)| std::cmp::Reverse(count.estimate));
        Ok(rows)
    }

    /// The sampled sensors and their values.
    pub fn sample(&self) -> Result<&[(PublicKey, Number)]> {
        self.require(&[Kind::Sample])?;
        Ok(&self.sample)
    }
}

fn require_share(share: f64) -> Result<()> {
    if !(0.0..=1.0).contains(&share) {
        return Err(Error::usage(format!("{share} is not a share; give one from 0 to 1")));
    }
    Ok(())
}

/// The first position before `end` from which on `holds` is true, or else `end`.
fn first_where(mut end: usize, holds: impl Fn(usize) -> bool) -> usize {
    let mut start = 0;
    while start < end {
        let middle = usize::midpoint(start, end);
        if holds(middle) {
            end = middle;
        } else {
            start = middle + 1;
        }
    }
    end
}

impl fmt::Debug for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Findings")
            .field("sensors", &self.sensors)
            .field("reasons", &self.reasons)
            .finish_non_exhaustive()
    }
}
