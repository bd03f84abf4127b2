//! Decoded packets on their way into a batch.
//!
//! Only the requested columns are copied out.

use std::sync::{Arc, LazyLock};

use super::burst::Burst;
use super::careful::{Link, Packet, UDP, innermost};
use super::decoding::Decoding;
use super::further::{self, DecodingFurther, Further, is_mac};
use super::lanes::Needs;
use super::parts::*;
use super::planes::{Planes, ROOM, ROWS};
use super::shape::{Shape, ShapeChoice};
use super::window::Window;
use crate::column::{Batch, Cell, Column, ColumnType, IPV4_MAPPED, LOW, MARK, NULL, Request};
use crate::error::{Error, Result, quoted};
use crate::simd::Backend;

/// tcpdump's largest snap length; some writers put a smaller one in the header than they keep to.
pub(crate) const USUAL_SNAP_LENGTH: u32 = 262_144;

/// NULL, and then each of [`TUNNELS`].
static TUNNEL_NAMES: LazyLock<Arc<Column>> = LazyLock::new(|| {
    let mut names = Batch::new([ColumnType::Text]);
    names.push([&Cell::Null]);
    for name in TUNNELS.iter() {
        names.push([&Cell::Text(name.as_bytes().into())]);
    }
    Arc::new(names.columns.remove(0))
});

/// An instant that is absent, or does not fit 64 bits.
#[derive(Clone, Copy)]
struct OddTime {
    row: usize,
    nanos: Option<i128>,
}

#[derive(Clone)]
pub(crate) struct Staging {
    planes: Planes,
    /// What the kernels have learnt of the traffic: where its windows lie, and its shape.
    usual: [[u32; Window::COUNT]; 2],
    shapes: ShapeChoice,
    pub rows: usize,
    /// Frames that had no IP header.
    pub skipped: u64,
    /// The first plane of each request.
    wanted: Vec<usize>,
    /// Every plane that the requests have.
    used: Vec<usize>,
    /// What is needed of the outer packet, and of the one in a tunnel.
    needs: [Needs; 2],
    has_tunnels: bool,
    odd_times: Vec<OddTime>,
    /// The batch's column `tunnel`, as positions in [`TUNNEL_NAMES`].
    tunnels: Vec<u32>,
    /// The rows' datagrams, one after another, if [`UDP_PAYLOAD`] is requested.
    payloads: Option<Vec<u8>>,
    further: Option<Further>,
    /// Whether either of those two is requested, so that other bursts pass both with one test.
    has_rare_columns: bool,
    pub backend: Backend,
}

fn is_address(plane: usize) -> bool {
    plane < TUNNEL && matches!(plane % INNER, SOURCE | DESTINATION)
}

/// How many planes a column has, by its first.
fn planes_of(first: usize) -> usize {
    match first {
        _ if is_address(first) => 4,
        _ if is_mac(first) => 2,
        _ => 1,
    }
}

/// The lanes whose bits are set, from the highest down.
fn lanes_of(mut bits: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = bits.checked_ilog2()?;
        bits ^= 1 << lane;
        Some(lane as usize)
    })
}

impl Staging {
    pub fn new(requests: &[Request], backend: Backend) -> Result<Box<Self>> {
        let plane = |request: &Request| match find_column(request.name()) {
            Some((plane, kind)) if kind.stored_like(request.kind) => Ok(plane),
            _ if request.name() == UDP_PAYLOAD => Ok(PAYLOAD),
            _ => Err(Error::input(format!(
                "a capture has no {} column {}; give captures and tables to separate runs",
                request.kind,
                quoted(request.name())
            ))),
        };
        let wanted: Vec<_> = requests.iter().map(plane).collect::<Result<_>>()?;
        let has_tunnels = wanted.iter().any(|plane| (INNER..FURTHER).contains(plane));
        let needs = [0, INNER].map(|base| {
            let has = |planes: &[usize]| planes.iter().any(|plane| wanted.contains(&(base + plane)));
            Needs {
                ports: has_tunnels || has(&[SOURCE_PORT, DESTINATION_PORT, TCP_FLAGS]),
                flags: has(&[TCP_FLAGS]),
                addresses: has(&[SOURCE, DESTINATION]),
                details: has(&[PROTOCOL, VERSION, VLAN]),
            }
        });
        let has_payloads = wanted.contains(&PAYLOAD);
        let is_used = |&plane: &usize| {
            let covers = |&first: &usize| (first..first + planes_of(first)).contains(&plane);
            ((has_tunnels || has_payloads) && (TUNNEL..FURTHER).contains(&plane)) || wanted.iter().any(covers)
        };

        let further = Further::of(&wanted);

        LazyLock::force(&TUNNEL_NAMES);
        Ok(Box::new(Self {
            planes: Planes { limbs: [[0; ROOM]; PLANES], times: [0; ROOM], has_six: [false; 2] },
            usual: Default::default(),
            shapes: ShapeChoice::default(),
            rows: 0,
            skipped: 0,
            used: (0..PLANES).filter(is_used).collect(),
            payloads: if has_payloads { Some(Vec::new()) } else { None },
            has_rare_columns: has_payloads || further.is_some(),
            further,
            wanted,
            needs,
            has_tunnels,
            odd_times: Vec::new(),
            tunnels: Vec::with_capacity(if has_tunnels { 16 * ROWS } else { 0 }),
            backend,
        }))
    }

    /// Decodes a burst and empties it. There are fewer than [`ROWS`] rows so far.
    #[inline]
    pub fn take(&mut self, burst: &mut Burst) {
        let first = self.rows;
        let len = burst.len;
        // Lanes past the end must not pass for packets.
        if len < Burst::ROOM {
            burst.captured[len..].fill(0);
        }
        let frames = ((1_u64 << len) - 1) as u32;
        let odd = if self.has_rare_columns { self.decode_rare(burst, frames) } else { self.decode(burst, frames) };

        self.planes.times[first..][..Burst::ROOM].copy_from_slice(&burst.times);
        self.rows += len;
        if odd != 0 || burst.stripped.is_some() {
            self.finish_burst(burst, first, odd);
        }
        burst.len = 0;
        burst.stride = 0;
    }

    /// Decodes what the lanes can of a burst, and gives the bits of `frames` for the others.
    #[inline(always)]
    fn decode(&mut self, burst: &Burst, frames: u32) -> u32 {
        let mut shape = if burst.link == Link::Ethernet { self.shapes.next() } else { Shape::Any };
        loop {
            let Self { needs, planes, usual, rows, backend, .. } = self;
            let decoding = Decoding { burst, needs: *needs, planes, usual, row: *rows };
            let odd = if self.has_tunnels {
                decoding.run::<true>(*backend, shape)
            } else {
                decoding.run::<false>(*backend, shape)
            };
            shape = match odd.map(|odd| odd & frames) {
                None if shape == Shape::Any => return frames,
                None => Shape::Any,
                Some(odd) if shape == Shape::Any || ShapeChoice::suits(odd, burst.len) => return odd,
                Some(_) => self.shapes.widen(),
            };
        }
    }

    /// As [`decode`](Self::decode), where payloads or further columns are requested.
    #[inline(never)]
    fn decode_rare(&mut self, burst: &Burst, frames: u32) -> u32 {
        // Only the careful decoder copies payloads.
        let mut odd = if self.payloads.is_some() { frames } else { self.decode(burst, frames) };
        if let Some(further) = &mut self.further {
            odd |=
                self.backend.with_words(DecodingFurther { burst, further, planes: &mut self.planes, row: self.rows });
        }
        odd & frames
    }

    /// Whether the source must say on which interface each frame was seen.
    #[inline]
    pub fn wants_interface(&self) -> bool {
        self.further.as_ref().is_some_and(|further| further.has_interface)
    }

    /// Decodes the odd frames carefully, puts stripped tags back, and takes out the rows that have no packet.
    #[inline(never)]
    fn finish_burst(&mut self, burst: &mut Burst, first: usize, odd: u32) {
        let mut holes = 0;
        for lane in lanes_of(odd) {
            let frame = &burst.places.get(lane)[..burst.captured[lane] as usize];
            let has_packet = self.set_parsed(first + lane, burst.link, frame, burst.on_wire[lane]);
            holes |= u32::from(!has_packet) << lane;
        }
        if let Some(tags) = burst.stripped.take() {
            let limbs = &mut self.planes.limbs;
            for (row, tag) in (first..self.rows).zip(tags) {
                if tag != 0 {
                    limbs[VLAN][row] = tag - 1;
                    limbs[FRAME_LENGTH][row] = limbs[FRAME_LENGTH][row].saturating_add(4);
                }
            }
        }
        for hole in lanes_of(holes).map(|lane| first + lane) {
            for &plane in &self.used {
                self.planes.limbs[plane].copy_within(hole + 1..self.rows, hole);
                self.planes.limbs[plane][self.rows - 1] = 0;
            }
            self.planes.times.copy_within(hole + 1..self.rows, hole);
            self.rows -= 1;
            self.skipped += 1;
        }
    }

    /// Decodes one frame by the careful decoder alone, with any time. There are fewer than [`ROWS`] rows so far.
    pub fn take_carefully(&mut self, link: Link, frame: &[u8], on_wire: u32, nanos: Option<i128>, interface: u32) {
        self.planes.limbs[INTERFACE][self.rows] = interface;
        let has_packet = self.set_parsed(self.rows, link, frame, on_wire);
        match nanos.map(u64::try_from) {
            Some(Ok(nanos)) => self.planes.times[self.rows] = nanos,
            _ if has_packet => self.odd_times.push(OddTime { row: self.rows, nanos }),
            _ => {}
        }
        if has_packet {
            self.rows += 1;
        } else {
            self.skipped += 1;
        }
    }

    /// Fills a row by the careful decoder. It returns false if the frame has no IP header.
    fn set_parsed(&mut self, row: usize, link: Link, frame: &[u8], on_wire: u32) -> bool {
        let Some(packet) = link.parse(frame, on_wire) else { return false };
        self.set_packet(row, 0, &packet);
        self.planes.limbs[FRAME_LENGTH][row] = on_wire;
        if let Some(payloads) = &mut self.payloads {
            let behind_udp = packet.payload_start as usize + 8..frame.len().min(packet.payload_end as usize);
            let datagram = if packet.protocol == UDP { frame.get(behind_udp).unwrap_or_default() } else { &[] };
            self.planes.limbs[TUNNEL_ID][row] = payloads.len() as u32;
            self.planes.limbs[HAS_TUNNEL_ID][row] = datagram.len() as u32;
            payloads.extend_from_slice(datagram);
        }
        if self.has_tunnels {
            self.set_tunnel(row, frame, packet);
        }
        if self.further.is_some() {
            further::set_carefully(&mut self.planes, row, link, frame, &packet);
        }
        true
    }

    fn set_tunnel(&mut self, row: usize, frame: &[u8], outer: Packet) {
        let inner = innermost(frame, outer);
        // These addresses are stored as zeros.
        let nothing = Packet { source: IPV4_MAPPED, destination: IPV4_MAPPED, ..Packet::default() };
        self.set_packet(row, INNER, &inner.map_or(nothing, |inner| inner.packet));

        let kind = inner.and_then(|inner| TUNNELS.iter().position(|&name| name == inner.kind));
        let id = inner.and_then(|inner| inner.id);
        self.planes.limbs[TUNNEL][row] = kind.map_or(0, |kind| kind as u32 + 1);
        self.planes.limbs[TUNNEL_ID][row] = id.unwrap_or(0);
        self.planes.limbs[HAS_TUNNEL_ID][row] = id.is_some().into();
    }

    fn set_packet(&mut self, row: usize, base: usize, packet: &Packet) {
        self.planes.has_six[base / INNER] |= packet.version == 6;
        let limbs = &mut self.planes.limbs[base..];
        for (side, address) in [(SOURCE, packet.source), (DESTINATION, packet.destination)] {
            for limb in 0..4 {
                limbs[side + limb][row] = ((address ^ IPV4_MAPPED) >> (32 * limb)) as u32;
            }
        }
        limbs[PROTOCOL][row] = packet.protocol.into();
        limbs[SOURCE_PORT][row] = packet.source_port.into();
        limbs[DESTINATION_PORT][row] = packet.destination_port.into();
        limbs[TCP_FLAGS][row] = packet.tcp_flags.into();
        limbs[IP_LENGTH][row] = packet.length;
        limbs[VERSION][row] = packet.version.into();
        limbs[VLAN][row] = packet.vlan.into();
    }

    /// Moves the rows to the end of the batch, and gives their earliest and latest time. `nanos` converts the bursts'
    /// times, and keeps their order.
    #[inline(always)]
    pub fn flush(&mut self, batch: &mut Batch, nanos: impl Fn(u64) -> u64) -> Option<(i128, i128)> {
        let is_wanted = self.wanted.contains(&TIME);
        let times = &mut self.planes.times[..self.rows];
        let span = self.backend.vectorised(
            #[inline(always)]
            move || {
                let (&first, &last) = times.first().zip(times.last())?;
                // Times mostly rise, and below 2^63 the sign of each step shows it.
                let mut signs = 0;
                for (earlier, later) in times.iter().zip(&times[1..]) {
                    signs |= later.wrapping_sub(*earlier) | earlier | later;
                }
                let (first, last) =
                    if signs >> 63 == 0 { (first, last) } else { (*times.iter().min()?, *times.iter().max()?) };
                if is_wanted {
                    for time in times {
                        *time = nanos(*time);
                    }
                }
                Some((nanos(first).into(), nanos(last).into()))
            },
        );
        let span = if self.odd_times.is_empty() { span } else { self.span_with_odd_times() };
        self.move_to(batch);
        span
    }

    #[cold]
    fn span_with_odd_times(&self) -> Option<(i128, i128)> {
        let time = |row: usize| match self.odd_times.iter().find(|odd| odd.row == row) {
            Some(odd) => odd.nanos,
            None => Some(self.planes.times[row].into()),
        };
        let times = (0..self.rows).filter_map(time);
        Some((times.clone().min()?, times.max()?))
    }

    fn move_to(&mut self, batch: &mut Batch) {
        let staging = &*self;
        let filled = &mut *batch;
        self.backend.vectorised(
            #[inline(always)]
            move || staging.copy_out(filled),
        );
        if self.wanted.contains(&TUNNEL) {
            self.tunnels.truncate(batch.len);
            self.tunnels.extend_from_slice(&self.planes.limbs[TUNNEL][..self.rows]);
        }
        batch.len += self.rows;
        self.clear();
    }

    #[inline(always)]
    fn copy_out(&self, batch: &mut Batch) {
        let start = batch.len;
        let rows = self.rows;
        let Planes { limbs, times, has_six, .. } = &self.planes;
        for (column, &plane) in batch.columns.iter_mut().zip(&self.wanted).filter(|(_, plane)| **plane != TUNNEL) {
            if plane == PAYLOAD
                && let Some(payloads) = &self.payloads
            {
                column.resize(start + rows);
                let datagram =
                    |row: usize| &payloads[limbs[TUNNEL_ID][row] as usize..][..limbs[HAS_TUNNEL_ID][row] as usize];
                for row in 0..rows {
                    column.write_text(start + row, |text| text.extend_from_slice(datagram(row)));
                }
                continue;
            }
            if plane == TIME {
                column.extend_narrow(times[..rows].iter().map(|&nanos| nanos as u32));
                for (limb, nanos) in column.plane_mut(LOW + 1)[start..].iter_mut().zip(times) {
                    *limb = (nanos >> 32) as u32;
                }
                for &OddTime { row, nanos } in &self.odd_times {
                    column.clear_row(start + row);
                    column.set(start + row, &nanos.map_or(Cell::Null, Cell::Number));
                }
                continue;
            }
            if plane >= FURTHER {
                further::copy_column(&self.planes, plane, rows, column);
                continue;
            }
            let count = if is_address(plane) && has_six[plane / INNER] { 4 } else { 1 };
            column.append_limbs(limbs[plane..][..count].iter().map(|limbs| &limbs[..rows]));
            // The columns of a tunnel are NULL in a row that has none.
            let present = &limbs[if plane == TUNNEL_ID { HAS_TUNNEL_ID } else { TUNNEL }][..rows];
            if plane >= INNER && present.iter().fold(false, |any, &is_present| any | (is_present == 0)) {
                for (mark, &is_present) in column.plane_mut(MARK)[start..].iter_mut().zip(present) {
                    *mark = NULL * u32::from(is_present == 0);
                }
            }
        }
    }

    /// Completes a batch, once all its rows are flushed. Their span of time saves the time column's readers a pass over
    /// it.
    pub fn finish(&self, batch: &mut Batch, span: Option<(i128, i128)>) {
        for (column, &plane) in batch.columns.iter_mut().zip(&self.wanted) {
            match plane {
                TIME => column.bounds = if column.plane(MARK).is_empty() { span } else { None },
                TUNNEL => column.gather(&TUNNEL_NAMES, &self.tunnels[..batch.len]),
                _ => {}
            }
        }
    }

    pub fn clear(&mut self) {
        for (base, has_six) in [0, INNER].into_iter().zip(&mut self.planes.has_six) {
            if *has_six {
                for plane in [SOURCE + 1, SOURCE + 2, SOURCE + 3, DESTINATION + 1, DESTINATION + 2, DESTINATION + 3] {
                    self.planes.limbs[base + plane].fill(0);
                }
                *has_six = false;
            }
        }
        self.odd_times.clear();
        if let Some(payloads) = &mut self.payloads {
            payloads.clear();
        }
        self.rows = 0;
    }
}
