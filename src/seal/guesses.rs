//! Which seals need a fallback: those whose query would mean something else if another part's types were guessed
//! otherwise.

use std::collections::BTreeSet;

use super::contents::fallback::Read;
use super::shard::fallback::FallbackPlan;
use crate::column::{ColumnType, Field, NameIndex, Offer, Request, Typing};
use crate::error::Result;
use crate::query::{Catalog, Choices, Shape, Statement};

/// A seal's queries, compiled for one stream.
pub(super) struct Compiled<'c> {
    pub statements: &'c [Statement],
    pub choices: Choices<'c>,
    pub fields: &'c [Field],
    pub shapes: &'c [Shape],
    /// All that the pass reads, for the queries or otherwise.
    pub requests: &'c [Request],
}

/// The queries alone, compiled for an input with some columns.
struct Recompiled {
    shapes: Vec<Shape>,
    /// The columns that they read.
    used: Vec<Request>,
    /// The positions of those columns whose type decides what is computed from them.
    bound_to_type: BTreeSet<usize>,
}

fn is_guessed(request: &Request) -> bool {
    matches!(request.typing, Some(Typing::Guessed | Typing::Strings))
}

impl Compiled<'_> {
    /// `None` where no fallback is needed. Floats, wide totals and joins cannot change their scale, so they have none
    /// either.
    pub fn fallback_plan(&self) -> Result<Option<FallbackPlan>> {
        let has_fixed_scale =
            |shape: &Shape| !shape.wide.is_empty() || !shape.tables.is_empty() || !shape.floats.is_empty();
        if self.shapes.iter().any(has_fixed_scale) || !self.requests.iter().any(is_guessed) {
            return Ok(None);
        }
        let Recompiled { used, bound_to_type, .. } = self.compile_for(self.fields)?;
        if used.iter().any(|request| request.kind.is_float()) || self.is_settled(&used) {
            return Ok(None);
        }

        let mut shapes = self.shapes.to_vec();
        for (shape, statement) in shapes.iter_mut().zip(self.statements) {
            shape.identity = statement.identity_of_text(self.choices);
        }
        let mut plan = FallbackPlan::new(shapes);
        let names = NameIndex::of(self.requests.iter().map(Request::name));
        for (at, own) in used.iter().enumerate() {
            let is_same = |&at: &usize| self.requests[at].kind == own.kind && self.requests[at].reading == own.reading;
            if let Some(request) = names.spelled(own.name()).iter().copied().find(is_same) {
                let name = own.name().to_lowercase();
                let is_bound_to_type = bound_to_type.contains(&at);
                plan.watch(request, Read { name, kind: own.kind, is_all_null: true, is_bound_to_type });
            }
        }
        Ok(Some(plan))
    }

    pub fn compiles_for(&self, fields: &[Field]) -> bool {
        self.compile_for(fields).is_ok()
    }

    fn compile_for(&self, fields: &[Field]) -> Result<Recompiled> {
        let mut catalog = Catalog::new(fields, Vec::new());
        // Rivals would read columns that the queries do not.
        catalog.choices = Choices { is_for_seal: false, ..self.choices };
        let mut shapes = Vec::new();
        let mut bound_to_type = BTreeSet::new();
        for statement in self.statements {
            let (shape, plan) = statement.compile_base(&mut catalog)?;
            shapes.push(shape);
            bound_to_type.extend(plan.requests_bound_to_type());
        }
        Ok(Recompiled { shapes, used: catalog.requests, bound_to_type })
    }

    /// Whether every part that could merge with this one has its identities anyway. Text agrees only with text, and
    /// with a column that is always NULL. So it is enough that each guess was text, and that NULLs are read so too.
    fn is_settled(&self, used: &[Request]) -> bool {
        let guessed = NameIndex::of(used.iter().filter(|request| is_guessed(request)).map(Request::name));
        let mut all_null = self.fields.to_vec();
        for field in all_null.iter_mut().filter(|field| !guessed.spelled(&field.name).is_empty()) {
            if !matches!(field.offer, Offer::Fixed(ColumnType::Text) | Offer::Convertible(ColumnType::Text)) {
                return false;
            }
            field.offer = Offer::Unknown;
        }
        let is_text = |request: &Request| request.kind == ColumnType::Text;
        let Ok(Recompiled { shapes, .. }) = self.compile_for(&all_null) else { return false };
        used.iter().filter(|request| is_guessed(request)).all(is_text)
            && shapes.iter().map(Shape::meaning).eq(self.shapes.iter().map(Shape::meaning))
    }
}
