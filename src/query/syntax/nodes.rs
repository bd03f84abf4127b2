//! What the parser's nodes name.

use sqlparser::ast::{self, Expr, FunctionArg, FunctionArgExpr, FunctionArguments};

use super::walk::{Step, any_node, walk};
use crate::column::same_name;
use crate::error::{Error, Result, quoted};

/// The column that an expression names, if that is all it does.
pub(crate) fn column_name(expression: &Expr) -> Option<&str> {
    match expression {
        Expr::Identifier(name) => Some(&name.value),
        Expr::CompoundIdentifier(names) => names.last().map(|name| &name.value[..]),
        Expr::Nested(inner) => column_name(inner),
        // The parser takes `user` and a few other words for calls without brackets.
        Expr::Function(call) if call.args == ast::FunctionArguments::None => {
            Some(&call.name.0.last()?.as_ident()?.value)
        }
        _ => None,
    }
}

pub(crate) fn name_of(function: &ast::Function) -> String {
    function.name.to_string().to_ascii_lowercase().trim_start_matches("pg_catalog.").into()
}

/// The arguments of a call; `*` counts as none.
pub(crate) fn arguments(function: &ast::Function) -> Result<Vec<&Expr>> {
    let unsupported = || {
        Error::query(format!("{} has a form that is not supported; see docs/queries.md", quoted(function.to_string())))
    };
    let ast::Function { name: _, uses_odbc_syntax: _, parameters, args, within_group, filter: _, null_treatment, over } =
        function;
    let plain =
        over.is_none() && within_group.is_empty() && *parameters == FunctionArguments::None && null_treatment.is_none();
    let FunctionArguments::List(ast::FunctionArgumentList { args, clauses, duplicate_treatment: _ }) = args else {
        return Err(unsupported());
    };
    let expression = |argument| match argument {
        &FunctionArg::Unnamed(FunctionArgExpr::Expr(ref expression)) => Ok(expression),
        _ => Err(unsupported()),
    };
    match &args[..] {
        _ if !plain || !clauses.is_empty() => Err(unsupported()),
        [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)] => Ok(Vec::new()),
        all => all.iter().map(expression).collect(),
    }
}

pub(crate) fn is_distinct(function: &ast::Function) -> bool {
    matches!(&function.args, FunctionArguments::List(list) if list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct))
}

/// A name as SQL. Quotes keep its case, and keep it from being taken for anything else.
pub(crate) fn identifier(name: &str) -> ast::Ident {
    let is_plain = name.starts_with(|first: char| !first.is_ascii_digit())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    let is_reserved = || {
        const WORDS: &str = "all and any as asc between by case cast check column constraint create default desc distinct do else end except false fetch for from full group having in inner intersect interval into is join left like limit not null offset on only or order outer primary references right rows select table then to true union unique user using when where window with";
        WORDS.split(' ').any(|word| word.eq_ignore_ascii_case(name))
    };
    if is_plain && !is_reserved() { ast::Ident::new(name) } else { ast::Ident::with_quote('"', name) }
}

pub(crate) fn bare(mut expression: &Expr) -> &Expr {
    while let Expr::Nested(inner) = expression {
        expression = inner;
    }
    expression
}

/// In brackets, unless it is safe beside any operator.
pub(crate) fn enclosed(expression: Expr) -> Expr {
    match expression {
        Expr::Identifier(_)
        | Expr::CompoundIdentifier(_)
        | Expr::Nested(_)
        | Expr::Value(_)
        | Expr::Function(_)
        | Expr::Case { .. } => expression,
        _ => Expr::Nested(Box::new(expression)),
    }
}

pub(crate) fn both(left: Option<Expr>, right: Expr) -> Expr {
    match left {
        Some(left) => Expr::BinaryOp {
            left: Box::new(enclosed(left)),
            op: ast::BinaryOperator::And,
            right: Box::new(enclosed(right)),
        },
        None => right,
    }
}

/// From the top down, puts in each node's place what `change` gives, and does not look inside that.
pub(crate) fn rewrite(expression: &Expr, mut change: impl FnMut(&Expr) -> Result<Option<Expr>>) -> Result<Expr> {
    // There is a replacement, or none, for each node that has been entered.
    let (mut rewritten, mut replacements) = (expression.clone(), Vec::new());
    walk(&mut rewritten, &mut |step| {
        match step {
            Step::IntoExpression(node) => {
                replacements.push(change(node)?.inspect(|_| *node = Expr::value(ast::Value::Null)))
            }
            Step::OutOfExpression(node) => replacements.pop().flatten().into_iter().for_each(|new| *node = new),
            _ => {}
        }
        Ok(())
    })?;
    Ok(rewritten)
}

pub(crate) fn contains(expression: &Expr, is_wanted: impl Fn(&Expr) -> bool) -> bool {
    any_node(expression, &mut |node| is_wanted(node))
}

/// The parts of a column's name, with any qualifiers.
pub(crate) fn parts_of(expression: &Expr) -> Option<Vec<&str>> {
    match expression {
        Expr::CompoundIdentifier(parts) => Some(parts.iter().map(|part| &part.value[..]).collect()),
        Expr::Nested(_) => None,
        _ => column_name(expression).map(|name| vec![name]),
    }
}

/// How many of a name's first parts are one of a table's names.
pub(crate) fn qualifier(table: &[Vec<String>], parts: &[&str]) -> Option<usize> {
    let is_named = |name: &Vec<String>, count: usize| {
        name.len() >= count
            && name.iter().rev().zip(parts[..count].iter().rev()).all(|(own, part)| same_name(own, part))
    };
    (1..parts.len()).rev().find(|&count| table.iter().any(|name| is_named(name, count)))
}

/// The same for a name from a file, whose capitals PostgreSQL would drop.
pub(crate) fn exact_identifier(name: &str) -> ast::Ident {
    if name.contains(char::is_uppercase) { ast::Ident::with_quote('"', name) } else { identifier(name) }
}
