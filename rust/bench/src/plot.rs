//! The picture of `bench job`.

use std::path::Path;

use plotters::prelude::*;

use crate::Result;

/// These stay apart under the common kinds of colour blindness.
const COLOURS: [RGBColor; 4] =
    [RGBColor(37, 99, 180), RGBColor(0, 158, 115), RGBColor(217, 95, 14), RGBColor(95, 105, 120)];

pub struct Series {
    pub name: &'static str,
    /// The seconds and the accuracy of each run, or of each round.
    pub points: Vec<(f64, f64)>,
    /// A line may begin far below the dots, and is cut off there.
    pub is_line: bool,
}

/// Writes an SVG file with a panel for each data set.
pub fn accuracy_against_seconds(file: &Path, panels: &[(String, Vec<Series>)]) -> Result<()> {
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, (420 * panels.len() as u32, 320)).into_drawing_area();
        area.fill(&WHITE)?;
        for ((title, all), area) in panels.iter().zip(area.split_evenly((1, panels.len()))) {
            let points = || all.iter().flat_map(|series| &series.points);
            let longest = points().map(|point| point.0).fold(0.0, f64::max);
            let dots = all.iter().filter(|series| !series.is_line).flat_map(|series| &series.points);
            let ends = all.iter().filter_map(|series| series.points.last());
            let worst = dots.chain(ends).map(|point| point.1).fold(1.0, f64::min);
            let best = points().map(|point| point.1).fold(0.0, f64::max);
            let room = (0.3 * (best - worst)).max(0.002);
            let mut chart = ChartBuilder::on(&area)
                .caption(title, ("sans-serif", 20))
                .margin(12)
                .x_label_area_size(40)
                .y_label_area_size(64)
                .build_cartesian_2d(0.0..1.5 * longest, worst - room..best + room)?;
            let mut mesh = chart.configure_mesh();
            mesh.max_light_lines(0).bold_line_style(RGBColor(226, 230, 236)).label_style(("sans-serif", 14));
            mesh.x_labels(6)
                .y_labels(6)
                .x_label_formatter(&|x| format!("{x:.0}"))
                .y_label_formatter(&|y| format!("{y:.3}"));
            mesh.x_desc("Seconds of the whole process").y_desc("Test accuracy").draw()?;
            for (series, colour) in all.iter().zip(COLOURS.iter().cycle()) {
                let shown = series.points.iter().copied().filter(|point| point.1 >= worst - room);
                if series.is_line {
                    chart.draw_series([PathElement::new(shown.collect::<Vec<_>>(), colour.stroke_width(2))])?;
                } else {
                    chart.draw_series(shown.map(|point| Circle::new(point, 4, colour.filled())))?;
                }
                let last = series.points.iter().copied().max_by(|a, b| a.0.total_cmp(&b.0));
                let name = || Text::new(series.name, (8, -6), ("sans-serif", 16).into_font().color(colour));
                chart.draw_series(last.map(|point| EmptyElement::at(point) + name()))?;
            }
        }
        area.present()?;
    }
    file.parent().map(std::fs::create_dir_all).transpose()?;
    Ok(std::fs::write(file, svg)?)
}
