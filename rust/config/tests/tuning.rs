//! The order in which `tune` tries its moves.

use firesteel_config::Config;
use firesteel_config::tuning::Trial;

/// The changes of a search in which each trial multiplies the loss of the one before it by `factor`.
fn changes(factor: f64, count: usize) -> Vec<String> {
    let config = Config::parse(&[], &["training.model_type=mlp".to_owned()]).unwrap();
    let chosen = ["model_params.mlp.dropout=0.1", "training.epochs=10", "model_params.mlp.hidden_size=256"];
    let mut trials: Vec<Trial> = Vec::new();
    while trials.len() < count {
        let next = config.next_trial(&trials, 1e6, false).unwrap();
        trials.push(Trial {
            model_type: "mlp".into(),
            change: next.change,
            settings: if trials.is_empty() { chosen.map(String::from).into() } else { next.settings },
            losses: vec![factor.powi(trials.len() as i32)],
            figures: Vec::new(),
            seconds: 1.0,
            hurried: false,
        });
    }
    trials.into_iter().skip(1).map(|trial| trial.change).collect()
}

#[test]
fn a_move_that_gains_clearly_is_made_again() {
    assert_eq!(changes(0.98, 4), ["dropout up to 0.2", "dropout up to 0.3", "dropout up to 0.4"]);
}

#[test]
fn a_move_that_gains_no_more_than_chance_gives_way_to_the_others() {
    assert_eq!(changes(0.999, 4), ["dropout up to 0.2", "epochs up to 16", "hidden_size up to 384"]);
}
