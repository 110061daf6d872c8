//! Line charts as SVG.

use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::prelude::*;

const SIZE_PIXELS: (u32, u32) = (900, 460);
const FONT: (&str, i32) = ("sans-serif", 15);
const LEGEND_LINE_PIXELS: i32 = 18;
const DASH_PIXELS: i32 = 5;
const DASH_GAP_PIXELS: i32 = 3;
/// The golden angle, as a fraction of the colour wheel. It keeps the hues of any number of curves apart.
const HUE_STEP: f64 = 0.382;

#[derive(Clone, Copy)]
pub struct Point {
    pub x: f64,
    pub y: f64,
}

pub struct Curve {
    pub name: String,
    pub points: Vec<Point>,
    /// Theoretical curves are drawn dashed and grey, and share one legend entry.
    pub is_theory: bool,
}

impl Curve {
    fn coordinates(&self) -> impl Iterator<Item = (f64, f64)> + Clone {
        self.points.iter().map(|point| (point.x, point.y))
    }
}

pub struct Chart {
    pub x_label: &'static str,
    pub y_label: &'static str,
    pub curves: Vec<Curve>,
}

impl Chart {
    /// Writes the chart to `path`. `y_range` may be linear or logarithmic.
    pub fn draw<Y>(&self, path: &Path, x_range: Range<f64>, y_range: Y) -> Result<()>
    where
        Y: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
    {
        let area = SVGBackend::new(path, SIZE_PIXELS).into_drawing_area();
        area.fill(&WHITE)?;
        let mut builder = ChartBuilder::on(&area);
        builder.margin(15).x_label_area_size(45).y_label_area_size(65);
        let mut chart = builder.build_cartesian_2d(x_range, y_range)?;
        chart.configure_mesh().max_light_lines(0).x_desc(self.x_label).y_desc(self.y_label).label_style(FONT).draw()?;

        let legend_line =
            |style: ShapeStyle| move |(x, y)| PathElement::new([(x, y), (x + LEGEND_LINE_PIXELS, y)], style);
        for (index, curve) in self.curves.iter().filter(|curve| curve.is_theory).enumerate() {
            let style = BLACK.mix(0.5).stroke_width(1);
            let line = DashedLineSeries::new(curve.coordinates(), DASH_PIXELS, DASH_GAP_PIXELS, style);
            let series = chart.draw_series(line)?;
            if index == 0 {
                series.label(&curve.name).legend(legend_line(style));
            }
        }
        for (index, curve) in self.curves.iter().filter(|curve| !curve.is_theory).enumerate() {
            let hue = index as f64 * HUE_STEP % 1.0;
            let style = HSLColor(hue, 0.75, 0.4).filled().stroke_width(2);
            let line = LineSeries::new(curve.coordinates(), style).point_size(2);
            chart.draw_series(line)?.label(&curve.name).legend(legend_line(style));
        }

        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperRight)
            .label_font(FONT)
            .background_style(WHITE)
            .border_style(BLACK)
            .draw()?;
        Ok(area.present()?)
    }
}
