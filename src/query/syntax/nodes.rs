//! What the parser's nodes name.

use sqlparser::ast::{self, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments};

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

/// A function's name, in lower case.
pub(crate) fn name_of(function: &Function) -> String {
    function.name.to_string().to_ascii_lowercase().trim_start_matches("pg_catalog.").into()
}

/// The arguments of a call; `*` counts as none.
pub(crate) fn arguments(function: &Function) -> Result<Vec<&Expr>> {
    let unsupported = || {
        Error::query(format!("{} has a form that is not supported; see docs/queries.md", quoted(function.to_string())))
    };
    let Function { name: _, uses_odbc_syntax: _, parameters, args, within_group, filter: _, null_treatment, over } =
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

/// A table function as a call.
pub(crate) fn call_of(name: &ast::ObjectName, args: &[ast::FunctionArg]) -> Expr {
    let list = ast::FunctionArgumentList { duplicate_treatment: None, args: args.into(), clauses: Vec::new() };
    Expr::Function(ast::Function {
        name: name.clone(),
        uses_odbc_syntax: false,
        parameters: ast::FunctionArguments::None,
        args: ast::FunctionArguments::List(list),
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    })
}

pub(crate) fn is_distinct(function: &Function) -> bool {
    let FunctionArguments::List(list) = &function.args else { return false };
    list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct)
}

/// Whether an expression is a string in single quotes.
pub(crate) fn is_string(expression: &Expr) -> bool {
    matches!(expression, Expr::Value(literal) if matches!(literal.value, ast::Value::SingleQuotedString(_)))
}

/// The position, from 0, for which a placeholder such as `$1` stands.
pub(crate) fn placeholder_position(expression: &Expr) -> Option<usize> {
    let Expr::Value(literal) = expression else { return None };
    let ast::Value::Placeholder(mark) = &literal.value else { return None };
    mark.strip_prefix('$')?.parse::<usize>().ok()?.checked_sub(1)
}

pub(crate) fn string(text: &str) -> Expr {
    Expr::value(ast::Value::SingleQuotedString(text.into()))
}

/// A name as SQL. Quotes keep its case, and keep it from being taken for anything else.
pub(crate) fn identifier(name: &str) -> ast::Ident {
    let is_plain = name.starts_with(|first: char| !first.is_ascii_digit())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    let is_reserved = || {
        const WORDS: &str = "all and any as asc between by case cast check column constraint create default desc \
            distinct do else end except false fetch for from full group having in inner intersect interval into is \
            join left like limit not null offset on only or order outer primary references right rows select table \
            then to true union unique user using when where window with";
        WORDS.split(' ').any(|word| word.eq_ignore_ascii_case(name))
    };
    if is_plain && !is_reserved() { ast::Ident::new(name) } else { ast::Ident::with_quote('"', name) }
}

/// The expression inside any brackets.
pub(crate) fn bare(mut expression: &Expr) -> &Expr {
    while let Expr::Nested(inner) = expression {
        expression = inner;
    }
    expression
}

/// Puts an expression in brackets, unless it is safe beside any operator.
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

/// `left AND right`, or only the right if there is no left.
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

/// The conditions joined by `AND`, or `None` if there are none.
pub(crate) fn all_of(conditions: impl IntoIterator<Item = Expr>) -> Option<Expr> {
    conditions.into_iter().reduce(|all, next| both(Some(all), next))
}

/// From the top down, puts in each node's place what `change` gives. It looks neither inside that, nor inside a subquery.
pub(crate) fn rewrite(expression: &Expr, mut change: impl FnMut(&Expr) -> Result<Option<Expr>>) -> Result<Expr> {
    let mut rewritten = expression.clone();
    // There is a replacement, or none, for each node that has been entered.
    let mut replacements = Vec::new();
    let mut subqueries = 0;
    walk(&mut rewritten, &mut |step| {
        match step {
            Step::IntoQuery(_) => subqueries += 1,
            Step::OutOfQuery(_) => subqueries -= 1,
            _ if subqueries > 0 => {}
            Step::IntoExpression(node) => {
                let replacement = change(node)?;
                if replacement.is_some() {
                    // A leaf stands in until the walk leaves the node, so that it has nothing to enter.
                    *node = Expr::value(ast::Value::Null);
                }
                replacements.push(replacement);
            }
            Step::OutOfExpression(node) => {
                if let Some(Some(replacement)) = replacements.pop() {
                    *node = replacement;
                }
            }
            _ => {}
        }
        Ok(())
    })?;
    Ok(rewritten)
}

pub(crate) fn contains(expression: &Expr, is_wanted: impl Fn(&Expr) -> bool) -> bool {
    any_node(expression, &mut |node| is_wanted(node))
}

/// The nodes of an expression that are wanted, from the top down and outside its subqueries.
pub(crate) fn find_all(expression: &Expr, is_wanted: impl Fn(&Expr) -> bool) -> Vec<Expr> {
    let mut found = Vec::new();
    any_node(expression, &mut |node| {
        if is_wanted(node) {
            found.push(node.clone());
        }
        false
    });
    found
}

/// The query that a node is, or that it tests.
pub(crate) fn subquery_of(node: &Expr) -> Option<&ast::Query> {
    match node {
        Expr::Subquery(query)
        | Expr::Exists { subquery: query, .. }
        | Expr::In { target: ast::InTarget::Subquery(query), .. } => Some(query),
        Expr::AnyOp { right, .. } | Expr::AllOp { right, .. } => match bare(right) {
            Expr::Subquery(query) => Some(query),
            _ => None,
        },
        _ => None,
    }
}

pub(crate) fn has_subquery(expression: &Expr) -> bool {
    contains(expression, |node| subquery_of(node).is_some())
}

pub(crate) fn is_window(node: &Expr) -> bool {
    matches!(node, Expr::Function(call) if call.over.is_some())
}

/// The parts of a condition that `AND` joins.
pub(crate) fn conjuncts(condition: &Expr) -> Vec<Expr> {
    let mut waiting = vec![condition];
    let mut parts = Vec::new();
    while let Some(part) = waiting.pop() {
        match bare(part) {
            Expr::BinaryOp { left, op: ast::BinaryOperator::And, right } => waiting.extend([&**right, &**left]),
            other => parts.push(other.clone()),
        }
    }
    parts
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

/// Whether `FROM` names this trusted table: with its schema or without, or by its file.
pub(crate) fn is_named(table: &ast::TableFactor, wanted: &str) -> bool {
    let ast::TableFactor::Table { name, args, .. } = table else { return false };
    let last = match args.as_ref().and_then(|call| call.args.first()) {
        Some(file) => file.to_string().trim_matches('\'').to_owned(),
        None => name.0.last().and_then(|part| part.as_ident()).map(|part| part.value.clone()).unwrap_or_default(),
    };
    let stem = std::path::Path::new(&last).file_stem().unwrap_or_default().to_string_lossy();
    same_name(&name.to_string(), wanted) || same_name(&last, wanted) || same_name(&stem, wanted)
}

/// A name from a file as SQL. It is quoted if it has capitals, which PostgreSQL would drop.
pub(crate) fn exact_identifier(name: &str) -> ast::Ident {
    if name.contains(char::is_uppercase) { ast::Ident::with_quote('"', name) } else { identifier(name) }
}
