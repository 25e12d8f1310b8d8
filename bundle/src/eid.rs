//! Endpoint IDs (RFC 9171 section 4.2.5, RFC 9758), normalised so that a rule matches every spelling of one.

use std::fmt::{self, Write};
use std::str::FromStr;
use std::sync::Arc;

use crate::cbor::{CborError, PAIR, Reader, Writer, major};

const DTN_SCHEME: u64 = 1;
const IPN_SCHEME: u64 = 2;
/// What comes before the two numbers of the usual `ipn` EID.
const IPN_PAIR_OPENING: [u8; 3] = [PAIR, IPN_SCHEME as u8, PAIR];
const LOCAL_NODE: u32 = u32::MAX;
/// The primary block is hashed again for each operation that has it in scope, so its size needs a bound.
const MAX_SSP_LEN: usize = 1024;

/// An endpoint ID. Two spellings of one endpoint are equal. Parse text with [`str::parse`].
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Eid {
    /// `dtn:none`, and every `ipn` EID of allocator 0 and node 0.
    Null,
    /// `ipn:ALLOCATOR.NODE.SERVICE`.
    Ipn {
        /// Zero in the usual form, `ipn:NODE.SERVICE`.
        allocator: u32,
        /// The node number.
        node: u32,
        /// Zero for the node's administrative endpoint.
        service: u64,
    },
    /// What follows `dtn:`, such as `//ops/commands`. Always visible ASCII.
    Dtn(Arc<str>),
    /// A scheme that we do not know, with its scheme-specific part as CBOR.
    Other {
        /// The scheme's code.
        scheme: u64,
        /// Deterministically encoded.
        ssp: Arc<[u8]>,
    },
}

/// Text that is not an `ipn` or `dtn` endpoint ID, with the reason.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not an endpoint ID: it {problem}")]
pub struct InvalidEid {
    text: String,
    problem: &'static str,
}

impl Eid {
    /// `ipn:NODE.SERVICE`. Node 0 gives the null endpoint.
    pub fn ipn(node: u32, service: u64) -> Self {
        Self::from_ipn_parts(0, node, service)
    }

    fn from_ipn_parts(allocator: u32, node: u32, service: u64) -> Self {
        if (allocator, node) == (0, 0) { Self::Null } else { Self::Ipn { allocator, node, service } }
    }

    /// The two-element form packs the allocator into the node number's high half.
    fn from_qualified_node(qualified: u64, service: u64) -> Self {
        Self::from_ipn_parts((qualified >> 32) as u32, qualified as u32, service)
    }

    /// Whether this names a node's administrative endpoint.
    pub fn is_node_id(&self) -> bool {
        match self {
            Self::Ipn { service, .. } => *service == 0,
            Self::Dtn(ssp) => ssp.ends_with('/') && ssp.matches('/').count() == 3,
            Self::Null | Self::Other { .. } => false,
        }
    }

    /// Whether both are endpoints of one node. The null endpoint, and one of an unknown scheme, is on no node.
    pub fn shares_node_with(&self, other: &Self) -> bool {
        match (self, other) {
            (
                Self::Ipn { allocator, node, .. },
                Self::Ipn { allocator: their_allocator, node: their_node, .. },
            ) => (allocator, node) == (their_allocator, their_node),
            (Self::Dtn(own), Self::Dtn(theirs)) => own.split('/').nth(2) == theirs.split('/').nth(2),
            _ => false,
        }
    }

    /// Whether `text` is a `dtn` URI outside the syntax of RFC 9171 section 4.2.5.1.1.
    ///
    /// It takes text because an `Eid` is normalised: `dtn://node` parses as `dtn://node/`. A bundle that holds such
    /// an EID has [`Lapse::DtnEidSyntax`](crate::Lapse::DtnEidSyntax).
    ///
    /// ```
    /// # use bpgate_bundle::Eid;
    /// assert!(Eid::breaks_dtn_syntax("dtn://node") && Eid::breaks_dtn_syntax("dtn://n^de/"));
    /// assert!(!Eid::breaks_dtn_syntax("dtn://node/a^b") && !Eid::breaks_dtn_syntax("dtn:none"));
    /// assert!(!Eid::breaks_dtn_syntax("ipn:1.2"));
    /// ```
    pub fn breaks_dtn_syntax(text: &str) -> bool {
        text.split_once(':').is_some_and(|(scheme, ssp)| {
            scheme.eq_ignore_ascii_case("dtn") && ssp != "none" && !is_dtn_hier_part(ssp)
        })
    }

    fn from_dtn_ssp(ssp: &str) -> Result<Self, &'static str> {
        let path = ssp.strip_prefix("//").ok_or("lacks the // after dtn:")?;
        if path.is_empty() || path.starts_with('/') {
            return Err("has no node name");
        }
        if ssp.len() > MAX_SSP_LEN {
            return Err("is longer than 1024 bytes");
        }
        // A node written in C would end the name at a NUL and deliver where the rules did not look.
        if ssp.bytes().any(|byte| byte.is_ascii_control()) {
            return Err("holds a control character");
        }
        if path.contains('/') && ssp.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'%') {
            return Ok(Self::Dtn(ssp.into()));
        }
        let mut normal = normalize_percent_encoding(ssp.as_bytes());
        if !path.contains('/') {
            normal.push('/');
        }
        Ok(Self::Dtn(normal.into()))
    }

    fn from_ipn_text(numbers: &str) -> Option<Self> {
        fn number<T: FromStr>(text: &str) -> Option<T> {
            text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
        }
        match *numbers.split('.').collect::<Vec<_>>() {
            ["!", service] => Some(Self::ipn(LOCAL_NODE, number(service)?)),
            [node, service] => Some(Self::from_qualified_node(number(node)?, number(service)?)),
            [allocator, node, service] => {
                Some(Self::from_ipn_parts(number(allocator)?, number(node)?, number(service)?))
            }
            _ => None,
        }
    }

    #[doc(hidden)]
    #[inline(always)]
    pub fn decode(reader: &mut Reader<'_>, field: &'static str) -> Result<Self, CborError> {
        if reader.take_all(IPN_PAIR_OPENING) {
            return Ok(Self::from_qualified_node(reader.uint(field)?, reader.uint(field)?));
        }
        reader.on_copy(|reader| Self::decode_any(reader, field))
    }

    #[inline(never)]
    fn decode_any(reader: &mut Reader<'_>, field: &'static str) -> Result<Self, CborError> {
        let invalid = |problem| CborError::Invalid { field, problem };
        let mut pair = reader.array(field)?;
        let scheme = reader.item(&mut pair)?.uint(field)?;
        let eid = match (scheme, reader.item(&mut pair)?.peek_major()) {
            (DTN_SCHEME, Some(major::UNSIGNED)) => match reader.uint(field)? {
                0 => Self::Null,
                _ => return Err(invalid("is a dtn EID with a number other than 0")),
            },
            (DTN_SCHEME, _) => {
                let ssp = reader.text(field)?;
                reader.saw_bad_dtn_syntax |= !is_dtn_hier_part(ssp);
                Self::from_dtn_ssp(ssp).map_err(invalid)?
            }
            (IPN_SCHEME, _) => {
                let mut parts = reader.array(field)?;
                let first = reader.item(&mut parts)?.uint(field)?;
                let second = reader.item(&mut parts)?.uint(field)?;
                if reader.more(&mut parts) {
                    let narrow =
                        |part| u32::try_from(part).map_err(|_| invalid("has an ipn part over 32 bits"));
                    let eid = Self::from_ipn_parts(narrow(first)?, narrow(second)?, reader.uint(field)?);
                    reader.close(parts)?;
                    eid
                } else {
                    Self::from_qualified_node(first, second)
                }
            }
            _ => {
                let place = reader.skip(field)?;
                if place.len() > MAX_SSP_LEN {
                    return Err(invalid("is longer than 1024 bytes"));
                }
                // Made canonical at once, so that encoding the primary block anew cannot fail on it.
                let mut ssp = Vec::new();
                Reader::with_depth(reader.since(place.start), usize::MAX)
                    .copy_deterministic(field, &mut ssp)?;
                Self::Other { scheme, ssp: ssp.into() }
            }
        };
        reader.close(pair).map(|()| eid)
    }

    /// Under the default allocator `ipn` EIDs have two elements, the only form that older nodes read.
    #[doc(hidden)]
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_array(2);
        match self {
            Self::Null => [DTN_SCHEME, 0].into_iter().for_each(|value| out.put_uint(value)),
            Self::Dtn(ssp) => {
                out.put_uint(DTN_SCHEME);
                out.put_text(ssp);
            }
            Self::Ipn { allocator, node, service } => {
                out.put_uint(IPN_SCHEME);
                out.put_array(if *allocator == 0 { 2 } else { 3 });
                if *allocator != 0 {
                    out.put_uint((*allocator).into());
                }
                out.put_uint((*node).into());
                out.put_uint(*service);
            }
            Self::Other { scheme, ssp } => {
                out.put_uint(*scheme);
                out.extend_from_slice(ssp);
            }
        }
    }
}

/// `"//" reg-name "/" *VCHAR`, with the `reg-name` of RFC 3986 section 3.2.2.
fn is_dtn_hier_part(ssp: &str) -> bool {
    let Some((node, demux)) = ssp.strip_prefix("//").and_then(|path| path.split_once('/')) else {
        return false;
    };
    let in_name = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~!$&'()*+,;=%".contains(&byte);
    let is_escape = |after: &str| after.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
    !node.is_empty()
        && node.bytes().all(in_name)
        && node.split('%').skip(1).all(is_escape)
        && demux.bytes().all(|byte| byte.is_ascii_graphic())
}

/// RFC 3986 section 6.2.2: unreserved characters are decoded, and the escapes that stay are upper case.
fn normalize_percent_encoding(mut rest: &[u8]) -> String {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let mut normal = String::with_capacity(rest.len() + 1);
    while let Some((&first, tail)) = rest.split_first() {
        let escape = match rest {
            [b'%', high, low, after @ ..] => {
                digit(high).zip(digit(low)).map(|(h, l)| ((h * 16 + l) as u8, after))
            }
            _ => None,
        };
        let (byte, literal, after) = match escape {
            Some((byte, after)) => (byte, byte.is_ascii_alphanumeric() || b"-._~".contains(&byte), after),
            None => (first, first.is_ascii_graphic() && first != b'%', tail),
        };
        if literal {
            normal.push(byte.into());
        } else {
            let _ = write!(normal, "%{byte:02X}");
        }
        rest = after;
    }
    normal
}

impl FromStr for Eid {
    type Err = InvalidEid;

    fn from_str(text: &str) -> Result<Self, InvalidEid> {
        match text.split_once(':') {
            Some((scheme, "none")) if scheme.eq_ignore_ascii_case("dtn") => Ok(Self::Null),
            Some((scheme, ssp)) if scheme.eq_ignore_ascii_case("dtn") => Self::from_dtn_ssp(ssp),
            Some((scheme, numbers)) if scheme.eq_ignore_ascii_case("ipn") => {
                Self::from_ipn_text(numbers).ok_or("must be ipn:NODE.SERVICE or ipn:ALLOCATOR.NODE.SERVICE")
            }
            _ => Err("must start with ipn: or dtn:"),
        }
        .map_err(|problem| InvalidEid { text: text.to_owned(), problem })
    }
}

impl fmt::Display for Eid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("dtn:none"),
            Self::Ipn { allocator: 0, node: LOCAL_NODE, service } => write!(f, "ipn:!.{service}"),
            Self::Ipn { allocator: 0, node, service } => write!(f, "ipn:{node}.{service}"),
            Self::Ipn { allocator, node, service } => write!(f, "ipn:{allocator}.{node}.{service}"),
            Self::Dtn(ssp) => write!(f, "dtn:{ssp}"),
            Self::Other { scheme, ssp } => {
                write!(f, "scheme-{scheme}:")?;
                ssp.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
            }
        }
    }
}

impl serde::Serialize for Eid {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
