//! Keeps track of how well a port's feed is tied to the master clock, and searches for the anchor when that is asked for.

mod search;

use std::sync::Arc;

use anyhow::Result;
use headwater_engine::{Anchor, Port, PortError};
use headwater_lab::FoundAnchor;
use headwater_phy::Waker;
use headwater_proto::v1::AnchorState;

use self::search::BackgroundSearch;
use super::chunk::SampleChunk;
use super::handle::PortHandle;

/// A MAP that ends further than this from a feed whose anchor is in doubt was made for another clock.
const MAX_MAP_DISTANCE_S: f64 = 1.0;
const ADVICE: &str = "give Configure an anchor, call FindAnchor, or start with --timestamp auto";

/// Where a port's time comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TimeSource {
    /// A recording's metadata, or the timestamps of packets.
    Feed,
    /// `--timestamp`, and the number of samples since the first.
    CountedSamples,
    /// `--timestamp auto`.
    Bursts,
}

pub struct AnchorKeeper {
    port_name: String,
    time_source: TimeSource,
    /// It is `Searching` exactly while the port has no anchor.
    state: AnchorState,
    /// Whether a controller has given an anchor or asked for a search. The feed's own time then counts no more.
    is_overridden: bool,
    /// The first sample since the sender started again, until the port has come to it.
    restart_sample: Option<i64>,
    /// A search begins with the first samples that come while the state is `Searching`.
    search: Option<BackgroundSearch>,
    /// It keeps the searches to one thread at a time.
    thread_token: Arc<()>,
    has_warned_of_maps: bool,
    /// It wakes the port thread. A lossless port has none, as it waits for each step of a search.
    waker: Option<Waker>,
}

impl AnchorKeeper {
    pub fn new(handle: &PortHandle, time_source: TimeSource) -> Self {
        let inbox = handle.inbox.clone();
        let waker: Waker = Arc::new(move || inbox.wake_port_thread());
        Self {
            port_name: handle.name.clone(),
            time_source,
            state: match time_source {
                TimeSource::Feed => AnchorState::Known,
                TimeSource::CountedSamples => AnchorState::Assumed,
                TimeSource::Bursts => AnchorState::Searching,
            },
            is_overridden: false,
            restart_sample: None,
            search: None,
            thread_token: Arc::default(),
            has_warned_of_maps: false,
            waker: (!handle.is_lossless).then_some(waker),
        }
    }

    pub fn state(&self) -> AnchorState {
        self.state
    }

    /// Takes the time of a feed's first packet.
    pub fn take_from_feed(&mut self, port: &mut Port, anchor: Anchor) {
        if self.state == AnchorState::Known && !self.is_overridden {
            // A feed's anchor is at sample 0, and is always legal.
            let _ = port.set_anchor(anchor);
        }
    }

    /// Takes a controller's anchor, which ends any search.
    pub fn set(&mut self, port: &mut Port, anchor: Anchor) -> Result<(), PortError> {
        port.set_anchor(anchor)?;
        self.state = AnchorState::Known;
        self.is_overridden = true;
        self.search = None;
        self.restart_sample = self.restart_sample.filter(|&sample| sample > anchor.sample);
        Ok(())
    }

    /// Starts a search, unless one is going on.
    pub fn find(&mut self, port: &mut Port) -> Result<(), PortError> {
        if self.state != AnchorState::Searching {
            port.forget_anchor()?;
            self.state = AnchorState::Searching;
            self.is_overridden = true;
            tracing::info!("port {}: searching for the feed's timestamp", self.port_name);
        }
        Ok(())
    }

    /// Says that the feed's sender started again at this sample, which the port may not have had yet.
    pub fn note_restart(&mut self, sample: i64) {
        if self.time_source != TimeSource::Feed {
            self.restart_sample = Some(sample);
        }
    }

    /// Warns once if a MAP shows that a doubtful anchor is wrong.
    pub fn check_map(&mut self, port: &Port, end_sample: i64) {
        let is_doubtful = matches!(self.state, AnchorState::Assumed | AnchorState::Lost);
        let Some(now) = port.feed_time().filter(|_| is_doubtful && !self.has_warned_of_maps) else { return };
        let ahead_s = (end_sample - now.sample) as f64 / port.config().sample_rate_hz;
        if ahead_s.abs() > MAX_MAP_DISTANCE_S {
            self.has_warned_of_maps = true;
            tracing::warn!(
                "port {}: a MAP ends {ahead_s:+.1} s from the feed's time, which comes from counting samples; {ADVICE}",
                self.port_name
            );
        }
    }

    /// Call this before the port gets the samples.
    pub fn handle_samples(&mut self, port: &mut Port, chunk: &SampleChunk) -> Result<()> {
        if self.restart_sample.take_if(|sample| *sample < chunk.end_sample()).is_some() {
            // The chunk may hold samples from both sides of the restart, so no search uses it.
            return Ok(self.handle_restart(port)?);
        }
        if self.state == AnchorState::Searching {
            let new_search = || BackgroundSearch::new(&self.port_name, *port.config(), self.waker.clone());
            self.search.get_or_insert_with(new_search).handle_samples(port, chunk, &self.thread_token)?;
        }
        self.poll(port)
    }

    fn handle_restart(&mut self, port: &mut Port) -> Result<(), PortError> {
        self.search = None;
        if self.time_source == TimeSource::Bursts || self.state == AnchorState::Searching {
            return self.find(port);
        }
        if self.state != AnchorState::Lost {
            self.state = AnchorState::Lost;
            self.has_warned_of_maps = false;
            tracing::warn!("port {}: the time for which the feed was away is unknown; {ADVICE}", self.port_name);
        }
        Ok(())
    }

    /// Gives the port its anchor, if the search has found one.
    pub fn poll(&mut self, port: &mut Port) -> Result<()> {
        let Some(search) = &mut self.search else { return Ok(()) };
        let Some(FoundAnchor { anchor, matched }) = search.poll()? else { return Ok(()) };
        port.set_anchor(anchor)?;
        self.state = AnchorState::Known;
        self.search = None;
        tracing::info!(
            "port {}: found timestamp {} at sample {}, from {matched} bursts",
            self.port_name,
            anchor.timestamp,
            anchor.sample
        );
        Ok(())
    }
}
