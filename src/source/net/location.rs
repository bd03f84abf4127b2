//! A URL, taken apart so that its password can be kept out of every message.

use crate::error::{Error, Result, printable, quoted};

/// Hadoop has its own names for S3.
pub(crate) const OBJECT_SCHEMES: &[&str] = &["s3", "s3a", "s3n"];

pub(crate) fn is_object_url(path: &std::path::Path) -> bool {
    let scheme = path.to_str().and_then(|text| text.split_once("://")).map_or("", |(scheme, _)| scheme);
    OBJECT_SCHEMES.iter().any(|known| known.eq_ignore_ascii_case(scheme))
}

/// It is not `Debug`, which would show the password.
#[derive(Clone, Default)]
pub(crate) struct Location {
    pub scheme: String,
    pub user: Option<String>,
    #[cfg_attr(not(feature = "http"), allow(dead_code))]
    pub password: Option<String>,
    /// One host or several, each with any port.
    pub hosts: String,
    pub path: String,
    pub parameters: Vec<(String, String)>,
    /// Whether a parameter may be the rest of a password whose `&` was not escaped.
    may_spill: bool,
}

/// A variable that stands in for a part of a URL. An empty one is as none.
#[cfg(feature = "servers")]
pub(crate) fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn decoded(text: &str) -> String {
    percent_encoding::percent_decode_str(text).decode_utf8_lossy().into()
}

/// Whether what follows the colon in `host:port/path` is no port, and so begins a password.
fn has_word_for_port(place: &str) -> bool {
    let host = place.split(['/', ',']).next().unwrap_or_default();
    host.rsplit_once(':').is_some_and(|(_, port)| !port.contains(']') && port.parse::<u16>().is_err())
}

/// Whether an `@` that comes after `before` lies in the value of a parameter.
fn is_in_value(before: &str) -> bool {
    let Some((start, query)) = before.split_once('?') else { return false };
    let is_place = start.contains('/') && !has_word_for_port(start);
    query.contains('=') && (start.contains('@') || is_place || !start.contains(':'))
}

fn parameters_in(query: &str) -> Vec<(String, String)> {
    let pairs = query.split('&').filter(|pair| !pair.is_empty()).map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    pairs.map(|(name, value)| (decoded(name), decoded(value))).collect()
}

impl Location {
    /// This is done by hand, since a password often has a `/`, `#` or `?` that was not escaped, and a strict parser
    /// would then show it as a part of the host or the path. So the last `@` before any parameter's value ends it.
    pub fn parse(url: &str) -> Option<Self> {
        let (scheme, mut rest) = url.split_once("://")?;
        let mut user = "";
        if let Some((at, _)) = rest.rmatch_indices('@').find(|&(at, _)| !is_in_value(&rest[..at])) {
            user = &rest[..at];
            rest = &rest[at + 1..];
        }
        let mut password = None;
        if let Some((name, secret)) = user.split_once(':') {
            user = name;
            password = Some(decoded(secret));
        }

        let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (hosts, path) = place.split_once('/').unwrap_or((place, ""));
        let mut parameters = parameters_in(query);
        let may_spill = parameters.iter().rev().skip(1).any(|(name, _)| name == "password");
        for (_, given) in parameters.extract_if(.., |(name, _)| name == "password") {
            password = Some(given);
        }
        Some(Self {
            scheme: scheme.to_ascii_lowercase(),
            user: Some(decoded(user)).filter(|user| !user.is_empty()),
            password,
            hosts: decoded(hosts),
            path: decoded(path),
            parameters,
            may_spill,
        })
    }

    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.parameters.iter().rfind(|(own, _)| own == name).map(|(_, value)| &value[..])
    }

    /// A parameter that is a length of time, or a number of seconds. 0 is as if none were given.
    #[cfg(feature = "http")]
    pub fn duration(&self, name: &str) -> Result<Option<std::time::Duration>> {
        let Some(text) = self.parameter(name) else { return Ok(None) };
        let given = text.parse().map(std::time::Duration::from_secs).or_else(|_| crate::column::duration(text))?;
        Ok(Some(given).filter(|time| !time.is_zero()))
    }

    /// The URL for messages, without its password and without any parameter but one that chooses a table or its state.
    pub fn shown(&self) -> String {
        let user = self.user.as_ref().map(|user| format!("{user}@")).unwrap_or_default();
        let slash = if self.path.is_empty() { "" } else { "/" };
        let choice = |name| Some(format!("?{name}={}", self.parameter(name)?));
        let table = ["table", "version", "snapshot"].into_iter().find_map(choice).unwrap_or_default();
        printable(&format!("{}://{user}{}{slash}{}{table}", self.scheme, self.hosts, self.path))
    }

    /// A URL that names the same, with every parameter but the password.
    pub fn without_password(&self) -> String {
        let encoded =
            |text: &str| percent_encoding::utf8_percent_encode(text, percent_encoding::NON_ALPHANUMERIC).to_string();
        let user = self.user.as_ref().map(|user| format!("{}@", encoded(user))).unwrap_or_default();
        let pairs = self.parameters.iter().map(|(name, value)| format!("{}={}", encoded(name), encoded(value)));
        let query = Vec::from_iter(pairs).join("&");
        format!("{}://{user}{}/{}?{query}", self.scheme, encoded(&self.hosts), encoded(&self.path))
    }

    #[cfg_attr(not(feature = "http"), allow(dead_code))]
    pub fn require_known(&self, known: &[&str]) -> Result<()> {
        match self.parameters.iter().find(|(name, _)| !known.contains(&&name[..])) {
            Some(_) if self.may_spill => Err(Error::usage(format!(
                "{} has an unknown parameter; write & in a password as %26, or choose from {}",
                self.shown(),
                known.join(", ")
            ))),
            Some((name, _)) => Err(Error::usage(format!(
                "{} has the unknown parameter {}; choose from {}",
                self.shown(),
                quoted(name),
                known.join(", ")
            ))),
            None => Ok(()),
        }
    }

    /// The host, without the brackets of an IPv6 address, and any port.
    #[cfg(feature = "http")]
    pub fn host_and_port(&self) -> Result<(&str, Option<u16>)> {
        let with_port = self.hosts.rsplit_once(':').filter(|(_, port)| !port.contains(']'));
        let (host, port) = with_port.unwrap_or((&self.hosts, ""));
        let host = host.trim_matches(['[', ']']);
        if port.is_empty() {
            return Ok((host, None));
        }
        let Ok(port) = port.parse() else {
            let scheme = printable(&self.scheme);
            let message = format!("a {scheme} URL has no valid port; write {scheme}://user@host:port/database");
            return Err(Error::usage(message));
        };
        Ok((host, Some(port)))
    }
}

#[cfg(test)]
mod tests {
    use super::Location;

    #[test]
    fn no_spelling_of_a_password_is_shown() {
        for (url, password) in [
            ("postgres://ann:se%2Fcret@db/x", "se/cret"),
            ("postgres://ann:se/c#r?e@t@db/x", "se/c#r?e@t"),
            ("postgres://ann@db/x?password=se@cret", "se@cret"),
            ("postgres://ann:a?b=c@db/x", "a?b=c"),
            ("postgres://ann:a/b?c=d@db/x", "a/b?c=d"),
        ] {
            let location = Location::parse(url).unwrap();
            assert_eq!((location.password.as_deref(), &location.shown()[..]), (Some(password), "postgres://ann@db/x"));
        }
        let refusal =
            Location::parse("postgres://db/x?password=se&cret").unwrap().require_known(&["table"]).unwrap_err();
        assert!(!refusal.to_string().contains("cret"), "{refusal}");
        assert_eq!(Location::parse("postgres://db:5/x?table=a@b").unwrap().parameter("table"), Some("a@b"));
    }
}
