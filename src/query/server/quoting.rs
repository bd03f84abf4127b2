//! Names and values as a server reads them. Both are quoted, so that a user's text stays text in the SQL.

use sqlparser::dialect::GenericDialect;
use sqlparser::tokenizer::{Token, Tokenizer};

use crate::column::{NANOS_PER_SECOND, Value};
use crate::query::dialect::Dialect;
use crate::query::dialect::answers::{NameQuotes, StringEscapes};
use crate::query::syntax::parsing::words_of;
use crate::query::syntax::quotes;

impl Dialect {
    pub(crate) fn quote_name(self, name: &str) -> String {
        match self.traits().name_quotes {
            NameQuotes::Double => format!("\"{}\"", name.replace('"', "\"\"")),
            NameQuotes::Backticks => format!("`{}`", name.replace('`', "``")),
            NameQuotes::EscapedBackticks => format!("`{}`", escaped(name, '`')),
        }
    }

    /// SQL that the parser has printed, as the server takes it. `written` is the query as the user wrote it.
    pub(crate) fn respelt(self, printed: String, written: &str) -> String {
        let traits = self.traits();
        // The parser prints these in capitals, and ClickHouse knows them only as it spells them.
        let is_printed_otherwise = |word: &String| ["Int64", "Float64", "String"].contains(&&word[..]);
        let mut names = Vec::from_iter(
            words_of(written).into_iter().filter(is_printed_otherwise).map(|own| (own.to_uppercase(), own)),
        );
        if traits.long_name != "BIGINT" {
            names.push(("BIGINT".into(), traits.long_name.into()));
        }
        if names.is_empty() {
            return printed;
        }
        let Ok(tokens) = Tokenizer::new(&GenericDialect, &printed).with_unescape(false).tokenize() else {
            return printed;
        };
        let spelt = |token: Token| match token {
            Token::Word(word) if word.quote_style.is_none() => {
                names.iter().find(|(printed, _)| *printed == word.value).map_or(word.value, |(_, own)| own.clone())
            }
            Token::SingleQuotedString(text) if traits.string_escapes == StringEscapes::DropUnknown => {
                format!("'{}'", text.replace(r"\u0027", "''"))
            }
            other => other.to_string(),
        };
        tokens.into_iter().map(spelt).collect()
    }

    /// SQL without double quotes, for a server on which a setting decides whether those make a name or a string.
    pub(crate) fn with_own_quotes(self, sql: String, written_in: Self) -> String {
        match written_in.traits().double_quotes_make_strings {
            _ if self.traits().string_escapes != StringEscapes::DropUnknown => sql,
            true => quotes::from_spark(&sql).replace(r"\u0027", "''"),
            false => quotes::for_spark(&sql),
        }
    }

    /// The first dot sets off the schema.
    pub(crate) fn quote_table(self, name: &str) -> String {
        Vec::from_iter(name.splitn(2, '.').map(|part| self.quote_name(part))).join(".")
    }

    pub(crate) fn literal(self, value: &Value) -> String {
        if self.traits().needs_typed_literals
            && let Some(typed) = typed_literal(value)
        {
            return typed;
        }
        match value {
            Value::Null | Value::Integer(_) | Value::Boolean(_) | Value::Decimal(..) => value.to_string(),
            // A string takes the type of the column that it meets, with a zone or without.
            Value::Timestamp(_) => {
                let offset = if self.traits().literal_times_have_offsets { "+00:00" } else { "" };
                format!("'{}'", value.to_string().replace('T', " ").replace('Z', offset))
            }
            Value::Text(text) => self.string_literal(text),
            _ => format!("'{value}'"),
        }
    }

    fn string_literal(self, text: &str) -> String {
        if self.traits().string_escapes == StringEscapes::DropUnknown {
            format!("'{}'", text.replace('\\', r"\\").replace('\'', "''"))
        } else if self.traits().string_escapes != StringEscapes::None {
            format!("'{}'", escaped(text, '\''))
        } else if text.contains(|c: char| c == '\\' || c.is_control()) {
            format!("E'{}'", escaped(text, '\''))
        } else {
            format!("'{}'", text.replace('\'', "''"))
        }
    }
}

/// A value with its type spelt out, as ClickHouse writes that. Gives `None` for a type that needs nothing more.
fn typed_literal(value: &Value) -> Option<String> {
    Some(match *value {
        Value::Boolean(truth) => u8::from(truth).to_string(),
        Value::Decimal(_, scale) => format!("toDecimal128('{value}', {scale})"),
        Value::Float(_) => value.to_string().to_lowercase(),
        Value::Timestamp(nanos) => match u32::try_from(nanos / NANOS_PER_SECOND) {
            Ok(seconds) if nanos % NANOS_PER_SECOND == 0 => format!("toDateTime({seconds})"),
            _ => format!("toDateTime64('{}', 9, 'UTC')", value.to_string().replace('T', " ").replace('Z', "")),
        },
        _ => return None,
    })
}

/// Text with backslash escapes, and with nothing that a terminal would act on.
fn escaped(text: &str, quote: char) -> String {
    let spelt = |c: char| match c {
        '\\' => r"\\".into(),
        _ if c == quote || c.is_control() => c.to_string().bytes().map(|byte| format!("\\x{byte:02x}")).collect(),
        _ => c.to_string(),
    };
    text.chars().map(spelt).collect()
}
