//! A query's identity: the written form of its meaning, from which its secrets derive.
//!
//! docs/file-format.md specifies it. No spelling here may change, or stored seals would stop merging with new ones.

use super::escaped_characters::EDGES;
use crate::column::{Cell, Collation, ColumnType};
use crate::query::dialect::Dialect;
use crate::query::eval::operation::Operation;
use crate::query::eval::pattern::Wildcard;
use crate::query::shape::base::Function;

/// Text is spelt with its length first, so that none can pass for something else.
fn text(text: &str) -> String {
    format!("{}'{text}", text.len())
}

pub(crate) fn of_constant(cell: &Cell) -> String {
    match cell {
        Cell::Null => "null".into(),
        Cell::Number(number) => format!("#{number}"),
        Cell::Address(bits) => format!("@{bits:x}"),
        Cell::Text(bytes) => text(&String::from_utf8_lossy(bytes)),
    }
}

pub(crate) fn of_column(name: &str, kind: ColumnType) -> String {
    format!("column({}, {kind})", text(name))
}

/// A digest keeps the identity short however often a term is reused.
pub(crate) fn of_step(operation: &Operation, kind: ColumnType, operands: &[&str]) -> String {
    blake3::hash(format!("{}:{kind}({})", spell(operation), operands.join(", ")).as_bytes()).to_string()
}

/// Keys and weights are each an identity and a type. Tables are an alias, and the condition of a left join.
pub(crate) fn of_query<'a>(
    keys: impl Iterator<Item = (&'a str, ColumnType)>,
    aggregates: impl Iterator<Item = (Function, Option<(&'a str, ColumnType)>)>,
    filter: Option<&str>,
    tables: impl Iterator<Item = (&'a str, Option<&'a str>)>,
) -> String {
    let typed = |(identity, kind)| format!("{identity} as {kind}");
    let mut lines = Vec::from_iter(keys.map(|key| format!("key {}", typed(key))));
    lines.extend(aggregates.map(|(function, weight)| {
        let name = match function {
            Function::CountAll => "CountAll",
            Function::Count => "Count",
            Function::Sum => "Sum",
        };
        format!("{name} {}", weight.map_or("*".into(), typed))
    }));
    lines.extend(filter.map(|filter| format!("where {filter}")));
    lines.extend(tables.map(|(alias, on)| {
        on.map_or(format!("join {}", text(alias)), |on| format!("left join {} on {on}", text(alias)))
    }));
    blake3::hash(lines.join("\n").as_bytes()).to_hex()[..32].into()
}

fn spell(operation: &Operation) -> String {
    match operation {
        Operation::Compare([less, equal, greater]) => format!("Compare([{less}, {equal}, {greater}])"),
        Operation::And => "And".into(),
        Operation::Or => "Or".into(),
        Operation::Not => "Not".into(),
        Operation::IsNull => "IsNull".into(),
        Operation::Choose => "Choose".into(),
        Operation::Add => "Add".into(),
        Operation::Subtract => "Subtract".into(),
        Operation::Multiply => "Multiply".into(),
        Operation::Divide => "Divide".into(),
        Operation::Remainder => "Remainder".into(),
        Operation::BitAnd => "BitAnd".into(),
        Operation::BitOr => "BitOr".into(),
        Operation::BitXor => "BitXor".into(),
        Operation::ShiftLeft => "ShiftLeft".into(),
        Operation::ShiftRight => "ShiftRight".into(),
        Operation::Rescale(from, to) => format!("Rescale({from}, {to})"),
        Operation::Instant(scale) => format!("Instant({scale})"),
        Operation::Prefix(v4, v6) => format!("Prefix({v4}, {v6})"),
        Operation::Floor(width, origin) => format!("Floor({width}, {origin})"),
        Operation::FloorMonths(months) => format!("FloorMonths({months})"),
        Operation::Like(pattern) => {
            format!("Like([{}])", Vec::from_iter(pattern.wildcards.iter().map(wildcard)).join(", "))
        }
        Operation::Lower => "Lower".into(),
        Operation::Upper => "Upper".into(),
        Operation::Convert(from, to) => format!("Convert({}, {})", argument(*from), argument(*to)),
        Operation::Copy => "Copy".into(),
        Operation::Call(call) => format!("Call({})", text(&call.0.name)),
        Operation::Matches => "Matches".into(),
        Operation::Lookup(_) => "Lookup".into(),
    }
}

/// A type as an operation's argument.
fn argument(kind: ColumnType) -> String {
    match kind {
        ColumnType::Decimal(scale) => format!("Decimal({scale})"),
        _ => {
            let name = kind.to_string();
            name[..1].to_ascii_uppercase() + &name[1..]
        }
    }
}

fn wildcard(wildcard: &Wildcard) -> String {
    let escaped = match *wildcard {
        Wildcard::Any => return "Any".into(),
        Wildcard::One => return "One".into(),
        Wildcard::Literal('\0') => r"\0".into(),
        Wildcard::Literal('\t') => r"\t".into(),
        Wildcard::Literal('\n') => r"\n".into(),
        Wildcard::Literal('\r') => r"\r".into(),
        Wildcard::Literal(mark @ ('\'' | '\\')) => format!(r"\{mark}"),
        Wildcard::Literal(other) => match u32::from(other) {
            code if EDGES.partition_point(|&edge| edge <= code) % 2 == 1 => format!(r"\u{{{code:x}}}"),
            _ => other.to_string(),
        },
    };
    format!("Literal('{escaped}')")
}

/// Of the query as it is written, whatever the types of its columns.
pub(crate) fn of_text(sql: &str, dialect: Dialect, collation: Option<Collation>) -> String {
    let mut prefix = if dialect.traits().is_engine { format!("{dialect} ") } else { String::new() };
    if let Some(collation) = collation.filter(|&collation| collation != Collation::BYTES) {
        prefix += &format!("{collation} ");
    }
    blake3::hash(format!("{prefix}twin {sql}").as_bytes()).to_hex()[..32].into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn operations_are_spelt_as_specified() {
        let pattern = "a'\"\n\u{301}é\u{7f}".chars().map(Wildcard::Literal).chain([Wildcard::Any]).collect();
        let literals = r#"Literal('a'), Literal('\''), Literal('"'), Literal('\n'), Literal('\u{301}'), Literal('é')"#;
        assert_eq!(
            spell(&Operation::Like(crate::query::eval::pattern::Pattern::new(pattern))),
            format!(r"Like([{literals}, Literal('\u{{7f}}'), Any])")
        );
        assert_eq!(
            spell(&Operation::Convert(ColumnType::Prefix(8, 16), ColumnType::Text)),
            "Convert(Prefix(8, 16), Text)"
        );
        assert_eq!(spell(&Operation::Convert(ColumnType::Text, ColumnType::Decimal(2))), "Convert(Text, Decimal(2))");
    }
}
