//! The files of a result folder, in the order in which they are worth saving.

use firesteel_formats::{onnx, pth, tensorboard};
use firesteel_report::Context;
use firesteel_train::Result;
use firesteel_train::outcome::{Epoch, Outcome};

use crate::Card;

/// Takes a file's name within the folder, and its contents.
pub type Sink<'a> = &'a mut dyn FnMut(&str, &[u8]) -> Result<()>;

/// The model in the formats of other programs.
pub fn open_formats(card: &Card, weights: &[u8], sink: Sink) -> Result<()> {
    let (layout, parameters) = firesteel_score::engines::parameters(card, weights)?;
    sink(&format!("best_{}_model.pth", card.model.model_type), &pth::write(&layout, &parameters))?;
    if onnx::covers(&card.model) {
        let file =
            onnx::write(&card.model, &layout, &parameters, &card.encoder()?, &card.classes, card.alarm.as_ref())?;
        sink("model/model.onnx", &file)?;
    }
    Ok(())
}

/// The JSON files come first, so that they outlive a failure in drawing.
pub fn report(outcome: &Outcome, context: &Context, sink: Sink) -> Result<()> {
    let json = firesteel_report::json_files(outcome, context)?;
    json.iter().try_for_each(|(name, bytes)| sink(name, bytes))?;
    let all = firesteel_report::files(outcome, context)?;
    all.iter().filter(|file| !json.contains(file)).try_for_each(|(name, bytes)| sink(name, bytes))
}

pub fn comparison(outcomes: &[Outcome], sink: Sink) -> Result<()> {
    firesteel_report::comparison(outcomes)?.iter().try_for_each(|(name, bytes)| sink(name, bytes))
}

/// What to append to a TensorBoard event file for an epoch, or to begin one with.
pub fn events(wall_time: f64, epoch: Option<(u64, Epoch)>) -> Vec<u8> {
    let Some((number, epoch)) = epoch else { return tensorboard::header(wall_time) };
    let losses = [("train_loss", epoch.train_loss), ("val_loss", epoch.val_loss)];
    let metrics = epoch.metrics.iter().map(|(name, value)| (name.as_str(), *value));
    let pace = [("learning_rate", epoch.learning_rate), ("rows_per_second", epoch.rows_per_second)];
    let tag = |name: &str| match name.split_once('_') {
        Some(("train", figure)) => format!("{figure}/train"),
        Some(("val", figure)) => format!("{figure}/validation"),
        _ => name.into(),
    };
    let curves: Vec<_> =
        losses.into_iter().chain(metrics).chain(pace).map(|(name, value)| (tag(name), value)).collect();
    tensorboard::scalars(
        wall_time,
        number,
        &curves.iter().map(|(tag, value)| (tag.as_str(), *value)).collect::<Vec<_>>(),
    )
}

pub fn tuning(trials: &[firesteel_config::tuning::Trial], best: usize, sink: Sink) -> Result<()> {
    firesteel_report::tuning(trials, best)?.iter().try_for_each(|(name, bytes)| sink(name, bytes))
}
