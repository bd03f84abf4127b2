//! How a printed table is drawn, as its first lines show, and how its lines are cut into cells.
//!
//! The key is the rule: the line of dashes under the header, whose joints show where the columns meet.

use std::cell::LazyCell;
use std::ops::Range;

use crate::source::text::delimited::rows_in_footer;

pub(super) const BARS: [char; 3] = ['|', '│', '┃'];

fn is_drawing(c: char) -> bool {
    ('\u{2500}'..='\u{257f}').contains(&c)
}

/// Whether a client may give the character two places.
fn may_be_wide(c: char) -> bool {
    matches!(c, '\u{1100}'..='\u{11ff}' | '\u{2300}'..='\u{23ff}' | '\u{2600}'..)
}

/// Whether a line has nothing but dashes and joints.
pub(super) fn is_rule(line: &str) -> bool {
    line.contains(['-', '=', '─', '━', '═']) && line.chars().all(|c| "-=+|:,; \t".contains(c) || is_drawing(c))
}

/// What parts the cells of a line.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cells {
    /// Bars, with one at each end of the line too.
    Boxed,
    Between(char),
    /// Spaces, so that each cell lies under a run of dashes.
    Aligned,
}

/// The lines above a table's rows.
struct Head<'s> {
    top: &'s str,
    names: &'s str,
    rule: &'s str,
    names_at: usize,
    rule_at: usize,
    /// Whether a rule lies above the names.
    has_top: bool,
    /// ClickHouse writes the names into the top of the box, which is then the rule too.
    has_names_in_top: bool,
}

impl<'s> Head<'s> {
    fn find(sample: &'s str) -> Option<Self> {
        const CHATTER: [&str; 5] = ["", "SET", "BEGIN", "Timing is on.", "Pager usage is off."];
        let lines = Vec::from_iter(sample.lines().map(str::trim_end).take(12));
        let first = lines.iter().position(|line| !CHATTER.contains(line))?;
        let top = lines[first].trim_start();
        let has_names_in_top = top.starts_with('┌') && !is_rule(top);
        let has_top = is_rule(top) && top.starts_with(['+', '┌', '┏', '╭']);
        let names_at = first + usize::from(has_top);
        let rule_at = if has_names_in_top {
            first
        } else {
            // DuckDB's box has a line of types between the names and their rule.
            let mut places = names_at + 1..names_at + 2 + usize::from(has_top);
            places.find(|&at| lines.get(at).is_some_and(|line| is_rule(line)))?
        };
        Some(Self { top, names: lines[names_at], rule: lines[rule_at], names_at, rule_at, has_top, has_names_in_top })
    }

    fn has_box(&self) -> bool {
        self.has_top || self.has_names_in_top
    }

    /// Gives `None` if the rule is as likely to be a row of some other table.
    fn cells(&self, has_footer: bool, is_result: bool) -> Option<Cells> {
        let Self { names, rule, .. } = *self;
        if self.has_box() || (names.starts_with('|') && names.ends_with('|') && rule.starts_with(['|', '+'])) {
            return Some(Cells::Boxed);
        }
        let covers_names = rule.len() >= names.chars().count();
        // Under names of a letter or two, SQLite's columns are still two spaces apart.
        let is_narrow = rule.contains("-  -") && covers_names;
        if !(rule.contains("---") || is_narrow || has_footer || (is_result && rule.len() > 1)) {
            return None;
        }
        if names.contains('│') {
            return Some(Cells::Between('│'));
        }
        if names.contains('|') && rule.contains(['+', '|']) {
            return Some(Cells::Between('|'));
        }
        match rule.chars().find(|&c| "+|,;\t ".contains(c)) {
            None if !covers_names && !has_footer => None,
            None | Some(' ') => Some(Cells::Aligned),
            Some(separator) => Some(Cells::Between(separator)),
        }
    }

    /// The runs of characters between the rule's joints.
    fn spans(&self, cells: Cells) -> Vec<Range<usize>> {
        let is_joint = |c: char| {
            if cells == Cells::Aligned {
                c == ' '
            } else {
                // A name in the rule, such as `round(x, 2)`, may have any sign.
                (!self.has_names_in_top && "+|,;\t".contains(c)) || (is_drawing(c) && !"─━═".contains(c))
            }
        };
        let mut spans: Vec<Range<usize>> = Vec::new();
        for (at, c) in self.rule.chars().enumerate().skip_while(|&(_, c)| c == ' ') {
            match spans.last_mut() {
                _ if is_joint(c) => {}
                Some(span) if span.end == at => span.end += 1,
                _ => spans.push(at..at + 1),
            }
        }
        spans
    }
}

pub(super) struct Layout {
    pub cells: Cells,
    /// The characters of each column, by the rule. There is at least one.
    pub spans: Vec<Range<usize>>,
    pub rule: String,
    /// Whether the header's cells end where the rule's do, so that the rule can say where a row's cells end.
    is_padded: bool,
    pub is_psql: bool,
    /// ClickHouse's Markdown has the escapes of its TSV.
    pub is_escaped: bool,
    /// Whether the client writes NULL as that word, and the empty string as nothing.
    pub spells_null: bool,
    /// How many lines come before the first row, and which of them is the header.
    pub head_lines: usize,
    pub header_line: usize,
}

impl Layout {
    /// `is_result` says that a row cannot be all dashes.
    pub fn recognise(sample: &[u8], is_result: bool) -> Option<Self> {
        let sample = String::from_utf8_lossy(&sample[..sample.len().min(1 << 18)]);
        let head = Head::find(&sample)?;
        let Head { names, rule, .. } = head;
        let has_footer = sample.lines().rev().take(4).any(|line| rows_in_footer(line.as_bytes()).is_some());
        let cells = head.cells(has_footer, is_result)?;
        let spans = head.spans(cells);
        if spans.is_empty() {
            return None;
        }

        let is_psql = (cells != Cells::Boxed && names.starts_with(' ') && !rule.contains(' '))
            || (has_footer && !sample.contains(" affected)") && !sample.contains(" in set"));
        // DuckDB's box has a line of types, and ClickHouse's has its names in the top or between heavy rules.
        let is_sqlite = head.top.starts_with('┌') && head.rule_at == head.names_at + 1;
        let is_markdown = !head.has_box() && rule.contains('|');
        let is_escaped = is_markdown && rule.split('|').all(|cell| ["", ":-", "-:"].contains(&cell));

        let mut words = sample.split(|c: char| c.is_whitespace() || ",;".contains(c) || BARS.contains(&c));
        let has_null = words.any(|word| word == "NULL");
        let client_spells_null = !is_markdown && !is_sqlite && (head.has_box() || has_footer);
        let layout = Self {
            cells,
            spans,
            rule: rule.into(),
            is_padded: !is_markdown || names.chars().count() == rule.chars().count(),
            is_psql,
            is_escaped,
            spells_null: is_escaped || (!is_psql && (has_null || client_spells_null)),
            head_lines: head.rule_at + 1,
            header_line: head.names_at,
        };
        layout.split_header(names)?;
        Some(layout)
    }

    /// The names may lie in the top of the box, which is then read as a row would be.
    pub fn split_header(&self, line: &str) -> Option<Vec<String>> {
        self.split(&line.replace(['┌', '┬', '┐'], "│").replace('─', " "))
    }

    /// Cuts text at each of the marks.
    fn cut(&self, text: &str, marks: &[char]) -> Vec<String> {
        // Markdown puts a backslash before a bar in a cell.
        let hidden = if self.rule.contains('|') { text.replace(r"\|", "\0") } else { text.into() };
        let has_zero = text.contains('\0');
        hidden.split(marks).map(|cell| if has_zero { cell.into() } else { cell.replace('\0', "|") }).collect()
    }

    /// Gives `None` if the line has no cell for each column.
    pub fn split(&self, line: &str) -> Option<Vec<String>> {
        let joints: &[char] = match &self.cells {
            Cells::Boxed if line.contains(['│', '┃']) => &BARS[1..],
            Cells::Boxed => &BARS[..1],
            Cells::Between(separator) => std::slice::from_ref(separator),
            Cells::Aligned => &[' '],
        };
        let cells = match self.cells {
            Cells::Boxed => {
                let (_, inside) = line.trim_end().split_once(joints)?;
                self.cut(inside.strip_suffix(joints)?, joints)
            }
            Cells::Between(_) => self.cut(line, joints),
            Cells::Aligned if self.spans.len() == 1 => return Some(vec![line.into()]),
            Cells::Aligned => line.split_whitespace().map(String::from).collect(),
        };

        let characters = LazyCell::new(|| Vec::from_iter(line.chars()));
        let has_joint_before = |span: &Range<usize>| {
            characters.get(span.start - 1).map_or(self.cells == Cells::Aligned, |c| joints.contains(c))
        };
        let is_aligned = || !line.contains(may_be_wide) && self.spans[1..].iter().all(has_joint_before);
        let prefers_rule = || self.cells == Cells::Aligned && self.rule.contains("--") && is_aligned();
        if cells.len() == self.spans.len() && !prefers_rule() {
            return Some(cells);
        }
        // A cell holds the separator, or nothing; the rule shows where it ends.
        if self.is_padded && is_aligned() { Some(self.cut_by_rule(&characters)) } else { None }
    }

    fn cut_by_rule(&self, characters: &[char]) -> Vec<String> {
        let line_end = characters.len() - usize::from(self.cells == Cells::Boxed);
        let ends = self.spans[1..].iter().map(|next| line_end.min(next.start - 1)).chain([line_end]);
        let cell =
            |(span, end): (&Range<usize>, usize)| characters.get(span.start..end).unwrap_or_default().iter().collect();
        self.spans.iter().zip(ends).map(cell).collect()
    }
}
