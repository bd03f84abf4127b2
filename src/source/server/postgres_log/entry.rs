//! What the list of sources knows of a `postgres://` URL that names a slot.

use std::io::Read;

use super::address::Address;
use super::catalog::{Catalog, Reading};
use super::follower::Follower;
use super::parcels::{Queue, Unpacker};
use super::slot;
use super::sql::Sql;
use crate::column::{ColumnType, Conventions, Field, Offer, Typing};
use crate::error::{Error, Result, quoted};
use crate::query::{Dialect, Plan};
use crate::source::columns::{Declared, match_names};
use crate::source::encoding::LogFormat;
use crate::source::live::{LiveKind, LiveSource, Traits, Watch};
use crate::source::net::Location;
use crate::source::reader::{Account, Demand, Runner, Source};
use crate::source::server::postgres::ask;
use crate::source::server::reply::Patience;
use crate::source::text::{served_decoder, served_fields};
use crate::store::{Layout, Position, SlotPosition};

pub(crate) const LOG: LiveKind = LiveKind {
    traits: Traits { has_frames: false, is_resumable: true, may_gain_columns: false, has_slot: true },
    open,
};

/// A table whose columns are known.
struct Table {
    address: Address,
    fields: Vec<Field>,
    from: Position,
}

/// A seal cannot change its types, and the rows of years to come may be unlike the first.
fn leave_room(field: &mut Field, declared: &Declared) {
    const LEAST_SCALE: u8 = 9;
    /// A column that reaches so far has wide sums.
    const LEAST_REACH: f64 = 1e9;
    let kind = match (declared, &field.offer) {
        (Declared::Text(_) | Declared::Holding(..), _) => ColumnType::Text,
        (Declared::Number, offer) => {
            let scale = if let Offer::Convertible(kind) = offer { kind.scale() } else { None };
            field.reach = field.reach.max(LEAST_REACH);
            field.typing = Typing::Declared;
            ColumnType::with_scale(scale.unwrap_or(0).max(LEAST_SCALE))
        }
        _ => return,
    };
    field.offer = Offer::Convertible(kind);
    field.quirk = None;
}

/// The columns that the table has now. Only a number without a declared scale, a float and an address are told by
/// their first values, and `rows` is how many of those are looked at.
fn describe(address: &Address, rows: usize) -> Result<Vec<Field>> {
    const SAMPLE_BYTES: u64 = 1 << 20;
    let sql = format!("SELECT * FROM {} LIMIT {rows}", Dialect::Postgres.quote_table(&address.table));
    let mut reply = ask(&address.server, &Patience::default(), &|_, _| Ok(sql.clone()))?;
    let mut sample = Vec::new();
    let read = reply.body.by_ref().take(SAMPLE_BYTES).read_to_end(&mut sample);
    read.map_err(|cause| Error::io(format_args!("read {}", address.server.shown()), cause))?;

    let columns = reply.columns.unwrap_or_default();
    let mut fields = served_fields(&sample, &columns, &Conventions::default());
    for (field, (_, declared)) in fields.iter_mut().zip(&columns) {
        leave_room(field, declared);
    }
    Ok(fields)
}

/// The columns as they were when the snapshot was taken. One that has gone since is missed only if it is read.
fn fields_as_saved(layout: &Layout, current: &[Field]) -> Vec<Field> {
    let mut fields = Vec::new();
    for (name, offer, quirk, typing, reach) in layout.columns.iter().cloned() {
        let own = current.iter().find(|field| field.name == name).cloned();
        fields.push(Field { offer: offer.clone(), quirk, typing, reach, ..own.unwrap_or(Field::new(name, offer)) });
    }
    fields
}

fn open(watch: &Watch, url: Location, saved: Option<&Position>) -> Result<Box<dyn LiveSource>> {
    let address = Address::of_log(url, watch.stop.clone())?;
    let name = address.server.shown();
    if watch.log.format() != Some(&LogFormat::Postgres) {
        return Err(Error::usage(format!("{name} names a slot, which only `seal --changes postgres` reads")));
    }
    let Some(saved) = saved else {
        let fields = describe(&address, 10_000)?;
        let saved = |own: &Field| (own.name.clone(), own.offer.clone(), own.quirk.clone(), own.typing, own.reach);
        let layout = Layout { columns: fields.iter().map(saved).collect(), ..Layout::default() };
        return Ok(Box::new(Table { address, fields, from: Position { layout, ..Position::default() } }));
    };
    match &saved.slot {
        Some(slot) if slot.name == address.slot => {}
        Some(slot) => {
            return Err(Error::usage(format!(
                "the output follows the slot {}; name that, or a new file",
                quoted(&slot.name)
            )));
        }
        None => return Err(Error::usage(format!("the output was not made from {name} alone; name a new file"))),
    }
    let fields = fields_as_saved(&saved.layout, &describe(&address, 0)?);
    Ok(Box::new(Table { address, fields, from: saved.clone() }))
}

impl LiveSource for Table {
    fn fields(&self, _: &Watch, _: &[String]) -> Vec<Field> {
        self.fields.clone()
    }

    fn is_at_end(&self, _: &Watch) -> Result<bool> {
        let Some(SlotPosition { lsn, premises, .. }) = &self.from.slot else { return Ok(false) };
        let reading = Reading::of(premises, self.fields.iter().map(|field| field.name.clone()).collect());
        let sql = Sql::open(&self.address)?;
        Catalog::read(&sql, &self.address, &reading)?.require_as_before(&sql, premises)?;
        slot::end_of_log(&sql)?;
        let has_changes = slot::has_changes_from(&sql, &self.address, *lsn)?;
        sql.close();
        Ok(!has_changes)
    }

    fn into_source<'a>(self: Box<Self>, watch: &'a Watch, _: Option<&'a Plan>) -> Box<dyn Source + 'a> {
        Box::new(Log { watch, table: *self })
    }
}

struct Log<'w> {
    watch: &'w Watch,
    table: Table,
}

impl Source for Log<'_> {
    fn read(self: Box<Self>, demand: &Demand, runner: &mut dyn Runner) -> Result<Account> {
        let Table { address, fields, from } = self.table;
        let name = address.server.shown();
        let all = Vec::from_iter(fields.into_iter().map(|field| field.name));
        let wanted = Vec::from_iter(match_names(&all, demand.requests).into_iter().flatten());
        // A column is sent once, however many ways it is read in.
        let mut sent = wanted.clone();
        sent.sort_unstable();
        sent.dedup();
        let columns = Vec::from_iter(wanted.iter().map(|column| sent.partition_point(|own| own < column)));
        let names = sent.iter().map(|&column| all[column].clone()).collect();
        let reading = Reading { names, is_every_column: self.watch.reads_every_column };

        let queue = Queue::new(4);
        let decoder = served_decoder(sent.len().max(1), &demand.narrowed(demand.requests, &columns));
        let unpacker = Unpacker { queue: &queue, demand, name: &name, decoder, batch: demand.batch(), rows: 0 };
        let mut follower =
            Follower::begin(self.watch, address, reading, from, &queue).map_err(|error| error.at(&name))?;
        runner.run(vec![Box::new(unpacker)], Some(&mut follower))?;
        follower.finish();
        Ok(Account::default())
    }
}

/// Gives false if the server has no such slot.
pub(crate) fn drop_slot(url: Location, owner: Option<&SlotPosition>) -> Result<bool> {
    let address = Address::of_slot(url)?;
    let sql = Sql::open(&address)?;
    let has_dropped = slot::remove(&sql, &address, owner).map_err(|error| error.at(address.server.shown()))?;
    sql.close();
    Ok(has_dropped)
}
