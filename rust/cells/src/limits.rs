//! Input past one of these is refused. docs/data.md lists them.

pub const COLUMNS: usize = 4096;
pub const CLASSES: usize = 1000;

/// The positions that the Transformer has, to which every model is held.
pub const STEPS: usize = 1000;
pub const LINE_BYTES: usize = 16 << 20;

/// Of a vector, and of all steps of a sequence together.
pub const VALUES: usize = 1 << 24;

/// Levels of JSON, and of structs.
pub const DEPTH: usize = 32;

/// Vectors that are wider can stay sparse.
pub const ALWAYS_DENSE: usize = 2048;
