//! The running links, by name. Each has a task of its own that binds, serves and drains it, so none waits for
//! another.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use anyhow::Result;
use bpgate_config::Link;
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tokio::task::JoinSet;

use super::link::{Instance, RELEASE};
use super::link_change::{is_same, keeps_zones};
use crate::admin::View;
use crate::filter::{Generation, Shared};
use crate::relay::BoundLink;

/// Dropping this ends every session without waiting.
pub struct Links {
    view: Arc<View>,
    runtime: Handle,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Those of the configuration in force. Dropping the sender drains the link.
    current: BTreeMap<String, (Arc<Instance>, oneshot::Sender<()>)>,
    draining: Vec<Weak<Instance>>,
    /// Each says whether the limit `drain` was enough.
    tasks: JoinSet<bool>,
    is_stopping: bool,
}

impl Links {
    /// Takes the ports of every link. Fails if one cannot be listened on.
    pub(super) async fn bind(view: &Arc<View>, links: &[Link]) -> Result<Vec<(Arc<Instance>, BoundLink)>> {
        let mut bound = Vec::new();
        for link in links {
            let instance = Instance::new(view, link, &view.shared.generation.load_full(), &[]);
            let link = instance.bind_within(RELEASE).await?;
            bound.push((instance, link));
        }
        Ok(bound)
    }

    /// Starts serving, on the current runtime.
    pub(super) fn start(view: &Arc<View>, bound: Vec<(Arc<Instance>, BoundLink)>) -> Self {
        let mut state = State::default();
        view.set_links(bound.iter().map(|(instance, _)| Arc::clone(&instance.status)).collect());
        for (instance, link) in bound {
            let (stop, stopped) = oneshot::channel();
            state.tasks.spawn(Arc::clone(&instance).serve(link, stopped));
            state.current.insert(instance.config.name.clone(), (instance, stop));
        }
        Self { view: Arc::clone(view), runtime: Handle::current(), state: Mutex::new(state) }
    }

    pub fn shared(&self) -> &Arc<Shared> {
        &self.view.shared
    }

    /// Puts `generation` in force before it returns, and makes `links` the links that run. The future ends when each
    /// new link has its ports, or has said why not and goes on trying.
    pub(super) fn change(&self, links: &[Link], generation: Generation) -> impl Future<Output = ()> + use<> {
        let state = &mut *self.lock();
        while state.tasks.try_join_next().is_some() {}
        let wanted = |old: &Link| links.iter().any(|new| is_same(old, new));
        let leaving =
            Vec::from_iter(state.current.extract_if(.., |_, (instance, _)| !wanted(&instance.config)));
        state.draining.retain(|instance| instance.strong_count() > 0);
        state.draining.extend(leaving.iter().map(|(_, (instance, _))| Arc::downgrade(instance)));
        let draining = Vec::from_iter(state.draining.iter().filter_map(Weak::upgrade));

        // In this order, so that no bundle is judged by the new rules as coming from an old zone.
        draining.iter().filter(|old| !keeps_zones(&old.config, links)).for_each(|old| old.retire());
        let generation = Arc::new(generation);
        self.shared().generation.store(Arc::clone(&generation));

        let patience = if leaving.is_empty() { Duration::ZERO } else { RELEASE };
        for (name, _) in leaving {
            let change = if links.iter().any(|new| new.name == name) { "changed" } else { "removed" };
            tracing::info!(link = name, "the link was {change}, so its sessions are drained");
        }
        let (mut attempts, mut statuses) = (Vec::new(), Vec::new());
        for link in links.iter().filter(|_| !state.is_stopping) {
            let (instance, _) = state.current.entry(link.name.clone()).or_insert_with(|| {
                let instance = Instance::new(&self.view, link, &generation, &draining);
                let ((stop, stopped), (tried, attempt)) = (oneshot::channel(), oneshot::channel());
                let serving = Arc::clone(&instance).bind_and_serve(patience, tried, stopped);
                state.tasks.spawn_on(serving, &self.runtime);
                attempts.push(attempt);
                (instance, stop)
            });
            statuses.push(Arc::clone(&instance.status));
        }
        if !state.is_stopping {
            self.view.set_links(statuses);
        }
        async move {
            // A name that resolves slowly must not hold up the next reload.
            let deadline = tokio::time::Instant::now() + 2 * RELEASE;
            for attempt in attempts {
                let _ = tokio::time::timeout_at(deadline, attempt).await;
            }
        }
    }

    /// Drains every link at once, and starts none after. Returns whether the limit `drain` was enough for all.
    pub(super) async fn drain_all(&self) -> bool {
        let mut tasks = {
            let state = &mut *self.lock();
            while state.tasks.try_join_next().is_some() {}
            state.is_stopping = true;
            let current = std::mem::take(&mut state.current).into_values();
            state.draining.extend(current.map(|(instance, _)| Arc::downgrade(&instance)));
            std::mem::take(&mut state.tasks)
        };
        let mut all_finished = true;
        while let Some(finished) = tasks.join_next().await {
            all_finished &= finished.unwrap_or(false);
        }
        all_finished
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
