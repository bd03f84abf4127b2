//! Any number of inputs as one source.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::selection::{Selection, Widening};
use crate::column::{Origin, same_name};
use crate::error::{Error, Result};
use crate::source::columns::Purpose;
use crate::source::flows::{Collector, read_held};
use crate::source::opened::{Content, Opened};
use crate::source::reader::{Account, Demand, Feeder, Pieces, Reader, Readers, Runner, Source, Step, Take, readers_of};

/// Files that are open at once, since part files often hold one piece each.
const MOST_TOGETHER: usize = 64;

pub(crate) struct Sequence<'p, I> {
    pub inputs: I,
    pub purpose: Purpose<'p>,
}

/// An input that waits to be read with others.
struct Waiting<'a> {
    name: String,
    pieces: Box<dyn Pieces + 'a>,
    selection: Selection,
}

/// Adds a file's constant columns to the rows of its readers.
struct Widened<'w> {
    selection: &'w Selection,
    runner: &'w mut dyn Runner,
}

impl Runner for Widened<'_> {
    fn run(&mut self, readers: Readers, feeder: Option<&mut dyn Feeder>) -> Result<()> {
        let selection = self.selection;
        let widened = readers.into_iter().map(|mut reader| {
            let mut memory = Widening::default();
            Box::new(move |take: &mut Take| reader.step(&mut |rows| take(selection.widen(rows, &mut memory))))
                as Box<dyn Reader>
        });
        self.runner.run(widened.collect(), feeder)
    }
}

/// One piece of a file, and where its rows stand.
#[derive(Clone, Copy)]
struct Job<'j> {
    file: &'j Waiting<'j>,
    piece: usize,
    origin: Origin<'j>,
}

/// Shares the pieces of all the files out among the workers.
fn read_together(files: &[Waiting], demand: &Demand, runner: &mut dyn Runner) -> Result<Account> {
    let mut jobs = Vec::new();
    let mut ordinal = demand.rows_before;
    for file in files {
        let mut origin = Origin { ordinal, ..demand.origin(&file.name) };
        let sizes = file.pieces.sizes(&file.selection.narrow(demand));
        for (piece, rows) in sizes.into_iter().enumerate() {
            jobs.push(Job { file, piece, origin });
            origin = origin.after(rows);
        }
        ordinal = origin.ordinal;
    }

    let jobs = &jobs;
    let tickets = &AtomicUsize::new(0);
    let reader = || {
        let mut batch = demand.batch();
        let mut memory = Widening::default();
        move |take: &mut Take| {
            let Some(&Job { file, piece, origin }) = jobs.get(tickets.fetch_add(1, Ordering::Relaxed)) else {
                return Ok(Step::Done);
            };
            let demand = file.selection.narrow(demand);
            let kinds = demand.requests.iter().map(|request| request.kind);
            if !batch.columns.iter().map(|column| column.kind()).eq(kinds) {
                batch = demand.batch();
            }
            file.pieces
                .read(piece, origin, &demand, &mut batch, &mut |rows| take(file.selection.widen(rows, &mut memory)))?;
            Ok(Step::Worked)
        }
    };
    runner.run(readers_of(jobs.len().min(demand.workers), reader), None)?;
    Ok(Account::of_rows(ordinal.wrapping_sub(demand.rows_before)))
}

/// The last file of flow exports. Some of its records may still wait for a sampling rate that a later file has.
struct LastFlows {
    name: String,
    selection: Selection,
    folder_values: FolderValues,
}

/// The name and the value of each column in use that a file has from its folders.
type FolderValues = Vec<(String, Option<Vec<u8>>)>;

fn folder_values(opened: &Opened, demand: &Demand) -> FolderValues {
    let names = || demand.requests.iter().flat_map(|request| &request.names);
    let used = opened.partitions.iter().filter(|partition| names().any(|name| same_name(name, &partition.name)));
    used.map(|partition| (partition.name.clone(), partition.value.clone())).collect()
}

impl LastFlows {
    fn read_rest(self, collector: &mut Collector, demand: &Demand, runner: &mut dyn Runner) -> Result<Account> {
        let widened = &mut Widened { selection: &self.selection, runner };
        read_held(&self.name, collector, &self.selection.narrow(demand), widened)
    }
}

impl<'a, I: Iterator<Item = Result<Opened<'a>>>> Source for Sequence<'_, I> {
    fn read(self: Box<Self>, demand: &Demand, runner: &mut dyn Runner) -> Result<Account> {
        let mut account = Account::default();
        let mut waiting = Vec::new();
        // One collector serves all files of flow exports, since one may have the templates for the next.
        let mut collector = Collector::new();
        let mut last_flows: Option<LastFlows> = None;
        let after = |account: &Account| Demand { rows_before: account.rows, ..*demand };
        for opened in self.inputs {
            let mut opened = opened?;
            account.has_blank_line |= opened.has_blank_line;
            if matches!(opened.content, Content::Empty) {
                continue;
            }
            if opened.has_frames && matches!(self.purpose, Purpose::Result(_)) {
                return Err(Error::input(format!("{} is a capture; give the server's GROUP BY result", opened.name)));
            }

            let selection = Selection::new(&mut opened, demand.requests, self.purpose)?;
            let folder_values = folder_values(&opened, demand);
            let Opened { name, fields, content, encoding, notes, dialect_guessed, .. } = opened;
            let columns = (fields, selection.file_columns());
            account.add(Account { notes, encoding: Some(encoding), columns, dialect_guessed, ..Account::default() });
            if waiting.len() == MOST_TOGETHER || !matches!(content, Content::Pieces(_)) {
                account.add(read_together(&std::mem::take(&mut waiting), &after(&account), runner)?);
            }
            // Records that wait become rows of a later file, whose folders must then say the same.
            if let Some(last) = last_flows.take_if(|last| last.folder_values != folder_values) {
                account.add(last.read_rest(&mut collector, &after(&account), runner)?);
            }

            let demand = after(&account);
            let own = selection.narrow(&demand);
            let widened = &mut Widened { selection: &selection, runner };
            match content {
                Content::Empty => {}
                Content::Serial(source) => account.add(source.read(&own, widened)?),
                Content::Flows(file) => {
                    account.add(file.read(&name, &mut collector, &own, widened)?);
                    last_flows = Some(LastFlows { name, selection, folder_values });
                }
                Content::Pieces(pieces) => waiting.push(Waiting { name, pieces, selection }),
            }
        }
        account.add(read_together(&waiting, &after(&account), runner)?);
        if let Some(last) = last_flows {
            account.add(last.read_rest(&mut collector, &after(&account), runner)?);
        }
        account.add(collector.finish());
        Ok(account)
    }
}
