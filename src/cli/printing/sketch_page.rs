//! `ask … report`: every question that a sketch can answer by itself.

use flowseal::{Answer, ColumnType, Curve, Estimate, Sketch, Value, Window, With};

use crate::printing::answer::{USUAL_QUANTILES, magnitude, norms, sheet, spell_confidence};
use crate::printing::info::sketch_lines;
use crate::printing::page::{Bar, Line, Page};
use crate::printing::report::{Entry, Sheet};

fn bars(page: &mut Page, heading: &str, answer: &Answer) {
    let bar = |row: &Estimate| Bar {
        label: Vec::from_iter(row.key.iter().map(|value| Entry::from(value.clone()).shown())).join(", "),
        value: magnitude(&row.estimate),
        lower: magnitude(&row.lower),
        upper: magnitude(&row.upper),
    };
    page.bars(heading, &answer.rows.iter().take(30).map(bar).collect::<Vec<_>>());
}

/// A question that this stream does not allow shows the reason in its place.
fn section(
    page: &mut Page,
    heading: &str,
    answer: flowseal::Result<Answer>,
    plot: impl FnOnce(&mut Page, &str, &Answer),
) {
    page.heading(heading);
    match answer {
        Err(reason) => page.remark(&reason.to_string()),
        Ok(answer) if answer.rows.is_empty() => page.remark("There is nothing to list."),
        Ok(answer) => {
            plot(page, heading, &answer);
            page.table(&sheet(&answer));
            page.remark(&spell_confidence(answer.confidence));
            for note in &answer.notes {
                page.remark(note);
            }
        }
    }
}

fn no_plot(_: &mut Page, _: &str, _: &Answer) {}

fn quantiles(page: &mut Page, heading: &str, ask: impl Fn(&[f64]) -> flowseal::Result<Answer>) {
    section(page, heading, ask(&USUAL_QUANTILES), |page, _, usual| {
        if !matches!(usual.rows[0].estimate, Value::Integer(_) | Value::Decimal(..)) {
            return;
        }
        let percentiles = Vec::from_iter((0..=100).map(|percent| f64::from(percent) / 100.0));
        let Ok(all) = ask(&percentiles) else { return };
        let points = all.rows.iter().map(|row| (magnitude(&row.key[0]), magnitude(&row.estimate))).collect();
        let marks = [0, 25, 50, 75, 100].map(|percent| (f64::from(percent) / 100.0, format!("{percent}%")));
        page.lines("value", &marks, &[Line { name: "estimate".into(), points }]);
    });
}

fn volume(page: &mut Page, sketch: &Sketch) {
    let curves =
        [("every bin", Curve::Exact), ("16 wavelet terms", Curve::Wavelets(16)), ("16 buckets", Curve::Histogram(16))];
    section(page, "Volume over time", sketch.ask().shape(Curve::Histogram(16)), |page, _, answer| {
        let steps = |row: &Estimate| [0, 1].map(|edge| (magnitude(&row.key[edge]), magnitude(&row.estimate)));
        let line = |(name, curve): (&str, Curve)| {
            Some(Line {
                name: name.into(),
                points: sketch.ask().shape(curve).ok()?.rows.iter().flat_map(steps).collect(),
            })
        };
        let ends = [&answer.rows[0].key[0], &answer.rows[answer.rows.len() - 1].key[1]]
            .map(|end| (magnitude(end), end.to_string()));
        page.lines("weight in each bin", &ends, &curves.into_iter().filter_map(line).collect::<Vec<_>>());
    });
}

/// A tenth and a hundredth of the window.
fn ranges_of(window: Window) -> Vec<Window> {
    let part = |divisor: u32| match window {
        Window::Time(time) if !(time / divisor).is_zero() => Some(Window::Time(time / divisor)),
        Window::Rows(rows) if rows >= u64::from(divisor) => Some(Window::Rows(rows / u64::from(divisor))),
        _ => None,
    };
    [10, 100].into_iter().filter_map(part).collect()
}

pub fn page(name: &str, sketch: &Sketch) -> String {
    let mut page = Page::new(&format!("Sketch {name}"));
    let info = sketch.info();
    let ask = sketch.ask();
    let facts =
        sketch_lines(&info).into_iter().map(|(label, line)| vec![Entry::word(label), Entry::word(format!(" {line}"))]);
    page.table(&Sheet::new(["", ""], facts));
    for with in &info.with {
        match with {
            With::Top => {
                section(&mut page, "Heaviest keys", ask.top(20), bars);
                for last in info.window.iter().flat_map(|&(window, _)| ranges_of(window)) {
                    section(&mut page, &format!("Heaviest keys in the last {last}"), ask.last(last).top(10), bars);
                }
            }
            With::Ranges if matches!(info.columns[0].1, ColumnType::Address | ColumnType::Prefix(..)) => {
                section(&mut page, "Prefixes with 5% or more", ask.prefixes(0.05), bars)
            }
            With::Ranges => quantiles(&mut page, "Quantiles of the key", |shares| ask.key_quantiles(shares)),
            With::Distinct => section(&mut page, "Distinct keys", ask.distinct(), no_plot),
            With::Rarity => {
                let first_ten = ask.rarity(1).and_then(|mut all| {
                    for times in 2..=10 {
                        all.rows.extend(ask.rarity(times)?.rows);
                    }
                    Ok(all)
                });
                section(&mut page, "Share of keys by their number of rows", first_ten, bars);
            }
            With::Quantiles => quantiles(&mut page, "Quantiles of the value", |shares| ask.quantiles(shares)),
            With::Frequent => section(&mut page, "Keys that may have 1% or more", ask.frequent(0.01), bars),
            With::Sample => section(&mut page, "The total, from the sample", ask.sum("true"), no_plot),
            With::Norms => section(&mut page, "Norms", norms(|norm| ask.norm(norm)), no_plot),
            With::Shape => volume(&mut page, sketch),
            _ => {}
        }
    }
    section(&mut page, "Self-join size", ask.self_join(), no_plot);
    for with in info.with.iter().filter(|with| matches!(with, With::Changes | With::Similarity)) {
        page.heading(&format!("Kept for comparing: {with}"));
        page.remark(&format!("This needs a second sketch: flowseal ask {name} {with} OTHER"));
    }
    page.finish()
}
