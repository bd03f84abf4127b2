//! The settings that MySQL's and MariaDB's own clients keep in `~/.my.cnf`.

use std::collections::HashMap;

/// The groups that every client reads.
const GROUPS: [&str; 3] = ["client", "client-server", "client-mariadb"];

/// Names are in lower case, with hyphens. An option without a value has an empty one.
pub(super) fn options_in(file: &str) -> HashMap<String, String> {
    let mut options = HashMap::new();
    let mut is_for_clients = false;
    for line in file.lines().map(without_comment).map(str::trim) {
        if let Some(group) = line.strip_prefix('[') {
            let group = group.trim_end_matches(']').trim();
            is_for_clients = GROUPS.iter().any(|own| own.eq_ignore_ascii_case(group));
        } else if is_for_clients && line.starts_with(|first: char| first.is_ascii_alphabetic()) {
            let (name, value) = line.split_once('=').unwrap_or((line, ""));
            let name = name.trim().to_ascii_lowercase().replace('_', "-");
            options.insert(name.trim_start_matches("loose-").into(), unescaped(unquoted(value.trim())));
        }
    }
    options
}

/// A `#` begins a comment, unless it is in quotes.
fn without_comment(line: &str) -> &str {
    let mut quote = None;
    let mut is_escaped = false;
    for (at, character) in line.char_indices() {
        match (quote, character) {
            _ if std::mem::take(&mut is_escaped) => {}
            (None, '#') => return &line[..at],
            (None, '\'' | '"') => quote = Some(character),
            (Some(_), '\\') => is_escaped = true,
            (Some(open), _) if open == character => quote = None,
            _ => {}
        }
    }
    line
}

fn unquoted(value: &str) -> &str {
    ['\'', '"'].into_iter().find_map(|quote| value.strip_prefix(quote)?.strip_suffix(quote)).unwrap_or(value)
}

/// A backslash that begins no escape stands for itself.
fn unescaped(value: &str) -> String {
    let mut text = String::new();
    let mut characters = value.chars();
    while let Some(character) = characters.next() {
        if character != '\\' {
            text.push(character);
            continue;
        }
        match characters.next() {
            Some('n') => text.push('\n'),
            Some('t') => text.push('\t'),
            Some('r') => text.push('\r'),
            Some('b') => text.push('\x08'),
            Some('s') => text.push(' '),
            Some(own @ ('\\' | '\'' | '"')) => text.push(own),
            Some(other) => text.extend(['\\', other]),
            None => text.push('\\'),
        }
    }
    text
}
