//! The readers of `.pth` and safetensors files.
#![no_main]

use firesteel_formats::{pth, read_weights, safetensors};
use firesteel_train::network::Layout;

/// The start of PyTorch's older format, which has no checksums: what follows goes straight to the pickle reader.
const BARE_PICKLE: &[u8] = b"\x80\x02\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19.N.N.";

fn layout() -> Layout {
    let mut layout = Layout::default();
    layout.linear("fc", 3, 2);
    layout
}

/// Adds sound files, and the pickle inside one, to the corpus: the folder that the first argument names.
fn seed() {
    let Some(corpus) = std::env::args().skip(1).find(|word| !word.starts_with('-')) else { return };
    let (layout, corpus) = (layout(), std::path::Path::new(&corpus));
    let zip = pth::write(&layout, &layout.initialise(1));
    let pickle = zip[zip.windows(2).position(|start| start == b"\x80\x02").unwrap()..].to_vec();
    let seeds = [("pth", zip), ("pickle", pickle), ("safetensors", safetensors::write(&layout, &layout.initialise(1)))];
    for (name, bytes) in seeds.into_iter().filter(|_| corpus.is_dir()) {
        std::fs::write(corpus.join(name), bytes).unwrap();
    }
}

libfuzzer_sys::fuzz_target!(init: seed(), |bytes: &[u8]| {
    let layout = layout();
    for file in [bytes, &[BARE_PICKLE, bytes].concat()] {
        if let Ok(weights) = read_weights(file, &layout) {
            assert_eq!(weights.len(), layout.size());
        }
    }
});
