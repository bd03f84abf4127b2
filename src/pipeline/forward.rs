//! The copy of a stream's rows: which columns it has, and how it is kept in step with a seal.

use std::path::PathBuf;

use super::tee::{OnFailure, Tee};
use crate::column::{ColumnType, Field, NameIndex, Offer, Quirk, Reading, Request};
use crate::error::{Error, Result};
use crate::sink::{Encoder, GrowingFile, Output, TableWriter};
use crate::source::CaptureEvent;
use crate::source::text::OtherMember;
use crate::store::Extent;

/// How the copy goes with a seal. The default is for a copy that is the only output.
#[derive(Default)]
pub(crate) struct Pairing {
    pub on_failure: OnFailure,
    /// The seal's file, if that is saved while the stream runs, so that the copy must be too.
    pub grows_beside: Option<PathBuf>,
    /// `Some` if the seal holds the rows of earlier runs.
    pub earlier: Option<EarlierRuns>,
}

#[derive(Clone, Copy)]
pub(crate) struct EarlierRuns {
    /// How far they had written the file that they forwarded to.
    pub extent: Option<Extent>,
    /// Whether the source gives again the rows that the seal lacks, as a topic does.
    pub is_repeated: bool,
    /// Whether a file that cannot be added to is replaced.
    pub force: bool,
}

pub(super) struct Forwarding<'a> {
    pub output: Output<'a>,
    pub pairing: Pairing,
    /// Whether rows may have members beside the columns.
    pub has_other_members: bool,
}

/// How a column is read for the copy, given how the queries read it.
fn request_for(field: &Field, used: &[&Request]) -> Request {
    let own = used.iter().find(|request| request.reading == Reading::Exact);
    let is_used = !used.is_empty();
    let is_doubtful = matches!(field.quirk, Some(Quirk::Respelt | Quirk::Merged(..)));
    let (kind, reading) = match &field.offer {
        _ if matches!(field.quirk, Some(Quirk::Binary { .. })) => (ColumnType::Text, Reading::Float),
        Offer::Unknown if !is_used => (ColumnType::Text, Reading::Untyped),
        // These are forwarded as they came. The server casts a column that is under CAST.
        Offer::Convertible(_) | Offer::Unknown if own.is_none() && (is_used || is_doubtful) => {
            (ColumnType::Text, Reading::Exact)
        }
        &Offer::Fixed(kind) | &Offer::Convertible(kind) => (own.map_or(kind, |own| own.kind), Reading::Exact),
        Offer::Unknown | Offer::Float => (own.map_or(ColumnType::Text, |own| own.kind), Reading::Exact),
        Offer::Unsupported(_) => (ColumnType::Text, Reading::Json),
    };
    Request::new(vec![field.name.clone()], kind, reading)
}

impl<'a> Forwarding<'a> {
    pub fn new(output: Output<'a>) -> Self {
        Self { output, pairing: Pairing::default(), has_other_members: false }
    }

    /// One for each field, and then one for any other members.
    pub fn requests(&self, fields: &[Field], used: &[Request]) -> Vec<Request> {
        let names = NameIndex::of(used.iter().map(Request::name));
        let uses_of = |field: &Field| Vec::from_iter(names.spelled(&field.name).iter().map(|&at| &used[at]));
        let mut requests = Vec::from_iter(fields.iter().map(|field| request_for(field, &uses_of(field))));
        if self.has_other_members {
            requests.push(OtherMember::request());
        }
        requests
    }

    /// Gives the file that the rows are added to, unless they are written at once.
    fn growing_file(&self, columns: &[Request], tell: &dyn Fn(CaptureEvent)) -> Result<Option<GrowingFile>> {
        let Some(seal) = &self.pairing.grows_beside else { return Ok(None) };
        let Some(path) = self.output.replaced_file() else { return Ok(None) };
        let mut growing = if self.output.is_text() { Some(GrowingFile::new(path, columns, seal)?) } else { None };
        let Some(earlier) = self.pairing.earlier else { return Ok(growing) };
        let has_rows = path.metadata().is_ok_and(|found| found.len() > 0);
        if !has_rows {
            return Ok(growing);
        }

        if let (Some(file), Some(extent)) = (&mut growing, earlier.extent)
            && file.resume(extent)?
        {
            tell(CaptureEvent::Resumed(path.into()));
            if let Some(aside) = file.trim(!earlier.is_repeated)? {
                let note = format!(
                    "the last rows of {} are not in the seal, and are now in {}",
                    path.display(),
                    aside.display()
                );
                tell(CaptureEvent::Note(note));
            }
        } else if !earlier.force {
            let cause = match growing {
                Some(_) => "it is not as the seal's last run left it, or has other columns",
                None => "Parquet and Arrow cannot be added to",
            };
            return Err(Error::usage(format!(
                "{} may hold the rows of earlier runs, and {cause}; move it, forward to a new file, or give --force to \
                 replace it",
                path.display()
            )));
        }
        Ok(growing)
    }

    pub fn open(self, columns: &[Request], tell: &dyn Fn(CaptureEvent)) -> Result<(Tee<'a>, Encoder)> {
        self.output.refuse_foreign_ending()?;
        let growing = self.growing_file(columns, tell)?;
        let output = match &growing {
            Some(file) => self.output.spooled(file.extent().is_some()),
            None => self.output,
        };
        let (writer, mut encoder) = TableWriter::create(output, None, columns)?;
        if self.has_other_members {
            encoder = encoder.with_other_members();
        }
        Ok((Tee::new(writer, growing, self.pairing.on_failure), encoder))
    }
}
