//! The ways in which servers sort one key of `ORDER BY`.

use std::cmp::Ordering;

use crate::column::{Cell, Collation, Collator, ColumnType, IPV4_MAPPED, Request, float_of, protocol_name, render};
use crate::error::{Result, quoted};
use crate::query::SortKey;

/// What is known of the server.
pub(super) struct Servers {
    pub collation: Option<Collation>,
    pub may_hold_numbers_as_text: bool,
}

enum Rule {
    Value,
    Collated(Collator),
    /// By the text that spells each value.
    Spelt(Collator),
    /// PostgreSQL has every IPv4 address before every IPv6 one.
    Version4First,
    /// ClickHouse orders a UUID by its second half first.
    HalvesSwapped,
    /// ClickHouse has NaN at the end in either direction.
    NanLast,
    ProtocolName,
    /// No two different values are known to be in order.
    NeverInOrder,
    /// Any two may be.
    Any,
}

pub(super) struct Way {
    rule: Rule,
    /// What the verdict says if the result follows this way, and no plainer one.
    pub meaning: Option<String>,
    /// If it is only a possibility that flowseal cannot rule out, why the verdict is then undecided.
    pub doubt: Option<String>,
}

pub(super) struct KeyWays<'k> {
    pub key: &'k SortKey,
    pub column: usize,
    pub kind: ColumnType,
    /// The plainest first, and at most 64.
    pub ways: Vec<Way>,
}

impl<'k> KeyWays<'k> {
    /// For a key that the result shows. Without `tries_all`, it has only its plainest way.
    pub fn of(key: &'k SortKey, requests: &[Request], servers: &Servers, tries_all: bool) -> Result<Self> {
        let column = key.column.unwrap_or_default();
        let kind = requests[column].kind;
        let collation = key.collation.or(servers.collation);
        let plain = match (kind, collation) {
            (ColumnType::Text, Some(collation)) => Rule::Collated(collation.collator()?),
            _ => Rule::Value,
        };
        let mut own = Self { key, column, kind, ways: vec![Way { rule: plain, meaning: None, doubt: None }] };
        if tries_all {
            own.add_other_ways(collation.is_some(), servers, requests[column].is_aggregate())?;
        }
        Ok(own)
    }

    /// An enum's order is its own, so a result that has two of its values is neither in order nor out of it.
    pub fn of_enum(key: &'k SortKey) -> Self {
        let ways = vec![Way { rule: Rule::NeverInOrder, meaning: None, doubt: None }];
        let mut own = Self { key, column: key.column.unwrap_or_default(), kind: ColumnType::Text, ways };
        let doubt = format!("{} may be an enum, whose order is its own; rank it with CASE", quoted(&key.sql));
        own.suspect(Rule::Any, doubt);
        own
    }

    fn add_other_ways(&mut self, is_collation_known: bool, servers: &Servers, is_aggregate: bool) -> Result<()> {
        match self.kind {
            ColumnType::Text if !is_collation_known => {
                for collation in Collation::common().skip(1) {
                    self.allow(Rule::Collated(collation.collator()?), &format!("as by --collation {collation}"));
                }
            }
            ColumnType::Uuid => self.allow(Rule::HalvesSwapped, "by the second half of each UUID first"),
            ColumnType::Protocol => self.allow(Rule::ProtocolName, "by the protocols' names"),
            kind if kind.is_float() => self.allow(Rule::NanLast, "with NaN last"),
            kind if kind.is_address() => {
                self.allow(Rule::Version4First, "with IPv4 first");
                for collation in Collation::common().take(Collation::GENERAL) {
                    self.allow(Rule::Spelt(collation.collator()?), "as text");
                }
            }
            _ => {}
        }
        let name = quoted(&self.key.sql);
        let is_number = self.kind.scale().is_some() || self.kind.is_float();
        if is_number && !is_aggregate && servers.may_hold_numbers_as_text {
            let doubt =
                format!("they are in order only if the server has {name} as text; CAST it on the side that differs");
            self.suspect(Rule::Spelt(Collation::BYTES.collator()?), doubt);
        }
        Ok(())
    }

    fn allow(&mut self, rule: Rule, how: &str) {
        self.ways.push(Way { rule, meaning: Some(format!("{} is ordered {how}", quoted(&self.key.sql))), doubt: None });
    }

    fn suspect(&mut self, rule: Rule, doubt: String) {
        self.ways.push(Way { rule, meaning: None, doubt: Some(doubt) });
    }

    /// Where `a` stands beside `b` in the key's direction, if that is fixed under this way. Neither is NULL.
    pub fn compare(&self, way: &Way, a: &Cell, b: &Cell) -> Option<Ordering> {
        let is_nan = |code: i128| float_of(code as i64).is_nan();
        let is_version_6 = |bits: u128| bits >> 32 != IPV4_MAPPED >> 32;
        let rising = match (&way.rule, a, b) {
            (Rule::NeverInOrder, ..) => return Some(Ordering::Greater),
            (Rule::Any, ..) => return None,
            (Rule::NanLast, &Cell::Number(a), &Cell::Number(b)) if is_nan(a) != is_nan(b) => {
                return Some(is_nan(a).cmp(&is_nan(b)));
            }
            (Rule::Collated(collator), Cell::Text(a), Cell::Text(b)) => collator.compare(a, b)?,
            (Rule::Spelt(collator), ..) => {
                collator.compare(render(a, self.kind).as_bytes(), render(b, self.kind).as_bytes())?
            }
            (Rule::Version4First, &Cell::Address(a), &Cell::Address(b)) => {
                (is_version_6(a), a).cmp(&(is_version_6(b), b))
            }
            (Rule::HalvesSwapped, Cell::Address(a), Cell::Address(b)) => a.rotate_left(64).cmp(&b.rotate_left(64)),
            (Rule::ProtocolName, &Cell::Number(a), &Cell::Number(b)) => spelt_protocol(a).cmp(&spelt_protocol(b)),
            _ => a.cmp(b),
        };
        Some(if self.key.direction.is_descending { rising.reverse() } else { rising })
    }
}

fn spelt_protocol(number: i128) -> String {
    match protocol_name(number) {
        // Flow tools write this one otherwise than IANA does.
        Some("ipv6-icmp") => "icmp6".into(),
        Some(name) => name.into(),
        None => number.to_string(),
    }
}
