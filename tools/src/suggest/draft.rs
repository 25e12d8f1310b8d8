//! The rule for one flow, and what its reader should know.

use std::collections::HashMap;

use bpgate_bpsec::{Dialect, KeySet, Scope, Service, Usage};
use bpgate_bundle::block_type;

use super::flow::{Flow, MAX_SECURITY_SOURCES, Operation};
use super::probe::Target;
use super::yaml::{exact_pattern, list, quoted};
use crate::output::{count, grouped, printable};

/// The longest part that an EID has in a rule's name.
const NAME_PART: usize = 28;

/// How a comment starts, so that it can be searched for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mark {
    /// The rule does not pass bundles of the input.
    LeftOut,
    /// An operation is not checked.
    Unverified,
    /// The rule passes or does more than one might think.
    Caution,
    Note,
}

impl Mark {
    pub fn label(self) -> &'static str {
        match self {
            Self::LeftOut => "LEFT OUT",
            Self::Unverified => "UNVERIFIED",
            Self::Caution => "CAUTION",
            Self::Note => "Note",
        }
    }
}

pub struct Draft<'a> {
    pub flow: &'a Flow,
    pub name: String,
    pub comments: Vec<(Mark, String)>,
    /// The lines of YAML after the name. There are none if the flow gets no rule.
    pub lines: Vec<String>,
}

impl<'a> Draft<'a> {
    pub fn new(flow: &'a Flow, keys: &KeySet) -> Self {
        let id = &flow.id;
        let kind = if id.fragment { "-fragments" } else { "" };
        let name = format!("{}-to-{}{kind}", slug(&id.source.to_string()), slug(&id.destination.to_string()));
        let mut draft = Self { flow, name, comments: Vec::new(), lines: Vec::new() };
        if flow.conflicting.count > 0 {
            draft.comment(Mark::LeftOut, format!("security blocks break RFC 9172 in {}.", flow.conflicting));
        }
        if flow.failed.count > 0 {
            let text = format!(
                "what verifies in the other bundles failed in {}. It is a forgery, or a key is missing.",
                flow.failed
            );
            draft.comment(Mark::LeftOut, text);
        }
        match exact_pattern(&id.source).zip(exact_pattern(&id.destination)) {
            None => draft.comment(
                Mark::LeftOut,
                "no pattern matches these EIDs alone, since one has an unknown scheme or a character such as `*`.",
            ),
            Some(_) if flow.left_out() == flow.bundles => {}
            Some((source, destination)) => {
                let (from, to, fragment) = (quoted(&id.from), quoted(&id.to), id.fragment);
                let block = String::from_iter(id.has_block.map(|service| format!(", has_block: {}", service.0.name())));
draft.lines.push(format!(
                    "match: {{from: {from}, to: {to}, source: {source}, destination: {destination}, fragment: {fragment}{block}}}"
                ));
                draft.write_operations(keys);
                draft.write_settings();
            }
        }
        draft
    }

    pub fn comment(&mut self, mark: Mark, text: impl Into<String>) {
        self.comments.push((mark, text.into()));
    }

    /// The flow in words.
    pub fn title(&self) -> String {
        let id = &self.flow.id;
        let amount = count(self.flow.bundles, if id.fragment { "fragment" } else { "bundle" });
        format!("{amount} from {} to {}", id.source, id.destination)
    }

    /// The comments but for the notes, for standard error.
    pub fn warning(&self) -> Option<String> {
        let grave = self.comments.iter().filter(|(mark, _)| *mark != Mark::Note);
        let lines =
            String::from_iter(grave.map(|(mark, text)| format!("\n  {}: {}", mark.label(), printable(text))));
        (!lines.is_empty()).then(|| format!("{}:{lines}", printable(self.title())))
    }

    /// Whether the rule proves that the payload was made for its primary block.
    pub fn ties_payload(&self) -> bool {
        self.proved_scope(Some(block_type::PAYLOAD)).is_some_and(|scope| scope.contains(Scope::PRIMARY))
    }

    /// What the operations that the rule verifies on this target cover together. `None` if it proves nothing of it.
    fn proved_scope(&self, target: Target) -> Option<Scope> {
        let operations =
            Service::ALL.into_iter().filter_map(|service| self.flow.operations.get(&(target, service)));
        let checked =
            operations.filter(|seen| self.is_on_all(target, seen) && (!seen.hidden || self.must_decrypt()));
        let proofs = checked.filter(|seen| seen.unverified.count == 0 && !seen.anonymous);
        proofs.map(|proof| proof.scope).reduce(|one, other| one | other)
    }

    fn write_settings(&mut self) {
        let flow = self.flow;
        if flow.dialect() != Dialect::default() {
            self.lines.push(format!("dialect: {}", flow.dialect().name()));
        }
        if flow.has_clear_bib {
            self.lines.push("lapses: {clear_bib: allow}".into());
            self.comment(
                Mark::Note,
                "a BIB is readable while its target is encrypted, which RFC 9172 forbids.",
            );
        }
        let implied = [block_type::PAYLOAD, block_type::BIB, block_type::BCB];
        let blocks = flow.targets.keys().filter(|target| target.is_some_and(|code| !implied.contains(&code)));
        let names: Vec<String> = blocks.map(|&target| name_of(target)).collect();
        self.lines.push(format!("allow_blocks: [{}]", names.join(", ")));
    }

    fn is_on_all(&self, target: Target, operation: &Operation) -> bool {
        self.flow.targets.get(&target) == Some(&operation.bundles)
    }

    /// A hidden BIB is checked only once the BCBs are accepted, which changes the bundle. So that is done only
    /// where it makes such a check possible.
    fn must_decrypt(&self) -> bool {
        let mut operations = self.flow.operations.iter();
        !self.flow.id.fragment
            && operations
                .clone()
                .all(|((_, service), bcb)| *service == Service::Bib || bcb.unverified.count == 0)
            && operations.any(|(&(target, _), bib)| {
                bib.hidden && bib.unverified.count == 0 && self.is_on_all(target, bib)
            })
    }

    fn write_operations(&mut self, keys: &KeySet) {
        let (flow, decrypts) = (self.flow, self.must_decrypt());
        let (mut require, mut add) = (Vec::new(), Vec::new());
        for service in [Service::Bcb, Service::Bib] {
            for (&(target, _), operation) in flow.operations.iter().filter(|((_, own), _)| *own == service) {
                let accepts = decrypts && service == Service::Bcb;
                require.extend(self.requirement(service, target, operation, accepts));
                add.extend(accepts.then(|| self.encryption(target, operation, keys)).flatten());
            }
        }
        if flow.unopened_bibs.count > 0 {
            let text = format!("an encrypted BIB could not be opened in {}.", flow.unopened_bibs);
            self.comment(Mark::Unverified, text);
        }
        for (key, entries) in [("require", require), ("add", add)] {
            self.lines.extend((!entries.is_empty()).then(|| format!("{key}:")));
            self.lines.extend(entries.iter().map(|entry| format!("  - {{{}}}", entry.join(", "))));
        }
    }

    /// The members of the `require` entry, if there can be one.
    fn requirement(
        &mut self,
        service: Service,
        target: Target,
        seen: &Operation,
        accepts: bool,
    ) -> Option<Vec<String>> {
        let what = format!("the {service} on {}", name_of(target));
        let (on_all, verified) = (self.is_on_all(target, seen), seen.unverified.count == 0);
        let keys = list(seen.keys.iter().map(|id| quoted(id)));
        if !verified {
            self.comment(Mark::Unverified, format!("{what} did not verify in {}.", seen.unverified));
        }
        if !on_all && !accepts {
            let (some, all) = (grouped(seen.bundles), self.flow.targets.get(&target).copied().unwrap_or(0));
            let with = if verified { format!(" It verifies with {keys}.") } else { String::new() };
            let text =
                format!("only {some} of {} had {what}, so it is not required.{with}", count(all, "bundle"));
            self.comment(Mark::Caution, text);
            return None;
        }
        if seen.hidden && !self.must_decrypt() {
            self.comment(
                Mark::Unverified,
                format!("{what} is not required, since it is under a BCB that stays."),
            );
            return None;
        }
        let role = match (verified, accepts) {
            (false, _) => "present",
            (true, false) => "verifier",
            (true, true) => "acceptor",
        };
        let mut entry = vec![format!("{}: {}", service.name(), name_of(target)), format!("role: {role}")];
        entry.extend(verified.then(|| format!("key: {keys}")));
        let sources: Option<Vec<String>> = seen.security_sources.iter().map(exact_pattern).collect();
        match sources.filter(|sources| sources.len() <= MAX_SECURITY_SOURCES) {
            Some(sources) => entry.push(format!("security_source: {}", list(sources))),
            None => self.comment(Mark::Note, format!("the security sources of {what} cannot be listed.")),
        }
        entry.extend(seen.context.map(|context| format!("context: {}", context.name())));
        entry.push(format!("scope: {}", seen.scope));
        entry.extend((!on_all).then(|| "on_missing: allow".into()));
        if seen.anonymous {
            self.comment(Mark::Note, format!("anyone who has the public key can make {what}."));
        }
        Some(entry)
    }

    /// The members of the `add` entry that encrypts a target again, if one of its keys can.
    fn encryption(&mut self, target: Target, bcb: &Operation, keys: &KeySet) -> Option<Vec<String>> {
        let name = name_of(target);
        let usage = Usage {
            service: Service::Bcb,
            as_source: true,
            context: bcb.context,
            algorithm: None,
            dialect: Dialect::default(),
        };
        let latest = bcb.latest_key.iter().map(|(_, id)| id);
        let earlier = bcb.keys.iter().filter(|id| latest.clone().all(|latest| latest != *id));
        let can_encrypt =
            |id: &&String| keys.get(id).is_some_and(|key| !key.is_slow() && key.suits(usage).is_ok());
        let usable: Vec<String> =
            latest.clone().chain(earlier).filter(can_encrypt).map(|id| quoted(id)).collect();
        // The gateway may protect only what the rule has proved.
        let proved = self.proved_scope(target).map(Scope::bits);
        let (Some(context), Some(proved), false) = (bcb.context, proved, usable.is_empty()) else {
            let text = format!(
                "{name} leaves decrypted, since a BIB under its BCB is checked. To keep it secret, encrypt it with `add`."
            );
            self.comment(Mark::Caution, text);
            return None;
        };
        let text = format!(
            "{name} is decrypted to check a hidden BIB, and leaves under a new BCB with the gateway as its security \
             source. To pass it untouched, make the BCB's role `verifier`, and remove `add` and the hidden BIB's entry."
        );
        self.comment(Mark::Note, text);
        let scope = Scope::from_bits(bcb.scope.bits() & (proved | !Scope::PRIMARY.bits()));
        let context = format!("context: {}", context.name());
        Some(vec![
            format!("bcb: {name}"),
            format!("key: {}", list(usable)),
            context,
            format!("scope: {scope}"),
        ])
    }
}

/// Numbers the later of the drafts that share a name. No [`slug`] has an underscore.
pub fn make_names_unique(drafts: &mut [Draft]) {
    let mut uses = HashMap::new();
    for draft in drafts {
        let uses: &mut u64 = uses.entry(draft.name.clone()).or_default();
        *uses += 1;
        if *uses > 1 {
            draft.name += &format!("_{uses}");
        }
    }
}

fn slug(text: &str) -> String {
    let words = text.split(|letter: char| !letter.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("-").chars().take(NAME_PART).collect()
}

fn name_of(target: Target) -> String {
    let Some(code) = target else { return "primary".into() };
    block_type::name(code).map_or_else(|| code.to_string(), str::to_owned)
}
