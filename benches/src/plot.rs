//! Line charts as SVG.

use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use plotters::coord::ranged1d::{AsRangedCoord, ValueFormatter};
use plotters::prelude::*;

pub struct Curve {
    pub name: String,
    pub points: Vec<(f64, f64)>,
    /// Drawn dashed and grey, with one legend entry for all.
    pub is_theory: bool,
}

pub struct Chart {
    pub x: (&'static str, Range<f64>),
    pub y_label: &'static str,
    pub curves: Vec<Curve>,
}

impl Chart {
    pub fn draw<Y>(&self, path: &Path, y: Y) -> Result<()>
    where
        Y: AsRangedCoord<Value = f64, CoordDescType: ValueFormatter<f64>>,
    {
        let area = SVGBackend::new(path, (900, 460)).into_drawing_area();
        area.fill(&WHITE)?;
        let mut builder = ChartBuilder::on(&area);
        builder.margin(15).x_label_area_size(45).y_label_area_size(65);
        let mut chart = builder.build_cartesian_2d(self.x.1.clone(), y)?;
        let font = ("sans-serif", 15);
        chart.configure_mesh().max_light_lines(0).x_desc(self.x.0).y_desc(self.y_label).label_style(font).draw()?;
        let (theory, measured): (Vec<_>, Vec<_>) = self.curves.iter().partition(|curve| curve.is_theory);
        let legend = |style: ShapeStyle| move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style);
        for (index, curve) in theory.into_iter().enumerate() {
            let style = BLACK.mix(0.5).stroke_width(1);
            let series = chart.draw_series(DashedLineSeries::new(curve.points.clone(), 5, 3, style))?;
            if index == 0 {
                series.label(&curve.name).legend(legend(style));
            }
        }
        for (index, curve) in measured.into_iter().enumerate() {
            let style = HSLColor(index as f64 * 0.382 % 1.0, 0.75, 0.4).filled().stroke_width(2);
            let line = LineSeries::new(curve.points.iter().copied(), style).point_size(2);
            chart.draw_series(line)?.label(&curve.name).legend(legend(style));
        }
        let mut labels = chart.configure_series_labels();
        labels
            .position(SeriesLabelPosition::UpperRight)
            .label_font(font)
            .background_style(WHITE)
            .border_style(BLACK)
            .draw()?;
        Ok(area.present()?)
    }
}
