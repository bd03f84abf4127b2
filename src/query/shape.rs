//! What a seal keeps of its query, so that verifying never parses SQL again.

use serde::{Deserialize, Serialize};

use crate::batch::{ColumnType, Reading, Request};

// Seals store the position of a variant: add new ones at the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Function {
    /// Positive for every group that exists.
    CountAll,
    Count,
    Sum,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Role {
    Key,
    Aggregate(Function),
}

/// One column of the result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Output {
    /// The names that a server may give it, best first.
    pub names: Vec<String>,
    pub kind: ColumnType,
    pub role: Role,
}

impl Output {
    pub fn name(&self) -> &str {
        &self.names[0]
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Shape {
    pub sql: String,
    /// The query's meaning, without its aliases and spelling. The secrets derive from it.
    pub identity: String,
    /// In the order of the `SELECT` list.
    pub outputs: Vec<Output>,
    /// The query to give the server, where averages and deviations had to be taken apart.
    pub rewritten: Option<String>,
}

impl Shape {
    /// What every compiled shape satisfies, and a stored one must.
    pub fn is_sound(&self) -> bool {
        self.aggregates().next().is_some() && self.outputs.iter().all(|output| !output.names.is_empty())
    }

    pub fn keys(&self) -> impl Iterator<Item = &Output> + Clone {
        self.outputs.iter().filter(|output| output.role == Role::Key)
    }

    pub fn aggregates(&self) -> impl Iterator<Item = &Output> + Clone {
        self.outputs.iter().filter(|output| output.role != Role::Key)
    }

    /// The positions of the keys, and of the aggregates, among the outputs.
    pub fn positions(&self) -> (Vec<usize>, Vec<usize>) {
        (0..self.outputs.len()).partition(|&at| self.outputs[at].role == Role::Key)
    }

    /// The columns that a result must have.
    pub fn requests(&self) -> Vec<Request> {
        let request = |output: &Output| Request {
            names: output.names.clone(),
            kind: output.kind,
            reading: if output.role == Role::Key { Reading::Key } else { Reading::Aggregate },
        };
        self.outputs.iter().map(request).collect()
    }
}
