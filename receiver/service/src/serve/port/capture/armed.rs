//! One capture, from the time that it is armed until its samples are there.

use std::ops::Range;

use headwater_engine::{Anchor, Port, ReportBatch};
use headwater_proto::v1;
use prost::bytes::Bytes;
use tokio::sync::oneshot;
use tonic::Status;

use super::plan::plan_frames;
use super::ring::SampleRing;
use super::trigger::{Trigger, TriggerSpan};
use crate::port::Calibration;
use crate::wire::{self, ReportDetail};

/// What a client has asked for.
#[derive(Clone, Copy, Debug)]
pub struct CaptureSpec {
    pub trigger: Trigger,
    pub before_samples: i64,
    pub after_samples: i64,
    /// The length of one FFT. A shorter span is widened to this for its spectrum.
    pub fft_samples: i64,
    /// A capture starts at a multiple of this. Results depend on where batches are cut, so a replay needs the same cuts.
    pub alignment_samples: i64,
    /// The longest capture. A span that would make it longer is cut short. With no trigger, it is the span's length.
    pub max_samples: i64,
}

impl CaptureSpec {
    pub fn spectrum_samples(&self, span: &Range<i64>) -> Range<i64> {
        let missing = (self.fft_samples - (span.end - span.start)).max(0);
        span.start - missing / 2..span.end + (missing - missing / 2)
    }

    /// The span, its spectrum, and what is added on either side.
    fn captured_samples(&self, span: &Range<i64>) -> Range<i64> {
        let spectrum = self.spectrum_samples(span);
        let start = spectrum.start.min(span.start - self.before_samples);
        start - start.rem_euclid(self.alignment_samples)..spectrum.end.max(span.end + self.after_samples)
    }
}

/// What the port thread gives the client's task.
pub struct TakenCapture {
    pub span: TriggerSpan,
    pub report: Option<v1::Report>,
    /// It ties the first sample to the master clock.
    pub start: Anchor,
    pub pieces: Vec<Bytes>,
    pub plan_frames: Vec<Vec<u8>>,
}

pub type CaptureReply = oneshot::Sender<Result<TakenCapture, Status>>;

struct Firing {
    span: TriggerSpan,
    report: Option<v1::Report>,
}

pub(super) struct ArmedCapture {
    spec: CaptureSpec,
    pub reply: CaptureReply,
    /// Where the feed was when the capture was armed.
    armed_sample: i64,
    firing: Option<Firing>,
    /// The MAPs that start before this count have been searched for the trigger.
    searched_until_count: i64,
}

impl ArmedCapture {
    pub fn new(spec: CaptureSpec, reply: CaptureReply, armed_sample: i64) -> Self {
        Self { spec, reply, armed_sample, firing: None, searched_until_count: i64::MIN }
    }

    fn fire(&mut self, mut span: TriggerSpan, report: Option<v1::Report>) {
        let max_span_samples = self.spec.max_samples - self.spec.before_samples - self.spec.after_samples;
        span.samples.end = span.samples.end.min(span.samples.start + max_span_samples);
        self.firing = Some(Firing { span, report });
    }

    /// The error for a feed that has ended first.
    pub fn ending_status(&self, port: &Port) -> Status {
        let before_ms = self.spec.before_samples as f64 / port.config().sample_rate_hz * 1e3;
        Status::failed_precondition(if self.firing.is_some() || matches!(self.spec.trigger, Trigger::Now) {
            "the feed ended before the capture had all its samples".to_owned()
        } else {
            format!("the feed ended before the trigger, which counts only after {before_ms} ms have been kept")
        })
    }

    /// Whether the ring holds, or will hold, the start of the capture that a span would make.
    fn can_capture(&self, span: &TriggerSpan, ring: &SampleRing) -> bool {
        self.spec.captured_samples(&span.samples).start >= ring.held().start
    }

    pub fn handle_reports(&mut self, port: &Port, ring: &SampleRing, batch: &ReportBatch, calibration: Calibration) {
        if self.firing.is_some() {
            return;
        }
        let earliest_sample = ring.held().start + self.spec.before_samples;
        for report in batch.reports.iter().filter(|report| report.sample >= earliest_sample) {
            if self.spec.trigger.matches(report, batch)
                && let Some(span) = TriggerSpan::of_report(port, report).filter(|span| self.can_capture(span, ring))
            {
                let mut message = v1::Report::default();
                wire::fill_report(&mut message, 0, batch, report, ReportDetail::FailedBytes, calibration);
                return self.fire(span, Some(message));
            }
        }
    }

    /// Looks for the trigger in the MAPs that have come since the last call.
    fn search_maps(&mut self, port: &Port, ring: &SampleRing, channel_id: u8) -> Result<(), Status> {
        let newest_first = port.logged_maps(channel_id).rev();
        let new_maps =
            Vec::from_iter(newest_first.take_while(|logged| logged.counts.start >= self.searched_until_count));
        for logged in new_maps.into_iter().rev() {
            self.searched_until_count = logged.counts.end;
            let span = if let Trigger::Minislot { minislot, .. } = self.spec.trigger {
                let interval = logged.interval_at(minislot);
                if interval.is_none() && logged.span_of(minislot, 1).counts.start < logged.counts.start {
                    return Err(Status::out_of_range(format!("minislot {minislot} has passed, or is in no MAP")));
                }
                interval.map(|span| TriggerSpan::new(port, logged, span))
            } else {
                let mut spans = logged.quiet_intervals().map(|span| TriggerSpan::new(port, logged, span));
                spans.find(|span| {
                    span.samples.end - span.samples.start >= self.spec.fft_samples && self.can_capture(span, ring)
                })
            };
            if let Some(span) = span {
                self.fire(span, None);
                break;
            }
        }
        Ok(())
    }

    /// Returns the capture once the ring has its samples. If the feed has ended, it does without those after the span.
    pub fn poll(&mut self, port: &Port, ring: &SampleRing, has_ended: bool) -> Result<Option<TakenCapture>, Status> {
        let held = ring.held();
        // A gap in the feed may have emptied the ring. Only a minislot does not come again.
        if !matches!(self.spec.trigger, Trigger::Minislot { .. })
            && self.firing.as_ref().is_some_and(|firing| !self.can_capture(&firing.span, ring))
        {
            self.firing = None;
            self.searched_until_count = i64::MIN;
        }
        if self.firing.is_none() {
            match self.spec.trigger {
                Trigger::Now => {
                    let first_sample = held.start.max(self.armed_sample);
                    let samples = first_sample..first_sample + self.spec.max_samples;
                    self.fire(TriggerSpan { samples, ..TriggerSpan::default() }, None);
                }
                Trigger::Minislot { channel_id, .. } | Trigger::QuietInterval { channel_id } if port.is_anchored() => {
                    self.search_maps(port, ring, channel_id)?;
                }
                _ => {}
            }
        }
        let Some(Firing { span, report }) = &self.firing else { return Ok(None) };
        let needed = self.spec.spectrum_samples(&span.samples);
        if let Trigger::Minislot { minislot, .. } = self.spec.trigger
            && needed.start < held.start
        {
            return Err(Status::out_of_range(format!("minislot {minislot} has passed, or lies in a gap of the feed")));
        }
        let wanted = self.spec.captured_samples(&span.samples);
        if held.end < if has_ended { needed.end } else { wanted.end } {
            return Ok(None);
        }
        let samples = wanted.start.max(held.start)..wanted.end.min(held.end);
        Ok(Some(TakenCapture {
            span: span.clone(),
            report: report.clone(),
            start: port.anchor_at(samples.start),
            plan_frames: plan_frames(port, &samples),
            pieces: ring.pieces(samples),
        }))
    }
}
