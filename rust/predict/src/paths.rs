//! What a location names on this machine, by the rules that Spark's side has for Hadoop's paths.

use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use crate::{Error, Result};

/// Levels of folders, past which links are taken to lead in a circle.
const DEEPEST: usize = 64;

/// Nothing for a location on other storage.
pub fn local(location: &str) -> Option<&Path> {
    let path = location.strip_prefix("file://").or(location.strip_prefix("file:")).unwrap_or(location);
    let scheme = path.split_once(":/").map(|(scheme, _)| scheme).filter(|scheme| !scheme.contains('/'));
    (scheme.is_none() && !path.starts_with("jdbc:")).then_some(Path::new(path))
}

pub fn absolute(location: &str) -> PathBuf {
    let path = local(location).unwrap_or(location.as_ref());
    std::path::absolute(path).unwrap_or_else(|_| path.into())
}

/// Whether it can be read only once.
pub fn is_pipe(location: &str) -> bool {
    let kind = absolute(location).metadata().map(|found| found.file_type());
    ["-", "/dev/stdin"].contains(&location)
        || kind.is_ok_and(|it| it.is_fifo() || it.is_char_device() || it.is_socket())
}

pub fn unreadable(what: impl std::fmt::Display, error: std::io::Error) -> Error {
    format!("cannot read {what}: {error}. Check the path and its storage").into()
}

/// Each file but hidden ones, in the order of their names, with the folder of the input that it lies in or below.
/// A name that exists is taken as it is, brackets and all; only otherwise is it a glob.
pub fn files(location: &str) -> Result<Vec<(PathBuf, PathBuf)>> {
    let path = absolute(location);
    let roots = if path.exists() { vec![path.clone()] } else { matches(&path)? };
    if roots.is_empty() {
        let remedy = "Check the path; for a table, set data_source.format: table";
        return Err(format!("{} does not exist. {remedy}", path.display()).into());
    }
    let mut all = Vec::new();
    for root in roots {
        all.extend(below(&root, DEEPEST)?.into_iter().map(|file| (file, root.clone())));
    }
    if all.is_empty() {
        Err(format!("the folder {location} holds no data files. Check the path").into())
    } else {
        Ok(all)
    }
}

fn below(path: &Path, depth: usize) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.into()]);
    }
    let depth = depth.checked_sub(1).ok_or_else(|| format!("the folders of {} never end", path.display()))?;
    let entries = path.read_dir().and_then(|all| all.map(|entry| Ok(entry?.path())).collect());
    let each = visible(entries.map_err(|error| unreadable(path.display(), error))?).map(|entry| below(&entry, depth));
    Ok(each.collect::<Result<Vec<_>>>()?.concat())
}

/// Takes the folders literally as far as they exist, so that a glob works below `data [2024]`.
fn matches(path: &Path) -> Result<Vec<PathBuf>> {
    let folder = path.ancestors().find(|folder| folder.exists()).unwrap_or(path);
    let (literal, rest) = (glob::Pattern::escape(&folder.to_string_lossy()), path.strip_prefix(folder).unwrap_or(path));
    let mut all = Vec::new();
    for pattern in alternatives(&rest.to_string_lossy().replace("[^", "[!").replace("**", "*")) {
        for found in glob::glob(&format!("{literal}/{pattern}")).into_iter().flatten() {
            all.push(found.map_err(|error| unreadable(path.display(), error.into()))?);
        }
    }
    Ok(visible(all).collect())
}

/// `a.{csv,tsv}` is `a.csv` and `a.tsv`.
fn alternatives(pattern: &str) -> Vec<String> {
    let innermost = pattern.split_once('}').and_then(|(start, end)| Some((start.rsplit_once('{')?, end)));
    let Some(((start, choices), end)) = innermost else { return vec![pattern.into()] };
    choices.split(',').flat_map(|choice| alternatives(&format!("{start}{choice}{end}"))).collect()
}

fn visible(mut paths: Vec<PathBuf>) -> impl Iterator<Item = PathBuf> {
    paths.sort_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
    paths.dedup();
    paths.into_iter().filter(|path| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        !(name.starts_with('.') || name.starts_with("~$") || name.starts_with('_') && !name.contains('='))
    })
}
