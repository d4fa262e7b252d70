//! Checks what an entry has recorded about files.

use super::paths::{expanded, path_from};
use super::state::{Aspect, look_at, stamp_of};
use crate::failure::Result;
use crate::r::Value;
use crate::r::record::record;
use std::fs::{self, Metadata};
use std::path::{Path, PathBuf};

record! {
    /// Stored, as columns. `origin` is "", or the working directory that an absolute path was made relative to.
    pub struct FileFacts { path, origin, aspect, state, stamp }
}

struct Fact {
    aspect: Aspect,
    state: Value,
    stamp: Value,
}

impl Fact {
    fn holds_at(&self, path: &Path, metadata: Option<Metadata>) -> Result<bool> {
        let (state, stamp) = (self.state.string_bytes(), self.stamp.string_bytes());
        let present =
            metadata.as_ref().filter(|_| !stamp.is_empty()).map(|it| stamp_of(path, it, self.aspect));
        if present.transpose()?.is_some_and(|present| present.as_bytes() == stamp) {
            return Ok(true);
        }
        let path: PathBuf = std::path::absolute(path).unwrap_or_default().components().collect();
        Ok(look_at(&path, metadata.as_ref(), self.aspect)?.state.as_bytes() == state)
    }
}

/// The rows of the [`FileFacts`] that no longer hold, counted from 0, and at most `limit` of them.
pub fn changed_files(facts: Value, limit: usize) -> Result<Vec<usize>> {
    let facts = FileFacts::from_names(facts)?;
    let (mut changed, mut folder) = (Vec::new(), None);
    for row in 0..facts.path.len()? {
        let (path, origin) = (expanded(facts.path.at(row)?)?, facts.origin.at(row)?);
        let (state, stamp) = (facts.state.at(row)?, facts.stamp.at(row)?);
        let fact = Aspect::named(facts.aspect.at(row)?).map(|aspect| Fact { aspect, state, stamp });
        let mut holds =
            fact.as_ref().map_or(Ok(false), |fact| fact.holds_at(&path, fs::metadata(&path).ok()))?;
        // The code may name the old place outright, so a copy of the project must agree with both.
        if let Some(fact) = fact.filter(|_| holds && !origin.string_bytes().is_empty()) {
            let origin = path_from(origin.string_bytes());
            if origin != *folder.get_or_insert_with(|| std::env::current_dir().unwrap_or_default()) {
                let path = origin.join(path);
                holds =
                    fs::metadata(&path).map_or(Ok(true), |metadata| fact.holds_at(&path, Some(metadata)))?;
            }
        }
        changed.extend((!holds).then_some(row));
        if changed.len() >= limit {
            break;
        }
    }
    Ok(changed)
}
