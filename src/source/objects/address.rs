//! The bucket and the key in a URL.

use std::io;
use std::path::Path;

use object_store::path::Path as Key;

pub(crate) struct Address {
    pub bucket: String,
    pub key: Key,
}

impl Address {
    /// The key is taken as it is written, with no escapes, as the tools of AWS take it. No error repeats any of the URL,
    /// which may hold a secret.
    pub fn parse(url: &Path) -> io::Result<Self> {
        let place = url.to_str().and_then(|url| url.split_once("://")).map_or("", |(_, place)| place);
        let (bucket, key) = place.split_once('/').unwrap_or((place, ""));
        let has_parameter = place.split_once('?').is_some_and(|(_, query)| {
            query.split_once('=').is_some_and(|(name, _)| !name.is_empty() && !name.contains('/'))
        });
        if bucket.contains([':', '@']) || has_parameter {
            return Err(io::Error::other(
                "such a URL has only a bucket and a key; give the rest as AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, \
                 AWS_REGION and AWS_ENDPOINT_URL",
            ));
        }
        if bucket.is_empty() || !bucket.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte)) {
            return Err(io::Error::other("it names no bucket; write s3://BUCKET/KEY"));
        }
        let key = Key::parse(key).map_err(|_| io::Error::other("its key has //, a . or .. or a control character"))?;
        Ok(Self { bucket: bucket.into(), key })
    }
}
