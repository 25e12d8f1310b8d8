//! What binds a COSE message to its bundle: the AAD scope, the external AAD and the KDF context.

use bpgate_bundle::cbor::{Reader, Writer, major};
use bpgate_bundle::{BlockHeader, Bundle, PRIMARY_NUMBER, block_flags};
use coset::{CborSerializable, CoseKdfContextBuilder, ProtectedHeader, SuppPubInfo};
use smallvec::SmallVec;

use super::failed;
use super::message::MessageType;
use crate::context::{Coverage, NamedBlock, block_of};
use crate::work::Budget;
use crate::{Algorithm, Scope, SecurityError};

const METADATA: u64 = 0b01;
const BTSD: u64 = 0b10;
const MAX_SCOPE_ENTRIES: usize = 64;

/// In the order of their deterministic encodings, which is that of the AAD.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum ScopeKey {
    Block(u64),
    Target,
    SecurityBlock,
}

/// Each key with its flags, sorted.
#[derive(Debug)]
pub(super) struct AadScope(SmallVec<[(ScopeKey, u64); 4]>);

impl From<Scope> for AadScope {
    fn from(scope: Scope) -> Self {
        let parts = [
            (Scope::PRIMARY, ScopeKey::Block(PRIMARY_NUMBER)),
            (Scope::TARGET_HEADER, ScopeKey::Target),
            (Scope::SECURITY_HEADER, ScopeKey::SecurityBlock),
        ];
        Self(
            parts
                .into_iter()
                .filter(|&(part, _)| scope.contains(part))
                .map(|(_, key)| (key, METADATA))
                .collect(),
        )
    }
}

impl AadScope {
    pub fn read(reader: &mut Reader<'_>) -> Result<Self, SecurityError> {
        const KEY: &str = "a key of the AAD scope";
        let (mut map, mut entries) = (reader.map("the AAD scope")?, SmallVec::new());
        while reader.more(&mut map) {
            if entries.len() == MAX_SCOPE_ENTRIES {
                return Err(failed(format!("the AAD scope has more than {MAX_SCOPE_ENTRIES} entries")));
            }
            let key = match reader.peek_major() {
                Some(major::UNSIGNED) => ScopeKey::Block(reader.uint(KEY)?),
                _ => match reader.int(KEY)? {
                    -1 => ScopeKey::Target,
                    -2 => ScopeKey::SecurityBlock,
                    other => {
                        return Err(SecurityError::Unknown(format!(
                            "the AAD scope key {other} is not known"
                        )));
                    }
                },
            };
            if entries.iter().any(|&(earlier, _)| earlier == key) {
                return Err(failed("the AAD scope repeats a key"));
            }
            match reader.uint("a value of the AAD scope")? {
                0 => return Err(failed("an entry of the AAD scope has no flags")),
                flags => entries.push((key, flags)),
            }
        }
        entries.sort_unstable();
        Ok(Self(entries))
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_map(self.0.len());
        for &(key, flags) in &self.0 {
            match key {
                ScopeKey::Block(number) => out.put_uint(number),
                ScopeKey::Target => out.put(-1_i64),
                ScopeKey::SecurityBlock => out.put(-2_i64),
            }
            out.put_uint(flags);
        }
    }
}

/// Every operation of a block reads the block's parameters and covered blocks again. To keep the work linear
/// in the bundle's size, these may be large only where there are few blocks to be targets.
pub(super) fn check_shared_work(bundle: &Bundle, shared_len: usize) -> Result<(), SecurityError> {
    const ALWAYS_ALLOWED_LEN: usize = 1024;
    const ALWAYS_ALLOWED_BLOCKS: usize = 32;
    const BUDGET: usize = 1 << 20;
    if shared_len <= ALWAYS_ALLOWED_LEN {
        return Ok(());
    }
    let allowed = ALWAYS_ALLOWED_BLOCKS.max(BUDGET / shared_len);
    // It is no failure of the operation, since anyone can add blocks.
    bundle.blocks().nth(allowed).map_or(Ok(()), |_| Err(SecurityError::WorkLimit))
}

/// The inputs that a security block gives to each of its messages.
pub(super) struct Binding<'a> {
    /// Deterministically encoded, but in the block's own one of the forms that an ipn EID has.
    pub security_source: Vec<u8>,
    pub security_block: BlockHeader,
    pub scope: AadScope,
    pub additional_protected: &'a [u8],
    /// Pays for hashing each structure that is made from these.
    pub budget: &'a Budget,
}

impl<'a> Binding<'a> {
    pub fn coverage(&self, target: u64) -> Coverage {
        let mut coverage = Coverage { scope: Scope::NONE, other_blocks: SmallVec::new() };
        for &(key, flags) in &self.scope.0 {
            let number = self.number(key, target);
            let parts = [
                (PRIMARY_NUMBER, Scope::PRIMARY),
                (target, Scope::TARGET_HEADER),
                (self.security_block.number, Scope::SECURITY_HEADER),
            ];
            for (_, part) in parts.into_iter().filter(|&(block, _)| block == number && flags & METADATA != 0)
            {
                coverage.scope = coverage.scope | part;
            }
            if matches!(key, ScopeKey::Block(_)) && number != PRIMARY_NUMBER {
                coverage.other_blocks.push(NamedBlock { number, with_data: flags & BTSD != 0 });
            }
        }
        coverage
    }

    /// The Sig_structure, MAC_structure or Enc_structure. `protected` has the body's headers, and for COSE_Sign
    /// the signer's.
    pub fn structure<'b>(
        &self,
        kind: MessageType,
        protected: &[&[u8]],
        bundle: &'b Bundle,
        target: u64,
    ) -> Result<Structure<'b>, SecurityError> {
        let payload = match kind {
            MessageType::Encrypt0 | MessageType::Encrypt => None,
            _ if target == PRIMARY_NUMBER => Some(bundle.canonical_primary()),
            _ => Some(block_of(bundle, target)?.data),
        };
        let aad = self.external_aad(bundle, target)?;
        let mut head = Vec::with_capacity(32);
        head.put_array(2 + protected.len() + usize::from(payload.is_some()));
        head.put_text(kind.context());
        protected.iter().for_each(|headers| head.put_bytes(headers));
        head.put_bytes_head(aad.len());
        let mut structure = Structure { head, ..aad };
        if let Some(payload) = payload {
            structure.splice_bytes(payload);
        }
        // A cipher takes the target beside the structure.
        let beside = if payload.is_some() { 0 } else { block_of(bundle, target)?.data.len() };
        self.budget.spend_on_hashing(structure.len() + beside)?;
        Ok(structure)
    }

    /// The COSE_KDF_Context for a key of `algorithm` (RFC 9053 section 5.2).
    pub fn kdf_context(&self, algorithm: Algorithm, protected: &[u8]) -> Result<Vec<u8>, SecurityError> {
        let mut other = Vec::new();
        other.put_text("BPSec");
        other.extend_from_slice(&self.security_source);
        other.put_bytes(self.additional_protected);
        self.budget.spend_on_hashing(other.len() + protected.len())?;
        let public = SuppPubInfo {
            key_data_length: algorithm.bits() as u64,
            protected: ProtectedHeader { original_data: Some(protected.to_vec()), ..Default::default() },
            other: Some(other),
        };
        Ok(CoseKdfContextBuilder::new().algorithm(algorithm.cose()).supp_pub_info(public).build().to_vec()?)
    }

    fn external_aad<'b>(&self, bundle: &'b Bundle, target: u64) -> Result<Structure<'b>, SecurityError> {
        let mut aad = Structure { own: Vec::with_capacity(192), ..Structure::default() };
        aad.own.extend_from_slice(&self.security_source);
        self.scope.encode(&mut aad.own);
        for &(key, flags) in &self.scope.0 {
            let number = self.number(key, target);
            if flags & BTSD != 0 && [PRIMARY_NUMBER, target, self.security_block.number].contains(&number) {
                return Err(failed(format!("the AAD scope cannot have the data of block {number}")));
            }
            if number == PRIMARY_NUMBER {
                if flags & METADATA != 0 {
                    aad.own.extend_from_slice(bundle.canonical_primary());
                }
                continue;
            }
            let absent = || failed(format!("the AAD scope names block {number}, which is not there"));
            let block = bundle.block(number).ok_or_else(absent)?;
            if flags & METADATA != 0 {
                // Unassigned flags are zero in a canonical form (RFC 9172 section 4).
                let fields = [block.header.block_type, number, block.header.flags & block_flags::ASSIGNED];
                fields.into_iter().for_each(|field| aad.own.put_uint(field));
            }
            if flags & BTSD != 0 {
                aad.splice_bytes(block.data);
            }
        }
        aad.own.put_bytes(self.additional_protected);
        check_shared_work(bundle, aad.len()).map(|()| aad)
    }

    fn number(&self, key: ScopeKey, target: u64) -> u64 {
        match key {
            ScopeKey::Block(number) => number,
            ScopeKey::Target => target,
            ScopeKey::SecurityBlock => self.security_block.number,
        }
    }
}

/// The CBOR that is signed or authenticated. Blocks' data is borrowed from the bundle, and not copied.
#[derive(Default)]
pub(super) struct Structure<'a> {
    head: Vec<u8>,
    /// Each borrowed string, after the bytes of our own that come before it.
    borrowed: SmallVec<[(Vec<u8>, &'a [u8]); 2]>,
    /// What follows the last borrowed string.
    own: Vec<u8>,
}

impl<'a> Structure<'a> {
    pub fn slices(&self) -> SmallVec<[&[u8]; 6]> {
        let spliced = self.borrowed.iter().flat_map(|(before, bytes)| [before.as_slice(), bytes]);
        [self.head.as_slice()].into_iter().chain(spliced).chain([self.own.as_slice()]).collect()
    }

    fn splice_bytes(&mut self, bytes: &'a [u8]) {
        self.own.put_bytes_head(bytes.len());
        self.borrowed.push((std::mem::take(&mut self.own), bytes));
    }

    fn len(&self) -> usize {
        self.slices().iter().map(|slice| slice.len()).sum()
    }
}
