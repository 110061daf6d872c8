//! The event loop, which connects each channel's MAC layer to the receiver and to the downstream.
//!
//! There is no wall clock. The receiver's time updates drive the UCDs and MAPs, and its reports drive the rest. Each
//! UCD and MAP goes first to the receiver, as an API message, and only then to the modems, as a MAC frame.

use anyhow::{Context, Result};
use headwater_client::{Client, v1};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use crate::channel::UpstreamChannel;
use crate::clock::{COUNTS_PER_MS, unwrap_timestamp};
use crate::messages;
use crate::profiles::iuc;
use crate::schedule::ScheduleStream;
use crate::upstream::UpstreamMac;

/// MAPs are kept this far ahead of the receiver: a round trip of the plant, and time for both ends to work.
const MAP_ADVANCE_COUNTS: i64 = 4 * COUNTS_PER_MS;
const UCD_PERIOD_COUNTS: i64 = 500 * COUNTS_PER_MS;

pub struct Settings {
    pub channels: Vec<UpstreamChannel>,
    /// The modems' target level at 5.12 Msym/s.
    pub level_dbfs: f32,
    /// Answer only the burst that a report's own fields describe, to measure what the others are worth.
    pub ignores_other_bursts: bool,
    /// Answer neither of two requests that were separated, as if the receiver had lost both.
    pub ignores_separated_requests: bool,
}

/// Controls the channels until the receiver's feed ends.
pub async fn run(client: Client, downstream: TcpStream, settings: Settings) -> Result<()> {
    let Settings { channels, level_dbfs, ignores_other_bursts, ignores_separated_requests } = settings;
    let mut subscription = client.subscribe(v1::SubscribeRequest::default()).await?;
    let schedule = ScheduleStream::open(&client).await?;
    let now_count = schedule.now_count();
    let horizon_count = now_count + MAP_ADVANCE_COUNTS;
    let upstreams = channels.iter().map(|&channel| UpstreamMac::new(channel, level_dbfs, horizon_count)).collect();
    let mut controller = Controller {
        client,
        schedule,
        downstream,
        upstreams,
        ucds_due_count: now_count,
        ignores_other_bursts,
        ignores_separated_requests,
    };
    loop {
        controller.send_ucds_if_due().await?;
        controller.send_maps().await?;
        tokio::select! {
            // Reports go first, so that each MAP answers all the requests that are known.
            biased;
            batch = subscription.next() => match batch? {
                Some(batch) => controller.handle_reports(batch).await?,
                None => return Ok(()),
            },
            update = controller.schedule.wait_for_time_update() => update?,
        }
    }
}

struct Controller {
    client: Client,
    schedule: ScheduleStream,
    downstream: TcpStream,
    upstreams: Vec<UpstreamMac>,
    ucds_due_count: i64,
    ignores_other_bursts: bool,
    ignores_separated_requests: bool,
}

impl Controller {
    async fn send_ucds_if_due(&mut self) -> Result<()> {
        let now_count = self.schedule.now_count();
        if now_count < self.ucds_due_count {
            return Ok(());
        }
        self.ucds_due_count = now_count + UCD_PERIOD_COUNTS;
        let mut channels = Vec::new();
        let mut frames = Vec::new();
        for upstream in &self.upstreams {
            let ucd = upstream.channel.ucd(now_count);
            frames.extend(messages::ucd_frame(&ucd));
            channels.push(v1::ChannelConfig { form: Some(v1::channel_config::Form::Ucd(ucd)) });
        }
        self.client.configure(v1::ConfigureRequest { channels, ..Default::default() }).await?;
        self.send_downstream(&frames).await
    }

    /// Sends MAPs until they reach far enough ahead. It loops because the clock may move on while they are sent.
    async fn send_maps(&mut self) -> Result<()> {
        loop {
            let horizon_count = self.schedule.now_count() + MAP_ADVANCE_COUNTS;
            let mut maps = Vec::new();
            let mut frames = Vec::new();
            for upstream in &mut self.upstreams {
                while let Some(map) = upstream.next_map(horizon_count) {
                    frames.extend(messages::map_frame(&map, upstream.ack_minislot()));
                    maps.push(map);
                }
            }
            if maps.is_empty() {
                return Ok(());
            }
            self.schedule.send_maps(maps).await?;
            self.send_downstream(&frames).await?;
        }
    }

    async fn handle_reports(&mut self, batch: v1::SubscribeResponse) -> Result<()> {
        if batch.missed_reports > 0 {
            eprintln!("warning: {} reports were missed", batch.missed_reports);
        }
        let mut frames = Vec::new();
        for mut report in batch.reports {
            if self.ignores_separated_requests && report.iuc == iuc::REQUEST && !report.other_bursts.is_empty() {
                report.requests.clear();
                report.other_bursts.clear();
            }
            if self.ignores_other_bursts {
                report.other_bursts.clear();
            }
            let upstream =
                self.upstreams.iter_mut().find(|upstream| u32::from(upstream.channel.id) == report.channel_id);
            if let Some(upstream) = upstream
                && let Some(time) = report.time
            {
                let start_count = unwrap_timestamp(time.timestamp, self.schedule.now_count());
                upstream.handle_report(&report, start_count, &mut frames);
            }
        }
        self.send_downstream(&frames).await
    }

    async fn send_downstream(&mut self, frames: &[u8]) -> Result<()> {
        self.downstream.write_all(frames).await.context("the downstream has closed")
    }
}
