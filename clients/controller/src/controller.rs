//! The event loop, which connects each channel's MAC layer to the receiver and to the downstream.
//!
//! The receiver's time updates drive the UCDs and MAPs, and its reports drive the rest. Each UCD and MAP goes first to the
//! receiver, as an API message, and only then to the modems, as a MAC frame. The wall clock is used only while the receiver is
//! away or does not know the time, so that the modems keep their downstream, their SIDs and their ranging.

use std::mem::take;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use headwater_client::v1::channel_config::Form;
use headwater_client::v1::{self, AnchorState};
use headwater_client::{Client, Error, Status};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use crate::channel::UpstreamChannel;
use crate::clock::{COUNTS_PER_MS, unwrap_timestamp};
use crate::mac_domain::MacDomain;
use crate::messages;
use crate::profiles::iuc;
use crate::schedule::{ReceiverState, ScheduleStream};
use crate::upstream::{MapKind, UpstreamMac};

/// MAPs are kept this far ahead of the receiver: a round trip of the plant, and time for both ends to work.
const MAP_ADVANCE_COUNTS: i64 = 4 * COUNTS_PER_MS;
const UCD_PERIOD_COUNTS: i64 = 500 * COUNTS_PER_MS;
/// How often the wall clock is looked at, while it is in use.
const WALL_CLOCK_TICK: Duration = Duration::from_millis(1);
/// If the receiver has not found its anchor after this long, the modems are taken to have gone.
const MAX_SEARCH_TIME: Duration = Duration::from_secs(20);

pub struct Settings {
    pub channels: Vec<UpstreamChannel>,
    /// The modems' target level at 5.12 Msym/s.
    pub level_dbfs: f32,
    /// A receiver that is silent for this long counts as away.
    pub stall_limit: Duration,
    /// Answer only the burst that a report's own fields describe, to measure what the others are worth.
    pub ignores_other_bursts: bool,
    /// Answer neither of two requests that were separated, as if the receiver had lost both.
    pub ignores_separated_requests: bool,
}

/// Controls the channels until the receiver's feed ends.
pub async fn run(client: Client, mut downstream: TcpStream, settings: Settings) -> Result<()> {
    let mut subscription = client.subscribe(v1::SubscribeRequest::default()).await?.retry_for(Duration::MAX);
    let mut controller = Controller::start_from_cold(&client, &settings).await?;
    loop {
        let has_sent_maps = match controller.step().await {
            // The schedule stream shows the outage too, and the calls are made again once it is over.
            Err(error) if error.is_outage() => false,
            outcome => outcome?,
        };
        downstream.write_all(&take(&mut controller.domain.downstream)).await.context("the downstream has closed")?;
        if controller.is_stranded() {
            eprintln!(
                "warning: no ranged modem answers from which the receiver could find the time, so all start from cold"
            );
            controller = Controller::start_from_cold(&client, &settings).await?;
        }
        let uses_wall_clock = controller.schedule.trusted_time().is_none();
        tokio::select! {
            // Reports go first, so that each MAP answers all the requests that are known.
            biased;
            batch = subscription.next() => match batch? {
                Some(batch) => controller.handle_reports(batch, &settings),
                None => return Ok(()),
            },
            // The clock may have moved on while the MAPs were being sent.
            () = async {}, if has_sent_maps => {}
            response = controller.schedule.receive() => response?,
            () = tokio::time::sleep(WALL_CLOCK_TICK), if uses_wall_clock => {}
        }
    }
}

struct Controller {
    client: Client,
    schedule: ScheduleStream,
    upstreams: Vec<UpstreamMac>,
    domain: MacDomain,
    /// The run of the receiver that has the channels and the flows.
    configured_run_id: Option<u64>,
    ucds_due_count: i64,
    map_kind: MapKind,
    /// When the MAPs last changed their kind.
    map_kind_since: Instant,
    stall_limit: Duration,
}

impl Controller {
    /// Starts with no modems, at the receiver's time.
    async fn start_from_cold(client: &Client, settings: &Settings) -> Result<Self, Error> {
        let schedule = loop {
            let schedule = ScheduleStream::open(client, settings.stall_limit).await?;
            if schedule.trusted_time().is_some() {
                break schedule;
            }
            // Giving the receiver its own time as the anchor ends its doubt, and any search.
            let anchor = schedule.receiver.and_then(|receiver| receiver.time);
            match client.configure(v1::ConfigureRequest { anchor, ..Default::default() }).await {
                Err(error) if !error.is_outage() => return Err(error),
                _ => {}
            }
        };
        let now_count = schedule.clock.now_count();
        let new_upstream = |&channel| UpstreamMac::new(channel, settings.level_dbfs, now_count + MAP_ADVANCE_COUNTS);
        Ok(Self {
            client: client.clone(),
            schedule,
            upstreams: settings.channels.iter().map(new_upstream).collect(),
            domain: MacDomain::new(settings.channels.len()),
            configured_run_id: None,
            ucds_due_count: now_count,
            map_kind: MapKind::Usual,
            map_kind_since: Instant::now(),
            stall_limit: settings.stall_limit,
        })
    }

    /// Whether the receiver searches for its anchor with no hope of finding it.
    fn is_stranded(&self) -> bool {
        let has_ranged_modem = |upstream: &UpstreamMac| upstream.maintenance.ranged_sids().next().is_some();
        let has_hope =
            || self.map_kind_since.elapsed() < MAX_SEARCH_TIME && self.upstreams.iter().any(has_ranged_modem);
        self.map_kind == MapKind::Search && !has_hope()
    }

    /// Tells the receiver and the modems all that is due. Returns whether that included MAPs.
    async fn step(&mut self) -> Result<bool, Error> {
        let map_kind = match self.update_receiver().await {
            Err(error) if error.is_outage() => MapKind::Idle,
            outcome => outcome?,
        };
        let now_count = self.schedule.clock.now_count();
        if map_kind == MapKind::Usual && self.map_kind != MapKind::Usual {
            eprintln!("the receiver knows the time again");
            for upstream in &mut self.upstreams {
                upstream.resume(now_count + MAP_ADVANCE_COUNTS);
            }
        }
        if map_kind != self.map_kind {
            self.map_kind = map_kind;
            self.map_kind_since = Instant::now();
        }
        if now_count >= self.ucds_due_count {
            self.send_ucds(now_count).await?;
        }
        self.send_maps().await
    }

    /// Gives the receiver what it needs before the next MAPs, and returns the kind of MAP that it can use.
    async fn update_receiver(&mut self) -> Result<MapKind, Error> {
        let Some(ReceiverState { run_id, anchor_state, .. }) = self.schedule.receiver else { return Ok(MapKind::Idle) };
        // Taking this makes a call that fails lead to a whole new configuration.
        if self.configured_run_id.take() != Some(run_id) {
            let ucds = self.ucds(self.schedule.clock.now_count()).into_iter().map(Form::Ucd);
            self.configure(ucds.chain([bonding_entry(self.domain.flows.registered())])).await?;
        }
        if self.domain.sid_updates != v1::UpdateSidsRequest::default() {
            self.call(self.client.update_sids(self.domain.sid_updates.clone())).await?;
            self.domain.sid_updates = v1::UpdateSidsRequest::default();
        }
        let registered = self.domain.flows.register_complete();
        self.domain
            .downstream
            .extend(registered.iter().flat_map(|(modem, flow)| messages::registration_frame(*modem, flow)));
        for (_, flow) in registered {
            // An earlier controller may have left a flow of this ID, with its sequence number. Having no SIDs removes it.
            self.configure([bonding_entry([v1::BondedFlow { sids: Vec::new(), ..flow }])]).await?;
            self.configure([bonding_entry([flow])]).await?;
        }
        self.configured_run_id = Some(run_id);

        match anchor_state {
            _ if self.schedule.trusted_time().is_some() => Ok(MapKind::Usual),
            // The feed carries the time, and has not begun yet.
            AnchorState::Known => Ok(MapKind::Idle),
            AnchorState::Searching => Ok(MapKind::Search),
            _ => {
                self.call(self.client.find_anchor("")).await?;
                self.schedule.wait_until_up_to_date().await?;
                Ok(MapKind::Idle)
            }
        }
    }

    async fn configure(&self, entries: impl IntoIterator<Item = Form>) -> Result<(), Error> {
        let channels = entries.into_iter().map(|form| v1::ChannelConfig { form: Some(form) }).collect();
        self.call(self.client.configure(v1::ConfigureRequest { channels, ..Default::default() })).await
    }

    /// Waits for a call. One that takes longer than the stall limit fails as in an outage.
    async fn call<T>(&self, call: impl Future<Output = Result<T, Error>>) -> Result<(), Error> {
        let outcome = tokio::time::timeout(self.stall_limit, call).await;
        outcome.map_err(|_| Status::unavailable("the receiver has fallen silent"))?.map(drop)
    }

    fn ucds(&self, now_count: i64) -> Vec<v1::Ucd> {
        self.upstreams.iter().map(|upstream| upstream.channel.ucd(now_count)).collect()
    }

    async fn send_ucds(&mut self, now_count: i64) -> Result<(), Error> {
        let ucds = self.ucds(now_count);
        if self.map_kind != MapKind::Idle {
            self.configure(ucds.iter().cloned().map(Form::Ucd)).await?;
        }
        self.domain.downstream.extend(ucds.iter().flat_map(messages::ucd_frame));
        self.ucds_due_count = now_count + UCD_PERIOD_COUNTS;
        Ok(())
    }

    /// Makes MAPs until they reach far enough ahead. Returns whether the receiver has taken any.
    async fn send_maps(&mut self) -> Result<bool, Error> {
        let horizon_count = self.schedule.clock.now_count() + MAP_ADVANCE_COUNTS;
        let mut maps = Vec::new();
        let mut frames = Vec::new();
        for upstream in &mut self.upstreams {
            while let Some(map) = upstream.next_map(horizon_count, self.map_kind, &mut self.domain) {
                frames.extend(messages::map_frame(&map, upstream.ack_minislot()));
                maps.push(map);
            }
        }
        if maps.is_empty() {
            return Ok(false);
        }
        // An idle MAP has no opportunities, so the receiver need not know of it.
        let is_for_modems_alone = self.map_kind == MapKind::Idle;
        let is_acknowledged = !is_for_modems_alone && self.schedule.send_maps(maps).await?;
        if is_for_modems_alone || is_acknowledged {
            self.domain.downstream.extend(frames);
        }
        Ok(is_acknowledged)
    }

    fn handle_reports(&mut self, batch: v1::SubscribeResponse, settings: &Settings) {
        if batch.missed_reports > 0 {
            eprintln!("warning: {} reports were missed", batch.missed_reports);
        }
        for mut report in batch.reports {
            if settings.ignores_separated_requests && report.iuc == iuc::REQUEST && !report.other_bursts.is_empty() {
                report.requests.clear();
                report.other_bursts.clear();
            }
            if settings.ignores_other_bursts {
                report.other_bursts.clear();
            }
            let upstream =
                self.upstreams.iter_mut().find(|upstream| u32::from(upstream.channel.id) == report.channel_id);
            if let Some(upstream) = upstream
                && let Some(time) = report.time
            {
                let start_count = unwrap_timestamp(time.timestamp, self.schedule.clock.now_count());
                upstream.handle_report(&report, start_count, &mut self.domain);
            }
        }
    }
}

fn bonding_entry(flows: impl IntoIterator<Item = v1::BondedFlow>) -> Form {
    Form::Bonding(v1::BondingConfig { flows: flows.into_iter().collect(), reassemble: None })
}
