//! Reports as lines of JSON.
//!
//! They are formatted without serde, for speed: a full port makes 100,000 of them for each second of signal.

use headwater_engine::dvb_rcc::{Feedback, MacMessage};
use headwater_engine::{FailedBurst, Ranging, Report, ReportBatch, Segment};
use headwater_phy::CodewordStatus;

use crate::port::Calibration;

/// What the lines depend on beside the reports.
#[derive(Clone, Copy)]
pub(super) struct JsonOptions {
    pub sample_rate_hz: f64,
    pub calibration: Calibration,
    pub has_failed_bytes: bool,
}

/// Appends JSON to a buffer. A method's `prefix` is the punctuation and key before its value, and is copied verbatim.
struct JsonWriter<'a> {
    bytes: &'a mut Vec<u8>,
}

impl JsonWriter<'_> {
    #[inline]
    fn text(&mut self, text: &str) -> &mut Self {
        self.bytes.extend_from_slice(text.as_bytes());
        self
    }

    #[inline]
    fn unsigned(&mut self, prefix: &str, value: impl Into<u64>) -> &mut Self {
        self.text(prefix).text(itoa::Buffer::new().format(value.into()))
    }

    #[inline]
    fn boolean(&mut self, prefix: &str, value: bool) -> &mut Self {
        self.text(prefix).text(if value { "true" } else { "false" })
    }

    /// A number with `DECIMALS` places, or null if it is infinite or NaN.
    #[inline]
    fn fixed<const DECIMALS: usize>(&mut self, prefix: &str, value: impl Into<f64>) -> &mut Self {
        let value = value.into();
        let scale = 10_u64.pow(DECIMALS as u32);
        if !value.is_finite() {
            return self.text(prefix).text("null");
        }
        let scaled = (value.abs() * scale as f64 + 0.5) as u64;
        let sign = if value < 0.0 && scaled > 0 { "-" } else { "" };
        self.text(prefix).unsigned(sign, scaled / scale).text(".");
        let mut digits = [0; DECIMALS];
        let mut rest = scaled;
        for digit in digits.iter_mut().rev() {
            *digit = b'0' + (rest % 10) as u8;
            rest /= 10;
        }
        self.bytes.extend_from_slice(&digits);
        self
    }

    /// A number with two decimal places. If there is none, the prefix is left out too.
    #[inline]
    fn optional_measurement(&mut self, prefix: &str, value: Option<impl Into<f64>>) -> &mut Self {
        if let Some(value) = value { self.fixed::<2>(prefix, value) } else { self }
    }

    fn hex(&mut self, prefix: &str, bytes: &[u8]) -> &mut Self {
        let start = self.text(prefix).bytes.len();
        self.bytes.resize(start + 2 * bytes.len(), 0);
        const_hex::encode_to_slice(bytes, &mut self.bytes[start..]).expect("there is room for two digits a byte");
        self
    }

    #[inline]
    fn list<T>(&mut self, prefix: &str, items: impl IntoIterator<Item = T>, write: impl Fn(&mut Self, T)) -> &mut Self {
        self.text(prefix).text("[");
        for (index, item) in items.into_iter().enumerate() {
            write(self.text(if index > 0 { "," } else { "" }), item);
        }
        self.text("]")
    }

    /// A signed integer. If there is none, the prefix is left out too.
    fn optional_integer(&mut self, prefix: &str, value: Option<impl Into<i64>>) -> &mut Self {
        if let Some(value) = value { self.text(prefix).text(itoa::Buffer::new().format(value.into())) } else { self }
    }

    fn feedback(&mut self, feedback: Feedback) {
        self.boolean(r#","feedback":{"reception_indicator":"#, feedback.reception_indicator)
            .optional_integer(r#","time_offset_value":"#, feedback.time_offset)
            .optional_integer(r#","power_control_setting":"#, feedback.power_control)
            .text("}");
    }

    fn mac_message(&mut self, message: &MacMessage) {
        self.unsigned(r#","mac_message":{"message_type":"#, message.message_type)
            .text(r#","name":""#)
            .text(message.name)
            .unsigned(r#"","protocol_version":"#, message.protocol_version);
        if let Some(address) = &message.mac_address {
            self.hex(r#","mac_address":""#, address).text("\"");
        }
        self.text(r#","fields":{"#);
        for (index, &(name, value)) in message.fields.iter().enumerate() {
            self.text(if index > 0 { ",\"" } else { "\"" }).text(name).optional_integer("\":", Some(value));
        }
        self.text("}}");
    }

    fn segment(&mut self, Segment { header, payload }: Segment<'_>) {
        self.unsigned(r#","segment":{"sequence":"#, header.sequence)
            .optional_integer(r#","pointer":"#, header.pointer)
            .unsigned(r#","sid_cluster":"#, header.sid_cluster)
            .unsigned(r#","request":"#, header.request)
            .hex(r#","payload":""#, payload)
            .text(r#""}"#);
    }

    fn failed_burst(&mut self, burst: FailedBurst<'_>) {
        self.hex(r#","failed_burst":{"data":""#, burst.data)
            .list(r#"","codewords":"#, burst.codewords(), |line, (bytes, status)| {
                let status = match status {
                    CodewordStatus::Clean => "clean",
                    CodewordStatus::Corrected => "corrected",
                    CodewordStatus::Guessed => "guessed",
                    CodewordStatus::Failed => "uncorrectable",
                };
                line.unsigned(r#"{"offset":"#, bytes.start as u64).unsigned(r#","length":"#, bytes.len() as u64);
                line.text(r#","status":""#).text(status).text(r#""}"#);
            })
            .text("}");
    }

    fn ranging(&mut self, ranging: &Ranging) {
        self.unsigned(r#","ranging":{"main_tap":"#, ranging.main_tap)
            .list(r#","taps":"#, &ranging.taps, |line, tap| {
                line.fixed::<5>("[", tap.re).fixed::<5>(",", tap.im).text("]");
            })
            .optional_measurement(r#","unequalized_mer_db":"#, ranging.unequalized_mer_db)
            .fixed::<2>(r#","main_tap_ratio_db":"#, ranging.main_tap_ratio_db)
            .fixed::<2>(r#","pre_main_ratio_db":"#, ranging.pre_main_ratio_db)
            .fixed::<2>(r#","post_main_ratio_db":"#, ranging.post_main_ratio_db);
        if let Some(echo) = ranging.echo {
            self.fixed::<2>(r#","echo":{"level_db":"#, echo.level_db)
                .fixed::<1>(r#","delay_ns":"#, echo.delay_ns)
                .fixed::<1>(r#","distance_m":"#, echo.distance_m)
                .text("}");
        }
        self.text("}");
    }
}

/// Appends one report of a batch to `lines`, with its newline.
pub(super) fn append_report(lines: &mut Vec<u8>, batch: &ReportBatch, report: &Report, options: &JsonOptions) {
    let mut line = JsonWriter { bytes: lines };
    write_report(&mut line, batch, report, options);
    line.text("\n");
}

fn write_report(line: &mut JsonWriter<'_>, batch: &ReportBatch, report: &Report, options: &JsonOptions) {
    line.unsigned(r#"{"channel_id":"#, report.channel_id)
        .unsigned(r#","minislot":"#, report.minislot)
        .unsigned(r#","sid":"#, report.sid)
        .unsigned(r#","iuc":"#, report.iuc)
        .fixed::<7>(r#","time_s":"#, report.sample as f64 / options.sample_rate_hz)
        .text(r#","status":""#)
        .text(report.status.name())
        .list(r#"","frames":"#, batch.frames(report), |line, frame| {
            line.hex(r#"{"data":""#, frame.data).text(r#"","crc":""#).text(frame.crc.name()).text("\"");
            line.optional_integer(r#","flow_id":"#, frame.flow_id).text("}");
        })
        .list(r#","fragments":"#, batch.fragments(report), |line, fragment| {
            line.hex("\"", fragment).text("\"");
        })
        .list(r#","requests":"#, batch.requests(report), |line, request| {
            line.unsigned(r#"{"sid":"#, request.sid).unsigned(r#","minislots":"#, request.minislots).text("}");
        })
        .optional_measurement(r#","timing_error_ns":"#, report.timing_error_ns)
        .optional_measurement(r#","frequency_error_hz":"#, report.frequency_error_hz)
        .optional_measurement(r#","power_dbfs":"#, report.power_dbfs)
        .optional_measurement(r#","power_dbmv":"#, options.calibration.dbmv(report.power_dbfs))
        .optional_measurement(r#","mer_db":"#, report.mer_db);
    if let Some(codewords) = report.codewords {
        line.unsigned(r#","codewords":{"clean":"#, codewords.clean)
            .unsigned(r#","corrected":"#, codewords.corrected)
            .unsigned(r#","uncorrectable":"#, codewords.uncorrectable)
            .text("}");
    }
    if report.mer_db.is_some() {
        line.boolean(r#","spectrum_inverted":"#, report.spectrum_inverted);
    }
    let queue_requests = batch.queue_requests(report);
    if !queue_requests.is_empty() {
        line.list(r#","queue_requests":"#, queue_requests, |line, request| {
            line.unsigned(r#"{"sid":"#, request.sid).unsigned(r#","units":"#, request.units).text("}");
        });
    }
    if let Some(segment) = batch.segment(report) {
        line.segment(segment);
    }
    if options.has_failed_bytes
        && let Some(burst) = batch.failed_burst(report)
    {
        line.failed_burst(burst);
    }
    if let Some(ranging) = &report.ranging {
        line.ranging(ranging);
    }
    if let Some(message) = batch.message(report) {
        line.hex(r#","message":""#, message).text("\"");
        if let Some(parsed) = batch.mac_message(report) {
            line.mac_message(&parsed);
        }
    }
    if let Some(margin) = report.margin {
        line.fixed::<2>(r#","margin":{"snr_margin_db":"#, margin.snr_margin_db)
            .unsigned(r#","best_bit_rate":"#, margin.best_bit_rate)
            .text("}");
    }
    if let Some(feedback) = report.feedback {
        line.feedback(feedback);
    }
    let other_bursts = batch.other_bursts(report);
    if !other_bursts.is_empty() {
        line.list(r#","other_bursts":"#, other_bursts, |line, other| write_report(line, batch, other, options));
    }
    line.text("}");
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_rounded_and_stay_json() {
        let mut bytes = Vec::new();
        JsonWriter { bytes: &mut bytes }.list(
            "",
            [0.05, -0.004, -0.996, 1234.5, f64::NAN, f64::NEG_INFINITY],
            |line, value| {
                line.fixed::<2>("", value);
            },
        );
        assert_eq!(bytes, b"[0.05,0.00,-1.00,1234.50,null,null]");
    }
}
