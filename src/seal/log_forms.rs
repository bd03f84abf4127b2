//! Where it matters if a connector has written a column in another form than the table has it.
//!
//! `AMNQ` may be a word or the number 500.00, `"12.50"` a text or a decimal, and 20454 an integer or a date. The log
//! shows which [forms](Forms) all of a column's values fit, and this finds what the queries do with it. A key is
//! settled by the result, in `verify/base/log_forms.rs`.

use std::collections::HashSet;

use crate::column::{ColumnType, Field, Forms, Offer, Reading, Request, Slot, TextKind};
use crate::query::Plan;
use crate::store::{CodedKey, LogOrigin};

/// The times that a log has as text, and a table spells otherwise.
const SPELT_TIMES: Forms = Forms::ISO_INTERVAL.or(Forms::DECLARED_INTERVAL).or(Forms::ZONED_TIME);

/// A column that the queries compute with or put in order.
struct Use {
    column: String,
    /// Under these forms, the table would give another result.
    forms: Forms,
    /// These make that too unlikely.
    unless: Forms,
}

/// The uses of columns that would mean something else if the column were in one of a connector's forms.
#[derive(Default)]
pub(crate) struct FormUses {
    /// Each has the forms that would matter.
    keys: Vec<CodedKey>,
    others: Vec<Use>,
}

/// Whether more of a column than its NULLs goes into a step, a filter or a join.
fn computes_with(plan: &Plan, slot: Slot) -> bool {
    let mut steps = plan.steps.iter().filter(|step| !step.tests_for_null());
    steps.any(|step| step.slots().any(|own| own == slot)) || plan.gates.iter().any(|gate| gate.slots().contains(&slot))
}

fn compares(plan: &Plan, slot: Slot) -> bool {
    plan.steps.iter().any(|step| step.compares() && step.slots().any(|own| own == slot))
}

/// Whether a column is compared with another. Two times may count different units.
fn meets_other_column(plan: &Plan, slot: Slot) -> bool {
    let mut comparisons = plan.steps.iter().filter(|step| step.compares() && step.slots().any(|own| own == slot));
    comparisons.any(|step| step.slots().any(|own| own != slot && matches!(own, Slot::Input(_))))
}

/// The requests that go into a text, at once or by way of other integers.
fn spelt_requests(plan: &Plan) -> HashSet<usize> {
    let mut spelt_steps = HashSet::new();
    let mut requests = HashSet::new();
    for (at, step) in plan.steps.iter().enumerate().rev() {
        if step.kind == ColumnType::Text || (step.kind == ColumnType::Integer && spelt_steps.contains(&at)) {
            for slot in step.slots() {
                match slot {
                    Slot::Computed(earlier) => spelt_steps.insert(earlier),
                    Slot::Input(request) => requests.insert(request),
                };
            }
        }
    }
    requests
}

/// Tries the queries on columns of other types. One that they would not take is not the column's.
struct Trials<'t> {
    fields: &'t [Field],
    compiles: &'t dyn Fn(&[Field]) -> bool,
}

impl Trials<'_> {
    fn take(&self, names: &[&str], changed: impl Fn(&Field) -> Field) -> bool {
        let field = |own: &Field| if names.contains(&&own.name[..]) { changed(own) } else { own.clone() };
        (self.compiles)(&Vec::from_iter(self.fields.iter().map(field)))
    }

    fn take_as(&self, names: &[&str], kind: ColumnType) -> bool {
        self.take(names, |own| Field::new(&own.name, Offer::Convertible(kind)))
    }

    fn take_as_times(&self, names: &[&str]) -> bool {
        [ColumnType::Date, ColumnType::Timestamp, ColumnType::Time].into_iter().any(|kind| self.take_as(names, kind))
    }

    /// Whether the queries hold this column only against strings, as they would a date.
    fn take_beside_strings(&self, name: &str) -> bool {
        self.take(&[name], |own| Field::new(&own.name, Offer::Fixed(ColumnType::Text)))
    }

    /// Whether the queries need none of these texts' order.
    fn take_unordered(&self, names: &[&str]) -> bool {
        self.take(names, |own| Field { text_kind: TextKind::Ranked, ..own.clone() })
    }
}

impl FormUses {
    /// `compiles` says whether the queries could be sealed for an input with some other columns.
    pub fn of(plans: &[Plan], requests: &[Request], fields: &[Field], compiles: impl Fn(&[Field]) -> bool) -> Self {
        let trials = Trials { fields, compiles: &compiles };
        let spelt = HashSet::<usize>::from_iter(plans.iter().flat_map(spelt_requests));
        let is_text = |request: &&Request| request.kind == ColumnType::Text;
        let texts = Vec::from_iter(requests.iter().filter(is_text).map(Request::name));
        let orders_a_text = !texts.is_empty() && !trials.take_unordered(&texts);

        let mut uses = Self::default();
        let mut spelt_counts = Vec::new();
        for (at, request) in requests.iter().enumerate().filter(|(_, request)| !request.is_for_rival) {
            let name = request.name();
            let Some(field) = fields.iter().find(|field| field.name == name) else { continue };
            let is_cast = request.reading != Reading::Exact;
            if request.kind == ColumnType::Integer && !is_cast {
                let slot = Slot::Input(at);
                if spelt.contains(&at) {
                    spelt_counts.push(name);
                } else if plans.iter().any(|plan| meets_other_column(plan, slot))
                    || (plans.iter().any(|plan| compares(plan, slot)) && trials.take_beside_strings(name))
                {
                    uses.add(name, Forms::COUNT, Forms::SMALL_COUNT);
                }
            }
            if request.kind != ColumnType::Text {
                continue;
            }

            let mut forms = SPELT_TIMES.or(Forms::COUNT);
            if field.is_guessed() {
                forms = forms.or(Forms::BASE_64);
            }
            // A decimal's text is what the log has.
            if !is_cast {
                forms = forms.or(Forms::DECIMAL);
            }
            if plans.iter().any(|plan| computes_with(plan, Slot::Input(at))) {
                // A query that holds it against a word shows that it is no number.
                if !trials.take_as(&[name], ColumnType::Decimal(2)) {
                    forms = forms.and(SPELT_TIMES.or(Forms::COUNT));
                }
                uses.add(name, forms, Forms::WHOLE.or(Forms::SMALL_COUNT));
            }
            let is_ordered = orders_a_text && !trials.take_unordered(&[name]);
            if is_ordered {
                uses.add(name, forms.and(SPELT_TIMES.or(Forms::DECIMAL)), Forms::NONE);
            }
            for (query, plan) in plans.iter().enumerate() {
                if let Some(key) = plan.keys.iter().position(|&own| own == Slot::Input(at)) {
                    uses.keys.push(CodedKey { query, key, column: name.into(), forms, is_ordered });
                }
            }
        }

        let may_all_be_times = spelt_counts.len() > 1 && trials.take_as_times(&spelt_counts);
        for name in spelt_counts {
            if may_all_be_times || trials.take_as_times(&[name]) {
                uses.add(name, Forms::COUNT, Forms::SMALL_COUNT);
            }
        }
        uses
    }

    fn add(&mut self, column: &str, forms: Forms, unless: Forms) {
        self.others.push(Use { column: column.into(), forms, unless });
    }

    /// Tells a seal what follows if its columns fit these forms.
    pub fn note(&self, columns: &[(String, Forms)], log: &mut LogOrigin) {
        let forms_of = |name: &str| columns.iter().find(|(own, _)| own == name).map_or(Forms::NONE, |&(_, own)| own);
        log.coded_keys.clear();
        for key in &self.keys {
            let fitted = forms_of(&key.column);
            if fitted.has_any(key.forms) {
                let forms = fitted.and(key.forms.or(Forms::SPELLINGS).or(Forms::SMALL_COUNT));
                log.coded_keys.push(CodedKey { forms, ..key.clone() });
            }
        }
        for own in &self.others {
            let fitted = forms_of(&own.column);
            if fitted.has_any(own.forms) && !fitted.has_any(own.unless) {
                log.open_doubts.push(fitted.and(own.forms).doubt(&own.column));
                return;
            }
        }
    }
}
