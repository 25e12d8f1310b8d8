//! The oracle: what someone who holds every key finds in a bundle. It knows no rules and no conflicts.

use std::fmt;

use crate::contexts::{COSE, Form, SCOPE_PRIMARY, Site};
use crate::keys::{AES, Keys};
use crate::wire::*;

pub struct Operation {
    /// `BIB` or `BCB`.
    pub service: u64,
    pub holder: u64,
    pub target: u64,
    pub asb: Asb,
    results: Vec<u8>,
    /// The key under which it verifies.
    pub key: Option<&'static str>,
    /// Its BIB came as ciphertext.
    pub hidden: bool,
}

pub struct View {
    pub wire: Parts,
    /// With everything decrypted that can be.
    pub plain: Parts,
    /// Those of hidden BIBs too.
    pub operations: Vec<Operation>,
}

impl Operation {
    /// Whether this is `other` in another bundle, where a split may have moved it to another block.
    pub fn is(&self, other: &Self) -> bool {
        (self.service, self.target, &self.results, &self.asb.parameters, &self.asb.source)
            == (other.service, other.target, &other.results, &other.asb.parameters, &other.asb.source)
    }

    pub fn covers_primary(&self) -> bool {
        self.target == PRIMARY || self.asb.scope().is_some_and(|scope| scope & SCOPE_PRIMARY != 0)
    }
}

impl View {
    pub fn of(bytes: &[u8], keys: &Keys) -> Option<Self> {
        let wire = Parts::read(bytes)?;
        let mut view = Self { plain: wire.clone(), wire, operations: Vec::new() };
        view.collect(BCB);
        // A COSE scope may have the plaintext of a block that another BCB encrypts.
        while view.decrypt(keys) && view.operations.iter().any(|operation| operation.key.is_none()) {}
        let bcbs = view.operations.len();
        view.collect(BIB);
        for place in bcbs..view.operations.len() {
            view.operations[place].key = view.verify(&view.operations[place], keys, usize::MAX);
        }
        Some(view)
    }

    fn collect(&mut self, service: u64) {
        let source = if service == BIB { &self.plain } else { &self.wire };
        for (block, on_wire) in source.blocks.iter().zip(&self.wire.blocks) {
            let Some(asb) = (block.kind == service).then(|| block.asb()).flatten() else { continue };
            self.operations.extend(asb.operations.iter().map(|(target, results)| Operation {
                service,
                holder: block.number,
                target: *target,
                asb: asb.clone(),
                results: results.clone(),
                key: None,
                hidden: block != on_wire,
            }));
        }
    }

    /// The operation with its target taken from `targets`. A block that a COSE scope names may have been
    /// ciphertext or plaintext when the operation was made, so there is a site for each.
    fn sites<'a>(&'a self, operation: &'a Operation, targets: &'a Parts) -> impl Iterator<Item = Site<'a>> {
        let (target, holder) = (targets.block(operation.target), self.wire.block(operation.holder).unwrap());
        let states = match (targets.kind_of(operation.target), operation.asb.context) {
            (None, _) => 0,
            (_, COSE) => 2,
            _ => 1,
        };
        let bundles = [&self.plain, &self.wire].into_iter().take(states);
        bundles.map(move |bundle| Site { bundle, holder, asb: &operation.asb, target })
    }

    /// Gives whether anything more was decrypted.
    fn decrypt(&mut self, keys: &Keys) -> bool {
        let mut progress = false;
        for place in 0..self.operations.len() {
            let operation = &self.operations[place];
            let opened =
                self.sites(operation, &self.wire).filter(|_| operation.key.is_none()).find_map(|site| {
                    let mut suited = keys.valid.iter().filter(|key| key.algorithm == AES);
                    suited.find_map(|key| Some((key.id, site.decrypt(key, &operation.results)?)))
                });
            let Some((key, plaintext)) = opened else { continue };
            self.plain.block_mut(operation.target).unwrap().data = plaintext;
            (self.operations[place].key, progress) = (Some(key), true);
        }
        progress
    }

    /// Whether a BIB verifies only against the ciphertext of a further block in its COSE scope.
    pub fn covers_ciphertext(&self, operation: &Operation, keys: &Keys) -> bool {
        operation.key.is_some() && self.verify(operation, keys, 1).is_none()
    }

    fn verify(&self, operation: &Operation, keys: &Keys, most_sites: usize) -> Option<&'static str> {
        let other_form = if operation.target == PRIMARY { Form::BarePrimary } else { Form::Ion };
        self.sites(operation, &self.plain).take(most_sites).find_map(|site| {
            let stated = Some(site.stated_mac(&operation.results)?);
            [Form::Standard, other_form].into_iter().find_map(|form| {
                let text = site.signed_text(form)?;
                let mut suited = keys.valid.iter().filter(|key| key.algorithm != AES);
                suited.find(|key| site.mac(key, &text) == stated).map(|key| key.id)
            })
        })
    }

    /// Whether a BCB that does not decrypt claims this block, so that a node would go no further with it.
    pub fn is_masked(&self, number: u64) -> bool {
        self.on(BCB, number).any(|bcb| bcb.key.is_none())
    }

    pub fn verifies(&self, operation: &Operation) -> bool {
        operation.key.is_some() && !self.is_masked(operation.holder) && !self.is_masked(operation.target)
    }

    pub fn on(&self, service: u64, target: u64) -> impl Iterator<Item = &Operation> {
        self.operations.iter().filter(move |found| (found.service, found.target) == (service, target))
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let service = if self.service == BIB { "BIB" } else { "BCB" };
        write!(
            f,
            "{}{service} {} on {}",
            if self.hidden { "hidden " } else { "" },
            self.holder,
            self.target
        )?;
        write!(f, " ({}, scope ", self.key.unwrap_or("fails"))?;
        match self.asb.context {
            COSE => write!(f, "{:?})", self.asb.cose_scope().unwrap_or_default()),
            _ => write!(f, "{})", self.asb.scope().unwrap_or_default()),
        }
    }
}

/// A bundle, for the report of a failure.
pub fn describe(label: &str, bytes: &[u8], keys: &Keys) -> String {
    let found = View::of(bytes, keys).map_or("malformed".into(), |view| {
        let operations: Vec<String> = view.operations.iter().map(Operation::to_string).collect();
        format!("{}\n    {}", view.wire, operations.join("; "))
    });
    format!("{label}: {found}\n    hex {}\n", hex::encode(bytes))
}
