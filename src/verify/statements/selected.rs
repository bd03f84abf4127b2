//! Which of a table's columns a query selects. A value can be written back only to the column that it is.

use sqlparser::dialect::GenericDialect;
use sqlparser::tokenizer::{Token, Tokenizer};

use crate::column::same_name;

/// Functions that add a column up, or only give its value in another form.
const PLAIN_FUNCTIONS: [&str; 8] =
    ["sum", "sumMerge", "countMerge", "cast", "toString", "toTimeZone", "coalesce", "ifNull"];

/// One item of a `SELECT` list.
#[derive(Debug, PartialEq)]
pub(super) enum Selected {
    Column(String),
    /// Any other expression.
    Computed,
}

/// The items that `sql` selects. `None` unless it lists them, and reads them straight from `table`.
pub(super) fn selected_from(sql: &str, table: &str) -> Option<Vec<Selected>> {
    let mut tokens = Tokenizer::new(&GenericDialect, sql).tokenize().ok()?;
    tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
    let [first, rest @ ..] = &tokens[..] else { return None };
    if !is_keyword(first, "select") {
        return None;
    }
    let from = outside_brackets(rest, |token| is_keyword(token, "from"))?;
    let source = match &rest[from + 1..] {
        [_, Token::Period, Token::Word(name), ..] | [Token::Word(name), ..] => &name.value,
        _ => return None,
    };
    if !same_name(source, table.rsplit('.').next()?) {
        return None;
    }

    let mut list = &rest[..from];
    if is_keyword(list.first()?, "distinct") {
        list = &list[1..];
    }
    let mut items = Vec::new();
    while !list.is_empty() {
        let end = outside_brackets(list, |token| *token == Token::Comma).unwrap_or(list.len());
        let item = &list[..end];
        if matches!(item, [Token::Mul, ..] | [_, Token::Period, Token::Mul, ..]) {
            return None;
        }
        items.push(column_of(without_alias(item)).map_or(Selected::Computed, Selected::Column));
        list = list.get(end + 1..).unwrap_or_default();
    }
    Some(items)
}

fn is_keyword(token: &Token, keyword: &str) -> bool {
    matches!(token, Token::Word(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case(keyword))
}

/// The position of the first wanted token that no bracket encloses. A bracket that closes nothing is such a token.
fn outside_brackets(tokens: &[Token], is_wanted: impl Fn(&Token) -> bool) -> Option<usize> {
    let mut depth = 0_usize;
    for (at, token) in tokens.iter().enumerate() {
        if depth == 0 && is_wanted(token) {
            return Some(at);
        }
        match token {
            Token::LParen => depth += 1,
            Token::RParen => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    None
}

fn without_alias(item: &[Token]) -> &[Token] {
    match item {
        [expression @ .., word, _] if is_keyword(word, "as") => expression,
        [.., Token::Word(_) | Token::RParen, Token::Word(_)] => &item[..item.len() - 1],
        _ => item,
    }
}

/// The column that is left once casts and plain functions are taken off.
fn column_of(mut expression: &[Token]) -> Option<String> {
    let is_part_of_type = |token: &Token| {
        matches!(token, Token::Word(_) | Token::Number(..) | Token::LParen | Token::RParen | Token::Comma)
    };
    loop {
        if let Some(cast) = outside_brackets(expression, |token| *token == Token::DoubleColon)
            && expression[cast + 1..].iter().all(is_part_of_type)
        {
            expression = &expression[..cast];
        }
        match expression {
            [Token::Word(name)] | [_, Token::Period, Token::Word(name)] => return Some(name.value.clone()),
            [function, Token::LParen, arguments @ .., Token::RParen]
                if PLAIN_FUNCTIONS.iter().any(|name| is_keyword(function, name))
                    && outside_brackets(arguments, |token| *token == Token::RParen).is_none() =>
            {
                let end = outside_brackets(arguments, |token| *token == Token::Comma || is_keyword(token, "as"));
                expression = &arguments[..end.unwrap_or(arguments.len())];
            }
            _ => return None,
        }
    }
}

#[test]
fn only_a_column_or_its_sum_can_be_written_back() {
    let sql = "SELECT t.a, b AS x, \"c d\" y, CAST(sum(e) AS numeric(9, 2)), sum(f)::bigint AS z, g * 2 AS g, \
               lower(h), coalesce(i, 0) + abs(j), k::int * 2, count(*) FROM shop.t WHERE ts >= {from}";
    let mut expected = Vec::from(["a", "b", "c d", "e", "f"].map(|name| Selected::Column(name.into())));
    expected.extend([const { Selected::Computed }; 5]);
    assert_eq!(selected_from(sql, "t"), Some(expected));
    for sql in ["SELECT * FROM t", "SELECT a FROM other", "SELECT a FROM (SELECT b AS a FROM t)"] {
        assert_eq!(selected_from(sql, "t"), None);
    }
}
