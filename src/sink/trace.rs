//! Seeded synthetic traffic.

use std::str::FromStr;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::capture_file::CaptureFormat;
use super::output::Output;
use super::wrapping::{ETHERNET_BYTES, LinkLayer, TCP, UDP, Wrapping, ipv4_header};
use crate::builder::Progress;
use crate::column::{NANOS_PER_SECOND, nanos_of};
use crate::error::{Error, Result, quoted};
use crate::field::mix;

const IMIX: [u16; 12] = [64, 64, 64, 64, 64, 64, 64, 594, 594, 594, 594, 1518];
/// The ports that flows go to, some more often than others.
const SERVICES: [u16; 8] = [443, 443, 443, 80, 53, 123, 22, 8080];
const CHECKSUM_BYTES: usize = 4;

/// A number from 0 to 1, made of the highest 24 bits.
fn fraction(bits: u64) -> f64 {
    (bits >> 40) as f64 / f64::from(1 << 24)
}

/// The lengths of a trace's frames, on the wire with their checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Frames {
    /// All of one length, from 64 to 9018 bytes. IPv6 needs 66.
    Fixed(u16),
    /// 64, 594 and 1518 bytes, seven to four to one.
    Imix,
}

impl FromStr for Frames {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.parse() {
            Ok(length @ 64..=9018) => Ok(Self::Fixed(length)),
            _ if text.eq_ignore_ascii_case("imix") => Ok(Self::Imix),
            _ => Err(Error::usage(format!("unknown frame size {}; give 64 to 9018, or imix", quoted(text)))),
        }
    }
}

impl std::fmt::Display for Frames {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Fixed(length) => length.fmt(f),
            Self::Imix => f.pad("imix"),
        }
    }
}

/// A synthetic capture of TCP and UDP flows whose sizes follow Zipf's law. One seed gives one trace.
#[derive(Clone)]
pub struct Trace {
    packets: u64,
    flows: u64,
    skew: f64,
    frames: Frames,
    ipv6: f64,
    seed: u64,
    start: SystemTime,
    duration: Duration,
    snap_length: u16,
    wrappings: Vec<(Wrapping, f64)>,
    link: LinkLayer,
    is_pcapng: bool,
    progress: Option<Progress>,
}

impl Trace {
    /// So many 64-byte IPv4 frames in 100,000 flows, over the first hour of 2026.
    pub fn new(packets: u64) -> Self {
        Self {
            packets,
            flows: 100_000,
            skew: 1.0,
            frames: Frames::Fixed(64),
            ipv6: 0.0,
            seed: 1,
            start: UNIX_EPOCH + Duration::from_secs(1_767_225_600),
            duration: Duration::from_secs(3600),
            snap_length: u16::MAX,
            wrappings: Vec::new(),
            link: LinkLayer::Ethernet,
            is_pcapng: false,
            progress: None,
        }
    }

    setters! {
        /// How many flows there are to draw from.
        flows(count: u64) => flows = count;
        /// Zipf's exponent; 0 makes all flows equally likely.
        skew(exponent: f64) => skew = exponent;
        /// The frames' lengths.
        frames(frames: Frames) => frames = frames;
        /// The share of flows that are IPv6, from 0 to 1.
        ipv6(share: f64) => ipv6 = share;
        /// What comes before each packet.
        link(link: LinkLayer) => link = link;
        /// Writes pcapng in place of pcap.
        pcapng(wanted: bool) => is_pcapng = wanted;
        /// Chooses the flows and their order.
        seed(seed: u64) => seed = seed;
        /// The time of the first packet.
        start(instant: SystemTime) => start = instant;
        /// The time over which the packets are evenly spread.
        duration(length: Duration) => duration = length;
        /// Keeps only so many bytes of each frame.
        snap_length(bytes: u16) => snap_length = bytes;
        /// Is told the packets written so far, and their number in all.
        progress(report: impl Fn(u64, Option<u64>) + Send + Sync + 'static) => progress = Some(Arc::new(report));
    }

    /// Wraps a share of the flows, from 0 to 1, which makes their frames longer. It may be given for several wrappings.
    pub fn wrap(mut self, wrapping: Wrapping, share: f64) -> Self {
        self.wrappings.push((wrapping, share));
        self
    }

    /// Builds a flow's frame of `length` bytes, without the Ethernet checksum, as captures have it.
    fn frame(&self, flow: u64, length: usize, frame: &mut Vec<u8>) {
        // All that is fixed for a flow is drawn from the bits of these two hashes.
        let hosts = mix(mix(self.seed) ^ flow);
        let details = mix(hosts);
        let is_ipv6 = fraction(details) < self.ipv6;
        let is_tcp = details >> 20 & 3 != 0 && (!is_ipv6 || self.frames != Frames::Fixed(64));
        let protocol = if is_tcp { TCP } else { UDP };
        let ip_bytes = if is_ipv6 { 40 } else { 20 };
        let transport_bytes = if is_tcp { 20 } else { 8 };
        let length = length.max(ETHERNET_BYTES + ip_bytes + transport_bytes);
        let payload = (length - ETHERNET_BYTES - ip_bytes) as u16;

        frame.clear();
        frame.extend([2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1]);
        if is_ipv6 {
            frame.extend([0x86, 0xdd, 0x60, 0, 0, 0]);
            frame.extend(payload.to_be_bytes());
            frame.extend([protocol, 64]);
            for host in [hosts >> 40, hosts & 0xf_ffff] {
                frame.extend((0x2001_0db8 << 96 | u128::from(host) << 64 | u128::from(mix(host))).to_be_bytes());
            }
        } else {
            let source = 10 << 24 | (hosts >> 40) as u32;
            let destination = 0xac1 << 20 | hosts as u32 & 0xf_ffff;
            frame.extend([0x08, 0x00]);
            frame.extend(ipv4_header(length - ETHERNET_BYTES, protocol, [source, destination]));
        }

        frame.extend((details as u16 | 0x8000).to_be_bytes());
        frame.extend(SERVICES[(details >> 16) as usize % 8].to_be_bytes());
        if is_tcp {
            frame.extend([0, 0, 0, 1, 0, 0, 0, 1, 0x50, 0x10, 0xff, 0xff]);
        } else {
            frame.extend(payload.to_be_bytes());
        }
        frame.resize(length, 0);

        if let Some(wrapping) = self.wrapping_for(fraction(mix(details))) {
            wrapping.apply(frame, hosts as u32);
        }
        self.link.apply(frame);
    }

    /// The shares lie side by side between 0 and 1, and `lot` falls into one of them or past them all.
    fn wrapping_for(&self, mut lot: f64) -> Option<Wrapping> {
        for &(wrapping, share) in &self.wrappings {
            lot -= share;
            if lot < 0.0 {
                return Some(wrapping);
            }
        }
        None
    }

    fn check_options(&self) -> Result<()> {
        let has_bad_frames = matches!(self.frames, Frames::Fixed(..64 | 9019..));
        if !(0.0..=1.0).contains(&self.ipv6) || has_bad_frames || self.snap_length == 0 {
            return Err(Error::usage(
                "a trace needs an IPv6 share from 0 to 1, frames of 64 to 9018 bytes, and a snap length above 0",
            ));
        }
        let shares = || self.wrappings.iter().map(|&(_, share)| share);
        let has_bad_shares = !shares().all(|share| share >= 0.0) || shares().sum::<f64>() > 1.000_001;
        let needs_link = self.wrappings.iter().any(|(wrapping, _)| wrapping.needs_link());
        if has_bad_shares || (needs_link && self.link == LinkLayer::Raw) {
            return Err(Error::usage(
                "the shares of wrapped flows must add up to 1 at most, and raw IP has no tags or labels",
            ));
        }
        Ok(())
    }

    /// Writes it, with nanosecond times.
    pub fn write<'a>(&self, output: impl Into<Output<'a>>) -> Result<()> {
        let Ok(ranks) = Zipf::new(self.flows as f64, self.skew) else {
            return Err(Error::usage("a trace needs at least one flow, and a skew of 0 or more"));
        };
        self.check_options()?;
        let start = nanos_of(self.start);
        let duration = self.duration.as_nanos() as i128;
        if start < 0 || (start + duration) / NANOS_PER_SECOND > u32::MAX.into() {
            return Err(Error::usage("pcap holds times from 1970 to 2106; choose a start and a duration within them"));
        }

        let mut sink = output.into().open()?;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let format = CaptureFormat { is_pcapng: self.is_pcapng, link: self.link, snap_length: self.snap_length };
        let mut frame = Vec::new();
        let mut pending = Vec::new();
        format.write_header(&mut pending);
        for index in 0..self.packets {
            let on_wire = match self.frames {
                Frames::Fixed(length) => length,
                Frames::Imix => IMIX[random.random_range(0..12_u32) as usize],
            };
            let flow = random.sample(ranks) as u64;
            self.frame(flow, usize::from(on_wire) - CHECKSUM_BYTES, &mut frame);
            let nanos = start + duration * i128::from(index) / i128::from(self.packets);
            format.write_record(&mut pending, nanos as u64, &frame);

            if pending.len() >= 1 << 20 {
                sink.put(&pending)?;
                pending.clear();
                if let Some(report) = &self.progress {
                    report(index + 1, Some(self.packets));
                }
            }
        }
        sink.put(&pending)?;
        sink.commit()
    }

    /// The bytes of the file.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.write(Output::writer(&mut bytes))?;
        Ok(bytes)
    }
}

impl std::fmt::Debug for Trace {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Trace").field("packets", &self.packets).field("seed", &self.seed).finish_non_exhaustive()
    }
}
