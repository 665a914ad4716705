//! A DiameterURI (RFC 6733 §4.3.1).

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Uri<'a> {
    pub host: &'a str,
    pub port: Option<u16>,
    pub is_secure: bool,
    pub is_sctp: bool,
}

impl<'a> Uri<'a> {
    /// `None` if it is malformed, or names a transport or protocol that is not Diameter's.
    pub fn read(bytes: &'a [u8]) -> Option<Uri<'a>> {
        let (scheme, rest) = str::from_utf8(bytes).ok()?.split_once("://")?;
        let is_secure = scheme.eq_ignore_ascii_case("aaas");
        if !is_secure && !scheme.eq_ignore_ascii_case("aaa") {
            return None;
        }
        let mut parts = rest.split(';');
        let place = parts.next()?;
        let (host, port) = match place.split_once(':') {
            Some((host, port)) => (host, Some(port.parse().ok().filter(|port| *port != 0)?)),
            None => (place, None),
        };
        let mut is_sctp = false;
        for part in parts {
            if part.eq_ignore_ascii_case("transport=sctp") {
                is_sctp = true;
            } else if !part.eq_ignore_ascii_case("transport=tcp") && !part.eq_ignore_ascii_case("protocol=diameter") {
                return None;
            }
        }
        super::is_domain_name(host.as_bytes()).then_some(Uri { host, port, is_secure, is_sctp })
    }
}

#[cfg(test)]
mod tests {
    use super::Uri;

    #[test]
    fn only_diameter_over_tcp_or_sctp_is_read() {
        let plain = Uri { host: "hss.net", port: None, is_secure: false, is_sctp: false };
        assert_eq!(Uri::read(b"aaa://hss.net"), Some(plain));
        assert_eq!(
            Uri::read(b"AAAS://hss.net:1812;Transport=SCTP;protocol=diameter"),
            Some(Uri { port: Some(1812), is_secure: true, is_sctp: true, ..plain })
        );
        for bad in ["hss.net", "http://a", "aaa://", "aaa://a:0", "aaa://a b", "aaa://a;transport=udp", "aaa://a/b"] {
            assert_eq!(Uri::read(bad.as_bytes()), None, "{bad}");
        }
    }
}
