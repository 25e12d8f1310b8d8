//! RFC 9173 and the COSE context with symmetric keys, from their texts and on OpenSSL's primitives alone.

use bpgate_bundle::cbor::{Reader, Writer};
use openssl::aes::{AesKey, unwrap_key};
use openssl::sha::{sha256, sha384};
use openssl::symm::{Cipher, decrypt_aead, encrypt_aead};

use crate::keys::{KEY_WRAP, Key};
use crate::wire::*;

pub const COSE: i64 = 3;
pub const SCOPE_PRIMARY: u64 = 1;
pub const SCOPE_TARGET_HEADER: u64 = 2;
pub const SCOPE_SECURITY_HEADER: u64 = 4;
/// Each flag of an RFC 9173 scope, with its key in a COSE scope.
pub const SCOPE_KEYS: [(u64, i64); 3] =
    [(SCOPE_PRIMARY, 0), (SCOPE_TARGET_HEADER, -1), (SCOPE_SECURITY_HEADER, -2)];
const ASSIGNED_FLAGS: u64 = 0x17;
/// The protected headers `{alg: HMAC 256/256}` and `{alg: A256GCM}`.
const COSE_HMAC: [u8; 3] = [0xa1, 1, 5];
const COSE_AES: [u8; 3] = [0xa1, 1, 3];

/// How an RFC 9173 HMAC takes in its target.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Form {
    Standard,
    /// Erratum 9192: a primary block is not wrapped in a byte string.
    BarePrimary,
    Ion,
}

/// One operation in a bundle.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    /// Gives the primary block, and the blocks that a COSE scope names.
    pub bundle: &'a Parts,
    pub holder: &'a Block,
    pub asb: &'a Asb,
    /// `None` for the primary block.
    pub target: Option<&'a Block>,
}

fn put_header(out: &mut Vec<u8>, block: &Block) {
    [block.kind, block.number, block.flags & ASSIGNED_FLAGS]
        .into_iter()
        .for_each(|field| out.put_uint(field));
}

fn hmac<const N: usize>(hash: fn(&[u8]) -> [u8; N], block_len: usize, key: &[u8], text: &[u8]) -> Vec<u8> {
    let keyed = |pad: u8, text: &[u8]| {
        let mut input = vec![pad; block_len];
        input.iter_mut().zip(key).for_each(|(byte, key)| *byte ^= key);
        input.extend_from_slice(text);
        hash(&input)
    };
    keyed(0x5c, &keyed(0x36, text)).to_vec()
}

/// The value of an operation's only result.
fn result_of(results: &[u8]) -> Option<Vec<u8>> {
    let (_, value) = list(&mut Reader::with_depth(results, 16), field)?.pop()?;
    Some(Reader::new(&value).bytes("").ok()?.to_vec())
}

impl Asb {
    pub fn cose_scope(&self) -> Option<Vec<(i64, u64)>> {
        let Some(mut reader) = self.parameter(5) else {
            return Some(SCOPE_KEYS.map(|(_, key)| (key, 1)).into());
        };
        let (mut map, mut entries) = (reader.map("").ok()?, Vec::new());
        while reader.more(&mut map) {
            entries.push((reader.int("").ok()?, reader.uint("").ok()?));
        }
        entries.sort_by_key(|&(key, _)| (key < 0, key.unsigned_abs()));
        Some(entries)
    }

    /// As RFC 9173's flags.
    pub fn scope(&self) -> Option<u64> {
        if self.context == COSE {
            let entries = self.cose_scope()?;
            let covered = SCOPE_KEYS.iter().filter(|(_, key)| entries.contains(&(*key, 1)));
            return Some(covered.map(|(flag, _)| flag).sum());
        }
        let stated = self.parameter(if self.context == 1 { 3 } else { 4 });
        stated.map_or(Some(7), |mut reader| Some(reader.uint("").ok()? & 7))
    }
}

impl Site<'_> {
    fn data(&self) -> &[u8] {
        self.target.map_or(&self.bundle.primary, |block| &block.data)
    }

    /// RFC 9173 sections 3.7 and 4.7.2.
    fn scope_prefix(&self) -> Option<Vec<u8>> {
        let scope = self.asb.scope()?;
        let mut out = cbor(|out| out.put_uint(scope));
        if let Some(target) = self.target {
            if scope & SCOPE_PRIMARY != 0 {
                out.extend(&self.bundle.primary);
            }
            if scope & SCOPE_TARGET_HEADER != 0 {
                put_header(&mut out, target);
            }
        }
        if scope & SCOPE_SECURITY_HEADER != 0 {
            put_header(&mut out, self.holder);
        }
        Some(out)
    }

    /// The MAC_structure or Enc_structure, up to its payload.
    fn cose_structure(&self, items: usize, context: &str, protected: &[u8]) -> Option<Vec<u8>> {
        let (entries, mut aad) = (self.asb.cose_scope()?, self.asb.source.clone());
        aad.put_map(entries.len());
        for &(key, flags) in &entries {
            aad.put(key);
            aad.put_uint(flags);
        }
        for (key, flags) in entries {
            let block = match key {
                0 => None,
                -1 => self.target,
                -2 => Some(self.holder),
                number => Some(self.bundle.block(number.try_into().ok()?)?),
            };
            match block {
                None if flags & 1 != 0 => aad.extend(&self.bundle.primary),
                Some(block) if flags & 1 != 0 => put_header(&mut aad, block),
                _ => {}
            }
            if flags & 2 != 0 {
                aad.put_bytes(&block?.data);
            }
        }
        aad.put_bytes(&[]);
        Some(cbor(|out| {
            out.put_array(items);
            out.put_text(context);
            out.put_bytes(protected);
            out.put_bytes(&aad);
        }))
    }

    /// What a BIB's HMAC runs over.
    pub fn signed_text(&self, form: Form) -> Option<Vec<u8>> {
        let mut text = match self.asb.context {
            COSE => self.cose_structure(4, "MAC0", &COSE_HMAC)?,
            1 => self.scope_prefix()?,
            _ => return None,
        };
        match (form, self.target) {
            _ if self.asb.context == COSE => text.put_bytes(self.data()),
            (Form::Ion, Some(block)) if block.kind == PAYLOAD => {
                text.extend([0x85, 1, 1, 0, 0]);
                text.put_bytes(self.data());
            }
            (Form::Ion, _) | (Form::BarePrimary, None) => text.extend(self.data()),
            _ => text.put_bytes(self.data()),
        }
        Some(text)
    }

    pub fn mac(&self, key: &Key, text: &[u8]) -> Option<Vec<u8>> {
        let mut secret = key.bytes.to_vec();
        if key.algorithm == KEY_WRAP {
            let wrapped = self.asb.parameter(2)?.bytes("").ok().filter(|wrapped| wrapped.len() >= 24)?;
            secret = vec![0; wrapped.len() - 8];
            unwrap_key(&AesKey::new_decrypt(&key.bytes).unwrap(), None, &mut secret, wrapped).ok()?;
        }
        let variant = self.asb.parameter(1).map_or(Some(6), |mut reader| reader.uint("").ok());
        match if self.asb.context == COSE { 5 } else { variant? } {
            5 => Some(hmac(sha256, 64, &secret, text)),
            6 => Some(hmac(sha384, 128, &secret, text)),
            _ => None,
        }
    }

    /// The results of a BIB's operation.
    pub fn sign(&self, key: &Key, form: Form) -> Vec<u8> {
        let mac = self.mac(key, &self.signed_text(form).unwrap()).unwrap();
        if self.asb.context != COSE {
            return results(1, &mac);
        }
        let message = cbor(|out| {
            out.put_array(4);
            out.put_bytes(&COSE_HMAC);
            out.extend([0xa0, 0xf6]);
            out.put_bytes(&mac);
        });
        results(17, &message)
    }

    pub fn stated_mac(&self, results: &[u8]) -> Option<Vec<u8>> {
        let value = result_of(results)?;
        if self.asb.context != COSE {
            return Some(value);
        }
        let tag = list(&mut Reader::with_depth(&value, 16), item)?.pop()?;
        Some(Reader::new(&tag).bytes("").ok()?.to_vec())
    }

    fn aad(&self) -> Option<Vec<u8>> {
        match self.asb.context {
            COSE => self.cose_structure(3, "Encrypt0", &COSE_AES),
            2 => self.scope_prefix(),
            _ => None,
        }
    }

    /// The target's new data, and the results of a BCB's operation.
    pub fn encrypt(&self, key: &Key, iv: &[u8], append_tag: bool) -> (Vec<u8>, Vec<u8>) {
        let (aad, mut tag) = (self.aad().unwrap(), [0; 16]);
        let data =
            encrypt_aead(Cipher::aes_256_gcm(), &key.bytes, Some(iv), &aad, self.data(), &mut tag).unwrap();
        let message = cbor(|out| {
            out.put_array(3);
            out.put_bytes(&COSE_AES);
            out.extend([0xa1, 5]);
            out.put_bytes(iv);
            out.push(0xf6);
        });
        match self.asb.context {
            COSE => ([&data[..], &tag].concat(), results(16, &message)),
            _ if append_tag => ([&data[..], &tag].concat(), vec![0x80]),
            _ => (data, results(1, &tag)),
        }
    }

    pub fn decrypt(&self, key: &Key, results: &[u8]) -> Option<Vec<u8>> {
        let (result, data) = (result_of(results), &self.target?.data);
        let (iv, tag) = match self.asb.context {
            COSE => (cose_iv(&result?)?, None),
            _ => (self.asb.parameter(1)?.bytes("").ok()?.to_vec(), result),
        };
        let (data, tag) = match &tag {
            Some(tag) => (data.as_slice(), tag.as_slice()),
            None => data.split_at_checked(data.len().checked_sub(16)?)?,
        };
        let well_formed = tag.len() == 16 && (8..=16).contains(&iv.len());
        let aad = self.aad().filter(|_| well_formed)?;
        decrypt_aead(Cipher::aes_256_gcm(), &key.bytes, Some(&iv), &aad, data, tag).ok()
    }
}

fn cose_iv(message: &[u8]) -> Option<Vec<u8>> {
    let items = list(&mut Reader::with_depth(message, 16), item)?;
    let mut reader = Reader::with_depth(items.get(1)?, 16);
    let mut headers = reader.map("").ok()?;
    while reader.more(&mut headers) {
        if item(&mut reader)? == [5] {
            return Some(reader.bytes("").ok()?.to_vec());
        }
        item(&mut reader)?;
    }
    None
}
