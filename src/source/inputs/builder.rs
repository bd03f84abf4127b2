//! Where rows come from, before anything is read.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use crate::column::{NullMark, Table};
use crate::error::{Error, Result, printable, quoted};
use crate::source::bytes::{End, Pipe, PipeReader, is_pipe};
use crate::source::encoding::TsvDialect;
use crate::source::folder::{Partition, partitions};
use crate::source::live::CaptureEvent;
use crate::source::net::{Interrupt, Location};
use crate::source::registry::server_at;
use crate::source::server::{Reply, Server};
use crate::source::settings::{LateMembers, Settings};

/// A place that can be read any number of times.
#[derive(Clone)]
pub(crate) enum Place<'a> {
    Path(PathBuf),
    Spooled(Arc<File>),
    Memory(&'a [u8]),
    Table(&'a Table),
    #[cfg(feature = "arrow")]
    Held(Arc<crate::source::arrow::Held>),
    #[cfg(feature = "arrow")]
    Share(super::splits::Share),
    #[cfg(feature = "lakes")]
    Object(crate::source::objects::Object),
    #[cfg(feature = "lakes")]
    Lake(Arc<crate::source::lakes::LakeFile>),
}

pub(crate) enum Supply<'a> {
    Place(Place<'a>),
    Reader(Box<dyn Read + 'a>),
    Server(Server),
    /// Record batches, and the rows by which their text is typed if those are not the first.
    #[cfg(feature = "arrow")]
    Batches(Box<dyn arrow_array::RecordBatchReader + 'a>, Option<arrow_array::RecordBatch>),
}

/// A capture or a table to read. Its format and compression are known by its content.
pub struct Input<'a> {
    pub(crate) supply: Supply<'a>,
    pub(crate) settings: Settings,
}

impl<'a> Input<'a> {
    fn new(supply: Supply<'a>, name: &str) -> Self {
        Self { supply, settings: Settings { name: printable(name), ..Settings::default() } }
    }

    /// A file, a folder of part files, a pattern such as `parts/*.csv`, or a server's URL, such as `postgres://…`.
    ///
    /// With the feature `lakes` it may also be an `s3://` URL, or a table of Delta Lake or Iceberg. `?version=N` or
    /// `?snapshot=ID` after a table's path chooses an earlier state.
    pub fn path(path: impl AsRef<Path>) -> Self {
        let path = path.as_ref();
        if let Some(server) = path.to_str().and_then(server_at) {
            return Self::server(server);
        }
        let name = match path.to_str().and_then(Location::parse) {
            Some(url) => url.shown(),
            None => path.to_string_lossy().into(),
        };
        let mut input = Self::new(Supply::Place(Place::Path(path.into())), &name);
        input.settings.partitions = partitions(path, None);
        input
    }

    fn server(server: Server) -> Self {
        Self::new(Supply::Server(server.clone()), &server.name())
    }

    /// Any other engine, by a shell command that takes SQL on its standard input and prints a table.
    pub fn command(command: impl Into<String>) -> Self {
        Self::server(Server::command(command.into()))
    }

    /// Standard input.
    pub fn stdin() -> Self {
        #[cfg(target_os = "linux")]
        // A larger pipe lets the writer run ahead. Anything but a pipe refuses, which does no harm.
        let _ = rustix::pipe::fcntl_setpipe_size(io::stdin(), 1 << 20);
        let mut input = Self::reader(io::stdin()).named("standard input");
        input.settings.is_stdin = true;
        input
    }

    /// The contents of a file.
    pub fn bytes(bytes: &'a [u8]) -> Self {
        Self::new(Supply::Place(Place::Memory(bytes)), "the input")
    }

    /// The contents of a file, as they arrive.
    pub fn reader(reader: impl Read + 'a) -> Self {
        Self::new(Supply::Reader(Box::new(reader)), "the input")
    }

    /// Rows in memory.
    pub fn table(table: &'a Table) -> Self {
        Self::new(Supply::Place(Place::Table(table)), "the table")
    }

    #[cfg(feature = "arrow")]
    pub(crate) fn arrow(
        batches: Box<dyn arrow_array::RecordBatchReader + 'a>,
        sample: Option<arrow_array::RecordBatch>,
    ) -> Self {
        Self::new(Supply::Batches(batches, sample), "the table")
    }

    #[cfg(feature = "arrow")]
    pub(crate) fn splits(
        schema: arrow_schema::SchemaRef,
        sample: Option<arrow_array::RecordBatch>,
        splits: Vec<super::splits::Split>,
    ) -> Self {
        Self::new(Supply::Place(Place::Share(super::splits::Share { schema, sample, splits })), "the table")
    }

    /// What messages call it.
    pub fn named(mut self, name: &str) -> Self {
        self.settings.name = printable(name);
        self
    }

    /// The encoding of a text file that is neither UTF-8 nor UTF-16, such as `windows-1252`.
    pub fn encoding(mut self, label: &str) -> Result<Self> {
        let unknown = || {
            Error::usage(format!("unknown encoding {}; use a name such as windows-1252 or shift_jis", quoted(label)))
        };
        self.settings.encoding =
            Some(encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(unknown)?);
        Ok(self)
    }

    /// How to read a tab-separated file, in place of a guess from its first megabyte.
    pub fn tsv(mut self, dialect: TsvDialect) -> Self {
        self.settings.tsv = Some(dialect);
        self
    }

    /// Names the columns of a text table that has no header.
    pub fn columns<N: Into<String>>(mut self, names: impl IntoIterator<Item = N>) -> Self {
        self.settings.columns = Some(names.into_iter().map(Into::into).collect());
        self
    }

    setters! {
        /// What to ask a server, in place of the query's base or a whole table. In a result's, `{from}` and `{to}`
        /// stand for the ends of the time that is checked.
        server_query(sql: impl Into<String>) => settings.server_query = Some(sql.into());
        /// The word that stands for NULL, after which an empty field of text is the empty string. With the empty word,
        /// every empty string is NULL, and `\N` is text.
        null(word: &str) => settings.conventions.null = NullMark::Word(word.as_bytes().into());
        /// Reads the NetFlow, IPFIX and sFlow records in a capture, in place of its packets.
        flows(wanted: bool) => settings.has_flows = wanted;
        /// Takes the space off both ends of every text.
        trim(wanted: bool) => settings.conventions.trims = wanted;
        /// Reads text that is a UUID in lower case.
        lower_uuids(wanted: bool) => settings.conventions.lowers_uuids = wanted;
        /// Whether `1,234` is a little over one, where the file leaves that in doubt.
        decimal_comma(is_used: bool) => settings.conventions.notation.has_decimal_comma = Some(is_used);
        /// Whether `02/03/2024` is in March, where the file leaves that in doubt.
        day_first(is_used: bool) => settings.conventions.notation.is_day_first = Some(is_used);
        /// Whether a later line that equals the header is a row, where every column is text.
        keep_repeated_header(is_a_row: bool) => settings.keeps_repeated_header = Some(is_a_row);
    }

    /// How long a server or a command may take over one question and its whole reply, unless its URL has `?timeout=`.
    /// Without a limit, it may stay silent for an hour.
    pub fn timeout(mut self, limit: Duration) -> Self {
        if let Supply::Server(server) = &mut self.supply {
            server.patience.timeout = Some(limit);
        }
        self
    }

    /// Any wait for a server or a command ends in an error once `interrupt` says so.
    pub(crate) fn interrupted_by(mut self, interrupt: Interrupt) -> Self {
        if let Supply::Server(server) = &mut self.supply {
            server.patience.interrupt = Some(interrupt);
        }
        self
    }

    /// Makes a pipe, or a [`reader`](Self::reader), a stream that may run for months. Other inputs are not changed.
    ///
    /// Once the flag is set, as a signal handler may do, it ends after its last whole row, and a seal of it has a gap
    /// from there on. A reader sees the flag only between two reads. With [`every`](crate::Sealer::every), the seal is
    /// also saved as each period closes.
    pub fn stop_when(self, flag: Arc<AtomicBool>) -> Self {
        let is_pipe = self.is_pipe();
        let Self { supply, mut settings } = self;
        let end = match supply {
            Supply::Place(Place::Path(path)) if is_pipe => End::Path(path),
            Supply::Reader(reader) if !settings.is_stdin => End::Reader(reader),
            Supply::Reader(_) if let Some(end) = End::of_stdin() => end,
            supply => return Self { supply, settings },
        };
        let pipe = Pipe::new(flag);
        settings.pipe = Some(pipe.clone());
        Self { supply: Supply::Reader(Box::new(PipeReader::new(end, pipe))), settings }
    }

    /// Is told at once, from any thread, of a save or a forwarded row that fails while such a stream goes on.
    pub fn on_event(mut self, listener: impl Fn(CaptureEvent) + Send + Sync + 'static) -> Self {
        self.settings.listener = Some(Arc::new(listener));
        self
    }

    /// Whether it is a pipe of the operating system's, by its path or as standard input.
    pub(crate) fn is_pipe(&self) -> bool {
        match self.file_path() {
            Some(path) => fs::metadata(path).is_ok_and(|found| is_pipe(&found)),
            None => self.settings.is_stdin && End::of_stdin().is_some(),
        }
    }

    pub(crate) fn is_watched_pipe(&self) -> bool {
        self.settings.pipe.is_some()
    }

    pub(crate) fn saved_early(mut self) -> Self {
        self.settings.is_saved_early = true;
        self
    }

    /// The same input once more, if it can be read twice.
    pub(crate) fn again(&self) -> Option<Self> {
        match &self.supply {
            Supply::Place(Place::Path(path)) if !path.is_file() => None,
            Supply::Place(place) => {
                Some(Self { supply: Supply::Place(place.clone()), settings: self.settings.clone() })
            }
            _ => None,
        }
    }

    /// A pipe's rows are handed on as they come, and its types are told from its first lines alone.
    pub(crate) fn prompt(mut self) -> Self {
        self.settings.is_prompt = true;
        self
    }

    pub(crate) fn name(&self) -> &str {
        &self.settings.name
    }

    pub(crate) fn as_server(&self) -> Option<&Server> {
        if let Supply::Server(server) = &self.supply { Some(server) } else { None }
    }

    /// The same server, for one more question.
    pub(crate) fn server_again(&self) -> Option<Self> {
        Some(Self { supply: Supply::Server(self.as_server()?.clone()), settings: self.settings.clone() })
    }

    /// The same input, once its server has replied.
    pub(crate) fn replied(self, Reply { columns, body, .. }: Reply) -> Self {
        Self { supply: Supply::Reader(body), settings: Settings { declared: columns, ..self.settings } }
    }

    /// Asks a server for its rows. Any other input stays as it is.
    pub(crate) fn asked(self, is_wanted: impl Fn(&str) -> bool) -> Result<Self> {
        let Some(server) = self.as_server() else { return Ok(self) };
        let reply = server.rows(self.settings.server_query.as_deref(), is_wanted)?;
        Ok(self.replied(reply))
    }

    pub(crate) fn file_path(&self) -> Option<&Path> {
        if let Supply::Place(Place::Path(path)) = &self.supply { Some(path) } else { None }
    }

    /// The path of the file that is read, also where a table's log names it.
    pub(crate) fn read_path(&self) -> Option<&Path> {
        match &self.supply {
            #[cfg(feature = "lakes")]
            Supply::Place(Place::Lake(file)) => file.path(),
            _ => self.file_path(),
        }
    }

    pub(crate) fn late_members(mut self, handling: LateMembers) -> Self {
        self.settings.late_members = handling;
        self
    }

    pub(crate) fn read_as_copy(mut self) -> Self {
        self.settings.is_copy = true;
        self.late_members(LateMembers::Refuse)
    }

    /// One table of the same server, read in the same way. Its name is SQL.
    pub(crate) fn for_table(&self, server: &Server, table: &str) -> Input<'static> {
        let name = format!("{} of {}", printable(table), self.name());
        let server_query = Some(format!("SELECT * FROM {table}"));
        Input {
            supply: Supply::Server(server.clone()),
            settings: Settings { name, server_query, listed_table: Some(table.into()), ..self.settings.clone() },
        }
    }

    /// Another file or folder, read in the same way.
    pub(crate) fn for_path(&self, path: &Path) -> Input<'static> {
        let Input { supply, settings: Settings { name, partitions, .. } } = Input::path(path);
        Input { supply, settings: Settings { name, partitions, ..self.settings.clone() } }
    }

    pub(crate) fn partitions(&self) -> Vec<Partition> {
        self.settings.partitions.clone()
    }

    /// The bytes to read, where that is known beforehand.
    pub(crate) fn size(&self) -> Option<u64> {
        match &self.supply {
            Supply::Place(Place::Path(path)) => {
                fs::metadata(path).ok().filter(|found| found.is_file()).map(|found| found.len())
            }
            Supply::Place(Place::Spooled(file)) => file.metadata().ok().map(|found| found.len()),
            Supply::Place(Place::Memory(bytes)) => Some(bytes.len() as u64),
            #[cfg(feature = "lakes")]
            Supply::Place(Place::Object(object)) => Some(object.length()),
            #[cfg(feature = "lakes")]
            Supply::Place(Place::Lake(file)) => Some(file.length()),
            _ => None,
        }
    }
}

impl<P: AsRef<Path>> From<P> for Input<'_> {
    fn from(path: P) -> Self {
        Self::path(path)
    }
}

impl fmt::Debug for Input<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Input").field(&self.name()).finish()
    }
}
