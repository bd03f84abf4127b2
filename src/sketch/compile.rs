//! From a sketcher's options to the sizes of its arrays and the query that feeds them.

use std::f64::consts::E;
use std::sync::Arc;

use super::state::{Settings, State, Windowing};
use super::{Blueprint, Sketcher, Window};
use crate::column::{Column, ColumnType, Offer};
use crate::error::{Error, Result, quoted, sized};
use crate::query::{Catalog, Statement};
use crate::summary::With;
use crate::summary::window::Helpers;
use crate::summary::window::{Counter, Tuning};

/// A column's own name is quoted, whatever it has in it; anything else is taken for SQL.
fn as_sql(text: &str, catalog: &Catalog) -> String {
    let names: Vec<_> = if catalog.has(text) { vec![text] } else { text.split(',').map(str::trim).collect() };
    let quote = |name: &&str| format!("\"{}\"", name.replace('"', "\"\""));
    if names.iter().all(|name| catalog.has(name)) {
        names.iter().map(quote).collect::<Vec<_>>().join(", ")
    } else {
        text.into()
    }
}

impl Sketcher {
    /// The depth, the width and the window, with ε and δ split as ECM's Theorems 1 to 3 have it.
    pub(super) fn dimensions(&self) -> Result<(usize, usize, Option<Windowing>)> {
        let shares = [self.epsilon, self.window_epsilon, Some(self.delta)];
        let refusals = [
            (
                !shares.iter().flatten().all(|share| (1e-12..1.0).contains(share)),
                "--epsilon, --window-epsilon and --delta must be from 1e-12 to below 1",
            ),
            (self.width.is_some_and(|width| !(1..=1 << 31).contains(&width)), "--width must be 1 to 2^31"),
            (self.depth.is_some_and(|depth| !(1..=64).contains(&depth)), "--depth must be 1 to 64"),
            (
                self.window.is_some_and(|window| !(1..1 << 63).contains(&window.length())),
                "--window needs a time such as 1h, or a number of rows",
            ),
            (
                self.window.is_none() && (self.window_epsilon.is_some() || self.counter != Counter::default()),
                "--window-epsilon and --counter need --window",
            ),
            (self.value.is_some() && !self.with.contains(&With::Quantiles), "--value needs --with quantiles"),
            (
                self.window.is_some() && self.with.contains(&With::Changes),
                "--with changes does not work with --window; leave one of them out",
            ),
        ];
        if let Some((_, message)) = refusals.into_iter().find(|(refused, _)| *refused) {
            return Err(Error::usage(message));
        }
        let is_random = self.counter == Counter::RandomWave;
        let (epsilon, counter_error) = match (self.window, self.epsilon) {
            (None, epsilon) => (epsilon.unwrap_or(0.001), 0.0),
            (Some(_), None) => (if is_random { 0.02 } else { 0.002 }, 0.1),
            (Some(_), Some(epsilon)) => (
                epsilon / (1.0 + epsilon),
                if self.with.contains(&With::Join) { (1.0 + epsilon).sqrt() - 1.0 } else { epsilon },
            ),
        };
        let delta = if is_random { self.delta / 2.0 } else { self.delta };
        let (depth, width) =
            (self.depth.unwrap_or((-delta.ln()).ceil() as usize), self.width.unwrap_or((E / epsilon).ceil() as usize));
        let window = self.window.map(|length| {
            let (epsilon, collisions) = (self.window_epsilon.unwrap_or(counter_error), E / width as f64);
            let seed = u64::from_le_bytes(self.key.seed("sketch", "coins").bytes().as_chunks().0[0]);
            // What is left of the theorem's bound once the collisions have had their share.
            let slack = (epsilon.max(collisions * (1.0 + epsilon)) - collisions).min(epsilon);
            Windowing {
                length,
                tuning: Tuning { counter: self.counter, length: length.length(), epsilon, delta, seed },
                slack: if is_random { 0.0 } else { slack },
            }
        });
        Ok((depth, width, window))
    }

    /// The most that all workers' shards can take, with a window's cells at 2^24 arrivals each.
    fn memory(&self, settings: &Settings) -> Result<f64> {
        let cell = settings.window.map_or(20.0, |Windowing { tuning, .. }| match tuning.counter {
            Counter::Histogram => 32.0 * 12.0 / tuning.epsilon,
            Counter::Wave => 32.0 * 24.0 / tuning.epsilon,
            Counter::RandomWave => 16.0 * 8.0 * 6.0 * (2.0 / tuning.delta).ln() / tuning.epsilon.powi(2),
        });
        let (cells, (dyadic_depth, dyadic_width)) =
            (settings.depth as f64 * settings.width as f64, settings.dyadic_shape());
        let levels = if settings.key_columns()[0].kind.is_address() { 160.0 } else { 64.0 };
        let planes: usize = settings.kinds().into_iter().map(Column::planes_of).sum();
        let parts = [
            (With::Ranges, levels * dyadic_depth as f64 * dyadic_width as f64 * cell),
            (With::Changes, 256.0 * planes as f64 * cells),
            (With::Top, 32.0 * settings.width as f64),
        ];
        let each = cells * cell
            + parts.into_iter().filter(|(with, _)| settings.has(*with)).map(|(_, bytes)| bytes).sum::<f64>();
        Ok(each * if settings.window.is_some() { 1 } else { self.workers.count()? + 1 } as f64)
    }

    /// Names that its columns may have, and whether it reads every column.
    pub(crate) fn words(&self) -> (Vec<String>, bool) {
        let texts =
            [Some(&self.by), self.weight.as_ref(), self.filter.as_ref(), self.value.as_ref(), self.time.as_ref()]
                .into_iter()
                .flatten();
        let words = texts.flat_map(|text| {
            Statement::words_of(text).into_iter().chain(text.split(',').map(String::from)).chain([text.clone()])
        });
        (words.chain(["ts", "ip_len"].map(String::from)).collect(), self.with.contains(&With::Sample))
    }

    /// Everything is read by one query, whose keys are the sketch's and then the other columns in use.
    pub(crate) fn blueprint(&self, catalog: &mut Catalog) -> Result<Arc<Blueprint>> {
        let (depth, width, window) = self.dimensions()?;
        let weight = self
            .weight
            .as_ref()
            .map_or("COUNT(*) AS rows".into(), |weight| format!("SUM({}) AS weight", as_sql(weight, catalog)));
        let filter = self.filter.as_ref().map_or(String::new(), |filter| format!(" WHERE {filter}"));
        let mut list = vec![as_sql(&self.by, catalog)];
        let compile = |list: &[String], catalog: &mut Catalog| {
            Statement::parse(&format!("SELECT {}, {weight} FROM stream{filter} GROUP BY ALL", list.join(", ")))?
                .compile(catalog)
        };
        for (option, text) in [
            ("by", Some(&self.by)),
            ("weight", self.weight.as_ref()),
            ("where", self.filter.as_ref()),
            ("value", self.value.as_ref()),
        ] {
            text.map_or(Ok(()), |text| {
                Statement::check_expressions(&as_sql(text, catalog)).map_err(|error| error.at(format!("--{option}")))
            })?;
        }
        let (own, _) = compile(&list, catalog)?;
        let keys = own.keys().count();
        if keys == 0 || keys + 1 != own.outputs.len() {
            return Err(Error::usage(format!(
                "--by takes columns or expressions, such as src_ip,dst_port, and not {}",
                quoted(&self.by)
            )));
        }
        let first = &own.outputs[0];
        let is_ordered = |kind: ColumnType| kind != ColumnType::Text && !kind.is_address();
        let mut append = |column: String| {
            list.push(column);
            keys + list.len() - 2
        };
        let value = match (&self.value, &self.weight) {
            _ if !self.with.contains(&With::Quantiles) => None,
            (None, _) if keys == 1 && is_ordered(first.kind) => Some(0),
            (Some(column), _) | (None, Some(column)) => Some(append(as_sql(column, catalog))),
            _ if catalog.has("ip_len") => Some(append("ip_len".into())),
            _ => return Err(Error::usage("--with quantiles needs a number to rank; name its column with --value")),
        };
        let time = match &self.time {
            Some(time) => Some(append(as_sql(time, catalog))),
            None if !self.with.contains(&With::Shape) && !matches!(self.window, Some(Window::Time(_))) => None,
            None if catalog.has("ts") => Some(append("ts".into())),
            None => {
                return Err(Error::usage(
                    "--window and --with shape need each row's time, and there is no column ts; name one with --time",
                ));
            }
        };
        let sampled = keys + list.len() - 1;
        for field in catalog.fields().iter().filter(|field| self.with.contains(&With::Sample) && !field.name.is_empty())
        {
            match (as_sql(&field.name, catalog), &field.offer) {
                (_, Offer::Unsupported(_)) => {}
                (name, Offer::Float) => list.push(format!("CAST({name} AS DECIMAL(38, 9)) AS {name}")),
                (name, _) => list.push(name),
            }
        }
        let (shape, plan) = compile(&list, catalog)?;
        let wrong = |what: &str, column: usize, remedy: &str| {
            Err(Error::usage(format!(
                "{what}, and {} is {}; {remedy}",
                quoted(shape.outputs[column].name()),
                shape.outputs[column].kind
            )))
        };
        match (value, time) {
            _ if self.with.contains(&With::Ranges) && first.kind == ColumnType::Text => {
                return wrong(
                    "--with ranges needs a number, a time or an address first in --by",
                    0,
                    "put another first",
                );
            }
            (Some(column), _) if !is_ordered(shape.outputs[column].kind) => {
                return wrong("--with quantiles needs a number", column, "name another with --value");
            }
            (_, Some(column)) if shape.outputs[column].kind != ColumnType::Timestamp => {
                return wrong(
                    "a row's time must be an instant",
                    column,
                    "use --time with to_timestamp, epoch_ms or a CAST",
                );
            }
            _ => {}
        }
        let named = [
            ("by", Some(&self.by)),
            ("weight", self.weight.as_ref()),
            ("where", self.filter.as_ref()),
            ("value", self.value.as_ref()),
            ("time", self.time.as_ref()),
        ];
        let source = named
            .into_iter()
            .filter_map(|(option, text)| Some(format!("--{option} {}", text?)))
            .collect::<Vec<_>>()
            .join(" ");
        let settings =
            Settings { shape, keys, value, time, sampled, depth, width, with: self.with.clone(), window, source };
        let needed = self.memory(&settings)?;
        if needed > self.max_memory as f64 || width > 1 << 31 {
            let (needed, limit) = (sized(needed), sized(self.max_memory as f64));
            return Err(Error::limit(format!(
                "this sketch needs up to {needed} of memory, and the limit is {limit}; raise --epsilon, --window-epsilon or --max-memory"
            )));
        }
        let empty = State::new(&self.key, &settings)?;
        Ok(Arc::new(Blueprint {
            key: self.key.clone(),
            settings,
            plan,
            backend: self.workers.backend()?,
            helpers: Helpers::new(self.workers.count()?),
            empty,
        }))
    }
}
