//! What the least and greatest values of a Parquet row group tell without reading it.

use arrow_schema::DataType;
use parquet::file::metadata::RowGroupMetaData;
use parquet::file::statistics::{Statistics, ValueStatistics};

use super::filler::Filler;
use super::leaves::{Leaf, natural, value_type};
use crate::column::{Column, Reading, Request};
use crate::simd::Backend;

/// The least and the greatest value.
fn ends<T: Copy>(statistics: &ValueStatistics<T>) -> Option<[T; 2]> {
    Some([*statistics.min_opt()?, *statistics.max_opt()?])
}

/// Whether a group's statistics prove that no row is in the request's range.
pub(super) fn is_excluded(group: &RowGroupMetaData, leaf: &Leaf, request: &Request) -> bool {
    let Some(range) = &request.range else { return false };
    let data_type = value_type(leaf.field.data_type());
    // Writers have ordered unsigned numbers in two ways, and only a column of the same type is sure to keep its order.
    let is_certain = !data_type.is_unsigned_integer()
        && request.reading == Reading::Exact
        && natural(data_type).is_some_and(|(own, _)| own.stored_like(request.kind));
    if !is_certain {
        return false;
    }
    let stored_ends = match group.columns().get(leaf.stored).and_then(|column| column.statistics()) {
        Some(Statistics::Int32(own)) if *data_type != DataType::Date64 => ends(own).map(|ends| ends.map(i64::from)),
        Some(Statistics::Int64(own)) => ends(own),
        _ => None,
    };
    let Some([least, most]) = stored_ends else { return false };

    let mut column = Column::new(request.kind);
    column.reset(2);
    Filler { data_type, nulls: None, request, column: &mut column, backend: Backend::Scalar }.numbers(&[least, most]);
    column.failures.is_empty()
        && least <= most
        && (column.number(1) < *range.start() || column.number(0) > *range.end())
}

fn ends_as_floats(statistics: &Statistics, is_unsigned: bool) -> Option<[f64; 2]> {
    Some(match statistics {
        Statistics::Int32(own) if is_unsigned => ends(own)?.map(|end| f64::from(end as u32)),
        Statistics::Int64(own) if is_unsigned => ends(own)?.map(|end| end as u64 as f64),
        Statistics::Int32(own) => ends(own)?.map(f64::from),
        Statistics::Int64(own) => ends(own)?.map(|end| end as f64),
        Statistics::Float(own) => ends(own)?.map(f64::from),
        Statistics::Double(own) => ends(own)?,
        _ => return None,
    })
}

/// The largest magnitude in the statistics of a column of numbers, if there are any.
pub(super) fn reach(groups: &[RowGroupMetaData], leaf: &Leaf) -> Option<f64> {
    let data_type = value_type(leaf.field.data_type());
    let scale = if data_type.is_floating() { 0 } else { natural(data_type).and_then(|(kind, _)| kind.scale())? };
    let statistics = groups.iter().filter_map(|group| group.columns().get(leaf.stored)?.statistics());
    let all = statistics.filter_map(|own| ends_as_floats(own, data_type.is_unsigned_integer())).flatten();
    let most = all.map(f64::abs).filter(|end| end.is_finite()).reduce(f64::max)?;
    Some(most / 10_f64.powi(scale.into()))
}
