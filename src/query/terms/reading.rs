//! Terms for columns: which column a name means, and as which type it is read.

use sqlparser::ast::Expr;

use super::binder::Binder;
use super::identity;
use super::term::Term;
use crate::column::{Clock, ColumnType, Field, Offer, Quirk, Reading, Request, Rule, Slot, SqlType, TextKind, Typing};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::rival::Variation;
use crate::query::eval::operation::{Operation, Shared};
use crate::query::eval::plan::{Operand, Step};
use crate::query::syntax::nodes::{column_name, qualifier};

/// Whether a column of this type would serve where `hint` is wanted.
fn serves_as(kind: ColumnType, hint: ColumnType) -> bool {
    let are_exact_numbers = kind.scale().is_some() && hint.scale().is_some();
    kind.stored_like(hint) || are_exact_numbers || (kind == ColumnType::Date && hint == ColumnType::Timestamp)
}

impl Binder<'_, '_> {
    /// The column that an expression names, if that is all it does. What qualifies it is the table, or a structure.
    pub fn column_of(&self, expression: &Expr) -> Option<String> {
        let parts = match expression {
            Expr::Nested(inner) => return self.column_of(inner),
            Expr::CompoundIdentifier(parts) => Vec::from_iter(parts.iter().map(|part| &part.value[..])),
            _ => return column_name(expression).map(String::from),
        };
        let whole = parts.join(".");
        let Some(count) = qualifier(&self.tables, &parts) else { return Some(whole) };
        let unqualified = parts[count..].join(".");
        let is_member = self.catalog.has(&whole) && !self.catalog.has(&unqualified);
        Some(if is_member { whole } else { unqualified })
    }

    /// What is known of a column, if the expression is only the name of one that exists.
    pub fn field_of(&self, expression: &Expr) -> Option<Field> {
        self.catalog.field(&self.column_of(expression)?).ok()
    }

    /// `hint` is the type that is wanted. It decides for a column whose sample leaves that open.
    pub fn column(&mut self, name: &str, hint: ColumnType) -> Result<Term> {
        let field = &self.catalog.field(name)?;
        let choices = self.catalog.choices;
        let takes_whole_floats = self.guesses_whole && !hint.is_float() && choices.float_bits.is_none();
        match (&field.quirk, &field.offer) {
            (&Some(Quirk::Also(kind)), _) if serves_as(kind, hint) => return self.read(field, kind, Reading::Exact),
            (Some(Quirk::Binary { is_whole: true, .. }), _) if takes_whole_floats => {
                return self.read(field, ColumnType::Integer, Reading::Exact);
            }
            (&Some(Quirk::Binary { kind, .. }), _) if choices.takes_floats => {
                return self.read(field, kind, Reading::Exact);
            }
            (_, Offer::Float) if choices.takes_floats => return self.read_as_offered(field, ColumnType::Double, hint),
            (Some(Quirk::Merged(one, other)), _) if hint == ColumnType::Text => {
                let rule =
                    format!("{} and {} are one value; a CAST to TEXT keeps them apart", quoted(one), quoted(other));
                self.caution(&rule);
            }
            _ => {}
        }

        let problem = match &field.offer {
            &Offer::Fixed(kind) | &Offer::Convertible(kind) => return self.read_as_offered(field, kind, hint),
            Offer::Unknown => return self.read(field, hint, Reading::Exact),
            Offer::Float => format!(
                "holds floats, and an exact number is needed here; write CAST({name} AS DECIMAL(18, 2)) with the \
                 digits that you need"
            ),
            Offer::Unsupported(_) if field.quirk == Some(Quirk::Parent) => {
                format!("is nested; name one of its members, as in {name}.member")
            }
            Offer::Unsupported(_) if !field.items.is_empty() => {
                format!("is a list; take its items with UNNEST({name}), or one of them with {name}[1]")
            }
            Offer::Unsupported(kind) => format!("is {kind}, which cannot be sealed; export it as text"),
        };
        Err(Error::query(format!("the column {} {problem}", quoted(name))))
    }

    /// The column as the type that was declared or guessed for it, with what that type leaves unsaid.
    fn read_as_offered(&mut self, field: &Field, kind: ColumnType, hint: ColumnType) -> Result<Term> {
        let text_kind = match field.compares_as(self.traits().small_dictionaries_are_enums) {
            TextKind::Addresses if hint.is_address() => TextKind::Plain,
            text_kind => text_kind,
        };
        let is_guessed = field.is_guessed() && kind != ColumnType::Text;
        let rule = if field.typing == Typing::DeclaredText && kind.is_address() && !hint.is_address() {
            Some(Rule::Canonical)
        } else if is_guessed && hint == ColumnType::Text && !kind.is_float() {
            Some(Rule::Value)
        } else {
            None
        };
        let mut term = Term { text_kind, ..self.read_under(field, kind, Reading::Exact, rule)? };
        // Text is a guess too, since it may be JSON's strings and numbers at once.
        if field.is_guessed() {
            term.guessed.insert(field.name.clone(), kind);
        }
        Ok(term)
    }

    /// Asks the column's reader for this type.
    pub fn read(&mut self, field: &Field, kind: ColumnType, reading: Reading) -> Result<Term> {
        self.read_under(field, kind, reading, None)
    }

    /// Asks the column's reader for this type, and to hold its spellings to `rule`.
    pub fn read_under(
        &mut self,
        field: &Field,
        kind: ColumnType,
        reading: Reading,
        rule: Option<Rule>,
    ) -> Result<Term> {
        if let Some(term) = self.read_from_item(field, kind, reading)? {
            return Ok(term.of_type(self.type_of_column(field, kind)));
        }
        if self.catalog.joined.contains_key(&field.name) {
            return self.look_up(field, kind, reading, rule);
        }
        let request = self.catalog.request(field, kind, reading, rule);
        let name = if self.catalog.needs_case(field) { field.name.clone() } else { field.name.to_lowercase() };
        let term = Term::new(Operand::Slot(Slot::Input(request)), kind, identity::of_column(&name, kind), field.reach);
        let is_decimal = field.sql_type.is_decimal() && self.traits().whole_decimals_keep_fraction;
        let term = term.of_type(self.type_of_column(field, kind));
        Ok(term.with_fraction(is_decimal || self.numeric_columns.contains(&field.name)))
    }

    /// The type that the engine has for a column that is read as `kind`.
    fn type_of_column(&self, field: &Field, kind: ColumnType) -> SqlType {
        if let Some(Quirk::Binary { kind: stored, .. }) = field.quirk
            && !kind.is_float()
        {
            return SqlType::Float { is_single: stored == ColumnType::Single };
        }
        let is_open = field.is_guessed() || field.sql_type == SqlType::Unknown;
        if is_open && let Some(chosen) = self.variation().and_then(|variation| variation.type_of_undeclared(kind)) {
            return chosen;
        }
        match (self.variation(), kind, field.sql_type) {
            (Some(Variation::OtherZone), ColumnType::Timestamp, declared) if !self.has_zone(field) => {
                SqlType::Timestamp { clock: Clock::of_zone("Asia/Kathmandu"), digits: declared.digits() }
            }
            // More is only approximated in decimals than in floats, so the rivals that move last digits take those.
            (Some(Variation::Less | Variation::More), ColumnType::Decimal(scale), _)
                if is_open && !self.is_answer() =>
            {
                SqlType::decimal(38, scale)
            }
            // Whole numbers with exponents look like floats.
            (Some(Variation::FloatsAndInstants), ColumnType::Integer, _)
                if is_open && field.quirk == Some(Quirk::Respelt) =>
            {
                SqlType::DOUBLE
            }
            (_, _, SqlType::Timestamp { clock: Clock::Zone(_), digits })
                if !self.traits().times_keep_zones && !self.is_answer() =>
            {
                SqlType::Timestamp { clock: Clock::Utc, digits }
            }
            (_, _, declared) => declared,
        }
    }

    /// A column of a joined table, in the rows of that table that have been met.
    fn look_up(&mut self, field: &Field, kind: ColumnType, reading: Reading, rule: Option<Rule>) -> Result<Term> {
        let (alias, name) = field.name.split_once('.').unwrap_or_default();
        let Some(joined) = self.joined.iter_mut().find(|joined| joined.alias == alias) else {
            return Err(Error::query(format!("no table has the column {}", quoted(&field.name))));
        };
        let guess = rule.map(|rule| field.guess(rule));
        let column = joined.table.column(&Request { guess, ..Request::new(vec![name.into()], kind, reading) })?;
        joined.read.insert(identity::of_column(&name.to_lowercase(), kind), column.clone());

        let operands = [Operand::Slot(Slot::Computed(joined.matches)), Operand::NULL, Operand::NULL];
        let step = Step { operation: Operation::Lookup(Shared(column)), operands, kind, source: self.excerpt() };
        let identity = format!("joined {}", identity::of_column(&field.name.to_lowercase(), kind));
        Ok(self.add(step, identity, field.reach).of_type(self.type_of_column(field, kind)))
    }
}
