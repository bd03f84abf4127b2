//! The values that sensors report.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, quoted};

/// A 64-bit integer or a finite float. The two compare by their exact values.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(try_from = "Form")]
pub struct Number(Form);

/// A float is never one that an integer could hold, so each value has one form.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Form {
    Integer(i64),
    Float(f64),
}

impl TryFrom<Form> for Number {
    type Error = &'static str;

    fn try_from(form: Form) -> Result<Self, Self::Error> {
        if let Form::Float(float) = form
            && !(float.is_finite() && Self::nearest(float).0 == form)
        {
            return Err("not a canonical number");
        }
        Ok(Self(form))
    }
}

impl From<i64> for Number {
    fn from(integer: i64) -> Self {
        Self(Form::Integer(integer))
    }
}

impl TryFrom<f64> for Number {
    type Error = Error;

    fn try_from(float: f64) -> Result<Self> {
        if float.is_finite() {
            Ok(Self::nearest(float))
        } else {
            Err(Error::usage(format!("{float} is not a finite number")))
        }
    }
}

impl Number {
    /// An infinite sum becomes the greatest float.
    pub(super) fn nearest(float: f64) -> Self {
        let fits = float.fract() == 0.0 && (i64::MIN as f64..i64::MAX as f64).contains(&float);
        Self(if fits || float.is_nan() {
            Form::Integer(float as i64)
        } else {
            Form::Float(float.clamp(f64::MIN, f64::MAX))
        })
    }

    /// The nearest float.
    pub fn to_f64(self) -> f64 {
        match self.0 {
            Form::Integer(integer) => integer as f64,
            Form::Float(float) => float,
        }
    }

    /// Its value, if that is a 64-bit integer.
    pub fn to_i64(self) -> Option<i64> {
        if let Form::Integer(integer) = self.0 { Some(integer) } else { None }
    }

    /// Two integers are subtracted before they are rounded.
    pub(super) fn distance(self, other: Self) -> f64 {
        match (self.0, other.0) {
            (Form::Integer(ours), Form::Integer(theirs)) => ours.abs_diff(theirs) as f64,
            _ => (self.to_f64() - other.to_f64()).abs(),
        }
    }
}

impl Ord for Number {
    fn cmp(&self, other: &Self) -> Ordering {
        // The only float that an integer can round to is 2^63, which is greater.
        let exact = |number: &Self| number.to_i64().map_or(i128::MAX, i128::from);
        self.to_f64().total_cmp(&other.to_f64()).then_with(|| exact(self).cmp(&exact(other)))
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Number {}

/// `true` and `yes` are 1; `false` and `no` are 0.
impl FromStr for Number {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let refusal =
            |_| Error::usage(format!("{} is not a number; give one such as 42 or 0.5, or yes or no", quoted(text)));
        match text.trim_start_matches('\u{feff}').trim().to_ascii_lowercase().as_str() {
            "true" | "yes" => Ok(1.into()),
            "false" | "no" => Ok(0.into()),
            digits => match digits.parse::<i64>() {
                Ok(integer) => Ok(integer.into()),
                Err(_) => digits.parse::<f64>().map_err(refusal)?.try_into(),
            },
        }
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Form::Integer(integer) => write!(f, "{integer}"),
            Form::Float(float) => write!(f, "{float:?}"),
        }
    }
}
