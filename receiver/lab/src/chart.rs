//! Small SVG charts.

use std::fmt::Write;

/// Pixels around the plot: left, right, top and bottom.
const MARGINS: [f64; 4] = [52.0, 14.0, 24.0, 36.0];
const INK: &str = "#0b62a4";

pub(crate) type Point = (f64, f64);

pub(crate) struct Chart {
    size: [f64; 2],
    /// The least and the greatest value on each axis.
    limits: [(f64, f64); 2],
    body: String,
}

/// Text that stays text in HTML and SVG.
pub(crate) fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// The extent of some values, widened by a `margin` and to at least `least_span`.
fn extent(values: impl Iterator<Item = f64>, margin: f64, least_span: f64) -> (f64, f64) {
    let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
    let (middle, span) = if low <= high { ((low + high) / 2.0, high - low) } else { (0.0, 0.0) };
    let reach = (span * (1.0 + margin)).max(least_span) / 2.0;
    (middle - reach, middle + reach)
}

/// At most about `count` round values within the limits, each with its label.
fn ticks((low, high): (f64, f64), count: f64) -> impl Iterator<Item = (f64, String)> {
    let least = (high - low) / count;
    let decade = 10f64.powf(least.log10().floor());
    let step = [1.0, 2.0, 5.0].map(|n| n * decade).into_iter().find(|&step| step >= least).unwrap_or(10.0 * decade);
    let decimals = (-step.log10().floor()) as usize;
    let values = ((low / step).ceil() as i64..=(high / step).floor() as i64).map(move |index| index as f64 * step);
    values.take(64).map(move |value| (value, format!("{value:.decimals$}")))
}

impl Chart {
    pub fn new(limits: [(f64, f64); 2], size: [f64; 2], units: [&str; 2]) -> Self {
        let mut chart = Self { size, limits, body: String::new() };
        let ((left, bottom), (right, top)) =
            (chart.pixel((limits[0].0, limits[1].0)), chart.pixel((limits[0].1, limits[1].1)));
        for (value, label) in ticks(limits[0], (right - left) / 40.0) {
            let x = chart.pixel((value, 0.0)).0;
            let _ = write!(chart.body, r##"<path d="M{x:.1} {top:.1}V{bottom:.1}" stroke="#e2e2e2"/>"##);
            chart.text((x, bottom + 14.0), "middle", &label);
        }
        for (value, label) in ticks(limits[1], (bottom - top) / 22.0) {
            let y = chart.pixel((0.0, value)).1;
            let _ = write!(chart.body, r##"<path d="M{left:.1} {y:.1}H{right:.1}" stroke="#e2e2e2"/>"##);
            chart.text((left - 5.0, y + 4.0), "end", &label);
        }
        chart.text(((left + right) / 2.0, bottom + 30.0), "middle", units[0]);
        chart.text((left - 2.0, top - 10.0), "end", units[1]);
        chart
    }

    /// Axes that hold the points, with at least `least_height` from bottom to top.
    pub fn around(points: &[Point], size: [f64; 2], least_height: f64, units: [&str; 2]) -> Self {
        let across = extent(points.iter().map(|point| point.0), 0.02, 1e-3);
        Self::new([across, extent(points.iter().map(|point| point.1), 0.1, least_height)], size, units)
    }

    fn pixel(&self, (x, y): Point) -> Point {
        let share = |value: f64, (low, high): (f64, f64)| ((value - low) / (high - low)).clamp(0.0, 1.0);
        let [left, right, top, bottom] = MARGINS;
        let (width, height) = (self.size[0] - left - right, self.size[1] - top - bottom);
        (left + share(x, self.limits[0]) * width, top + (1.0 - share(y, self.limits[1])) * height)
    }

    fn text(&mut self, (x, y): Point, anchor: &str, text: &str) {
        let _ = write!(self.body, r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{}</text>"#, escaped(text));
    }

    /// Shades a stretch of the horizontal axis.
    pub fn band(&mut self, centre: f64, width: f64, label: &str) {
        let (left, top) = self.pixel((centre - width / 2.0, self.limits[1].1));
        let (right, bottom) = self.pixel((centre + width / 2.0, self.limits[1].0));
        let outline = format!("M{left:.1} {top:.1}H{right:.1}V{bottom:.1}H{left:.1}z");
        let _ = write!(self.body, r##"<path d="{outline}" fill="#f0a020" opacity=".2"/>"##);
        self.text(((left + right) / 2.0, top - 3.0), "middle", label);
    }

    fn path(mut self, steps: String, width: f64) -> Self {
        let style = format!(r#"fill="none" stroke="{INK}" stroke-width="{width}" stroke-linecap="round""#);
        let _ = write!(self.body, r#"<path d="{steps}" {style} stroke-linejoin="round"/>"#);
        self
    }

    pub fn line(self, points: &[Point]) -> Self {
        let steps = String::from_iter(points.iter().map(|&at| self.pixel(at)).map(|(x, y)| format!(" {x:.1} {y:.1}")));
        self.path(format!("M{steps}"), 1.2)
    }

    pub fn dots(self, points: &[Point], width: f64) -> Self {
        let steps = points.iter().map(|&at| self.pixel(at)).map(|(x, y)| format!("M{x:.1} {y:.1}h0")).collect();
        self.path(steps, width)
    }

    pub fn finish(mut self, title: &str) -> String {
        let [width, height] = self.size;
        self.text((MARGINS[0] + 8.0, 11.0), "start", title);
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" role=\"img\" aria-label=\"{}\" width=\"{width}\" \
             viewBox=\"0 0 {width} {height}\" font-family=\"sans-serif\" font-size=\"11\" fill=\"#333\">\
             <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>{}</svg>\n",
            escaped(title),
            self.body
        )
    }
}
