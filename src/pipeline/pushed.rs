//! A shard that a program fills with bursts of frames or columns, on its own thread.

use super::shard::Shard;
use crate::column::{Batch, ColumnType, Field, MAX_SCALE, Offer, Origin, Request, Tally, Values};
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::packet::{self, BATCH_ROWS, Frame, FrameDecoder, Link};
use crate::simd::Backend;

/// What a program will push.
pub(crate) enum Offered {
    Frames(Link),
    Columns(Vec<(String, ColumnType)>),
}

impl Offered {
    pub fn frames(link_type: u16) -> Result<Self> {
        Link::from_code(link_type).map(Self::Frames).map_err(Error::usage)
    }

    /// Gives what `compile` makes of the columns, with any further ones of packets that it needs.
    pub fn fit<T>(&self, compile: impl Fn(&[Field]) -> Result<T>) -> Result<T> {
        if let Self::Frames(_) = self { packet::fit(compile) } else { compile(&self.fields()?) }
    }

    fn fields(&self) -> Result<Vec<Field>> {
        use ColumnType::{Address, Decimal, Integer, Protocol, Text, Timestamp};
        let Self::Columns(columns) = self else { return Ok(packet::fields()) };
        let field = |(name, kind): &(String, ColumnType)| match kind {
            Integer | Protocol | Decimal(..=MAX_SCALE) | Timestamp | Address | Text => {
                Ok(Field::new(name, Offer::Fixed(*kind)))
            }
            _ => {
                Err(Error::usage(format!("a shard takes no {kind} column; push {} as text, and CAST it", quoted(name))))
            }
        };

        columns.iter().map(field).collect()
    }
}

/// Gathers what is pushed into batches.
enum Intake {
    Frames {
        link: Link,
        decoder: FrameDecoder,
    },
    Columns {
        columns: Vec<(String, ColumnType)>,
        /// Which of the caller's columns each request is.
        positions: Vec<usize>,
        /// The rows that have gathered.
        batch: Batch,
    },
}

/// Hands full batches to the shard.
struct Outlet<S> {
    shard: S,
    in_order: Vec<usize>,
    rows: u64,
    tally: Tally,
    /// A batch that fails has gone in by halves, so nothing after it can be trusted.
    failure: Option<(ErrorKind, String)>,
}

impl<S: Shard> Outlet<S> {
    fn check(&self) -> Result<()> {
        match &self.failure {
            Some((kind, message)) => Err(Error::new(*kind, message).at("the shard failed earlier")),
            None => Ok(()),
        }
    }

    fn take(&mut self, batch: &Batch) -> Result<()> {
        if batch.len == 0 {
            return Ok(());
        }
        let origin = Origin { file: "the shard", ..Origin::default() }.after(self.rows);
        self.rows += batch.len as u64;
        let taken = self.shard.take(batch.view(&self.in_order, origin));
        if let Err(error) = &taken {
            self.failure = Some((error.kind(), error.to_string()));
        }
        taken
    }

    fn take_frames(&mut self, batch: &Batch, tally: &Tally) -> Result<()> {
        self.tally.add(tally);
        self.take(batch)
    }

    fn take_columns(&mut self, batch: &mut Batch) -> Result<()> {
        let taken = self.take(batch);
        batch.reset(0);
        taken
    }
}

pub(crate) struct Pushed<S> {
    intake: Intake,
    outlet: Outlet<S>,
}

impl<S: Shard> Pushed<S> {
    pub fn new(offered: Offered, requests: &[Request], backend: Backend, shard: S) -> Result<Self> {
        let intake = match offered {
            Offered::Frames(link) => Intake::Frames { link, decoder: FrameDecoder::new(requests, backend)? },
            Offered::Columns(columns) => {
                let position = |request: &Request| columns.iter().position(|(name, _)| name == request.name());
                let positions = requests.iter().filter_map(position).collect();
                let mut batch = Batch::new(requests.iter().map(|request| request.kind));
                batch.reserve(BATCH_ROWS);
                Intake::Columns { columns, positions, batch }
            }
        };
        let in_order = (0..requests.len()).collect();
        Ok(Self { intake, outlet: Outlet { shard, in_order, rows: 0, tally: Tally::default(), failure: None } })
    }

    #[inline]
    pub fn push_frames<'f>(&mut self, frames: impl IntoIterator<Item = Frame<'f>>) -> Result<()> {
        let Intake::Frames { link, decoder } = &mut self.intake else {
            return Err(Error::usage("this shard was made for columns, and takes no frames"));
        };
        self.outlet.check()?;
        let link = *link;
        let frames = frames.into_iter().map(|frame| (link, frame));
        decoder.push(frames, &mut |batch, tally| self.outlet.take_frames(batch, tally))
    }

    /// `column` lends the values of one column, so that no caller needs an array of them.
    pub fn push_each(
        &mut self,
        count: usize,
        column: impl Fn(usize, &mut dyn FnMut(&Values) -> Result<()>) -> Result<()>,
    ) -> Result<()> {
        let Intake::Columns { columns, positions, batch } = &mut self.intake else {
            return Err(Error::usage("this shard was made for frames, and takes no columns"));
        };
        self.outlet.check()?;
        if count != columns.len() {
            return Err(Error::usage(format!("the shard has {} columns, and {count} were pushed", columns.len())));
        }

        let mut length = None;
        for (index, (name, kind)) in columns.iter().enumerate() {
            column(index, &mut |values| {
                let refusal = |why| Error::usage(format!("cannot push the {kind} column {}: {why}", quoted(name)));
                let rows = values.rows_as(*kind).map_err(refusal)?;
                if *length.get_or_insert(rows) != rows {
                    return Err(refusal("its length is not the first column's"));
                }
                Ok(())
            })?;
        }

        let mut rest = 0..length.unwrap_or(0);
        while !rest.is_empty() {
            let rows = rest.start..rest.end.min(rest.start + BATCH_ROWS - batch.len);
            for (filled, &index) in batch.columns.iter_mut().zip(&*positions) {
                column(index, &mut |values| {
                    values.append_to(filled, rows.clone());
                    Ok(())
                })?;
            }
            batch.len += rows.len();
            rest.start = rows.end;
            if batch.len == BATCH_ROWS {
                self.outlet.take_columns(batch)?;
            }
        }
        Ok(())
    }

    /// Hands the rows that have gathered to the shard.
    pub fn flush(&mut self) -> Result<()> {
        self.outlet.check()?;
        match &mut self.intake {
            Intake::Frames { decoder, .. } => {
                decoder.hand_on(&mut |batch, tally| self.outlet.take_frames(batch, tally))
            }
            Intake::Columns { batch, .. } => self.outlet.take_columns(batch),
        }
    }

    /// The shard, and what the decoder has seen beside its rows.
    pub fn parts(&mut self) -> (&mut S, &mut Tally) {
        (&mut self.outlet.shard, &mut self.outlet.tally)
    }
}
