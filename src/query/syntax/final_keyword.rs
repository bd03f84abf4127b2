//! ClickHouse's `FINAL` after a table, which has the server merge the table's parts before it reads them.
//!
//! It does not change what the stream's rows give, but every question to the server must keep it. The parser does not
//! know it: it takes `t FINAL` for an alias, and cannot read `t AS a FINAL`. So the word travels in the alias, as the
//! end of a name without quotes. No such name has a space otherwise, and the tree prints it as it was written.

use sqlparser::ast::{Ident, TableAlias};
use sqlparser::dialect::GenericDialect;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer, Whitespace};

const ENDING: &str = " FINAL";

/// Where a level of brackets stands.
#[derive(Clone, Copy, PartialEq)]
enum Clause {
    /// No `SELECT` has begun, so `FROM` is a part of a function.
    None,
    Tables,
    Other,
}

fn keyword(token: &Token) -> Keyword {
    if let Token::Word(word) = token { word.keyword } else { Keyword::NoKeyword }
}

fn is_final(token: &Token) -> bool {
    matches!(token, Token::Word(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case("final"))
}

/// Whether a name follows, if this is in a list of tables.
fn comes_before_name(token: &Token) -> bool {
    matches!(token, Token::Comma | Token::Period | Token::LParen)
        || matches!(keyword(token), Keyword::FROM | Keyword::JOIN)
}

fn clause_after(clause: Clause, previous: &Token, token: &Token) -> Clause {
    use Keyword::*;
    match keyword(token) {
        FROM if clause != Clause::None && keyword(previous) != DISTINCT => Clause::Tables,
        JOIN => Clause::Tables,
        SELECT | ON | USING | PREWHERE | WHERE | BY | HAVING | LIMIT | SETTINGS => Clause::Other,
        _ => clause,
    }
}

/// Makes one word of each alias of a table and the `FINAL` that follows it.
pub(super) fn join_to_aliases(tokens: &mut [TokenWithSpan]) {
    let positions = Vec::from_iter((0..tokens.len()).filter(|&at| !matches!(tokens[at].token, Token::Whitespace(_))));
    let mut clause = Clause::None;
    let mut outer = Vec::new();
    let mut recent = [Token::EOF, Token::EOF];
    for (index, &at) in positions.iter().enumerate() {
        let token = tokens[at].token.clone();
        let [before, previous] = recent;
        let follows_alias = matches!(previous, Token::Word(_))
            && keyword(&previous) != Keyword::AS
            && !comes_before_name(&previous)
            && !comes_before_name(&before);
        match token {
            Token::LParen => outer.push(std::mem::replace(&mut clause, Clause::None)),
            Token::RParen => clause = outer.pop().unwrap_or(Clause::None),
            _ if clause == Clause::Tables && follows_alias && is_final(&token) => {
                tokens[positions[index - 1]].token = Token::make_word(&format!("{previous}{ENDING}"), None);
                tokens[at].token = Token::Whitespace(Whitespace::Space);
            }
            _ => clause = clause_after(clause, &previous, &token),
        }
        recent = [previous, token];
    }
}

/// What the parser has as a table's alias.
pub(crate) struct Alias {
    /// `None` if there is nothing but `FINAL`, which is a name to other engines.
    pub name: Option<Ident>,
    pub is_final: bool,
}

impl Alias {
    pub fn of(alias: &TableAlias) -> Self {
        let is_bare = alias.name.quote_style.is_none();
        if is_bare && !alias.explicit && alias.name.value.eq_ignore_ascii_case("final") {
            return Self { name: None, is_final: true };
        }
        let written = if is_bare { alias.name.value.strip_suffix(ENDING) } else { None };
        let tokens = written.and_then(|written| Tokenizer::new(&GenericDialect, written).tokenize().ok());
        match tokens.as_deref() {
            Some([Token::Word(word)]) => {
                let name = Ident { quote_style: word.quote_style, ..Ident::new(&word.value) };
                Self { name: Some(name), is_final: true }
            }
            _ => Self { name: Some(alias.name.clone()), is_final: false },
        }
    }

    /// The alias as the parser would have it.
    pub fn written(&self) -> Option<TableAlias> {
        let name = match (&self.name, self.is_final) {
            (None, false) => return None,
            (None, true) => Ident::new("FINAL"),
            (Some(name), false) => name.clone(),
            (Some(name), true) => Ident::new(format!("{name}{ENDING}")),
        };
        Some(TableAlias { explicit: self.name.is_some(), name, columns: Vec::new(), at: None })
    }
}
