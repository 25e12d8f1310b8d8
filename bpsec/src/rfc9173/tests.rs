//! Our source side against the examples of RFC 9173 appendix A, which needs a chosen content key and IV.

use std::sync::Arc;

use bpgate_bundle::{Bundle, CrcType, DtnTime, Eid, PAYLOAD_NUMBER, block_flags, block_type};

use super::{ContentKey, bcb};
use crate::asb::Asb;
use crate::{
    Algorithm, Dialect, Key, KeySet, LocalParameters, Scope, SecuredBundle, Service, SourceParameters,
};

struct Example {
    published: Vec<u8>,
    keys: [Arc<Key>; 1],
    /// The bundle before the RFC secured it.
    plain: Bundle,
}

fn example(file: &str, key: &str, service: Service) -> Option<Example> {
    let folder = bpgate_skip::vectors("rfc9173")?;
    let published = std::fs::read(folder.join(file)).unwrap();
    let set = KeySet::from_jwks(&std::fs::read_to_string(folder.join("keys.json")).unwrap()).unwrap();
    let keys = [Arc::clone(set.get(key).unwrap())];
    let mut secured = SecuredBundle::new(Bundle::parse(published.as_slice().into()).unwrap());
    let local = LocalParameters::new(&keys, DtnTime(0));
    match service {
        Service::Bib => secured.accept_bib(PAYLOAD_NUMBER, &local).unwrap(),
        Service::Bcb => secured.accept_bcb(PAYLOAD_NUMBER, &local).unwrap(),
    };
    let plain = Bundle::parse(secured.into_bundle().encode().to_vec().as_slice().into()).unwrap();
    assert_eq!((plain.blocks().count(), plain.block(PAYLOAD_NUMBER).unwrap().crc), (1, CrcType::None));
    Some(Example { published, keys, plain })
}

#[test]
fn signing_reproduces_example_1_byte_for_byte() {
    let Some(Example { published, keys, plain }) = example("a1.cbor", "a1-hmac", Service::Bib) else {
        return;
    };
    let node = Eid::ipn(2, 1);
    let mut source = SourceParameters::new(&node, &keys, DtnTime(0));
    source.scope = Scope::NONE;
    let mut secured = SecuredBundle::new(plain);
    secured.apply_bib(&[PAYLOAD_NUMBER], &source).unwrap();
    assert_eq!(secured.finish().unwrap().encode().to_vec(), published);
}

#[test]
fn encrypting_reproduces_example_2_byte_for_byte() {
    let Some(Example { published, keys, mut plain }) = example("a2.cbor", "a2-kek", Service::Bcb) else {
        return;
    };
    let theirs = Bundle::parse(published.as_slice().into()).unwrap();
    let their_bcb = theirs.block(2).unwrap();
    let asb = Asb::parse(their_bcb.data, Dialect::Rfc9172, &Eid::Null, theirs.limits()).unwrap();
    let field =
        |wanted| asb.parameters(their_bcb.data).unwrap().iter().find(|(id, _)| *id == wanted).unwrap().1;
    let [iv, wrapped] =
        [1, 3].map(|id| bpgate_bundle::cbor::Reader::new(field(id)).bytes("a parameter").unwrap());
    let wrapper = keys[0].secret().unwrap();
    let content =
        ContentKey::wrapped_by(wrapper, Algorithm::A128Gcm, wrapper.unwrap_key(wrapped).unwrap()).unwrap();

    let mut source = SourceParameters::new(&asb.source, &keys, DtnTime(0));
    source.scope = Scope::NONE;
    let header = plain.add(block_type::BCB, block_flags::REPLICATE, Vec::new()).unwrap();
    let bcb = bcb::encrypt_with(&mut plain, header, PAYLOAD_NUMBER, &content, iv, None, &source).unwrap();
    plain.set_data(header.number, bcb.data);
    assert_eq!(plain.encode().to_vec(), published);
}
