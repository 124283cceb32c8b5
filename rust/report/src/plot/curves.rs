//! Loss and the task's main figure by epoch, and detection rate against false alarms.

use std::ops::Range;

use firesteel_train::Result;
use firesteel_train::network::Task;
use firesteel_train::outcome::{Detection, Epoch, Outcome};
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::{Area, Drawn, FIRST, INK, MUTED, RULE, SECOND, anchored, font, lettering, png, svg, tick};

/// Past this many epochs, a dot on each would hide the line.
const MOST_DOTS: usize = 40;

struct Curves {
    title: &'static str,
    train: fn(&Epoch) -> f64,
    validation: fn(&Epoch) -> f64,
    ceiling: f64,
}

const LOSS: Curves = Curves { title: "Loss", train: |e| e.train_loss, validation: |e| e.val_loss, ceiling: f64::MAX };
const ACCURACY: Curves = Curves {
    title: "Accuracy",
    train: |e| e.metric("train_accuracy"),
    validation: |e| e.metric("val_accuracy"),
    ceiling: 1.0,
};
const RMSE: Curves =
    Curves { title: "RMSE", train: |_| f64::NAN, validation: |e| e.metric("val_rmse"), ceiling: f64::MAX };

const ERROR: Curves = Curves { title: "Absolute error", validation: |e| e.metric("val_error"), ..RMSE };

fn quality(outcome: &Outcome) -> &'static Curves {
    match outcome.task {
        Task::Classification => &ACCURACY,
        Task::Regression => &RMSE,
        Task::Anomaly => &ERROR,
    }
}

pub fn history_png(outcome: &Outcome) -> Result<Vec<u8>> {
    png((1400, 560), |area| {
        let title = format!("Training history: {}", outcome.model_type);
        area.draw_text(&title, &anchored(24, INK, HPos::Center), (700, 26))?;
        let (left, right) = area.margin(50, 6, 10, 10).split_horizontally(690);
        by_epoch(&left, outcome, &LOSS)?;
        by_epoch(&right, outcome, quality(outcome))
    })
}

pub fn history_svgs(outcome: &Outcome) -> Result<[String; 2]> {
    let chart = |curves| svg((520, 320), |area| by_epoch(area, outcome, curves));
    Ok([chart(&LOSS)?, chart(quality(outcome))?])
}

/// The values' range with some room around it; never empty, even for one value.
fn padded(values: impl Iterator<Item = f64>, ceiling: f64) -> Range<f64> {
    let (low, high) = values.fold((f64::MAX, 0.0f64), |(low, high), value| (low.min(value), high.max(value)));
    let low = low.min(high);
    let room = ((high - low) * 0.06).max(if high > 0.0 { high * 0.002 } else { 1e-4 });
    (low - room).max(0.0)..(high + room).min(ceiling)
}

fn by_epoch<B: DrawingBackend>(area: &Area<B>, outcome: &Outcome, curves: &Curves) -> Drawn<B> {
    let points = |figure: fn(&Epoch) -> f64| -> Vec<(i32, f64)> {
        (1..).zip(outcome.history.iter().map(figure)).filter(|point| point.1.is_finite()).collect()
    };
    let (train, validation) = (points(curves.train), points(curves.validation));
    let values = padded(train.iter().chain(&validation).map(|point| point.1), curves.ceiling);
    let last = outcome.history.len() as i32;
    let mut chart = ChartBuilder::on(area)
        .margin_top(36)
        .margin_right(20)
        .x_label_area_size(44)
        .y_label_area_size(62)
        .build_cartesian_2d(if last == 1 { 0..2 } else { 1..last }, values.clone())?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(RULE)
        .axis_style(MUTED)
        .label_style(font(15, MUTED))
        .y_labels(8)
        .y_label_formatter(&|value| tick(*value))
        .x_label_formatter(&|epoch| if (1..=last).contains(epoch) { epoch.to_string() } else { String::new() })
        .x_desc("Epoch")
        .draw()?;

    let mut legend = vec![("validation".to_string(), SECOND)];
    if !train.is_empty() {
        legend.insert(0, ("training".to_string(), FIRST));
    }
    let kept = outcome.best_epoch as i32;
    if (1..=last).contains(&kept) {
        chart.draw_series([PathElement::new([(kept, values.start), (kept, values.end)], INK)])?;
        legend.push((format!("kept: epoch {kept}"), INK));
    }
    for (points, colour) in [(train, FIRST), (validation, SECOND)] {
        if points.len() <= MOST_DOTS {
            chart.draw_series(points.iter().map(|&point| Circle::new(point, 3, colour.filled())))?;
        }
        chart.draw_series([PathElement::new(points, colour.stroke_width(2))])?;
    }

    // Above the chart, where it can cover no curve.
    area.draw_text(curves.title, &anchored(18, INK, HPos::Left), (62, 16))?;
    let mut right = area.dim_in_pixel().0 as i32 - 20;
    for (name, colour) in legend.into_iter().rev() {
        let left = right - lettering::width(&name, 15.0) as i32;
        area.draw_text(&name, &anchored(15, MUTED, HPos::Left), (left, 16))?;
        area.draw(&PathElement::new([(left - 18, 16), (left - 6, 16)], colour.stroke_width(2)))?;
        right = left - 30;
    }
    Ok(())
}

/// False alarms are on a logarithmic axis, since only small rates are usable. Its left end, a decade or more below
/// the rate of a single false alarm, stands for none.
pub fn detection_svg(detection: &Detection, benign_rows: u64) -> Result<String> {
    let none = -(benign_rows.max(1) as f64).log10().ceil() - 1.0;
    let place = |(alarms, detected): (f64, f64)| (alarms.log10().max(none), detected);
    // Steps, not slopes: nothing is claimed between two measured points.
    let mut steps: Vec<(f64, f64)> = Vec::new();
    for point in detection.curve.iter().copied().map(place) {
        steps.extend(steps.last().map(|&(_, before)| (point.0, before)));
        steps.push(point);
    }
    let decade = |power: &f64| match power {
        _ if *power <= none => "0".into(),
        _ if (power - power.round()).abs() > 1e-6 => String::new(),
        _ => format!("{:.*}%", (-power.round() - 2.0).max(0.0) as usize, 100.0 * 10f64.powf(power.round())),
    };
    svg((520, 320), |area| {
        let mut chart = ChartBuilder::on(area)
            .margin_top(12)
            .margin_right(20)
            .x_label_area_size(44)
            .y_label_area_size(66)
            .build_cartesian_2d(none..0.0, 0.0..1.0)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(RULE)
            .axis_style(MUTED)
            .label_style(font(15, MUTED))
            .x_labels((1 - none as i32).min(8) as usize)
            .x_label_formatter(&decade)
            .y_labels(6)
            .y_label_formatter(&|share| format!("{:.0}%", share * 100.0))
            .x_desc("False alarms, of benign rows (logarithmic)")
            .y_desc("Attack rows detected")
            .draw()?;
        chart.draw_series([PathElement::new(steps, FIRST.stroke_width(2))])?;
        let chosen = detection.false_alarm_rate.zip(detection.detection_rate);
        chart.draw_series(chosen.map(|point| Circle::new(place(point), 5, SECOND.filled())))?;
        Ok(())
    })
}
