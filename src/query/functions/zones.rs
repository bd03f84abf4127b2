//! Time zones. A time on a zone's clocks is held as the instant at which UTC's clocks show it.

use jiff::tz::{Offset, TimeZone};
use sqlparser::ast::{self, Expr};

use super::kernel::Out;
use crate::column::{ColumnType, NANOS_PER_SECOND};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::eval::operation::{EQUAL, Operation};
use crate::query::syntax::nodes::{arguments, bare, name_of};
use crate::query::syntax::walk::any_node;
use crate::query::terms::{Binder, Term};

/// An instant, and the zone by whose clocks it is to be read.
#[derive(Clone)]
pub(super) struct Zoned(pub Term, pub Option<String>);

fn is_utc(zone: &str) -> bool {
    ["utc", "etc/utc", "gmt", "z"].contains(&&zone.to_ascii_lowercase()[..])
}

pub(super) fn timestamp_of(nanos: i128) -> Option<jiff::Timestamp> {
    jiff::Timestamp::new(nanos.div_euclid(NANOS_PER_SECOND).try_into().ok()?, nanos.rem_euclid(NANOS_PER_SECOND) as i32)
        .ok()
}

/// Whether it is a time on some zone's clocks already, so that `AT TIME ZONE` makes an instant of it.
fn is_local(expression: &Expr) -> bool {
    let mut shifts = 0;
    any_node(expression, &mut |node| {
        let zone = match node {
            Expr::AtTimeZone { time_zone, .. } => Some(&**time_zone),
            Expr::Function(call) if name_of(call) == "timezone" => {
                arguments(call).ok().and_then(|given| given.first().copied())
            }
            _ => None,
        };
        shifts += usize::from(zone.is_some_and(|zone| !is_utc(zone.to_string().trim_matches('\''))));
        false
    });
    shifts % 2 == 1
}

/// The zone that a time has from the calls that made it.
fn zone_within(time: &Expr, dialect: Dialect) -> Option<&Expr> {
    let is_clickhouse = dialect == Dialect::ClickHouse;
    let call = match bare(time) {
        Expr::Function(call) => call,
        Expr::BinaryOp { left, right, .. }
            if is_clickhouse
                && (matches!(bare(right), Expr::Interval(_) | Expr::Value(_))
                    || right.to_string().starts_with("toInterval")) =>
        {
            return zone_within(left, dialect);
        }
        _ => return None,
    };
    let (name, given) = (name_of(call), arguments(call).ok()?);
    let is_named = |starts: &[&str]| starts.iter().any(|start| name.starts_with(start));
    // These give a date, which has no zone.
    let unit = if name == "tostartofinterval" { given.get(1)?.to_string().to_ascii_lowercase() } else { name.clone() };
    if is_named(&["tostartof"]) && ["week", "month", "quarter", "year"].iter().any(|long| unit.contains(long)) {
        return None;
    }
    let (time, rest) = match given[..] {
        [time, ref rest @ ..] if is_named(&["tostartof", "todatetime", "totimezone"]) => (time, rest),
        [time, _] if is_clickhouse && is_named(&["add", "subtract"]) => (time, &[][..]),
        [_, time, ref rest @ ..] if is_clickhouse && is_named(&["date_trunc", "datetrunc"]) => (time, rest),
        _ => return None,
    };
    let is_string =
        |last: &&Expr| matches!(last, Expr::Value(value) if matches!(value.value, ast::Value::SingleQuotedString(_)));
    rest.last().copied().filter(is_string).or_else(|| zone_within(time, dialect))
}

impl Binder<'_, '_> {
    pub(super) fn zone_named(&self, name: &str) -> Result<TimeZone> {
        let fixed = || {
            let (hours, minutes) = name.get(1..)?.split_once(':')?;
            let seconds = i32::from(hours.parse::<u8>().ok()?) * 3600 + i32::from(minutes.parse::<u8>().ok()?) * 60;
            // PostgreSQL counts such an offset westwards, as POSIX does.
            let is_east = name.starts_with('+') != (self.dialect() == Dialect::Postgres);
            Offset::from_seconds(if is_east { seconds } else { -seconds })
                .ok()
                .filter(|_| name.starts_with(['+', '-']))
                .map(TimeZone::fixed)
        };
        TimeZone::get(name).ok().or_else(fixed).ok_or_else(|| {
            Error::query(format!(
                "{} has the unknown time zone {}; write one such as 'Europe/Paris'",
                quoted(&self.source),
                quoted(name)
            ))
        })
    }

    /// To a zone's clocks, or back from them.
    pub(super) fn shift_zone(&mut self, time: Term, name: Option<&str>, is_back: bool) -> Result<Term> {
        let Some(name) = name.filter(|name| !is_utc(name)) else { return Ok(time) };
        let (zone, time) = (self.zone_named(name)?, self.coerce(time, ColumnType::Timestamp)?);
        let takes_earlier = self.dialect().is_clickhouse_or_spark();
        // A time that the clocks skip goes back in ClickHouse, though never into the day before.
        let goes_back = is_back && self.dialect() == Dialect::ClickHouse;
        let own =
            zone.iana_name().map_or_else(|| zone.to_offset(jiff::Timestamp::UNIX_EPOCH).to_string(), String::from);
        self.each_row(
            format!("zone({own}, {is_back}, {}){}", is_back && takes_earlier, if goes_back { " back" } else { "" }),
            ColumnType::Timestamp,
            &[&time],
            move |row, _| {
                Out::checked(timestamp_of(row.number(0)).and_then(|instant| match is_back {
                    false => Some(row.number(0) + i128::from(zone.to_offset(instant).seconds()) * NANOS_PER_SECOND),
                    true => {
                        let shown = Offset::UTC.to_datetime(instant);
                        let choices = zone.to_ambiguous_timestamp(shown);
                        let chosen = match takes_earlier {
                            true if goes_back && shown.hour() > 0 => choices.earlier(),
                            true => choices.compatible(),
                            false => choices.later(),
                        };
                        Some(chosen.ok()?.as_nanosecond())
                    }
                }))
            },
        )
    }

    pub(super) fn at_time_zone(&mut self, time: &Expr, zone: &Expr) -> Result<Term> {
        self.caution("a column of times holds instants, which AT TIME ZONE puts on a zone's clocks; for a column without a zone, write AT TIME ZONE 'UTC' first");
        let (term, zone) = (self.instant(time)?, self.constant_text(zone, "a time zone")?);
        self.shift_zone(term, Some(&zone), is_local(time))
    }

    /// A date or an instant; text is read as one.
    pub(super) fn instant(&mut self, expression: &Expr) -> Result<Term> {
        match self.bind(expression, ColumnType::Timestamp)? {
            term if matches!(term.kind, ColumnType::Date | ColumnType::Time | ColumnType::Timestamp) => Ok(term),
            term if term.kind == ColumnType::Text && term.cell().is_none() => self.convert(term, ColumnType::Timestamp),
            term => self.coerce(term, ColumnType::Timestamp),
        }
    }

    /// ClickHouse names a zone after the time, or in a call that gives the time.
    pub(super) fn zoned(&mut self, time: &Expr, zone: Option<&Expr>) -> Result<Zoned> {
        let (term, zone) = (self.instant(time)?, zone.or_else(|| zone_within(time, self.dialect())));
        let zone = zone.filter(|_| term.kind == ColumnType::Timestamp);
        Ok(Zoned(term, zone.map(|zone| self.constant_text(zone, "a time zone")).transpose()?))
    }

    /// `term` is the expression's value. If that is a time with a zone, this gives it on the zone's clocks.
    pub(crate) fn on_its_clocks(&mut self, expression: &Expr, term: Term) -> Result<Term> {
        let zone = zone_within(expression, self.dialect()).filter(|_| term.kind == ColumnType::Timestamp);
        let zone = zone.map(|zone| self.constant_text(zone, "a time zone")).transpose()?;
        self.local(Zoned(term, zone))
    }

    pub(super) fn local(&mut self, Zoned(term, zone): Zoned) -> Result<Term> {
        self.shift_zone(term, zone.as_deref(), false)
    }

    /// Changes the time on the zone's clocks, and gives an instant again.
    pub(super) fn on_clocks(
        &mut self,
        time: Zoned,
        change: impl FnOnce(&mut Self, Term) -> Result<Term>,
    ) -> Result<Term> {
        if time.1.is_some() {
            self.caution(
                "a time in a zone is an instant, so the server must print it with its offset, or write Parquet",
            );
        }
        let local = self.local(time.clone())?;
        let (changed, zone) = (change(self, local.clone())?, time.1.as_deref());
        if changed.kind == ColumnType::Date || zone.is_none_or(is_utc) {
            return Ok(changed);
        }
        // When the clocks go back, they show an hour twice. The instant's own offset tells which is meant, if it fits.
        let step = self.step(Operation::Subtract, ColumnType::Integer, &[&changed, &local])?;
        let moved = self.step(Operation::Add, ColumnType::Timestamp, &[&time.0, &step])?;
        let fits = self
            .shift_zone(moved.clone(), zone, false)
            .and_then(|shown| self.compare(EQUAL, shown, changed.clone()))?;
        let otherwise = self.shift_zone(changed, zone, true)?;
        self.choose(&fits, moved, otherwise)
    }
}
