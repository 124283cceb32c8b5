use firesteel_model::network::{ModelSpec, ModelType};
use firesteel_torch::layout;

fn spec(model_type: &str) -> ModelSpec {
    ModelSpec {
        model_type: model_type.into(),
        inputs: 3,
        classes: 2,
        hidden_size: 8,
        num_layers: 2,
        dropout: 0.1,
        num_heads: 2,
        dim_feedforward: 4,
        bidirectional: false,
        members: 1,
        task: Default::default(),
    }
}

#[test]
fn every_listed_model_has_a_layout_with_distinct_names() {
    for model_type in ModelType::names() {
        let layout = layout(&spec(model_type)).unwrap();
        assert!(layout.size() > 0);
        assert!(layout.tensors().iter().all(|tensor| layout.find(&tensor.name) == Some(tensor)), "{model_type}");
    }
}

#[test]
fn an_impossible_model_is_refused_with_the_setting_at_fault() {
    for (spec, expected) in [
        (spec("cnn"), "choose from rnn, gru, lstm, transformer"),
        (ModelSpec { num_heads: 3, ..spec("transformer") }, "num_heads (3)"),
        (ModelSpec { num_heads: 0, ..spec("transformer") }, "num_heads (0)"),
        (ModelSpec { bidirectional: true, ..spec("transformer") }, "bidirectional"),
        (ModelSpec { hidden_size: 1, ..spec("gru") }, "hidden_size"),
        (ModelSpec { num_layers: 0, ..spec("rnn") }, "num_layers"),
        (ModelSpec { dropout: 1.0, ..spec("lstm") }, "dropout"),
    ] {
        let message = layout(&spec).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[cfg(not(feature = "libtorch"))]
#[test]
fn without_libtorch_the_engine_says_how_to_get_it() {
    let message = firesteel_torch::engine(&spec("transformer"), None, 1).err().unwrap().to_string();
    assert!(message.contains("package --libtorch"), "{message}");
}
