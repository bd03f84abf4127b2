//! Self-contained HTML pages with SVG plots. They have no scripts, and load nothing.

use std::fmt::Write;

use crate::printing::report::Sheet;
use crate::printing::terminal::plain;

const STYLE: &str = "
:root { color-scheme: light dark; --line: #8884; --soft: #777; }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.5rem; overflow-wrap: anywhere; } h2 { font-size: 1.15rem; margin: 2.2rem 0 .4rem; }
p { color: var(--soft); margin: .3rem 0; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .6rem 0; }
td, th { padding: .15rem .45rem; border-bottom: 1px solid var(--line); text-align: left; white-space: nowrap; }
.number { text-align: right; }
svg { width: 100%; min-width: 34rem; font-size: 12px; } svg text { fill: currentColor; } .grid { stroke: var(--line); }
.strip { display: flex; flex-wrap: wrap; gap: 2px; margin: .6rem 0; }
.mark { display: inline-block; width: 15px; height: 24px; border-radius: 2px; color: #fff; \
font: bold 12px/24px sans-serif; text-align: center; text-decoration: none; }
.verified { background: #2e9e6b; }
.pending { background: #8c939b; }
.unchecked { background: #7a5cc0; }
.undecided { background: #b07d10; }
.wrong { background: #d03434; }
.legend { margin-right: 1.2rem; white-space: nowrap; }
h2, p { overflow-wrap: anywhere; }
";

const COLOURS: [&str; 8] = ["#2a78d6", "#e0762b", "#2e9e6b", "#c8459b", "#8a63d2", "#b59a1d", "#d64545", "#5c8a99"];
const WIDTH: f64 = 900.0;

/// Makes text safe both between tags and in a quoted attribute.
fn escaped(text: &str) -> String {
    html_escape::encode_double_quoted_attribute(&plain(text)).into_owned()
}

/// Spells a number briefly, as in 1.2k or 34M.
pub fn compact(number: f64) -> String {
    let power = ((number.abs().max(1.0).log10() / 3.0) as usize).min(6);
    let digits = format!("{:.2}", number / 1000_f64.powi(power as i32));
    digits.trim_end_matches('0').trim_end_matches('.').to_string() + ["", "k", "M", "G", "T", "P", "E"][power]
}

/// Round values from zero or below to `greatest` or above.
fn ticks(least: f64, greatest: f64) -> Vec<f64> {
    let least = least.min(0.0);
    let greatest = greatest.max(1e-9);
    let unit = 10_f64.powf(((greatest - least) / 5.0).log10().floor());
    let step = [1.0, 2.0, 5.0, 10.0]
        .into_iter()
        .map(|factor| factor * unit)
        .find(|step| (greatest - least) / step <= 6.0)
        .unwrap_or(unit);
    ((least / step).floor() as i64..=(greatest / step).ceil() as i64).map(|tick| tick as f64 * step).collect()
}

pub struct Line {
    pub name: String,
    pub points: Vec<(f64, f64)>,
}

fn heights(lines: &[Line]) -> impl Iterator<Item = f64> {
    lines.iter().flat_map(|line| &line.points).map(|&(_, height)| height)
}

/// One horizontal bar, with whiskers from `lower` to `upper`.
pub struct Bar {
    pub label: String,
    pub value: f64,
    pub lower: f64,
    pub upper: f64,
}

/// A small coloured box that stands for a state.
pub struct Mark {
    /// The class that gives it its colour.
    pub class: &'static str,
    /// A sign, for those who cannot tell the colours apart.
    pub sign: char,
    pub words: String,
    /// The id of the heading that it leads to.
    pub target: Option<String>,
}

/// The vertical axis of a plot.
struct Axis {
    ticks: Vec<f64>,
    /// Turns a value into a number that is in proportion to its height.
    scale: fn(f64) -> f64,
}

pub struct Page(String);

// Writing to a string cannot fail.
macro_rules! put {
    ($page:expr, $($format:tt)*) => {{ let _ = write!($page.0, $($format)*); }};
}

impl Page {
    pub fn new(title: &str) -> Self {
        let title = escaped(title);
        Self(format!(
            "<!DOCTYPE html>\n<html lang=\"en\"><meta charset=\"utf-8\">\
             <meta name=\"viewport\" content=\"width=device-width\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <title>{title}</title><style>{STYLE}</style>\n<h1>{title}</h1>\n"
        ))
    }

    pub fn heading(&mut self, text: &str) {
        put!(self, "<h2>{}</h2>\n", escaped(text));
    }

    /// Adds a heading that a mark can lead to.
    pub fn target(&mut self, id: &str, text: &str) {
        put!(self, "<h2 id=\"{}\">{}</h2>\n", escaped(id), escaped(text));
    }

    /// Shows each mark beside its words.
    pub fn legend(&mut self, marks: &[Mark]) {
        put!(self, "<p>");
        for Mark { class, sign, words, .. } in marks {
            let words = escaped(words);
            put!(self, "<span class=\"legend\"><span class=\"mark {class}\">{sign}</span> {words}</span> ");
        }
        put!(self, "</p>\n");
    }

    /// Shows a row of marks, whose words appear when they are pointed at.
    pub fn strip(&mut self, marks: &[Mark]) {
        put!(self, "<div class=\"strip\">");
        for Mark { class, sign, words, target } in marks {
            let link = target.as_ref().map(|id| format!(" href=\"#{}\"", escaped(id))).unwrap_or_default();
            put!(self, "<a class=\"mark {class}\" title=\"{}\"{link}>{sign}</a>", escaped(words));
        }
        put!(self, "</div>\n");
    }

    pub fn remark(&mut self, text: &str) {
        put!(self, "<p>{}</p>\n", escaped(text));
    }

    pub fn table(&mut self, sheet: &Sheet) {
        put!(self, "<div class=\"wide\"><table>\n");
        for (index, row) in sheet.shown().iter().enumerate() {
            let tag = if index == 0 { "th" } else { "td" };
            put!(self, "<tr>");
            for (column, text) in row.iter().enumerate() {
                let class = if sheet.is_numeric(column) { " class=\"number\"" } else { "" };
                put!(self, "<{tag}{class}>{}</{tag}>", escaped(text));
            }
            put!(self, "</tr>\n");
        }
        put!(self, "</table></div>\n");
    }

    fn open_plot(&mut self, description: &str, height: f64) {
        put!(
            self,
            "<div class=\"wide\"><svg viewBox=\"0 0 {WIDTH} {height}\" role=\"img\" aria-label=\"{}\">\n",
            escaped(description)
        );
    }

    fn label(&mut self, (x, y): (f64, f64), anchor: &str, text: &str) {
        put!(self, "<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\">{}</text>\n", escaped(text));
    }

    /// Horizontal bars with whiskers.
    pub fn bars(&mut self, description: &str, bars: &[Bar]) {
        const ROW: f64 = 20.0;
        const LONGEST: usize = 52;
        let longest_label = bars.iter().map(|bar| bar.label.chars().count().min(LONGEST)).max().unwrap_or(0);
        let left = 12.0 + 7.0 * longest_label as f64;
        let bottom = ROW * bars.len() as f64;
        let values = bars.iter().flat_map(|bar| [bar.value, bar.lower, bar.upper]);
        let ticks = ticks(values.clone().fold(0.0, f64::min), values.fold(0.0, f64::max));
        let x = |value: f64| left + (WIDTH - left - 24.0) * (value - ticks[0]) / (ticks[ticks.len() - 1] - ticks[0]);
        self.open_plot(description, bottom + 20.0);
        for &tick in &ticks {
            put!(self, "<path class=\"grid\" d=\"M{:.1} 0V{bottom}\"/>", x(tick));
            self.label((x(tick), bottom + 14.0), "middle", &compact(tick));
        }
        for (row, bar) in bars.iter().enumerate() {
            let y = ROW * (row as f64 + 0.5);
            let [zero, value, lower, upper] = [0.0, bar.value, bar.lower, bar.upper].map(x);
            self.label((left - 6.0, y + 4.0), "end", &bar.label.chars().take(LONGEST).collect::<String>());
            put!(self, "<path d=\"M{zero:.1} {y}H{value:.1}\" stroke=\"{}\" stroke-width=\"13\"/>", COLOURS[0]);
            if lower == upper {
                continue;
            }
            put!(
                self,
                "<path d=\"M{lower:.1} {}v8m0-4H{upper:.1}m0-4v8\" stroke=\"currentColor\" fill=\"none\"/>\n",
                y - 4.0
            );
        }
        put!(self, "</svg></div>\n");
    }

    /// `marks` label the horizontal axis, whose ends are the first and the last of them.
    pub fn lines(&mut self, vertical: &str, marks: &[(f64, String)], lines: &[Line]) {
        let ticks = ticks(heights(lines).fold(0.0, f64::min), heights(lines).fold(0.0, f64::max));
        self.plot(vertical, marks, lines, Axis { ticks, scale: |height| height });
    }

    /// Draws lines against powers of ten up the side, from 1.
    pub fn logarithmic_lines(&mut self, vertical: &str, marks: &[(f64, String)], lines: &[Line]) {
        let ticks = (0..=heights(lines).fold(10.0, f64::max).log10().ceil() as i32).map(|power| 10_f64.powi(power));
        self.plot(vertical, marks, lines, Axis { ticks: ticks.collect(), scale: |height| height.max(1.0).log10() });
    }

    fn plot(&mut self, vertical: &str, marks: &[(f64, String)], lines: &[Line], axis: Axis) {
        const LEFT: f64 = 56.0;
        const TOP: f64 = 24.0;
        const BOTTOM: f64 = 264.0;
        let (Some((first, _)), Some((last, _))) = (marks.first(), marks.last()) else { return };
        let Axis { ticks, scale } = axis;
        let lowest = scale(ticks[0]);
        let highest = scale(ticks[ticks.len() - 1]);
        let x = |value: f64| LEFT + (WIDTH - LEFT - 8.0) * (value - first) / (last - first).max(1e-9);
        let y = |value: f64| BOTTOM - (BOTTOM - TOP) * (scale(value) - lowest) / (highest - lowest);
        self.open_plot(vertical, BOTTOM + 30.0 + 18.0 * lines.len().div_ceil(3) as f64);
        self.label((0.0, 12.0), "start", vertical);
        for tick in ticks {
            put!(self, "<path class=\"grid\" d=\"M{LEFT} {:.1}H{:.1}\"/>", y(tick), x(*last));
            self.label((LEFT - 6.0, y(tick) + 4.0), "end", &compact(tick));
        }
        for (at, text) in marks {
            let anchor = if at == first {
                "start"
            } else if at == last {
                "end"
            } else {
                "middle"
            };
            self.label((x(*at), BOTTOM + 16.0), anchor, text);
        }
        for (index, line) in lines.iter().enumerate() {
            let points: Vec<_> =
                line.points.iter().map(|&(at, height)| format!("{:.1},{:.1}", x(at), y(height))).collect();
            let left = LEFT + 280.0 * (index % 3) as f64;
            let top = BOTTOM + 36.0 + 18.0 * (index / 3) as f64;
            let dashes = ["none", "6 3", "2 3"][index / COLOURS.len() % 3];
            let pen = format!(
                "fill=\"none\" stroke=\"{}\" stroke-width=\"1.8\" stroke-dasharray=\"{dashes}\"",
                COLOURS[index % COLOURS.len()]
            );
            put!(self, "<polyline points=\"{}\" {pen}/><path d=\"M{left} {top}h18\" {pen}/>", points.join(" "));
            self.label((left + 24.0, top + 4.0), "start", &line.name);
        }
        put!(self, "</svg></div>\n");
    }

    pub fn finish(self) -> String {
        self.0 + "</html>\n"
    }
}
