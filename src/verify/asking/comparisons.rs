//! What a query's words show of the texts that it may compare. Where they leave a doubt, the answer is yes.

use sqlparser::dialect::GenericDialect;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, Tokenizer};

use crate::query::Statement;

const COMPARING_KEYWORDS: [Keyword; 5] =
    [Keyword::IN, Keyword::BETWEEN, Keyword::LIKE, Keyword::RLIKE, Keyword::REGEXP];
const COMPARING_FUNCTIONS: [&str; 5] = ["nullif", "instr", "locate", "position", "strcmp"];
const CASE_FUNCTIONS: [&str; 4] = ["lower", "upper", "lcase", "ucase"];

fn has_any(sql: &str, words: &[&str]) -> bool {
    Statement::words_of(sql).iter().any(|word| words.iter().any(|own| word.eq_ignore_ascii_case(own)))
}

fn is_comparison(token: &Token) -> bool {
    match token {
        Token::Eq | Token::Neq | Token::Spaceship | Token::Lt | Token::LtEq | Token::Gt | Token::GtEq => true,
        Token::Word(word) => COMPARING_KEYWORDS.contains(&word.keyword),
        _ => false,
    }
}

/// Whether it may compare two values of which neither is written out.
fn may_compare_columns(sql: &str) -> bool {
    let Ok(mut tokens) = Tokenizer::new(&GenericDialect, sql).tokenize() else { return true };
    tokens.retain(|token| !matches!(token, Token::Whitespace(_) | Token::LParen | Token::Minus));
    let is_literal = |token: &Token| matches!(token, Token::Number(..) | Token::SingleQuotedString(_));
    let has_operator = tokens.windows(3).any(|near| is_comparison(&near[1]) && !near.iter().any(is_literal));
    has_operator || has_any(sql, &COMPARING_FUNCTIONS)
}

pub(super) fn groups_rows(sql: &str) -> bool {
    has_any(sql, &["group", "distinct", "union"])
}

pub(in crate::verify) fn may_match_texts(sql: &str) -> bool {
    sql.contains('\'') || has_any(sql, &["join"]) || may_compare_columns(sql)
}

/// Whether it may compare a column with the same column in another case.
pub(super) fn may_compare_cases(sql: &str) -> bool {
    has_any(sql, &CASE_FUNCTIONS) && may_compare_columns(sql)
}
