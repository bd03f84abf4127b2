//! ClickHouse's types. It wraps or rounds a value that does not fit without a word, so that is tested here.

use crate::column::{NANOS_PER_SECOND, Value};
use crate::query::Dialect;
use crate::varint::put_varint;

pub(super) struct Type {
    /// As the server spells it.
    pub name: String,
    /// The function of an `AggregateFunction` or a `SimpleAggregateFunction`.
    function: Option<String>,
    /// Whether it stores that function's state, and not its value.
    pub is_state: bool,
    pub is_nullable: bool,
    /// The type of the values, such as `Decimal`.
    family: String,
    /// The numbers in its brackets.
    parameters: Vec<u32>,
}

/// What is between the brackets of `wrapper(…)`.
fn inside<'n>(name: &'n str, wrapper: &str) -> Option<&'n str> {
    name.strip_prefix(wrapper)?.strip_prefix('(')?.strip_suffix(')')
}

impl Type {
    pub fn new(name: &str) -> Self {
        let state = inside(name, "AggregateFunction");
        let mut function = None;
        let mut inner = name;
        if let Some(arguments) = state.or(inside(name, "SimpleAggregateFunction")) {
            let (own, argument) = arguments.split_once(", ").unwrap_or((arguments, ""));
            function = Some(own.to_owned());
            inner = if own == "count" { "UInt64" } else { argument };
        }
        inner = inside(inner, "LowCardinality").unwrap_or(inner);
        let nullable = inside(inner, "Nullable");
        let (family, parameters) = nullable.unwrap_or(inner).split_once('(').unwrap_or((nullable.unwrap_or(inner), ""));
        Self {
            name: name.into(),
            function,
            is_state: state.is_some(),
            is_nullable: nullable.is_some(),
            family: family.into(),
            parameters: parameters.split([',', ')']).filter_map(|number| number.trim().parse().ok()).collect(),
        }
    }

    pub fn is_aggregate(&self) -> bool {
        self.function.is_some()
    }

    /// Whether it is an aggregate that adds up.
    pub fn is_sum(&self) -> bool {
        matches!(self.function.as_deref(), Some("sum" | "count"))
    }

    pub fn is_number(&self) -> bool {
        self.integer_bits().is_some() || self.family.starts_with("Decimal") || self.family.starts_with("Float")
    }

    fn integer_bits(&self) -> Option<u32> {
        self.family.trim_start_matches('U').strip_prefix("Int")?.parse().ok()
    }

    /// The sum of a column of this type, as SQL.
    pub fn sum_of(&self, column: &str) -> String {
        match &self.function {
            Some(function) if self.is_state => format!("{function}Merge({column})"),
            _ => format!("sum({column})"),
        }
    }

    /// Whether a column of this type would give the value back.
    pub fn holds(&self, value: &Value) -> bool {
        if self.is_state {
            return self.state(value).is_some();
        }
        match (value, &self.family[..]) {
            (Value::Null, _) => self.is_nullable,
            (Value::Integer(_) | Value::Decimal(..), "Decimal") => {
                let digits = self.parameters.first().copied().unwrap_or(38);
                self.units(value)
                    .is_some_and(|units| 10_u128.checked_pow(digits).is_none_or(|end| units.unsigned_abs() < end))
            }
            (Value::Integer(_) | Value::Decimal(..), _) => {
                self.integer_bits().is_none_or(|bits| self.fits(value, bits))
            }
            (Value::Timestamp(nanos), "DateTime") => {
                nanos % NANOS_PER_SECOND == 0 && u32::try_from(nanos / NANOS_PER_SECOND).is_ok()
            }
            (Value::Timestamp(nanos), "DateTime64") => {
                nanos % 10_i128.pow(9_u32.saturating_sub(self.parameters.first().copied().unwrap_or(3))) == 0
            }
            (Value::Timestamp(nanos), "Date" | "Date32") => nanos % (86_400 * NANOS_PER_SECOND) == 0,
            (&Value::Date(days), "Date") => u16::try_from(days).is_ok(),
            _ => true,
        }
    }

    /// A number in units of this type's last digit, unless it has more digits.
    fn units(&self, value: &Value) -> Option<i128> {
        let (units, scale) = value.units();
        let own = self.parameters.get(1).copied().unwrap_or(0);
        let factor = 10_i128.checked_pow(own.abs_diff(scale.into()))?;
        if own >= scale.into() { units.checked_mul(factor) } else { (units % factor == 0).then(|| units / factor) }
    }

    /// Whether an integer of so many bits, with this type's sign, holds the value.
    fn fits(&self, value: &Value, bits: u32) -> bool {
        let Some(units) = self.units(value) else { return false };
        if self.family.starts_with('U') {
            units >= 0 && units.checked_shr(bits).unwrap_or(0) == 0
        } else {
            matches!(units.checked_shr(bits - 1).unwrap_or(0), 0 | -1)
        }
    }

    /// The state of `count` or `sum` that has this value, as ClickHouse stores it.
    fn state(&self, value: &Value) -> Option<Vec<u8>> {
        if !self.is_sum() {
            return None;
        }
        if *value == Value::Null {
            return self.is_nullable.then(|| vec![0]);
        }
        // A sum of a nullable type begins with whether it has met a value.
        let mut bytes = if self.is_nullable { vec![1] } else { Vec::new() };
        let units = self.units(value)?;
        match (self.function.as_deref()?, self.integer_bits()) {
            ("count", _) => put_varint(&mut bytes, u64::try_from(units).ok()?),
            (_, Some(..=64)) if self.fits(value, 64) => bytes.extend(&units.to_le_bytes()[..8]),
            (_, Some(128)) if self.fits(value, 128) => bytes.extend(units.to_le_bytes()),
            (_, None) if self.family == "Decimal" && self.parameters.first()? <= &38 => {
                bytes.extend(units.to_le_bytes())
            }
            _ => return None,
        }
        Some(bytes)
    }

    /// The value as the format `Values` reads it.
    pub fn datum(&self, value: &Value) -> String {
        if self.is_state
            && let Some(bytes) = self.state(value)
        {
            let escaped = String::from_iter(bytes.iter().map(|byte| format!("\\x{byte:02x}")));
            return format!("'{escaped}'");
        }
        datum(value)
    }

    /// The value as an expression.
    pub fn expression(&self, value: &Value) -> String {
        if self.is_state { format!("CAST({} AS {})", self.datum(value), self.name) } else { expression(value) }
    }
}

/// A plain value as the format `Values` reads it.
pub(super) fn datum(value: &Value) -> String {
    match value {
        Value::Integer(_) | Value::Decimal(..) => value.to_string(),
        _ => expression(value),
    }
}

/// A plain value as an expression.
pub(super) fn expression(value: &Value) -> String {
    match *value {
        // A longer literal would be read as a float.
        Value::Integer(number) if i64::try_from(number).is_err() && u64::try_from(number).is_err() => {
            format!("toInt128('{number}')")
        }
        _ => Dialect::ClickHouse.literal(value),
    }
}
