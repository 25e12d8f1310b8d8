//! The actions of events. A stage first finds its events and then acts, so that no action changes what the
//! stage finds.

use bpgate_bpsec::audit::Inspection;
use bpgate_bpsec::{Conflict, SecuredBundle, SecurityError, Service};

use super::Tally;
use super::evaluation::{Evaluation, Finding};
use crate::rules::{Action, Event};

/// The removals that events have called for.
#[derive(Default)]
pub(super) struct Removals(Vec<Removal>);

struct Removal {
    /// The event's position in the record.
    event: usize,
    target: u64,
    with_target: bool,
    /// The rule is an audit's reporter, and blocks that anyone can make up may have caused the event.
    is_unfounded: bool,
}

impl Removals {
    /// Records the event. A rejection takes effect at once, and a removal in [`carry_out`](Self::carry_out).
    #[cold]
    pub fn raise(&mut self, evaluation: &mut Evaluation<'_>, finding: Finding, action: Action) {
        let Finding { event, service, target, .. } = finding;
        let index = evaluation.record.events.len();
        count(evaluation, &finding);
        evaluation.record_event(finding, action);
        match (action, service) {
            (Action::Reject | Action::Allow, _) => {}
            (Action::StripOperation, Service::Bcb) => {
                evaluation.reject_instead(
                    index,
                    &SecurityError::Conflict("a BCB stays with its ciphertext".into()),
                );
            }
            (Action::StripOperation | Action::StripTarget, _) => {
                let is_unfounded = inspection(&evaluation.audit).is_some_and(|inspection| match event {
                    Event::Unexpected => !inspection.shows_operation(evaluation.secured, service, target),
                    Event::Failed | Event::Unknown => {
                        !inspection.shows_inputs(evaluation.secured, service, target)
                    }
                    Event::Missing | Event::Conflicting => true,
                });
                self.0.push(Removal {
                    event: index,
                    target,
                    with_target: action == Action::StripTarget,
                    is_unfounded,
                });
            }
        }
    }

    #[inline]
    pub fn carry_out(self, evaluation: &mut Evaluation<'_>) {
        if !self.0.is_empty() {
            // What is removed for a good cause may also have been named for a made-up one, so the good go first.
            let (unfounded, founded): (Vec<_>, Vec<_>) =
                self.0.into_iter().partition(|removal| removal.is_unfounded);
            remove(evaluation, &founded);
            remove(evaluation, &unfounded);
        }
    }
}

/// Records an event that rejects whatever the actions say.
#[cold]
pub(super) fn reject(evaluation: &mut Evaluation<'_>, finding: Finding) {
    Removals::default().raise(evaluation, finding, Action::Reject);
}

/// Records conflicting security blocks, and carries out the action on each.
#[cold]
pub(super) fn raise_conflicts<'c>(
    evaluation: &mut Evaluation<'_>,
    conflicts: impl Iterator<Item = (&'c Conflict, Action)>,
) {
    let mut stripped = Vec::new();
    for (conflict, action) in conflicts {
        if evaluation.is_rejected() {
            return;
        }
        if conflict.too_deep {
            evaluation.record.limit = Some("nesting");
        }
        if matches!(action, Action::StripOperation | Action::StripTarget) {
            stripped.push((evaluation.record.events.len(), conflict, action == Action::StripTarget));
        }
        evaluation.arrived.count_as_bad(conflict.block, &mut evaluation.record.tally);
        let target = conflict.target.unwrap_or(conflict.block);
        let finding = Finding::new(Event::Conflicting, conflict.service, target, conflict.cause.clone());
        evaluation.record_event(finding, action);
    }
    let targets =
        stripped.iter().filter(|(.., with_target)| *with_target).flat_map(|&(event, conflict, _)| {
            let removal = move |&target| Removal { event, target, with_target: true, is_unfounded: true };
            conflict.targets.iter().flatten().map(removal)
        });
    remove(evaluation, &targets.collect::<Vec<_>>());
    for (event, conflict, with_target) in stripped {
        if !evaluation.is_rejected()
            && let Err(obstacle) =
                edit(evaluation, true, |secured| secured.strip_conflict(conflict, with_target))
        {
            evaluation.reject_instead(event, &obstacle);
        }
    }
}

fn count(evaluation: &mut Evaluation<'_>, &Finding { event, service, target, .. }: &Finding) {
    match event {
        Event::Missing => {
            let len = evaluation.data_len(target);
            Tally::of(&mut evaluation.record.tally, service).missing.add(len);
        }
        Event::Failed | Event::Unknown | Event::Conflicting => {
            if let Some(operation) = evaluation.secured.operation(service, target) {
                evaluation.arrived.count_as_bad(operation.block, &mut evaluation.record.tally);
            }
        }
        Event::Unexpected => {}
    }
}

/// Blocks go first and together: they take their hidden BIBs along, which could not be stripped alone.
#[cold]
fn remove(evaluation: &mut Evaluation<'_>, removals: &[Removal]) {
    let Some(first) = removals.first().filter(|_| !evaluation.is_rejected()) else { return };
    let targets = |with_target| {
        removals
            .iter()
            .filter(move |removal| removal.with_target == with_target)
            .map(|removal| removal.target)
    };
    let mut culprit = first.target;
    let done = edit(evaluation, first.is_unfounded, |secured| {
        let stripped = secured.strip_blocks(&targets(true).collect::<Vec<_>>()).and_then(|()| {
            targets(false)
                .try_for_each(|target| secured.strip_bib(target).map(drop).map_err(|error| (target, error)))
        });
        stripped.map_err(|(target, error)| {
            culprit = target;
            error
        })
    });
    if let Err(obstacle) = done {
        let failed = removals.iter().find(|removal| removal.target == culprit).unwrap_or(first);
        evaluation.reject_instead(failed.event, &obstacle);
    }
}

fn edit(
    evaluation: &mut Evaluation<'_>,
    is_unfounded: bool,
    edit: impl FnOnce(&mut SecuredBundle) -> Result<(), SecurityError>,
) -> Result<(), SecurityError> {
    match inspection(&evaluation.audit).filter(|_| is_unfounded) {
        Some(inspection) => inspection.edit_uncovered(evaluation.secured, edit),
        None => edit(evaluation.secured),
    }
}

fn inspection(audit: &Option<Box<super::audit::AuditFindings>>) -> Option<&Inspection> {
    audit.as_ref()?.inspection.as_ref()
}
