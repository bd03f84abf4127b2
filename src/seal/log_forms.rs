//! Where it matters if a connector has written a column in another form than the table has it.
//!
//! `AMNQ` may be a word or the number 500.00, `"12.50"` a text or a decimal, and 20454 an integer or a date. The log
//! shows which [forms](Forms) all of a column's values fit, and this finds what the queries do with it. A key is
//! settled by the result, in `verify/base/log_forms.rs`.

use std::collections::HashSet;

use crate::column::{ColumnType, Field, Forms, Offer, Reading, Request, Slot, TextKind};
use crate::query::Plan;
use crate::store::{CodedKey, LogOrigin};

/// A column that the queries compute with or put in order.
struct Use {
    column: String,
    /// Under these forms, the table would give another result.
    forms: Forms,
    /// These make that too unlikely.
    unless: Forms,
}

/// A column that the queries read as text.
struct TextColumn<'c> {
    name: &'c str,
    slot: Slot,
    /// Those that it may have in the log.
    forms: Forms,
    /// Whether the queries need its order.
    is_ordered: bool,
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

/// For each step that compares a column, whether it does so with another column.
fn comparisons_of(plan: &Plan, slot: Slot) -> impl Iterator<Item = bool> {
    let steps = plan.steps.iter().filter(move |step| step.compares() && step.slots().any(|own| own == slot));
    steps.map(move |step| step.slots().any(|own| own != slot && matches!(own, Slot::Input(_))))
}

/// The forms that a column may have in the log, if the queries read it as text.
fn forms_of_text(request: &Request, field: &Field) -> Forms {
    let mut forms = Forms::SPELT_TIMES.or(Forms::COUNT);
    if field.is_guessed() {
        forms = forms.or(Forms::BASE_64);
    }
    // Once it is cast, a decimal's text is what the log has.
    if request.reading == Reading::Exact {
        forms = forms.or(Forms::DECIMAL);
    }
    forms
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
        let mut spelt_integers = Vec::new();
        for (at, request) in requests.iter().enumerate().filter(|(_, request)| !request.is_for_rival) {
            let name = request.name();
            let slot = Slot::Input(at);
            let Some(field) = fields.iter().find(|field| field.name == name) else { continue };
            let is_plain_integer = request.kind == ColumnType::Integer && request.reading == Reading::Exact;
            if request.kind == ColumnType::Text {
                let is_ordered = orders_a_text && !trials.take_unordered(&[name]);
                let text = TextColumn { name, slot, forms: forms_of_text(request, field), is_ordered };
                uses.add_text(text, plans, &trials);
            } else if is_plain_integer && spelt.contains(&at) {
                spelt_integers.push(name);
            } else if is_plain_integer {
                uses.add_compared_integer(name, slot, plans, &trials);
            }
        }
        uses.add_spelt_integers(&spelt_integers, &trials);
        uses
    }

    fn add_text(&mut self, text: TextColumn, plans: &[Plan], trials: &Trials) {
        let TextColumn { name, slot, mut forms, is_ordered } = text;
        if plans.iter().any(|plan| computes_with(plan, slot)) {
            // A query that holds it against a word shows that it is no number.
            if !trials.take_as(&[name], ColumnType::Decimal(2)) {
                forms = forms.and(Forms::SPELT_TIMES.or(Forms::COUNT));
            }
            self.add(name, forms, Forms::WHOLE.or(Forms::SMALL_COUNT));
        }
        if is_ordered {
            self.add(name, forms.and(Forms::WITH_OWN_ORDER), Forms::NONE);
        }
        for (query, plan) in plans.iter().enumerate() {
            if let Some(key) = plan.keys.iter().position(|&own| own == slot) {
                self.keys.push(CodedKey { query, key, column: name.into(), forms, is_ordered });
            }
        }
    }

    /// An integer may be a time where it meets strings, as a date would, or another column, which may count other units.
    fn add_compared_integer(&mut self, name: &str, slot: Slot, plans: &[Plan], trials: &Trials) {
        let meets_column = Vec::from_iter(plans.iter().flat_map(|plan| comparisons_of(plan, slot)));
        if meets_column.contains(&true) || (!meets_column.is_empty() && trials.take_beside_strings(name)) {
            self.add(name, Forms::COUNT, Forms::SMALL_COUNT);
        }
    }

    /// An integer that goes into a text would give another if it were a time.
    fn add_spelt_integers(&mut self, names: &[&str], trials: &Trials) {
        let may_all_be_times = names.len() > 1 && trials.take_as_times(names);
        for name in names {
            if may_all_be_times || trials.take_as_times(&[name]) {
                self.add(name, Forms::COUNT, Forms::SMALL_COUNT);
            }
        }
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
