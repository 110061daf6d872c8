//! `WatchSpectrum`: a port's power spectrum, at intervals.
//!
//! The port thread only copies an excerpt of the feed. The FFTs run on the runtime's threads for blocking work.

use std::sync::Arc;
use std::time::Duration;

use futures_util::{Stream, stream};
use headwater_engine::{MASTER_CLOCK_HZ, PortConfig};
use headwater_proto::v1;
use tokio::sync::{OwnedSemaphorePermit, oneshot};
use tokio::time::{Interval, MissedTickBehavior};
use tonic::Status;

use crate::serve::port::{PortHandle, SampleExcerpt};
use crate::serve::run_id::run_id;
use crate::spectrum::SpectrumAnalyzer;

/// The length of the excerpt behind each spectrum, as a multiple of the FFT's length.
pub(super) const FFT_LENGTHS_PER_EXCERPT: usize = 8;
const DEFAULT_BINS: usize = 1024;
const DEFAULT_INTERVAL: Duration = Duration::from_millis(100);

/// `permit` is held until the stream is dropped.
pub async fn responses(
    port: Arc<PortHandle>,
    request: &v1::WatchSpectrumRequest,
    permit: OwnedSemaphorePermit,
) -> Result<impl Stream<Item = Result<v1::WatchSpectrumResponse, Status>> + use<>, Status> {
    let bins = parse_bins(request.bins, DEFAULT_BINS)?;
    let mut interval = tokio::time::interval(parse_interval(request.interval_ms)?);
    interval.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let config = config_of_one_line(&port).await?;
    let analyzer = SpectrumAnalyzer { format: config.format, bins };
    let mut watcher = SpectrumWatcher { port, config, analyzer, interval, first_excerpt: None, _permit: permit };
    // The first excerpt is requested before the call returns, so that the client may then start a short recording.
    watcher.first_excerpt = Some(watcher.request_excerpt().await?);
    Ok(stream::try_unfold(watcher, async |mut watcher| {
        Ok(watcher.next_response().await?.map(|response| (response, watcher)))
    }))
}

/// The port's configuration. Fails if its feed interleaves several lines.
pub(super) async fn config_of_one_line(port: &PortHandle) -> Result<PortConfig, Status> {
    let config = port.call(|port_thread| *port_thread.port.config()).await?;
    if config.lines > 1 {
        let why = format!("the feed interleaves {} lines, so it has no one spectrum", config.lines);
        return Err(Status::failed_precondition(why));
    }
    Ok(config)
}

pub(super) fn parse_bins(bins: u32, default_bins: usize) -> Result<usize, Status> {
    match bins {
        0 => Ok(default_bins),
        64..=16384 if bins.is_power_of_two() => Ok(bins as usize),
        _ => Err(Status::invalid_argument(format!("bins is {bins}, not a power of two from 64 to 16384"))),
    }
}

fn parse_interval(interval_ms: u32) -> Result<Duration, Status> {
    match interval_ms {
        0 => Ok(DEFAULT_INTERVAL),
        10..=60_000 => Ok(Duration::from_millis(interval_ms.into())),
        _ => Err(Status::invalid_argument(format!("interval_ms is {interval_ms}, outside 10 to 60000"))),
    }
}

struct SpectrumWatcher {
    port: Arc<PortHandle>,
    config: PortConfig,
    analyzer: SpectrumAnalyzer,
    interval: Interval,
    /// The excerpt that was requested when the call began, until it is used.
    first_excerpt: Option<oneshot::Receiver<SampleExcerpt>>,
    _permit: OwnedSemaphorePermit,
}

impl SpectrumWatcher {
    /// `None` once the feed has ended.
    async fn next_response(&mut self) -> Result<Option<v1::WatchSpectrumResponse>, Status> {
        let pending_excerpt = match self.first_excerpt.take() {
            Some(pending) => pending,
            None => self.request_excerpt().await?,
        };
        let Ok(excerpt) = pending_excerpt.await else { return Ok(None) };
        Ok(self.analyze(excerpt).await)
    }

    /// Waits until the next spectrum is due, and asks the port thread for its samples.
    async fn request_excerpt(&mut self) -> Result<oneshot::Receiver<SampleExcerpt>, Status> {
        self.interval.tick().await;
        let (sender, receiver) = oneshot::channel();
        let samples = FFT_LENGTHS_PER_EXCERPT * self.analyzer.segment_samples();
        self.port.call(move |port_thread| port_thread.request_excerpt(samples, sender)).await?;
        Ok(receiver)
    }

    async fn analyze(&self, SampleExcerpt { first_sample, bytes }: SampleExcerpt) -> Option<v1::WatchSpectrumResponse> {
        let analyzer = self.analyzer;
        let power_dbfs = tokio::task::spawn_blocking(move || analyzer.power_dbfs(&bytes)).await.ok()?;
        let axis = analyzer.frequency_axis(self.config.centre_hz, self.config.sample_rate_hz);
        Some(v1::WatchSpectrumResponse {
            port: self.port.name.clone(),
            time: Some(self.time_at(first_sample).await?),
            first_bin_hz: axis.first_bin_hz,
            bin_width_hz: axis.bin_width_hz,
            power_dbfs,
            run_id: run_id(),
            full_scale_dbmv: self.port.calibration.full_scale_dbmv,
        })
    }

    /// The master clock's count at a recent sample, counted back from the feed's present time.
    async fn time_at(&self, sample: i64) -> Option<v1::FeedTime> {
        let mut progress = self.port.outbox.progress.subscribe();
        let now = progress.wait_for(|progress| progress.time.is_some()).await.ok()?.time?;
        let counts_ago =
            ((now.sample - sample) as f64 * f64::from(MASTER_CLOCK_HZ) / self.config.sample_rate_hz).round();
        // The cast through i64 wraps as the 32-bit clock does, where a direct cast would saturate.
        Some(v1::FeedTime { sample, timestamp: now.timestamp.wrapping_sub(counts_ago as i64 as u32) })
    }
}
