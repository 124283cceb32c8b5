//! The Scala classes of what crosses JNI.

use firesteel_config::{generated, scala};
use schemars::JsonSchema;

fn is_current<T: JsonSchema>() {
    let file = format!("scala/core/src/main/scala/firesteel/bridge/{}.scala", T::schema_name());
    generated(&file, &scala::source::<T>("firesteel.bridge", ["Message", ""])).unwrap();
}

#[test]
fn the_scala_messages_are_current() {
    is_current::<firesteel_runtime::rank::Plan>();
    is_current::<firesteel_config::tuning::Trial>();
    is_current::<firesteel_config::tuning::Proposal>();
    is_current::<firesteel_report::Context>();
    is_current::<firesteel_arguments::CommandLine>();
}
