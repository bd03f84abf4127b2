//! Tables as database clients print them, and Markdown's, rewritten as CSV in which other lines are comments.
//!
//! Every line gives one line, so that errors name the right one. Whatever shows that the client has cut the table or a
//! value is an error.

mod layout;

use super::delimited::rows_in_footer;
use super::rewriter::Rewrite;
use super::sample::{LONGEST_LINE, UTF8_MARK, too_long};
use crate::error::{counted, quoted};
use crate::source::encoding::Dialect;
use layout::{BARS, Cells, Layout, is_rule};

const REMEDY: &str = "have the client write CSV";

pub(super) struct Printed {
    layout: Layout,
    /// Whether the rows have ended.
    is_closed: bool,
    /// The start of a line whose end has not come yet.
    pending: Vec<u8>,
    lines: usize,
    rows: u64,
}

/// ClickHouse spells out a large number after its row.
fn without_tip(line: &str) -> &str {
    match line.rsplit_once("│ -- ") {
        Some((row, tip)) if !tip.contains('│') => &line[..row.len() + '│'.len_utf8()],
        _ => line,
    }
}

impl Printed {
    /// `is_result` says that a row cannot be all dashes.
    pub fn recognise(sample: &[u8], is_result: bool) -> Option<Self> {
        let layout = Layout::recognise(sample, is_result)?;
        Some(Self { layout, is_closed: false, pending: Vec::new(), lines: 0, rows: 0 })
    }

    /// Whether the client writes NULL as that word, and the empty string as nothing.
    pub fn spells_null(&self) -> bool {
        self.layout.spells_null
    }

    /// Whether the line closes the table, or follows it.
    fn is_footer(&mut self, line: &str) -> Result<bool, String> {
        let inner = line.trim_matches(|c: char| c.is_whitespace() || BARS.contains(&c));
        let is_outside = self.is_closed || (self.layout.cells == Cells::Boxed && !line.contains(BARS));
        if (self.is_closed && inner.contains(" shown)"))
            || line.starts_with("only showing top")
            || (is_outside && inner.starts_with("Showed "))
        {
            return Err(format!("the client printed only some of the rows; {REMEDY}"));
        }
        if let Some(said) = rows_in_footer(line.as_bytes()) {
            self.is_closed = true;
            if said != self.rows {
                let said = counted(said, "row");
                return Err(format!("the footer says {said}, but {} came before it; {REMEDY}", self.rows));
            }
            return Ok(true);
        }

        let is_count = |word| {
            inner.split_whitespace().nth(1).is_some_and(|second| second.starts_with(word))
                && inner.starts_with(|c: char| c.is_ascii_digit())
        };
        let is_remark =
            ["Time:", "Run Time", "Empty set", "Completion time"].iter().any(|start| inner.starts_with(start));
        Ok(is_outside && (is_count("row") || is_count("column") || is_remark))
    }

    /// Whether a line is neither the header nor a row.
    fn is_decoration(&mut self, line: &str) -> Result<bool, String> {
        let layout = &self.layout;
        if self.lines < layout.head_lines {
            return Ok(self.lines != layout.header_line);
        }
        // Under a heavy header, which may come again, rules part the rows. Elsewhere a rule begins the footer.
        let bare = line.trim();
        let is_heavy = layout.rule.trim_start().starts_with('┡');
        let is_border = layout.cells == Cells::Boxed
            && (bare.starts_with(['┌', '└', '├', '╰'])
                || (is_heavy && bare.starts_with(['┏', '┃', '┡', '┢', '┗']))
                || (bare.starts_with('+') && is_rule(bare)));
        self.is_closed |= is_border && !is_heavy && bare.starts_with('├');

        let may_be_row_of_blanks =
            layout.spans.len() == 1 || (layout.cells == Cells::Aligned && line.len() >= layout.rule.len());
        let is_blank = line.is_empty() || (bare.is_empty() && !may_be_row_of_blanks);
        Ok(is_blank || is_border || self.is_footer(line)?)
    }

    /// Whether the client has marked a value as cut, or as going on in the next line.
    fn is_cut_or_wrapped(&self, line: &str, cells: &[String]) -> bool {
        let Layout { spans, rule, is_psql, .. } = &self.layout;
        // psql puts its mark of a line break in the space after a cell.
        let is_mark =
            |(at, c): (usize, char)| "+↵".contains(c) && spans.binary_search_by_key(&(at + 1), |span| span.end).is_ok();
        let is_wrapped =
            *is_psql && (line.contains("+|") || (line.chars().enumerate().any(is_mark) && !rule.contains(' ')));
        let is_cut = |cell: &String| cell.trim() == "·" || (cell.trim_end().ends_with('…') && rule.contains('─'));
        is_wrapped || cells.iter().any(is_cut)
    }

    fn write_cell(&self, cell: &str, out: &mut Vec<u8>) {
        let Layout { is_escaped, spells_null, ref rule, .. } = self.layout;
        let mut scratch = Vec::new();
        let text = match cell {
            "ᴺᵁᴸᴸ" => None,
            _ if is_escaped => {
                Dialect { escaped: true, ..Dialect::CSV }.read(cell.as_bytes(), &mut scratch).map(|(text, _)| text)
            }
            _ => Some(cell.as_bytes()),
        };
        match text {
            None => out.extend(b"NULL"),
            // Where the client has a sign for NULL, the word is text.
            Some(b"NULL") if is_escaped || rule.trim_start().starts_with(['┡', '┌']) => out.extend(b"\"NULL\""),
            Some(b"") if !spells_null => {}
            _ => Dialect { comments: true, ..Dialect::CSV }.write(out, text),
        }
    }

    fn rewrite_line(&mut self, bytes: &[u8], out: &mut Vec<u8>) -> Result<(), String> {
        let line =
            str::from_utf8(bytes).or(Err("not UTF-8; name the file's encoding, as in --encoding windows-1252"))?;
        let line = without_tip(line.trim_end_matches(['\r', '\n']));
        if self.is_decoration(line)? {
            out.extend(b"#\n");
            return Ok(());
        }

        let is_header = self.lines == self.layout.header_line;
        let cells = if is_header {
            self.layout.split_header(line)
        } else if self.is_closed {
            None
        } else {
            self.layout.split(line)
        };
        let cells = cells.ok_or_else(|| format!("{} is no row of the printed table; {REMEDY}", quoted(line)))?;
        if self.is_cut_or_wrapped(line, &cells) {
            return Err(format!("the client has cut or wrapped a value; {REMEDY}"));
        }

        for (index, cell) in cells.iter().enumerate() {
            if index > 0 {
                out.push(b',');
            }
            self.write_cell(cell.trim_matches(' '), out);
        }
        out.push(b'\n');
        self.rows += u64::from(!is_header);
        Ok(())
    }

    fn take_pending(&mut self, out: &mut Vec<u8>) -> Result<(), String> {
        let mut line = std::mem::take(&mut self.pending);
        let text = line.strip_prefix(UTF8_MARK).unwrap_or(&line);
        self.rewrite_line(text, out).map_err(|cause| format!("line {}: {cause}", self.lines + 1))?;
        line.clear();
        self.pending = line;
        self.lines += 1;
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
