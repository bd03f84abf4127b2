//! The dates and times of Kafka Connect and of Debezium, which are integers with the name of their unit.

use crate::column::{Clock, ColumnType, MAX_SCALE, SqlType, power_of_ten};

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Temporal {
    pub kind: ColumnType,
    /// It turns the integer into the column's unit.
    pub factor: i128,
}

/// The name of a struct that holds a decimal's digits and its own scale.
pub(crate) const VARIABLE_DECIMAL: &str = "io.debezium.data.VariableScaleDecimal";

impl Temporal {
    pub fn named(name: &str) -> Option<Self> {
        let unit = name.strip_prefix("io.debezium.time.").or(name.strip_prefix("org.apache.kafka.connect.data."))?;
        let (kind, factor) = match unit {
            "Date" => (ColumnType::Date, 1),
            "Time" => (ColumnType::Time, 1_000_000),
            "MicroTime" => (ColumnType::Time, 1000),
            "NanoTime" => (ColumnType::Time, 1),
            "Timestamp" => (ColumnType::Timestamp, 1_000_000),
            "MicroTimestamp" => (ColumnType::Timestamp, 1000),
            "NanoTimestamp" => (ColumnType::Timestamp, 1),
            _ => return None,
        };
        Some(Self { kind, factor })
    }

    /// Such a timestamp has no zone.
    pub fn sql_type(self) -> SqlType {
        match self.kind {
            ColumnType::Timestamp => SqlType::timestamp(Clock::Local, 9 - self.factor.ilog10() as u8),
            _ => SqlType::Unknown,
        }
    }
}

/// The type of a string that has this name.
pub(crate) fn kind_of_string(name: &str) -> ColumnType {
    match name {
        "io.debezium.data.Uuid" => ColumnType::Uuid,
        "io.debezium.time.ZonedTimestamp" | "io.debezium.time.IsoTimestamp" => ColumnType::Timestamp,
        _ => ColumnType::Text,
    }
}

/// A decimal's digits, which are big-endian and in two's complement. Gives `None` if they are too many.
#[inline(always)]
pub(crate) fn decimal_units(digits: &[u8]) -> Option<i128> {
    let sign = -i128::from(digits.first().is_some_and(|&first| first >= 0x80));
    digits.iter().try_fold(sign, |number, &byte| number.checked_mul(256)?.checked_add(byte.into()))
}

/// The units and the type of a decimal with these digits. A negative scale stands for zeros before the point.
pub(crate) fn scaled_decimal(digits: &[u8], scale: i64) -> Option<(i128, ColumnType)> {
    let units = decimal_units(digits)?;
    let places = u8::try_from(scale.unsigned_abs()).ok().filter(|&places| places <= MAX_SCALE)?;
    if scale < 0 {
        return Some((units.checked_mul(power_of_ten(places)?)?, ColumnType::Integer));
    }
    Some((units, ColumnType::with_scale(places)))
}
