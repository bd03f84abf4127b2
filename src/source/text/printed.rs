//! Tables as database clients print them, and Markdown's, rewritten as CSV in which other lines are comments.

use std::ops::Range;

use super::furniture::rows_in_footer;
use super::rewriter::Rewrite;
use super::sample::{LONGEST_LINE, too_long};
use crate::error::{counted, quoted};
use crate::source::encoding::Dialect;

const BARS: [char; 3] = ['|', '│', '┃'];
const REMEDY: &str = "have the client write CSV";

fn is_drawing(c: char) -> bool {
    ('\u{2500}'..='\u{257f}').contains(&c)
}

/// A line of dashes and joints.
fn is_rule(line: &str) -> bool {
    line.contains(['-', '=', '─', '━', '═']) && line.chars().all(|c| "-=+|:,; \t".contains(c) || is_drawing(c))
}

#[derive(Clone, Copy, PartialEq)]
enum Cells {
    /// With a bar at each end of the line, too.
    Boxed,
    Between(char),
    /// Under runs of dashes.
    Aligned,
}

pub(super) struct Printed {
    cells: Cells,
    /// The characters of each column, by the rule. There is at least one.
    spans: Vec<Range<usize>>,
    rule: String,
    /// Whether the header's cells end where the rule's do, so that the rule can say where a row's cells end.
    is_padded: bool,
    is_psql: bool,
    /// ClickHouse's Markdown has the escapes of its TSV.
    is_escaped: bool,
    /// Whether the client writes NULL as that word, and the empty string as nothing.
    pub spells_null: bool,
    /// The lines before the first row, of which one is the header.
    head: usize,
    header: usize,
    is_closed: bool,
    pending: Vec<u8>,
    lines: usize,
    rows: u64,
}

impl Printed {
    /// `is_result` says that a row cannot be all dashes.
    pub fn recognise(sample: &[u8], is_result: bool) -> Option<Self> {
        let sample = String::from_utf8_lossy(&sample[..sample.len().min(1 << 18)]);
        let lines = Vec::from_iter(sample.lines().map(str::trim_end).take(12));
        let is_chatter = |line: &str| ["", "SET", "BEGIN", "Timing is on.", "Pager usage is off."].contains(&line);
        let first = lines.iter().position(|line| !is_chatter(line))?;
        let top = lines[first].trim_start();
        let has_names_in_top = top.starts_with('┌') && !is_rule(top);
        let has_top = is_rule(top) && top.starts_with(['+', '┌', '┏', '╭']);
        let header = first + usize::from(has_top);
        // DuckDB puts a line of types between the header and its rule.
        let at = if has_names_in_top {
            first
        } else {
            (header + 1..header + 2 + usize::from(has_top))
                .find(|&at| lines.get(at).is_some_and(|line| is_rule(line)))?
        };
        let (rule, names) = (lines[at], lines[header]);
        let has_footer = sample.lines().rev().take(4).any(|line| rows_in_footer(line.as_bytes()).is_some());
        // Under names of a letter or two, SQLite's columns are still two spaces apart.
        let is_narrow = rule.contains("-  -") && rule.len() >= names.chars().count();
        let cells = match rule.chars().find(|&c| "+|,;\t ".contains(c)) {
            _ if has_top
                || has_names_in_top
                || (names.starts_with('|') && names.ends_with('|') && rule.starts_with(['|', '+'])) =>
            {
                Cells::Boxed
            }
            _ if !(rule.contains("---") || is_narrow || has_footer || (is_result && rule.len() > 1)) => return None,
            _ if names.contains('│') => Cells::Between('│'),
            _ if names.contains('|') && rule.contains(['+', '|']) => Cells::Between('|'),
            None if rule.len() < names.chars().count() && !has_footer => return None,
            None | Some(' ') => Cells::Aligned,
            Some(separator) => Cells::Between(separator),
        };
        let mut spans: Vec<Range<usize>> = Vec::new();
        let is_joint = |c: char| {
            if cells == Cells::Aligned {
                c == ' '
            } else {
                // A name in the rule, such as `round(x, 2)`, may have any sign.
                (!has_names_in_top && "+|,;\t".contains(c)) || (is_drawing(c) && !"─━═".contains(c))
            }
        };
        for (at, _) in rule.chars().enumerate().skip_while(|&(_, c)| c == ' ').filter(|&(_, c)| !is_joint(c)) {
            match spans.last_mut() {
                Some(span) if span.end == at => span.end += 1,
                _ => spans.push(at..at + 1),
            }
        }
        if spans.is_empty() {
            return None;
        }
        let is_psql = (cells != Cells::Boxed && names.starts_with(' ') && !rule.contains(' '))
            || (has_footer && !sample.contains(" affected)") && !sample.contains(" in set"));
        // DuckDB's box has a line of types, and ClickHouse's has its names in the top or between heavy rules.
        let is_sqlite = top.starts_with('┌') && at == header + 1;
        let has_null = sample
            .split(|c: char| c.is_whitespace() || ",;".contains(c) || BARS.contains(&c))
            .any(|word| word == "NULL");
        let is_markdown = !has_top && !has_names_in_top && rule.contains('|');
        let is_escaped = is_markdown && rule.split('|').all(|cell| ["", ":-", "-:"].contains(&cell));
        let spells_null = is_escaped
            || (!is_psql && (has_null || (!is_markdown && !is_sqlite && (has_top || has_names_in_top || has_footer))));
        let is_padded = !is_markdown || names.chars().count() == rule.chars().count();
        let printed = Self {
            cells,
            spans,
            rule: rule.into(),
            is_padded,
            is_psql,
            is_escaped,
            spells_null,
            head: at + 1,
            header,
            is_closed: false,
            pending: Vec::new(),
            lines: 0,
            rows: 0,
        };
        printed.split(&printed.header_line(names)).is_some().then_some(printed)
    }

    /// ClickHouse writes the names into the top of the box.
    fn header_line(&self, line: &str) -> String {
        line.chars()
            .map(|c| match c {
                '┌' | '┬' | '┐' => '│',
                '─' => ' ',
                _ => c,
            })
            .collect()
    }

    fn split(&self, line: &str) -> Option<Vec<String>> {
        let cut = |text: &str, marks: &[char]| {
            // Markdown puts a backslash before a bar in a cell.
            let hidden = if self.rule.contains('|') { text.replace(r"\|", "\0") } else { text.into() };
            Vec::from_iter(
                hidden.split(marks).map(|cell| if text.contains('\0') { cell.into() } else { cell.replace('\0', "|") }),
            )
        };
        let bars = if line.contains(['│', '┃']) { &BARS[1..] } else { &BARS[..1] };
        let (cells, joints): (_, &[char]) = match &self.cells {
            Cells::Boxed => (cut(line.trim_end().split_once(bars)?.1.strip_suffix(bars)?, bars), bars),
            Cells::Between(separator) => (cut(line, &[*separator]), std::slice::from_ref(separator)),
            Cells::Aligned if self.spans.len() == 1 => return Some(vec![line.into()]),
            Cells::Aligned => (line.split_whitespace().map(String::from).collect(), &[' ']),
        };
        let characters = std::cell::LazyCell::new(|| Vec::from_iter(line.chars()));
        // A client may give each of these two places.
        let is_aligned = || {
            !line.contains(|c: char| matches!(c, '\u{1100}'..='\u{11ff}' | '\u{2300}'..='\u{23ff}' | '\u{2600}'..))
                && self.spans[1..].iter().all(|span| {
                    characters.get(span.start - 1).map_or(self.cells == Cells::Aligned, |c| joints.contains(c))
                })
        };
        if cells.len() == self.spans.len()
            && !(self.cells == Cells::Aligned && self.rule.contains("--") && is_aligned())
        {
            return Some(cells);
        }
        // A cell holds the separator, or nothing; the rule shows where it ends.
        let end = characters.len() - usize::from(self.cells == Cells::Boxed);
        let ends = self.spans[1..].iter().map(|next| next.start - 1).chain([end]);
        (self.is_padded && is_aligned()).then(|| {
            self.spans
                .iter()
                .zip(ends)
                .map(|(span, to)| characters.get(span.start..to.min(end)).unwrap_or_default().iter().collect())
                .collect()
        })
    }

    /// Whether the line closes the table, or follows it.
    fn is_footer(&mut self, line: &str) -> Result<bool, String> {
        let inner = line.trim_matches(|c: char| c.is_whitespace() || BARS.contains(&c));
        let is_outside = self.is_closed || (self.cells == Cells::Boxed && !line.contains(BARS));
        if (self.is_closed && inner.contains(" shown)"))
            || line.starts_with("only showing top")
            || (is_outside && inner.starts_with("Showed "))
        {
            return Err(format!("the client printed only some of the rows; {REMEDY}"));
        }
        if let Some(said) = rows_in_footer(line.as_bytes()) {
            self.is_closed = true;
            return if said == self.rows {
                Ok(true)
            } else {
                Err(format!("the footer says {}, but {} came before it; {REMEDY}", counted(said, "row"), self.rows))
            };
        }
        let is_count = |word| {
            inner.split_whitespace().nth(1).is_some_and(|second| second.starts_with(word))
                && inner.starts_with(|c: char| c.is_ascii_digit())
        };
        Ok(is_outside
            && (is_count("row")
                || is_count("column")
                || ["Time:", "Run Time", "Empty set", "Completion time"].iter().any(|start| inner.starts_with(start))))
    }

    fn line(&mut self, bytes: &[u8], out: &mut Vec<u8>) -> Result<(), String> {
        let line = str::from_utf8(bytes)
            .or(Err("not UTF-8; name the file's encoding, as in --encoding windows-1252"))?
            .trim_end_matches(['\r', '\n']);
        // ClickHouse spells out a large number after its row.
        let line = line
            .rsplit_once("│ -- ")
            .filter(|(_, tip)| !tip.contains('│'))
            .map_or(line, |(row, _)| &line[..row.len() + '│'.len_utf8()]);
        let (number, bare) = (self.lines, line.trim());
        // Under a heavy header, which may come again, rules part the rows. Elsewhere a rule begins the footer.
        let is_heavy = self.rule.trim_start().starts_with('┡');
        let is_border = self.cells == Cells::Boxed
            && (bare.starts_with(['┌', '└', '├', '╰'])
                || (is_heavy && bare.starts_with(['┏', '┃', '┡', '┢', '┗']))
                || (bare.starts_with('+') && is_rule(bare)));
        self.is_closed |= number >= self.head && is_border && !is_heavy && bare.starts_with('├');
        let is_row_of_blanks = self.spans.len() == 1 || (self.cells == Cells::Aligned && line.len() >= self.rule.len());
        let is_blank = line.is_empty() || (bare.is_empty() && !is_row_of_blanks);
        if number != self.header && (number < self.head || is_blank || is_border || self.is_footer(line)?) {
            out.extend(b"#\n");
            return Ok(());
        }
        let cells = if number == self.header {
            self.split(&self.header_line(line))
        } else {
            self.split(line).filter(|_| !self.is_closed)
        };
        let cells = cells.ok_or_else(|| format!("{} is no row of the printed table; {REMEDY}", quoted(line)))?;
        // psql puts its mark of a line break in the space after a cell.
        let is_mark = |(at, c): (usize, char)| {
            "+↵".contains(c) && self.spans.binary_search_by_key(&(at + 1), |span| span.end).is_ok()
        };
        let is_wrapped = self.is_psql
            && (line.contains("+|") || (line.chars().enumerate().any(is_mark) && !self.rule.contains(' ')));
        if is_wrapped
            || cells
                .iter()
                .any(|cell| cell.trim() == "·" || (cell.trim_end().ends_with('…') && self.rule.contains('─')))
        {
            return Err(format!("the client has cut or wrapped a value; {REMEDY}"));
        }
        for (index, cell) in cells.iter().map(|cell| cell.trim_matches(' ')).enumerate() {
            out.extend((index > 0).then_some(b','));
            let mut scratch = Vec::new();
            let text = match cell {
                "ᴺᵁᴸᴸ" => None,
                _ if self.is_escaped => {
                    Dialect { escaped: true, ..Dialect::CSV }.read(cell.as_bytes(), &mut scratch).map(|(text, _)| text)
                }
                _ => Some(cell.as_bytes()),
            };
            match text {
                None => out.extend(b"NULL"),
                // Where the client has a sign for NULL, the word is text.
                Some(b"NULL") if self.is_escaped || self.rule.trim_start().starts_with(['┡', '┌']) => {
                    out.extend(b"\"NULL\"")
                }
                Some(b"") if !self.spells_null => {}
                _ => Dialect { comments: true, ..Dialect::CSV }.write(out, text),
            }
        }
        out.push(b'\n');
        self.rows += u64::from(number != self.header);
        Ok(())
    }

    fn take_pending(&mut self, out: &mut Vec<u8>) -> Result<(), String> {
        let mut line = std::mem::take(&mut self.pending);
        let text = line.strip_prefix(super::sample::UTF8_MARK).unwrap_or(&line);
        self.line(text, out).map_err(|cause| format!("line {}: {cause}", self.lines + 1))?;
        line.clear();
        (self.pending, self.lines) = (line, self.lines + 1);
        Ok(())
    }
}

impl Rewrite for Printed {
    fn feed(&mut self, text: &[u8], out: &mut Vec<u8>) -> Result<(), String> {
        for piece in text.split_inclusive(|&byte| byte == b'\n') {
            self.pending.extend_from_slice(piece);
            if self.pending.len() > LONGEST_LINE {
                return Err(format!("line {}{}", self.lines + 1, too_long()));
            }
            if piece.ends_with(b"\n") {
                self.take_pending(out)?;
            }
        }
        Ok(())
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> Result<(), String> {
        if self.pending.is_empty() { Ok(()) } else { self.take_pending(out) }
    }
}
