//! The names of IP protocols.

use std::collections::HashMap;
use std::sync::LazyLock;

/// IANA's keywords in the order of their numbers, with `?` for a number that has none. IANA gives IPIP to 94, but
/// flow tools mean 4 by it.
const KEYWORDS: &str = "\
    hopopt icmp igmp ggp ipv4 st tcp cbt egp igp bbn-rcc-mon nvp-ii pup argus emcon xnet chaos udp mux dcn-meas hmp \
    prm xns-idp trunk-1 trunk-2 leaf-1 leaf-2 rdp irtp iso-tp4 netblt mfe-nsp merit-inp dccp 3pc idpr xtp ddp \
    idpr-cmtp tp++ il ipv6 sdrp ipv6-route ipv6-frag idrp rsvp gre dsr bna esp ah i-nlsp swipe narp min-ipv4 tlsp \
    skip ipv6-icmp ipv6-nonxt ipv6-opts ? cftp ? sat-expak kryptolan rvd ippc ? sat-mon visa ipcv cpnx cphb wsn pvp \
    br-sat-mon sun-nd wb-mon wb-expak iso-ip vmtp secure-vmtp vines iptm nsfnet-igp dgp tcf eigrp ospfigp sprite-rpc \
    larp mtp ax.25 ? micp scc-sp etherip encap ? gmtp ifmp pnni pim aris scps qnx a/n ipcomp snp compaq-peer \
    ipx-in-ip vrrp pgm ? l2tp ddx iatp stp srp uti smp sm ptp isis fire crtp crudp sscopmce iplt sps pipe sctp fc \
    rsvp-e2e-ignore mobility-header udplite mpls-in-ip manet hip shim6 wesp rohc ethernet aggfrag nsh homa bit-emu";

/// Former keywords, and the spellings of /etc/protocols and of flow tools.
const OTHERS: [(&str, u8); 17] = [
    ("ip", 0),
    ("ipip", 4),
    ("ipencap", 4),
    ("ip-encap", 4),
    ("ip-in-ip", 4),
    ("ipsec-esp", 50),
    ("ipsec-ah", 51),
    ("mobile", 55),
    ("icmp6", 58),
    ("icmpv6", 58),
    ("rspf", 73),
    ("ttp", 84),
    ("ospf", 89),
    ("carp", 112),
    ("isis-over-ipv4", 124),
    ("udp-lite", 136),
    ("reserved", 255),
];

/// The names that nfdump shortens to five letters, or has for a number without a keyword. It also prints `IDPR` for
/// 38, which cannot be told from 35.
const NFDUMP: &str = "\
    10:bbn 11:nvpii 14:encom 19:dcn 22:xns 23:trnk1 24:trnk2 25:leaf1 26:leaf2 29:iso-4 30:netbk 31:mfesp 32:meinp \
    43:rte6 44:frag6 48:mhrp 52:inlsp 55:mobil 59:nohe6 60:opts6 61:host 63:net 64:satnt 65:klan 68:fs 69:satm \
    76:bsatm 77:sunnd 78:wbmon 79:wbexp 80:isoip 82:svmtp 85:nsigp 90:s-rpc 94:os 96:sccsp 97:ethip 108:ipcmp \
    110:cpqpp 111:ipxip 114:0hop 124:isis4 135:mhead 136:udp-l 137:mpls";

static NUMBERS: LazyLock<HashMap<&[u8], u8>> = LazyLock::new(|| {
    let keywords = KEYWORDS.split(' ').zip(0..).filter(|&(name, _)| name != "?");
    let shortened = NFDUMP.split(' ').filter_map(|entry| {
        let (number, name) = entry.split_once(':')?;
        Some((name, number.parse().ok()?))
    });
    keywords.chain(OTHERS).chain(shortened).map(|(name, number)| (name.as_bytes(), number)).collect()
});

/// IANA's keyword, in lower case.
pub(crate) fn protocol_name(number: i128) -> Option<&'static str> {
    KEYWORDS.split(' ').nth(number.try_into().ok()?).filter(|&name| name != "?")
}

pub(in crate::column) fn protocol_number(name: &[u8]) -> Option<u8> {
    let mut buffer = [0; 24];
    let lower = buffer.get_mut(..name.len())?;
    for (lower, &byte) in lower.iter_mut().zip(name) {
        *lower = if byte == b' ' { b'-' } else { byte.to_ascii_lowercase() };
    }
    // The commonest need no hashing.
    match &*lower {
        b"tcp" => Some(6),
        b"udp" => Some(17),
        other => NUMBERS.get(other).copied(),
    }
}
