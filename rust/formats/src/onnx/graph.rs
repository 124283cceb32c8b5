//! Builds an ONNX graph. The field numbers are those of onnx.proto.

use crate::little_endian;
use crate::protobuf::Message;

/// The name of an input, a constant or a node's output.
pub(super) type Value = String;

/// `TensorProto.DataType`
#[derive(Clone, Copy)]
pub(super) enum Type {
    Float = 1,
    Int64 = 7,
    Text = 8,
    Truth = 9,
    Double = 11,
}

pub(super) enum Attribute<'a> {
    Float(f32),
    Int(i64),
    Text(&'a str),
    Floats(&'a [f32]),
    Ints(&'a [i64]),
    Texts(&'a [String]),
}

impl Attribute<'_> {
    fn message(&self, name: &str) -> Message {
        let message = Message::new().bytes(1, name);
        match *self {
            Self::Float(value) => message.float(2, value).int(20, 1),
            Self::Int(value) => message.int(3, value).int(20, 2),
            Self::Text(value) => message.bytes(4, value).int(20, 3),
            Self::Floats(values) => values.iter().fold(message, |message, &value| message.float(7, value)).int(20, 6),
            Self::Ints(values) => values.iter().fold(message, |message, &value| message.int(8, value)).int(20, 7),
            Self::Texts(values) => message.repeated(9, values).int(20, 8),
        }
    }
}

pub(super) enum Axis {
    Fixed(usize),
    Free(&'static str),
}

/// The domain of operators from classical machine learning.
pub(super) const ML: &str = "ai.onnx.ml";

#[derive(Default)]
pub(super) struct Graph {
    message: Message,
    values: usize,
    pub uses_ml: bool,
}

impl Graph {
    pub fn finish(self, name: &str) -> Message {
        self.message.bytes(2, name)
    }

    fn add(&mut self, field: u64, part: Message) {
        self.message = std::mem::take(&mut self.message).bytes(field, part);
    }

    fn fresh(&mut self, stem: &str) -> Value {
        self.values += 1;
        format!("{stem}_{}", self.values)
    }

    fn declare(&mut self, field: u64, name: &str, kind: Type, axes: &[Axis]) {
        let axes = axes.iter().map(|axis| match *axis {
            Axis::Fixed(length) => Message::new().int(1, length as i64),
            Axis::Free(name) => Message::new().bytes(2, name),
        });
        let tensor = Message::new().int(1, kind as i64).bytes(2, Message::new().repeated(1, axes));
        self.add(field, Message::new().bytes(1, name).bytes(2, Message::new().bytes(1, tensor)));
    }

    pub fn input(&mut self, name: &str, kind: Type, axes: &[Axis]) -> Value {
        self.declare(11, name, kind, axes);
        name.to_owned()
    }

    pub fn output(&mut self, name: &str, value: &str, kind: Type, axes: &[Axis]) {
        self.add(1, Message::new().bytes(1, value).bytes(2, name).bytes(4, "Identity"));
        self.declare(12, name, kind, axes);
    }

    fn constant(&mut self, stem: &str, kind: Type, shape: &[usize], content: Message) -> Value {
        let name = self.fresh(stem);
        let tensor = shape.iter().fold(content, |tensor, &length| tensor.int(1, length as i64));
        self.add(5, tensor.int(2, kind as i64).bytes(8, &name));
        name
    }

    pub fn tensor(&mut self, stem: &str, shape: &[usize], values: &[f32]) -> Value {
        self.constant(stem, Type::Float, shape, Message::new().bytes(9, little_endian(values)))
    }

    pub fn float(&mut self, value: f32) -> Value {
        self.tensor("float", &[], &[value])
    }

    pub fn double(&mut self, value: f64) -> Value {
        self.constant("double", Type::Double, &[], Message::new().bytes(9, value.to_le_bytes()))
    }

    pub fn floats(&mut self, values: impl IntoIterator<Item = f32>) -> Value {
        let values: Vec<_> = values.into_iter().collect();
        self.tensor("floats", &[values.len()], &values)
    }

    pub fn ints(&mut self, values: impl IntoIterator<Item = usize>) -> Value {
        let bytes: Vec<_> = values.into_iter().flat_map(|value| (value as i64).to_le_bytes()).collect();
        self.constant("ints", Type::Int64, &[bytes.len() / 8], Message::new().bytes(9, bytes))
    }

    pub fn texts(&mut self, values: &[String]) -> Value {
        self.constant("texts", Type::Text, &[values.len()], Message::new().repeated(6, values))
    }

    pub fn node<const OUTPUTS: usize>(
        &mut self,
        domain: &str,
        op: &str,
        inputs: &[&str],
        attributes: &[(&str, Attribute)],
    ) -> [Value; OUTPUTS] {
        self.uses_ml |= domain == ML;
        let outputs = [(); OUTPUTS].map(|()| self.fresh(op));
        let attributes = attributes.iter().map(|(name, attribute)| attribute.message(name));
        let node = Message::new().repeated(1, inputs).repeated(2, &outputs).bytes(4, op);
        self.add(1, node.repeated(5, attributes).bytes(7, domain));
        outputs
    }

    pub fn op_with(&mut self, op: &str, inputs: &[&str], attributes: &[(&str, Attribute)]) -> Value {
        let [output] = self.node("", op, inputs, attributes);
        output
    }

    pub fn op(&mut self, op: &str, inputs: &[&str]) -> Value {
        self.op_with(op, inputs, &[])
    }

    /// An operator that works along one axis.
    pub fn along(&mut self, axis: i64, op: &str, inputs: &[&str]) -> Value {
        self.op_with(op, inputs, &[("axis", Attribute::Int(axis))])
    }

    pub fn transpose(&mut self, x: &str, order: &[i64]) -> Value {
        self.op_with("Transpose", &[x], &[("perm", Attribute::Ints(order))])
    }

    /// A length of 0 keeps that axis as it is.
    pub fn reshape(&mut self, x: &str, shape: &[usize]) -> Value {
        let shape = self.ints(shape.iter().copied());
        self.op("Reshape", &[x, &shape])
    }

    /// These entries of the last axis of `[batch, steps, _]`.
    pub fn columns(&mut self, x: &str, columns: impl IntoIterator<Item = usize>) -> Value {
        let columns = self.ints(columns);
        self.along(2, "Gather", &[x, &columns])
    }

    pub fn cast(&mut self, x: &str, kind: Type) -> Value {
        self.op_with("Cast", &[x], &[("to", Attribute::Int(kind as i64))])
    }
}
