use firesteel_report::{Context, Files, comparison, files, json_files};
use firesteel_train::network::Task;
use firesteel_train::outcome::{
    Confusion, Detection, Epoch, Errors, Evaluation, Importance, Metrics, Outcome, Overlap, Residuals, Tested,
};
use serde_json::{Value, json};

fn metrics(all: &[(&str, f64)]) -> Metrics {
    all.iter().map(|&(name, value)| (name.into(), value)).collect()
}

fn evaluation(outcome: &mut Outcome) -> &mut Evaluation {
    let Some(Tested::Classes(evaluation)) = &mut outcome.test else { unreachable!() };
    evaluation
}

fn epoch(rows_per_second: f64) -> Epoch {
    Epoch {
        train_loss: 0.5,
        val_loss: 0.4,
        metrics: metrics(&[("train_accuracy", 0.8), ("val_accuracy", 0.9), ("val_macro_f1", 0.7)]),
        learning_rate: 1e-3,
        rows: 200,
        averaged: false,
        rows_per_second,
        seconds: 2.0,
    }
}

fn outcome(classes: &[&str], counts: &[u64]) -> Outcome {
    let confusion = Confusion { classes: classes.len(), counts: counts.to_vec() };
    Outcome {
        model_type: "gru".into(),
        task: Task::Classification,
        engine: "fused".into(),
        classes: classes.iter().map(|name| name.to_string()).collect(),
        settings: Vec::new(),
        history: vec![epoch(100.0), epoch(300.0)],
        best_epoch: 2,
        validation: epoch(1.0).metrics,
        test: Some(Tested::Classes(Evaluation {
            loss: 0.3,
            confusion,
            detection: None,
            importance: None,
            overlap: None,
            mistakes: Vec::new(),
        })),
        before: None,
    }
}

fn good() -> Outcome {
    outcome(&["Benign", "DoS"], &[990, 10, 50, 450])
}

fn names(files: &Files) -> Vec<&str> {
    files.iter().map(|file| file.0.as_str()).collect()
}

fn text(files: &Files, name: &str) -> String {
    String::from_utf8(files.iter().find(|file| file.0 == name).unwrap().1.clone()).unwrap()
}

fn parsed(outcome: &Outcome, name: &str) -> Value {
    serde_json::from_str(&text(&json_files(outcome, &Context::default()).unwrap(), name)).unwrap()
}

fn page(outcome: &Outcome, context: &Context) -> String {
    text(&files(outcome, context).unwrap(), "report.html")
}

#[test]
fn a_run_gets_the_files_that_it_has_figures_for() {
    let made = |outcome| files(&outcome, &Context::default()).unwrap();
    let (history, report) = ("training_history_gru.json", "final_test_report_gru.json");
    let (curves, matrix) = ("training_history_gru.png", "confusion_matrix_gru.png");
    assert_eq!(names(&made(good())), [history, report, curves, matrix, "report.html"]);
    assert_eq!(names(&made(Outcome { history: vec![], ..good() })), [report, matrix, "report.html"]);
    assert_eq!(names(&made(Outcome { test: None, ..good() })), [history, report, curves, "report.html"]);
}

#[test]
fn the_history_has_an_entry_an_epoch() {
    let expected = json!({
        "model_type": "gru", "train_losses": [0.5, 0.5], "train_accuracies": [0.8, 0.8], "val_losses": [0.4, 0.4],
        "val_accuracies": [0.9, 0.9], "train_rows": [200, 200], "train_rows_per_second": [100.0, 300.0],
    });
    assert_eq!(parsed(&good(), "training_history_gru.json"), expected);
}

#[test]
fn model_info_gives_alarm_rates_only_with_a_benign_class() {
    let mut outcome = good();
    let mut expected = json!({
        "status": "success", "model_type": "gru", "best_val_accuracy": 0.9, "best_val_macro_f1": 0.7, "test_accuracy": 0.96, "engine": "fused",
    });
    assert_eq!(parsed(&outcome, "final_test_report_gru.json")["model_info"], expected);
    evaluation(&mut outcome).detection = Some(Detection {
        benign: 0.into(),
        threshold: Some(0.25),
        false_alarm_rate: Some(0.01),
        detection_rate: Some(0.9),
        curve: vec![(0.0, 0.0), (0.01, 0.9), (1.0, 1.0)],
        thresholds: vec![1.0, 0.25, 0.0],
    });
    for (key, value) in [("false_alarm_rate", 0.01), ("detection_rate", 0.9), ("alarm_threshold", 0.25)] {
        expected[key] = json!(value);
    }
    assert_eq!(parsed(&outcome, "final_test_report_gru.json")["model_info"], expected);
    assert!(page(&outcome, &Context::default()).contains("10 of 1,000 benign rows raise an alarm"));
}

#[test]
fn a_class_named_like_a_summary_overwrites_nothing() {
    let outcome = outcome(&["accuracy", "accuracy (class)", "model_info"], &[1, 0, 0, 0, 2, 0, 0, 0, 3]);
    let report = parsed(&outcome, "final_test_report_gru.json");
    let supports = ["accuracy (class) (class)", "accuracy (class)", "model_info (class)"];
    assert_eq!(supports.map(|key| report[key]["support"].as_u64()), [Some(1), Some(2), Some(3)]);
    assert_eq!((&report["accuracy"], &report["model_info"]["status"]), (&json!(1.0), &json!("success")));
}

#[test]
fn a_sound_model_gets_no_warning() {
    assert!(!page(&good(), &Context::default()).contains("<aside"));
}

#[test]
fn the_page_warns_of_a_model_that_does_not_beat_guessing() {
    let says = |counts: &[u64], words| page(&outcome(&["a", "b"], counts), &Context::default()).contains(words);
    assert!(says(&[900, 0, 100, 0], "no better than always guessing “a”, which scores 90.00%"));
    assert!(says(&[900, 0, 99, 1], "small enough to be chance"));
    assert!(says(&[0, 0, 0, 100], "All test rows are of one class"));
}

#[test]
fn the_page_names_weak_classes_and_sampled_figures() {
    let counts = [[500, 0, 0, 0, 0], [0, 3, 0, 0, 0], [40, 0, 0, 0, 0], [0; 5], [7, 0, 0, 0, 0]].concat();
    let mut outcome = outcome(&["big", "rare", "missed", "absent", "new"], &counts);
    let test = evaluation(&mut outcome);
    test.overlap = Some(Overlap { rows: 200, seen: 100, unseen_error: 20.0 });
    test.importance = Some(Importance { rows: 50, columns: vec![("port".into(), 0.1)] });
    let count = |split, cause, rows| json!({ "split": split, "cause": cause, "rows": rows });
    let counts = [count("test", "used", 550), count("test", "malformed", 50), count("train", "malformed", 9)];
    let context =
        Context { unseen_classes: vec!["new".into()], data: json!({ "counts": counts }), ..Context::default() };
    let page = page(&outcome, &context);
    for words in [
        "leave out 50 of 600 test rows",
        "never predicted (7 errors): new.",
        "Never recognised: missed.",
        "are rough: rare.",
        "untested: absent.",
        "50.0% of a sample of the test rows also occur in training",
        "Accuracy on the others is 80.00%",
        "a sample of 50 of the 550 test rows",
    ] {
        assert!(page.contains(words), "{words}");
    }
}

#[test]
fn losses_that_are_flat_huge_or_not_finite_are_still_drawn() {
    for loss in [0.0, 1e30, f64::NAN, f64::INFINITY] {
        let history = vec![Epoch { train_loss: loss, val_loss: loss, ..epoch(0.0) }; 3];
        assert_eq!(files(&Outcome { history, ..good() }, &Context::default()).unwrap().len(), 5);
    }
}

#[test]
fn an_empty_or_misshapen_test_set_is_not_reported_as_a_success() {
    let error = |counts| json_files(&outcome(&["a", "b"], counts), &Context::default()).unwrap_err().to_string();
    assert!(error(&[0; 4]).contains("no rows"));
    assert!(error(&[1; 3]).contains("confusion matrix"));
}

#[test]
fn a_comparison_has_a_line_a_model_and_no_formula() {
    let files = comparison(&[good(), Outcome { model_type: "=1+1".into(), test: None, ..good() }]).unwrap();
    let models = &serde_json::from_str::<Value>(&text(&files, "comparison.json")).unwrap()["models"];
    // The same rows at 100 and at 300 a second average 150, not 200.
    assert!((models[0]["train_rows_per_second"].as_f64().unwrap() - 150.0).abs() < 1e-9);
    assert_eq!((&models[0]["test_accuracy"], &models[1]["test_accuracy"]), (&json!(0.96), &Value::Null));
    assert!(text(&files, "comparison.csv").lines().nth(2).unwrap().starts_with("\"'=1+1\",\"fused\",2,2,0.9,,"));
    let table = "Model  Engine  Epochs  Validation accuracy  Test accuracy  Macro F1  Training rows/s    Time\n\
                 gru    fused        2               90.00%         96.00%     0.954              150  4.00 s\n\
                 =1+1   fused        2               90.00%              -         -              150  4.00 s\n";
    assert_eq!(text(&files, "comparison.txt"), table);
}

fn regression(rmse: f64, deviation: f64, points: &[(f32, f32)]) -> Outcome {
    let (errors, figures) =
        (Errors { rows: 500, rmse, mae: 2.0, bias: -0.5, deviation }, metrics(&[("val_rmse", 3.5)]));
    let test = Residuals { errors, points: points.into(), worst_share: 0.1, importance: None, overlap: None };
    Outcome {
        task: Task::Regression,
        classes: Vec::new(),
        history: vec![Epoch { metrics: figures.clone(), ..epoch(100.0) }; 2],
        validation: figures,
        test: Some(Tested::Numbers(test)),
        ..good()
    }
}

#[test]
fn a_regression_has_its_errors_and_plots_and_no_word_of_accuracy() {
    let outcome = regression(3.0, 6.0, &[(1.0, 2.0), (20.0, 16.0)]);
    let report = parsed(&outcome, "final_test_report_gru.json");
    assert_eq!(["rmse", "mae", "r2"].map(|key| report[key].as_f64().unwrap()), [3.0, 2.0, 0.75]);
    assert_eq!(parsed(&outcome, "training_history_gru.json")["val_rmses"], json!([3.5, 3.5]));
    let mut all = files(&outcome, &Context::default()).unwrap();
    all.extend(comparison(&[outcome]).unwrap());
    assert!(names(&all).contains(&"residuals_gru.png") && text(&all, "comparison.txt").contains("Test RMSE"));
    let page = text(&all, "report.html");
    assert!(
        page.contains("Predicted against true values") && page.contains("0.5000 too low") && !page.contains("<aside")
    );
    assert!(all.iter().all(|(_, bytes)| !String::from_utf8_lossy(bytes).contains("ccuracy")));
}

#[test]
fn a_regression_that_says_nothing_is_still_drawn_and_warned_of() {
    let says = |outcome, words| page(&outcome, &Context::default()).contains(words);
    assert!(says(
        regression(6.0, 6.0, &[(-3e38, 3e38), (3e38, 1e-30)]),
        "always guessing the mean, whose RMSE is 6.000"
    ));
    assert!(says(regression(0.0, 0.0, &[(7.0, 7.0)]), "All test rows have one label"));
    assert!(parsed(&regression(1.0, 0.0, &[]), "final_test_report_gru.json")["r2"].is_null());
}

#[test]
fn copies_and_a_column_that_explains_the_score_are_told_in_the_json_and_on_the_page() {
    let mut outcome = good();
    evaluation(&mut outcome).overlap = Some(Overlap { rows: 1000, seen: 800, unseen_error: 100.0 });
    let told = |skill: f64| {
        let alone = json!([{"column": "<port>", "skill": skill}, {"column": null, "skill": skill}]);
        let context = Context { data: json!({ "alone": alone }), ..Context::default() };
        let files = firesteel_report::json_files(&outcome, &context).unwrap();
        let report: Value = serde_json::from_slice(&files.last().unwrap().1).unwrap();
        (report["model_info"].clone(), page(&outcome, &context))
    };
    let (info, html) = told(0.99);
    assert_eq!((&info["test_share_with_copy"], &info["test_accuracy_without_copies"]), (&json!(0.8), &json!(0.5)));
    assert_eq!(info["warnings"].as_array().unwrap().len(), 3);
    assert!(html.contains("The column &lt;port&gt; explains nearly all") && html.contains("The order of the rows"));
    assert_eq!(told(0.3).0["warnings"].as_array().unwrap().len(), 1);
}
