//! `WatchSpectrum`. The port's thread only copies a few samples; they are transformed elsewhere.

use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use headwater_engine::{FeedTime, MASTER_CLOCK_HZ, PortConfig};
use headwater_proto::v1;
use tokio::sync::{OwnedSemaphorePermit, oneshot};
use tokio::time::{Interval, MissedTickBehavior};
use tonic::Status;

use super::Responses;
use crate::serve::handle::{PortHandle, Progress};
use crate::serve::worker::{Excerpt, Tap};
use crate::spectrum::Analyzer;

/// The samples for a response, in transform lengths.
const LENGTHS: usize = 8;

struct Watcher {
    port: Arc<PortHandle>,
    config: PortConfig,
    analyzer: Analyzer,
    interval: Interval,
    _permit: OwnedSemaphorePermit,
}

pub(super) async fn responses(
    port: Arc<PortHandle>,
    request: &v1::WatchSpectrumRequest,
    _permit: OwnedSemaphorePermit,
) -> Result<Responses<v1::WatchSpectrumResponse>, Status> {
    let bins = match request.bins {
        0 => 1024,
        bins @ 64..=16384 if bins.is_power_of_two() => bins as usize,
        bins => return Err(Status::invalid_argument(format!("bins is {bins}, not a power of two from 64 to 16384"))),
    };
    let mut interval = tokio::time::interval(Duration::from_millis(match request.interval_ms {
        0 => 100,
        ms @ 10..=60_000 => ms.into(),
        ms => return Err(Status::invalid_argument(format!("interval_ms is {ms}, outside 10 to 60000"))),
    }));
    interval.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let config = port.call(|worker| *worker.port.config()).await?;
    if config.lines > 1 {
        return Err(Status::failed_precondition(format!(
            "the feed interleaves {} lines, so it has no one spectrum",
            config.lines
        )));
    }
    let mut watcher = Watcher { port, config, analyzer: Analyzer { format: config.format, bins }, interval, _permit };
    // The first look starts before the call returns, so that a client may then start a short recording.
    let first = watcher.look().await?;
    let next = async |(mut watcher, look): (Watcher, Option<_>)| {
        let look = if let Some(look) = look { look } else { watcher.look().await? };
        Ok(watcher.response(look).await.map(|response| (response, (watcher, None))))
    };
    Ok(stream::try_unfold((watcher, Some(first)), next).boxed())
}

impl Watcher {
    async fn look(&mut self) -> Result<oneshot::Receiver<Excerpt>, Status> {
        self.interval.tick().await;
        let (reply, look) = oneshot::channel();
        let tap = Tap { samples: LENGTHS * self.analyzer.length(), so_far: Excerpt::default(), reply };
        self.port.call(|worker| worker.add_tap(tap)).await?;
        Ok(look)
    }

    /// `None` once the feed has ended.
    async fn response(&self, look: oneshot::Receiver<Excerpt>) -> Option<v1::WatchSpectrumResponse> {
        let (Excerpt { first_sample, bytes }, analyzer) = (look.await.ok()?, self.analyzer);
        let power_dbfs = tokio::task::spawn_blocking(move || analyzer.power_dbfs(&bytes)).await.ok()?;
        let FeedTime { sample, timestamp } =
            self.port.progress.subscribe().wait_for(|now: &Progress| now.time.is_some()).await.ok()?.time?;
        let PortConfig { sample_rate_hz, centre_hz, .. } = self.config;
        let counts_ago = ((sample - first_sample) as f64 * f64::from(MASTER_CLOCK_HZ) / sample_rate_hz).round();
        let (first_bin, bin_width) = analyzer.axis();
        Some(v1::WatchSpectrumResponse {
            port: self.port.name.clone(),
            time: Some(v1::FeedTime {
                sample: first_sample,
                timestamp: timestamp.wrapping_sub(counts_ago as i64 as u32),
            }),
            first_bin_hz: centre_hz + first_bin * sample_rate_hz,
            bin_width_hz: bin_width * sample_rate_hz,
            power_dbfs,
        })
    }
}
