//! Where it matters if a column that looks like text is in base 64, as bytes and Debezium's decimals are.
//!
//! Without a schema, `AMNQ` may be a word or the number 500.00. The log shows whether all of a column's values could be
//! in base 64, and this finds what the queries do with it. A key is settled by the result, in `verify/base/base_64.rs`.

use crate::column::{ColumnType, Field, Offer, Request, Slot};
use crate::error::quoted;
use crate::query::Plan;
use crate::store::{Base64Key, LogOrigin};

/// The uses of columns that are only guessed to be text.
#[derive(Default)]
pub(crate) struct GuessedTexts {
    keys: Vec<Base64Key>,
    /// Those that the queries compute with, in ways that would suit a number too.
    computed: Vec<String>,
}

/// Whether more of a column than its NULLs goes into a step, a filter or a join.
fn computes_with(plan: &Plan, slot: Slot) -> bool {
    let mut steps = plan.steps.iter().filter(|step| !step.tests_for_null());
    steps.any(|step| step.slots().any(|own| own == slot)) || plan.gates.iter().any(|gate| gate.slots().contains(&slot))
}

impl GuessedTexts {
    /// `compiles` says whether the queries could be sealed for an input with some other columns.
    pub fn of(plans: &[Plan], requests: &[Request], fields: &[Field], compiles: impl Fn(&[Field]) -> bool) -> Self {
        let mut texts = Self::default();
        for (at, request) in requests.iter().enumerate().filter(|(_, request)| request.kind == ColumnType::Text) {
            let is_its_guess = |field: &Field| field.name == request.name() && field.is_guessed();
            let Some(column) = fields.iter().position(is_its_guess) else { continue };
            let slot = Slot::Input(at);
            if plans.iter().any(|plan| computes_with(plan, slot)) {
                let mut with_number = fields.to_vec();
                with_number[column] = Field::new(request.name(), Offer::Convertible(ColumnType::Decimal(2)));
                // A query that holds it against a word shows that it is text.
                if !compiles(&with_number) {
                    continue;
                }
                texts.computed.push(request.name().into());
            }
            for (query, plan) in plans.iter().enumerate() {
                if let Some(key) = plan.keys.iter().position(|&own| own == slot) {
                    texts.keys.push(Base64Key { query, key, column: request.name().into() });
                }
            }
        }
        texts
    }

    /// Tells a seal what follows if these columns may be in base 64.
    pub fn note(&self, columns: &[String], log: &mut LogOrigin) {
        log.base_64_keys = self.keys.iter().filter(|key| columns.contains(&key.column)).cloned().collect();
        if let Some(column) = self.computed.iter().find(|column| columns.contains(column)) {
            log.open_doubts.push(doubt_of_base_64(column));
        }
    }
}

pub(crate) fn doubt_of_base_64(column: &str) -> String {
    format!(
        "the log has no schema, and its {} may hold decimals or bytes in base 64, which were taken for text; leave \
         it out of the query, or set Debezium's schemas.enable=true",
        quoted(column)
    )
}
