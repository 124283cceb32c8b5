//! What a file's path says about its rows.

const COMPRESSIONS: [&str; 9] = ["gz", "gzip", "bz2", "xz", "zst", "zstd", "lz4", "snappy", "deflate"];

/// What Spark and Hive call the folder of rows that have no value.
const NO_VALUE: &str = "__HIVE_DEFAULT_PARTITION__";

/// In lower case, and without that of a compression.
pub fn extension(name: &str) -> String {
    let name = name.rsplit('/').next().unwrap_or_default().to_lowercase();
    name.split('.').skip(1).filter(|suffix| !COMPRESSIONS.contains(suffix)).last().unwrap_or_default().into()
}

/// The names and values of the `name=value` folders in a file's path below the folder that was named.
pub fn path_columns(path: &str) -> Vec<(String, String)> {
    let folders = path.rsplit_once('/').unwrap_or_default().0.split('/');
    let pairs = folders.filter_map(|folder| folder.split_once('=')).filter(|(name, _)| !name.is_empty());
    pairs
        .map(|(name, value)| (unescaped(name), if value == NO_VALUE { String::new() } else { unescaped(value) }))
        .collect()
}

fn unescaped(text: &str) -> String {
    let mut parts = text.split('%');
    let mut bytes = Vec::from(parts.next().unwrap_or_default());
    for part in parts {
        let digits = part.get(..2).filter(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit()));
        let byte = digits.and_then(|digits| u8::from_str_radix(digits, 16).ok());
        bytes.push(byte.unwrap_or(b'%'));
        bytes.extend(&part.as_bytes()[if byte.is_some() { 2 } else { 0 }..]);
    }
    crate::encoding::decode(&bytes).into()
}
