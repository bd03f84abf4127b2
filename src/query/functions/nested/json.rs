//! The JSON operators, and the functions of DuckDB, PostgreSQL and Spark.
//!
//! A function that only one engine has keeps that engine's meaning in every dialect.

use ColumnType::{Boolean, Integer, Text};
use sqlparser::ast::{self, BinaryOperator as Binary, DataType, Expr};

use super::document::{Document, bad_path, no_array, not_json, parse_strictly};
use super::paths::{PathStep, braced_path, dollar_path, name_or_index, pointer};
use super::spelling::{as_json, as_text};
use crate::column::{Cell, ColumnType};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::nested::{DUCKDB_JSON, JsonOperators, JsonRules, POSTGRES_JSON, POSTGRES_JSONB, SPARK_JSON};
use crate::query::eval::operation::Operation;
use crate::query::json::JsonValue;
use crate::query::syntax::nodes::{self, bare, name_of, string};
use crate::query::terms::{Binder, List, Term};

/// The functions whose value is JSON.
const EXTRACTING: [&str; 3] = ["json_extract", "json_extract_path", "jsonb_extract_path"];

pub(super) fn is_type(data_type: &DataType) -> bool {
    matches!(data_type, DataType::JSON | DataType::JSONB)
}

/// Whether an expression's type is JSON.
pub(super) fn is_value(expression: &Expr) -> bool {
    match bare(expression) {
        Expr::BinaryOp { op, .. } => matches!(op, Binary::Arrow | Binary::HashArrow),
        Expr::Cast { data_type, .. } => is_type(data_type),
        Expr::Function(call) => EXTRACTING.contains(&&name_of(call)[..]),
        _ => false,
    }
}

/// A rival without the operators cannot have run the query, and so leaves them the query's own meaning.
fn operators(binder: &Binder) -> JsonOperators {
    match binder.dialect().nested().json_operators {
        JsonOperators::None | JsonOperators::Unknown => binder.catalog.choices.dialect.nested().json_operators,
        own => own,
    }
}

fn has_postgres_json(binder: &Binder) -> bool {
    operators(binder) == JsonOperators::Postgres
}

fn not_in_dialect(binder: &Binder) -> Error {
    Error::query(format!(
        "{} is not supported in the dialect {}; see docs/functions.md for the JSON functions of each",
        quoted(&binder.source),
        binder.dialect()
    ))
}

/// The rules for a column that has no cast to say them.
fn usual_rules(binder: &Binder) -> Result<&'static JsonRules> {
    match operators(binder) {
        JsonOperators::DuckDb => Ok(&DUCKDB_JSON),
        JsonOperators::Postgres if binder.has_rarer_types() => Ok(&POSTGRES_JSON),
        JsonOperators::Postgres => Ok(&POSTGRES_JSONB),
        JsonOperators::None | JsonOperators::Unknown => Err(not_in_dialect(binder)),
    }
}

/// The place that an expression stands for. Unless a cast says otherwise, it has the `given` rules or the usual ones.
fn document(binder: &mut Binder, expression: &Expr, given: Option<&'static JsonRules>) -> Result<Document> {
    match bare(expression) {
        Expr::BinaryOp { left, op: op @ (Binary::Arrow | Binary::HashArrow), right } => {
            let steps = if *op == Binary::Arrow { key(binder, right)? } else { braced(binder, right)? };
            Ok(document(binder, left, given)?.then(steps))
        }
        Expr::Cast { expr, data_type: DataType::JSONB, .. } => {
            Ok(Document { rules: &POSTGRES_JSONB, ..document(binder, expr, Some(&POSTGRES_JSON))? })
        }
        Expr::Cast { expr, data_type: DataType::JSON, .. } if has_postgres_json(binder) => {
            document(binder, expr, Some(&POSTGRES_JSON))
        }
        Expr::Cast {
            kind: ast::CastKind::Cast | ast::CastKind::DoubleColon, expr, data_type: DataType::JSON, ..
        } => document(binder, expr, given),
        Expr::Function(call) if is_value(expression) => extracted(binder, &name_of(call), &nodes::arguments(call)?),
        _ => {
            let rules = given.map_or_else(|| usual_rules(binder), Ok)?;
            if matches!(bare(expression), Expr::Cast { data_type, .. } if is_type(data_type)) {
                return Err(Error::query(format!("{} is not supported; use CAST", quoted(&binder.source))));
            }
            Document::of(binder, expression, rules)
        }
    }
}

/// The right side of `->`.
fn key(binder: &mut Binder, key: &Expr) -> Result<Vec<PathStep>> {
    key_or_path(binder, key, !has_postgres_json(binder))
}

/// A name or an index. If it `may_be_path`, a name is read as DuckDB does.
fn key_or_path(binder: &mut Binder, key: &Expr, may_be_path: bool) -> Result<Vec<PathStep>> {
    if binder.bind(key, Text)?.kind == Integer {
        return Ok(vec![PathStep::Index(binder.constant_integer(key, "an index")?.into())]);
    }
    let key = binder.constant_text(key, "a key")?;
    match key.chars().next() {
        _ if !may_be_path => Ok(vec![PathStep::Name(key)]),
        None => Ok(Vec::new()),
        Some('$') => dollar_path(&key).ok_or_else(|| bad_path(binder, &key)),
        Some('/') => Ok(pointer(&key)),
        _ if key.contains(['"', '\\', '*']) => Err(bad_path(binder, &key)),
        _ => Ok(vec![PathStep::Name(key)]),
    }
}

/// The right side of `#>`.
fn braced(binder: &mut Binder, path: &Expr) -> Result<Vec<PathStep>> {
    if let Expr::Array(array) = bare(path) {
        return parts(binder, &Vec::from_iter(&array.elem));
    }
    let path = binder.constant_text(path, "a path")?;
    braced_path(&path).ok_or_else(|| bad_path(binder, &path))
}

fn parts(binder: &mut Binder, parts: &[&Expr]) -> Result<Vec<PathStep>> {
    parts.iter().map(|part| Ok(name_or_index(&binder.constant_text(part, "a path")?))).collect()
}

/// The place that a function's arguments name: a document, and then a path in its engine's way.
fn extracted(binder: &mut Binder, name: &str, arguments: &[&Expr]) -> Result<Document> {
    let is_postgres = name.contains("_path") && (has_postgres_json(binder) || arguments.len() > 2);
    match *arguments {
        [whole, ref path @ ..] if name.starts_with("jsonb_") => {
            Ok(document(binder, whole, Some(&POSTGRES_JSONB))?.then(parts(binder, path)?))
        }
        [whole, ref path @ ..] if is_postgres => {
            Ok(document(binder, whole, Some(&POSTGRES_JSON))?.then(parts(binder, path)?))
        }
        [whole] if has_postgres_json(binder) => document(binder, whole, Some(&POSTGRES_JSON)),
        [..] if operators(binder) == JsonOperators::Unknown => Err(not_in_dialect(binder)),
        [whole] => document(binder, whole, Some(&DUCKDB_JSON)),
        [whole, path] => Ok(document(binder, whole, Some(&DUCKDB_JSON))?.then(key_or_path(binder, path, true)?)),
        _ => Err(Error::query(format!("{} needs a document and one path", quoted(&binder.source)))),
    }
}

fn needs_text(binder: &Binder) -> Error {
    Error::query(format!("{} has a value of the type json; take its text with ->> or #>>", quoted(&binder.source)))
}

/// A value of the type JSON that is used as it is.
fn as_value(binder: &mut Binder, document: Document) -> Result<Term> {
    // PostgreSQL compares such values by their meaning, and not by their text.
    if document.rules.name != DUCKDB_JSON.name && binder.variation().is_none() {
        return Err(needs_text(binder));
    }
    document.json(binder)
}

pub(super) fn operator(binder: &mut Binder, left: &Expr, operator: &Binary, right: &Expr) -> Result<Option<Term>> {
    let steps = match operator {
        Binary::Arrow | Binary::LongArrow => key(binder, right)?,
        Binary::HashArrow | Binary::HashLongArrow => braced(binder, right)?,
        Binary::Question => return has_string(binder, left, right).map(Some),
        _ => return Ok(None),
    };
    let document = document(binder, left, None)?.then(steps);
    let gives_text = matches!(operator, Binary::LongArrow | Binary::HashLongArrow);
    if gives_text { document.text(binder).map(Some) } else { as_value(binder, document).map(Some) }
}

/// PostgreSQL's `?`: whether a text is the name of a member, an item, or the value itself.
fn has_string(binder: &mut Binder, whole: &Expr, wanted: &Expr) -> Result<Term> {
    let wanted = binder.constant_text(wanted, "a key")?;
    let name = format!("has {}'{wanted}", wanted.len());
    document(binder, whole, Some(&POSTGRES_JSONB))?.read(binder, &name, Boolean, move |value, _| {
        let Some(value) = value else { return Ok(Cell::Null) };
        let mut all = value.members().map(|(name, _)| name).chain(value.items()).chain([value]);
        Ok(Cell::Number(all.any(|own| own.string().is_some_and(|own| own == wanted.as_bytes())).into()))
    })
}

/// A cast to JSON or from it. `whole` is the cast of `inner` to `data_type`.
pub(super) fn cast(
    binder: &mut Binder,
    whole: &Expr,
    inner: &Expr,
    data_type: &DataType,
    hint: ColumnType,
) -> Result<Option<Term>> {
    if is_type(data_type) {
        return Err(needs_text(binder));
    }
    if matches!(data_type, DataType::Text | DataType::Varchar(None) | DataType::String(None)) {
        let document = document(binder, inner, None)?;
        // Such a cast leaves DuckDB's text as it is.
        if document.path.is_empty() && document.rules.name == DUCKDB_JSON.name {
            return Ok(Some(document.text));
        }
        return document.json(binder).map(Some);
    }
    if data_type.to_string().to_ascii_lowercase().contains("char") {
        return Ok(None);
    }
    // Any other cast is that of the value's text.
    let mut of_text = whole.clone();
    if let Expr::Cast { expr, .. } = &mut of_text {
        let right = Box::new(string("{}"));
        **expr = Expr::BinaryOp { left: Box::new(inner.clone()), op: Binary::HashLongArrow, right };
    }
    binder.bind(&of_text, hint).map(Some)
}

/// `IS NULL` of a JSON value, which JSON's own `null` is not.
pub(super) fn is_absent(binder: &mut Binder, expression: &Expr) -> Result<Option<Term>> {
    if !is_value(expression) {
        return Ok(None);
    }
    let found = document(binder, expression, None)?
        .read(binder, "found", Boolean, |value, _| Ok(if value.is_some() { Cell::Number(1) } else { Cell::Null }))?;
    binder.logic(Operation::IsNull, &[&found]).map(Some)
}

pub(super) fn call(binder: &mut Binder, name: &str, arguments: &[&Expr]) -> Result<Option<Term>> {
    let term = match (name, arguments) {
        (_, [_, _, ..]) if EXTRACTING.contains(&name) => {
            let document = extracted(binder, name, arguments)?;
            as_value(binder, document)?
        }
        ("json_extract_string" | "json_extract_path_text" | "jsonb_extract_path_text", [_, _, ..]) => {
            extracted(binder, name, arguments)?.text(binder)?
        }
        // An engine with a function of this name may well take the quotes off, which DuckDB keeps.
        ("json_value", _) if binder.dialect().nested().json_operators == JsonOperators::Unknown => {
            return Err(not_in_dialect(binder));
        }
        ("json_value", [_, _]) => {
            extracted(binder, name, arguments)?.read(binder, "plain", Text, |value, rules| match value {
                Some(value) if !value.is_null() && !value.is_container() => as_json(value, rules).map(Cell::Text),
                _ => Ok(Cell::Null),
            })?
        }
        ("json_exists", [_, _]) => extracted(binder, name, arguments)?.exists(binder)?,
        ("json_array_length", &[whole]) if binder.dialect().nested().json_operators == JsonOperators::None => {
            Document::of(binder, whole, &SPARK_JSON)?.read(binder, "array length", Integer, |value, _| {
                Ok(value.filter(|value| value.is_array()).map_or(Cell::Null, count_items))
            })?
        }
        ("json_array_length" | "jsonb_array_length", [_] | [_, _]) => {
            extracted(binder, name, arguments)?.read(binder, "length", Integer, |value, rules| match value {
                Some(value) if !value.is_array() && rules.name != DUCKDB_JSON.name => Err(no_array(value)),
                _ => Ok(value.map_or(Cell::Null, count_items)),
            })?
        }
        ("json_typeof" | "jsonb_typeof", [_]) => {
            extracted(binder, name, arguments)?.read(binder, "type", Text, |value, _| {
                Ok(value.map_or(Cell::Null, |value| Cell::Text(type_of(value).as_bytes().into())))
            })?
        }
        ("json_valid", _) if operators(binder) == JsonOperators::Unknown => return Err(not_in_dialect(binder)),
        ("json_valid", &[text]) => is_valid(binder, text)?,
        ("get_json_object", &[whole, path]) => spark_path(binder, whole, path)?,
        _ => return Ok(None),
    };
    Ok(Some(term))
}

/// The functions whose value is a list of the texts in an array.
pub(super) fn list(binder: &mut Binder, name: &str, arguments: &[&Expr]) -> Result<Option<List>> {
    let list = match (name, arguments) {
        ("json_array_elements_text" | "jsonb_array_elements_text", [_]) => {
            extracted(binder, name, arguments)?.texts(binder, true, "null")?
        }
        ("json_extract_string", &[whole, path]) => {
            let path = binder.constant_text(path, "a path")?;
            let Some(steps) = path.strip_suffix("[*]").and_then(dollar_path) else { return Ok(None) };
            document(binder, whole, Some(&DUCKDB_JSON))?.then(steps).texts(binder, false, "null")?
        }
        _ => return Ok(None),
    };
    Ok(Some(list))
}

fn count_items(value: JsonValue) -> Cell<'static> {
    Cell::Number(value.items().count() as i128)
}

fn type_of(value: JsonValue) -> &'static str {
    match value.0 {
        [b'{', ..] => "object",
        [b'[', ..] => "array",
        [b'"', ..] => "string",
        [b't' | b'f', ..] => "boolean",
        [b'n', ..] => "null",
        _ => "number",
    }
}

/// DuckDB also takes NaN, the infinities and a comma before a closing bracket, so a text that may have those is refused.
fn is_valid(binder: &mut Binder, text: &Expr) -> Result<Term> {
    let Document { text, .. } = Document::of(binder, text, &DUCKDB_JSON)?;
    binder.each_value("json valid", Boolean, &[&text], 1, |[text, ..], row| {
        let text = text.text(row);
        if parse_strictly(text).is_some() {
            return Ok(Cell::Number(1));
        }
        let mut squeezed = String::from_utf8_lossy(text).to_ascii_lowercase();
        squeezed.retain(|character| !character.is_ascii_whitespace());
        let plain = squeezed.replace("infinity", "0").replace("inf", "0").replace("nan", "0");
        let plain = plain.replace(",]", "]").replace(",}", "}");
        if plain != squeezed && parse_strictly(plain.as_bytes()).is_some() {
            Err(not_json(text))
        } else {
            Ok(Cell::Number(0))
        }
    })
}

/// `get_json_object`. JSON's `null` is NULL only as a member.
fn spark_path(binder: &mut Binder, whole: &Expr, path: &Expr) -> Result<Term> {
    let path = binder.constant_text(path, "a path")?;
    let is_sparks = |steps: &Vec<PathStep>| !steps.iter().any(|step| matches!(step, PathStep::Index(..0)));
    let steps = dollar_path(&path).filter(|steps| is_sparks(steps) && !path.contains('"'));
    let steps = steps.ok_or_else(|| bad_path(binder, &path))?;
    let ends_in_member = matches!(steps.last(), Some(PathStep::Name(_)));
    Document::of(binder, whole, &SPARK_JSON)?.then(steps).read(
        binder,
        "object",
        Text,
        move |value, rules| match value {
            Some(value) if !(value.is_null() && ends_in_member) => as_text(value, rules).map(Cell::Text),
            _ => Ok(Cell::Null),
        },
    )
}
