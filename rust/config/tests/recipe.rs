use firesteel_config::Config;
use firesteel_config::recipe::{Difficulty, Recipe, Workload};
use firesteel_config::training::{Optimizer, Sampling};

fn config(settings: &[&str]) -> Config {
    let overrides: Vec<_> = settings.iter().map(|setting| format!("training.{setting}")).collect();
    Config::parse(&[], &overrides).unwrap()
}

fn recipe(settings: &[&str], rows: u64, ranks: usize) -> Recipe {
    config(settings).training.recipe(Workload {
        rows,
        documents: false,
        windows: false,
        ranks,
        threads: 1,
        ..Workload::default()
    })
}

#[test]
fn any_number_of_rows_gets_steps_enough_to_learn_and_few_enough_to_finish() {
    for (rows, ranks) in [(200, 1), (300, 2), (30_000, 1), (45_000, 12), (1_000_000, 3), (50_000_000, 12)] {
        let Recipe { optimizer, sampling, epochs, batch_size, .. } = recipe(&[], rows, ranks);
        let steps = epochs as u64 * rows.div_ceil((batch_size * ranks) as u64);
        assert!((500..40_000).contains(&steps), "{steps} steps for {rows} rows");
        assert_eq!((optimizer, sampling == Sampling::Loss), (Optimizer::Muon, rows > 30_000));
    }
}

#[test]
fn a_config_that_names_a_rate_or_a_scheduler_keeps_its_recipe_unless_it_asks_otherwise() {
    for setting in ["learning_rate=0.001", "scheduler.patience=3", "scheduler.enabled=false"] {
        let kept = recipe(&[setting], 1_000_000, 2);
        assert_eq!((kept.optimizer, kept.sampling, kept.input_gains), (Optimizer::Adamw, Sampling::Uniform, false));
        assert_eq!((kept.epochs, kept.batch_size, kept.learning_rate, kept.weight_decay), (20, 256, 0.001, 0.01));
        assert_eq!(recipe(&[setting, "optimizer=muon"], 1_000_000, 2).sampling, Sampling::Loss);
        assert_eq!(recipe(&[setting, "sampling=loss"], 100, 1), Recipe { sampling: Sampling::Loss, ..kept });
    }
}

#[test]
fn what_is_set_wins_whatever_the_rows() {
    for chosen in [recipe(&[], 300, 1), recipe(&[], 50_000_000, 12), recipe(&["optimizer=adamw"], 99_000, 2)] {
        let again = Config::parse(&[], &chosen.settings()).unwrap();
        assert!([10, 70_000, 1 << 30].into_iter().all(|rows| {
            again
                .training
                .recipe(Workload { rows, documents: true, windows: true, ranks: 5, threads: 9, ..Workload::default() })
                .settings()
                == chosen.settings()
        }));
    }
}

#[test]
fn the_batch_grows_with_the_cores_but_leaves_steps_enough() {
    let batch = |rows, ranks, threads| {
        config(&[])
            .training
            .recipe(Workload { rows, documents: false, windows: false, ranks, threads, ..Workload::default() })
            .batch_size
    };
    assert_eq!(batch(150_000, 1, 2), batch(150_000, 1, 1));
    assert_eq!(batch(150_000, 1, 16), 16 * 64);
    assert_eq!(batch(150_000, 3, 16), batch(150_000, 1, 1));
    assert!(batch(53_000_000, 3, 16) >= 16 * 200);
    assert_eq!(batch(3000, 1, 64), batch(3000, 1, 1));
}

#[test]
fn regression_trains_on_every_row_and_few_windows_get_adamw() {
    let regression = config(&["task=regression", "model_type=mlp"]);
    for (rows, windows, optimizer) in
        [(15_000, true, Optimizer::Adamw), (15_000, false, Optimizer::Muon), (1 << 20, true, Optimizer::Muon)]
    {
        let found = regression.training.recipe(Workload {
            rows,
            documents: false,
            windows,
            ranks: 1,
            threads: 2,
            ..Workload::default()
        });
        assert_eq!((found.optimizer, found.sampling, found.average_weights), (optimizer, Sampling::Uniform, true));
    }
    assert_eq!(regression.sizes().dropout, 0.0);
}

#[test]
fn a_pilot_runs_only_where_the_width_is_open_and_what_is_set_wins_over_it() {
    assert!(config(&[]).wants_pilot(40_000) && !config(&[]).wants_pilot(39_999));
    for setting in ["model_type=lstm", "optimizer=adamw", "learning_rate=0.01", "task=regression"] {
        assert!(!config(&[setting]).wants_pilot(1 << 20), "{setting}");
    }
    let with = |setting: &str| Config::parse(b"training: {model_type: mlp}", &[setting.to_owned()]).unwrap();
    assert!(!with("model_params.default.hidden_size=256").wants_pilot(1 << 20));
    let deep = with("model_params.mlp.num_layers=5");
    let [easy, usual, noisy] =
        [Difficulty::Easy, Difficulty::Usual, Difficulty::Noisy].map(|found| deep.sizes_for(50_000, found));
    assert!(easy.hidden_size < usual.hidden_size && noisy.members > usual.members && easy.num_layers == 5);
    assert!(Config::parse(deep.to_yaml().as_bytes(), &[]).unwrap().wants_pilot(50_000));
}

#[test]
fn only_a_classifier_under_muon_on_many_rows_is_lean() {
    assert!(recipe(&[], 40_000, 1).lean && !recipe(&[], 39_999, 1).lean);
    for setting in ["optimizer=adamw", "learning_rate=0.01", "task=regression"] {
        assert!(!recipe(&[setting, "sampling=loss"], 1 << 20, 1).lean, "{setting}");
    }
}
