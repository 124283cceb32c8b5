use std::io::{Cursor, Write};

use firesteel_model::network::{Layout, Tensor};
use zip::result::ZipResult;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, DateTime, ZipWriter};

use super::pickle::op;
use crate::little_endian;
use crate::weights::contiguous;

/// A bare float32 state dict that `torch.load(weights_only=True)` takes. `parameters` is a flat buffer in `layout`.
pub fn write(layout: &Layout, parameters: &[f32]) -> Vec<u8> {
    archive(layout, parameters).expect("writing to memory cannot fail")
}

fn archive(layout: &Layout, parameters: &[f32]) -> ZipResult<Vec<u8>> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let mut member = |name: &str, bytes: &[u8]| -> ZipResult<()> {
        // The fixed date makes equal weights give equal bytes; PyTorch aligns members so that it can map them.
        let options = SimpleFileOptions::default()
            .compression_method(CompressionMethod::Stored)
            .last_modified_time(DateTime::DEFAULT)
            .large_file(bytes.len() >= u32::MAX as usize)
            .with_alignment(64);
        zip.start_file(format!("archive/{name}"), options)?;
        Ok(zip.write_all(bytes)?)
    };
    member("data.pkl", &state_dict(layout))?;
    member("byteorder", b"little")?;
    for (key, tensor) in layout.tensors().iter().enumerate() {
        member(&format!("data/{key}"), &little_endian(&parameters[tensor.range.clone()]))?;
    }
    member("version", b"3\n")?;
    Ok(zip.finish()?.into_inner())
}

fn state_dict(layout: &Layout) -> Vec<u8> {
    let mut pickle = Pickler(vec![op::PROTO, 2]);
    pickle.ordered_dict().op(op::MARK);
    for (key, tensor) in layout.tensors().iter().enumerate() {
        pickle.text(&tensor.name).tensor(key, tensor);
    }
    pickle.op(op::SETITEMS).op(op::STOP);
    pickle.0
}

struct Pickler(Vec<u8>);

impl Pickler {
    fn op(&mut self, op: u8) -> &mut Self {
        self.raw(&[op])
    }

    fn raw(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.extend_from_slice(bytes);
        self
    }

    fn global(&mut self, module: &str, name: &str) -> &mut Self {
        self.op(op::GLOBAL).raw(format!("{module}\n{name}\n").as_bytes())
    }

    fn text(&mut self, text: &str) -> &mut Self {
        self.op(op::BINUNICODE).raw(&(text.len() as u32).to_le_bytes()).raw(text.as_bytes())
    }

    fn int(&mut self, value: usize) -> &mut Self {
        match i32::try_from(value) {
            Ok(small) => self.op(op::BININT).raw(&small.to_le_bytes()),
            Err(_) => self.op(op::LONG1).raw(&[8]).raw(&(value as u64).to_le_bytes()),
        }
    }

    fn ints(&mut self, values: &[usize]) -> &mut Self {
        values.iter().fold(self.op(op::MARK), |this, &value| this.int(value)).op(op::TUPLE)
    }

    fn ordered_dict(&mut self) -> &mut Self {
        self.global("collections", "OrderedDict").op(op::EMPTY_TUPLE).op(op::REDUCE)
    }

    /// `_rebuild_tensor_v2(storage, offset, shape, strides, requires_grad, hooks)`
    fn tensor(&mut self, key: usize, tensor: &Tensor) {
        self.global("torch._utils", "_rebuild_tensor_v2").op(op::MARK);
        self.op(op::MARK).text("storage").global("torch", "FloatStorage").text(&key.to_string()).text("cpu");
        self.int(tensor.range.len()).op(op::TUPLE).op(op::BINPERSID);
        self.int(0).ints(&tensor.shape).ints(&contiguous(&tensor.shape)).op(op::NEWFALSE).ordered_dict();
        self.op(op::TUPLE).op(op::REDUCE);
    }
}
