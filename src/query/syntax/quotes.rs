//! Spark's quotes. It takes double quotes for a string, where the parser and all other engines take them for a name.

/// Gives `change` each quoted piece with its quote, and puts back what it makes. Comments stay as they are.
/// `escaping` has the quotes between which a backslash is an escape.
fn requoted(sql: &str, escaping: &str, change: impl Fn(char, &str) -> String) -> String {
    let mut rest = sql;
    let mut spelt = String::new();
    while let Some(first) = rest.chars().next() {
        let until = |end: &str| rest[2..].find(end).map_or(rest.len(), |at| 2 + at + end.len());
        let length = match first {
            '\'' | '"' | '`' if let Some(length) = quoted_length(rest, first, escaping.contains(first)) => {
                spelt += &change(first, &rest[1..length - 1]);
                rest = &rest[length..];
                continue;
            }
            _ if rest.starts_with("--") => until("\n"),
            _ if rest.starts_with("/*") => until("*/"),
            _ => first.len_utf8(),
        };
        spelt += &rest[..length];
        rest = &rest[length..];
    }
    spelt
}

/// The length of the quoted piece that begins a text, with both quotes. A quote that is doubled stands for itself.
fn quoted_length(text: &str, quote: char, has_escapes: bool) -> Option<usize> {
    let mut characters = text.char_indices().skip(1).peekable();
    loop {
        match characters.next()? {
            (_, '\\') if has_escapes => drop(characters.next()),
            (at, own) if own == quote && characters.next_if(|next| next.1 == quote).is_none() => return Some(at + 1),
            _ => {}
        }
    }
}

/// Puts every string in single quotes, with none inside it, so that all grammars read it alike.
pub(crate) fn from_spark(sql: &str) -> String {
    requoted(sql, "'\"", |quote, inside| {
        if quote == '`' {
            return format!("`{inside}`");
        }
        let mut characters = inside.chars().peekable();
        let mut spelt = String::new();
        while let Some(character) = characters.next() {
            let escaped = if character == '\\' || character == quote { characters.next() } else { None };
            match (character, escaped) {
                (_, Some('\'')) | ('\'', None) => spelt += r"\u0027",
                ('\\', Some(other)) => spelt.extend(['\\', other]),
                _ => spelt.push(character),
            }
        }
        format!("'{spelt}'")
    })
}

/// Puts names in backticks, in SQL that flowseal has written with double quotes around them.
pub(crate) fn for_spark(sql: &str) -> String {
    requoted(sql, "'", |quote, inside| match quote {
        '"' => format!("`{}`", inside.replace("\"\"", "\"").replace('`', "``")),
        _ => format!("{quote}{inside}{quote}"),
    })
}

#[test]
fn only_quotes_change() {
    assert_eq!(
        from_spark("\"it's \\\"é\\\\\" `a\"b` 'x\\'y''z' -- don't\n\"\" /* \" */ \"open"),
        "'it\\u0027s \\\"é\\\\' `a\"b` 'x\\u0027y\\u0027z' -- don't\n'' /* \" */ \"open"
    );
    assert_eq!(for_spark(r#""a""`\" = '"\\'"#), r#"`a"``\` = '"\\'"#);
}
