//! Arrow's lists, structures and maps as JSON text, in which a query takes them apart.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, GenericListArray, GenericListViewArray, OffsetSizeTrait};
use arrow_buffer::NullBuffer;
use arrow_schema::DataType;

use super::filler::Filler;
use super::leaves::value_type_of;
use crate::column::{
    BadValue, Cell, Column, ColumnType, Datum, JsonText, Reading, Request, ValueType, float_of, render,
};
use crate::simd::Backend;

#[derive(Clone, Copy)]
struct How {
    backend: Backend,
    /// Whether bytes, intervals and infinite times are kept too, as a copy needs.
    is_whole: bool,
}

/// An array whose plain values have been converted a column at a time.
struct Converted {
    nulls: Option<NullBuffer>,
    content: Content,
}

enum Content {
    Plain(Box<Column>),
    Bytes(Box<Column>),
    /// For each row, its part of the items.
    List(Vec<Range<usize>>, Box<Converted>),
    /// The items are structures of a key and a value.
    Map(Vec<Range<usize>>, Box<Converted>),
    Structure(Vec<(String, Converted)>),
    /// For each row, its entry in a dictionary.
    Coded(Vec<usize>, Box<Converted>),
    /// A type that no query can read.
    Unreadable,
}

/// Converts only the items that the ranges reach, since a slice of a list keeps them all.
fn items_in(mut ranges: Vec<Range<usize>>, items: &dyn Array, how: How) -> (Vec<Range<usize>>, Box<Converted>) {
    let start = ranges.iter().map(|range| range.start).min().unwrap_or(0);
    let end = ranges.iter().map(|range| range.end).max().unwrap_or(0);
    for range in &mut ranges {
        *range = range.start - start..range.end - start;
    }
    (ranges, Box::new(Converted::of(&items.slice(start, end - start), how)))
}

fn between<O: OffsetSizeTrait>(offsets: &[O]) -> Vec<Range<usize>> {
    offsets.array_windows().map(|[start, end]| start.as_usize()..end.as_usize()).collect()
}

fn list<O: OffsetSizeTrait>(array: &GenericListArray<O>) -> (Vec<Range<usize>>, &ArrayRef) {
    (between(array.value_offsets()), array.values())
}

fn list_view<O: OffsetSizeTrait>(array: &GenericListViewArray<O>) -> (Vec<Range<usize>>, &ArrayRef) {
    let range = |(start, size): (&O, &O)| start.as_usize()..start.as_usize() + size.as_usize();
    (array.value_offsets().iter().zip(array.value_sizes()).map(range).collect(), array.values())
}

/// Each row's range of items, and those items, if the array is of any kind of list.
fn as_list(array: &dyn Array) -> Option<(Vec<Range<usize>>, &ArrayRef)> {
    Some(match array.data_type() {
        DataType::List(_) => list(array.as_list::<i32>()),
        DataType::LargeList(_) => list(array.as_list::<i64>()),
        DataType::ListView(_) => list_view(array.as_list_view::<i32>()),
        DataType::LargeListView(_) => list_view(array.as_list_view::<i64>()),
        &DataType::FixedSizeList(_, size) => {
            let size = size as usize;
            ((0..array.len()).map(|row| row * size..(row + 1) * size).collect(), array.as_fixed_size_list().values())
        }
        _ => return None,
    })
}

fn plain(array: &dyn Array, how: How) -> Content {
    let (kind, reading) = match value_type_of(array.data_type()) {
        // Only text holds the widest decimals.
        Some(_) if how.is_whole && matches!(array.data_type(), DataType::Decimal256(..)) => {
            (ColumnType::Text, Reading::Compared)
        }
        Some(ValueType::Plain(kind)) if how.is_whole => (kind, Reading::Compared),
        Some(ValueType::Bytes) if how.is_whole => (ColumnType::Text, Reading::AnyBytes),
        Some(ValueType::Interval) if how.is_whole => (ColumnType::Text, Reading::Compared),
        Some(ValueType::Plain(kind)) => (kind, Reading::Exact),
        Some(ValueType::Bytes) => (ColumnType::Text, Reading::Exact),
        _ => return Content::Unreadable,
    };
    let mut column = Box::new(Column::new(kind));
    Filler::from_array(array, &Request::new(vec!["item".into()], kind, reading), &mut column, how.backend);
    if reading == Reading::AnyBytes { Content::Bytes(column) } else { Content::Plain(column) }
}

impl Converted {
    fn of(array: &dyn Array, how: How) -> Self {
        let content = if let Some((ranges, items)) = as_list(array) {
            let (ranges, items) = items_in(ranges, items, how);
            Content::List(ranges, items)
        } else if let Some(map) = array.as_map_opt() {
            let (ranges, entries) = items_in(between(map.value_offsets()), map.entries(), how);
            Content::Map(ranges, entries)
        } else if let Some(structure) = array.as_struct_opt() {
            let members = structure.fields().iter().zip(structure.columns());
            Content::Structure(members.map(|(field, own)| (field.name().clone(), Self::of(own, how))).collect())
        } else if let Some(coded) = array.as_any_dictionary_opt().filter(|coded| !coded.values().is_empty()) {
            Content::Coded(coded.normalized_keys(), Box::new(Self::of(coded.values(), how)))
        } else {
            plain(array, how)
        };
        Self { nulls: array.nulls().cloned(), content }
    }

    /// Gives `None` if a value does not fit its type, or if the text grows too long.
    fn write(&self, row: usize, json: &mut JsonText) -> Option<()> {
        if self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            return json.value(Datum::Null, ColumnType::Text);
        }
        match &self.content {
            Content::Plain(column) => return with_datum(column, row, |datum| json.value(datum, column.kind())),
            Content::Bytes(column) => return json.value(Datum::Bytes(column.text(row)), ColumnType::Text),
            Content::Coded(codes, entries) => return entries.write(codes[row], json),
            Content::Unreadable => return json.value(Datum::Null, ColumnType::Text),
            Content::List(ranges, items) => {
                json.open(b'[');
                ranges[row].clone().try_for_each(|item| items.write(item, json))?;
                json.close(b']');
            }
            Content::Map(ranges, entries) => {
                json.open(b'{');
                ranges[row].clone().try_for_each(|entry| entries.write_entry(entry, json))?;
                json.close(b'}');
            }
            Content::Structure(members) => {
                json.open(b'{');
                for (name, member) in members {
                    json.key(Datum::Text(name.as_bytes()))?;
                    member.write(row, json)?;
                }
                json.close(b'}');
            }
        }
        Some(())
    }

    fn write_entry(&self, row: usize, json: &mut JsonText) -> Option<()> {
        let Content::Structure(members) = &self.content else { return None };
        let [(_, keys), (_, values)] = &members[..] else { return None };
        match &keys.content {
            Content::Plain(keys) => with_datum(keys, row, |key| match key {
                Datum::Bytes(_) => json.key(Datum::Text(render(&keys.cell(row), keys.kind()).as_bytes())),
                key => json.key(key),
            })?,
            Content::Bytes(keys) => json.key(Datum::Bytes(keys.text(row)))?,
            _ => return None,
        }
        values.write(row, json)
    }
}

/// Gives `None` if the row has failed.
fn with_datum(column: &Column, row: usize, write: impl FnOnce(Datum) -> Option<()>) -> Option<()> {
    match (column.cell(row), column.kind()) {
        (Cell::Null, _) if column.failures.binary_search_by_key(&(row as u32), |&(own, _)| own).is_ok() => None,
        (Cell::Null, _) => write(Datum::Null),
        (Cell::Text(text), _) => write(Datum::Text(&text)),
        (Cell::Address(bits), _) => write(Datum::Bytes(&bits.to_be_bytes())),
        (Cell::Number(code), ColumnType::Double) => write(Datum::Double(float_of(code as i64))),
        (Cell::Number(code), ColumnType::Single) => write(Datum::Single(float_of(code as i64) as f32)),
        (Cell::Number(number), kind) => write(Datum::Number(number, kind)),
    }
}

/// Fills a column of text from an array of a nested type.
pub(super) fn fill_with_json(array: &dyn Array, request: &Request, column: &mut Column, backend: Backend) {
    let converted = Converted::of(array, How { backend, is_whole: request.reading == Reading::Whole });
    let mut json = JsonText::default();
    column.reset(array.len());
    for row in 0..array.len() {
        json.clear();
        match converted.write(row, &mut json).map(|()| json.datum()) {
            Some(Datum::Json(text)) if text.len() <= Column::MAX_TEXT => {
                column.write_text(row, |out| out.extend_from_slice(text))
            }
            Some(Datum::Null) => column.set_null(row),
            Some(_) => request.refuse(column, row, b"", BadValue::TextTooLong),
            None => column.fail(row, crate::error::Error::input(UNREADABLE)),
        }
    }
}

pub(super) fn fill_with_presence(array: &dyn Array, column: &mut Column) {
    column.reset(array.len());
    let nulls = array.logical_nulls();
    for row in 0..array.len() {
        if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            column.set_null(row);
        } else {
            column.write_text(row, |out| out.extend_from_slice(Reading::PRESENT));
        }
    }
}

const UNREADABLE: &str = "has an item that is out of range or is not UTF-8, or far too many; mend it, or filter it out";
