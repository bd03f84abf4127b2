//! The options of a synthetic capture.

use clap::Args;
use flowseal::report::Report;
use flowseal::{LinkLayer, Trace, Wrapping, object};

use crate::arguments::options::parse_share;

#[derive(Args)]
pub struct Traffic {
    /// How many packets [default: a million; for bench, 256 MiB of them]
    #[arg(short = 'n', long, value_name = "N")]
    pub packets: Option<u64>,
    /// How many flows to draw them from
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    flows: u64,
    /// Zipf's exponent for the flows' sizes; 0 makes them equal
    #[arg(long, visible_alias = "zipf", value_name = "S", default_value_t = 1.0)]
    skew: f64,
    /// The share of flows that are IPv6
    #[arg(long, value_name = "SHARE", default_value_t = 0.0, value_parser = parse_share)]
    ipv6: f64,
    /// The same seed gives the same bytes
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Shares of the flows to wrap in vlan, qinq, mpls, vxlan, gtp-u or erspan, such as vlan=0.5,vxlan=20%; a
    /// name alone wraps all
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_wrapping)]
    wrap: Vec<(Wrapping, f64)>,
    /// ethernet, cooked or raw
    #[arg(long, default_value = "ethernet")]
    link: LinkLayer,
    /// pcapng in place of pcap
    #[arg(long)]
    pcapng: bool,
}

fn parse_wrapping(text: &str) -> Result<(Wrapping, f64), String> {
    let (name, share) = text.split_once('=').unwrap_or((text, "1"));
    Ok((name.parse().map_err(|error: flowseal::Error| error.to_string())?, parse_share(share)?))
}

impl Traffic {
    pub fn trace(&self, usual_packets: u64) -> Trace {
        let mut trace = Trace::new(self.packets.unwrap_or(usual_packets));
        for &(wrapping, share) in &self.wrap {
            trace = trace.wrap(wrapping, share);
        }
        trace.link(self.link).pcapng(self.pcapng).flows(self.flows).skew(self.skew).ipv6(self.ipv6).seed(self.seed)
    }

    pub fn report(&self) -> Report {
        let share_of =
            |(wrapping, share): &(Wrapping, f64)| (format!("{wrapping:?}").to_lowercase(), Report::Float(*share));
        object! {
            "packets": self.packets,
            "flows": self.flows,
            "skew": self.skew,
            "ipv6": self.ipv6,
            "seed": self.seed,
            "wrap": Report::object(self.wrap.iter().map(share_of)),
            "link": format!("{:?}", self.link).to_lowercase(),
            "pcapng": self.pcapng,
        }
    }
}
