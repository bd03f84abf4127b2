//! From text to the parser's trees.

use sqlparser::ast::{self, Expr};
use sqlparser::dialect::{self, ClickHouseDialect, DuckDbDialect, GenericDialect, PostgreSqlDialect, SparkSqlDialect};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Whitespace::{Newline, Space, Tab};
use sqlparser::tokenizer::{Token, Tokenizer};

use super::final_keyword;
pub(crate) use super::final_keyword::Alias;
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::dialect::answers::StringEscapes;

/// A chain of operators is a tree as deep as it is long, and trees are walked on the stack.
pub(crate) const LONGEST_SQL: usize = 16 << 10;
const STACK_BYTES: usize = 256 << 20;

/// Runs `work` on a thread whose stack holds the deepest tree that the longest query can have.
pub(crate) fn on_deep_stack<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work);
        let thread = thread.map_err(|cause| Error::io("start a thread", cause))?;
        thread.join().unwrap_or_else(|panic| Err(Error::from_panic(&panic)))
    })
}

/// Parses by the first grammar that takes all of the text. The error is that of the most general grammar.
pub(crate) fn parse_with<T>(sql: &str, part: impl Fn(&mut Parser) -> Result<T, ParserError>) -> Result<T, ParserError> {
    let attempt = |grammar: &dyn dialect::Dialect| {
        let mut tokens = Tokenizer::new(grammar, sql).tokenize_with_location()?;
        final_keyword::join_to_aliases(&mut tokens);
        let mut parser = Parser::new(grammar).with_recursion_limit(200).with_tokens_with_locations(tokens);
        let parsed = part(&mut parser)?;
        parser.expect_token(&Token::EOF)?;
        Ok(parsed)
    };
    let others: [&dyn dialect::Dialect; 4] =
        [&DuckDbDialect, &PostgreSqlDialect {}, &ClickHouseDialect {}, &SparkSqlDialect];
    attempt(&GenericDialect).or_else(|cause| others.into_iter().find_map(|grammar| attempt(grammar).ok()).ok_or(cause))
}

/// The words of a frame's `EXCLUDE`, which the parser does not know.
fn exclusion_in(sql: &str) -> Option<String> {
    const CLAUSES: [&[&str]; 4] =
        [&["exclude", "current", "row"], &["exclude", "group"], &["exclude", "ties"], &["exclude", "no", "others"]];
    let words = words_of(sql);
    CLAUSES.into_iter().find_map(|clause| {
        let is_clause = |own: &&[String]| own.iter().zip(clause).all(|(own, word)| own.eq_ignore_ascii_case(word));
        words.windows(clause.len()).find(is_clause).map(|own| own.join(" "))
    })
}

pub(crate) fn parse_query(sql: &str) -> Result<ast::Query> {
    let mut statements = parse_with(sql, |parser| parser.parse_statements()).map_err(|cause| {
        Error::query(match exclusion_in(sql) {
            Some(words) => format!(
                "{} is not supported in a window's frame; subtract what it leaves out, or use a frame on either side",
                quoted(words)
            ),
            None => format!("cannot parse the query: {}; see docs/queries.md", quoted(cause.to_string())),
        })
    })?;
    match (statements.pop(), statements.is_empty()) {
        (Some(ast::Statement::Query(query)), true) => Ok(*query),
        _ => Err(Error::query("a query is one SELECT statement; give each with its own -q")),
    }
}

pub(crate) fn parse_expression(sql: &str) -> Result<Expr> {
    parse_with(sql, |parser| parser.parse_expr()).map_err(|cause| {
        Error::query(format!(
            "cannot parse {}: {}; give a column or an SQL expression",
            quoted(sql),
            quoted(cause.to_string())
        ))
    })
}

/// The names and keywords in SQL that need not parse.
pub(crate) fn words_of(sql: &str) -> Vec<String> {
    let tokens = Tokenizer::new(&GenericDialect, sql).tokenize().unwrap_or_default();
    tokens.into_iter().filter_map(|token| if let Token::Word(word) = token { Some(word.value) } else { None }).collect()
}

/// Whether two texts are the same SQL but for the space between its words.
pub(crate) fn differ_only_in_space(first: &str, second: &str) -> bool {
    let tokens_of = |sql: &str| {
        // Engines disagree on whether the one escapes a quote, and on whether the other begins a comment.
        if sql.contains(['\\', '#']) {
            return None;
        }
        let mut tokens = Tokenizer::new(&GenericDialect, sql).tokenize().ok()?;
        tokens.retain(|token| !matches!(token, Token::Whitespace(Space | Tab | Newline)));
        Some(tokens)
    };
    tokens_of(first).is_some_and(|first| Some(first) == tokens_of(second))
}

/// The columns that choose rows, in `WHERE`, `HAVING` and joins, for SQL that need not parse.
pub(crate) fn filtered_names(sql: &str) -> Vec<String> {
    let is_among = |word: &str, list: &str| list.split(' ').any(|own| own.eq_ignore_ascii_case(word));
    let mut tokens = Tokenizer::new(&GenericDialect, sql).tokenize().unwrap_or_default();
    tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
    let mut is_inside = false;
    let mut names = Vec::new();
    for (at, token) in tokens.iter().enumerate() {
        let Token::Word(word) = token else { continue };
        let bare = if word.quote_style.is_none() { &word.value[..] } else { "" };
        if is_among(bare, "where prewhere having on using") {
            // The WHERE of an aggregate's FILTER chooses no rows.
            is_inside = at > 0 && tokens[at - 1] != Token::LParen;
        } else if is_among(bare, "group order limit settings union format join") {
            is_inside = false;
        } else if is_inside
            && !is_among(
                bare,
                "and or not in is null between like ilike true false from to as at time zone interval date timestamp",
            )
            && !matches!(tokens.get(at + 1), Some(Token::LParen | Token::Period))
            && !is_among(&tokens[at - 1].to_string(), ":: as")
        {
            names.push(word.value.clone());
        }
    }
    names
}

/// A statement without the semicolons and comments at its end, so that more can be written around it.
pub(crate) fn without_ending(sql: &str, engine: Dialect) -> &str {
    // The two grammars differ in whether a backslash escapes a quote.
    let has_escapes = engine.traits().string_escapes != StringEscapes::None;
    let grammar: &dyn dialect::Dialect = if has_escapes { &ClickHouseDialect {} } else { &GenericDialect };
    let Ok(tokens) = Tokenizer::new(grammar, sql).tokenize_with_location() else {
        return sql.trim_end().trim_end_matches(';');
    };
    let ending = tokens.iter().rev().take_while(|own| matches!(own.token, Token::Whitespace(_) | Token::SemiColon));
    let Some(start) = ending.last().map(|first| first.span.start) else { return sql };
    let line_start: usize = sql.split_inclusive('\n').take(start.line as usize - 1).map(str::len).sum();
    let within_line: usize = sql[line_start..].chars().take(start.column as usize - 1).map(char::len_utf8).sum();
    &sql[..line_start + within_line]
}

#[test]
fn only_columns_that_choose_rows_are_filtered() {
    let sql = "SELECT k, sum(n) FILTER (WHERE x > 0) s FROM t JOIN u USING (site) \
               WHERE cast(t.k AS text) = 'a' AND ts::date >= {from} GROUP BY k HAVING shop = 1 FORMAT CSV";
    assert_eq!(filtered_names(sql), ["site", "k", "ts", "shop"]);
}

#[test]
fn an_ending_is_cut_off_and_text_that_looks_like_one_is_not() {
    for statement in ["SELECT 'é;'", "SELECT 1, -- one\r\n\t'; -- two'", "SELECT \"a;\"", "SELECT $$;--$$", ""] {
        for ending in ["", ";", " ;;\n", "; -- it's done", "-- a;\n; /* b\n */\n"] {
            assert_eq!(without_ending(&format!("{statement}{ending}"), Dialect::Postgres), statement);
        }
    }
    assert_eq!(without_ending(r"SELECT 'a\'; --';", Dialect::ClickHouse), r"SELECT 'a\'; --'");
}

#[test]
fn space_counts_only_within_quotes_words_and_comments() {
    assert!(differ_only_in_space(
        "SELECT a,'b c' FROM t WHERE d>={from}",
        " SELECT a, 'b c'\r\n\tFROM t WHERE d >= {from}\n"
    ));
    for text in ["'a b'", "\"a b\"", "`a b`", "$$a b$$", "-- a b", "# a b", r"'a\' b' -- '"] {
        assert!(!differ_only_in_space(text, &text.replace(" b", "\nb")), "{text}");
    }
    assert!(!differ_only_in_space("a b", "ab"));
}
