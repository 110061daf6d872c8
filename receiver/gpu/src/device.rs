//! A device and its ports: when a tick begins, who is in it, and where its results go.
//!
//! An idle device begins a tick as soon as any port has a step, and takes all that have. Those that become ready
//! meanwhile share the next one. No tick waits for a port.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::thread;
use std::time::Duration;

use bytemuck::bytes_of;
use cpu_time::ThreadTime;
use headwater_phy::{BackendError, BackendInfo, BackendKind, StageTime, Waker};
use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::driver::{Buffer, Command, Driver, Limits, Script, Ticket};
use crate::memory::{Lease, Memory, NoRoom};
use crate::port_queue::{PortQueue, Prepared, Step, StepResult};
use crate::streams::{PreparedStreams, StreamResults};
use crate::tick::{Demand, Downloads, Results, Tick};
use crate::upload::Gather;
use crate::wgpu_driver::WgpuDriver;
use crate::{AdapterSummary, GpuOptions, tables};

/// At most.
pub(crate) const TICKS_IN_FLIGHT: usize = 2;

/// Totals over all of a device's ports, since it was opened.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DeviceUsage {
    /// Each is one submission.
    pub ticks: u64,
    /// Of all ports. There are more steps than batches where jobs had to catch up.
    pub steps: u64,
    pub dispatches: u64,
    pub bytes_up: u64,
    pub bytes_down: u64,
    /// What its buffers must hold.
    pub memory_bytes: u64,
    /// CPU time spent joining steps into ticks and handing out their results, outside the driver.
    pub host_time: Duration,
    /// Empty unless the device times its stages.
    pub stages: Vec<StageTime>,
}

impl DeviceUsage {
    /// What has been added to `earlier`. The memory stays the most that was ever needed.
    pub fn since(mut self, earlier: &Self) -> Self {
        self.ticks -= earlier.ticks;
        self.steps -= earlier.steps;
        self.dispatches -= earlier.dispatches;
        self.bytes_up -= earlier.bytes_up;
        self.bytes_down -= earlier.bytes_down;
        self.host_time -= earlier.host_time;
        // Stages are only ever added at the end.
        self.stages.iter_mut().zip(&earlier.stages).for_each(|(total, before)| total.time -= before.time);
        self
    }
}

/// What a device sends a port.
pub(crate) enum Message {
    Step(StepResult),
    Streams(StreamResults),
    /// Nothing follows.
    Failed(BackendError),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PortId(u64);

struct Port {
    queue: PortQueue,
    streams: Option<PreparedStreams>,
    messages: Sender<Message>,
    waker: Option<Waker>,
    /// Its feed's bytes a second.
    load: f64,
}

impl Port {
    fn has_work(&self) -> bool {
        self.queue.has_step() || self.streams.is_some()
    }

    fn demand(&self) -> Demand {
        let mut demand = if self.queue.has_step() { self.queue.demand() } else { Demand::default() };
        if let Some(streams) = &self.streams {
            demand.stream_jobs = streams.jobs.len() as u64;
            demand.payload_words += u64::from(streams.payload_words);
        }
        demand
    }

    fn send(&self, message: Message) {
        // A port that has gone wants nothing.
        _ = self.messages.send(message);
        if let Some(wake) = &self.waker {
            wake();
        }
    }
}

/// One port's part in a tick.
struct Share {
    port: PortId,
    step: Option<Step>,
    /// The first of its stream jobs and of their words, and their samples.
    streams: Option<(usize, usize, Lease)>,
}

#[derive(Default)]
struct State {
    ports: BTreeMap<PortId, Port>,
    ports_ever: u64,
    /// The first port that the last tick had no room for.
    first_in_line: u64,
    ticks_begun: u64,
    ticks_ended: u64,
    /// A thread is submitting a tick, and the next must not overtake it.
    is_submitting: bool,
    pauses: usize,
    wants_warm_up: bool,
    /// The tick that compiles every stage, once it has been asked for.
    warm_up_tick: Option<u64>,
    is_closed: bool,
    fault: Option<BackendError>,
    usage: DeviceUsage,
    largest_sizes: BTreeMap<u32, u64>,
}

impl State {
    /// A second tick goes in behind a running one only if all that are in the first are ready again. They are then
    /// behind, and an idle moment would cost more than a later start does for the others.
    fn is_tick_due(&self) -> bool {
        let mut ports = self.ports.values();
        let has_work = self.wants_warm_up || ports.clone().any(Port::has_work);
        let is_free = match self.ticks_begun - self.ticks_ended {
            0 => true,
            running => {
                running < TICKS_IN_FLIGHT as u64
                    && ports.clone().any(|port| port.queue.is_in_flight())
                    && ports.all(|port| !port.queue.is_in_flight() || port.queue.has_step())
            }
        };
        has_work && is_free && !self.is_submitting && self.pauses == 0
    }

    fn fail(&mut self, error: BackendError) {
        let error = self.fault.get_or_insert(error);
        std::mem::take(&mut self.ports).values().for_each(|port| port.send(Message::Failed(error.clone())));
    }

    fn count(&mut self, script: &Script, limits: Limits) {
        for command in &script.commands {
            match command {
                Command::Upload { range, .. } => self.usage.bytes_up += range.end - range.start,
                // These are counted as they come.
                Command::Download { buffer, .. } if limits.is_in_host_memory(*buffer) => {}
                Command::Download { bytes, .. } => self.usage.bytes_down += bytes,
                Command::Dispatch { .. } | Command::DispatchIndirect { .. } => self.usage.dispatches += 1,
                Command::Clear { .. } | Command::Discard { .. } => {}
            }
        }
        for (index, &(_, bytes)) in (0..).zip(&script.sizes) {
            let largest = self.largest_sizes.entry(index).or_default();
            self.usage.memory_bytes += bytes.saturating_sub(*largest);
            *largest = bytes.max(*largest);
        }
        self.usage.ticks += 1;
    }
}

/// What the handle and the device's threads share.
struct Device {
    driver: Box<dyn Driver>,
    memory: Memory,
    state: Mutex<State>,
    /// For the device's threads, when a tick may be due; and for anyone, when one has ended.
    tick_due: Condvar,
    tick_ended: Condvar,
}

/// An open device with its compiled stages, which any number of ports may share.
pub struct Gpu(Arc<Device>);

/// While it lives, its device begins no tick. Tests and the GPU model use it to say who is in the next.
pub struct Pause<'a>(&'a Device);

impl Device {
    fn failure(&self, cause: impl std::fmt::Display) -> BackendError {
        self.driver.adapter().failure(cause)
    }

    fn wake_if_due(&self, state: &State) {
        if state.is_tick_due() {
            self.tick_due.notify_one();
        }
    }

    /// Each of [`TICKS_IN_FLIGHT`] threads takes one tick after the other from its start to its end.
    fn run_ticks(&self) {
        let mut state = self.state.lock();
        loop {
            self.tick_due.wait_while(&mut state, |state| !state.is_closed && !state.is_tick_due());
            if state.is_closed {
                return;
            }
            let number = state.ticks_begun;
            state.ticks_begun += 1;
            // A panic here must not leave the ports waiting.
            let outcome = catch_unwind(AssertUnwindSafe(|| self.run_tick(&mut state, number)));
            if let Err(error) = outcome.unwrap_or_else(|_| Err(self.failure("an internal error (a panic) stopped it")))
            {
                state.fail(error);
            }
            state.ticks_ended += 1;
            self.tick_ended.notify_all();
        }
    }

    fn run_tick(&self, state: &mut MutexGuard<'_, State>, number: u64) -> Result<(), BackendError> {
        let began = ThreadTime::now();
        let (tick, shares) = self.gather(state);
        state.is_submitting = true;
        state.usage.host_time += began.elapsed();
        let submitted = self.submit(state, tick, number);
        state.is_submitting = false;
        self.wake_if_due(state);
        let (ticket, downloads) = submitted?;
        let download = MutexGuard::unlocked(state, ticket)?;
        self.tick_ended.wait_while(state, |state| state.ticks_ended < number);

        let began = ThreadTime::now();
        download.stage_times.into_iter().for_each(|lap| lap.add_to(&mut state.usage.stages));
        let results = Arc::new(Results::new(download.words, downloads));
        let state = &mut **state;
        for share in shares {
            let Some(port) = state.ports.get_mut(&share.port) else { continue };
            if let Some(step) = share.step {
                let result = port.queue.end_step(step, &results);
                state.usage.bytes_down += if self.driver.limits().writes_to_host { result.bytes } else { 0 };
                port.send(Message::Step(result));
            }
            if let Some((first_job, payload_at, _)) = share.streams {
                port.send(Message::Streams(StreamResults { results: results.clone(), first_job, payload_at }));
            }
        }
        state.usage.host_time += began.elapsed();
        Ok(())
    }

    /// Takes a step of every port that has one, as far as a tick has room.
    fn gather(&self, state: &mut State) -> (Tick, Vec<Share>) {
        let mut tick = Tick::default();
        if std::mem::take(&mut state.wants_warm_up) {
            tick.add_warm_up();
        }
        let mut ready = Vec::from_iter(state.ports.iter().filter(|(_, port)| port.has_work()).map(|(&id, _)| id));
        let served_last = ready.partition_point(|id| id.0 < state.first_in_line);
        ready.rotate_left(served_last);
        let mut shares = Vec::with_capacity(ready.len());
        let mut demand = Demand::default();
        for id in ready {
            let Some(port) = state.ports.get_mut(&id) else { continue };
            match demand.and(port.demand(), self.driver.limits().buffer_bytes) {
                Ok(both) => demand = both,
                Err(no_room) if shares.is_empty() => {
                    port.send(Message::Failed(self.failure(no_room)));
                    state.ports.remove(&id);
                    continue;
                }
                Err(_) => {
                    state.first_in_line = id.0;
                    break;
                }
            }
            let step = port.queue.has_step().then(|| port.queue.begin_step(&mut tick));
            state.usage.steps += u64::from(step.is_some());
            let streams = port.streams.take().map(|streams| {
                tick.add_upload(streams.upload);
                let (first_job, payload_at) = tick.add_streams(&streams.jobs, streams.payload_words);
                (first_job, payload_at, streams.samples)
            });
            shares.push(Share { port: id, step, streams });
        }
        (tick, shares)
    }

    /// The lock is given up while the driver works.
    fn submit(
        &self,
        state: &mut MutexGuard<'_, State>,
        mut tick: Tick,
        number: u64,
    ) -> Result<(Ticket, Downloads), BackendError> {
        let driver = &*self.driver;
        let (script, downloads, time) = MutexGuard::unlocked(state, || {
            if number == 0 {
                let constants = tables::constants();
                let mut gather = Gather::default();
                let write = gather.write(Buffer::Tables, 0, bytes_of(&*constants));
                tick.add_upload(gather.stage(driver, vec![write])?);
            }
            let began = ThreadTime::now();
            let (script, downloads) = tick.finish(driver, self.memory.sizes())?;
            Ok::<_, BackendError>((script, downloads, began.elapsed()))
        })?;
        state.usage.host_time += time;
        state.count(&script, driver.limits());
        Ok((MutexGuard::unlocked(state, || driver.submit(script))?, downloads))
    }
}

impl Gpu {
    pub fn open(options: &GpuOptions) -> Result<Arc<Self>, BackendError> {
        Self::with_driver(Box::new(WgpuDriver::open(options)?))
    }

    pub fn with_driver(driver: Box<dyn Driver>) -> Result<Arc<Self>, BackendError> {
        let gpu = Self(Arc::new(Device {
            memory: Memory::new(driver.limits()),
            driver,
            state: Mutex::default(),
            tick_due: Condvar::new(),
            tick_ended: Condvar::new(),
        }));
        for _ in 0..TICKS_IN_FLIGHT {
            let device = gpu.0.clone();
            let spawned = thread::Builder::new().name("gpu-tick".to_owned()).spawn(move || device.run_ticks());
            spawned.map_err(|error| gpu.failure(format_args!("its thread cannot be started: {error}")))?;
        }
        Ok(Arc::new(gpu))
    }

    pub fn adapter(&self) -> &AdapterSummary {
        self.0.driver.adapter()
    }

    pub fn usage(&self) -> DeviceUsage {
        self.0.state.lock().usage.clone()
    }

    /// The bytes a second of all its ports' feeds.
    pub fn load(&self) -> f64 {
        self.0.state.lock().ports.values().map(|port| port.load).sum()
    }

    pub fn has_failed(&self) -> bool {
        self.0.state.lock().fault.is_some()
    }

    /// Has the driver compile every stage, unless it has done so, so that no live port waits for that.
    pub fn warm_up(&self) -> Result<(), BackendError> {
        let mut state = self.0.state.lock();
        state.wants_warm_up |= state.warm_up_tick.is_none();
        let next_tick = state.ticks_begun;
        let number = *state.warm_up_tick.get_or_insert(next_tick);
        self.0.wake_if_due(&state);
        self.0.tick_ended.wait_while(&mut state, |state| state.ticks_ended <= number && state.fault.is_none());
        state.fault.clone().map_or(Ok(()), Err)
    }

    pub fn pause(&self) -> Pause<'_> {
        self.0.state.lock().pauses += 1;
        Pause(&self.0)
    }

    /// Gives the device up on purpose, for tests of what follows.
    pub fn destroy(&self) {
        self.0.driver.destroy();
    }

    pub(crate) fn info(&self) -> BackendInfo {
        let kind = if self.adapter().software { BackendKind::SoftwareGpu } else { BackendKind::Gpu };
        BackendInfo { kind, device: self.adapter().name.clone(), failover_cause: None }
    }

    pub(crate) fn failure(&self, cause: impl std::fmt::Display) -> BackendError {
        self.0.failure(cause)
    }

    pub(crate) fn driver(&self) -> &dyn Driver {
        &*self.0.driver
    }

    pub(crate) fn memory(&self) -> &Memory {
        &self.0.memory
    }

    /// Tries `lease` again after each tick, for as long as one that could free memory is to come.
    pub(crate) fn when_there_is_room<T>(
        &self,
        lease: impl Fn(&Memory) -> Result<T, NoRoom>,
    ) -> Result<T, BackendError> {
        if let Ok(leased) = lease(self.memory()) {
            return Ok(leased);
        }
        // Under the lock, no tick can end unseen.
        let mut state = self.0.state.lock();
        loop {
            let no_room = match lease(self.memory()) {
                Ok(leased) => return Ok(leased),
                Err(no_room) => no_room,
            };
            let is_busy = state.ticks_begun > state.ticks_ended || state.is_tick_due();
            if !is_busy || no_room.needed_bytes > no_room.limit_bytes {
                return Err(self.failure(no_room));
            }
            self.0.tick_ended.wait(&mut state);
        }
    }

    pub(crate) fn add_port(&self, load: f64, messages: Sender<Message>) -> PortId {
        let mut state = self.0.state.lock();
        let id = PortId(state.ports_ever);
        state.ports_ever += 1;
        let port = Port { queue: PortQueue::default(), streams: None, messages, waker: None, load };
        match &state.fault {
            Some(error) => port.send(Message::Failed(error.clone())),
            None => drop(state.ports.insert(id, port)),
        }
        id
    }

    pub(crate) fn remove_port(&self, id: PortId) {
        let mut state = self.0.state.lock();
        state.ports.remove(&id);
        self.0.wake_if_due(&state);
    }

    /// A port that has failed is gone, and finds the cause among its messages.
    fn change_port(&self, id: PortId, change: impl FnOnce(&mut Port)) {
        let mut state = self.0.state.lock();
        if let Some(port) = state.ports.get_mut(&id) {
            change(port);
            self.0.wake_if_due(&state);
        }
    }

    pub(crate) fn set_waker(&self, id: PortId, waker: Waker) {
        self.change_port(id, |port| port.waker = Some(waker));
    }

    pub(crate) fn add_batch(&self, id: PortId, batch: Prepared) {
        self.change_port(id, |port| port.queue.waiting.push_back(batch));
    }

    pub(crate) fn add_streams(&self, id: PortId, streams: PreparedStreams) {
        self.change_port(id, |port| port.streams = Some(streams));
    }
}

impl Drop for Gpu {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        state.is_closed = true;
        self.0.tick_due.notify_all();
        // A driver must not be at work while the process ends.
        self.0.tick_ended.wait_while(&mut state, |state| state.ticks_ended < state.ticks_begun);
    }
}

impl Drop for Pause<'_> {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        state.pauses -= 1;
        self.0.wake_if_due(&state);
    }
}
