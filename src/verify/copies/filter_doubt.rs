//! Whether two sides may have read `--where` differently, so that a row which one lacks proves nothing.

use sqlparser::dialect::GenericDialect;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, Tokenizer};

use super::outcome::{Change, TableDiff};
use crate::column::{ColumnType, Field, Offer, TextKind, Value, same_name};
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::query::Dialect;

/// What all engines do alike with a column.
#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
enum Shared {
    /// A float may be read at another width, and padded text equals other text.
    TestOfNull,
    /// The order of text is its collation's.
    Equality,
    All,
}

fn shared_in(field: &Field) -> Shared {
    match field.offer {
        Offer::Float => Shared::TestOfNull,
        _ if matches!(field.text_kind, TextKind::Padded(_) | TextKind::Loose) => Shared::TestOfNull,
        Offer::Convertible(ColumnType::Text | ColumnType::Address) => Shared::Equality,
        _ => Shared::All,
    }
}

/// What is asked of the column that these tokens follow.
fn asked_by(rest: &[Token]) -> Shared {
    let is_word = |at: usize, keyword| matches!(rest.get(at), Some(Token::Word(word)) if word.keyword == keyword);
    let is_listed = is_word(0, Keyword::IN) || (is_word(0, Keyword::NOT) && is_word(1, Keyword::IN));
    match rest.first() {
        _ if is_word(0, Keyword::IS) => Shared::TestOfNull,
        Some(Token::Eq | Token::Neq) => Shared::Equality,
        _ if is_listed => Shared::Equality,
        _ => Shared::All,
    }
}

/// Whether a collation such as MySQL's may take two different texts for the same. Each has its own rules beyond ASCII.
fn may_be_confused(first: &str, second: &str) -> bool {
    let is_plain = |text: &str| text.bytes().all(|byte| matches!(byte, b' '..=b'~'));
    let are_alike = first.trim_end().eq_ignore_ascii_case(second.trim_end());
    first != second && (are_alike || !is_plain(first) || !is_plain(second))
}

/// Whether some row that differs has a value in this column that no collation confuses with a string of the filter.
fn has_sure_row(diff: &TableDiff, column: usize, tokens: &[Token]) -> bool {
    let is_confused = |value: &Value, token: &Token| match (value, token) {
        (Value::Text(text), Token::SingleQuotedString(string)) => may_be_confused(text, string),
        _ => false,
    };
    let mut rows = diff.differences.iter().filter_map(|row| row.first.as_ref().or(row.second.as_ref()));
    rows.any(|row| !tokens.iter().any(|token| is_confused(&row[column], token)))
}

/// `engines` have filtered the sides. The neutral one is flowseal, which goes by the types that each side has.
pub(super) fn require_proof(diff: &TableDiff, engines: [Dialect; 2]) -> Result<()> {
    let is_one_engine = engines == [Dialect::Neutral; 2];
    let is_loose = engines.iter().any(|engine| engine.traits().has_loose_collation);
    let Some(filter) = &diff.filter else { return Ok(()) };
    let is_lone = |change| matches!(change, Change::Missing | Change::Extra);
    let has_changed_rows = !diff.by_column.is_empty() || !diff.differences.iter().all(|row| is_lone(row.change));
    if diff.same || diff.has_lone_columns || has_changed_rows {
        return Ok(());
    }
    let mut tokens = Tokenizer::new(&GenericDialect, filter).tokenize().unwrap_or_default();
    tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
    for (at, token) in tokens.iter().enumerate() {
        let Token::Word(word) = token else { continue };
        let Some(column) = diff.fields.iter().position(|[ours, _]| same_name(&ours.name, &word.value)) else {
            continue;
        };
        let [ours, theirs] = &diff.fields[column];
        let is_alike = is_one_engine && ours.offer == theirs.offer && ours.quirk == theirs.quirk;
        let mut shared = shared_in(ours).min(shared_in(theirs));
        if shared == Shared::Equality && is_loose && !has_sure_row(diff, column, &tokens) {
            shared = Shared::TestOfNull;
        }
        if !is_alike && asked_by(&tokens[at + 1..]) > shared {
            let message = format!(
                "one side lacks rows of the other, but they may read --where differently, by the collation or the type of \
                 {}; filter by exact numbers, times or equal text, or give each side its own SQL",
                quoted(&ours.name)
            );
            return Err(Error::new(ErrorKind::Undecided, message));
        }
    }
    Ok(())
}
