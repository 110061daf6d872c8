//! Small SVG charts.

use std::fmt::Write;

const LEFT_MARGIN_PIXELS: f64 = 52.0;
const RIGHT_MARGIN_PIXELS: f64 = 14.0;
const TOP_MARGIN_PIXELS: f64 = 24.0;
const BOTTOM_MARGIN_PIXELS: f64 = 36.0;
const MIN_X_GRID_SPACING_PIXELS: f64 = 40.0;
const MIN_Y_GRID_SPACING_PIXELS: f64 = 22.0;
const MAX_GRID_LINES: usize = 64;
const LINE_WIDTH_PIXELS: f64 = 1.2;
const TRACE_COLOUR: &str = "#0b62a4";

/// Axes that are fitted to data are longer than the data's range by these fractions.
const X_PADDING: f64 = 0.02;
const Y_PADDING: f64 = 0.1;
const MIN_X_SPAN: f64 = 1e-3;

/// A point in the units of a chart's axes.
#[derive(Clone, Copy)]
pub(crate) struct Point {
    pub x: f64,
    pub y: f64,
}

/// The size of a whole chart, in pixels.
#[derive(Clone, Copy)]
pub(crate) struct ChartSize {
    pub width: f64,
    pub height: f64,
}

#[derive(Clone, Copy)]
pub(crate) struct Axis {
    pub low: f64,
    pub high: f64,
    pub unit: &'static str,
}

impl Axis {
    /// An axis that holds the values, lengthened by a fraction `padding` and to at least `min_span`.
    fn fitted_to(values: impl Iterator<Item = f64>, padding: f64, min_span: f64, unit: &'static str) -> Self {
        let mut low = f64::MAX;
        let mut high = f64::MIN;
        for value in values {
            low = low.min(value);
            high = high.max(value);
        }
        let has_values = low <= high;
        if !has_values {
            low = 0.0;
            high = 0.0;
        }
        let middle = (low + high) / 2.0;
        let half_span = ((high - low) * (1.0 + padding)).max(min_span) / 2.0;
        Self { low: middle - half_span, high: middle + half_span, unit }
    }

    /// How far along the axis a value lies, from 0 to 1.
    fn fraction(&self, value: f64) -> f64 {
        ((value - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }

    /// Round values that cut the axis into at most `max_steps` steps, each with its label.
    fn grid_lines(self, max_steps: f64) -> impl Iterator<Item = (f64, String)> {
        let min_step = (self.high - self.low) / max_steps;
        let decade = 10f64.powf(min_step.log10().floor());
        let round_steps = [decade, 2.0 * decade, 5.0 * decade];
        let step = round_steps.into_iter().find(|&step| step >= min_step).unwrap_or(10.0 * decade);
        let decimals = (-step.log10().floor()) as usize;
        let multiples = (self.low / step).ceil() as i64..=(self.high / step).floor() as i64;
        multiples.take(MAX_GRID_LINES).map(move |multiple| {
            let value = multiple as f64 * step;
            (value, format!("{value:.decimals$}"))
        })
    }
}

pub(crate) struct Chart {
    size: ChartSize,
    x_axis: Axis,
    y_axis: Axis,
    /// The SVG elements that have been drawn so far.
    elements: String,
}

/// Escapes the characters that are markup in HTML and SVG.
pub(crate) fn escape_markup(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

impl Chart {
    /// An empty chart, with its grid and labels.
    pub fn new(x_axis: Axis, y_axis: Axis, size: ChartSize) -> Self {
        let mut chart = Self { size, x_axis, y_axis, elements: String::new() };
        let left = chart.x_pixel(x_axis.low);
        let right = chart.x_pixel(x_axis.high);
        let bottom = chart.y_pixel(y_axis.low);
        let top = chart.y_pixel(y_axis.high);
        for (value, label) in x_axis.grid_lines((right - left) / MIN_X_GRID_SPACING_PIXELS) {
            let x = chart.x_pixel(value);
            let _ = write!(chart.elements, r##"<path d="M{x:.1} {top:.1}V{bottom:.1}" stroke="#e2e2e2"/>"##);
            chart.draw_text(x, bottom + 14.0, "middle", &label);
        }
        for (value, label) in y_axis.grid_lines((bottom - top) / MIN_Y_GRID_SPACING_PIXELS) {
            let y = chart.y_pixel(value);
            let _ = write!(chart.elements, r##"<path d="M{left:.1} {y:.1}H{right:.1}" stroke="#e2e2e2"/>"##);
            chart.draw_text(left - 5.0, y + 4.0, "end", &label);
        }
        chart.draw_text((left + right) / 2.0, bottom + 30.0, "middle", x_axis.unit);
        chart.draw_text(left - 2.0, top - 10.0, "end", y_axis.unit);
        chart
    }

    /// An empty chart whose axes hold the points.
    pub fn fitted_to(
        points: &[Point],
        min_y_span: f64,
        size: ChartSize,
        x_unit: &'static str,
        y_unit: &'static str,
    ) -> Self {
        let x_axis = Axis::fitted_to(points.iter().map(|point| point.x), X_PADDING, MIN_X_SPAN, x_unit);
        let y_axis = Axis::fitted_to(points.iter().map(|point| point.y), Y_PADDING, min_y_span, y_unit);
        Self::new(x_axis, y_axis, size)
    }

    /// Shades and labels an interval of the horizontal axis.
    pub fn shade(&mut self, centre: f64, width: f64, label: &str) {
        let left = self.x_pixel(centre - width / 2.0);
        let right = self.x_pixel(centre + width / 2.0);
        let bottom = self.y_pixel(self.y_axis.low);
        let top = self.y_pixel(self.y_axis.high);
        let outline = format!("M{left:.1} {top:.1}H{right:.1}V{bottom:.1}H{left:.1}z");
        let _ = write!(self.elements, r##"<path d="{outline}" fill="#f0a020" opacity=".2"/>"##);
        self.draw_text((left + right) / 2.0, top - 3.0, "middle", label);
    }

    pub fn with_line(self, points: &[Point]) -> Self {
        let vertices = String::from_iter(points.iter().map(|&point| format!(" {}", self.coordinates(point))));
        self.with_path(&format!("M{vertices}"), LINE_WIDTH_PIXELS)
    }

    pub fn with_dots(self, points: &[Point], diameter_pixels: f64) -> Self {
        // A dot is a line of no length, with round ends.
        let dots = String::from_iter(points.iter().map(|&point| format!("M{}h0", self.coordinates(point))));
        self.with_path(&dots, diameter_pixels)
    }

    pub fn into_svg(mut self, title: &str) -> String {
        let ChartSize { width, height } = self.size;
        self.draw_text(LEFT_MARGIN_PIXELS + 8.0, 11.0, "start", title);
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" role=\"img\" aria-label=\"{}\" width=\"{width}\" \
             viewBox=\"0 0 {width} {height}\" font-family=\"sans-serif\" font-size=\"11\" fill=\"#333\">\
             <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>{}</svg>\n",
            escape_markup(title),
            self.elements
        )
    }

    fn x_pixel(&self, x: f64) -> f64 {
        let plot_width = self.size.width - LEFT_MARGIN_PIXELS - RIGHT_MARGIN_PIXELS;
        LEFT_MARGIN_PIXELS + self.x_axis.fraction(x) * plot_width
    }

    fn y_pixel(&self, y: f64) -> f64 {
        let plot_height = self.size.height - TOP_MARGIN_PIXELS - BOTTOM_MARGIN_PIXELS;
        TOP_MARGIN_PIXELS + (1.0 - self.y_axis.fraction(y)) * plot_height
    }

    /// A point as it is written in an SVG path.
    fn coordinates(&self, point: Point) -> String {
        format!("{:.1} {:.1}", self.x_pixel(point.x), self.y_pixel(point.y))
    }

    /// `x` and `y` are in pixels.
    fn draw_text(&mut self, x: f64, y: f64, anchor: &str, text: &str) {
        let text = escape_markup(text);
        let _ = write!(self.elements, r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{text}</text>"#);
    }

    fn with_path(mut self, commands: &str, width_pixels: f64) -> Self {
        let style =
            format!(r#"fill="none" stroke="{TRACE_COLOUR}" stroke-width="{width_pixels}" stroke-linecap="round""#);
        let _ = write!(self.elements, r#"<path d="{commands}" {style} stroke-linejoin="round"/>"#);
        self
    }
}
