//! Asking a server for the count and the sum of the hashes of its rows, by bucket.

use std::collections::BTreeMap;

use super::row_hash::Engine;
use crate::error::{Error, Result};
use crate::source::Server;
use crate::verify::copies::queries::rows_where;

/// The rows whose place leaves one of these remainders. With a modulus of 1, those are all.
#[derive(Clone)]
pub(super) struct Buckets {
    pub modulus: u64,
    pub remainders: Vec<i64>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Checksum {
    pub rows: u64,
    /// Modulo 2^64, since ClickHouse sums no wider.
    sum: u64,
}

/// One side, with the SQL that hashes its rows.
#[derive(Clone)]
pub(super) struct Hashed {
    pub server: Server,
    pub engine: &'static dyn Engine,
    /// All of its rows.
    pub sql: String,
    pub hash: String,
    /// An integer or NULL, which a changed row keeps if that can be had. Its remainder is the row's bucket.
    pub place: String,
}

impl Hashed {
    fn bucket(&self, modulus: u64) -> String {
        format!("coalesce({} % {modulus}, 0)", self.place)
    }

    fn condition(&self, buckets: &Buckets) -> String {
        let remainders = Vec::from_iter(buckets.remainders.iter().map(i64::to_string)).join(",");
        match buckets.modulus {
            _ if remainders.is_empty() => "1 = 0".into(),
            1 => "1 = 1".into(),
            modulus => format!("{} IN ({remainders})", self.bucket(modulus)),
        }
    }

    pub fn rows_in(&self, buckets: &Buckets) -> String {
        rows_where(&self.sql, &self.condition(buckets))
    }

    /// Divides some buckets by a greater modulus.
    pub fn checksums(&self, within: &Buckets, modulus: u64) -> Result<BTreeMap<i64, Checksum>> {
        let hashed = format!(
            "SELECT {} AS flowseal_bucket, {} AS flowseal_hash FROM ({}\n) AS flowseal_rows WHERE {}{}",
            self.bucket(modulus),
            self.hash,
            self.sql,
            self.condition(within),
            self.engine.before_grouping()
        );
        let sql = format!(
            "SELECT flowseal_bucket, count(*) AS flowseal_count, sum(flowseal_hash) AS flowseal_sum \
             FROM ({hashed}) AS flowseal_hashed GROUP BY flowseal_bucket"
        );
        self.ask_checksums(&sql)
    }

    /// `sql` gives the columns `flowseal_bucket`, `flowseal_count` and `flowseal_sum`.
    pub fn ask_checksums(&self, sql: &str) -> Result<BTreeMap<i64, Checksum>> {
        let mut checksums = BTreeMap::new();
        for record in self.server.records(sql)? {
            let numbers =
                ["flowseal_bucket", "flowseal_count", "flowseal_sum"].map(|name| record.text(name).parse::<i128>());
            let [Ok(bucket), Ok(rows), Ok(sum)] = numbers else {
                let name = self.server.name();
                return Err(Error::input(format!("{name} sent a checksum that is no number; give --read-rows")));
            };
            checksums.insert(bucket as i64, Checksum { rows: rows as u64, sum: sum as u64 });
        }
        Ok(checksums)
    }
}
