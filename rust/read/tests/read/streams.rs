use firesteel_cells::Expected;
use firesteel_read::{Options, Reader};

use crate::{harness, sample, shown, strings};

fn due(reader: &mut Reader, bytes: impl AsRef<[u8]>) -> Vec<String> {
    reader.push(bytes.as_ref());
    reader.flush();
    shown(&harness::drain(reader).unwrap())
}

#[test]
fn a_row_is_due_with_the_end_of_its_line_and_not_before() {
    for (head, row) in [
        ("a,b\n", "1,2\n"),
        ("Title\na;b\n", "1;2\n"),
        ("#separator \\x09\n#fields\ta\tb\n", "1\t2\n"),
        ("", "{\"a\":1,\"b\":2}\n"),
        ("@relation r\n@attribute a real\n@attribute b real\n@data\n", "1,2\n"),
    ] {
        let expected = Expected { columns: strings(&["a", "b"]), ..Expected::default() };
        let mut reader = Reader::new("-", Options { expected, ..Options::default() });
        head.bytes().for_each(|byte| assert_eq!(due(&mut reader, [byte]), [""; 0], "{head}"));
        for byte in row.repeat(2).bytes() {
            assert_eq!(due(&mut reader, [byte]), ["1|2"][..usize::from(byte == b'\n')], "{head}{row}");
        }
    }
}

#[test]
fn a_stream_waits_for_a_quoted_line_break_but_not_for_a_stray_quote() {
    let mut reader = Reader::new("-", Options::default());
    assert_eq!(due(&mut reader, "a,b\n1,2\n3,\"x\n"), ["1|2"]);
    assert_eq!(due(&mut reader, "y\"\n4,\"z\n"), ["3|x\ny"]);
    assert_eq!(due(&mut reader, "5,6\n"), ["unbalanced quotes: 4|∅", "5|6"]);
}

#[test]
fn a_log_goes_on_at_the_end_of_a_chunk() {
    let (log, mut first) = (sample("zeek.log"), Reader::new("dns.log", Options::default()));
    first.push(&log[..log.windows(6).position(|word| word == b"attack").unwrap()]);
    first.flush();
    let end = first.chunk().unwrap().unwrap().end;
    let mut second = Reader::new("dns.log", Options::default());
    second.push(&log);
    second.flush();
    assert!(second.header().unwrap().is_some() && second.is_seekable());
    second.seek(end);
    assert_eq!(due(&mut second, &log[end as usize..]), crate::rows("dns.log", &log)[1..]);
}
