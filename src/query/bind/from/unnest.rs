//! A list's items as a table in `FROM`: `UNNEST`, `explode` and `ARRAY JOIN`.

use sqlparser::ast::helpers::attached_token::AttachedToken;
use sqlparser::ast::{self, Expr, TableFactor};

use crate::column::{Cell, ColumnType, Field, Offer};
use crate::error::{Error, Result, quoted};
use crate::query::bind::scope::{Listed, Relation, Scope, named};
use crate::query::dialect::doubt::Reach;
use crate::query::eval::operation::Operation;
use crate::query::eval::plan::{Operand, Step};
use crate::query::functions::written_items;
use crate::query::json::JsonValue;
use crate::query::syntax::clauses::refuse;
use crate::query::syntax::nodes::{call_of, rewrite};
use crate::query::syntax::parsing::parse_expression;
use crate::query::syntax::unnesting::HIDDEN_TABLE;
use crate::query::terms::form::Usage;
use crate::query::terms::{Binder, List, Term, Unnested};

const MOST_LISTS: usize = 16;

/// What a table in `FROM` asks of its list.
pub(super) struct Unnesting {
    list: Expr,
    /// The names by which its columns may be qualified.
    table: Vec<Vec<String>>,
    item: String,
    /// The table's alias, if that too stands for the item unless a column has its name.
    other_name: Option<String>,
    position: Option<Position>,
    /// Whether a row stays if its list has no items.
    keeps_all: bool,
    /// It is ClickHouse's, whose item hides any column of the same name, and is a default where there is none.
    is_array_join: bool,
    is_listed: bool,
}

/// The column that numbers the items.
struct Position {
    name: String,
    /// It counts from 0, and stands before the item.
    is_from_zero: bool,
}

fn unsupported(table: &TableFactor) -> Error {
    Error::query(format!("{} is not supported; unnest one list at a time", quoted(table.to_string())))
}

impl Unnesting {
    /// The table after `ARRAY JOIN`, which the parser takes for a table's name or a table function.
    pub fn of_array_join(table: &TableFactor, keeps_all: bool) -> Result<Self> {
        let TableFactor::Table { name, args, alias, with_ordinality: false, sample: None, .. } = table else {
            return Err(unsupported(table));
        };
        let parts = Vec::from_iter(name.0.iter().filter_map(|part| part.as_ident()).cloned());
        let item = alias.as_ref().map(|alias| &alias.name).or(parts.last()).map(|name| name.value.clone());
        refuse([("ARRAY JOIN of a call without AS", args.is_some() && alias.is_none())])?;
        let list = match (args, &parts[..]) {
            (Some(call), _) => call_of(name, &call.args),
            (None, [only]) => Expr::Identifier(only.clone()),
            (None, _) => Expr::CompoundIdentifier(parts),
        };
        let item = item.unwrap_or_default();
        let is_listed = alias.is_none();
        Ok(Self {
            list,
            table: Vec::new(),
            item,
            other_name: None,
            position: None,
            keeps_all,
            is_array_join: true,
            is_listed,
        })
    }

    /// `UNNEST`, or a function like it.
    pub fn of_table(table: &TableFactor) -> Result<Self> {
        let (name, args, alias, has_ordinality) = match table {
            TableFactor::UNNEST { array_exprs, alias, with_offset: false, with_offset_alias: _, with_ordinality } => {
                let args = array_exprs.iter().map(|list| ast::FunctionArg::Unnamed(list.clone().into()));
                (vec![ast::Ident::new("unnest")].into(), args.collect(), alias, *with_ordinality)
            }
            TableFactor::Function { name, args, alias, with_ordinality, lateral: _ }
            | TableFactor::Table {
                name,
                args: Some(ast::TableFunctionArgs { args, .. }),
                alias,
                with_ordinality,
                sample: None,
                ..
            } => (name.clone(), args.clone(), alias, *with_ordinality),
            _ => return Err(unsupported(table)),
        };
        let function = name.to_string().to_ascii_lowercase();
        let list = match &args[..] {
            // These take the list's place themselves.
            _ if function.ends_with("_to_table") || function.ends_with("_text") => call_of(&name, &args),
            [ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(list))] => list.clone(),
            _ => return Err(unsupported(table)),
        };

        let table_name = alias.as_ref().map_or(&function, |alias| &alias.name.value);
        let mut given = alias.iter().flat_map(|alias| &alias.columns).map(|column| &column.name.value[..]);
        let mut position = None;
        if function.starts_with("posexplode") {
            position = Some(Position { name: given.next().unwrap_or("pos").into(), is_from_zero: true });
        }
        let item = given.next().unwrap_or(match &function[..] {
            _ if function.contains("explode") => "col",
            _ if function.ends_with("_text") => "value",
            _ => table_name,
        });
        if has_ordinality {
            position = Some(Position { name: given.next().unwrap_or("ordinality").into(), is_from_zero: false });
        }
        // In PostgreSQL, the row of a function with one column is that column's value.
        let is_lone_text = function.ends_with("_text") && !has_ordinality;
        Ok(Self {
            list,
            other_name: if is_lone_text { Some(table_name.clone()) } else { None },
            table: vec![vec![table_name.clone()]],
            item: item.into(),
            position,
            keeps_all: function.ends_with("_outer"),
            is_array_join: false,
            is_listed: !table_name.starts_with(HIDDEN_TABLE),
        })
    }

    /// For a left join.
    pub fn keeping_all(self) -> Self {
        Self { keeps_all: true, ..self }
    }

    /// Adds the items to the rows of `scope`.
    pub fn add(self, scope: &mut Scope, binder: &mut Binder) -> Result<()> {
        binder.source = self.list.to_string();
        let list = scope.resolve(&self.list, binder.catalog.fields())?;
        let written = written_items(&list);
        if written.is_none() {
            self.note_forms(binder, &list)?;
        }
        let list = match &written {
            Some(items) => places_of(items.len()),
            None => binder.required_list(&list)?,
        };
        let items = self.unnest(binder, &list)?;

        let shown = self.table.last().map_or(self.item.clone(), |table| format!("{}.{}", table[0], self.item));
        let column = binder.add_item(&shown, &items, if self.position.is_some() { ".item" } else { "" }, &list.items);
        let member = |field: &Field| Listed {
            name: format!("{}{}", self.item, field.name),
            value: named(&format!("{column}{}", field.name)),
        };
        let mut columns = Vec::from_iter(list.items.iter().map(member));
        if let Some(items) = written {
            columns[0].value = choice_among(named(&column), &items);
        }
        if let Some(Position { name, is_from_zero }) = &self.position {
            let column = binder.add_item(&format!("{shown} {name}"), &items, ".place", &[integers()]);
            let at = if *is_from_zero { 0 } else { columns.len() };
            columns.insert(at, Listed { name: name.clone(), value: named(&column) });
        }

        let mut table = self.table;
        if self.is_array_join {
            for earlier in &mut scope.relations {
                earlier.shared.push(self.item.clone());
                // With a table's name in front, it would still be the list here. That is so refused as ambiguous.
                if self.is_listed {
                    table.extend_from_slice(&earlier.names);
                }
            }
        }
        let other = self.other_name.zip(columns.first()).map(|(name, item)| Listed { name, ..item.clone() });
        scope.relations.push(Relation { is_listed: self.is_listed, ..Relation::listed(table, columns) });
        if let Some(other) = other
            && !scope.has(&other.name)
        {
            scope.relations.push(Relation { is_listed: false, ..Relation::listed(Vec::new(), vec![other]) });
        }
        Ok(())
    }

    /// Notes the expressions that show where a rival would make other rows of the list.
    fn note_forms(&self, binder: &mut Binder, list: &Expr) -> Result<()> {
        let of_list = |sql: &str| {
            rewrite(&parse_expression(sql)?, |node| Ok(matches!(node, Expr::Identifier(_)).then(|| list.clone())))
        };
        if binder.column_of(list).is_none() {
            binder.note_form(&of_list("coalesce(cardinality(list), 0)")?, Usage::Number, Reach::Rows);
        } else if self.is_array_join && self.keeps_all {
            binder.note_form(&of_list("arrayElement(list, 1)")?, Usage::Presence, Reach::Groups);
        }
        Ok(())
    }

    /// Adds the gate's step, and gives the JSON of each item.
    fn unnest(&self, binder: &mut Binder, list: &List) -> Result<Term> {
        if binder.unnested.len() == MOST_LISTS {
            return Err(Error::limit(format!("a query may unnest {MOST_LISTS} lists; unnest some beforehand")));
        }
        let mut json = list.json.clone();
        if let Some(position) = &self.position {
            json = numbered(binder, &json, usize::from(!position.is_from_zero))?;
        }
        if self.is_array_join && self.keeps_all {
            json = never_empty(binder, list)?;
        }
        let identity = format!("unnest {} {} {}", binder.unnested.len(), self.keeps_all, json.identity);
        let list = binder.slot(&json);
        let step = Step {
            operation: Operation::Matches,
            operands: [Operand::NULL; 3],
            kind: ColumnType::Text,
            source: String::new(),
        };
        let items = binder.steps.len();
        binder.unnested.push(Unnested { list, items, keeps_all: self.keeps_all, identity: identity.clone() });
        Ok(binder.add(step, identity, 0.0))
    }
}

fn integers() -> Field {
    Field::new("", Offer::Convertible(ColumnType::Integer))
}

/// The list of the numbers from 0, which stands in for one that is written out.
fn places_of(count: usize) -> List {
    List { json: Term::string(&serde_json::Value::from_iter(0..count).to_string()), items: vec![integers()] }
}

/// `CASE place WHEN 0 THEN … END`.
fn choice_among(place: Expr, items: &[&Expr]) -> Expr {
    let branch = |(at, &item): (usize, &&Expr)| ast::CaseWhen {
        condition: Expr::value(ast::Value::Number(at.to_string(), false)),
        result: item.clone(),
    };
    Expr::Case {
        case_token: AttachedToken::empty(),
        end_token: AttachedToken::empty(),
        operand: Some(Box::new(place)),
        conditions: items.iter().enumerate().map(branch).collect(),
        else_result: None,
    }
}

/// Puts each item into an object beside its place, which counts from `first`.
fn numbered(binder: &mut Binder, list: &Term, first: usize) -> Result<Term> {
    binder.each_value(format!("numbered({first})"), ColumnType::Text, &[list], 1, move |[list, ..], row| {
        let object = |(item, place): (JsonValue, usize)| {
            [format!(r#"{{"place":{place},"item":"#).as_bytes(), item.0, b"}"].concat()
        };
        let objects = Vec::from_iter(JsonValue(list.text(row)).items().zip(first..).map(object));
        Ok(Cell::Text([&b"["[..], &objects.join(&b','), b"]"].concat().into()))
    })
}

/// Gives an empty list one item, which is the default of its type.
fn never_empty(binder: &mut Binder, list: &List) -> Result<Term> {
    let lone = format!("[{}]", binder.missing_item(list)?);
    binder.each_value(format!("or {lone}"), ColumnType::Text, &[&list.json], 0, move |[list, ..], row| {
        let has_items = JsonValue(list.text(row)).items().next().is_some();
        Ok(Cell::Text(if has_items { list.text(row).into() } else { lone.clone().into_bytes().into() }))
    })
}
