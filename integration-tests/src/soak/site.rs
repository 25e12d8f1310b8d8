//! What stands between the senders and the next hop: one gateway, or two replicas with HAProxy and Redis.

use std::net::{SocketAddr, TcpStream};
use std::process::Command;

use anyhow::{Result, ensure};

use super::{ReplayMemory, traffic};
use crate::{Folder, Port, Process, Redis, Rig, Setup};

pub(super) struct Site {
    replicas: Vec<Rig>,
    redis: Option<Redis>,
    _haproxy: Option<(Process, Port)>,
    /// Where the senders connect.
    pub address: SocketAddr,
}

impl Site {
    pub fn start(replay: Option<ReplayMemory>, next_hop: SocketAddr) -> Result<Self> {
        let mut redis = (replay == Some(ReplayMemory::Redis)).then(Redis::start).transpose()?;
        let setup = Setup::new(&traffic::rules(replay.is_some())).connect(next_hop);
        let first = |setup: Setup| setup.start().map(|rig| (rig.address(), vec![rig], None));
        let (address, mut replicas, mut haproxy) = match (&redis, replay) {
            (Some(redis), _) => {
                let setup = setup.config(&redis.config());
                let replicas = vec![setup.clone().start()?, setup.start()?];
                let (process, front) = start_haproxy(&replicas)?;
                (front.address(), replicas, Some((process, front)))
            }
            (None, Some(ReplayMemory::State)) => first(setup.config("state: state"))?,
            (None, _) => first(setup)?,
        };
        replicas.iter_mut().for_each(|rig| rig.gateway.process.silence());
        redis.iter_mut().for_each(|redis| redis.process.silence());
        haproxy.iter_mut().for_each(|(process, _)| process.silence());
        Ok(Self { replicas, redis, _haproxy: haproxy, address })
    }

    pub fn check_is_running(&mut self) -> Result<()> {
        for Rig { gateway, .. } in &mut self.replicas {
            ensure!(gateway.process.is_running()?, "a gateway ended by itself:\n{}", gateway.process.log()?);
        }
        Ok(())
    }

    /// Kills a gateway and starts it again. The replicas take turns.
    pub fn restart_gateway(&mut self) -> Result<()> {
        self.replicas.rotate_left(1);
        for Rig { gateway, .. } in self.replicas.iter_mut().take(1) {
            gateway.restart()?;
            gateway.process.silence();
        }
        Ok(())
    }

    pub fn restart_redis(&mut self) -> Result<()> {
        if let Some(redis) = &mut self.redis {
            redis.restart()?;
            redis.process.silence();
        }
        Ok(())
    }
}

/// With no affinity, so that a copy is as likely to meet the other replica.
fn start_haproxy(replicas: &[Rig]) -> Result<(Process, Port)> {
    let (folder, front, probe) = (Folder::new()?, Port::reserve()?, Port::reserve()?);
    let mut config = format!(
        "global\n maxconn 100\ndefaults\n mode tcp\n timeout connect 5s\n timeout client 5m\n timeout server 5m\n\
         frontend probe\n bind {probe}\nlisten gateways\n bind {front}\n balance roundrobin\n option redispatch 1\n"
    );
    config.extend(replicas.iter().zip(1..).map(|(rig, n)| format!(" server replica{n} {}\n", rig.address())));
    let config = folder.write("haproxy.cfg", config)?;
    let mut process = Process::spawn(Command::new("haproxy").arg("-db").arg("-f").arg(config))?;
    process.wait_until_ready(|| TcpStream::connect(probe.address()).is_ok())?;
    Ok((process, front))
}
