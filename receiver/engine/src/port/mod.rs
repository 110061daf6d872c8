//! A port: one feed and its channels.

mod anchor;
mod feed;
mod partial_batch;
mod planned;
mod schedule;
mod sids;

use headwater_phy::{Backend, BackendInfo, Usage, Waker};
use headwater_standards::{IllegalValue, ReportBatch, Tuning};

use self::partial_batch::PartialBatch;
use crate::channel::{ChannelKind, Shed};
use crate::overload::SheddingLevel;
use crate::pipeline::Pipeline;
use crate::{ChannelStatus, FeedTime, Ingress, PortConfig, PortCounters, PortError};

/// One feed and its channels. The reports do not depend on how the samples are split among calls.
pub struct Port {
    config: PortConfig,
    pipeline: Pipeline,
    /// The next sample expected, once the feed has begun.
    position: Option<i64>,
    /// The samples of the batch being filled, which end at `position`.
    partial_batch: PartialBatch,
    is_finished: bool,
}

impl Port {
    /// `backend` is new, and made for [`PortConfig::feed_spec`].
    pub fn new(config: PortConfig, backend: Box<dyn Backend>) -> Result<Self, PortError> {
        let pipeline = Pipeline::new(config, config.feed_spec()?, backend);
        let partial_batch = PartialBatch::new(pipeline.lines.stride_bytes(), pipeline.feed.max_batch_samples);
        Ok(Self { config, pipeline, position: None, partial_batch, is_finished: false })
    }

    pub fn config(&self) -> &PortConfig {
        &self.config
    }

    /// Whether there is memory for the `added` bands, beside those of the channels whose IDs pass `is_kept`.
    pub fn check_capacity(&self, added: &[Tuning], is_kept: impl Fn(u8) -> bool) -> Result<(), IllegalValue> {
        let kept_channels = self.pipeline.channels.iter().filter(|(id, _)| is_kept(**id));
        let kept_tunings = kept_channels.map(|(_, channel)| channel.newest_tuning());
        self.pipeline.bands.check_capacity(kept_tunings.chain(added.iter().copied()))
    }

    /// Sets whether a channel's reports carry their equalized symbols. Returns whether the channel exists.
    pub fn keep_symbols(&mut self, channel_id: u8, keep: bool) -> bool {
        let Some(channel) = self.pipeline.channels.get_mut(&channel_id) else { return false };
        channel.keep_symbols = keep;
        true
    }

    /// Sets how much work the next batches shed. Results then depend on it, so it is for a live port that has fallen behind.
    pub fn set_shedding_level(&mut self, level: SheddingLevel) {
        self.pipeline.shedding_level = level;
    }

    /// Touches the memory of the present channels' bands, so that a live feed's first batch is not late. Once the feed
    /// has begun, it does nothing.
    pub fn prepare_for_feed(&mut self) {
        if self.position.is_none() {
            self.pipeline.prepare_bands();
        }
    }

    /// The IDs of the channels whose bursts the last batch shed.
    pub fn shed_channels(&self) -> Vec<u8> {
        let channels = self.pipeline.channels.iter();
        channels.filter(|(_, channel)| channel.shed == Shed::Bursts).map(|(&id, _)| id).collect()
    }

    /// The next batch of reports, never an empty one. It does not wait for the backend: [`Self::collect_in_flight`] does.
    pub fn poll_reports(&mut self) -> Option<ReportBatch> {
        if self.is_finished {
            self.pipeline.abandon_schedule(self.next_sample());
        }
        self.pipeline.poll()
    }

    /// Waits for the batches in flight, so that their reports can be polled. It changes no result.
    pub fn collect_in_flight(&mut self) -> Result<(), PortError> {
        Ok(self.pipeline.collect_in_flight()?)
    }

    /// Collects the batches that the backend has finished, without waiting for a device. A live caller does this
    /// whenever no more samples are waiting, and whenever its waker is called.
    pub fn collect_ready(&mut self) -> Result<(), PortError> {
        Ok(self.pipeline.collect_ready()?)
    }

    /// The backend will call `waker` whenever [`Self::collect_ready`] may have something to do.
    pub fn set_waker(&mut self, waker: Waker) {
        self.pipeline.backend.set_waker(waker);
    }

    /// Waits for the batches in flight, and then for the bursts that the backend has deferred.
    pub fn collect_all(&mut self) -> Result<(), PortError> {
        Ok(self.pipeline.collect_all()?)
    }

    /// The next sample expected. Before the feed has begun, it is the anchor's sample.
    fn next_sample(&self) -> i64 {
        self.position.unwrap_or(self.pipeline.clock.anchor_sample())
    }

    /// `None` until the feed has begun.
    pub fn feed_time(&self) -> Option<FeedTime> {
        self.position.map(|sample| FeedTime { sample, timestamp: self.pipeline.clock.count_at(sample) as u32 })
    }

    pub fn counters(&self) -> PortCounters {
        self.pipeline.counters
    }

    /// The state of each channel, in order of ID.
    pub fn channels(&self) -> Vec<ChannelStatus> {
        let Pipeline { channels, bands, band_states, .. } = &self.pipeline;
        let statuses = channels.iter().map(|(&channel_id, channel)| {
            let tuning = channel.tuning();
            let state = bands.find(tuning).and_then(|band| band_states.iter().find(|state| state.band == band.id));
            let ingress = state.iter().flat_map(|state| &state.ingress).map(|carrier| Ingress {
                frequency_hz: f64::from(tuning.frequency_hz) + f64::from(carrier.offset_hz),
                power_dbfs: carrier.power_dbfs,
                bandwidth_hz: carrier.bandwidth_hz,
            });
            ChannelStatus {
                channel_id,
                air_interface: channel.air_interface(),
                ucd_count: channel.docsis_schedule().map_or(0, |schedule| schedule.current().ucd().change_count),
                frequency_hz: tuning.frequency_hz,
                symbol_rate_hz: tuning.symbol_rate_hz,
                noise_floor_dbfs: state.and_then(|state| state.noise_floor_dbfs),
                ingress: ingress.collect(),
                missed_bursts: channel.timing_watch.missed_bursts(),
                impulses: channel.impulses.reading(),
                line: if let ChannelKind::Line(line) = &channel.kind { Some(line.status()) } else { None },
                counters: channel.counters,
            }
        });
        statuses.collect()
    }

    pub fn backend_info(&self) -> BackendInfo {
        self.pipeline.backend.info()
    }

    pub fn backend_usage(&self) -> Usage {
        self.pipeline.backend.usage()
    }
}
