//! A rule's entries with their keys looked up, so that no bundle pays for that. They are sorted, so that their
//! order in the file cannot change a verdict.

use std::sync::Arc;

use bpgate_bpsec::{
    Context, Dialect, Key, LocalParameters, ReadOptions, SecuredBundle, SecurityError, Service,
};
use bpgate_bundle::{DtnTime, Eid, Lapse};

use super::SecurityRole;
use super::entry_keys::{EntryKeys, Keys, Resolver};
use crate::rules::{Addition, AllowList, Requirement, Role, Strip, Target, Treatment};

/// Generous bounds on one added operation with its block, apart from the security source.
const RFC9173_OPERATION_BYTES: u64 = 256;
/// An ML-DSA-87 signature and a chain of such certificates.
const PUBLIC_KEY_OPERATION_BYTES: u64 = 32 * 1024;
/// A previous node block, a longer age and hop count, and CRCs given back.
const FORWARDING_BYTES: u64 = 128;
/// One entry of a manifest, with a hash.
const AUDIT_ENTRY_BYTES: u64 = 80;
/// The target and its BIB as received and as sent, a removal, a split and two BCBs.
const AUDIT_ENTRIES_PER_TARGET: u64 = 8;
/// For the payload, bindings, and security blocks that the rule does not name.
const AUDIT_SPARE_ENTRIES: u64 = 32;

#[derive(Debug)]
pub(super) struct Plan {
    pub read_options: ReadOptions,
    pub bcb_checks: Vec<Check>,
    pub bib_checks: Vec<Check>,
    pub stripped_bibs: Vec<Target>,
    pub allow_list: Option<AllowList>,
    pub add: Vec<AddGroup>,
    pub audit_keys: Keys,
    pub report_keys: Keys,
    /// The most that an audit pair adds, apart from the node's id; zero if the rule adds none.
    audit_bytes: u64,
    pub is_slow: bool,
}

/// An entry of `require`.
#[derive(Debug)]
pub(super) struct Check {
    pub entry: Requirement,
    pub keys: EntryKeys,
    key_id_parameter: Option<u64>,
}

/// Entries of `add` that differ only in their targets, and so are applied in one step.
#[derive(Debug)]
pub(super) struct AddGroup {
    pub entry: Addition,
    pub targets: Vec<Target>,
    pub keys: EntryKeys,
    pub sender_key: Option<Arc<Key>>,
    /// For a BIB: a later entry encrypts these targets.
    then_encrypted: bool,
}

impl Plan {
    pub fn new(treatment: &Treatment, keys: &mut Resolver) -> Self {
        let mut read_options = ReadOptions::default();
        (read_options.dialect, read_options.key_id_parameter) =
            (treatment.dialect, treatment.key_id_parameter);
        read_options.allow_clear_bib = treatment.lapses.allow.contains(Lapse::ClearBib);
        read_options.hidden_coverage = treatment.hidden_bibs_cover;
        let [bcb_checks, bib_checks] =
            [Service::Bcb, Service::Bib].map(|service| Check::all(treatment, service, keys));
        let stripped = treatment.strip.iter().filter_map(|strip| match *strip {
            Strip::Bib(target) => Some(target),
            Strip::Block(_) => None,
        });
        let mut stripped_bibs: Vec<Target> = stripped.collect();
        stripped_bibs.sort_unstable();
        let add = AddGroup::all(&treatment.add, keys);
        let audit = treatment.audit.as_ref();
        let (audit_keys, report_keys) =
            audit.map(|audit| (keys.list(&audit.keys), keys.list(&audit.report_keys))).unwrap_or_default();
        let mut lists = bcb_checks
            .iter()
            .chain(&bib_checks)
            .map(|check| &check.keys)
            .chain(add.iter().map(|group| &group.keys));
        let is_slow =
            lists.any(EntryKeys::is_slow) || audit_keys.iter().chain(&report_keys).any(|key| key.is_slow());
        let audit_bytes = audit.filter(|audit| !audit.role.verifies()).map_or(0, |_| {
            let signed = audit_keys.iter().any(|key| key.is_slow());
            let bib = if signed { PUBLIC_KEY_OPERATION_BYTES } else { 2 * RFC9173_OPERATION_BYTES };
            let named = treatment.require.len() + treatment.strip.len() + treatment.add.len();
            bib + AUDIT_ENTRY_BYTES * (AUDIT_SPARE_ENTRIES + AUDIT_ENTRIES_PER_TARGET * named as u64)
        });
        Self {
            read_options,
            bcb_checks,
            bib_checks,
            stripped_bibs,
            allow_list: treatment.allow_list(),
            add,
            audit_keys,
            report_keys,
            audit_bytes,
            is_slow,
        }
    }

    #[inline]
    pub fn strips_other_blocks(&self) -> bool {
        self.allow_list.as_ref().is_some_and(|list| list.strips_others)
    }

    pub fn headroom(&self, node_id_len: u64) -> u64 {
        let added = self.add.iter().map(|group| {
            let each = match group.entry.context {
                Context::Cose if self.is_slow => PUBLIC_KEY_OPERATION_BYTES,
                Context::Cose => 2 * RFC9173_OPERATION_BYTES,
                Context::Rfc9173 => RFC9173_OPERATION_BYTES,
            };
            // A BCB may bring a split BIB and a BCB on that.
            let blocks = if group.entry.service == Service::Bcb { 3 } else { 1 };
            group.targets.len() as u64 * blocks * (each + node_id_len)
        });
        // A manifest and its BIB each name the node.
        let audit = if self.audit_bytes == 0 { 0 } else { self.audit_bytes + 2 * node_id_len };
        FORWARDING_BYTES + node_id_len + audit + added.sum::<u64>()
    }
}

impl Check {
    fn all(treatment: &Treatment, service: Service, keys: &mut Resolver) -> Vec<Self> {
        let key_id_parameter = treatment.key_id_parameter;
        let entries = treatment.require.iter().filter(|entry| entry.service == service);
        let mut checks: Vec<Self> = entries
            .map(|entry| Self {
                entry: entry.clone(),
                keys: keys.entry(&entry.keys, entry.keyring.as_ref()),
                key_id_parameter,
            })
            .collect();
        checks.sort_by_key(|check| *check.entry.target);
        checks
    }

    /// The keys for the operation on `target`. Fails if a keyring has no row for it.
    #[inline]
    pub fn keys_for(&self, secured: &SecuredBundle, target: u64) -> Result<&[Arc<Key>], SecurityError> {
        let keys = self.keys.for_eids(|| {
            let (primary, operation) =
                (secured.bundle().primary(), secured.operation(self.entry.service, target));
            [
                &primary.source,
                &primary.destination,
                operation.map_or(&Eid::Null, |found| found.security_source),
            ]
        });
        keys.map_err(|cause| match secured.operation(self.entry.service, target) {
            Some(_) => SecurityError::Missing(cause),
            None => secured.absence(self.entry.service, target),
        })
    }

    #[inline]
    pub fn local_parameters<'k>(&self, keys: &'k [Arc<Key>], now: DtnTime) -> LocalParameters<'k> {
        let (entry, mut local) = (&self.entry, LocalParameters::new(keys, now));
        (local.context, local.algorithm, local.scope) = (entry.context, entry.algorithm, entry.scope);
        local.key_id_parameter = self.key_id_parameter;
        local
    }

    pub fn role(&self) -> SecurityRole {
        if self.entry.role == Role::Acceptor { SecurityRole::Acceptor } else { SecurityRole::Verifier }
    }
}

impl AddGroup {
    pub fn all(additions: &[Addition], keys: &mut Resolver) -> Vec<Self> {
        let mut groups: Vec<Self> = Vec::new();
        for entry in additions {
            let encrypts = |other: &Addition| other.service == Service::Bcb && *other.target == *entry.target;
            // Targets that will be encrypted get a BIB of their own, which then needs no splitting.
            let then_encrypted = additions.iter().any(encrypts);
            let shares = |group: &&mut Self| {
                group.entry.is_like(entry)
                    && group.then_encrypted == then_encrypted
                    && entry.dialect != Dialect::Ion41
            };
            match groups.iter_mut().find(shares) {
                Some(group) => group.targets.push(*entry.target),
                None => {
                    let sender_key = entry.sender_key.as_ref().and_then(|id| keys.keys.get(id)).cloned();
                    let keys = keys.entry(&entry.keys, entry.keyring.as_ref());
                    groups.push(Self {
                        entry: entry.clone(),
                        targets: vec![*entry.target],
                        keys,
                        sender_key,
                        then_encrypted,
                    });
                }
            }
        }
        // The primary block can lose its CRC only before another operation has it in scope.
        groups.sort_by_key(|group| (group.entry.service, group.targets.iter().copied().min()));
        groups
    }
}
