//! `ask`.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use flowseal::options::{About, Configurable};
use flowseal::report::ToReport;
use flowseal::{Answer, Check, Curve, Questions, Sketch, SketchInfo, Value, Window, With};

use crate::arguments::named::{Named, Table};
use crate::arguments::options::{Given, KeyOption, output, parse_share};
use crate::outcome::{Failure, Outcome};
use crate::printing::answer::{USUAL_QUANTILES, drawing, norms, sheet, spell_confidence};
use crate::printing::report::{Format, spell_time};
use crate::printing::terminal::{print, tell, tell_all};

#[derive(Args)]
#[command(subcommand_value_name = "QUESTION", subcommand_help_heading = "Questions")]
pub struct Ask {
    /// The sketch
    sketch: PathBuf,
    #[command(subcommand)]
    question: Question,
    /// Only so much of a window, up to its newest row: a time such as 5m, or a number of rows
    #[arg(long, value_name = "LENGTH", global = true)]
    last: Option<Window>,
    /// How to print the answer
    #[arg(long, value_enum, default_value_t, global = true)]
    format: Format,
    #[command(flatten)]
    key: KeyOption,
}

#[derive(Subcommand)]
enum Question {
    /// The total of one key
    Count {
        /// A value for each key column, apart or between commas; \N is NULL
        #[arg(id = "values", value_name = "KEY", required = true, allow_negative_numbers = true)]
        key: Vec<String>,
    },
    /// The heaviest keys
    Top {
        /// How many
        #[arg(value_name = "N", default_value_t = 10)]
        count: usize,
    },
    /// Every key that may have this share of the total
    Heavy {
        /// Such as 0.01 or 1%
        #[arg(default_value = "0.01", value_parser = parse_share)]
        share: f64,
    },
    /// The total of the keys from FROM to TO, both included (--with ranges)
    #[command(allow_negative_numbers = true)]
    Range {
        /// The least value of the first key column
        from: String,
        /// The greatest
        to: String,
    },
    /// Quantiles of a value (--with quantiles), or of the weighted key (--with ranges)
    #[command(visible_alias = "quantile")]
    Quantiles {
        /// Such as 0.5 or 99%
        #[arg(value_parser = parse_share, value_delimiter = ',')]
        shares: Vec<f64>,
        /// Of the key, even if the sketch has quantiles of a value
        #[arg(long)]
        of_key: bool,
    },
    /// Networks with this share of the total, beyond the heavy ones inside them (--with prefixes)
    Prefixes {
        /// Such as 0.05 or 5%
        #[arg(default_value = "0.05", value_parser = parse_share)]
        share: f64,
    },
    /// The size of the join with another stream
    Join {
        /// The other stream's sketch
        other: PathBuf,
    },
    /// The size of the stream's join with itself
    SelfJoin,
    /// The keys that changed most: OTHER's count minus this sketch's (--with changes)
    Changes {
        /// The later sketch
        other: PathBuf,
        /// How many
        #[arg(value_name = "N", default_value_t = 10)]
        count: usize,
    },
    /// Whether each row of a result is near the truth; exit 1 if not
    Check {
        /// The key columns, and then each group's total
        result: PathBuf,
        /// How far off a group may be
        #[arg(long, value_name = "AMOUNT")]
        within: String,
        #[command(flatten)]
        reading: Named<Reading>,
        /// Has no effect; one thread reads the result
        #[arg(long, value_name = "N")]
        threads: Option<usize>,
    },
    /// How many different keys there are (--with distinct)
    Distinct,
    /// The share of keys that were seen exactly so many times (--with rarity)
    Rarity {
        /// The number of rows
        #[arg(default_value_t = 1)]
        times: u64,
    },
    /// The share of keys that two streams have in common (--with similarity)
    Similarity {
        /// The other stream's sketch
        other: PathBuf,
    },
    /// Every key that may have this share, with no chance of a miss (--with frequent)
    Frequent {
        /// Such as 0.01 or 1%
        #[arg(default_value = "0.01", value_parser = parse_share)]
        share: f64,
    },
    /// The total weight of the rows that meet a condition (--with sample)
    Sum {
        /// SQL over any of the input's columns
        #[arg(long = "where", value_name = "CONDITION", default_value = "true")]
        filter: String,
    },
    /// The L1, L2 and F2 of the counts, or of their difference from another stream's (--with norms)
    #[command(visible_alias = "distance")]
    Norms {
        /// The other stream's sketch
        other: Option<PathBuf>,
    },
    /// The volume over time, drawn (--with shape)
    Shape {
        /// As a histogram of so many buckets
        #[arg(long, value_name = "B", default_value_t = 16)]
        buckets: usize,
        /// As so many wavelet terms instead
        #[arg(long, value_name = "B", conflicts_with = "buckets")]
        terms: Option<usize>,
    },
    /// Write distinct, similarity or frequent in the form of Apache DataSketches, unencrypted
    Export {
        /// Which of the three
        summary: With,
        /// Where to write it
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
    },
    /// Write one self-contained page of all that the sketch holds
    Report {
        /// Where to write it
        #[arg(short, long, value_name = "PAGE")]
        output: PathBuf,
    },
}

struct Reading;

impl Table for Reading {
    fn options() -> Vec<About> {
        flowseal::Input::options()
    }
}

fn typed(text: &str) -> Value {
    if text == r"\N" { Value::Null } else { text.into() }
}

impl Ask {
    fn show(&self, answer: &Answer, is_windowed: bool) -> Outcome<()> {
        print(match self.format {
            Format::Table if matches!(self.question, Question::Shape { .. }) => {
                drawing(answer) + &sheet(answer).table()
            }
            format => format.choose(&sheet(answer), || answer.report()),
        })?;
        tell(
            "about",
            &format!(
                "a total of {}{} over {}; {}",
                if is_windowed { "about " } else { "" },
                answer.total,
                spell_time(answer.time.as_ref()),
                spell_confidence(answer.confidence)
            ),
        );
        tell_all(&answer.notes, &[]);
        Ok(())
    }

    /// Quantiles are those of the sketch's value, unless only those of its key can answer.
    fn quantiles(&self, sketch: &Sketch, shares: &[f64], of_key: bool) -> flowseal::Result<Answer> {
        let ask = sketch.ask().given(self.last, Questions::last);
        let SketchInfo { with, columns, .. } = &sketch.info();
        let shares = if shares.is_empty() { &USUAL_QUANTILES[..] } else { shares };
        let has_values = with.contains(&With::Quantiles);
        let uses_key = of_key || self.last.is_some() || (with.contains(&With::Ranges) && !has_values);
        if !uses_key {
            return ask.quantiles(shares);
        }
        let mut answer = ask.key_quantiles(shares)?;
        if !of_key && has_values {
            let (key, _) = &columns[0];
            answer.notes.push(format!("these are quantiles of the key {key:?}, since those of --value take no --last"));
        }
        Ok(answer)
    }

    fn show_check(&self, check: &Check, within: &str, is_windowed: bool) -> Outcome {
        self.show(&check.offenders, is_windowed)?;
        if check.ok {
            let caught = format!("one off by more than {} would have been caught", check.caught_beyond);
            tell("within", &format!("no group is known to be off by more than {within}; {caught}"));
        } else {
            tell("wrong", &format!("these groups are off by more than {within}"));
        }
        Ok(check.ok)
    }

    pub fn run(self) -> Outcome {
        let key = self.key.load()?;
        let load = |path: &PathBuf| Sketch::load(path, &key);
        let sketch = load(&self.sketch)?;
        let ask = sketch.ask().given(self.last, Questions::last);
        let info = sketch.info();
        let is_windowed = info.window.is_some();
        let answer = match &self.question {
            Question::Count { key } => match &key[..] {
                [joined] if info.columns.len() > 1 => ask.count(&joined.split(',').map(typed).collect::<Vec<_>>()),
                apart => ask.count(&apart.iter().map(|text| typed(text)).collect::<Vec<_>>()),
            },
            Question::Top { count } => ask.top(*count),
            Question::Heavy { share } => ask.heavy(*share),
            Question::Range { from, to } => ask.range(&typed(from), &typed(to)),
            Question::Quantiles { shares, of_key } => self.quantiles(&sketch, shares, *of_key),
            Question::Prefixes { share } => ask.prefixes(*share),
            Question::Join { other } => ask.join(&load(other)?),
            Question::SelfJoin => ask.self_join(),
            Question::Changes { other, count } => ask.changes(&load(other)?, *count),
            Question::Distinct => ask.distinct(),
            Question::Rarity { times } => ask.rarity(*times),
            Question::Similarity { other } => ask.similarity(&load(other)?),
            Question::Frequent { share } => ask.frequent(*share),
            Question::Sum { filter } => ask.sum(filter),
            Question::Norms { other } => {
                let other = other.as_ref().map(load).transpose()?;
                norms(|norm| other.as_ref().map_or_else(|| ask.norm(norm), |other| ask.distance(other, norm)))
            }
            Question::Shape { buckets, terms } => ask.shape(terms.map_or(Curve::Histogram(*buckets), Curve::Wavelets)),
            Question::Check { result, within, reading, .. } => {
                let check = ask.check(reading.input(result)?, &typed(within))?;
                return self.show_check(&check, within, is_windowed);
            }
            Question::Export { .. } | Question::Report { .. } if self.last.is_some() => {
                return Err(Failure::other("export and report cover the whole sketch; leave out --last"));
            }
            Question::Export { summary, output: path } => {
                output(path, None).write(&sketch.to_datasketches(*summary)?)?;
                return Ok(true);
            }
            Question::Report { output: path } => {
                let page = crate::printing::sketch_page::page(&self.sketch.to_string_lossy(), &sketch);
                output(path, None).write(page.as_bytes())?;
                return Ok(true);
            }
        };
        self.show(&answer?, is_windowed)?;
        Ok(true)
    }
}
