//! The sections on how good a regressor is.

use firesteel_train::Result;
use firesteel_train::outcome::{Errors, Outcome, Residuals};

use super::Quality;
use super::html::{Html, card, html, note, section};
use super::probes::Probes;
use crate::figures::{FEW_ROWS, amount, count, percent};
use crate::plot;

/// Of the squared error. One row that makes so much of it decides the RMSE more than the model does.
const NOTABLE_SHARE: f64 = 0.25;

pub fn quality(outcome: &Outcome) -> Result<Quality> {
    let validation = outcome.validation.get("val_rmse");
    let untested = Quality {
        fact: "regression".into(),
        cards: validation
            .iter()
            .map(|&&rmse| card("Validation RMSE", amount(rmse), "of the model that was kept".into()))
            .collect(),
        on_loss: "The loss is that of the scaled labels, and the RMSE is in the label's own units.",
        ..Quality::default()
    };
    let Some(test) = outcome.residuals() else { return Ok(untested) };
    let probes = Probes {
        test_rows: test.errors.rows,
        overlap: test.overlap.as_ref(),
        importance: test.importance.as_ref(),
        figure: "RMSE",
        of_errors: |squared, rows| amount((squared / rows as f64).sqrt()),
        change: "Rise in RMSE",
        of_change: amount,
        small_change: (0.05 * test.errors.rmse).max(f64::MIN_POSITIVE),
    };
    Ok(Quality {
        test_rows: Some(test.errors.rows),
        cards: headlines(&test.errors),
        grave: against_guessing(&test.errors),
        cautions: roughness(test).into_iter().collect(),
        sections: html!("{}{}", section("Predictions and residuals", plots(test)?), probes.sections()),
        ..untested
    })
}

fn headlines(errors: &Errors) -> Html {
    let r2 = errors.r2().map_or("–".into(), |r2| format!("{r2:.3}"));
    let cards = [
        card("Test RMSE", amount(errors.rmse), format!("always guessing the mean gets {}", amount(errors.deviation))),
        card("Test MAE", amount(errors.mae), "the mean size of an error".into()),
        card("R²", r2, "the share of the labels' variance that is explained".into()),
    ];
    cards.into_iter().collect()
}

fn against_guessing(errors: &Errors) -> Option<String> {
    match errors.r2() {
        None => Some("All test rows have one label: they cannot tell this model from always guessing it.".into()),
        Some(r2) => (r2 < 0.01).then(|| {
            format!(
                "This model is hardly better, or worse, than always guessing the mean, whose RMSE is {}.",
                amount(errors.deviation)
            )
        }),
    }
}

fn roughness(test: &Residuals) -> Option<String> {
    if test.errors.rows < FEW_ROWS {
        return Some(format!("There are fewer than {FEW_ROWS} test rows, so the figures are rough."));
    }
    (test.worst_share >= NOTABLE_SHARE).then(|| {
        let share = percent(test.worst_share, 0);
        format!("One test row makes {share} of the squared error, so the RMSE and R² are rough. The MAE is steadier.")
    })
}

fn plots(test: &Residuals) -> Result<Html> {
    let [predicted, residuals] = plot::residuals_svgs(test)?.map(Html::trusted);
    let (Errors { rows, bias, .. }, shown) = (test.errors, test.points.len() as u64);
    let part = if shown < rows { format!("a sample of {} of the", count(shown)) } else { "all".into() };
    let told = format!(
        "The dots are {part} {} test rows, and a perfect model's would lie on the orange line. On average the \
         predictions are {} too {}.",
        count(rows),
        amount(bias.abs()),
        if bias > 0.0 { "high" } else { "low" },
    );
    Ok(html!("{}<div class=pair><figure>{}</figure><figure>{}</figure></div>\n", note(told), predicted, residuals))
}
