//! Reports as lines of JSON. They are laid out by hand: a full port makes 100,000 of them for each second of signal.

use headwater_engine::dvb_rcc::{Feedback, MacMessage};
use headwater_engine::{Ranging, Report, ReportBatch};

/// Each method appends `before` as it is, and then a value.
struct Line<'a>(&'a mut Vec<u8>);

impl Line<'_> {
    #[inline]
    fn text(&mut self, text: &str) -> &mut Self {
        self.0.extend_from_slice(text.as_bytes());
        self
    }

    #[inline]
    fn integer(&mut self, before: &str, value: impl Into<u64>) -> &mut Self {
        self.text(before).text(itoa::Buffer::new().format(value.into()))
    }

    /// A number with `DECIMALS` places, or null if JSON has none for it.
    #[inline]
    fn fixed<const DECIMALS: usize>(&mut self, before: &str, value: impl Into<f64>) -> &mut Self {
        let (value, scale) = (value.into(), 10_u64.pow(DECIMALS as u32));
        if !value.is_finite() {
            return self.text(before).text("null");
        }
        let scaled = (value.abs() * scale as f64 + 0.5) as u64;
        self.text(before).integer(if value < 0.0 && scaled > 0 { "-" } else { "" }, scaled / scale).text(".");
        let (mut digits, mut rest) = ([0; DECIMALS], scaled);
        for digit in digits.iter_mut().rev() {
            (*digit, rest) = (b'0' + (rest % 10) as u8, rest / 10);
        }
        self.0.extend_from_slice(&digits);
        self
    }

    #[inline]
    fn measured(&mut self, before: &str, value: Option<impl Into<f64>>) -> &mut Self {
        if let Some(value) = value { self.fixed::<2>(before, value) } else { self }
    }

    fn hex(&mut self, before: &str, bytes: &[u8]) -> &mut Self {
        let start = self.text(before).0.len();
        self.0.resize(start + 2 * bytes.len(), 0);
        const_hex::encode_to_slice(bytes, &mut self.0[start..]).expect("there is room for two digits a byte");
        self
    }

    #[inline]
    fn list<T>(&mut self, before: &str, items: impl IntoIterator<Item = T>, write: impl Fn(&mut Self, T)) -> &mut Self {
        self.text(before).text("[");
        for (index, item) in items.into_iter().enumerate() {
            write(self.text(if index > 0 { "," } else { "" }), item);
        }
        self.text("]")
    }

    fn signed(&mut self, before: &str, value: Option<impl Into<i64>>) -> &mut Self {
        if let Some(value) = value { self.text(before).text(itoa::Buffer::new().format(value.into())) } else { self }
    }

    fn feedback(&mut self, feedback: Feedback) {
        self.text(r#","feedback":{"reception_indicator":"#)
            .text(if feedback.reception_indicator { "true" } else { "false" })
            .signed(r#","time_offset_value":"#, feedback.time_offset)
            .signed(r#","power_control_setting":"#, feedback.power_control)
            .text("}");
    }

    fn mac_message(&mut self, message: &MacMessage) {
        self.integer(r#","mac_message":{"message_type":"#, message.message_type)
            .text(r#","name":""#)
            .text(message.name)
            .integer(r#"","protocol_version":"#, message.protocol_version);
        if let Some(address) = &message.mac_address {
            self.hex(r#","mac_address":""#, address).text("\"");
        }
        self.text(r#","fields":{"#);
        for (index, &(name, value)) in message.fields.iter().enumerate() {
            self.text(if index > 0 { ",\"" } else { "\"" }).text(name).signed("\":", Some(value));
        }
        self.text("}}");
    }

    fn ranging(&mut self, ranging: &Ranging) {
        self.integer(r#","ranging":{"main_tap":"#, ranging.main_tap)
            .list(r#","taps":"#, &ranging.taps, |line, tap| {
                line.fixed::<5>("[", tap.re).fixed::<5>(",", tap.im).text("]");
            })
            .measured(r#","unequalized_mer_db":"#, ranging.unequalized_mer_db)
            .fixed::<2>(r#","main_tap_ratio_db":"#, ranging.main_tap_ratio_db)
            .fixed::<2>(r#","pre_main_ratio_db":"#, ranging.pre_main_ratio_db)
            .fixed::<2>(r#","post_main_ratio_db":"#, ranging.post_main_ratio_db)
            .fixed::<2>(r#","echo":{"level_db":"#, ranging.echo.level_db)
            .fixed::<1>(r#","delay_ns":"#, ranging.echo.delay_ns)
            .fixed::<1>(r#","distance_m":"#, ranging.echo.distance_m)
            .text("}}");
    }
}

pub(super) fn append(lines: &mut Vec<u8>, batch: &ReportBatch, report: &Report, sample_rate_hz: f64) {
    let mut line = Line(lines);
    line.integer(r#"{"channel_id":"#, report.channel_id)
        .integer(r#","minislot":"#, report.minislot)
        .integer(r#","sid":"#, report.sid)
        .integer(r#","iuc":"#, report.iuc)
        .fixed::<7>(r#","time_s":"#, report.sample as f64 / sample_rate_hz)
        .text(r#","status":""#)
        .text(report.status.name())
        .list(r#"","frames":"#, batch.frames(report), |line, frame| {
            line.hex(r#"{"data":""#, frame.data).text(r#"","crc":""#).text(frame.crc.name()).text(r#""}"#);
        })
        .list(r#","fragments":"#, batch.fragments(report), |line, fragment| {
            line.hex("\"", fragment).text("\"");
        })
        .list(r#","requests":"#, batch.requests(report), |line, request| {
            line.integer(r#"{"sid":"#, request.sid).integer(r#","minislots":"#, request.minislots).text("}");
        })
        .measured(r#","timing_error_ns":"#, report.timing_error_ns)
        .measured(r#","frequency_error_hz":"#, report.frequency_error_hz)
        .measured(r#","power_dbfs":"#, report.power_dbfs)
        .measured(r#","mer_db":"#, report.mer_db);
    if let Some(codewords) = report.codewords {
        line.integer(r#","codewords":{"clean":"#, codewords.clean)
            .integer(r#","corrected":"#, codewords.corrected)
            .integer(r#","uncorrectable":"#, codewords.uncorrectable)
            .text("}");
    }
    if report.mer_db.is_some() {
        line.text(r#","spectrum_inverted":"#).text(if report.spectrum_inverted { "true" } else { "false" });
    }
    if let Some(ranging) = &report.ranging {
        line.ranging(ranging);
    }
    if let Some(message) = batch.message(report) {
        line.hex(r#","message":""#, message).text("\"");
        batch.mac_message(report).inspect(|message| line.mac_message(message));
    }
    if let Some(margin) = report.margin {
        line.fixed::<2>(r#","margin":{"snr_margin_db":"#, margin.snr_margin_db)
            .integer(r#","best_bit_rate":"#, margin.best_bit_rate)
            .text("}");
    }
    report.feedback.inspect(|&feedback| line.feedback(feedback));
    line.text("}\n");
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_rounded_and_stay_json() {
        let mut bytes = Vec::new();
        Line(&mut bytes).list("", [0.05, -0.004, -0.996, 1234.5, f64::NAN, f64::NEG_INFINITY], |line, value| {
            line.fixed::<2>("", value);
        });
        assert_eq!(bytes, b"[0.05,0.00,-1.00,1234.50,null,null]");
    }
}
