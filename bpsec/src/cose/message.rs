//! A received COSE message, as an index into its result.

use bpgate_bundle::cbor::{Items, Reader};
use coset::iana::CborTag;

use super::failed;
use super::headers::Headers;
use crate::asb::Fields;
use crate::labels::Labels;
use crate::{SecurityError, Service};

/// The most signers or recipients in a message. The profile asks for 10.
const MAX_LAYERS: usize = 16;
const NULL: u8 = 0xf6;

/// The values are the result ids.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum MessageType {
    Encrypt0 = CborTag::CoseEncrypt0 as isize,
    Mac0 = CborTag::CoseMac0 as isize,
    Sign1 = CborTag::CoseSign1 as isize,
    Encrypt = CborTag::CoseEncrypt as isize,
    Mac = CborTag::CoseMac as isize,
    Sign = CborTag::CoseSign as isize,
}

impl MessageType {
    fn of_result(id: u64, service: Service) -> Option<Self> {
        let allowed: &[Self] = match service {
            Service::Bib => &[Self::Mac0, Self::Mac, Self::Sign1, Self::Sign],
            Service::Bcb => &[Self::Encrypt0, Self::Encrypt],
        };
        allowed.iter().copied().find(|&known| known as u64 == id)
    }

    /// What starts the structure that is authenticated (RFC 9052 sections 4.4, 5.3 and 6.3).
    pub fn context(self) -> &'static str {
        match self {
            Self::Encrypt0 => "Encrypt0",
            Self::Mac0 => "MAC0",
            Self::Sign1 => "Signature1",
            Self::Encrypt => "Encrypt",
            Self::Mac => "MAC",
            Self::Sign => "Signature",
        }
    }

    pub fn has_layers(self) -> bool {
        matches!(self, Self::Encrypt | Self::Mac | Self::Sign)
    }
}

pub(super) struct Layer<'a> {
    pub headers: Headers<'a>,
    /// Its signature, tag or encrypted key; empty where it has none.
    pub value: &'a [u8],
    /// A recipient with recipients of its own, which is deeper than the profile goes.
    nested: bool,
}

pub(super) struct Message<'a> {
    pub kind: MessageType,
    pub body: Layer<'a>,
    /// Its signers or recipients.
    pub layers: Vec<Layer<'a>>,
}

impl<'a> Message<'a> {
    pub fn read(
        results: Fields<'a>,
        service: Service,
        additional: &Headers<'a>,
    ) -> Result<Self, SecurityError> {
        let mut results = results.iter();
        let (Some((id, value)), None) = (results.next(), results.next()) else {
            return Err(failed("a COSE operation must have exactly one result"));
        };
        let kind = MessageType::of_result(id, service).ok_or_else(|| {
            SecurityError::Unknown(format!("result {id} is no COSE message for a {service}"))
        })?;
        let mut message = Self::parse(kind, Reader::new(value).bytes("the result")?)?;
        if !kind.has_layers() {
            message.body.headers.inherit(additional);
        }
        message.layers.iter_mut().for_each(|layer| layer.headers.inherit(additional));
        message.body.check_understood().map(|()| message)
    }

    fn parse(kind: MessageType, bytes: &'a [u8]) -> Result<Self, SecurityError> {
        const FIELD: &str = "the COSE message";
        let mut reader = Reader::new(bytes);
        let mut items = reader.array(FIELD)?;
        let headers = read_headers(&mut reader, &mut items)?;
        if !reader.item(&mut items)?.take(NULL) {
            return Err(failed("the COSE message's payload is not detached"));
        }
        let value = match kind {
            MessageType::Mac0 | MessageType::Mac | MessageType::Sign1 => {
                reader.item(&mut items)?.bytes("the tag or signature")?
            }
            MessageType::Sign | MessageType::Encrypt0 | MessageType::Encrypt => &[],
        };
        let layers = if kind.has_layers() { read_layers(reader.item(&mut items)?)? } else { Vec::new() };
        reader.close(items)?;
        reader.finish(FIELD)?;
        Ok(Self { kind, body: Layer { headers, value, nested: false }, layers })
    }
}

impl Layer<'_> {
    pub fn check_understood(&self) -> Result<(), SecurityError> {
        if self.nested {
            return Err(SecurityError::Unknown("the COSE message has more than two layers".into()));
        }
        self.headers.check_understood()
    }
}

fn read_headers<'a>(reader: &mut Reader<'a>, items: &mut Items) -> Result<Headers<'a>, SecurityError> {
    let protected = reader.item(items)?.bytes("the protected headers")?;
    Headers::new(protected, Labels::read(reader.item(items)?, "the unprotected headers")?)
}

fn read_layers<'a>(reader: &mut Reader<'a>) -> Result<Vec<Layer<'a>>, SecurityError> {
    const FIELD: &str = "a signer or recipient";
    let (mut list, mut layers) = (reader.array("the list of signers or recipients")?, Vec::new());
    while reader.more(&mut list) {
        if layers.len() == MAX_LAYERS {
            return Err(failed(format!("the COSE message has more than {MAX_LAYERS} signers or recipients")));
        }
        let mut items = reader.array(FIELD)?;
        let headers = read_headers(reader, &mut items)?;
        let value = if reader.item(&mut items)?.take(NULL) { &[] } else { reader.bytes(FIELD)? };
        let nested = reader.more(&mut items);
        if nested {
            reader.skip(FIELD)?;
        }
        reader.close(items)?;
        layers.push(Layer { headers, value, nested });
    }
    Ok(layers)
}
