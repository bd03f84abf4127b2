//! The log's messages without a server.

use super::pgoutput::parse;

/// What follows a message changes nothing, so no part of it is read as another message.
pub fn pgoutput(bytes: &[u8]) {
    let whole = parse(bytes).ok();
    for length in [bytes.len() / 2, bytes.len().saturating_sub(1)] {
        if let Ok(start) = parse(&bytes[..length]) {
            assert_eq!(Some(start), whole);
        }
    }
}
