//! Addresses and networks.

use sqlparser::ast::{self, Expr};

use super::kernel::Out;
use crate::column::{Cell, ColumnType, IPV4_MAPPED, Misfit, Offer, parse_subnet};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::eval::operation::{AT_LEAST, AT_MOST, Operation};
use crate::query::syntax::nodes::{arguments, bare, name_of};
use crate::query::terms::{Binder, Term};

/// The names of the test against a column of networks: with single hosts, and without.
pub(crate) const WITHIN: [&str; 2] = ["within", "strictly_within"];

/// A network's first and last address. A lone address is a network too, though nothing is strictly within it.
pub(crate) fn network_ends(text: &[u8], is_strict: bool) -> Result<Option<[u128; 2]>, Misfit> {
    let (bits, length) = parse_subnet(text.trim_ascii()).ok_or(Misfit::NotATime)?;
    let hosts = u128::MAX.checked_shr(length.unwrap_or(128).into()).unwrap_or(0);
    Ok((hosts != 0 || !is_strict).then_some([bits & !hosts, bits | hosts]))
}

fn is_v4(bits: u128) -> bool {
    (bits ^ IPV4_MAPPED) >> 32 == 0
}

/// Without casts to types of addresses, or to text.
fn uncast(expression: &Expr) -> &Expr {
    match bare(expression) {
        Expr::Cast { expr, .. } => uncast(expr),
        Expr::Function(call)
            if let ("tostring" | "assumenotnull" | "inet" | "cidr", Ok(&[inner])) =
                (&name_of(call)[..], arguments(call).as_deref()) =>
        {
            uncast(inner)
        }
        other => other,
    }
}

pub(super) fn call(binder: &mut Binder, name: &str, arguments: &[&Expr], _: ColumnType) -> Result<Option<Term>> {
    let address = |binder: &mut Binder| binder.typed(arguments[0], ColumnType::Address);
    match (name, arguments) {
        ("prefix", &[_, length]) => {
            let length = binder.prefix_length(length, 128)?;
            binder.prefix(arguments[0], length.min(32), length)
        }
        ("prefix", &[_, v4, v6]) => {
            let (v4, v6) = (binder.prefix_length(v4, 32)?, binder.prefix_length(v6, 128)?);
            binder.prefix(arguments[0], v4, v6)
        }
        ("network", &[inner])
            if let Expr::Function(masked) = bare(inner)
                && name_of(masked) == "set_masklen" =>
        {
            return call(binder, "prefix", &crate::query::syntax::nodes::arguments(masked)?, ColumnType::Address);
        }
        ("isipaddressinrange", &[address, network]) => binder.within(address, network, false),
        ("ipv4numtostring", &[number]) => match binder.bind(number, ColumnType::Address)? {
            term if term.kind.is_address() => Ok(term),
            term => binder.coerce(term, ColumnType::Integer).and_then(|term| {
                binder.each_row("ipv4", ColumnType::Address, &[&term], |row, _| {
                    Out::Address(IPV4_MAPPED | u128::from(row.number(0) as u32))
                })
            }),
        },
        ("host" | "ipv6numtostring", [_]) => address(binder),
        ("family", [_]) => address(binder).and_then(|term| {
            binder.each_row("family", ColumnType::Integer, &[&term], |row, _| {
                Out::Number(if is_v4(row.address(0)) { 4 } else { 6 })
            })
        }),
        _ => return Ok(None),
    }
    .map(Some)
}

impl Binder<'_, '_> {
    fn prefix_length(&mut self, length: &Expr, longest: u8) -> Result<u8> {
        match self.typed(length, ColumnType::Integer)?.cell() {
            Some(&Cell::Number(length)) if (0..=longest.into()).contains(&length) => Ok(length as u8),
            _ => Err(Error::query(format!("{} needs a prefix length from 0 to {longest}", quoted(&self.source)))),
        }
    }

    fn prefix(&mut self, address: &Expr, v4: u8, v6: u8) -> Result<Term> {
        let address = self.typed(address, ColumnType::Address)?;
        self.step(Operation::Prefix(v4, v6), ColumnType::Prefix(v4, v6), &[&address])
    }

    /// Whether `<<` asks about a network, and is no shift.
    pub(super) fn is_containment(&self, address: &Expr, network: &Expr) -> bool {
        let offers = |side: &Expr, is_wanted: fn(ColumnType) -> bool| {
            let field = self.column_of(uncast(side)).and_then(|name| self.catalog.field(&name).ok());
            field.is_some_and(
                |field| matches!(field.offer, Offer::Fixed(kind) | Offer::Convertible(kind) if is_wanted(kind)),
            )
        };
        match uncast(network) {
            Expr::Value(value) | Expr::TypedString(ast::TypedString { value, .. }) => {
                matches!(value.value, ast::Value::SingleQuotedString(_))
            }
            _ => {
                offers(address, ColumnType::is_address)
                    || offers(network, |kind| kind == ColumnType::Text || kind.is_address())
            }
        }
    }

    pub(super) fn within(&mut self, address: &Expr, network: &Expr, is_strict: bool) -> Result<Term> {
        let address = self.bind(uncast(address), ColumnType::Address)?;
        let address = if address.kind.is_address() { address } else { self.convert(address, ColumnType::Address)? };
        let network = match uncast(network) {
            Expr::TypedString(typed) => self.bind(&Expr::Value(typed.value.clone()), ColumnType::Text)?,
            other => self.cast(other, ColumnType::Text)?,
        };
        // To PostgreSQL, no address is strictly within a single one, and none is within a network of the other family.
        let is_plain = |text: &&str| {
            self.dialect() != Dialect::Postgres
                || !matches!(network_ends(text.as_bytes(), false), Ok(Some([first, last])) if first == last || first == 0)
        };
        let Some(text) = network.text().filter(is_plain) else {
            return self.each_row(
                WITHIN[usize::from(is_strict)],
                ColumnType::Boolean,
                &[&network, &address],
                move |row, _| {
                    let holds = |[first, last]: [u128; 2]| {
                        (first..=last).contains(&row.address(1)) && is_v4(first) == is_v4(row.address(1))
                    };
                    network_ends(row.text(0), is_strict)
                        .map_or_else(Out::Fault, |ends| Out::Number(ends.is_some_and(holds).into()))
                },
            );
        };
        let Some([first, last]) =
            network_ends(text.as_bytes(), false).ok().flatten().filter(|_| text.contains('/') || !is_strict)
        else {
            return Err(Error::query(format!(
                "{} needs a network such as '10.0.0.0/8' after <<",
                quoted(&self.source)
            )));
        };
        let end = |bits| Term::constant(Cell::Address(bits), ColumnType::Address);
        let (above, below) =
            (self.compare(AT_LEAST, address.clone(), end(first))?, self.compare(AT_MOST, address, end(last))?);
        self.logic(Operation::And, &[&above, &below])
    }
}
