//! Holds the burst decoder against the careful one, for the tests and the fuzzer.

use super::careful::Link;
use super::frames::{Frame, FrameDecoder};
use super::staging::Staging;
use crate::column::{Batch, Key, Offer, Reading, Request, Tally};
use crate::simd::Backend;

pub(crate) fn requests(mut is_chosen: impl FnMut(usize) -> bool) -> Vec<Request> {
    let chosen = super::parts::all_fields().into_iter().enumerate().filter(|(index, _)| is_chosen(*index));
    Vec::from_iter(chosen.map(|(_, field)| match field.offer {
        Offer::Fixed(kind) => Request::new(vec![field.name], kind, Reading::Exact),
        _ => unreachable!(),
    }))
}

pub(crate) fn cells(batch: &Batch) -> Vec<Key> {
    (0..batch.len).map(|row| batch.columns.iter().map(|column| column.cell(row).into_owned()).collect()).collect()
}

/// The rows of the frames, on which every back end must agree. Each frame comes with its length on the wire, and they
/// are a second apart.
pub(crate) fn agreed_rows(link: Link, frames: &[(Vec<u8>, u32)], requests: &[Request]) -> Vec<Key> {
    let timed = || {
        (1..)
            .zip(frames)
            .map(|(second, (frame, on_wire))| Frame::new(frame, second * 1_000_000_000).wire_length(*on_wire))
    };
    let mut staging = Staging::new(requests, Backend::Scalar).unwrap();
    let mut batch = Batch::new(requests.iter().map(|request| request.kind));
    for frame in timed() {
        staging.take_carefully(link, frame.bytes, frame.wire_length, Some(frame.nanos.into()), frame.interface);
        staging.flush(&mut batch, |nanos| nanos);
    }
    staging.finish(&mut batch, None);
    let expected = cells(&batch);
    for backend in Backend::available() {
        let mut decoder = FrameDecoder::new(requests, backend).unwrap();
        let mut found = Vec::new();
        let mut keep = |batch: &Batch, _: &Tally| {
            found.extend(cells(batch));
            Ok(())
        };
        decoder.push(timed().map(|frame| (link, frame)), &mut keep).unwrap();
        decoder.hand_on(&mut keep).unwrap();
        assert_eq!(found.len(), expected.len(), "{link:?} on {backend:?}");
        found
            .iter()
            .zip(&expected)
            .for_each(|(found, expected)| assert_eq!(found, expected, "{link:?} on {backend:?}"));
    }
    expected
}
