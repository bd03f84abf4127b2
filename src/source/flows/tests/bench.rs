//! A collector to send datagrams to.

use std::net::SocketAddr;
use std::ops::Range;

use super::datagrams::START;
use crate::column::{Cell, ColumnType, NANOS_PER_SECOND, Offer, Reading, Request, Rows, render};
use crate::simd::Backend;
use crate::source::flows::{Collector, fields};
use crate::source::reader::{Account, Demand};

pub(super) struct Bench {
    pub collector: Collector,
    pub requests: Vec<Request>,
    pub sender: Option<SocketAddr>,
}

impl Bench {
    pub fn new(columns: &str) -> Self {
        let names = Vec::from_iter(columns.split(' ').map(String::from));
        let request = |name: &String| {
            let kind = match fields(&names).into_iter().find(|field| field.name == *name).unwrap().offer {
                Offer::Fixed(kind) | Offer::Convertible(kind) => kind,
                _ => ColumnType::Double,
            };
            Request::new(vec![name.clone()], kind, Reading::Exact)
        };
        let mut bench = Self {
            collector: Collector::new(),
            requests: names.iter().map(request).collect(),
            sender: "192.0.2.1:4000".parse().ok(),
        };
        bench.with_demand(|collector, demand| collector.begin(demand).unwrap());
        bench
    }

    pub fn with_demand(&mut self, call: impl FnOnce(&mut Collector, &Demand)) {
        let all = &Vec::from_iter(0..self.requests.len());
        call(
            &mut self.collector,
            &Demand {
                requests: &self.requests,
                columns: all,
                in_order: all,
                backend: Backend::best(),
                workers: 1,
                is_forwarded: false,
                is_for_evaluator: false,
                chunk_bytes: 0,
                rows_before: 0,
                only: None,
                period: Some(NANOS_PER_SECOND),
                advance: &drop,
            },
        );
    }

    pub fn sent_by(&mut self, sender: &str) -> &mut Self {
        self.sender = Some(sender.parse().unwrap());
        self
    }

    /// The rows that come of a datagram.
    pub fn send(&mut self, datagram: Vec<u8>) -> Vec<String> {
        self.collector.receive(&datagram, self.sender, i128::from(START) * NANOS_PER_SECOND);
        let mut lines = Vec::new();
        self.with_demand(|collector, demand| {
            let mut take = |rows: Rows| {
                let spell = |row, at| match rows.column(at).cell(row) {
                    Cell::Text(text) => String::from_utf8_lossy(&text).into(),
                    cell => render(&cell, rows.column(at).kind()),
                };
                lines.extend(
                    (0..rows.len()).map(|row| Vec::from_iter((0..rows.width()).map(|at| spell(row, at))).join(" ")),
                );
                Ok(())
            };
            collector.hand_on(demand, "test", &mut take).unwrap()
        });
        lines
    }

    pub fn end(&mut self) -> Account {
        self.collector.account(None)
    }

    /// How many in which seconds.
    pub fn losses(&mut self) -> Vec<(u64, Range<i128>)> {
        let second = |instant: i128| instant / NANOS_PER_SECOND - i128::from(START);
        self.end().losses.iter().map(|loss| (loss.packets, second(loss.time.start)..second(loss.time.end))).collect()
    }
}
