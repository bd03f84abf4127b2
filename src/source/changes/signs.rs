//! Tables in which a column says whether each row is put in or taken out.

use super::sifting::{Order, Sieve, Sifted};
use crate::column::{Cell, Column, ColumnType, Reading, Request, Rows, render};
use crate::error::{Error, Result, quoted};
use crate::source::encoding::{LogFormat, LogOptions};

pub(crate) struct Signs {
    request: Request,
    /// Where the column is among the requests.
    position: usize,
    /// Its values, without a dictionary.
    flat: Column,
}

impl Signs {
    /// `None` for a log of another format. The pass itself makes `position` requests.
    pub fn of(log: &LogOptions, position: usize) -> Option<Self> {
        let kind = if log.format() == Some(&LogFormat::Delta) { ColumnType::Text } else { ColumnType::Integer };
        let request = Request::new(vec![(*log.marking_columns().first()?).into()], kind, Reading::Exact);
        Some(Self { request, position, flat: Column::new(kind) })
    }

    #[cold]
    fn refusal(&self, cell: &Cell) -> Error {
        let wanted = match self.request.kind {
            ColumnType::Text => "insert, delete, update_preimage or update_postimage",
            _ => "1, or -1 for a row that is taken out",
        };
        let value = render(cell, self.request.kind);
        Error::input(format!("{} is {value}, and must be {wanted}", quoted(self.request.name())))
    }
}

impl Sieve for Signs {
    fn order(&self) -> Order {
        Order::Any
    }

    fn requests(&self) -> Vec<Request> {
        vec![self.request.clone()]
    }

    fn sift(&mut self, rows: Rows, sifted: &mut Sifted) -> Result<()> {
        let mut signs = rows.column(self.position);
        if signs.entries.is_some() {
            self.flat.flatten(signs);
            signs = &self.flat;
        }
        for row in 0..rows.len() {
            let cell = signs.cell(row);
            let chosen = match &cell {
                Cell::Number(1) => &mut sifted.added,
                Cell::Number(-1) => &mut sifted.removed,
                Cell::Text(text) if matches!(&text[..], b"insert" | b"update_postimage") => &mut sifted.added,
                Cell::Text(text) if matches!(&text[..], b"delete" | b"update_preimage") => &mut sifted.removed,
                _ => return Err(self.refusal(&cell).at(rows.place(row))),
            };
            chosen.push(row as u32);
        }
        Ok(())
    }
}
