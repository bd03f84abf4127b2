//! A client for one bucket, set up by the usual `AWS_` variables.

use std::sync::Arc;
use std::{env, io};

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Setting};
use object_store::{ClientConfigKey, ObjectStore};
use url::{Host, Url};

use super::failures::failure;

/// With none of these, credentials are asked of the machine's metadata service.
const CREDENTIALS: [Setting; 5] = [
    Setting::AccessKeyId,
    Setting::SecretAccessKey,
    Setting::WebIdentityTokenFile,
    Setting::ContainerCredentialsRelativeUri,
    Setting::ContainerCredentialsFullUri,
];

fn is_true(value: Option<String>) -> bool {
    value.is_some_and(|value| matches!(&*value.to_ascii_lowercase(), "1" | "true" | "on" | "yes" | "y"))
}

/// The crate knows neither profiles nor the switch for the metadata service, and would go on to ask that service.
fn require_credentials(builder: &AmazonS3Builder) -> io::Result<()> {
    let has_own = CREDENTIALS.iter().any(|setting| builder.get_config_value(setting).is_some());
    if has_own || is_true(builder.get_config_value(&Setting::SkipSignature)) {
        return Ok(());
    }
    if env::var_os("AWS_PROFILE").is_some() {
        return Err(io::Error::other(
            "AWS_PROFILE is not read; first run: eval \"$(aws configure export-credentials --format env)\"",
        ));
    }
    if is_true(env::var("AWS_EC2_METADATA_DISABLED").ok()) {
        return Err(io::Error::other(
            "there are no credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_SKIP_SIGNATURE=true for \
             a public bucket",
        ));
    }
    Ok(())
}

/// An endpoint without TLS is allowed on this machine, and elsewhere only if the user says so.
fn with_safe_endpoint(builder: AmazonS3Builder) -> io::Result<AmazonS3Builder> {
    let given = builder.get_config_value(&Setting::S3Endpoint).or_else(|| builder.get_config_value(&Setting::Endpoint));
    let Some(given) = given else { return Ok(builder) };
    let is_plain =
        |url: &Url| matches!(url.scheme(), "http" | "https") && url.password().is_none() && url.query().is_none();
    let Some(endpoint) = Url::parse(&given).ok().filter(is_plain) else {
        return Err(io::Error::other("AWS_ENDPOINT_URL is not of the form https://HOST:PORT"));
    };
    if endpoint.scheme() == "https" || is_true(builder.get_config_value(&Setting::Client(ClientConfigKey::AllowHttp))) {
        return Ok(builder);
    }
    let is_loopback = match endpoint.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        other => other == Some(Host::Domain("localhost")),
    };
    if !is_loopback {
        return Err(io::Error::other("AWS_ENDPOINT_URL has no TLS; use https://, or set AWS_ALLOW_HTTP=true"));
    }
    Ok(builder.with_allow_http(true))
}

/// Nothing is sent yet.
pub(crate) fn connect(bucket: &str) -> io::Result<Arc<dyn ObjectStore>> {
    let builder = AmazonS3Builder::from_env().with_bucket_name(bucket);
    require_credentials(&builder)?;
    Ok(Arc::new(with_safe_endpoint(builder)?.build().map_err(failure)?))
}
